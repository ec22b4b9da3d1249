"""Who holds each seat, how long it has been silent, and the way to speak to it."""

from math import inf
from typing import Any

from broker import Bus
from nodes.control import REPEAT_S, Ability, Topics, pack
from nodes.live.clocks import REPORT_EVERY_S
from orchestrator.live import abilities
from orchestrator.live.member import Member
from orchestrator.live.relaying import Relay
from orchestrator.world import World, process_seats


class Roster:
    """The members of `world`'s run, which has the id `run`, on `bus` and `topics`.

    `awake_s` is a clock that stands still while the orchestrator is frozen or busy. Nodes are
    asked to report every `report_s`.
    """

    def __init__(self, world: World, bus: Bus, topics: Topics, run: str) -> None:
        self.world, self.bus, self.topics, self.run = world, bus, topics, run
        self.members = [
            Member(seat, seat.share(world.conditions[seat.role]))
            for seat in process_seats(world.links, world.scenario.users_per_process)
        ]
        self.relay = Relay()
        self.holders: dict[str, Member] = {}  # past ones too, whose last reports may still come
        self.awake_s, self.report_s = 0.0, REPORT_EVERY_S
        self.silence_s = max(2.0, 0 if world.scenario.lockstep else 6 * world.tick_s)
        self._shared = abilities.OFFERED  # what every node so far can do

    @property
    def everyone(self) -> list[Member]:
        return self.members + self.relay.stand_ins

    def seat(self, member: Member, token: str, name: str, can: frozenset[str]) -> None:
        member.seat_node(token, name, can)
        self.holders[token] = member
        if not self._shared <= can:
            self._shared = self._shared.intersection(can)
            for other in self.members:
                if other.has_played:
                    other.ordered_s = -inf  # its next orders are due at once

    def silent(self, member: Member) -> bool:
        return self.awake_s - member.heard_s > self.silence_s

    def stalled(self, member: Member) -> bool:
        """Whether `member` has reported no new round for long, whatever else it has said."""
        return self.awake_s - member.reported_s > 2 * self.silence_s

    def tell(self, token: str, kind: str, **fields: object) -> None:
        whole = token not in self.holders or Ability.PIECES not in self.holders[token].can
        self.bus.publish(self.topics.command(token), pack(kind, **fields), whole=whole)

    def order(self, member: Member, clock: float, until: int) -> None:
        """Start the node if it has not started, and send what it has not acknowledged."""
        if member.token and member.ready:
            if not member.has_played:
                member.reported_s = self.awake_s
                member.played_without |= abilities.OFFERED - member.can
            member.ordered_s, member.has_played = self.awake_s, True
            self.tell(
                member.token,
                "orders",
                steps=member.owed(),
                clock=float(clock),
                until=until,
                reported=member.newest_round,
                report_s=self.report_s,
                shared=sorted(self._shared),
            )

    def reassure(self) -> None:
        """Let nodes that wait for the start know that the orchestrator is still there."""
        for member in self.everyone:
            if member.token and self.awake_s - member.ordered_s > 4 * REPEAT_S:
                member.ordered_s = self.awake_s
                self.tell(member.token, "wait")

    def health(self) -> list[dict[str, Any]]:
        return [
            {
                "seat": member.seat.name,
                "role": member.seat.role,
                "nodes": [member.seat.nodes.start, member.seat.nodes.stop],
                "status": self._status(member),
                "round": member.newest_round,
                "restarts": member.restarts,
                "sent": member.sent,
                "delivered": member.delivered,
            }
            for member in self.members
        ]

    def _status(self, member: Member) -> str:
        if not member.conditions["present"].any():
            return "down"
        if member.conditions["paused"].all():
            return "paused"
        if not member.ready:
            return "starting"
        return "silent" if self.silent(member) else "running"
