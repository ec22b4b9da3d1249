"""Finds the real outages and stalls of a free-running run, in the rounds as they are judged.

A process is out of touch in a round that it slept through, played while cut off from the broker, or
could not report. An outage lasts while any process has been so for half a second. Those that the
scenario has taken away are excused, and have a while to come back.
"""

from math import ceil

from nodes.brief import Conditions, Role
from orchestrator.live.abilities import LISTED_SEATS
from orchestrator.live.member import Member
from orchestrator.timing import OutageRounds
from orchestrator.world import Change, World

SHORTEST_S, SHORTEST_ROUNDS = 0.5, 2
RETURN_S = 4.0


class Outages:
    """`found` gains each outage as it begins, and it grows there."""

    def __init__(self, world: World, members: list[Member], found: list[OutageRounds]) -> None:
        self._members, self._found, self._tick_s = members, found, world.tick_s
        self._shortest = max(ceil(SHORTEST_S / world.tick_s), SHORTEST_ROUNDS)
        self._return = ceil(RETURN_S / world.tick_s) + 1
        self._conditions: dict[Role, Conditions] = dict(world.conditions)
        self._excused_until = dict.fromkeys(members, 0)
        self._away = {member for member in members if self._taken_away(member)}
        self._out: set[Member] = set()
        self._hosts: dict[Member, str | None] = {}  # where each was when it was last in touch
        self._broker_down = False

    def follow(self, change: Change) -> None:
        """Call it before the change's round is observed."""
        news, flipped = change.conditions, change.broker_down != self._broker_down
        if not flipped and not any(own.keys() & {"present", "paused"} for own in news.values()):
            return
        self._conditions = {role: own | news[role] for role, own in self._conditions.items()}
        self._broker_down, before = change.broker_down, self._away
        self._away = {m for m in self._members if self._broker_down or self._taken_away(m)}
        for member in before - self._away:
            self._excused_until[member] = change.round + self._return

    def observe(self, round_: int) -> dict[Member, int]:
        """The processes that are in an outage now, each with the rounds that it has been out."""
        out = {}
        for member in self._members:
            if member.in_touch_round == round_:
                self._hosts[member] = member.host
            elif round_ - member.in_touch_round >= self._shortest and member not in self._away:
                rounds = round_ - max(member.in_touch_round, self._excused_until[member])
                if rounds >= self._shortest:
                    out[member] = rounds
        if out:
            first = max(round_ - max(out.values()) + 1, 1)
            if not self._found or self._found[-1].last_round < first - 1:
                self._found.append(OutageRounds(first, round_))
                self._out.clear()
            outage = self._found[-1]
            outage.last_round = round_
            outage.seconds = round((round_ - outage.first_round + 1) * self._tick_s, 3)
            if not self._out.issuperset(out):
                self._out.update(out)
                seats = [member.seat.name for member in self._members if member in self._out]
                outage.processes, outage.seats = len(seats), seats[:LISTED_SEATS]
                hosts = {*outage.hosts, *(self._hosts.get(member, member.host) for member in out)}
                outage.hosts = sorted(filter(None, hosts))
        return out

    def _taken_away(self, member: Member) -> bool:
        seat, conditions = member.seat, self._conditions[member.seat.role]
        return not (conditions["present"][seat.nodes] & ~conditions["paused"][seat.nodes]).any()
