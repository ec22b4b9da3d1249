"""Keeps a run's local processes as the scenario wants them, with real signals.

A crash is SIGKILL, a leave SIGTERM, a pause SIGSTOP, and a broker restart kills the broker. This
holds for a node that has a process of its own on a free clock. Every node also obeys its
conditions by itself, which is all that happens to packed, remote and lockstep nodes.
"""

import signal
from collections.abc import Callable

from bandmarket.errors import InputError
from broker import Endpoint
from orchestrator.errors import TestbedError
from orchestrator.live.place import Place
from orchestrator.live.processes import Exit, Processes
from orchestrator.world import World

BROKER = "broker"
MOST_RESTARTS = 100


class Nemesis:
    """`engine` is the broker to run, or None where the broker is someone else's."""

    def __init__(
        self, world: World, processes: Processes, endpoint: Endpoint, engine: str | None, room: str
    ) -> None:
        self._world, self._processes, self._engine, self._room = world, processes, engine, room
        self._contact = {"url": endpoint.url, "keys": endpoint.keys and str(endpoint.keys)}
        self._real = not world.scenario.lockstep
        self._stopped: set[Place] = set()
        self._lives: dict[Place, int] = {}
        self._restarts = 0
        self.on_killed: Callable[[str], None] | None = None  # set once the market has started

    def keep_broker(self, down: bool = False) -> None:
        if self._engine is None:
            return
        if down and self._real:
            self._processes.end(BROKER, signal.SIGKILL)
        elif not self._processes.alive(BROKER):
            self._processes.start(BROKER, engine=self._engine, **self._contact)

    def keep_nodes(self, places: list[Place], round_: int) -> None:
        for place in places:
            seat, name, conditions = place.seat, place.seat.name, place.conditions
            alone = self._real and seat.size == 1
            life = int(conditions["incarnation"][0])
            if not self.wanted(place) or (alone and self._lives.get(place, life) != life):
                if self._lives.pop(place, None) is not None:
                    leaves = self._leaving(place, round_)
                    self._processes.end(name, signal.SIGTERM if leaves else signal.SIGKILL)
                    self._stopped.discard(place)
                    place.vacate(round_)
                place.away = True
            elif not self._processes.alive(name):
                self._lives[place] = life
                self._processes.start(
                    name, role=seat.role, index=seat.nodes.start, room=self._room, **self._contact
                )
            elif alone and place.ready and conditions["paused"][0] != (place in self._stopped):
                self._stopped ^= {place}
                place.away = place in self._stopped
                self._processes.send(name, signal.SIGSTOP if place.away else signal.SIGCONT)

    def wanted(self, place: Place) -> bool:
        """Whether the seat should have a process now."""
        return not (self._real and place.seat.size == 1) or bool(place.conditions["present"][0])

    def bury(self, places: list[Place], round_: int) -> None:
        """Deal with processes that ended unasked. The next `keep_…` starts them again."""
        self._processes.check()
        while self._processes.exits:
            ended = self._processes.exits.popleft()
            self._restarts += 1
            if self.on_killed is None or ended.status > 0 or not self._real:
                raise self._failure(ended)
            if self._restarts > MOST_RESTARTS + len(places):
                raise TestbedError(
                    f"processes keep being killed, last {ended.name}; out of memory?"
                )
            for place in places:
                if place.seat.name == ended.name:
                    place.vacate(round_)
                    self._stopped.discard(place)
            self.on_killed(ended.name)

    def _leaving(self, place: Place, round_: int) -> bool:
        seat = place.seat
        return not any(
            one.event.kind == "crash" and one.active(round_) and one.nodes[seat.role][seat.nodes][0]
            for one in self._world.events
        )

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
