"""What became of a run's messages.

Some prices go to users who are absent or out of range, and no network could deliver them.
A provider cannot know who is listening, so these count as sent, and a user's link emulator counts
them as dropped. They are worked out from the world, so that no node need tell them from losses.
"""

from functools import lru_cache
from math import inf
from operator import add

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from nodes.messages import encode
from nodes.players import Counts
from nodes.players.pace import Pace
from orchestrator.verdict.reading import Reading
from orchestrator.world import Standing, World

RUN = "0" * 8  # as long as a live run's id
# The last rounds before a sequence number, or the echo of one, takes more bytes in msgpack.
WIDENINGS = (127, 128, 255, 256, 65_535, 65_536)


class Tally:
    """The sum of the rounds' counts."""

    def __init__(self, world: World) -> None:
        self._absences, self._totals = Absences(world), tuple(Counts())
        self._volume, self._world = Volume(world), world
        self._last: Reading | None = None

    @property
    def due(self) -> float:
        """The next round that it must observe."""
        return self._volume.due

    @property
    def counts(self) -> Counts:
        return Counts._make(self._totals)

    def add(self, counts: Counts) -> None:
        self._totals = tuple(map(add, self._totals, counts))

    def observe(self, reading: Reading) -> None:
        posted = reading.snapshot.prices_posted if self._world.scenario.deadband else None
        self._absences.observe(reading.round, reading.standing, posted)
        self.add(reading.counts)
        self._last = reading
        if reading.round >= self._volume.due:
            self._volume.close(reading, self.counts.sent)

    def summary(self) -> dict[str, float]:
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
            **(self._volume.summary(self._last, counts.sent) if self._last else {}),
        }


class Volume:
    """The bytes sent. They follow from the counts, so every release and transport gives the same.

    Each message is taken by itself, as `encode` writes it, with the round for its sequence number.
    """

    def __init__(self, world: World) -> None:
        self._world = world
        self.due: float = WIDENINGS[0]
        self._messages = self._bytes = np.zeros(2)  # up and down, to the end of the last span

    def close(self, reading: Reading, sent: int) -> None:
        """End a span of rounds in which messages had one size."""
        self._messages, self._bytes = self._up_to(reading, sent)
        self.due = next((last for last in WIDENINGS if last > reading.round), inf)

    def summary(self, last: Reading, sent: int) -> dict[str, float]:
        up, down = map(round, self._up_to(last, sent)[1].tolist())
        handset_seconds = self._world.links.users * last.round * self._world.tick_s
        return {
            "bytes": up + down,
            "uplink_bytes": up,
            "downlink_bytes": down,
            "bytes_per_handset_s": (up + down) / handset_seconds,
        }

    def _up_to(self, reading: Reading, sent: int) -> tuple[Floats, Floats]:
        rule, links, round_ = self._world.rule, self._world.links, reading.round
        demands = reading.snapshot.demands_sent or 0
        messages = np.array([demands, sent - demands], dtype=float)
        sizes = (
            _size(links.user, round_, round_ - 1, rule.demand_extras),
            _size(links.provider, round_, 0, rule.price_extras),
        )
        return messages, self._bytes + (messages - self._messages) * sizes


def _size(senders: Ints, sequence: int, echo: int, extras: int) -> float:
    """The mean over the links. A sender's index takes more bytes from 128, 256 and 65,536 on."""
    least = _least_size(sequence, echo, extras)
    if not len(senders) or senders.max() < 128:
        return least
    steps = ((128, 1), (256, 1), (2**16, 2))
    return least + sum(more * np.count_nonzero(senders >= n) for n, more in steps) / len(senders)


@lru_cache(maxsize=4096)
def _least_size(sequence: int, echo: int, extras: int) -> int:
    return len(encode(RUN, 0, (sequence, 0, echo, *[0.0] * (1 + extras))))


class Absences:
    """`count` has them all, and `dropped` those that reached a running process and its emulator."""

    def __init__(self, world: World) -> None:
        self._world, self._round = world, 0
        self._standing = world.standing
        self._each: Ints | None = None  # `_deaf` of that standing, once it is known
        self._pace: Pace | None = None
        self._packed: Bools | None = None
        self._posted: Ints | int = 0
        self.count = self.dropped = 0
        scenario = world.scenario
        if world.least_ticks_a_round < 1:
            self._pace = world.pace("provider")
        if not scenario.whole_ticks:  # a process with one user ends while that user is absent
            pack = np.arange(world.links.users) // scenario.users_per_process
            self._packed = np.bincount(pack)[pack] > 1

    def observe(self, round_: int, standing: Standing, posted: Ints | None = None) -> None:
        """Count up to `round_`. In rounds since the last call the world stood as it did then.

        `posted` has each provider's prices so far, where they do not follow from its ticks.
        """
        before = self._standing
        changed = standing.market is not before.market  # a user who falls idle still listens
        if posted is not None:
            if changed or self._each is None:
                self._each = self._deaf(before, standing)
            count, dropped = (self._each @ (posted - self._posted)).tolist()
            self.count, self.dropped = self.count + count, self.dropped + dropped
            if changed:
                self._standing, self._each = standing, None
            self._posted = posted
        elif not changed:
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
        if not np.count_nonzero(deaf):
            return np.zeros((2, links.providers), dtype=np.int64)
        every = counted = np.bincount(links.provider.compress(deaf), minlength=links.providers)
        if self._packed is not None:
            running = deaf & (there | self._packed)[links.user]
            counted = np.bincount(links.provider[running], minlength=links.providers)
        speaks = sent.providers_present & ~sent.conditions["provider"]["paused"]
        return np.array((every, counted)) * speaks
