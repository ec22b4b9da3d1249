"""What a run needs of channels that move, and a series played as such.

`radio.motion.Motion` is the other implementation.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from bandmarket.arrays import Bools, Floats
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
    """One run's way through a `series`."""

    def __init__(self, series: Series) -> None:
        self._series, self._round = series, 0
        # A user who is away throughout could be anywhere, so it has every pair, as in `Motion`.
        away = ~series.linked.any(axis=1, keepdims=True)
        self._pairs = user, provider = np.nonzero(series.linked | away)
        self.channel = series.at(0)[user, provider]
        self.links = Links(*series.shape, user, provider, self.channel)

    def advance(self, dt_s: float) -> Floats:
        self._round += 1
        self.channel = self._series.at(self._round)[self._pairs]
        return self.channel.copy()

    @property
    def users_present(self) -> Bools:
        return self.links.sum_by_user(self.channel) > 0
