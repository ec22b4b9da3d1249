"""What became of a run's messages.

Some prices go to users who are absent or out of range, and no network could deliver them.
A provider cannot know who is listening, so these count as sent, and a user's link emulator counts
them as dropped. They are worked out from the world, so that no node need tell them from losses.
"""

from operator import add

import numpy as np

from bandmarket.arrays import Bools, Ints
from nodes.players import Counts
from nodes.players.pace import Pace
from orchestrator.verdict.reading import Reading
from orchestrator.world import Standing, World


class Tally:
    """The sum of the rounds' counts."""

    def __init__(self, world: World) -> None:
        self._absences, self._totals = Absences(world), tuple(Counts())

    @property
    def counts(self) -> Counts:
        return Counts._make(self._totals)

    def add(self, counts: Counts) -> None:
        self._totals = tuple(map(add, self._totals, counts))

    def observe(self, reading: Reading) -> None:
        self._absences.observe(reading.round, reading.standing)
        self.add(reading.counts)

    def summary(self) -> dict[str, int]:
        """Those with `no_receiver` are not among the `dropped`."""
        counts, absences = self.counts, self._absences
        dropped = max(counts.dropped - absences.dropped, 0)
        no_receiver = min(absences.count, max(counts.sent - counts.delivered - dropped, 0))
        return {
            "sent": counts.sent,
            "delivered": counts.delivered,
            "dropped": dropped,
            "no_receiver": no_receiver,
            "in_flight": max(counts.sent - counts.delivered - dropped - no_receiver, 0),
            "duplicated": counts.duplicated,
        }


class Absences:
    """`count` has them all, and `dropped` those that reached a running process and its emulator."""

    def __init__(self, world: World) -> None:
        self._world, self._round = world, 0
        self._standing = world.standing
        self._each: Ints | None = None  # `_deaf` of that standing, once it is known
        self._pace: Pace | None = None
        self._packed: Bools | None = None
        self.count = self.dropped = 0
        scenario = world.scenario
        if world.least_ticks_a_round < 1:
            self._pace = world.pace("provider")
        if not scenario.whole_ticks:  # a process with one user ends while that user is absent
            pack = np.arange(world.links.users) // scenario.users_per_process
            self._packed = np.bincount(pack)[pack] > 1

    def observe(self, round_: int, standing: Standing) -> None:
        """Count up to `round_`. In rounds since the last call the world stood as it did then."""
        before = self._standing
        if standing.market is before.market:
            self._add(range(self._round + 1, round_ + 1))
        else:
            self._add(range(self._round + 1, round_))
            self._each = self._deaf(before, standing)
            self._add(range(round_, round_ + 1))
            self._standing, self._each = standing, None
        self._round = round_

    def _add(self, rounds: range) -> None:
        if not rounds:
            return
        if self._each is None:
            self._each = self._deaf(self._standing, self._standing)
        if not self._each.any():
            return
        posted = np.full(self._each.shape[1], len(rounds))
        if self._pace is not None:  # every provider posts an opening price before round 1
            ticked = (self._pace.ticking(r - 1) if r > 1 else None for r in rounds)
            posted = posted - sum(0 if one is None else ~one for one in ticked)
        count, dropped = (self._each @ posted).tolist()
        self.count, self.dropped = self.count + count, self.dropped + dropped

    def _deaf(self, sent: Standing, arrived: Standing) -> Ints:
        """(2, J): the users whom each price misses, and those of them who have a process.

        A price is sent in one round, and arrives in the next.
        """
        links, there = arrived.links, arrived.users_present
        deaf = ~there.take(links.user) | (arrived.channel == 0)
        every = counted = np.bincount(links.provider.compress(deaf), minlength=links.providers)
        if self._packed is not None:
            running = deaf & (there | self._packed)[links.user]
            counted = np.bincount(links.provider[running], minlength=links.providers)
        speaks = sent.providers_present & ~sent.conditions["provider"]["paused"]
        return np.array((every, counted)) * speaks
