"""What is known of one process that someone else wrote: from its reports, and from the tap."""

from collections.abc import Hashable
from dataclasses import dataclass
from math import inf
from time import monotonic

import numpy as np

from bandmarket.arrays import Floats, Ints
from nodes.control import Message
from orchestrator.live.audit import Audit, Overheard
from orchestrator.live.member import Member, Report
from orchestrator.live.offences import Duty, Offence

REPORTS, NO_LINK = "reports", -1  # the series of messages that are on none of its links
DEAF_MESSAGES = 40  # a node is deaf if it shows no sign of so many messages that were due
_ALWAYS_REPORTED = {"missed", "rejected", "transit_s"}  # by the first release, which lists none


@dataclass
class Streak:
    """Bad messages in a row, in one series."""

    offence: Offence
    since_s: float
    length: int = 0


class Watched:
    """The present holder of `member`. `prices` counts each provider's prices as they are heard."""

    def __init__(self, member: Member, audit: Audit, prices: Floats) -> None:
        self.member, self.audit, self.token, seat = member, audit, member.token, member.seat
        ends = zip((seat.owner + seat.nodes.start).tolist(), seat.peer.tolist(), strict=True)
        self.link_of = {pair: link for link, pair in enumerate(ends)}
        self.streaks: dict[Hashable, Streak] = {}
        self.stamps: dict[Hashable, tuple[int, int]] = {}
        self.heard, self._prices, self._strays = Overheard(), prices, 0
        self._stray: Offence | None = None
        self.echo, self.amount, self.offered, self._chances = np.zeros((4, len(seat.peer)))
        if seat.role == "user":
            self.offered = prices[seat.peer]
        self.asked = np.zeros(len(seat.peer), dtype=bool)  # the links that it has sent on
        self._held = 0.0  # a user's largest demand, or a provider's last price
        self._answers = False  # whether it has ever bought, or raised its price
        self.spoke_s, self.sends, self.reported = -inf, 0, False
        self.started_s = self.sending_s = self.owing_s = inf

    def take(self, message: Message, reports: list[Report], now_s: float) -> None:
        """It has sent this sound `message`, with new `reports`, and is yet to acknowledge."""
        member, audit, delivered = self.member, self.audit, self.audit.counts.delivered
        self.streaks.pop(REPORTS, None)
        audit.vouched |= not member.can and message.keys() >= _ALWAYS_REPORTED
        if member.seat.role == "user":
            arrivals = (total := self._prices[member.seat.peer]) - self.offered
            self.offered = total
        else:
            arrivals, self.offered = self.offered, np.zeros(len(self.offered))
        audit.take(reports, arrivals, self.heard, monotonic())
        self.heard, self.reported = Overheard(first_demand=self.heard.first_demand), True
        running = member.conditions["present"].all() and not member.conditions["paused"].any()
        self._chances += arrivals * audit.due.sure * (running and not message.get("cut_off"))
        for report in reports:
            held = float(report.held.max(initial=0))
            self._answers |= held > self._held and (member.seat.role == "user" or self._held > 0)
            self._held, self.sends = held, self.sends + int(report.counts[0] > 0)
        if self.sends:
            self.sending_s = min(self.sending_s, now_s)
        stands = member.overdue and message["step"] <= member.acknowledged
        hears = audit.counts.delivered > delivered
        self.owing_s = min(self.owing_s, now_s) if stands and hears else inf

    def offend(self, key: Hashable, duty: Duty, found: str, payload: bytes, now_s: float) -> None:
        """`key` is the series that the bad message belongs to: a link, or the reports."""
        if key not in self.streaks:
            offence = Offence.of(self.member.seat.name, duty, found, payload)
            self.streaks[key] = Streak(offence, now_s)
        self.streaks[key].length += 1
        if duty is not Duty.SEQUENCE:  # an occasional repeat is harmless
            self._stray, self._strays = self._stray or self.streaks[key].offence, self._strays + 1

    def unheard(self) -> Ints:
        """The peers of which it shows no sign of having heard, though it must have."""
        seat, counts = self.member.seat, self.audit.counts
        deaf = self._chances > DEAF_MESSAGES + 2 * self.audit.due.slack
        if self.echo.any():
            return np.unique(seat.peer[deaf & self.asked & (self.echo == 0)])
        idle = not (self._answers or counts.delivered or counts.dropped)
        if seat.role == "provider":
            idle &= self.amount.sum() > 1.5 * self.member.conditions["capacity"][0]
        return np.unique(seat.peer[deaf & idle])

    def findings(self) -> list[Offence]:
        found = self.audit.findings()
        if stray := self._stray:
            dropped = f" ({self._strays:,} of its messages were dropped)"
            found.append(stray._replace(did=stray.did + dropped))
        return found
