"""What the page may ask of a run. Each change becomes an event in the run's scenario.

Only a node that is down can be restarted, and only one that is up can crash: a scenario whose first
word on a node is `join` means that it starts absent, so the replay would be of another run.
"""

import re
from collections.abc import Mapping
from threading import Lock
from typing import Any

from bandmarket.errors import InputError
from nodes.brief import Role
from orchestrator.experiment import Experiment
from orchestrator.pages.labels import node_label, one_node
from orchestrator.scenario.events import KINDS, Kind
from orchestrator.scenario.schema import MOST_ENTRIES
from orchestrator.watch.health import away
from orchestrator.watch.session import Session

MOST_EVENTS = MOST_ENTRIES // 2  # with room for those on their way, so that the file still loads
CHEATS = {str(kind): traits for kind, traits in KINDS.items() if traits.misbehaviour}


class Actions:
    def __init__(self, session: Session) -> None:
        self._session, self._turn = session, Lock()
        # For each node, whether it was last ordered up, and the round by which it will be.
        self._ordered: dict[tuple[Role, int], tuple[bool, int]] = {}

    def do(self, request: Mapping[str, Any]) -> None:
        """Do what `request` asks, or raise InputError with the reason. Any thread may call it."""
        with self._turn:
            self._do(request)

    def _do(self, request: Mapping[str, Any]) -> None:
        session, experiment = self._session, self._session.experiment
        if experiment is None or session.over:
            raise InputError(f"the run has {'ended' if session.over else 'not begun'}")
        match request:
            case {"action": "finish"}:
                session.finishing, experiment.paced = True, False
                experiment.hold(False)
            case {"action": "stop"}:
                experiment.stop.set()
            case _ if session.finishing:
                raise InputError("the run is finishing, and takes no more events")
            case _ if len(experiment.events) >= MOST_EVENTS:
                raise InputError(f"the run already has {MOST_EVENTS:,} events")
            case {"action": "crash" | "restart" as action, "node": str(name)}:
                self._switch(experiment, name, up=action == "restart")
            case {"action": "network", **given} if given.keys() <= {"loss", "latency"}:
                _inject(experiment, kind=Kind.NETWORK, **{str(key): given[key] for key in given})
            case {"action": "cheat", "node": str(name), "kind": str(kind), **given} if (
                kind in CHEATS and given.keys() <= {"factor", "duration"}
            ):
                _cheat(experiment, name, kind, {str(k): v for k, v in given.items() if v != ""})
            case _:
                raise InputError(
                    "expected crash or restart with a node, cheat with a node and a kind, "
                    "network with loss or latency, finish, or stop"
                )

    def _switch(self, experiment: Experiment, name: str, up: bool) -> None:
        world, seen = experiment.world, self._session.seen
        role, index = node = one_node(experiment.market, name)
        label, standing = node_label(experiment.market, role, index), world.standing
        present = bool(standing.conditions[role]["present"][index])
        ordered, due = self._ordered.get(node, (present, 0))
        if ordered != present and (seen.reading.round if seen else 0) < due:
            raise InputError(f"{label} is about to {'restart' if ordered else 'crash'} already")
        if away(world, standing, role)[index]:
            raise InputError(f"{label} is away; it comes and goes with its channels")
        if present == up:
            raise InputError(f"{label} is {'not down' if up else 'already down'}")
        experiment.inject(kind=Kind.JOIN if up else Kind.CRASH, node=f"{role}:{index}")
        self._ordered[node] = up, world.round + 2  # the next round may be under way


def cheats_of(role: Role) -> list[str]:
    """The ways in which a node of `role` can cheat."""
    return [kind for kind, traits in CHEATS.items() if not traits.only or traits.only[0] == role]


def _cheat(experiment: Experiment, name: str, kind: str, settings: dict[str, Any]) -> None:
    role, index = one_node(experiment.market, name)
    _inject(experiment, kind=kind, node=f"{role}:{index}", **settings)


def _inject(experiment: Experiment, **fields: Any) -> None:
    """A refusal is in the scenario's words, less the event's place in a file that nobody wrote."""
    try:
        experiment.inject(**fields)
    except InputError as error:
        raise InputError(re.sub(r"^events\[\d+\](\.|: )", "", str(error))) from None
