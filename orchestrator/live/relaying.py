"""The orchestrator's side of the relay: which one serves the room, and what each party is told.

A relayed seat has a second `Member`, its `stand_in`, which the relay holds. The stand-in is told
the seat's link conditions and nothing private. The node is told that its links are clean.
"""

from collections import deque
from math import inf
from typing import Any

from nodes.brief import Brief, Conditions
from nodes.control import Ability
from nodes.rules import Rule
from orchestrator.live.member import Member
from orchestrator.scenario.events import Kind
from orchestrator.world import World

MOST_RELAYS = 100
NO_RELAY = (
    "it asks for a relay, and this room has none; start `bandmarket relay` with the same --broker "
    "and --room"
)


class Relay:
    """`token` is that of the relay in charge. Others stand by until it falls silent."""

    def __init__(self) -> None:
        self.token: str | None = None
        self.heard_s = -inf
        self.stand_ins: list[Member] = []
        self.offering: set[str] = set()
        self.wanted = False  # whether any node has asked for one

    def offered(self, token: str, now_s: float, silence_s: float) -> bool:
        """A relay's hello with this `token` came at `now_s`. Returns whether it is in charge."""
        if len(self.offering) < MOST_RELAYS:
            self.offering.add(token)
        if token == self.token or now_s - self.heard_s > silence_s:
            self.token, self.heard_s = token, now_s
        return token == self.token

    def place(self, member: Member, relayed: bool) -> None:
        """Give `member` a stand-in if its new holder is `relayed`, and otherwise none."""
        if relayed and member.stand_in is None:
            steps: dict[str, Any] = {"planned": deque(member.planned), "steps": member.steps}
            member.stand_in = Member(member.seat, member.conditions, relays=True, **steps)
            self.stand_ins.append(member.stand_in)
        elif member.stand_in is not None and not relayed:
            self.stand_ins.remove(member.stand_in)
            member.stand_in.token = None
            member.stand_in = None


def impaired(world: World) -> bool:
    """Whether any link of this `world` is ever to lose, delay or repeat a message."""
    kinds = (Kind.NETWORK, Kind.PARTITION, Kind.BROKER_RESTART)
    return any(one.event.kind in kinds for one in world.events) or any(
        own["extra_loss"] is not None or any(any(kind.values()) for kind in own["profiles"])
        for own in world.conditions.values()
    )


def with_relay(can: frozenset[str]) -> frozenset[str]:
    """The abilities of a node that `can` do these, and its relay. That passes on no repeats."""
    return can - {Ability.REPEATS} | {Ability.RELIABLE, Ability.FRAMES, Ability.SEAT_KEYS}


def stand_in_welcome(member: Member, conditions: Conditions, rule: Rule) -> dict[str, Any]:
    """The entries by which the welcome of the stand-in `member` differs from a node's."""
    seat = member.seat
    anyone = {"weight": [1.0], "alpha": [1.0], "shift": [1.0]} if seat.role == "user" else None
    place = (seat.role, [seat.nodes.start], seat.owner, seat.peer)
    return {
        "brief": vars(Brief(*place, anyone, member.told(conditions))),
        "extras": rule.price_extras if seat.role == "user" else rule.demand_extras,
    }
