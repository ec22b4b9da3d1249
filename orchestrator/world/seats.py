"""A seat is the part of the market that one process plays, and all that it may be told."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from bandmarket.arrays import Ints
from bandmarket.market import Links
from bandmarket.utilities import Utility
from nodes.brief import PER_LINK, PER_NODE, Brief, Conditions, Role, Terms
from nodes.utilities import packed


@dataclass(frozen=True, eq=False)
class Seat:
    """Consecutive `nodes` of one role. `link` gives their links' places in the market's list."""

    role: Role
    nodes: slice
    link: Ints | slice
    owner: Ints
    peer: Ints

    @property
    def size(self) -> int:
        return int(self.nodes.stop - self.nodes.start)

    @property
    def name(self) -> str:
        """`user:3`, or `user:0-99` for packed handsets."""
        last = f"-{self.nodes.stop - 1}" if self.size > 1 else ""
        return f"{self.role}:{self.nodes.start}{last}"

    def share(self, conditions: Conditions) -> Conditions:
        """This seat's own part of its role's conditions."""
        own: dict[str, Any] = dict(conditions)
        for key, value in own.items():
            if value is not None and key in PER_NODE | PER_LINK:
                own[key] = value[self.nodes if key in PER_NODE else self.link]
        return cast(Conditions, own)

    def brief(self, utility: Utility, conditions: Conditions) -> Brief:
        """`conditions` must already be this seat's share."""
        own = packed(utility.take(self.nodes)) if self.role == "user" else None
        nodes = np.arange(self.nodes.start, self.nodes.stop)
        return Brief(self.role, nodes, self.owner, self.peer, own, conditions)


def folded(terms: Terms, conditions: Conditions) -> tuple[Terms, Conditions]:
    """A seat's terms and its share of the conditions, in the form that asks the least of its node.

    If all its nodes have the same `OwnTerms`, with no period, those stand in the shared ones.
    """
    own = conditions.get("terms")
    if own is None or any(one != own[0] for one in own) or "period" in (own[0] or {}):
        return terms, conditions
    rest = {key: value for key, value in conditions.items() if key != "terms"}
    return replace(terms, **own[0] or {}), cast(Conditions, rest)


def whole_side(links: Links, role: Role) -> Seat:
    """Every node of a role in one seat, with the links in the market's own order."""
    if role == "user":
        return Seat(role, slice(0, links.users), slice(None), links.user, links.provider)
    return Seat(role, slice(0, links.providers), slice(None), links.provider, links.user)


def process_seats(links: Links, users_per_process: int) -> list[Seat]:
    """A seat for each provider, then one for each pack of users."""
    order = np.argsort(links.provider, kind="stable")
    ends = np.cumsum(np.bincount(links.provider, minlength=links.providers))
    seats = [
        Seat("provider", slice(j, j + 1), link, np.zeros_like(link), links.user[link])
        for j, link in enumerate(np.split(order, ends[:-1]))
    ]
    for first in range(0, links.users, users_per_process):
        last = min(first + users_per_process, links.users)
        own = slice(links.start[first], links.start[last])
        seats.append(
            Seat("user", slice(first, last), own, links.user[own] - first, links.provider[own])
        )
    return seats
