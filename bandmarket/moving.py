"""What a run needs of channels that move, and a series played as such.

`radio.motion.Motion` is the other implementation.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from bandmarket.arrays import Bools, Floats
from bandmarket.errors import InputError
from bandmarket.market import Links
from bandmarket.series import Series


class MovingChannels(ABC):
    """`links` are all pairs that can ever be linked, with the channels of round 0.

    `channel` (L,) is theirs now, and 0 out of range. `log_snr` is as in `Links`.
    """

    links: Links
    channel: Floats
    log_snr: Floats | None = None

    @abstractmethod
    def advance(self, dt_s: float) -> Floats:
        """Shape (L,): the channels one round, of `dt_s` seconds, later."""

    def transmit(self, transmitting: Bools) -> Floats:
        """The channels when only the sites `transmitting` (J,) interfere."""
        return self.channel.copy()

    @property
    def user_xy_m(self) -> Floats | None:
        """Shape (I, 2): where the users are now, or None where positions are unknown."""
        return None

    @property
    def users_present(self) -> Bools | None:
        """Shape (I,): who is there, or None if users never come or go."""
        return None


class Playback(MovingChannels):
    """One run's way through a `series`, on the pairs that are `linked` in some round up to `end`.

    A live run works out a few rounds beyond its end, which are never judged.
    """

    def __init__(self, series: Series, linked: Bools, end: float) -> None:
        self._series, self._round, self._end = series, 0, end
        # A user who is away throughout could be anywhere, so it has every pair, as in `Motion`.
        away = ~linked.any(axis=1, keepdims=True)
        self._pairs = user, provider = np.nonzero(linked | away)
        self.channel = series.at(0)[user, provider]
        self.links = Links(*series.shape, user, provider, self.channel)

    def advance(self, dt_s: float) -> Floats:
        self._round += 1
        table = self._series.at(self._round)
        self.channel = table[self._pairs]
        if self._round <= self._end and np.count_nonzero(table) > np.count_nonzero(self.channel):
            raise InputError(
                f"{self._series.name} gives two different tables for round {self._round}; "
                "expected the same whenever it is asked"
            )
        return self.channel.copy()

    @property
    def users_present(self) -> Bools:
        return self.links.sum_by_user(self.channel) > 0
