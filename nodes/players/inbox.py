"""The newest message on each link.

Newest means the highest (incarnation, sequence number), so order and repetition do not matter.
A value that is not renewed within the lease reads as 0.
"""

from __future__ import annotations

from weakref import WeakValueDictionary

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from broker.links import Batch
from nodes.players.leases import Leases
from nodes.rules import Heard
from nodes.rules.constants import constant

# The rows of a batch's table. Extras follow the value.
SEQUENCE, INCARNATION, ECHO, VALUE = range(4)
SEQUENCES, INCARNATIONS = 2**32, 2**20  # together they fit a float exactly
_SEQUENCES = constant(SEQUENCES)
NEVER = 2**40
_MANY = 200  # a batch of more messages than this is copied faster row by row
# One array for each length, so that both sides of a simulated market know it for the same.
_EVERY: WeakValueDictionary[int, Ints] = WeakValueDictionary()


class Inbox:
    """A batch whose `link` is the very array `every` has one message for each link, in order.

    If all of those are new its table is adopted whole, which is the common case on a clean network.
    `expired` has the links on which the last `read` found that a value above 0 had run out.
    """

    def __init__(self, links: int, extras: int, lease: int | Leases) -> None:
        self.table = np.zeros((VALUE + 1 + extras, links))
        self.every = _EVERY.setdefault(links, np.arange(links))
        self._newest = np.full(links, -1.0)
        self._silence = np.full(links, NEVER)
        self._no_silence, self._all_live = (
            np.zeros(links, dtype=np.int64),
            np.ones(links, dtype=bool),
        )
        self._lease = lease
        self._lapsed = np.full(links, -2.0)  # the stamp of the last value that expired
        self._all_spoke = False  # whether every link had a new message in the last tick
        self.expired = self._none = self.every[:0]

    @property
    def sequence(self) -> Floats:
        """Each sender's count of its ticks, as far as is known."""
        return self.table[SEQUENCE]  # type: ignore[no-any-return]

    @property
    def echo(self) -> Floats:
        """The `sequence` of the price that each demand answers."""
        return self.table[ECHO]  # type: ignore[no-any-return]

    def accept(self, batch: Batch) -> None:
        link, table = batch
        if not len(link):
            return
        stamp = table[INCARNATION] * _SEQUENCES
        stamp += table[SEQUENCE]
        if link is self.every and np.count_nonzero(stamp > self._newest) == len(link):
            if not self._all_spoke:
                self._learn(link, table)
            self.table, self._newest, self._silence = table, stamp, self._no_silence
            return
        newer = stamp > self._newest.take(link)
        if np.count_nonzero(link[1:] <= link[:-1]):  # a link may then have several messages
            np.maximum.at(self._newest, link, stamp)
            newer &= stamp == self._newest[link]
        if np.count_nonzero(newer) < len(link):
            (link, table), stamp = batch.take(newer), stamp[newer]
        self._learn(link, table)
        self._newest[link] = stamp
        if len(link) > _MANY:
            for kept, row in zip(self.table, table, strict=True):
                kept[link] = row
        else:
            self.table[:, link] = table
        self._silence[link] = 0

    def _learn(self, link: Ints, table: Floats) -> None:
        """A silence counts between two values above 0 of one incarnation: after a 0 it is meant."""
        if isinstance(self._lease, int):
            return
        late = ((self._silence.take(link) > 1) & (table[VALUE] > 0)).nonzero()[0]
        if len(late):
            link = link.take(late)
            counts = self.table[VALUE].take(link) > 0
            if np.count_nonzero(counts) < len(link):
                counts |= self._lapsed.take(link) == self._newest.take(link)
            counts &= self.table[INCARNATION].take(link) == table[INCARNATION].take(late)
            if len(link := link.compress(counts)):
                self._lease.note(link, self._silence.take(link) - 1)

    def review(self) -> None:
        """Let learnt leases follow what has been seen."""
        if isinstance(self._lease, Leases):
            self._lease.review(self._silence, (self._silence == 0) & (self.table[VALUE] > 0))

    def read(self, lag: Floats, in_range: Bools | None) -> Heard:
        """Call it between any two calls of `age`, since it is here that values expire."""
        table, values, live = self.table, self.table[VALUE:], self._all_live
        self.expired = self._none
        if self._silence is not self._no_silence:
            left = (
                self._lease if isinstance(self._lease, int) else self._lease.ticks
            ) - self._silence
            live, ended = left >= 0, (left == -1).nonzero()[0]
            if len(ended):
                self.expired = expired = ended[values[0][ended] > 0]
                self._lapsed[expired], values[:, ended] = self._newest[expired], 0.0
        if in_range is not None:
            live, values = live & in_range, values * in_range
        return Heard(values[0], values[1:], live, self._silence, table[SEQUENCE], lag)

    def age(self, ticked: Ints | Bools | int) -> None:
        """Count a tick on the links of the nodes that took one. Call it after every `accept`."""
        self._all_spoke = self._silence is self._no_silence
        self._silence = self._silence + ticked

    def forget(self, links: Bools) -> None:
        self.table[:, links], self._newest[links], self._silence[links] = 0.0, -1.0, NEVER
        self._lapsed[links] = -2.0

    def inherit(self, other: Inbox, links: Ints) -> None:
        """Go on from where these links of `other` are."""
        self.table, self._newest = other.table.take(links, axis=1), other._newest[links]
        self._silence, self._lapsed = other._silence[links], other._lapsed[links]
