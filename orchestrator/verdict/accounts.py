"""A run's accounting: the ledger over its span, and all that is read from the ledger.

None of it bears on the verdict.
"""

import math
from typing import Any

from bandmarket.comparison import at_rest
from bandmarket.errors import Caution
from orchestrator.ledger.baseline import BASELINE, Baseline, settled
from orchestrator.ledger.cheats import Cheats
from orchestrator.ledger.entries import Alone, Attendance, Entries
from orchestrator.ledger.span import COLD_ROUNDS, Span
from orchestrator.ledger.sums import Sums
from orchestrator.verdict.floor import Floor
from orchestrator.verdict.reading import Reading
from orchestrator.verdict.recovery import Recoveries
from orchestrator.verdict.streak import Wait
from orchestrator.verdict.tracking import Tracking
from orchestrator.world import Standing, World


class Accounts:
    """Follows the rounds that the judge does. A run that is `stacked` gains no events, and its
    stack plays the baseline for it.
    """

    def __init__(self, world: World) -> None:
        scenario, self._world = world.scenario, world
        self.span, self.stacked, self._kept = Span(world), False, True
        self.recoveries = Recoveries(world.events, scenario.tolerance, scenario.hold)
        self._tracked_until = math.inf if world.traffic else world.moves_until
        tracked = self._tracked_until and world.solves
        self.tracking = Tracking(scenario.tolerance) if tracked else None
        self.floor = Floor() if scenario.imperfect and world.solves else None
        self._opening = self._standing = world.standing
        self._changed = world.standing.misbehaving or world.traffic is not None
        self._baseline: Baseline | None = None
        # The sums go on past the span's end, since an injected event can move that.
        self._running = self._sums = Sums()
        self._cheats, self._last_cheats = Cheats(), Cheats()

    def give_up(self) -> None:
        """Keep nothing but the last round, for a caller that wants the verdict alone."""
        self._kept, self.recoveries = False, Recoveries((), self._world.scenario.tolerance)

    def needs_baseline(self, round_: int) -> bool:
        own = self._world.scenario.algorithm == BASELINE
        return self._open(round_) and self.span.changes and not own

    def due(self, round_: int) -> float:
        """The first round after `round_` that must be followed."""
        if self.tracking or self.floor or self._world.traffic or self.recoveries.following:
            return 0
        return self.span.first if self._kept and round_ < self.span.last else math.inf

    def follow(self, reading: Reading, wait: Wait) -> None:
        round_, standing, span = reading.round, reading.standing, self.span
        span.follow_events()
        if self._world.events or self.recoveries.following:
            self.recoveries.observe(reading, wait)
        if self.floor is not None:
            self.floor.observe(reading)
        if not self.stacked and self.needs_baseline(round_):
            self._play_baseline(reading)
        if traffic := self._world.traffic:
            beside = reading.baseline if self.needs_baseline(round_) else None
            rates = reading.entries.rate_shared, beside.rate_shared if beside else None
            traffic.serve(round_, *rates, standing.users_present)
        if standing is not self._standing:
            self._changed = self._changed or _differ(standing, self._standing)
            self._standing = standing
        if self._kept and standing.misbehaving and round_ < span.first:
            self._last_cheats = Cheats()
            self._last_cheats.add(round_, standing, reading.entries)
        if round_ < span.first:
            return
        if self._open(round_):
            self._enter(reading)
        if self.tracking and round_ <= self._tracked_until:
            self.tracking.observe(reading, None if traffic else self._strongest(reading))

    def sums(self, last: Reading, converged: bool = False) -> Sums:
        """Over the span, or of the `last` round where the market is at rest.

        A run that has `converged` before the span's end would stay as it is, and is counted so.
        Otherwise the rule that recovers first would be measured over the fewest healthy rounds.
        """
        rests, limit = self._at_rest(last), self._world.scenario.max_rounds or math.inf
        end = min(self.span.last, limit)
        closed_form = last.round > self._world.moves_until if rests else not self._sums.strongest
        baseline = None if closed_form else self._strongest(last)
        one = Sums().plus(last.round, last.entries, last.standing.optimum.welfare, baseline)
        if rests:
            return one
        if converged and last.round < end and self.span.last < math.inf:
            return self._sums.resting(one, int(end) - last.round)
        return self._sums

    def tracked(self, last: Reading, comparison: dict[str, Any] | None) -> dict[str, Any] | None:
        """The result's `tracking`. A motion that ended within the cold start has no gains."""
        if self.tracking is None:
            return None
        return self.tracking.summary(None if self._at_rest(last) else comparison)

    def cheats(self) -> dict[str, Any] | None:
        """Of the span's rounds with a cheat; if it has none, of the last round that had one."""
        found = self._cheats if self._cheats.rounds else self._last_cheats
        return found.summary() if found.rounds else None

    def warnings(self, last: Reading, converged_at: int | None) -> list[str]:
        found: list[str] = []
        if self._world.events and self._world.solves and not self._world.seeks_equilibrium:
            text = (
                "with no verdict there is no recovery, so each event's welfare lost is summed to "
                "the end of the run; to compare rules, use the totals, which have one span"
            )
            found.append(Caution("events_unbounded", text))
        if self._at_rest(last):
            return found
        sums = self._sums
        first, rounds = sums.span["first_round"], sums.rounds
        if first <= COLD_ROUNDS and not (self._world.scenario.measure_from or self._world.traffic):
            text = (
                f"the means are taken from round {first}, when the market had only just started; "
                "raise --max-rounds, or choose the round with --measure-from"
            )
            found.append(Caution("cold_start", text))
        if sums.last > self._world.moves_until and (converged_at or 0) > sums.last + rounds:
            text = (
                f"the ledger and the comparison are of rounds {first:,} to {sums.last:,}, long "
                f"before the market had settled; --measure-from {converged_at} gives them at rest"
            )
            found.append(Caution("span_before_rest", text))
        if unserved := sums.welfare.unserved:
            text = (
                f"in {unserved:,} of the {rounds:,} rounds measured a user got nothing and had a "
                "utility of −∞. Means of welfare and welfare lost leave those rounds out, so they "
                "look better than it was. Rates and throughputs count them"
            )
            found.append(Caution("unserved_rounds", text))
        return found

    def _open(self, round_: int) -> bool:
        return self._kept and not (self.stacked and round_ > self.span.last)

    def _at_rest(self, last: Reading) -> bool:
        """Nothing has changed, or all that did was over within the cold start."""
        if not self._sums.rounds or self._world.scenario.measure_from is not None:
            return not self._sums.rounds
        early = self._sums.span["first_round"] <= COLD_ROUNDS and last.round > self.span.last
        return early or not self._changed

    def _play_baseline(self, reading: Reading) -> None:
        self._baseline = baseline = self._baseline or Baseline(self._world, self._opening)
        standing = reading.snapshot.standing
        baseline.play(reading.round, standing)
        if reading.round >= self.span.first or reading.round <= self._tracked_until:
            layout, attendance = Alone(standing), Attendance.of(standing)
            reading.baseline = Entries(settled(baseline.exchange, layout, attendance))

    def _strongest(self, reading: Reading) -> Entries | None:
        own = self._world.scenario.algorithm == BASELINE
        return reading.entries if own else reading.baseline

    def _enter(self, reading: Reading) -> None:
        round_, standing, entries = reading.round, reading.standing, reading.entries
        if self._running.last != round_ - 1:  # an injected event has put the span's start off
            self._running = Sums()
        compared = self.span.changes and not self._world.traffic
        baseline = self._strongest(reading) if compared else None
        if baseline and self._running.rounds and self._running.strongest is None:
            # The market stood still until an event was injected, and the closed form holds so far.
            rates, load = (self._running.rounds * x for x in at_rest(self._opening.market))
            self._running = self._running._replace(strongest=(rates, load))
        self._running = self._running.plus(round_, entries, standing.optimum.welfare, baseline)
        if round_ <= self.span.last:
            self._sums = self._running
        if standing.misbehaving:
            self._cheats.add(round_, standing, entries)


def _differ(one: Standing, other: Standing) -> bool:
    """False where only equal slices of a series lie between the two."""
    return any(
        value is not other.conditions[role].get(key)
        for role, conditions in one.conditions.items()
        for key, value in conditions.items()
    )
