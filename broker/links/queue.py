"""Batches of messages, and the queue in which they wait until they are due."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from broker.links.draws import Bools, Floats, Ints


class Batch(NamedTuple):
    """n messages: `link` has shape (n,), and `table` (rows, n) with the sequence number first."""

    link: Ints
    table: Floats

    def take(self, chosen: Bools) -> Batch:
        index = chosen.nonzero()[0]
        if len(index) == len(self.link):
            return Batch(self.link, self.table.copy())
        return Batch(self.link.take(index), self.table.take(index, axis=1))

    def join(self, other: Batch) -> Batch:
        return Batch(
            np.concatenate((self.link, other.link)),
            np.concatenate((self.table, other.table), axis=1),
        )


class DelayQueue:
    """Messages lie where they were put, in order, and move only when the arrays are full.

    A slot that is free, or whose message has left, is due at inf. The latest messages may instead
    wait in *convoys*: whole batches, each due at one time, which leave as they came.
    """

    def __init__(self) -> None:
        self.waiting = self._convoyed = self._end = 0
        self._link, self._table = np.zeros(0, dtype=np.int64), np.zeros((0, 0))
        self._due, self._copy = np.zeros(0), np.zeros(0, dtype=bool)
        self._convoys: deque[tuple[Batch, float]] = deque()

    @property
    def next_due(self) -> float:
        """When the first message is due, or inf."""
        first = self._convoys[0][1] if self._convoys else np.inf
        return float(self._due[: self._end].min(initial=first))

    def put_convoy(self, batch: Batch, due: float) -> None:
        """Add messages that are all due at one time. The queue keeps `batch` itself."""
        if self._convoys and due < self._convoys[-1][1]:
            self._disband()
        if count := len(batch.link):
            self._convoys.append((batch, due))
            self.waiting, self._convoyed = self.waiting + count, self._convoyed + count

    def put(self, batch: Batch, due: Floats, copies: bool) -> None:
        """Add the messages whose `due` is finite."""
        self._disband()
        if self._end + len(due) > len(self._due):
            self._pack(len(batch.table), 2 * self.waiting + 4 * len(due) + 256)
        if len(due):
            slots = slice(self._end, self._end + len(due))
            self._link[slots], self._table[:, slots] = batch
            self._due[slots], self._copy[slots] = due, copies
            self._end = slots.stop
            self.waiting += int(np.count_nonzero(due < np.inf))

    def pop(self, now: float) -> tuple[Batch, Bools]:
        """The messages due by `now`, in the order in which they came, and which are copies."""
        slots = (self._due[: self._end] <= now).nonzero()[0]
        self._free(slots)
        out, copy = Batch(self._link[slots], self._table.take(slots, axis=1)), self._copy[slots]
        while self._convoys and self._convoys[0][1] <= now:
            convoy, _ = self._convoys.popleft()
            out = out.join(convoy) if len(out.link) else convoy
            copy = np.concatenate((copy, np.zeros(len(convoy.link), dtype=bool)))
            self.waiting -= len(convoy.link)
            self._convoyed -= len(convoy.link)
        return out, copy

    def take(self, links: Bools) -> tuple[Batch, Floats]:
        """All that waits on `links`, in order, and when each was due."""
        slots = self._taken(links)
        due = self._due[slots]
        self._free(slots)
        return Batch(self._link[slots], self._table.take(slots, axis=1)), due

    def remove(self, links: Bools) -> Batch:
        """Throw away what waits on `links`. Returns those that were not copies."""
        slots = self._taken(links)
        self._free(slots)
        slots = slots[~self._copy[slots]]
        return Batch(self._link[slots], self._table.take(slots, axis=1))

    def renumber(self, number: Ints) -> None:
        """Give link k the number `number[k]`. Its messages go if that is negative."""
        self.remove(number < 0)
        self._pack(len(self._table), 2 * self.waiting)
        self._link[: self._end] = number[self._link[: self._end]]

    def _disband(self) -> None:
        """Move the convoys' messages into slots."""
        if self._convoys:
            convoys, self._convoys = self._convoys, deque()
            self.waiting, self._convoyed = self.waiting - self._convoyed, 0
            for batch, due in convoys:
                self.put(batch, np.full(len(batch.link), due), copies=False)

    def _taken(self, links: Bools | None = None) -> Ints:
        self._disband()
        slots = (self._due[: self._end] < np.inf).nonzero()[0]
        return slots if links is None else slots[links[self._link[slots]]]

    def _free(self, slots: Ints) -> None:
        self._due[slots] = np.inf
        self.waiting -= len(slots)
        if self.waiting == self._convoyed:
            self._end = 0

    def _pack(self, rows: int, size: int) -> None:
        """Move what waits to the front of arrays with at least `size` slots."""
        slots, self._end = self._taken(), self.waiting
        old = self._link, self._due, self._copy, *self._table
        if size > len(self._due):
            self._link, self._table = np.empty(size, dtype=np.int64), np.empty((rows, size))
            self._due, self._copy = np.empty(size), np.empty(size, dtype=bool)
        for before, now in zip(
            old, (self._link, self._due, self._copy, *self._table), strict=False
        ):
            now[: self._end] = before[slots]
