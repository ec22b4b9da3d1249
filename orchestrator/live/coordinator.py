"""A live run from the start signal to the verdict: it plans ahead, and judges as reports come in.

It relays no market message, and a free-running market does not wait for it.
"""

from dataclasses import replace
from time import monotonic

from orchestrator.errors import TestbedError
from orchestrator.experiment import Experiment
from orchestrator.following.seats import recorded_links
from orchestrator.live.blockage import Blockage
from orchestrator.live.member import Member
from orchestrator.live.membership import Membership
from orchestrator.live.nemesis import Nemesis
from orchestrator.live.overload import Overload
from orchestrator.live.patience import Patience
from orchestrator.live.planning import SLICE_S, Planner
from orchestrator.live.telemetry import Telemetry
from orchestrator.verdict.judge import NO_VERDICT


class Coordinator:
    """The market's clock starts when it is made."""

    def __init__(
        self,
        experiment: Experiment,
        membership: Membership,
        nemesis: Nemesis | None,
        patience_s: float,
    ) -> None:
        self._experiment, self._membership, self._nemesis = experiment, membership, nemesis
        self._roster, self._lockstep = membership.roster, experiment.scenario.lockstep
        experiment.begin(self._roster.health)
        self._planner = Planner(experiment, membership, nemesis)
        self._telemetry = Telemetry(
            self._roster.members, experiment.world.standing, recorded_links(experiment.world)
        )
        self._patience = Patience(experiment, self._roster, patience_s)
        self._started_s = monotonic()

    @property
    def clock(self) -> float:
        """The market's time, in rounds."""
        if self._lockstep:
            return self._telemetry.round
        return (monotonic() - self._started_s) / self._roster.world.tick_s

    async def play(self) -> Overload:
        experiment, membership, nemesis = self._experiment, self._membership, self._nemesis
        roster, telemetry, judge = self._roster, self._telemetry, experiment.judge
        overload, blockage = Overload(experiment, roster.members), Blockage(roster)
        membership.on_ready = lambda member: roster.order(member, self.clock, self._planner.until)
        membership.admission.on_replaced = self._replaced
        if nemesis is not None:
            nemesis.on_killed = self._killed
        while not experiment.over():
            for member in roster.everyone:
                member.reach(self.clock)
            if nemesis is not None:
                nemesis.keep(roster, int(self.clock))
            busy = self._judge()
            if not judge.stopped:
                self._planner.plan(self.clock, telemetry.round)
            membership.conduct.look(self.clock)
            self._patience.check(telemetry.round)
            if not self._lockstep:
                overload.watch(self.clock, nemesis.broker_busy_s if nemesis else float)
                blockage.watch(telemetry.round)
            await membership.rest(0 if busy else self._planner.rest_s, until_news=self._lockstep)
        if not (judge.converged or judge.stopped in NO_VERDICT):
            if judge.last is not None:
                invalid = judge.stopped == "invalid"
                experiment.warnings += membership.conduct.review(judge.last.snapshot, invalid)
            blockage.review()
        experiment.warnings += telemetry.warnings()
        return overload

    def _judge(self) -> bool:
        """Judge the rounds that all who can report have reported. True if more are waiting."""
        roster, telemetry, deadline = self._roster, self._telemetry, monotonic() + SLICE_S
        heard = [
            member.newest_round
            for member in roster.everyone
            if self._lockstep
            or not (member.away or roster.silent(member) or roster.stalled(member))
        ]
        ready = min(min(heard, default=int(self.clock)), roster.world.round)
        first, unjudged = telemetry.round + 1, self._planner.unjudged
        while telemetry.round < ready and not self._experiment.judge.stopped:
            if monotonic() > deadline:
                return True
            if unjudged and unjudged[0].round == telemetry.round + 1:
                telemetry.stand(unjudged[0].standing)
                self._patience.outages.follow(unjudged.popleft())
            snapshot = telemetry.next()
            if not self._lockstep:
                self._patience.observe(snapshot.round)
                if self._patience.out:  # no round is fresh while any node is in an outage
                    snapshot = replace(snapshot, fresh=False)
            elif snapshot.round == first:
                self._patience.progressed(first)
            self._experiment.timing.stale_rounds += not snapshot.fresh
            self._experiment.record(snapshot)
        return False

    def _killed(self, name: str) -> None:
        self._experiment.unplanned("killed", name, int(self.clock))

    def _replaced(self, member: Member) -> None:
        if self._lockstep:
            raise TestbedError(
                f"{member.seat.name} was restarted, and lockstep cannot go on without its state"
            )
        member.vacate(int(self.clock))
        self._killed(member.seat.name)
