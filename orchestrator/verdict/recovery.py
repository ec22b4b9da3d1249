"""What each event cost: measured from its start until the market has converged after its end.

Events that overlap, or follow before the market is back, are each charged the rounds they share.
A recovery must last for its hold, unless the next change or the end of the run leaves no time.
"""

import math
from collections.abc import Sequence
from heapq import heappop, heappush
from typing import Any

import numpy as np

from orchestrator.verdict.measures import Errors
from orchestrator.verdict.reading import Reading
from orchestrator.verdict.streak import NO_WAIT, Streak, Wait
from orchestrator.world import Scheduled

# The rows of the costs: sums, and from WORST on the largest of each error.
ROUNDS, UNSERVED, LOST, OVERSOLD, CHEATED, OTHERS_LOST, WORST = range(7)


class Recoveries:
    """Follows `events`, a list that may grow during the run. A round's work does not grow with it.

    Rounds are summed until an event starts or closes, and only then charged to the open ones.
    Events that are over and wait for the same streak share it, as a cohort.
    """

    def __init__(
        self, events: Sequence[Scheduled], tolerance: float, hold: int | None = None
    ) -> None:
        self._events, self._known, self._terms = events, 0, (tolerance, hold)
        self._all: list[tuple[int, dict[str, Any]]] = []  # the round of its last change, and it
        self._starts: list[tuple[int, int]] = []  # heaps of a round and an event's place
        self._ends: list[tuple[int, int]] = []
        self._cohorts: list[tuple[Streak, list[int]]] = []
        self._streaks: dict[int, Streak] = {}  # of the events that are closed
        self._costs, self._open = np.zeros((0, WORST + 3)), np.zeros(0, dtype=bool)
        self._uncharged, self._changed = [0.0] * (WORST + 3), 0

    @property
    def following(self) -> bool:
        return bool(self._ends or self._cohorts)

    def unplanned(self, kind: str, node: str, round_: int) -> None:
        """Follow a fault that came from outside the scenario."""
        self._follow(round_, {"kind": kind, "node": [node], "at": round_, "until": None})

    def observe(self, reading: Reading, wait: Wait = NO_WAIT) -> None:
        self._catch_up()
        round_ = reading.round
        if any(heap and heap[0][0] <= round_ for heap in (self._starts, self._ends)):
            self._turn(round_)
        if not (self._cohorts or len(self._ends) > len(self._starts)):
            return
        self._add(reading)
        for streak, _ in self._cohorts:
            streak.observe(reading, 0, self._changed, wait)
        self._close("confirmed")
        waiting = [cohort for cohort in self._cohorts if cohort[0].first is None]
        for cohort in waiting[1:]:
            waiting[0][1].extend(cohort[1])
            self._cohorts.remove(cohort)

    def summary(self) -> list[dict[str, Any]]:
        self._catch_up()
        streaks = self._streaks | {k: streak for streak, ones in self._cohorts for k in ones}
        costs = self._charged(self._costs.copy()).tolist()
        found = [_summary(*one, costs[k], streaks.get(k)) for k, one in enumerate(self._all)]
        return sorted(found, key=lambda one: one["at"])

    def _turn(self, round_: int) -> None:
        """An event starts or ends in this round."""
        self._charge()
        started, ended = (_due(heap, round_) for heap in (self._starts, self._ends))
        if any(at == round_ for at, _ in started + ended):
            self._changed = round_
            self._close("complete")
        self._changed = max([self._changed, *(at for at, _ in ended)])
        self._open[[k for _, k in started]] = True
        if ended:
            self._cohorts.append((Streak(*self._terms), [k for _, k in ended]))

    def _add(self, reading: Reading) -> None:
        standing, sums, welfare = reading.standing, self._uncharged, reading.welfare
        sums[ROUNDS] += 1
        sums[OVERSOLD] += reading.oversold
        sums[WORST:] = map(max, sums[WORST:], reading.errors)
        if welfare == -math.inf:
            sums[UNSERVED] += 1
        else:
            sums[LOST] += standing.reference.welfare - welfare
        if standing.misbehaving:
            others = standing.honest & standing.market.connected
            due = standing.market.utility.value(standing.reference.rates)
            lost = float(np.sum(due[others] - reading.utilities[others]))
            sums[CHEATED] += 1
            sums[OTHERS_LOST] += 0.0 if lost == math.inf else lost

    def _close(self, state: str) -> None:
        """Close the cohorts whose streak is in this `state`."""
        for cohort in [one for one in self._cohorts if getattr(one[0], state)]:
            self._charge()
            self._open[cohort[1]] = False
            self._streaks |= dict.fromkeys(cohort[1], cohort[0])
            self._cohorts.remove(cohort)

    def _charge(self) -> None:
        if self._uncharged[ROUNDS]:
            self._charged(self._costs)
            self._uncharged = [0.0] * (WORST + 3)

    def _charged(self, costs: Any) -> Any:
        if len(open_ := self._open.nonzero()[0]):
            part = slice(open_[0], open_[-1] + 1)
            sums, worst, where = costs[part, :WORST], costs[part, WORST:], self._open[part, None]
            np.add(sums, self._uncharged[:WORST], out=sums, where=where)
            np.maximum(worst, self._uncharged[WORST:], out=worst, where=where)
        return costs

    def _catch_up(self) -> None:
        for one in self._events[self._known :]:
            self._follow(one.last, one.describe())
        self._known = len(self._events)

    def _follow(self, last: int, description: dict[str, Any]) -> None:
        heappush(self._starts, (description["at"], place := len(self._all)))
        heappush(self._ends, (last, place))
        self._all.append((last, description))
        if place == len(self._open):
            self._costs = np.pad(self._costs, ((0, place + 1), (0, 0)))
            self._open = np.pad(self._open, (0, place + 1))


def _due(heap: list[tuple[int, int]], round_: int) -> list[tuple[int, int]]:
    due = []
    while heap and heap[0][0] <= round_:
        due.append(heappop(heap))
    return due


def _summary(
    last: int, description: dict[str, Any], cost: list[float], streak: Streak | None
) -> dict[str, Any]:
    first = streak.first if streak and streak.complete else None
    return description | {
        "worst_errors": Errors(*cost[WORST:])._asdict() if cost[ROUNDS] else None,
        "recovery_rounds": None if first is None else first - last,
        "confirmed": bool(streak and streak.confirmed),
        "welfare_lost": math.inf if cost[UNSERVED] == cost[ROUNDS] > 0 else cost[LOST],
        "oversold": cost[OVERSOLD],
        "others_welfare_lost": cost[OTHERS_LOST] if cost[CHEATED] else None,
        "rounds_measured": int(cost[ROUNDS]),
        "unserved_rounds": int(cost[UNSERVED]),
    }
