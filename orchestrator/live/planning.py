"""Works the world out a little ahead of the market, and sends each seat its own changes."""

from collections import deque
from math import ceil
from time import monotonic

from bandmarket.errors import InputError
from nodes.control import REPEAT_S
from orchestrator.experiment import Experiment
from orchestrator.live import abilities
from orchestrator.live.membership import Membership
from orchestrator.live.nemesis import Nemesis
from orchestrator.world import Change

AHEAD_S = 0.5  # how early a free-running node learns of a change
WINDOW_ROUNDS = 64  # how far lockstep may run ahead of the judge
SLICE_S = 0.05  # judging and planning each yield to incoming messages after so long


class Planner:
    """`until` is the last round that nodes have been told of. The judge takes from `unjudged`."""

    def __init__(
        self, experiment: Experiment, membership: Membership, nemesis: Nemesis | None
    ) -> None:
        self._experiment, self._world, self._nemesis = experiment, experiment.world, nemesis
        self._roster, self._conduct = membership.roster, membership.conduct
        self.unjudged: deque[Change] = deque()
        self.until = 0

    def plan(self, clock: float, judged: int) -> None:
        """Work out the coming rounds, and send orders to those who have news or are due some."""
        world, roster, began_s = self._world, self._roster, monotonic()
        self._experiment.admit_events()
        horizon, steps = self._horizon(clock, judged), [one.steps for one in roster.everyone]
        while world.round < horizon and monotonic() < began_s + SLICE_S:
            if change := world.advance():
                self._experiment.timing.late_changes += change.round + 1 < clock
                self._hand_out(change)
        everyone = world.round > self.until and (world.scenario.lockstep or not self.until)
        self.until, repeat_s = world.round, max(REPEAT_S, min(world.tick_s, 2 * REPEAT_S))
        for member, before in zip(roster.everyone, steps, strict=True):
            due_s = repeat_s if member.acknowledged < member.steps else 4 * repeat_s
            if everyone or member.steps > before or roster.awake_s - member.ordered_s > due_s:
                since = 0 if world.scenario.lockstep else (monotonic() - began_s) / world.tick_s
                roster.order(member, clock + since, self.until)

    def _horizon(self, clock: float, judged: int) -> int:
        world, experiment = self._world, self._experiment
        if not world.scenario.lockstep:
            return ceil(clock + AHEAD_S / world.tick_s) + 1
        if world.round - judged > WINDOW_ROUNDS // 2:
            return world.round
        return min(judged + WINDOW_ROUNDS, experiment.judge.max_rounds, experiment.due)

    def _hand_out(self, change: Change) -> None:
        """An event that is injected in mid-run may ask more of a node than it can do."""
        self.unjudged.append(change)
        if self._nemesis is not None:
            self._nemesis.broker_plan.append((change.round, change.broker_down))
        for member in self._roster.members:
            if news := member.seat.share(change.conditions[member.seat.role]):
                if member.token and (lacking := abilities.needed_by(news) - member.can):
                    raise InputError(abilities.inability(member.seat.name, lacking))
                member.plan(change.round, news)
                self._conduct.planned(member)
