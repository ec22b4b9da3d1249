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


class Conditions(TypedDict, total=False):
    """A group's circumstances, or those that have changed. Changes merge by overwriting."""

    present: Annotated[Bools, "node"]
    incarnation: Annotated[Ints, "node"]
    paused: Annotated[Bools, "node"]
    stuck: Annotated[Bools, "node"]
    inflation: Annotated[Floats, "node"]  # users only
    capacity: Annotated[Floats, "node"]  # providers only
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


@dataclass(frozen=True)
class Terms:
    """The same for every node. `seed` feeds the draws; the channels do not follow from it.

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


@dataclass(frozen=True)
class Brief:
    """`nodes` are the group's indices in the market. Link k joins row `owner[k]` to `peer[k]`."""

    role: Role
    nodes: Any
    owner: Any
    peer: Any
    utility: dict[str, Any] | None
    conditions: Conditions
