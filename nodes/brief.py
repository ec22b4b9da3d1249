"""All that a group of nodes is ever told: its own data, and the terms that every node shares.

Both cross the control plane as plain maps, so each field is a number, a string or a list.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypedDict, get_type_hints

from bandmarket.arrays import Bools, Floats, Ints

Role = Literal["user", "provider"]
ROLES: tuple[Role, Role] = ("user", "provider")
FIRST_LEASE = 60  # ticks: the lease of a node that has not learnt one yet
Subject = Literal["extras", "offers", "echo"]
SUBJECTS: tuple[Subject, ...] = ("extras", "offers", "echo")


class Lie(TypedDict, total=False):
    """The keys of a `lie` event, and the round `since` which it holds."""

    since: int
    factor: float
    random: float
    extra: int
    extras: list[float]
    demand: float
    every: int
    lasting: int


class OwnTerms(TypedDict, total=False):
    """Where a node's terms are not the shared ones. `algorithm` and `options` come together."""

    algorithm: str
    options: dict[str, Any]
    skip: float
    period: int  # rounds between its ticks


class Conditions(TypedDict, total=False):
    """A group's circumstances, or those that have changed. Changes merge by overwriting.

    Those in `PLAIN` are there only in runs that use them.
    """

    present: Annotated[Bools, "node"]
    incarnation: Annotated[Ints, "node"]
    paused: Annotated[Bools, "node"]
    stuck: Annotated[Bools, "node"]
    inflation: Annotated[Floats, "node"]  # users only
    capacity: Annotated[Floats, "node"]  # providers only
    terms: Annotated[Any, "node"]  # None, or its `OwnTerms`; they never change
    idle: Annotated[Bools, "node"]  # users only
    lie: Annotated[Any, "node"]  # users only: None, or a map from each `Subject` to its `Lie`
    shade: Annotated[Floats, "node"]  # users only: the factor on the willingness to pay
    withhold: Annotated[Floats, "node"]  # providers only: the share of the capacity on offer
    markup: Annotated[Floats, "node"]  # providers only: the factor on the price
    channel: Annotated[Floats, "link"]  # users only
    signal: Annotated[Floats, "link"]  # users only, and only under a rule that reads it
    cut: Annotated[Bools, "link"]
    profiles: list[dict[str, Any]]
    profile_of: Annotated[Ints | None, "link"]  # None where there is one profile
    extra_loss: Annotated[Floats | None, "link"]


def _one_for_each(noun: str) -> frozenset[str]:
    hints = get_type_hints(Conditions, include_extras=True).items()
    return frozenset(key for key, hint in hints if noun in getattr(hint, "__metadata__", ()))


PER_NODE, PER_LINK = _one_for_each("node"), _one_for_each("link")
# What a node has where a condition is absent. A node that has no other value need not know it.
PLAIN: dict[str, Any] = {
    "terms": None,
    "idle": False,
    "lie": None,
    "shade": 1.0,
    "withhold": 1.0,
    "markup": 1.0,
}


@dataclass(frozen=True)
class Terms:
    """The same for every node that has no `OwnTerms`. `seed` feeds the draws, and gives no channel.

    With `auto_lease` a node learns its own leases, and `lease` is for those that cannot.
    """

    algorithm: str
    options: dict[str, Any]
    seed: int
    lease: int
    tolerance: float
    tick_s: float
    whole_ticks: bool
    tick_spread: float = 0.0
    skip: float = 0.0
    auto_lease: bool = False
    bits: int | None = None
    deadband: float | None = None


@dataclass(frozen=True)
class Brief:
    """`nodes` are the group's indices in the market. Link k joins row `owner[k]` to `peer[k]`."""

    role: Role
    nodes: Any
    owner: Any
    peer: Any
    utility: dict[str, Any] | None
    conditions: Conditions
