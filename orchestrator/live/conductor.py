"""A live run from the start signal to the verdict.

The conductor works the world out a little ahead of the market, sends each seat its own changes,
and judges rounds as their reports come in. It relays no market message, and a free-running
market does not wait for it.
"""

import asyncio
from collections import deque
from contextlib import suppress
from math import ceil
from time import monotonic
from typing import Any

from nodes.control import REPEAT_S
from orchestrator.errors import TestbedError
from orchestrator.experiment import Experiment
from orchestrator.live.assembly import Assembly
from orchestrator.live.nemesis import Nemesis
from orchestrator.live.place import Place
from orchestrator.live.roster import Roster
from orchestrator.world import Change

AHEAD_S = 0.5  # how early a free-running node learns of a change
WINDOW_ROUNDS = 64  # how far lockstep may run ahead of the judge
SLICE_S = 0.05  # of judging or planning, before messages get their turn
DEAD_AIR_S = 30.0


class Conductor:
    def __init__(self, experiment: Experiment, roster: Roster, nemesis: Nemesis | None) -> None:
        self._experiment, self._roster, self._nemesis = experiment, roster, nemesis
        self._world, self._places = experiment.world, roster.places
        self._lockstep = self._world.scenario.lockstep
        self._assembly = Assembly(self._places, self._world.standing)
        self._unjudged: deque[Change] = deque()
        self._broker_plan: deque[tuple[int, bool]] = deque()
        self._broker_down, self._until = False, 0
        self._started = self._looked = monotonic()
        self._progress_s = 0.0
        self._news = asyncio.Event()

    @property
    def clock(self) -> float:
        """The market's time, in rounds."""
        if self._lockstep:
            return self._assembly.round
        return (monotonic() - self._started) / self._world.tick_s

    async def gather(self, patience_s: float) -> None:
        """Wait until every seat has a subscribed node; `patience_s` restarts with each arrival."""
        roster, nemesis = self._roster, self._nemesis
        wanted = [place for place in self._places if nemesis is None or nemesis.wanted(place)]
        most, since_s = 0, roster.awake_s
        while not self._experiment.interrupted():
            self._keep_processes()
            ready = [place for place in wanted if place.ready and not roster.silent(place)]
            self._experiment.announce(f"{len(ready)} of {len(wanted)} node processes have joined")
            if len(ready) == len(wanted):
                return
            if len(ready) > most:
                most, since_s = len(ready), roster.awake_s
            if roster.awake_s - since_s > patience_s:
                raise TestbedError(_shortfall(wanted, ready, patience_s, roster))
            roster.reassure()
            await self._rest(0.02)

    async def play(self) -> None:
        experiment, roster = self._experiment, self._roster
        experiment.begin(self._health)
        self._started, self._progress_s = monotonic(), roster.awake_s
        roster.on_ready = lambda place: roster.order(place, self.clock, self._until)
        roster.on_replaced = self._replaced
        if self._lockstep:
            roster.on_news = self._news.set
        if self._nemesis is not None:
            self._nemesis.on_killed = self._killed
        while not experiment.over():
            self._plan()
            for place in self._places:
                place.reach(self.clock)
            self._keep_processes()
            busy = self._judge()
            self._check_for_dead_air()
            await self._rest(0 if busy else min(max(self._world.tick_s / 2, 0.01), 0.05))

    async def _rest(self, seconds: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._news.wait(), seconds or 1e-4)
        self._news.clear()
        now = monotonic()
        self._roster.awake_s += min(now - self._looked, 0.25)
        self._looked = now
        if self._roster.failure:
            raise self._roster.failure

    def _keep_processes(self) -> None:
        while self._broker_plan and self._broker_plan[0][0] <= self.clock:
            self._broker_down = self._broker_plan.popleft()[1]
        if self._nemesis is not None:
            round_ = int(self.clock) if self._until else 0
            self._nemesis.bury(self._places, round_)
            self._nemesis.keep_broker(self._broker_down)
            self._nemesis.keep_nodes(self._places, round_)

    def _plan(self) -> None:
        """Work out the coming rounds, and send orders to those who have news or are due some."""
        world, roster, deadline = self._world, self._roster, monotonic() + SLICE_S
        self._experiment.admit_events()
        if not self._lockstep:
            horizon = ceil(self.clock + AHEAD_S / world.tick_s) + 1
        elif world.round - self._assembly.round <= WINDOW_ROUNDS // 2:
            horizon = min(self._assembly.round + WINDOW_ROUNDS, self._experiment.judge.max_rounds)
            horizon = min(horizon, self._experiment.due)
        else:
            horizon = world.round
        steps = [place.steps for place in self._places]
        while world.round < horizon and monotonic() < deadline:
            if change := world.advance():
                self._hand_out(change)
        everyone = world.round > self._until and (self._lockstep or not self._until)
        self._until = world.round
        repeat_s = max(REPEAT_S, world.tick_s)
        for place, before in zip(self._places, steps, strict=True):
            due_s = repeat_s if place.acknowledged < place.steps else 4 * repeat_s
            if everyone or place.steps > before or roster.awake_s - place.ordered_s > due_s:
                roster.order(place, self.clock, self._until)

    def _hand_out(self, change: Change) -> None:
        self._unjudged.append(change)
        self._broker_plan.append((change.round, change.broker_down))
        self._experiment.timing.late_changes += change.round + 1 < self.clock
        for place in self._places:
            if news := change.conditions[place.seat.role]:
                place.plan(change.round, place.seat.share(news))

    def _judge(self) -> bool:
        """Judge the rounds that all who can report have reported. True if more are waiting."""
        roster, assembly, deadline = self._roster, self._assembly, monotonic() + SLICE_S
        heard = [
            place.newest_round
            for place in self._places
            if self._lockstep or not (place.away or roster.silent(place))
        ]
        ready = min(*heard, self._world.round) if heard else min(int(self.clock), self._world.round)
        while assembly.round < ready and not self._experiment.judge.stopped:
            if monotonic() > deadline:
                return True
            if self._unjudged and self._unjudged[0].round == assembly.round + 1:
                assembly.stand(self._unjudged.popleft().standing)
            snapshot = assembly.next()
            self._experiment.timing.stale_rounds += not snapshot.fresh
            self._experiment.record(snapshot)
            if self._lockstep:
                self._progress_s = roster.awake_s
        return False

    def _check_for_dead_air(self) -> None:
        roster = self._roster
        if not self._lockstep:
            expected = [place.heard_s for place in self._places if not place.away]
            planned = self._broker_down or not expected
            self._progress_s = roster.awake_s if planned else max(self._progress_s, *expected)
        if roster.awake_s - self._progress_s > (limit_s := DEAD_AIR_S + 5 * roster.silence_s):
            what = "lockstep has stood still" if self._lockstep else "no node has been heard"
            raise TestbedError(
                f"{what} for {limit_s:.0f} s; has the broker gone, or lost messages?"
            )

    def _killed(self, name: str) -> None:
        self._experiment.unplanned("killed", name, int(self.clock))

    def _replaced(self, place: Place) -> None:
        if self._lockstep:
            self._roster.failure = TestbedError(
                f"{place.seat.name} was restarted, and lockstep cannot go on without its state"
            )
        place.vacate(int(self.clock))
        self._killed(place.seat.name)

    def _health(self) -> list[dict[str, Any]]:
        return [
            {
                "seat": place.seat.name,
                "role": place.seat.role,
                "nodes": [place.seat.nodes.start, place.seat.nodes.stop],
                "status": self._status(place),
                "round": place.newest_round,
                "restarts": place.restarts,
            }
            for place in self._places
        ]

    def _status(self, place: Place) -> str:
        if not place.conditions["present"].any():
            return "down"
        if place.conditions["paused"].all():
            return "paused"
        if not place.ready:
            return "starting"
        return "silent" if self._roster.silent(place) else "running"


def _shortfall(wanted: list[Place], ready: list[Place], patience_s: float, roster: Roster) -> str:
    def tally(places: list[Place]) -> str:
        users = sum(place.seat.role == "user" for place in places)
        return f"{len(places) - users} provider and {users} user"

    extra = "".join(f"; {n} surplus {role}s were turned away" for role, n in roster.surplus.items())
    return (
        f"the scenario needs {tally(wanted)} processes, but {tally(ready)} processes joined, and "
        f"no more for {patience_s:g} s{extra}. Start the rest, or change the scenario's counts"
    )
