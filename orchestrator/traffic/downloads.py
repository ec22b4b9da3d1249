"""Each user's wants, served in order at the rates that one rule gave it.

The wants may be told some rounds ahead of the rates, as in a free-running run. A want is served
only from the round for which it was told.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bandmarket.arrays import Bools, Floats
from orchestrator.traffic.arrivals import Want

ROUNDING = 1e-15  # a file that ends on the stroke of a round does not spill into the next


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


@dataclass(slots=True)
class _Queue:
    """One user's wants. The first has had `served_mbit`; the files among them are `files_mbit`."""

    wants: deque[Want] = field(default_factory=deque)
    served_mbit: float = 0.0
    files_mbit: float = 0.0


class Downloads:
    """`done` is called with each download that ends. `waiting` (I,) counts the open files."""

    def __init__(self, users: int, tick_s: float, done: Callable[[Download], None]) -> None:
        self._tick_s, self._done, self.round = tick_s, done, 0
        self._told: deque[tuple[int, list[Want]]] = deque()
        self._queues: dict[int, _Queue] = {}  # of the busy users
        self.waiting = np.zeros(users, dtype=np.int64)
        self._busy_until_s = np.zeros(users)  # the end of each user's latest session told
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
        idle: Bools = (self.waiting == 0) & (self._busy_until_s <= (round_ - 1) * self._tick_s)
        return idle

    def serve(self, round_: int, rate: Floats) -> int:
        """One round at `rate` (I,) in Mbit/s. Returns how many users it left with no file."""
        while self._told and self._told[0][0] <= round_:
            for want in self._told.popleft()[1]:
                queue = self._queues.get(want.user) or self._queues.setdefault(want.user, _Queue())
                queue.wants.append(want)
                if want.size_mbit < math.inf:
                    self.arrived_mbit += want.size_mbit
                    queue.files_mbit += want.size_mbit
        self.round, start_s, end_s = round_, (round_ - 1) * self._tick_s, round_ * self._tick_s
        rates, emptied = rate.tolist(), 0
        for user, queue in list(self._queues.items()):
            now_s, own = start_s, rates[user]
            while queue.wants:
                want = queue.wants[0]
                is_file, left = want.size_mbit < math.inf, want.size_mbit - queue.served_mbit
                ends_s = now_s + left / own if is_file and own else want.ends_s
                if ends_s > end_s * (1 + ROUNDING):
                    queue.served_mbit += own * (end_s - now_s)
                    self.served_mbit += own * (end_s - now_s)
                    break
                self._finish(queue, left if is_file else own * max(ends_s - now_s, 0.0), ends_s)
                now_s = max(now_s, ends_s)
            else:
                del self._queues[user]
                emptied += is_file
        return emptied

    def backlog_mbit(self, there: Bools | None = None) -> float:
        """What is left of the files of all users, or of those who are `there`."""
        queues = (q for user, q in self._queues.items() if there is None or there[user])
        return sum(max(queue.files_mbit - queue.served_mbit, 0.0) for queue in queues)

    def unfinished(self) -> Iterator[Download]:
        end_s = self.round * self._tick_s
        for queue in self._queues.values():
            for k, want in enumerate(queue.wants):
                yield Download.of(want, 0.0 if k else queue.served_mbit, end_s, False)

    def _finish(self, queue: _Queue, last_mbit: float, ends_s: float) -> None:
        want = queue.wants.popleft()
        self._done(Download.of(want, queue.served_mbit + last_mbit, ends_s, True))
        self.served_mbit, queue.served_mbit = self.served_mbit + last_mbit, 0.0
        if want.size_mbit < math.inf:
            self.waiting[want.user] -= 1
            queue.files_mbit -= want.size_mbit
