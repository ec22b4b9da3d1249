"""Channels that change from round to round: the interface, and a user's own as a series of tables.

Round k has slice k, and round 0 is the market before anyone has played. A user who has no link in a
slice is away, as in a movement file.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandmarket.arrays import Bools, Floats
from bandmarket.errors import InputError

MAX_MOVING_PAIRS = 20_000_000
MOST_FORESEEN = 100_000  # rounds of a function that are searched for links before a run
BLOCK = 1 << 18  # channels that are checked or copied at a time


class Series(ABC):
    """A table of `shape` (users, providers) for each round, in Mbit/s, up to the round `last`.

    It keeps no position, so any number of runs can share it. Errors begin with its `name`.
    """

    name = "the series of channels"
    shape: tuple[int, int]
    last: float

    @abstractmethod
    def at(self, round_: int) -> Floats:
        """The table of `round_`, checked."""

    @abstractmethod
    def linked(self, end: float) -> Bools | None:
        """The pairs that have a link in some round, at least up to `end`; None if any may."""

    def _checked(self, tables: NDArray[Any], first: int) -> NDArray[Any]:
        """`tables` are the slices from round `first` on."""
        if not (tables.min() >= 0 and tables.max() < np.inf):
            k, user, provider = np.argwhere(~((tables >= 0) & (tables < np.inf)))[0]
            raise InputError(
                f"{self.name}, round {first + k}: the channel of user {user} to provider "
                f"{provider} is {tables[k, user, provider]}; expected a finite rate in Mbit/s, "
                "or 0 for no link"
            )
        return tables

    def _check_size(self) -> None:
        if not 0 < (pairs := math.prod(self.shape)) <= MAX_MOVING_PAIRS:
            raise InputError(
                f"{self.name} has {pairs:,} pairs a round; expected 1 to {MAX_MOVING_PAIRS:,}"
            )


class Recorded(Series):
    """Slices that are all there: an array (rounds, users, providers), or whatever gives one for
    `slices[start:stop]` and has its `shape` and `dtype`.
    """

    def __init__(self, slices: Any, name: str = Series.name) -> None:
        self.slices, self.name = slices, name
        if len(slices.shape) != 3 or not slices.shape[0] or slices.dtype.kind not in "iuf":
            raise InputError(
                f"{name} is {slices.dtype} of shape {slices.shape}; expected real numbers of "
                "shape (rounds, users, providers)"
            )
        self.shape, self.last = slices.shape[1:], slices.shape[0] - 1
        self._check_size()
        self._linked = np.zeros(self.shape, dtype=bool)
        for tables in self.blocks():
            self._linked |= tables.any(axis=0)

    def blocks(self) -> Iterator[NDArray[Any]]:
        """All slices, checked, a few at a time."""
        step = max(1, BLOCK // math.prod(self.shape))
        for first in range(0, int(self.last) + 1, step):
            yield self._checked(np.asarray(self.slices[first : first + step]), first)

    def at(self, round_: int) -> Floats:
        k = min(round_, int(self.last))
        table: Floats = self._checked(np.array(self.slices[k : k + 1], np.float64), k)[0]
        if np.count_nonzero(table[~self._linked]):
            raise InputError(f"{self.name} has gained links since the market was made of it")
        return table

    def linked(self, end: float) -> Bools:
        return self._linked


class Computed(Series):
    """The tables that `function` gives for each round. They never end.

    `reference` names the function, and `shape` saves calling it before a run does. With
    `all_pairs` every pair is a link, as in a market that release 0.2 saved.
    """

    last = math.inf

    def __init__(
        self,
        function: Callable[[int], Any] | None,
        reference: str | None = None,
        shape: tuple[int, int] | None = None,
        all_pairs: bool = False,
    ) -> None:
        self.function, self.reference, self.all_pairs = function, reference, all_pairs
        own = getattr(function, "__qualname__", type(function).__name__)
        self.name = f"the channel model {reference or own}"
        self.shape = shape or self._call(0).shape
        self._check_size()

    def at(self, round_: int) -> Floats:
        """In round 0 and at each power of two, the function must also repeat itself."""
        table = self._call(round_)
        if table.shape != self.shape:
            raise InputError(
                f"{self.name}, round {round_}: the shape is {table.shape}; expected {self.shape}"
            )
        self._checked(table[None], round_)
        if not round_ & (round_ - 1) and not np.array_equal(table, self._call(round_)):
            raise InputError(
                f"{self.name} gives two different tables for round {round_}, so no run could be "
                "repeated; draw from numpy.random.default_rng([seed, round]), or work out the "
                "rounds first and give them as an array"
            )
        return table

    def linked(self, end: float) -> Bools | None:
        """It goes through the rounds each time, since the function's variables may have changed."""
        if self.all_pairs:
            return np.ones(self.shape, dtype=bool)
        linked, round_ = self.at(0) > 0, 0
        while not linked.all() and round_ < end:
            if end > MOST_FORESEEN:
                return None
            linked |= self.at(round_ := round_ + 1) > 0
        return linked

    def _call(self, round_: int) -> Floats:
        where = f"{self.name}, round {round_}"
        if not callable(self.function):
            raise InputError(f"{self.name} is {self.function!r:.60}; expected a function")
        try:
            given = self.function(round_)
        except InputError:  # such as a run's report that the call is stuck
            raise
        except Exception as error:
            raise InputError(f"{where}: it failed with {error!r}") from error
        return _table(given.toarray() if hasattr(given, "toarray") else given, where)


def series_of(channels: Any) -> Series | None:
    """The series that a market's `channels` are, or None if they are a still table."""
    if isinstance(channels, Series):
        return channels
    if callable(channels):
        return Computed(channels)
    if isinstance(channels, np.ma.MaskedArray) and channels.ndim == 3:
        return Recorded(channels.filled(0))
    if isinstance(channels, np.ndarray):
        return Recorded(channels) if channels.ndim > 2 else None
    if not (isinstance(channels, list | tuple) and _depth(channels) > 2):
        return Recorded(np.asarray(channels)) if getattr(channels, "ndim", 2) > 2 else None
    tables = [_table(one, f"{Series.name}, round {k}") for k, one in enumerate(channels)]
    for k, table in enumerate(tables):
        if table.shape != tables[0].shape:
            raise InputError(
                f"{Series.name}, round {k}: the shape is {table.shape}; expected {tables[0].shape}"
            )
    return Recorded(np.array(tables))


def _depth(nested: Any) -> int:
    if isinstance(nested, list | tuple):
        return 1 + (_depth(nested[0]) if nested else 0)
    return int(getattr(nested, "ndim", 0))


def _table(given: Any, where: str) -> Floats:
    """A copy, since a function may fill one array again and again. Masked pairs have no link."""
    try:
        table = np.asarray(np.ma.filled(given, 0))
    except (TypeError, ValueError):
        raise InputError(f"{where}: the rows differ in length; expected a table") from None
    if table.ndim != 2 or table.dtype.kind not in "iuf":
        raise InputError(
            f"{where}: found {type(given).__name__} of {table.dtype} and shape {table.shape}; "
            "expected real numbers of shape (users, providers)"
        )
    return table.astype(np.float64)
