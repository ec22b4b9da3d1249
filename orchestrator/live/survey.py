"""Finds out where the nodes of a run are, and how slow their hosts and their paths.

A welcome states the tick, so this comes before any node is seated. Nodes that apply are told to
wait until there is one for every seat. Each is then timed through the broker, and one on each host
gauges its processor.
"""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from math import inf
from time import monotonic

from broker import Bus
from broker.access import RELAY
from nodes.control import REPEAT_S, Ability, Message, Topics, pack, unpack
from orchestrator.live.keyholders import MOST_APPLICANTS, hear_reports, key_of, suits, token_of
from orchestrator.live.offences import in_hello
from orchestrator.timing import host_name
from orchestrator.world import Seat

BRIEF_WAIT_S = 3.0  # for more, once a node has come that cannot be surveyed, or cannot be seated
ANSWER_S = 5.0  # for a node's answer, beyond which it counts as not measured
TRIPS = 3
MOST_GAUGES = 4  # on one machine, where they must take turns
_PAUSE_S = 0.05


@dataclass(eq=False)
class Applicant:
    """`trip_s` is from the orchestrator and back. `pace` is in test steps a second on the clock."""

    token: str
    role: str
    host: str | None
    machine: str  # empty for a node that cannot be gauged
    cores: frozenset[int]
    trip_s: float = inf
    pace: float | None = None
    told_s: float = -inf
    asked: dict[int, float] = field(default_factory=dict)  # when each open question was put


class Survey:
    """It hears the room's reports until something else subscribes to them."""

    def __init__(self, seats: list[Seat], bus: Bus, topics: Topics, run: str) -> None:
        self._seats, self._bus, self._topics, self._run = seats, bus, topics, run
        self._applicants: dict[str, Applicant] = {}
        self._numbers = count()
        self._must_refuse = False  # some node, which should not wait long for that
        self.waited_s = 0.0  # in vain, since the last arrival
        hear_reports(bus, topics, self._heard)

    async def take(self, patience_s: float, announce: Callable[[str], None]) -> list[Applicant]:
        """The nodes, measured. `patience_s` restarts with each arrival, which it `announce`s."""
        try:
            await self._gather(patience_s, announce)
            nodes = list(self._applicants.values())
            machines: dict[str, list[Applicant]] = defaultdict(list)
            for node in nodes:
                if node.machine:
                    machines[node.machine].append(node)
            await asyncio.gather(*map(self._measure, machines.values()))
        except asyncio.CancelledError:
            for token in self._applicants:
                self._tell(token, "stop", reason="interrupted")
            raise
        return nodes

    async def _gather(self, patience_s: float, announce: Callable[[str], None]) -> None:
        wanted, most = Counter[str](seat.role for seat in self._seats), 0
        while not self._bus.fault:
            nodes = {key_of(token) or token: node for token, node in self._applicants.items()}
            come = (Counter(node.role for node in nodes.values()) & wanted).total()
            announce(f"{come} of {len(self._seats)} node processes have joined")
            if come > most:
                most, self.waited_s = come, 0.0
            hurry = self._must_refuse or not all(node.machine for node in nodes.values())
            limit_s = min(patience_s, BRIEF_WAIT_S) if hurry else patience_s
            if come == len(self._seats) or self.waited_s > limit_s:
                return
            await asyncio.sleep(_PAUSE_S)
            self.waited_s += _PAUSE_S

    async def _measure(self, nodes: list[Applicant]) -> None:
        """The nodes of one machine."""
        for _ in range(TRIPS):
            nodes = await self._ask(nodes, work=False)
        apart = {(node.host, node.cores): node for node in nodes}
        firsts = {node.host: node for node in nodes}
        for node in list(dict.fromkeys([*firsts.values(), *apart.values()]))[:MOST_GAUGES]:
            await self._ask([node], work=True)

    async def _ask(self, nodes: list[Applicant], work: bool) -> list[Applicant]:
        """Those who answered. A question is put again in case it was lost, under a new number."""
        waiting, deadline, again = nodes, monotonic() + ANSWER_S, 0.0
        while waiting and monotonic() < deadline:
            if monotonic() >= again:
                again = monotonic() + 2 * REPEAT_S
                for node in waiting:
                    node.asked[number := next(self._numbers)] = monotonic()
                    self._tell(node.token, "gauge", number=number, work=work)
            await asyncio.sleep(_PAUSE_S / 10)
            waiting = [node for node in waiting if node.asked]
        return [node for node in nodes if not node.asked]

    def _tell(self, token: str, kind: str, **fields: object) -> None:
        self._bus.publish(self._topics.command(token), pack(kind, **fields))

    def _heard(self, key: str, payload: bytes) -> None:
        message = unpack(payload) or {}
        if not (token := token_of(key, message)):
            return
        with suppress(LookupError, TypeError, ValueError, OverflowError):
            if message["type"] == "claim" and token != self._run:
                self._tell(token, "occupied")
            elif message["type"] == "hello" and message.get("role") == RELAY:
                self._tell(token, "wait")
            elif message["type"] == "hello":
                self._hello(token, message)
            elif message["type"] == "gauged":
                node = self._applicants[token]
                node.trip_s = min(node.trip_s, monotonic() - node.asked[message["number"]])
                node.asked.clear()
                if 0 < (pace := float(message["share"]) * float(message["speed"])) < inf:
                    node.pace = pace

    def _hello(self, token: str, message: Message) -> None:
        if token not in self._applicants:
            node = self._applicant(token, message)
            if node is None or len(self._applicants) >= MOST_APPLICANTS:
                self._must_refuse = True
                return
            self._applicants[token] = node
        node = self._applicants[token]
        if monotonic() - node.told_s > 2 * REPEAT_S:
            node.told_s = monotonic()
            self._tell(token, "wait")

    def _applicant(self, token: str, hello: Message) -> Applicant | None:
        """None if the hello is malformed, or there is no seat that it could have."""
        role, index = hello.get("role", ""), hello.get("index")
        if in_hello(hello) or not any(suits(seat, token, role, index) for seat in self._seats):
            return None
        able = Ability.GAUGE in (hello.get("can") or ())
        machine, cores = str(hello.get("machine", "")) if able else "", hello.get("cores") or [0]
        return Applicant(token, role, host_name(hello), machine, frozenset(cores))
