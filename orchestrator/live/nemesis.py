"""Keeps a run's local processes as the scenario wants them, with real signals.

A crash is SIGKILL, a leave SIGTERM, a pause SIGSTOP, and a broker restart kills the broker. This
holds for a node that has a process of its own on a free clock. Every node also obeys its
conditions by itself, which is all that happens to packed, remote and lockstep nodes.
"""

import signal
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bandmarket.errors import InputError
from broker import Endpoint
from broker.access import NODE
from broker.keys import Keys, folder_for
from nodes.control import RELAY
from orchestrator.errors import TestbedError
from orchestrator.live.member import Member
from orchestrator.live.offences import Duty, NodeFault, NoShow
from orchestrator.live.processes import Exit, Processes
from orchestrator.live.programs import Programs
from orchestrator.live.roster import Roster
from orchestrator.machine import busy_s
from orchestrator.scenario.events import Kind
from orchestrator.world import Seat, World

BROKER = "broker"
MOST_RESTARTS = 100
_FROM_OUTSIDE = (9, 15)  # SIGKILL, which Windows does not name, and SIGTERM


class Nemesis:
    """`engine` is the broker to run, or None where the broker is someone else's.

    `programs` play their seats in place of our nodes.
    """

    def __init__(
        self,
        lockstep: bool,
        processes: Processes,
        endpoint: Endpoint,
        engine: str | None,
        room: str,
        programs: Programs,
    ) -> None:
        self._programs = programs
        self._processes, self._engine, self._room = processes, engine, room
        self._contact = {"url": endpoint.url, "keys": endpoint.keys and str(endpoint.keys)}
        self._keys, self._real = endpoint.keys, not lockstep
        self._stopped: set[Member] = set()
        self._lives: dict[Member, int] = {}
        self._restarts = 0
        self.on_killed: Callable[[str], None] | None = None  # set once the market has started
        self.broker_plan = deque([(0, False)])  # from which round on the broker is down, or up

    def keep(self, roster: Roster, round_: int) -> None:
        """Start, stop and end processes, so that they are as `round_` wants them."""
        while len(self.broker_plan) > 1 and self.broker_plan[1][0] <= round_:
            self.broker_plan.popleft()
        self.bury(roster.members, round_)
        self.keep_broker()
        if roster.relay.wanted and not self._processes.alive(RELAY):
            self._processes.start(RELAY, role=RELAY, room=self._room, **self._contact_of(RELAY))
        self._keep_nodes(roster.members, round_, roster.world)

    def keep_broker(self) -> None:
        if self._engine is None:
            return
        if self.broker_plan[0][1] and self._real:
            self._processes.end(BROKER, signal.SIGKILL)
        elif not self._processes.alive(BROKER):
            self._processes.start(BROKER, engine=self._engine, **self._contact)

    def running_programs(self) -> list[str]:
        """The seats whose programs have not ended."""
        return [seat for seat in self._programs if self._processes.alive(seat)]

    def broker_busy_s(self) -> float:
        pid = self._processes.pids.get(BROKER)
        return busy_s(pid) if pid else 0.0

    def _keep_nodes(self, members: list[Member], round_: int, world: World) -> None:
        for member in members:
            seat, name, conditions = member.seat, member.seat.name, member.conditions
            alone = self._real and seat.size == 1
            life = int(conditions["incarnation"][0])
            if not self.wanted(member) or (alone and self._lives.get(member, life) != life):
                if self._lives.pop(member, None) is not None:
                    leaves = self._leaving(member, round_, world)
                    self._processes.end(name, signal.SIGTERM if leaves else signal.SIGKILL)
                    self._stopped.discard(member)
                    member.vacate(round_)
                member.away = True
            elif not self._processes.alive(name):
                self._lives[member] = life
                self._start(seat)
            elif alone and member.ready and conditions["paused"][0] != (member in self._stopped):
                self._stopped ^= {member}
                member.away = member in self._stopped
                self._processes.send(name, signal.SIGSTOP if member.away else signal.SIGCONT)

    def wanted(self, member: Member) -> bool:
        """Whether the seat should have a process now."""
        return not (self._real and member.seat.size == 1) or bool(member.conditions["present"][0])

    def bury(self, members: list[Member], round_: int) -> None:
        """Deal with processes that ended unasked. The next `keep` starts them again."""
        self._processes.check()
        while self._processes.exits:
            ended = self._processes.exits.popleft()
            self._restarts += 1
            if ended.name in self._programs and -ended.status not in _FROM_OUTSIDE:
                raise self._program_failure(ended)
            if self.on_killed is None or ended.status > 0 or not self._real:
                raise self._failure(ended)
            if self._restarts > MOST_RESTARTS + len(members):
                raise TestbedError(
                    f"processes keep being killed, last {ended.name}; out of memory?"
                )
            for member in members:
                if member.seat.name == ended.name:
                    member.vacate(round_)
                    self._stopped.discard(member)
            self.on_killed(ended.name)

    def _contact_of(self, name: str) -> dict[str, Any]:
        return self._contact | {"keys": self._keys and str(folder_for(self._keys, name))}

    def _start(self, seat: Seat) -> None:
        contact = self._contact_of(seat.name)
        if seat.name not in self._programs:
            place = {"role": seat.role, "index": seat.nodes.start, "room": self._room}
            self._processes.start(seat.name, **place, **contact)
            return
        keys = contact["keys"] and Keys.find(Path(contact["keys"]), NODE).folder
        given = {"BROKER": contact["url"], "ROOM": self._room, "KEYS": keys or ""}
        given |= {"ROLE": seat.role, "INDEX": str(seat.nodes.start)}
        environment = {f"BANDMARKET_{key}": str(value) for key, value in given.items()}
        self._processes.start(seat.name, command=self._programs[seat.name], environment=environment)

    def _leaving(self, member: Member, round_: int, world: World) -> bool:
        seat = member.seat
        return not any(
            one.event.kind is Kind.CRASH
            and one.active(round_)
            and one.nodes[seat.role][seat.nodes][0]
            for one in world.events
        )

    def _program_failure(self, ended: Exit) -> NodeFault:
        how = f"with status {ended.status}" if ended.status >= 0 else f"by signal {-ended.status}"
        text = (
            f"the program for {ended.name} ended {how} before the run did: "
            + self._processes.last_words(ended.name)
        )
        return NoShow(text) if self.on_killed is None else NodeFault(text, Duty.REPORT)

    def _failure(self, ended: Exit) -> Exception:
        when = "failed to start" if self.on_killed is None else "failed"
        if ended.status <= 0:
            how = f"it was killed by signal {-ended.status or signal.SIGTERM.value}"
            if self.on_killed is not None:
                how += ", and lockstep cannot go on without it"
        else:
            how = self._processes.last_words(ended.name)
        kind = InputError if ended.status == 2 and ended.name != BROKER else TestbedError
        return kind(f"{ended.name} {when}: {how}")
