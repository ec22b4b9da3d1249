"""A scenario's events with their rounds and nodes worked out, and what each does to them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from bandmarket.arrays import Bools
from bandmarket.errors import InputError
from bandmarket.market import Links, Market
from nodes.brief import ROLES, Conditions, Role
from orchestrator.scenario.events import LIE_KEYS, Event, Kind
from orchestrator.scenario.units import rounds
from orchestrator.world.selection import Selection, choose, names_of, select, touching

INBOUND: dict[Role, str] = {"user": "downlink", "provider": "uplink"}


@dataclass(frozen=True, eq=False)
class Scheduled:
    """An event that holds from round `start` until, but not in, round `end`; for good if None."""

    event: Event
    start: int
    end: int | None
    nodes: Selection
    peers: Selection | None

    @classmethod
    def of(
        cls, event: Event, market: Market, tick_s: float, where: str, seed: int = 0
    ) -> Scheduled:
        start = max(rounds(event.at, tick_s), 1)
        duration = event.duration or event.traits.duration
        end = None if duration is None else start + max(rounds(duration, tick_s), 1)
        nodes = choose(market, event, seed, where)
        if only := event.traits.only:
            named = nodes if event.share is None else select(market, event.node, f"{where}.node")
            for role in ROLES:
                if role != only[0] and named[role].any():
                    raise InputError(f"{where}.node names a {role}; only a {' '.join(only)}")
        peers = select(market, event.peers, f"{where}.peers") if event.peers else None
        return cls(event, start, end, nodes, peers)

    @property
    def last(self) -> int:
        """The round of the last change that this event makes."""
        return self.start if self.end is None else self.end

    @property
    def extras_falsified(self) -> int:
        """How many extras a demand must have for this event to take its whole effect."""
        event = self.event
        if event.kind != Kind.LIE or event.about == "echo":
            return 0
        scaled = event.factor is not None or (event.random is not None and event.demand is None)
        return max(len(event.extras or ()), scaled, 0 if event.extra is None else event.extra + 1)

    def active(self, round_: int) -> bool:
        return self.start <= round_ and (self.end is None or round_ < self.end)

    def links(self, links: Links) -> Bools:
        """The links that a partition or a network event affects."""
        if self.peers is None:
            return touching(links, self.nodes)
        near, far = self.nodes, self.peers
        return (near["user"][links.user] & far["provider"][links.provider]) | (
            far["user"][links.user] & near["provider"][links.provider]
        )

    def affect(self, conditions: Conditions, role: Role, links: Links) -> None:
        """Change a role's conditions as this event does while it holds.

        Comings and goings follow from the kind's traits, and `Network` applies link settings.
        """
        event, nodes = self.event, self.nodes[role]
        match event.kind:
            case Kind.PAUSE:
                conditions["paused"] |= nodes
            case Kind.STUCK:
                conditions["stuck"] |= nodes
            case Kind.PARTITION | Kind.BROKER_RESTART if event.direction in ("both", INBOUND[role]):
                conditions["cut"] |= self.links(links)
            case Kind.INFLATE if role == "user":
                conditions["inflation"][nodes] = event.factor
            case Kind.CAPACITY if role == "provider":
                scaled = conditions["capacity"][nodes] * (event.factor or 1.0)
                conditions["capacity"][nodes] = event.capacity or scaled
            case Kind.SHADE if role == "user":
                conditions["shade"][nodes] *= event.factor or 1.0
            case Kind.WITHHOLD if role == "provider":
                conditions["withhold"][nodes] *= event.factor or 1.0
            case Kind.MARKUP if role == "provider":
                conditions["markup"][nodes] *= event.factor or 1.0
            case Kind.LIE if role == "user":
                lie = event.model_dump(mode="json", include=LIE_KEYS, exclude_none=True)
                new, told = (
                    {event.about or "extras": lie | {"since": self.start}},
                    conditions["lie"],
                )
                told[nodes] = [(own or {}) | new for own in told[nodes]]

    def describe(self) -> dict[str, Any]:
        """The event as a result lists it."""
        return {
            "kind": self.event.kind.value,
            "node": list(self.event.node) if self.event.share is None else names_of(self.nodes),
            "at": self.start,
            "until": self.end,
        }
