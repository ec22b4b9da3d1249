"""The newest message on each link.

Newest means the highest (incarnation, sequence number), so order and repetition do not matter.
A value that is not renewed within the lease reads as 0.
"""

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from broker.links import Batch
from nodes.rules import Heard

# The rows of a batch's table. Extras follow the value.
SEQUENCE, INCARNATION, ECHO, VALUE = range(4)
SEQUENCES, INCARNATIONS = 2**32, 2**20  # together they fit a float exactly
NEVER = 2**40


class Inbox:
    def __init__(self, links: int, extras: int, lease: int) -> None:
        self.table = np.zeros((VALUE + 1 + extras, links))
        self._newest = np.full(links, -1.0)
        self._silence = np.full(links, NEVER)
        self._lease = lease

    def accept(self, batch: Batch) -> None:
        link, table = batch
        stamp = table[INCARNATION] * SEQUENCES + table[SEQUENCE]
        newer = stamp > self._newest[link]
        np.maximum.at(self._newest, link, stamp)
        newer &= stamp == self._newest[link]
        if np.count_nonzero(newer) < len(link):
            link, table = batch.take(newer)
        self.table[:, link] = table
        self._silence[link] = 0

    def read(self, lag: Floats, in_range: Bools | None) -> Heard:
        live = self._silence <= self._lease
        if in_range is not None:
            live &= in_range
        values = self.table[VALUE:] * live
        return Heard(values[0], values[1:], live, self._silence, self.table[SEQUENCE], lag)

    def age(self, ticked: Ints | Bools | int) -> None:
        """Count a tick on the links of the nodes that took one."""
        self._silence = self._silence + ticked

    def forget(self, links: Bools) -> None:
        self.table[:, links], self._newest[links], self._silence[links] = 0.0, -1.0, NEVER
