"""Rounds in a row within the tolerance, and the hold: how many it takes to confirm them.

A market that was slow to arrive can be slow to leave, and one with long round trips has not yet
heard the effect of its last moves. So the hold grows with both. It is also extended, by half of
itself at a time, until demands have stopped drifting between providers for that long.

Users who trade places leave every price, sale and rate as it is. When one of them has nothing left
to give up, the others overshoot, and the errors jump. Such a drift always empties a link that lies
outside its user's preference set at equilibrium (Lemma 4), so it is measured on those links.
"""

from math import ceil, inf
from typing import NamedTuple

import numpy as np

from nodes.players import Counts
from orchestrator.scenario.schema import SHORTEST_HOLD
from orchestrator.verdict.reading import Reading

ROUNDS_IN_A_ROW = SHORTEST_HOLD
APPROACH_SHARE = 0.5  # of the rounds from the last change to the streak's first
ROUND_TRIPS = 5
MOST_EXTENSIONS = 18  # for a drift, each by half a hold: in all it grows at most tenfold
TIED = 1e-8  # a link that is this close to worth its price is preferred; the solver's error is less
AT_REST = 1e-3  # of the tolerance: a smaller change between two checks is no drift


class Wait(NamedTuple):
    """What a streak that begins now must outlast, beyond its own hold."""

    least: int = 0  # in rounds; a hold that the user has fixed takes its place
    until: int = 0  # a round, which not even a fixed hold ends before


NO_WAIT = Wait()


class Streak:
    """It is `complete` after 20 rounds, and `confirmed` after the hold, which `fixed` may set."""

    def __init__(self, tolerance: float, fixed: int | None = None) -> None:
        self._tolerance, self._fixed = tolerance, fixed
        self.reset()

    def reset(self) -> None:
        self.first: int | None = None
        self.length = self._age = self._aged = 0
        self._least = self._fixed or ROUNDS_IN_A_ROW
        self.complete = self.confirmed = False
        self._drift: Drift | None = None
        self._half = self._extensions = 0
        self._next_check: float = inf  # the length at which to look for a drift

    @property
    def hold(self) -> int:
        """The rounds that it needs, as far as is known."""
        return self._least if self._fixed else max(self._least, self._round_trips)

    @property
    def _round_trips(self) -> int:
        """A round trip is a round and the mean age of the demands in use during the streak."""
        return ceil(ROUND_TRIPS * (1 + self._age / (self._aged or 1)))

    def observe(
        self, reading: Reading, not_before: int, since: int = 0, wait: Wait = NO_WAIT
    ) -> None:
        """A stale round can end a streak, but neither starts nor lengthens one.

        The approach counts from round `since`, if that is later.
        """
        if (self.first or reading.round) < not_before or not reading.good(self._tolerance):
            if self.length:
                self.reset()
        elif reading.fresh:
            if self.first is None:
                self.first = reading.round
                approach = ceil(APPROACH_SHARE * (self.first - max(not_before, since)))
                self._least = self._fixed or max(ROUNDS_IN_A_ROW, approach, wait.least)
                self._least = max(self._least, wait.until - self.first + 1)
                self._drift = Drift(reading, self._tolerance)
                self._next_check = self._half = self._least // 2
            self.lengthen(1, reading.counts)
            if self.length >= self._next_check:
                self._extend_for_drift(reading)
            if not self.confirmed and self.length >= self._least:
                self.confirmed = self.length >= self.hold

    def drifting(self, reading: Reading) -> bool:
        """Whether demands are still drifting in `reading`, a round of this streak."""
        return self._drift is not None and self._drift.goes_on(reading)

    def _extend_for_drift(self, reading: Reading) -> None:
        assert self._drift is not None
        self._next_check = inf
        if self._drift.check(reading) and not self._fixed and self._extensions < MOST_EXTENSIONS:
            half = max(self._half, self._round_trips // 2)
            self._extensions += 1
            self._next_check, self._least = self.length + half, self.length + 2 * half

    def lengthen(self, rounds: int, counts: Counts) -> None:
        self.length += rounds
        self._age += counts.age
        self._aged += counts.aged
        self.complete = self.length >= ROUNDS_IN_A_ROW

    @property
    def lacks(self) -> int:
        """The fewest further rounds that could confirm it, or extend its hold."""
        return int(min(self._least, self._next_check)) - self.length


class Drift:
    """Follows the misplaced demand from the `first` round of a streak."""

    def __init__(self, first: Reading, tolerance: float) -> None:
        self._tolerance, self._before = tolerance, misplaced(first)

    def check(self, reading: Reading) -> bool:
        """As `goes_on`, and later rounds are then compared with this one."""
        now = misplaced(reading)
        drifting, self._before = self._drifting(now), now
        return drifting

    def goes_on(self, reading: Reading) -> bool:
        """Whether enough demand to matter is misplaced, and has moved since the last check."""
        return self._drifting(misplaced(reading))

    def _drifting(self, now: float) -> bool:
        return now > self._tolerance and abs(now - self._before) > AT_REST * self._tolerance


def misplaced(reading: Reading) -> float:
    """The most that a user spends on a link that it should not use, at the equilibrium's prices.

    It is a share of the least revenue of any provider, since the drift may pass through any.
    """
    standing, demand = reading.standing, reading.snapshot.demand
    reference, held = standing.reference, np.flatnonzero(demand > 0)
    market, prices = reference.market, reference.prices[standing.links.provider[held]]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        slope = market.utility.slope(reference.rates)[standing.links.user[held]]
        too_dear = standing.channel[held] * slope < (1 - TIED) * prices
        spent = np.max(prices * demand[held], where=too_dear, initial=0.0)
        revenue = reference.prices * market.capacity
        return float(spent / np.min(revenue, where=revenue > 0, initial=np.inf))
