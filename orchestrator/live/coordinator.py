"""A live run from the start signal to the verdict.

The coordinator works the world out a little ahead of the market, sends each seat its own changes,
and judges rounds as their reports come in. It relays no market message, and a free-running
market does not wait for it.
"""

import asyncio
from collections import deque
from contextlib import suppress
from dataclasses import replace
from math import ceil, inf
from time import monotonic
from typing import Any

from broker import Bus
from nodes.control import RECONNECTION_S, REPEAT_S, Topics
from nodes.live.clocks import STANDSTILL_S
from orchestrator.errors import TestbedError
from orchestrator.experiment import Experiment
from orchestrator.live.abilities import LISTED_SEATS, listed
from orchestrator.live.blockage import Blockage
from orchestrator.live.member import Member
from orchestrator.live.membership import Membership
from orchestrator.live.nemesis import Nemesis
from orchestrator.live.offences import NodeFault, NoShow
from orchestrator.live.outages import Outages
from orchestrator.live.overload import Overload
from orchestrator.live.survey import BRIEF_WAIT_S
from orchestrator.live.telemetry import Telemetry
from orchestrator.timing import OutageRounds
from orchestrator.verdict.judge import NO_VERDICT
from orchestrator.world import Change

AHEAD_S = 0.5  # how early a free-running node learns of a change
WINDOW_ROUNDS = 64  # how far lockstep may run ahead of the judge
SLICE_S = 0.05  # judging and planning each yield to incoming messages after so long
LONGEST_REST_S = 0.2
MISAPPLIED_S = 5.0  # after a bad hello, gathering ends when no node has joined for so long
ASK_THE_BROKER_S = 5.0  # when no node has joined for so long, the broker may be full


class Coordinator:
    def __init__(
        self,
        experiment: Experiment,
        bus: Bus,
        topics: Topics,
        membership: Membership,
        nemesis: Nemesis | None,
        patience_s: float,
    ) -> None:
        self._experiment, self._membership, self._nemesis = experiment, membership, nemesis
        self._world, self._members = experiment.world, membership.members
        self._lockstep = self._world.scenario.lockstep
        self._telemetry = Telemetry(self._members, self._world.standing)
        self._bus, self._topics, self._patience_s = bus, topics, patience_s
        self._outages = Outages(self._world, self._members, experiment.timing.outages)
        self._out: dict[Member, int] = {}
        self._unjudged: deque[Change] = deque()
        self._broker_plan: deque[tuple[int, bool]] = deque()
        self._broker_down, self._until = False, 0
        self._started = self._looked = self._progressed = monotonic()
        self._progress_s, self._last_wait_s = 0.0, inf
        self._news = asyncio.Event()

    @property
    def clock(self) -> float:
        """The market's time, in rounds."""
        if self._lockstep:
            return self._telemetry.round
        return (monotonic() - self._started) / self._world.tick_s

    async def gather(self, patience_s: float, surveyed_s: float = 0.0) -> None:
        """Wait until every seat has a subscribed node; `patience_s` restarts with each arrival.

        Of it, `surveyed_s` has been spent already on waiting for the nodes that have not applied.
        """
        spent_s = max(surveyed_s - BRIEF_WAIT_S, 0)
        membership, nemesis = self._membership, self._nemesis
        wanted = [member for member in self._members if nemesis is None or nemesis.wanted(member)]
        most, since_s, asked, full = 0, membership.awake_s, False, None
        while not self._experiment.interrupted():
            self._keep_processes()
            ready = [one for one in wanted if one.ready and not membership.silent(one)]
            ready = [one for one in ready if one.stand_in is None or one.stand_in.ready]
            joined = f"{len(ready)} of {len(wanted)} node processes have joined"
            notes = filter(None, [joined, *membership.unable[-1:], full])
            self._experiment.announce("; ".join(notes))
            if len(ready) == len(wanted) and membership.conduct.ready:
                return
            if len(ready) > most:
                most, since_s, asked, full = len(ready), membership.awake_s, False, None
            waited_s = membership.awake_s - since_s + spent_s
            if membership.misapplied and nemesis is None and waited_s > MISAPPLIED_S:
                raise NodeFault.of(membership.misapplied)
            if not asked and waited_s > min(ASK_THE_BROKER_S, patience_s):
                asked, full = True, await self._bus.turns_away()
            elif waited_s > patience_s or (full and nemesis):
                waited_s = min(waited_s, patience_s)
                kind = NoShow if membership.awaited_programs(wanted) and not full else TestbedError
                raise kind(membership.shortfall(wanted, ready, waited_s, full))
            membership.reassure()
            await self._rest(0.02)

    async def play(self) -> Overload:
        experiment, membership = self._experiment, self._membership
        experiment.begin(self._health)
        self._started = self._progressed = monotonic()
        self._progress_s, overload = membership.awake_s, Overload(experiment, self._members)
        blockage = Blockage(self._members, self._world.tick_s, self._bus, self._topics)
        membership.on_ready = lambda member: membership.order(member, self.clock, self._until)
        membership.on_replaced = self._replaced
        if self._lockstep:
            membership.on_news = self._news.set
        if self._nemesis is not None:
            self._nemesis.on_killed = self._killed
        while not experiment.over():
            self._plan()
            for member in self._members + membership.stand_ins:
                member.reach(self.clock)
            self._keep_processes()
            busy = self._judge()
            membership.conduct.look(self.clock)
            self._check_patience()
            if not self._lockstep:
                overload.watch(self.clock, self._nemesis.broker_busy_s if self._nemesis else float)
                blockage.watch(self._telemetry.round)
            await self._rest(0 if busy else min(max(self._world.tick_s / 4, 0.01), LONGEST_REST_S))
        if not (experiment.judge.converged or experiment.judge.stopped in NO_VERDICT):
            if (last := experiment.judge.last) is not None:
                invalid = experiment.judge.stopped == "invalid"
                experiment.warnings += membership.conduct.review(
                    self._members, last.snapshot, invalid
                )
            blockage.review()
        experiment.warnings += self._telemetry.warnings()
        return overload

    async def _rest(self, seconds: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._news.wait(), seconds or 1e-4)
        self._news.clear()
        now = monotonic()
        self._membership.awake_s += min(now - self._looked, 0.25)
        self._looked = now
        if self._membership.failure:
            raise self._membership.failure
        if self._bus.fault:
            raise TestbedError(self._bus.fault)

    def _keep_processes(self) -> None:
        while self._broker_plan and self._broker_plan[0][0] <= self.clock:
            self._broker_down = self._broker_plan.popleft()[1]
        self._membership.conduct.listen()
        if self._nemesis is not None:
            round_ = int(self.clock) if self._until else 0
            self._nemesis.bury(self._members, round_)
            self._nemesis.keep_broker(self._broker_down)
            if self._membership.relay.wanted:
                self._nemesis.keep_relay()
            self._nemesis.keep_nodes(self._members, round_, self._world)

    def _plan(self) -> None:
        """Work out the coming rounds, and send orders to those who have news or are due some."""
        world, membership, deadline = self._world, self._membership, monotonic() + SLICE_S
        self._experiment.admit_events()
        if not self._lockstep:
            horizon = ceil(self.clock + AHEAD_S / world.tick_s) + 1
        elif world.round - self._telemetry.round <= WINDOW_ROUNDS // 2:
            horizon = min(self._telemetry.round + WINDOW_ROUNDS, self._experiment.judge.max_rounds)
            horizon = min(horizon, self._experiment.due)
        else:
            horizon = world.round
        members = self._members + membership.stand_ins
        steps = [member.steps for member in members]
        while world.round < horizon and monotonic() < deadline:
            if change := world.advance():
                self._hand_out(change)
        everyone = world.round > self._until and (self._lockstep or not self._until)
        self._until = world.round
        repeat_s = max(REPEAT_S, min(world.tick_s, 2 * REPEAT_S))
        for member, before in zip(members, steps, strict=True):
            due_s = repeat_s if member.acknowledged < member.steps else 4 * repeat_s
            if everyone or member.steps > before or membership.awake_s - member.ordered_s > due_s:
                membership.order(member, self.clock, self._until)

    def _hand_out(self, change: Change) -> None:
        self._unjudged.append(change)
        self._broker_plan.append((change.round, change.broker_down))
        self._experiment.timing.late_changes += change.round + 1 < self.clock
        for member in self._members:
            if news := change.conditions[member.seat.role]:
                self._membership.plan(member, change.round, member.seat.share(news))

    def _judge(self) -> bool:
        """Judge the rounds that all who can report have reported. True if more are waiting."""
        membership, telemetry, deadline = self._membership, self._telemetry, monotonic() + SLICE_S
        heard = [
            member.newest_round
            for member in self._members + membership.stand_ins
            if self._lockstep
            or not (member.away or membership.silent(member) or membership.stalled(member))
        ]
        ready = min(*heard, self._world.round) if heard else min(int(self.clock), self._world.round)
        first = telemetry.round + 1
        while telemetry.round < ready and not self._experiment.judge.stopped:
            if monotonic() > deadline:
                return True
            if self._unjudged and self._unjudged[0].round == telemetry.round + 1:
                change = self._unjudged.popleft()
                telemetry.stand(change.standing)
                self._outages.follow(change)
            snapshot = telemetry.next()
            if not self._lockstep:
                self._note_outages(snapshot.round)
                if self._out:  # no round is fresh while any node is in an outage
                    snapshot = replace(snapshot, fresh=False)
            elif snapshot.round == first:
                self._note_progress()
            self._experiment.timing.stale_rounds += not snapshot.fresh
            self._experiment.record(snapshot)
        return False

    def _note_outages(self, round_: int) -> None:
        """A long outage hides what the market did, so a streak must begin after it."""
        self._out = self._outages.observe(round_)
        if max(self._out.values(), default=0) * self._world.tick_s >= self._membership.silence_s:
            self._experiment.judge.disturb(round_)
            first = self._experiment.timing.outages[-1].first_round
            self._experiment.announce(f"nodes have been out of touch since round {first}")

    def _note_progress(self) -> None:
        """Lockstep loses no round to an outage. It shows as a wait far longer than the last."""
        wait_s, round_ = monotonic() - self._progressed, self._telemetry.round
        usual_s = max(5 * self._last_wait_s, STANDSTILL_S)
        if wait_s > usual_s + self._world.tick_s * self._experiment.paced:
            seats = [member.seat.name for member in self._members]
            outage = OutageRounds(
                round_, round_, round(wait_s, 3), len(seats), seats[:LISTED_SEATS]
            )
            self._experiment.timing.outages.append(outage)
        else:
            self._last_wait_s = wait_s
        self._progressed, self._progress_s = monotonic(), self._membership.awake_s

    def _check_patience(self) -> None:
        """Time for which the orchestrator itself stood still does not count."""
        membership, tick_s = self._membership, self._world.tick_s
        limit_s = self._patience_s + RECONNECTION_S + membership.silence_s
        if self._lockstep:
            waited_s = membership.awake_s - self._progress_s - tick_s * self._experiment.paced
            what = "lockstep has stood still" if waited_s > limit_s else None
        else:
            lost = [member for member, rounds in self._out.items() if rounds * tick_s > limit_s]
            if not lost:
                self._progress_s = membership.awake_s
            what = None
            if membership.awake_s - self._progress_s > membership.silence_s:
                what = f"{listed([member.seat.name for member in lost])} had no working connection"
                if len(self._out) == len(self._members):
                    what = "no node has been heard"
        if what:
            cause = f". The broker: {self._bus.trouble}" if self._bus.trouble else ""
            if not cause and any(map(membership.silent, membership.stand_ins)):
                cause = ". The relay is silent" * (not all(map(membership.silent, self._members)))
            if self._lockstep and not (cause or self._telemetry.round):
                cause = self._bus.if_denied(*map(self._topics.every, ("price", "demand")))
            raise TestbedError(
                f"{what} for longer than the --patience of {self._patience_s:g} s, from round "
                f"{self._experiment.timing.outages[-1].first_round if self._out else self.clock}"
                + cause
            )

    def _killed(self, name: str) -> None:
        self._experiment.unplanned("killed", name, int(self.clock))

    def _replaced(self, member: Member) -> None:
        if self._lockstep:
            self._membership.failure = TestbedError(
                f"{member.seat.name} was restarted, and lockstep cannot go on without its state"
            )
        member.vacate(int(self.clock))
        self._killed(member.seat.name)

    def _health(self) -> list[dict[str, Any]]:
        return [
            {
                "seat": member.seat.name,
                "role": member.seat.role,
                "nodes": [member.seat.nodes.start, member.seat.nodes.stop],
                "status": self._status(member),
                "round": member.newest_round,
                "restarts": member.restarts,
                "sent": member.sent,
                "delivered": member.delivered,
            }
            for member in self._members
        ]

    def _status(self, member: Member) -> str:
        if not member.conditions["present"].any():
            return "down"
        if member.conditions["paused"].all():
            return "paused"
        if not member.ready:
            return "starting"
        return "silent" if self._membership.silent(member) else "running"
