"""Works the world out a little ahead of the market, and sends each seat its own changes.

Under file traffic, who is idle in a round follows from the ledger of the round before. Lockstep
then plans one round at a time. A free-running run cannot wait, and each round that it plans ahead
delays the news that a file is done. So it keeps its lead short, and lengthens it for a while
whenever a change has reached a node late.
"""

from collections import deque
from math import ceil, floor
from time import monotonic

from bandmarket.arrays import Bools
from bandmarket.errors import InputError
from nodes.control import REPEAT_S
from nodes.live.clocks import REPORT_EVERY_S
from orchestrator.experiment import Experiment
from orchestrator.live import abilities
from orchestrator.live.membership import Membership
from orchestrator.live.nemesis import Nemesis
from orchestrator.world import Change

AHEAD_S = 0.5  # how early a free-running node learns of a change
LEAST_AHEAD_S = 0.02  # the same under file traffic
HALF_LIFE_S = 3.0  # how soon that lead shrinks again, once late changes have raised it
REPORT_COST_S = 0.001  # under file traffic, the nodes together report at most once in so long
LONGEST_REST_S = 0.2
WINDOW_ROUNDS = 64  # how far lockstep may run ahead of the judge
SLICE_S = 0.05  # judging and planning each yield to incoming messages after so long


class Planner:
    """`until` is the last round that nodes have been told of. The judge takes from `unjudged`.

    `rest_s` is how long it can be left between two plans.
    """

    def __init__(
        self, experiment: Experiment, membership: Membership, nemesis: Nemesis | None
    ) -> None:
        self._experiment, self._world, self._nemesis = experiment, experiment.world, nemesis
        self._roster, self._conduct = membership.roster, membership.conduct
        self.unjudged: deque[Change] = deque()
        self.until, self.rest_s = 0, min(max(self._world.tick_s / 4, 0.01), LONGEST_REST_S)
        self._tight = self._world.traffic is not None and self._world.traffic.depends_on_ledger
        self._ahead_s, self._clock = LEAST_AHEAD_S, 0.0
        if self._tight:
            self._roster.report_s = min(REPORT_COST_S * len(self._roster.everyone), REPORT_EVERY_S)

    def plan(self, clock: float, judged: int) -> None:
        """Work out the coming rounds, and send orders to those who have news or are due some."""
        world, roster, began_s = self._world, self._roster, monotonic()
        self._experiment.admit_events()
        horizon, steps = self._horizon(clock, judged), [one.steps for one in roster.everyone]
        while world.round < horizon and monotonic() < began_s + SLICE_S:
            idle = world.conditions["user"].get("idle")
            if change := world.advance():
                self._experiment.timing.late_changes += change.round + 1 < clock and not self._tight
                self._hand_out(change, idle)
        everyone = world.round > self.until and (world.scenario.lockstep or not self.until)
        self.until, repeat_s = world.round, max(REPEAT_S, min(world.tick_s, 2 * REPEAT_S))
        for member, before in zip(roster.everyone, steps, strict=True):
            due_s = repeat_s if member.acknowledged < member.steps else 4 * repeat_s
            if everyone or member.steps > before or roster.awake_s - member.ordered_s > due_s:
                since = 0 if world.scenario.lockstep else (monotonic() - began_s) / world.tick_s
                roster.order(member, clock + since, self.until)

    def _horizon(self, clock: float, judged: int) -> int:
        world, experiment = self._world, self._experiment
        if world.scenario.lockstep:
            window = 1 if self._tight else WINDOW_ROUNDS
            if world.round - judged > window // 2:
                return world.round
            return min(judged + window, experiment.judge.max_rounds, experiment.due)
        if not self._tight:
            return ceil(clock + AHEAD_S / world.tick_s) + 1
        late = sum(member.uninformed for member in self._roster.members)
        factor = 2 ** ((self._clock - clock) * world.tick_s / HALF_LIFE_S)
        self._ahead_s *= 1.5 if late > experiment.timing.uninformed else factor
        self._ahead_s = min(max(self._ahead_s, LEAST_AHEAD_S), AHEAD_S)
        self._clock, experiment.timing.uninformed = clock, late
        return max(floor(clock + (self._ahead_s + self.rest_s) / world.tick_s), 1)

    def _hand_out(self, change: Change, was_idle: Bools | None) -> None:
        """An event that is injected in mid-run may ask more of a node than it can do."""
        self.unjudged.append(change)
        if self._nemesis is not None:
            self._nemesis.broker_plan.append((change.round, change.broker_down))
        for member in self._roster.members:
            seat = member.seat
            news = seat.share(change.conditions[seat.role])
            if "idle" in news and was_idle is not None:
                idle = news.pop("idle")
                if (idle != was_idle[seat.nodes]).any():
                    news["idle"] = idle
            if news:
                if member.token and (lacking := abilities.needed_by(news) - member.can):
                    raise InputError(abilities.inability(seat.name, lacking))
                member.plan(change.round, news)
                self._conduct.planned(member)
