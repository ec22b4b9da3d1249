"""The relay: it runs the link emulator in front of nodes that cannot.

For each such seat it joins the run as a stand-in, with a connection of its own. The stand-in is
given the seat's links and their conditions, hears what the seat would hear, and publishes what
comes out of the emulator, when it is due, on a topic that the node reads in place of the market's.
It keeps time and reports as any node does, so it needs the orchestrator no more than they do.
"""

import asyncio
import logging
from dataclasses import replace
from math import inf
from time import monotonic
from typing import Any

from bandmarket.arrays import Floats
from broker import Bus, Endpoint
from broker.links import Batch
from broker.links.emulator import Passage
from broker.loop import run_loop
from nodes.brief import Brief, Terms
from nodes.control import RECONNECTION_S, RELAY, Ability, Message, Topics, known, unpack
from nodes.live.clocks import Clock, FreeClock, Lockstep
from nodes.live.inlets import FreeInlet, LockstepInlet
from nodes.live.node import Application, Dismissed, Node
from nodes.live.outlet import Outlet
from nodes.live.reporter import Probe, Reporter
from nodes.messages import encode
from nodes.players import Counts, Player, make_player
from nodes.players.inbox import INCARNATION, SEQUENCE
from nodes.rules import Heard, Providers, Rule, State, Users

log = logging.getLogger(__name__)


def run_relay(endpoint: Endpoint, room: str, patience_s: float = inf) -> None:
    """Serve `room` at the broker `endpoint`, until its run ends or SIGTERM comes.

    It gives up when it has heard no orchestrator for `patience_s`.
    """
    run_loop(_Relay(Application(endpoint, room, "user", patience_s=patience_s)).live())


class _Relay(Node):
    """Offers itself to the orchestrator, and starts a stand-in for each seat that it is given."""

    def __init__(self, application: Application) -> None:
        super().__init__(application)
        self._stand_ins: dict[str, asyncio.Task[None]] = {}

    async def _work(self) -> None:
        await self._reach()
        try:
            while True:
                self._report("hello", role=RELAY)
                await self._pause(self._welcomed)
        finally:
            for task in self._stand_ins.values():
                task.cancel()

    @property
    def _grace_s(self) -> float:
        return RECONNECTION_S if self._stand_ins else 0.0

    def _commanded(self, payload: bytes) -> None:
        super()._commanded(payload)
        match unpack(payload):
            case {"type": "serve", "seats": list(seats)} if not self._ended.done():
                for seat in seats:
                    if seat not in self._stand_ins or self._stand_ins[seat].done():
                        self._stand_ins[seat] = asyncio.create_task(self._serve(seat))

    async def _serve(self, seat: str) -> None:
        try:
            await _StandIn(replace(self._application, name=seat)).play()
        except Dismissed as reason:
            log.info("no longer serving %s: %s", seat, reason)
        except Exception as error:
            self._end(error)


class _StandIn(Node):
    """Its application's `name` is the seat that it serves."""

    _ALONE = False

    def _wish(self) -> Message:
        return {"role": RELAY, "seat": self._application.name, "can": list(Ability)}

    def _equip(self, welcome: Message) -> Clock:
        brief, terms = known(Brief, welcome["brief"]), known(Terms, welcome["terms"])
        player = make_player(brief, terms, rule=_NoRule(welcome["extras"]))
        bus, topics, token = self._bus, self._topics, self._token
        plane, step = (bus, topics, welcome["run"], player), welcome["step"]
        inlet = LockstepInlet(*plane) if terms.whole_ticks else FreeInlet(*plane)
        outlet = _Forwarder(*plane, welcome["seat"])
        reporter = Reporter(bus, topics, token, inlet.rejected, welcome["can"])
        reporter.follow(player, welcome.get("record"))
        if isinstance(inlet, LockstepInlet):
            return _LockstepRelay(player, inlet, outlet, reporter, step)
        probe = Probe(bus, f"{topics.probe}/{token}", terms.tick_s)
        return _FreeRelay(player, inlet, outlet, reporter, probe, step)


class _NoRule(Rule):
    """A stand-in's player only keeps the emulator and the inbox, as the seat's own would."""

    def __init__(self, extras: int) -> None:
        self.price_extras = self.demand_extras = extras

    def answer_prices(self, users: Users, prices: Heard, state: State) -> None:
        """The answer is the node's to give."""

    def answer_demands(self, providers: Providers, demands: Heard, state: State) -> None:
        """The answer is the node's to give."""


class _Forwarder(Outlet):
    """Sends inbound messages on, each in its sender's name."""

    def __init__(self, bus: Bus, topics: Topics, run: str, player: Player, seat: str) -> None:
        super().__init__(bus, topics, run, player)
        self._topic, self._peer = topics.relayed(seat), player.peer.tolist()

    def send(self, round_: int, batch: Batch) -> None:
        """Lockstep wants one message from each peer: its newest, or a marker."""
        rows: Any = zip(batch.link.tolist(), batch.table.T.tolist(), strict=True)
        if self._lockstep:
            oldest_first = sorted(rows, key=lambda one: (one[1][INCARNATION], one[1][SEQUENCE]))
            rows = (dict.fromkeys(range(len(self._peer)), ()) | dict(oldest_first)).items()
        for link, row in rows:
            self._bus.publish(self._topic, encode(self._run, self._peer[link], row))


class _Relaying(Clock):
    """A round only passes messages through the emulator, and reports what became of them."""

    _counts = Counts()

    def _open(self) -> None:
        """The opening price is the node's to send."""

    def _play(self, round_: int, batch: Batch, arrived: Floats | None, now: float | None) -> None:
        self._round = round_
        self._player.tick(round_, batch, arrived, now)
        self._pass(batch, self._player.passage)
        self._reporter.record(round_, self._player, self._counts)
        self._counts = Counts()

    def _pass(self, batch: Batch, passage: Passage) -> None:
        self._reporter.heard |= len(batch.link) > 0
        self._counts = self._counts.plus(Counts(0, *passage[1:4]))
        self._outlet.send(self._round, passage.batch)


class _LockstepRelay(_Relaying, Lockstep):
    pass


class _FreeRelay(_Relaying, FreeClock):
    """It also wakes between ticks, for each arrival and each message that falls due.

    The node ticks at a time of its own, so to wait for the next tick here would add to the delay.
    """

    _alarm: asyncio.TimerHandle | None = None
    _alarm_s = inf

    def stop(self) -> None:
        super().stop()
        self._inlet.on_arrival = lambda: None
        if self._alarm is not None:
            self._alarm.cancel()

    def _start(self, clock: float) -> None:
        super()._start(clock)
        self._inlet.on_arrival = self._wake_by
        self._wake_by()

    def _pass(self, batch: Batch, passage: Passage) -> None:
        super()._pass(batch, passage)
        self._wake_by(self._origin + self._player.emulator.next_due * self._tick_s)

    def _wake_by(self, time_s: float = -inf) -> None:
        if time_s < self._alarm_s:
            if self._alarm is not None:
                self._alarm.cancel()
            wait_s, self._alarm_s = max(time_s - monotonic(), 0), time_s
            self._alarm = asyncio.get_running_loop().call_later(wait_s, self._woken)

    def _woken(self) -> None:
        self._alarm_s, (batch, times) = inf, self._inlet.take()
        now = (monotonic() - self._origin) / self._tick_s
        arrived = now if times is None else (times - self._origin) / self._tick_s
        passage = self._player.emulator.carry(batch, arrived, now)
        self._pass(batch, passage)
        self._player.inbox.accept(passage.batch)
