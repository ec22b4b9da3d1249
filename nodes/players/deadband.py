"""Silence by choice: a sender whose numbers stand still, and a receiver that knows it.

A message is *calm* if none of its numbers is further than the deadband from the one before. After
`REPEATS` calm messages in a row a sender leaves out those that follow, but for a heartbeat in each
`HEARTBEAT` ticks. A receiver makes the same test on what it gets. After a calm message it takes
silence for "the same again", and counts only the heartbeats that it misses. So while numbers move,
all is as it is without a deadband, and no message needs a further field.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from broker.links import Batch
from nodes.players.inbox import ECHO, INCARNATION, NEVER, SEQUENCE, VALUE, Inbox
from nodes.players.leases import Leases
from nodes.rules import Heard, Rule

REPEATS = 2  # a change is then missed only if three messages in a row are lost
HEARTBEAT = 8  # ticks
# The extras of these formats follow the value or tune the steps, as a pace does. Loss keeps such
# extras from ever resting, so they wait for the next message unless they change by this share.
COARSE_FORMATS, COARSE = {"proximal", "primal-dual", "bids", "attach"}, 0.5


class Band(NamedTuple):
    """The shares by which a value and each extra may move in a calm message."""

    value: float
    extras: float

    @classmethod
    def of(cls, deadband: float, rule: Rule) -> Band:
        return cls(deadband, max(deadband, COARSE) if rule.format in COARSE_FORMATS else deadband)

    def calm(self, now: Floats, before: Floats) -> Bools:
        """For each column of two tables that have the value, then the extras."""
        allowed = self.extras * before
        allowed[0] = self.value * before[0]
        within: Bools = np.logical_and.reduce(abs(now - before) <= allowed)
        return within


class Deadband:
    """Thins out the messages of so many senders: a user's links, or providers."""

    def __init__(self, band: Band, senders: int, extras: int) -> None:
        self._band, self._last = band, np.full((1 + extras, senders), np.nan)
        self._calm_for, self._left_out = np.zeros((2, senders), dtype=np.int64)

    def thin(self, batch: Batch) -> Batch:
        """Zeros all pass, since their senders space them out themselves."""
        link, numbers = batch.link, batch.table[VALUE:]
        still = self._band.calm(numbers, self._last.take(link, axis=1)) & numbers.any(axis=0)
        self._calm_for[link] = calm_for = (self._calm_for[link] + 1) * still
        left_out = self._left_out[link] + 1
        silent = (calm_for > REPEATS) & (left_out < HEARTBEAT)
        self._left_out[link] = left_out * silent
        if np.count_nonzero(silent):
            batch = batch.take(~silent)
        self._last[:, batch.link] = batch.table[VALUE:]
        return batch

    def forget(self, senders: Bools) -> None:
        self._last[:, senders] = np.nan

    def inherit(self, other: Self, senders: Ints) -> None:
        self._last = other._last.take(senders, axis=1)
        self._calm_for, self._left_out = other._calm_for[senders], other._left_out[senders]


class CalmInbox(Inbox):
    """The inbox of a node whose peers have a deadband. Its leases count heartbeats, not ticks."""

    def __init__(self, links: int, extras: int, lease: int | Leases, band: Band) -> None:
        super().__init__(links, extras, lease)
        self._band, self._calm = band, np.zeros(links, dtype=bool)
        self._ticks = np.full(links, NEVER)  # since the last message
        self._omitted = np.zeros(links, dtype=np.int64)  # messages left out since then

    @property
    def sequence(self) -> Floats:
        counted: Floats = self.table[SEQUENCE] + self._omitted
        return counted

    @property
    def echo(self) -> Floats:
        counted: Floats = self.table[ECHO] + self._omitted
        return counted

    def accept(self, batch: Batch) -> None:
        if len(batch.link):
            newest, before = self._newest.copy(), self.table.copy()
            super().accept(batch)
            if len(link := (self._newest != newest).nonzero()[0]):
                self._renewed(link, newest[link], before.take(link, axis=1))
        self._omitted = (self._ticks - self._silence) * self._calm

    def _renewed(self, link: Ints, stamp: Floats, before: Floats) -> None:
        """A first message counts as calm: a sender at rest does not know that it is one."""
        now, lapsed = self.table.take(link, axis=1), self._lapsed[link] == stamp
        still = self._band.calm(now[VALUE:], before[VALUE:]) | lapsed | (stamp < 0)
        if isinstance(self._lease, Leases):
            gap = self._ticks[link] - 1
            missed = np.where(still | self._calm[link], gap // HEARTBEAT, gap)
            late = (missed > 0) & (now[VALUE] > 0) & ((before[VALUE] > 0) | lapsed)
            if np.count_nonzero(late := late & (now[INCARNATION] == before[INCARNATION])):
                self._lease.note(link[late], missed[late])
        self._calm[link], self._ticks[link] = still, 0

    def _learn(self, link: Ints, table: Floats) -> None:
        """It is left to `_renewed`, which knows what silence was chosen."""

    def review(self) -> None:
        if isinstance(self._lease, Leases):
            self._lease.review(self._silence, (self._ticks == 0) & (self.table[VALUE] > 0))

    def read(self, lag: Floats, in_range: Bools | None) -> Heard:
        heard = super().read(lag, in_range)
        return replace(heard, silence=self._ticks - self._omitted, sequence=self.sequence)

    def age(self, ticked: Ints | Bools | int) -> None:
        self._ticks = self._ticks + ticked
        self._silence = self._ticks // HEARTBEAT

    def forget(self, links: Bools) -> None:
        super().forget(links)
        self._ticks[links], self._calm[links] = NEVER, False

    def inherit(self, other: Inbox, links: Ints) -> None:
        assert isinstance(other, CalmInbox)
        super().inherit(other, links)
        self._ticks, self._calm = other._ticks[links], other._calm[links]
