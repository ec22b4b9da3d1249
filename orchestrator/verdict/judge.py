"""The verdict: have the three errors stayed within the tolerance for 20 rounds in a row?

Three rules keep "converged" from being wrong. A stretch starts no earlier than the last scheduled
change. Only rounds with news from every node count towards it. A disturbance starts it again.
"""

from __future__ import annotations

from collections import deque

from nodes.players import Counts
from orchestrator.verdict.diagnosis import HISTORY
from orchestrator.verdict.reading import Errors, Reading, Snapshot
from orchestrator.verdict.recovery import Recoveries
from orchestrator.verdict.stretch import Stretch
from orchestrator.verdict.tracking import Tracking
from orchestrator.world import World

ROUNDS_AFTER_LAST_CHANGE = 10_000
ROUNDS_OF_ENDLESS_MOTION = 1_000
SETTLING_GRACE = 40  # rounds past the verdict in which the nodes may still call themselves settled
STARVED_ROUNDS = 200


class Judge:
    """Reads snapshots in order until `stopped` names a reason. `last` is the one to report."""

    def __init__(self, world: World) -> None:
        self._world, self.tolerance = world, world.scenario.tolerance
        self._endless = world.moves_until == float("inf")
        self._stretch = Stretch(self.tolerance)
        self._lingered = self._silent_rounds = 0
        self.stopped: str | None = None
        self.last: Reading | None = None
        self.counts = Counts()
        self.history: deque[Errors] = deque(maxlen=HISTORY)
        self.paper_stop: tuple[int, Errors] | None = None
        self.settled: tuple[int, Errors] | None = None
        self.relapse: int | None = None
        self.recoveries = Recoveries(world.events, self.tolerance)
        self.tracking = Tracking(self.max_rounds, self.tolerance) if world.scenario.moving else None

    @property
    def max_rounds(self) -> int:
        more = ROUNDS_OF_ENDLESS_MOTION if self._endless else ROUNDS_AFTER_LAST_CHANGE
        return self._world.scenario.max_rounds or self._world.last_change + more

    @property
    def converged(self) -> bool:
        return self._stretch.complete and self.stopped != "interrupted"

    @property
    def rounds(self) -> int | None:
        """The first round of the stretch."""
        return self._stretch.first if self.converged else None

    def disturb(self) -> None:
        """Something has happened that the scenario did not schedule."""
        self._stretch.reset()
        self._lingered = 0

    def stop(self, reason: str) -> None:
        self.stopped = self.stopped or reason

    def observe(self, snapshot: Snapshot) -> Reading:
        reading = Reading(snapshot)
        if (
            not self._endless
            and self._stretch.complete
            and snapshot.round > self._world.last_change
        ):
            if not reading.errors.within(self.tolerance):
                self.relapse, self.stopped = snapshot.round, "converged"
                return reading
            self._lingered += 1
        self.last = reading
        self.counts = Counts(*map(sum, zip(self.counts, snapshot.counts, strict=True)))
        self.history.append(reading.errors)
        if not reading.valid:
            self._stretch.reset()
            self.stopped = "invalid"
            return reading
        self._stretch.observe(reading, self._world.last_change)
        self._note(reading)
        self.stopped = self._reason_to_stop(snapshot)
        return reading

    def _note(self, reading: Reading) -> None:
        if self.paper_stop is None and reading.errors.clearing <= self.tolerance:
            self.paper_stop = (reading.round, reading.errors)
        if self.settled is not None and self.settled[0] < self._world.last_change:
            self.settled = None
        if self.settled is None and reading.round >= self._world.last_change and reading.settled:
            self.settled = (reading.round, reading.errors)
        self.recoveries.observe(reading)
        if self.tracking is not None and reading.round <= self._world.moves_until:
            self.tracking.observe(reading, self._world.moves_until)

    def _reason_to_stop(self, snapshot: Snapshot) -> str | None:
        out_of_rounds = snapshot.round >= self.max_rounds
        if self._stretch.complete:
            waited = self.settled is not None or self._lingered >= SETTLING_GRACE
            return "converged" if out_of_rounds or (waited and not self._endless) else None
        if out_of_rounds:
            return "max-rounds"
        # With nothing delivered and nothing in flight, waiting longer cannot help.
        counts = self.counts
        all_lost = not counts.delivered and counts.dropped >= counts.sent * 0.9 > 0
        waiting = snapshot.round > self._world.last_change and not self._world.scenario.max_rounds
        self._silent_rounds = self._silent_rounds + 1 if all_lost and waiting else 0
        return "starved" if self._silent_rounds >= STARVED_ROUNDS else None
