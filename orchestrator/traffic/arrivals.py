"""What users come to want, round by round.

Round r lasts from r − 1 to r ticks. A handset acts at the start of a round, so what arrives during
one is asked for in the next.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.errors import InputError

MOST_FILES_A_ROUND = 10_000
_STREAM = 301  # of the scenario's seed, apart from the radio's


class Want(NamedTuple):
    """A file, or a session: a want of no size, which lasts until `ends_s`."""

    user: int
    arrived_s: float
    size_mbit: float = math.inf
    ends_s: float = math.inf


class Arrivals(ABC):
    last_s = math.inf  # when the last one arrives

    @abstractmethod
    def until(self, now_s: float, there: Bools) -> list[Want]:
        """Those since the last call, in order. The users `there` (I,) are in the network's area."""


class Poisson(Arrivals):
    """FTP model 3. The load is offered in all, by the users who are there."""

    def __init__(self, seed: int, load_mbps: float, size_mbit: float, tick_s: float) -> None:
        self._size_mbit, self._gap_s = size_mbit, size_mbit / load_mbps
        if (each := tick_s / self._gap_s) > MOST_FILES_A_ROUND:
            raise InputError(
                f"that load is {each:,.0f} files a round; expected at most {MOST_FILES_A_ROUND:,}. "
                "Lower --load or raise --file-size"
            )
        self._random = np.random.default_rng([seed, _STREAM])
        self._next_s = self._random.exponential(self._gap_s)

    def until(self, now_s: float, there: Bools) -> list[Want]:
        if self._next_s > now_s:
            return []
        wants, users = [], there.nonzero()[0]
        while self._next_s <= now_s:
            place = int(self._random.random() * len(users))
            if len(users):
                wants.append(Want(int(users[place]), self._next_s, self._size_mbit))
            self._next_s += self._random.exponential(self._gap_s)
        return wants


class Sessions(Arrivals):
    """Each user is busy and idle in turn, for exponential times, and starts in the steady state."""

    def __init__(self, seed: int, users: int, busy_s: float, idle_s: float, tick_s: float) -> None:
        if busy_s < tick_s:
            raise InputError(
                f"busy is {busy_s:g} s, less than the tick of {tick_s:g} s, so most sessions would "
                "be over before a handset could ask; lengthen --busy or shorten --tick"
            )
        self._busy_s, self._idle_s = busy_s, idle_s
        self._random = random = np.random.default_rng([seed, _STREAM])
        resting = random.random(users) < idle_s / (busy_s + idle_s)
        self._next_s = random.exponential(idle_s, users) * resting

    def until(self, now_s: float, there: Bools) -> list[Want]:
        wants = []
        for user in (self._next_s <= now_s).nonzero()[0].tolist():
            while (start_s := float(self._next_s[user])) <= now_s:
                end_s = start_s + self._random.exponential(self._busy_s)
                self._next_s[user] = end_s + self._random.exponential(self._idle_s)
                if there[user]:
                    wants.append(Want(user, start_s, ends_s=end_s))
        return wants


class Listed(Arrivals):
    """The user's own table. A file for a user who is away waits for it."""

    def __init__(self, time_s: Floats, user: Ints, size_mbit: Floats) -> None:
        order = np.argsort(time_s, kind="stable")
        self.columns = user[order], time_s[order], size_mbit[order]
        self.last_s, self.played = float(time_s.max()), 0

    def until(self, now_s: float, there: Bools) -> list[Want]:
        first, self.played = self.played, int(self.columns[1].searchsorted(now_s, "right"))
        return list(map(Want, *(column[first : self.played].tolist() for column in self.columns)))
