"""A scenario's events with their rounds and nodes worked out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from bandmarket.arrays import Bools
from bandmarket.errors import InputError
from bandmarket.market import Links, Market
from orchestrator.scenario import Event
from orchestrator.scenario.units import rounds
from orchestrator.world.selection import Selection, select, touching

BROKER_DOWN_ROUNDS = 10


@dataclass(frozen=True, eq=False)
class Scheduled:
    """An event that holds from round `start` until, but not in, round `end`; for good if None."""

    event: Event
    start: int
    end: int | None
    nodes: Selection
    peers: Selection | None

    @classmethod
    def of(cls, event: Event, market: Market, tick_s: float, where: str) -> Scheduled:
        start = max(rounds(event.at, tick_s), 1)
        duration = event.duration or (
            BROKER_DOWN_ROUNDS if event.kind == "broker-restart" else None
        )
        end = None if duration is None else start + max(rounds(duration, tick_s), 1)
        nodes = select(market, event.node or ("user:*", "provider:*"), f"{where}.node")
        if event.kind == "capacity" and nodes["user"].any():
            raise InputError(f"{where}.node names a user; only a provider has a capacity")
        if event.kind == "inflate" and nodes["provider"].any():
            raise InputError(f"{where}.node names a provider; only a user can inflate its demand")
        peers = select(market, event.peers, f"{where}.peers") if event.peers else None
        return cls(event, start, end, nodes, peers)

    @property
    def last(self) -> int:
        """The round of the last change that this event makes."""
        return self.start if self.end is None else self.end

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

    def describe(self) -> dict[str, Any]:
        """The event as a result lists it."""
        return {
            "kind": self.event.kind,
            "node": list(self.event.node),
            "at": self.start,
            "until": self.end,
        }
