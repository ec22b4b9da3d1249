"""The nodes' notes on the links that a run records, put together for each round.

A relayed node notes what it sends and the leases that run out, and its relay the fates on the way
in. Whether a node records is told from its reports, so one of an earlier release need say nothing.
"""

import numpy as np

from bandmarket.arrays import Bools, Floats
from bandmarket.errors import Caution
from nodes.brief import Role
from nodes.follower import KIND, LINK, Note
from orchestrator.live.abilities import listed
from orchestrator.live.member import Member, Report


class Notes:
    """`recorded` (L,) marks the links. For one that is not recorded, notes are ignored."""

    def __init__(self, recorded: Bools) -> None:
        self._recorded, self._every_link = recorded, np.arange(len(recorded))
        self._tables: dict[Role, list[Floats]] = {}
        self._numbers: dict[Member, int] = {}
        # The seats that took no notes, those for which only the relay did, and those with a gap.
        self._unable: dict[str, None] = {}
        self._by_relay: dict[str, None] = {}
        self._gaps: dict[str, None] = {}

    def add(self, member: Member, report: Report, node: Member) -> None:
        """The `report` is from `member`, which is the `node` of its seat or the stand-in."""
        seat, relay = node.seat, node.stand_in
        if member.records is False and self._recorded[seat.link].any():
            served = relay is not None and relay.records is not False
            (self._by_relay if served else self._unable)[seat.name] = None
        if report.notes is None:
            return
        number, table = report.notes
        if number not in (1, self._numbers.get(member, 0) + 1):  # a new process starts at 1
            self._gaps[seat.name] = None
        self._numbers[member], kind = number, table[:, KIND]
        links = self._every_link[seat.link][table[:, LINK].astype(np.int64)]
        kept = self._recorded[links]
        if member is relay:
            kept &= kind > (Note.EXPIRED if node.records else Note.SENT)
        elif relay is not None:
            kept &= kind <= Note.EXPIRED
        table = table[kept]
        table[:, LINK] = links[kept]
        self._tables.setdefault(seat.role, []).append(table)

    def take(self) -> dict[Role, Floats]:
        """Those added since the last call, by the role of their writers."""
        tables, self._tables = self._tables, {}
        return {role: np.concatenate(own) for role, own in tables.items()}

    def warnings(self) -> list[Caution]:
        sent = "only those of its messages that reached a recording node, with `sent` estimated"
        cases = {
            "cannot_record": (
                self._unable,
                f"could not record, so the message log lacks the fates of messages to it, "
                f"and has {sent}",
            ),
            "recorded_by_relay": (
                self._by_relay,
                f"could not record, so the message log has the relay's view of its leases, "
                f"and {sent}",
            ),
            "record_gaps": (
                self._gaps,
                "sent reports that never came, so the message log lacks some of its messages",
            ),
        }
        return [
            Caution(code, f"{listed(list(seats))} {what}")
            for code, (seats, what) in cases.items()
            if seats
        ]
