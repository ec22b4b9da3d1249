"""Leases that a receiver learns from the silences that it has seen end.

As in an accrual failure detector (Hayashibara, Défago, Yared and Katayama, 2004), a peer is given
up when its silence has become too unlikely. Losses that come in runs of mean length m outlast L
ticks with probability exp(−L / m). Their mean weighted by length cubed is about 4m, and unlike the
plain mean it is not hidden by the many short gaps that jitter makes. `SAFETY` times that makes the
probability about 1e-7.
"""

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from nodes.brief import FIRST_LEASE
from nodes.rules.interface import Group

SHORTEST_LEASE, LONGEST_LEASE = 10, 1000  # ticks
REVIEW_EVERY = 10  # rounds
SAFETY = 4.0
DOUBT = 2.0  # a mean that rests on n silences is taken to be 1 + this / √n times what it seems
EVIDENCE = 6000.0  # after n messages the lease is still at least this / n, up to the first lease
OUTAGE = 4  # a silence of more than this many leases was a real absence, and teaches nothing
FADED = 0.1  # the weight below which a silence ceases to count
MEMORY = 4000.0  # rounds in which a silence loses all but 1/e of its weight


class Leases:
    """`ticks` has one entry a link. A node's links learn together, and from nothing else."""

    def __init__(
        self, group: Group, shortest: int = SHORTEST_LEASE, longest: int = LONGEST_LEASE
    ) -> None:
        self._group, self._shortest, self._longest = group, shortest, longest
        self._first = max(FIRST_LEASE, shortest)
        self.ticks = np.full(group.links, self._first)
        self._sums = np.zeros((2, group.links))  # of the silences' third and fourth powers
        self._messages = np.zeros(group.count)
        self._any_silence = False

    def note(self, link: Ints, missed: Ints) -> None:
        """Each of these links has spoken again, after so many ticks in which it should have."""
        counted = missed * (missed <= OUTAGE * self.ticks.take(link))
        cubes, (weights, weighted) = counted * counted * counted, self._sums
        weights[link] = weights.take(link) + cubes
        weighted[link] = weighted.take(link) + cubes * counted
        self._any_silence = True

    def review(self, silence: Ints, speaking: Bools) -> None:
        """Call it every `REVIEW_EVERY` rounds. A lease that has run out is not revived."""
        group = self._group
        self._messages += REVIEW_EVERY * group.total(speaking)
        least = np.minimum(np.maximum(EVIDENCE / (self._messages + 1), self._shortest), self._first)
        lease = group.spread(least.astype(np.int64))
        if self._any_silence:
            seen = np.minimum(self._shortest + SAFETY * self._usual_silence(), self._longest)
            lease = np.maximum(lease, seen.astype(np.int64))
        # A lease that has run out stays as it was, and no other falls below the present silence.
        self.ticks = np.where(silence <= self.ticks, np.maximum(lease, silence), self.ticks)

    def _usual_silence(self) -> Floats:
        """(L,): the node's, with the doubt that few samples leave, or the link's if longer."""
        self._sums *= 1 - REVIEW_EVERY / MEMORY
        group, (weights, weighted) = self._group, self._sums
        weight = group.total(weights) + FADED
        mean = group.total(weighted) / weight
        doubt = DOUBT * np.sqrt(np.minimum(mean * mean * mean / weight, 1.0))
        usual: Floats = np.maximum(group.spread(mean * (1 + doubt)), weighted / (weights + FADED))
        return usual

    def forget(self, nodes: Bools) -> None:
        links = nodes[self._group.owner]
        self.ticks[links], self._sums[:, links], self._messages[nodes] = self._first, 0.0, 0.0

    def inherit(self, other: "Leases", nodes: Ints, links: Ints) -> None:
        """Go on from where these nodes and links of `other` are."""
        self.ticks, self._sums = other.ticks[links], other._sums.take(links, axis=1)
        self._messages, self._any_silence = other._messages[nodes], other._any_silence
