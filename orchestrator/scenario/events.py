"""The faults and changes that a scenario can schedule, and the keys that each kind takes."""

from typing import Literal, Self

from pydantic import model_validator

from orchestrator.scenario.network import Direction, Impairments, Nodes
from orchestrator.scenario.units import Moment, Positive

Kind = Literal[
    "crash",
    "pause",
    "partition",
    "broker-restart",
    "leave",
    "join",
    "capacity",
    "stuck",
    "inflate",
    "network",
]

# For each kind: the keys that it needs, and the others that it may have besides `duration`.
_KEYS: dict[str, tuple[set[str], set[str]]] = {
    "crash": ({"node"}, set()),
    "pause": ({"node", "duration"}, set()),
    "partition": ({"node", "duration"}, {"peers", "direction"}),
    "broker-restart": (set(), set()),
    "leave": ({"node"}, set()),
    "join": ({"node"}, set()),
    "capacity": ({"node"}, {"capacity", "factor"}),
    "stuck": ({"node"}, set()),
    "inflate": ({"node", "factor"}, set()),
    "network": (set(), {"node", "direction", *Impairments.model_fields}),
}


class Event(Impairments):
    """Something that starts at round `at` and, if it has a `duration`, is undone after it."""

    at: Moment
    kind: Kind
    node: Nodes = ()
    duration: Moment | None = None
    peers: Nodes = ()
    direction: Direction = "both"
    capacity: Positive | None = None
    factor: Positive | None = None

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        needed, allowed = _KEYS[self.kind]
        given = set(self.model_dump(exclude_defaults=True)) - {"at", "kind"}
        if missing := needed - given:
            raise ValueError(f"a {self.kind} event needs {' and '.join(sorted(missing))}")
        if stray := given - needed - allowed - {"duration"}:
            raise ValueError(f"a {self.kind} event takes no {' or '.join(sorted(stray))}")
        if self.kind == "capacity" and (self.capacity is None) == (self.factor is None):
            raise ValueError("a capacity event needs either capacity or factor")
        if self.kind == "network" and not self.impairments():
            raise ValueError("a network event needs a link setting, such as loss or latency")
        if self.duration == 0:
            raise ValueError("duration is 0; expected at least one round")
        return self
