"""The faults and changes that a scenario can schedule. `KINDS` says all that sets each apart.

What a kind does to the nodes is in `world/timeline.py`.
"""

from collections.abc import Set
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Self

from pydantic import Field, model_validator

from nodes.brief import Role, Subject
from nodes.rules.loading import MOST_EXTRAS
from orchestrator.scenario.network import Choice, Direction, Impairments, Nodes
from orchestrator.scenario.units import MOST_ROUNDS, Moment, Positive

MOST_FALSE = 1e30  # beyond it, a cheat's numbers would overflow in the rules
Amount = Annotated[float, Field(ge=0, le=MOST_FALSE)]
Ticks = Annotated[int, Field(ge=1, le=MOST_ROUNDS)]
LIE_KEYS = {"factor", "random", "extra", "extras", "demand", "every", "lasting"}


class Kind(StrEnum):
    CRASH = "crash"
    PAUSE = "pause"
    PARTITION = "partition"
    BROKER_RESTART = "broker-restart"
    LEAVE = "leave"
    JOIN = "join"
    CAPACITY = "capacity"
    STUCK = "stuck"
    INFLATE = "inflate"
    NETWORK = "network"
    LIE = "lie"
    SHADE = "shade"
    WITHHOLD = "withhold"
    MARKUP = "markup"


@dataclass(frozen=True)
class Traits:
    """`needs` and `takes` are keys of an event; every kind also takes `duration`.

    Where it takes `node`, it takes `share` and `draw` too.
    """

    needs: Set[str] = frozenset({"node"})
    takes: Set[str] = frozenset()
    only: tuple[Role, str] | None = None  # the one role that it suits, and why
    duration: int | None = None  # in rounds, where none is given
    presence: bool | None = None  # whether its nodes are there while it holds
    misbehaviour: bool = False
    condition: str | None = None  # the one that it brings into a run, from `PLAIN`


def _by_a_factor(condition: str, role: Role, deed: str) -> Traits:
    return Traits({"node", "factor"}, only=(role, deed), misbehaviour=True, condition=condition)


KINDS = {
    Kind.CRASH: Traits(presence=False),
    Kind.PAUSE: Traits({"node", "duration"}),
    Kind.PARTITION: Traits({"node", "duration"}, {"peers", "direction"}),
    Kind.BROKER_RESTART: Traits(set(), duration=10),
    Kind.LEAVE: Traits(presence=False),
    Kind.JOIN: Traits(presence=True),
    Kind.CAPACITY: Traits(takes={"capacity", "factor"}, only=("provider", "has a capacity")),
    Kind.STUCK: Traits(misbehaviour=True),
    Kind.INFLATE: Traits(
        {"node", "factor"}, only=("user", "can inflate its demand"), misbehaviour=True
    ),
    Kind.NETWORK: Traits(set(), {"node", "direction", *Impairments.model_fields}),
    Kind.LIE: Traits(
        takes={"about", *LIE_KEYS}, only=("user", "can lie"), misbehaviour=True, condition="lie"
    ),
    Kind.SHADE: _by_a_factor("shade", "user", "can shade its willingness to pay"),
    Kind.WITHHOLD: _by_a_factor("withhold", "provider", "can withhold capacity"),
    Kind.MARKUP: _by_a_factor("markup", "provider", "can mark up its price"),
}


class Event(Choice):
    """Something that starts at round `at` and, if it has a `duration`, is undone after it."""

    at: Moment
    kind: Kind
    duration: Moment | None = None
    peers: Nodes = ()
    direction: Direction = "both"
    capacity: Positive | None = None
    factor: Positive | None = None
    about: Subject | None = None
    random: Annotated[float, Field(gt=1, le=MOST_FALSE)] | None = None
    extra: Annotated[int, Field(ge=0, lt=MOST_EXTRAS)] | None = None
    extras: Annotated[tuple[Amount, ...], Field(min_length=1, max_length=MOST_EXTRAS)] | None = None
    demand: Amount | None = None
    every: Ticks | None = None
    lasting: Ticks | None = None

    @property
    def traits(self) -> Traits:
        return KINDS[self.kind]

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        given = set(self.model_dump(exclude_defaults=True)) - {"at", "kind"}
        if missing := self.traits.needs - given:
            raise ValueError(f"a {self.kind} event needs {' and '.join(sorted(missing))}")
        takes = {*self.traits.needs, *self.traits.takes, "duration"}
        if stray := given - takes - ({"share", "draw"} if "node" in takes else set()):
            raise ValueError(f"a {self.kind} event takes no {' or '.join(sorted(stray))}")
        if self.kind == Kind.CAPACITY and (self.capacity is None) == (self.factor is None):
            raise ValueError("a capacity event needs either capacity or factor")
        if self.kind == Kind.NETWORK and not self.impairments():
            raise ValueError("a network event needs a link setting, such as loss or latency")
        if self.duration == 0:
            raise ValueError("duration is 0; expected at least one round")
        if self.traits.condition and not 1 / MOST_FALSE <= (self.factor or 1) <= MOST_FALSE:
            raise ValueError(f"factor is {self.factor:g}; expected 1e-30 to 1e30")
        if self.kind == Kind.WITHHOLD and (self.factor or 1) > 1:
            raise ValueError(
                f"factor is {self.factor:g}; expected the share of its capacity that the provider "
                "still offers, at most 1"
            )
        if self.kind == Kind.LIE:
            self._check_lie(given)
        return self

    def _check_lie(self, given: Set[str]) -> None:
        if self.about == "echo" and (stray := given & {"extra", "extras", "demand"}):
            raise ValueError(f"a lie about the echo takes no {' or '.join(sorted(stray))}")
        if not given & {"factor", "random", "extras", "demand"}:
            raise ValueError("a lie event needs factor, random, extras or demand")
        if "extra" in given and not given & {"factor", "random"}:
            raise ValueError("extra says which extra is multiplied, so it needs factor or random")
        if "lasting" in given and (self.lasting or 1) > (self.every or 0):
            raise ValueError("lasting needs every, and cannot be longer than it")
