"""Tells a broker that withholds prices or demands from a market that does not converge.

MQTT 3.1.1 cannot refuse a message, and the orchestrator can try only its own account. So rules
that deny the nodes' account show only as nodes that are in touch, are spoken to, and hear nothing.
"""

from orchestrator.errors import TestbedError
from orchestrator.live.abilities import listed
from orchestrator.live.member import Member
from orchestrator.live.overload import window_rounds
from orchestrator.live.roster import Roster

BLOCKED_WINDOWS = 5  # a run ends when a node has heard nothing in so many windows in a row
SUSPECT_WINDOWS = 2  # so many deaf windows make a failed run the broker's failure


class Blockage:
    """Watches a free-running run in windows of its judged rounds."""

    def __init__(self, roster: Roster) -> None:
        self._members, self._bus, self._topics = roster.members, roster.bus, roster.topics
        self._window = window_rounds(roster.world.tick_s)
        self._round, self._sent = 0, dict.fromkeys(roster.members, 0)
        self.deaf: dict[Member, int] = {}  # for how many windows each node has heard nothing

    def watch(self, round_: int) -> None:
        if round_ - self._round < self._window:
            return
        members = self._members
        playing = [one for one in members if one.in_touch_round > self._round and not one.away]
        speaking = [one for one in playing if one.sent > self._sent[one]]
        self._round, self._sent = round_, {one: one.sent for one in members}
        posting = {one.seat.nodes.start for one in speaking if one.seat.role == "provider"}
        waiting = (one for one in playing if one.seat.role == "user" and not one.has_heard)
        deaf = [one for one in waiting if not posting.isdisjoint(one.seat.peer.tolist())]
        providers = [one for one in members if one.seat.role == "provider"]
        asked = len(speaking) > len(posting) and set(providers) <= set(playing)
        if asked and not any(one.has_heard for one in providers):  # one may just lack buyers
            deaf += providers
        self.deaf = {one: self.deaf.get(one, 0) + 1 for one in deaf}
        self.review(BLOCKED_WINDOWS)

    def review(self, windows: int = SUSPECT_WINDOWS) -> None:
        """Raise if some node has heard nothing for so long."""
        deaf = [one for one, count in self.deaf.items() if count >= windows and not one.has_heard]
        for role, kind in (("user", "price"), ("provider", "demand")):
            if seats := [one.seat.name for one in deaf if one.seat.role == role]:
                raise TestbedError(
                    f"no {kind} that was sent has reached {listed(seats)} through the broker at "
                    f"{self._bus.endpoint.url}, which says nothing of the market"
                    + self._bus.if_denied(self._topics.every(kind))
                )
