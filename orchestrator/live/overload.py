"""Tells a testbed that cannot carry a free-running run from a market that does not converge."""

from collections import Counter
from collections.abc import Callable
from statistics import median
from typing import NamedTuple

from nodes.brief import ROLES
from orchestrator.experiment import Experiment, prepare
from orchestrator.live.member import Member
from orchestrator.timing import round_tick

WINDOW_S, WINDOW_ROUNDS = 1.0, 5  # a window is at least both
STRAINED_WINDOWS = 4  # in a row. A single stall, however long, strains at most two
SPOILT_SHARE = 0.5  # of a role's ticks, missed or crowded
BEHIND_S = 1.0  # in transit; or of reports or of planning, if that is growing
BUSY_SHARE = 0.8
AMQTT_MESSAGES_A_SECOND = 1_000  # what the embedded broker can be relied on for, on busy cores
HEADROOM = 3.0  # of the suggested tick over the pace that was kept


def window_rounds(tick_s: float) -> float:
    return max(WINDOW_S / tick_s, WINDOW_ROUNDS)


class _Mark(NamedTuple):
    clock: float
    played: Counter[str]
    spoilt: Counter[str]
    reported: list[int]
    behind: float  # in rounds
    transits: int
    transit_sum_s: float
    broker_busy_s: float


class Overload:
    """Watches the run in windows of its own clock.

    A window with no news is an outage's, unless our own broker was at work all through it.
    """

    def __init__(self, experiment: Experiment, members: list[Member]) -> None:
        self._experiment, self._members, self._timing = experiment, members, experiment.timing
        self._tick_s = experiment.world.tick_s
        self._mark = _Mark(0.0, Counter(), Counter(), [0] * len(members), 0.0, 0, 0.0, 0.0)
        self._slowdowns: list[float] = []

    def watch(self, clock: float, broker_busy_s: Callable[[], float] = float) -> None:
        """Stop the run once it has been strained for long enough."""
        before, timing = self._mark, self._timing
        if clock - before.clock < window_rounds(self._tick_s):
            return
        reported = [member.newest_round for member in self._members]
        heard = [new for new, old in zip(reported, before.reported, strict=True) if new > old]
        behind = clock - min(median(heard or [clock]), self._experiment.world.round)
        totals, echoes = (timing.played.copy(), timing.spoilt.copy()), timing.transits
        now = _Mark(clock, *totals, reported, behind, echoes, timing.transit_sum_s, broker_busy_s())
        self._mark, window_s = now, (clock - before.clock) * self._tick_s
        played, spoilt = now.played - before.played, now.spoilt - before.spoilt
        transit_s = (now.transit_sum_s - before.transit_sum_s) / max(echoes - before.transits, 1)
        late_s = BEHIND_S + WINDOW_ROUNDS * self._tick_s
        share = max(spoilt[role] / max(played[role], 1) for role in ROLES)
        lost = (behind - before.behind) / (clock - before.clock)
        if share > SPOILT_SHARE:
            cause = f"{share:.0%} of some nodes' ticks were missed, or found the broker behind"
        elif lost > 0.1 and behind * self._tick_s > late_s:
            cause = f"the run fell {behind * self._tick_s:.1f} s behind its clock"
        elif transit_s > late_s:
            cause = f"messages took {transit_s:.1f} s through the broker"
        elif transit_s:
            self._slowdowns.clear()
            return
        elif now.broker_busy_s - before.broker_busy_s > BUSY_SHARE * window_s:
            cause = "the broker was too busy to pass the nodes' reports on"
        else:
            return
        carried = max((1 - share) * (1 - max(lost, 0)), 0.01)
        queued = (transit_s > late_s) * transit_s / self._tick_s / HEADROOM
        self._slowdowns.append(max(1 / carried, queued))
        if len(self._slowdowns) >= STRAINED_WINDOWS:
            self._blame(cause, median(self._slowdowns))
            self._experiment.judge.stop("overloaded")

    def review(self) -> None:
        """A run that has failed is the testbed's failure, if the testbed is what made it fail."""
        judge, timing = self._experiment.judge, self._timing
        counts, last = judge.counts, judge.last
        if judge.converged or judge.stopped in ("interrupted", "overloaded") or last is None:
            return
        share = timing.spoilt.total() / max(timing.played.total(), 1)
        if not (counts.sent or last.snapshot.fresh):
            cause = "no node took a tick in time"
        elif counts.dropped and not counts.delivered:
            return
        elif share > SPOILT_SHARE and judge.stopped != "invalid":
            cause = f"{share:.0%} of the ticks were missed, or found the broker behind"
        elif timing.warnings(self._tick_s) and self._converges_in_the_simulator(last.round):
            cause = f"the simulator converges in the same {last.round:,} rounds"
        else:
            return
        transit_s = timing.summary()["mean_transit_s"] or 0
        self._blame(cause, max(1 / max(1 - share, 0.02), transit_s / self._tick_s))
        judge.stopped = "overloaded"

    def _converges_in_the_simulator(self, rounds: int) -> bool:
        live = self._experiment
        changes = {"transport": "sim", "max_rounds": rounds, "timeout": None, "record": ()}
        twin = prepare(live.scenario.model_copy(update=changes), live.market, stop=live.stop)
        twin.simulate()
        return twin.judge.converged

    def _blame(self, cause: str, slowdown: float) -> None:
        needed_s = max(HEADROOM * slowdown * self._tick_s, self._timing.measured_tick_s)
        if self._experiment.broker == "amqtt":
            # Swamped, it passes on too few reports for the slowdown to be measured.
            links, pairs = self._experiment.world.links, len(self._members) ** 2 // 4
            messages = 2 * min(len(links), pairs) + len(self._members)
            needed_s = max(needed_s, HEADROOM * messages / AMQTT_MESSAGES_A_SECOND)
        tick = self._timing.suggested_tick = round_tick(needed_s)
        again = "run it again if the outage was by chance, or " * bool(self._timing.outages)
        self._timing.overload = (
            f"the testbed could not carry this run at a tick of {self._experiment.scenario.tick}: "
            f"{cause}. This says nothing of the market; {again}use --tick {tick}"
        )
