"""A market: who hears whom and how well, what each provider has, what each user wants.

Channels are held as a list of links sorted by user, then provider. Memory follows the number of
links; an I × J array is made only when a caller asks for one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandmarket.arrays import Bools, Floats, Ints, one_each, positive
from bandmarket.deployment import Radio
from bandmarket.errors import InputError
from bandmarket.series import Series, series_of
from bandmarket.utilities import Utility


@dataclass(frozen=True, eq=False)
class Links:
    """The pairs with c_ij > 0, sorted by user and then provider. Arrays have shape (L,).

    Args:
        users: I, the number of users.
        providers: J, the number of providers.
        user: Each link's user.
        provider: Each link's provider.
        channel: Its c in Mbit/s.
        log_snr: Its ln(signal / noise), kept where interference or averaging hides that in the
            channel.
    """

    users: int
    providers: int
    user: Ints
    provider: Ints
    channel: Floats
    log_snr: Floats | None = None

    @classmethod
    def from_pairs(
        cls, users: int, providers: int, user: ArrayLike, provider: ArrayLike, channel: ArrayLike
    ) -> Links:
        """Links from pairs in any order. Zeros are left out; a repeated pair is refused."""
        i, j = np.asarray(user, dtype=np.int64), np.asarray(provider, dtype=np.int64)
        c = np.asarray(channel, dtype=np.float64)
        if users < 1 or providers < 1:
            raise InputError(f"the market is {users} × {providers}; expected at least 1 × 1")
        outside = (i < 0) | (i >= users) | (j < 0) | (j >= providers)
        for wrong, expected in (
            (outside, f"a pair inside the {users} × {providers} market"),
            (~(np.isfinite(c) & (c >= 0)), "a finite rate of 0 or more"),
        ):
            if wrong.any():
                k = wrong.argmax()
                raise InputError(
                    f"the channel of user {i[k]} to provider {j[k]} is {c[k]}; expected {expected}"
                )
        key = i * providers + j
        if np.any(key[1:] <= key[:-1]):
            order = np.argsort(key, kind="stable")
            i, j, c, key = i[order], j[order], c[order], key[order]
            repeated = np.flatnonzero(key[1:] == key[:-1])
            if repeated.size:
                k = repeated[0]
                raise InputError(f"user {i[k]} has two channels to provider {j[k]}; expected one")
        heard = slice(None) if c.all() else c > 0
        return cls(users, providers, i[heard], j[heard], c[heard])

    @classmethod
    def from_matrix(cls, channels: Any) -> Links:
        """Links from an I × J table: nested lists, a NumPy array or a SciPy sparse array."""
        if hasattr(channels, "tocoo"):
            pairs = channels.tocoo(copy=True)
            pairs.sum_duplicates()
            return cls.from_pairs(pairs.shape[0], pairs.shape[1], pairs.row, pairs.col, pairs.data)
        try:
            table = np.asarray(channels, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError("channels must be numbers, in rows of equal length") from None
        if table.ndim != 2:
            raise InputError(f"channels have shape {table.shape}; expected (users, providers)")
        user, provider = np.nonzero(table)
        return cls.from_pairs(table.shape[0], table.shape[1], user, provider, table[user, provider])

    def __len__(self) -> int:
        return len(self.channel)

    @cached_property
    def start(self) -> Ints:
        """Shape (I + 1,): user i's links are `start[i]` up to `start[i + 1]`."""
        return np.concatenate(([0], np.cumsum(np.bincount(self.user, minlength=self.users))))

    def take(self, kept: Bools | slice) -> Links:
        """Some of the links, in the same market."""
        log_snr = None if self.log_snr is None else self.log_snr[kept]
        return Links(
            self.users,
            self.providers,
            self.user[kept],
            self.provider[kept],
            self.channel[kept],
            log_snr,
        )

    def sum_by_user(self, per_link: Floats) -> Floats:
        """Shape (I,): the sum over each user's links."""
        return np.bincount(self.user, per_link, self.users).astype(np.float64, copy=False)

    def sum_by_provider(self, per_link: Floats) -> Floats:
        """Shape (J,): the sum over each provider's links."""
        return np.bincount(self.provider, per_link, self.providers).astype(np.float64, copy=False)

    def dense(self, per_link: Floats) -> Floats:
        """Shape (I, J): the values in their places, and zero where there is no link."""
        table = np.zeros((self.users, self.providers))
        table[self.user, self.provider] = per_link
        return table


class Market:
    """I users and J providers.

    Args:
        channels: c in Mbit/s, a row a user, with 0 for out of range: nested lists, an array, a
            sparse array, a data frame or `Links`. An array (rounds, users, providers) or a function
            of the round becomes the `series`, and `links` are then those of round 0.
        capacity: One number, or one for each provider.
        utility: A `Utility`, the name of a kind, or a list with one for each user.
        user_names: One for each user; by default a data frame's index.
        provider_names: One for each provider; by default a data frame's columns.
        radio: Where the channels came from, for maps and for moving them.
        notes: How the market's files were read. Results repeat them.
        warnings: What may be wrong with the market. Results repeat them.
        series: Another market's series, where `channels` are its round 0.

    Example:
        >>> Market([[9, 1], [6, 5], [0, 8]], capacity=[1, 2], utility="exponential")
        Market(3 users, 2 providers, 5 links)
    """

    def __init__(
        self,
        channels: Links | ArrayLike | Series | Callable[[int], ArrayLike],
        capacity: ArrayLike = 1.0,
        utility: Utility | str | Sequence[Utility | str] = "log",
        *,
        user_names: Sequence[str] | None = None,
        provider_names: Sequence[str] | None = None,
        radio: Radio | None = None,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
        series: Series | None = None,
    ) -> None:
        own = None if isinstance(channels, Links) else series_of(channels)
        self.series = own or series
        if own is not None:
            channels = own.at(0)
        elif hasattr(channels, "columns") and hasattr(channels, "index"):
            user_names = _labels(channels.index) if user_names is None else user_names
            if provider_names is None:
                provider_names = _labels(channels.columns)
        self.links = channels if isinstance(channels, Links) else Links.from_matrix(channels)
        self.users, self.providers = self.links.users, self.links.providers
        self.capacity = one_each(
            "capacity", positive("capacity", capacity), self.providers, "providers"
        )
        self.utility = _as_utility(utility).for_users(self.users)
        self.user_names = _names(user_names, self.users, "users")
        self.provider_names = _names(provider_names, self.providers, "providers")
        self.radio = radio
        self.notes, self.warnings = tuple(notes), tuple(warnings)
        self.utility.check(self.reach)

    def __repr__(self) -> str:
        return f"Market({self.users} users, {self.providers} providers, {len(self.links)} links)"

    @property
    def channels(self) -> Floats:
        """Shape (I, J): c as a dense table."""
        return self.links.dense(self.links.channel)

    @cached_property
    def reachable(self) -> Bools:
        """Shape (J,): the providers that at least one user hears."""
        return np.bincount(self.links.provider, minlength=self.providers) > 0

    @cached_property
    def connected(self) -> Bools:
        """Shape (I,): the users who hear at least one provider."""
        return np.diff(self.links.start) > 0

    def user_name(self, user: int) -> str:
        """The user's own name, or `user:N`."""
        return self.user_names[user] if self.user_names else f"user:{user}"

    def provider_name(self, provider: int) -> str:
        """The provider's own name, or `provider:N`."""
        return self.provider_names[provider] if self.provider_names else f"provider:{provider}"

    def reach(self) -> Floats:
        """Shape (I,): each user's rate if it had every provider to itself."""
        return self.rates(self.capacity[self.links.provider])

    def rates(self, link_demand: Floats) -> Floats:
        """Shape (I,): x_i = Σ_j c_ij q_ij, from one demand a link."""
        return self.links.sum_by_user(self.links.channel * link_demand)

    def welfare(self, rates: Floats) -> float:
        """Σ u_i(x_i) over the connected users; the others could add −inf and nothing else."""
        return float(self.utility.value(rates)[self.connected].sum())


def _as_utility(utility: Utility | str | Sequence[Utility | str]) -> Utility:
    if isinstance(utility, Utility):
        return utility
    if isinstance(utility, str):
        return Utility.of(utility)
    if not isinstance(utility, Sequence | np.ndarray) or len(utility) == 0:
        raise InputError(f"utility is {utility!r}; expected a Utility, a kind, or a list of them")
    listed = list(utility)
    single: dict[int, Utility] = {}  # so that a subclass which many users share stays one curve
    for one in listed:
        if id(one) not in single:
            single[id(one)] = _as_utility(one).for_users(1)
    return Utility.joined([single[id(one)] for one in listed])


def _labels(axis: Any) -> list[str] | None:
    """Those of a data frame's rows or columns, unless they only count from 0."""
    labels = [str(label) for label in axis]
    return None if labels == list(map(str, range(len(labels)))) else labels


def _names(names: Sequence[str] | None, count: int, noun: str) -> tuple[str, ...] | None:
    if names is None:
        return None
    if len(names) != count:
        raise InputError(f"there are {len(names)} names for {count} {noun}; expected one each")
    return tuple(str(name) for name in names)
