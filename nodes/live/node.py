"""The life of a node's process: apply for a seat, subscribe, play until told to stop.

A node starts with nothing but a role and a broker. Its identity and its private data come from
the orchestrator, so replicas are identical and may start in any order.
"""

import asyncio
import logging
import secrets
import signal
from contextlib import ExitStack
from dataclasses import dataclass
from math import inf
from typing import Any

from broker import Bus, Endpoint, TransportError, connect
from broker.loop import run_loop
from nodes.brief import Brief, Role, Terms
from nodes.code.serving import node_code
from nodes.control import RECONNECTION_S, REPEAT_S, Ability, Message, Topics, known, pack, unpack
from nodes.gauge import gauge, whereabouts
from nodes.live.clocks import Clock, FreeClock, Lockstep
from nodes.live.inlets import FreeInlet, LockstepInlet
from nodes.live.outlet import Outlet
from nodes.live.reporter import Probe, Reporter
from nodes.players import make_player
from nodes.rules import RuleError
from nodes.rules.loading import describe

log = logging.getLogger(__name__)
PLAYING_PAUSE_S = 3.0  # how often a playing node checks that the orchestrator is still heard


class Dismissed(RuntimeError):
    """The orchestrator has no seat for this node."""


@dataclass(frozen=True)
class Application:
    """`index` asks for the seat of that node. `name` finds the old seat again after a restart.

    The node gives up when it has not heard the orchestrator for `patience_s`. Once seated, it
    adds the time that all may need to reconnect, so that it rides out any shorter outage. With
    `relayed` it leaves the emulation of its inbound links to the relay.
    """

    endpoint: Endpoint
    room: str
    role: Role
    index: int | None = None
    name: str = ""
    patience_s: float = inf
    relayed: bool = False


def run_node(application: Application) -> None:
    """Play until the run ends or SIGTERM comes."""
    run_loop(Node(application).live())


class Node:
    """One connection's dealings with the orchestrator."""

    _ALONE = True  # False where several share a process, as the relay's stand-ins do

    def __init__(self, application: Application) -> None:
        self._application = application
        self._topics = Topics(application.room, application.endpoint.seat)
        self._token, self._unheard_s = secrets.token_hex(6), 0.0
        self._welcome: Message = {}
        self._welcomed = asyncio.Event()
        self._clock: Clock | None = None
        self._code = ExitStack()  # the user's code, which stays for the life of the process

    async def live(self) -> None:
        """Play as the whole of this process."""
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGTERM, self._end)
        loop.set_exception_handler(self._crashed)
        try:
            await self.play()
        finally:
            # The loop's end restores the default, by which a late SIGTERM would make this a crash.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])

    async def play(self) -> None:
        """Return when told to stop."""
        self._ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._bus: Bus = connect(self._application.endpoint)
        self._bus.on_fault = lambda fault: self._end(TransportError(fault))
        work = asyncio.create_task(self._work())
        work.add_done_callback(
            lambda task: None if task.cancelled() else self._end(task.exception())
        )
        try:
            await self._ended
        except Dismissed:
            raise
        except Exception as error:
            said = str(error) if isinstance(error, RuleError | TransportError) else describe(error)
            self._report("failed", error=said, rule=isinstance(error, RuleError))
            raise
        finally:
            work.cancel()
            if self._clock is not None:
                self._clock.stop()
            await self._bus.close()

    async def _work(self) -> None:
        application, bus, topics = self._application, self._bus, self._topics
        await self._reach()
        while not self._welcomed.is_set():
            self._report("hello", **self._wish())
            await self._pause(self._welcomed)

        welcome, self._welcome = self._welcome, {}
        clock = self._equip(welcome)
        await bus.confirm(topics.probe, application.patience_s)
        if isinstance(clock, Lockstep) and self._ALONE:
            bus.dwell()
        self._clock = clock
        doing, links = "playing" if self._ALONE else "serving", len(welcome["brief"]["peer"])
        log.info("%s %s, with %d links", doing, welcome["seat"], links)
        del welcome
        never = asyncio.Event()
        while True:
            if not clock.started:
                self._report("ready")
            await self._pause(never)

    async def _reach(self) -> None:
        self._bus.subscribe(self._topics.command(self._token), self._commanded)
        await self._bus.confirm(self._topics.probe, self._application.patience_s)

    def _wish(self) -> Message:
        application = self._application
        wish = {"role": application.role, "index": application.index, "name": application.name}
        return wish | whereabouts() | {"can": list(Ability), "relay": application.relayed}

    def _equip(self, welcome: Message) -> Clock:
        self._code.enter_context(node_code(welcome))
        player = make_player(known(Brief, welcome["brief"]), known(Terms, welcome["terms"]))
        bus, topics, token = self._bus, self._topics, self._token
        plane, can = (bus, topics, welcome["run"], player), welcome.get("can", ())
        kind = LockstepInlet if player.terms.whole_ticks else FreeInlet
        inlet = kind(*plane, welcome.get("relayed"))
        outlet, reporter = Outlet(*plane), Reporter(bus, topics, token, inlet.rejected, can)
        reporter.follow(player, welcome.get("record"))
        if isinstance(inlet, LockstepInlet):
            return Lockstep(player, inlet, outlet, reporter, welcome["step"])
        probe = Probe(bus, f"{topics.probe}/{token}", player.terms.tick_s)
        return FreeClock(player, inlet, outlet, reporter, probe, welcome["step"])

    @property
    def _grace_s(self) -> float:
        return 0 if self._clock is None else RECONNECTION_S + 2 * PLAYING_PAUSE_S

    async def _pause(self, until: asyncio.Event) -> None:
        """Patience is counted in pauses, so time for which this process stood still costs none."""
        if self._unheard_s > self._application.patience_s + self._grace_s:
            trouble = f" (the broker: {self._bus.trouble})" if self._bus.trouble else ""
            if not (trouble or self._welcomed.is_set()):
                trouble = self._bus.if_denied(self._topics.report, self._topics.every("command"))
            raise TransportError(
                f"no word from an orchestrator in room {self._topics.room!r} "
                f"for {self._application.patience_s:g} s{trouble}"
            )
        pause_s = PLAYING_PAUSE_S if self._clock and self._clock.started else REPEAT_S
        self._unheard_s += pause_s
        try:
            await asyncio.wait_for(until.wait(), pause_s)
        except TimeoutError:
            return

    def _report(self, kind: str, **fields: Any) -> None:
        self._bus.publish(self._topics.report, pack(kind, token=self._token, **fields))

    def _commanded(self, payload: bytes) -> None:
        if (message := unpack(payload)) is None:
            return
        self._unheard_s = 0.0
        match message:
            case {"type": "welcome", "brief": dict(), "terms": dict()} if (
                not self._welcomed.is_set()
            ):
                self._welcome = message
                self._welcomed.set()
            case {"type": "orders", "steps": list(), "clock": float(), "until": int()} if (
                self._clock
            ):
                self._clock.obey(message)
            case {"type": "gauge", "number": int(number), "work": bool(work)}:
                self._report("gauged", number=number, **(gauge()._asdict() if work else {}))
            case {"type": "refuse", "reason": str(reason)}:
                self._end(Dismissed(reason))
            case {"type": "stop", "reason": str(reason)} if not self._ended.done():
                log.info("the run has ended: %s", reason)
                self._end()

    def _crashed(self, _: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """A fault in a tick or a handler ends the node; a library's complaint is only logged."""
        if (
            "exception" in context
            and "future" not in context
            and not isinstance(context["exception"], OSError)
        ):
            self._end(context["exception"])
        else:
            log.debug("%s", context["message"])

    def _end(self, error: BaseException | None = None) -> None:
        if self._ended.done():
            return
        if error is None:
            self._ended.set_result(None)
        else:
            self._ended.set_exception(error)
