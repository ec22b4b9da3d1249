"""Rounds in a row within the tolerance, and the hold: how many it takes to confirm them.

A market that was slow to arrive can be slow to leave, and one with long round trips has not yet
heard the effect of its last moves. So the hold grows with both. It is also extended, by half of
itself at a time, until demands have stopped drifting between providers for that long.
"""

from math import ceil, inf

from nodes.players import Counts
from orchestrator.scenario.schema import SHORTEST_HOLD
from orchestrator.verdict.drift import Drift
from orchestrator.verdict.reading import Reading

ROUNDS_IN_A_ROW = SHORTEST_HOLD
APPROACH_SHARE = 0.5  # of the rounds from the last change to the streak's first
ROUND_TRIPS = 5
MOST_EXTENSIONS = 18  # which make a hold ten times as long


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
        return self._fixed or max(self._least, self._round_trips)

    @property
    def _round_trips(self) -> int:
        """A round trip is a round and the mean age of the demands in use during the streak."""
        return ceil(ROUND_TRIPS * (1 + self._age / (self._aged or 1)))

    def observe(self, reading: Reading, not_before: int, since: int = 0, least: int = 0) -> None:
        """A stale round can end a streak, but neither starts nor lengthens one.

        The approach counts from round `since`, if that is later. No hold is below `least`.
        """
        if (self.first or reading.round) < not_before or not reading.good(self._tolerance):
            if self.length:
                self.reset()
        elif reading.fresh:
            if self.first is None:
                self.first = reading.round
                approach = ceil(APPROACH_SHARE * (self.first - max(not_before, since)))
                self._least = self._fixed or max(ROUNDS_IN_A_ROW, approach, least)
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
