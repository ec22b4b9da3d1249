"""Each user's wants, served in order at the rates that one rule gave it.

The wants may be told some rounds ahead of the rates, as in a free-running run. A want is served
only from the round for which it was told.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bandmarket.arrays import Bools, Floats
from orchestrator.traffic.arrivals import Want


class Download(NamedTuple):
    """A row of `files.csv`. For one that is unfinished, the time and the throughput are so far."""

    user: int
    arrived_s: float
    size_mbit: float
    served_mbit: float
    time_s: float
    throughput: float
    finished: int

    @classmethod
    def of(cls, want: Want, served_mbit: float, end_s: float, finished: bool) -> Download:
        size = want.size_mbit if want.size_mbit < math.inf else served_mbit
        time_s = end_s - want.arrived_s
        return cls(*want[:2], size, served_mbit, time_s, served_mbit / time_s, int(finished))


class Downloads:
    """`done` is called with each download that ends. `waiting` (I,) counts the open files."""

    def __init__(self, users: int, tick_s: float, done: Callable[[Download], None]) -> None:
        self._tick_s, self._done, self.round = tick_s, done, 0
        self._told: deque[tuple[int, list[Want]]] = deque()
        self._queues: dict[int, deque[Want]] = {}
        self.waiting = np.zeros(users, dtype=np.int64)
        self._busy_until_s = np.zeros(users)  # the end of each user's latest session told
        # Of the want that each user is fetching.
        self._served, self._size, self._ends_s = np.zeros(users), *np.full((2, users), np.inf)
        self.backlog = np.zeros(users)  # in Mbit, of files
        self.arrived_mbit = self.served_mbit = 0.0

    def tell(self, round_: int, wants: list[Want]) -> Bools:
        """Take in what is first asked for in `round_`. Returns who is known to be idle in it."""
        if wants:
            self._told.append((round_, wants))
        for want in wants:
            if want.ends_s < math.inf:
                self._busy_until_s[want.user] = want.ends_s
            else:
                self.waiting[want.user] += 1
        return (self.waiting == 0) & (self._busy_until_s <= (round_ - 1) * self._tick_s)

    def serve(self, round_: int, rate: Floats) -> int:
        """One round at `rate` (I,) in Mbit/s. Returns how many users it left with no file."""
        while self._told and self._told[0][0] <= round_:
            for want in self._told.popleft()[1]:
                self._enqueue(want)
        self.round, start_s, end_s = round_, (round_ - 1) * self._tick_s, round_ * self._tick_s
        users = np.fromiter(self._queues, np.int64, len(self._queues))
        bits = rate[users] * self._tick_s
        ending = (self._served[users] + bits >= self._size[users]) | (self._ends_s[users] <= end_s)
        going, bits = users[~ending], bits[~ending]
        self._served[going] += bits
        self.served_mbit += float(bits.sum())
        ended = users[ending].tolist()
        return sum(self._finish(user, float(rate[user]), start_s, end_s) for user in ended)

    def backlog_mbit(self, users: Bools | bool = True) -> float:
        """What is left of the files of `users`."""
        return float(np.sum(self.backlog - self._served, where=(self._size < np.inf) & users))

    def unfinished(self) -> Iterator[Download]:
        end_s = self.round * self._tick_s
        for user, queue in self._queues.items():
            for k, want in enumerate(queue):
                yield Download.of(want, 0.0 if k else float(self._served[user]), end_s, False)

    def _enqueue(self, want: Want) -> None:
        if want.size_mbit < math.inf:
            self.arrived_mbit += want.size_mbit
            self.backlog[want.user] += want.size_mbit
        queue = self._queues.setdefault(want.user, deque())
        queue.append(want)
        if len(queue) == 1:
            self._size[want.user], self._ends_s[want.user] = want.size_mbit, want.ends_s

    def _finish(self, user: int, rate: float, now_s: float, end_s: float) -> bool:
        """The round of a user whose want ends in it. True if that was the last of its files."""
        queue, served = self._queues[user], float(self._served[user])
        while queue:
            want = queue[0]
            is_file, left = want.size_mbit < math.inf, want.size_mbit - served
            ends_s = now_s + left / rate if is_file and rate else want.ends_s
            whole = ends_s <= end_s * (1 + 1e-15)
            bits = left if is_file and whole else rate * max(min(ends_s, end_s) - now_s, 0.0)
            self.served_mbit, served = self.served_mbit + bits, served + bits
            if not whole:
                self._served[user], self._size[user] = served, want.size_mbit
                self._ends_s[user] = want.ends_s
                return False
            self._done(Download.of(queue.popleft(), served, ends_s, True))
            if is_file:
                self.waiting[user] -= 1
                self.backlog[user] -= want.size_mbit
            served, now_s = 0.0, max(now_s, ends_s)
        del self._queues[user]
        self._served[user] = self.backlog[user] = 0.0
        self._size[user] = self._ends_s[user] = np.inf
        return is_file
