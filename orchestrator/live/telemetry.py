"""Puts the nodes' reports together into one snapshot a round.

A node that missed a round still holds what it held, so its last report stands. A snapshot is
fresh only if every node that should be there has reported up to that round, has ticked since the
last fresh one while its path to the broker worked, and has received every change due by then.

Providers report the demands that they count. For one that does not, those that its relay passed on
stand in, or with no relay those that its users hold.
"""

from typing import cast

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.errors import Caution
from nodes.brief import Role
from nodes.players import Counts
from orchestrator.live.abilities import listed
from orchestrator.live.member import NO_DEMANDS, Demands, Member
from orchestrator.live.notes import Notes
from orchestrator.verdict import Snapshot
from orchestrator.world import Standing

# The counts that a relayed node gives itself. The relay knows what became of its inbound messages.
_OWN = np.array(Counts(sent=1, age=1, aged=1))
_SENT = Counts._fields.index("sent")


class Telemetry:
    """`recorded` (L,) marks the links that the run records, if it does."""

    def __init__(
        self, members: list[Member], standing: Standing, recorded: Bools | None = None
    ) -> None:
        self._members, self.round = members, 0
        self._notes = None if recorded is None else Notes(recorded)
        links = standing.links
        self._held = {"user": np.zeros(len(links)), "provider": np.zeros(links.providers)}
        self._settled = {
            "user": np.zeros(links.users, dtype=bool),
            "provider": np.zeros(links.providers, dtype=bool),
        }
        self._last_fresh, self._every_link = 0, np.arange(len(links))
        providers = [member for member in members if member.seat.role == "provider"]
        self._heard: dict[Member, Demands | None] = dict.fromkeys(providers, NO_DEMANDS)
        self._demands_sent, self._posted = 0, np.ones(links.providers, dtype=np.int64)
        self._passed_on: dict[Member, Demands | None] = {}  # by stand-in
        self._by_relay: set[Member] = set()
        self._by_users: set[Member] = set()
        self.stand(standing)

    def stand(self, standing: Standing) -> None:
        """The market from the next round on."""
        self._standing = standing
        present = {"user": standing.users_present, "provider": standing.providers_present}
        self._needed = [m for m in self._members if present[m.seat.role][m.seat.nodes].any()]

    def next(self) -> Snapshot:
        self.round += 1
        counts = [np.zeros(len(Counts._fields), dtype=np.int64)]
        expired: dict[Role, list[Ints]] = {}
        posted = self._posted.copy()
        for member in self._members:
            seat, reports = member.seat, member.reports
            while reports and reports[0].round <= self.round:
                report = reports.popleft()
                self._held[seat.role][seat.link if seat.role == "user" else seat.nodes] = (
                    report.held
                )
                self._settled[seat.role][seat.nodes] = report.settled
                if seat.role == "provider":
                    self._heard[member] = report.heard
                    opening = len(seat.peer) * (report.round == 1)
                    self._posted[seat.nodes] += report.counts[_SENT] > opening
                else:
                    self._demands_sent += int(report.counts[_SENT])
                if self._notes is not None:
                    self._notes.add(member, report, member)
                counts.append(report.counts if member.stand_in is None else report.counts * _OWN)
                if report.cut_off_since is not None:
                    member.in_touch_round = min(member.in_touch_round, report.cut_off_since - 1)
                    continue
                member.in_touch_round = report.round
                if report.expired is not None:
                    links = self._every_link[seat.link][report.expired]
                    expired.setdefault(seat.role, []).append(links)
            if member.stand_in is not None:
                counts += self._relayed(member, member.stand_in)
        fresh = all(map(self._vouches, self._needed))
        if fresh:
            self._last_fresh = self.round
        return Snapshot(
            self.round,
            self._held["provider"].copy(),
            self._held["user"].copy(),
            self._settled["user"].copy(),
            self._settled["provider"].copy(),
            Counts(*np.sum(counts, axis=0).tolist()),
            self._standing,
            fresh,
            {role: np.concatenate(links) for role, links in expired.items()},
            self._counted(),
            notes={} if self._notes is None else self._notes.take(),
            demands_sent=self._demands_sent,
            prices_posted=posted,
        )

    def warnings(self) -> list[Caution]:
        """What has stood in for the demands that providers did not report, and for notes."""
        cases = (
            ("heard_by_relay", self._by_relay, "those that the relay passed on, within a lease"),
            ("heard_by_users", self._by_users, "those that users hold, even if they never arrived"),
        )
        return [
            Caution(
                code,
                f"{listed([one.seat.name for one in self._heard if one in members])} could not "
                f"report the demands heard, so rates, payments and welfare count {what}",
            )
            for code, members, what in cases
            if members
        ] + (self._notes.warnings() if self._notes else [])

    def _counted(self) -> Floats:
        """(L,): the demands that providers count."""
        counted = np.zeros(len(self._every_link))
        for member, heard in self._heard.items():
            if heard is None:
                if member.stand_in is not None:
                    heard = self._passed_on.get(member.stand_in, NO_DEMANDS)
                (self._by_users if heard is None else self._by_relay).add(member)
            if heard is None:
                counted[member.seat.link] = self._held["user"][member.seat.link]
            else:
                counted[cast(Ints, member.seat.link)[heard.at]] = heard.values
        return counted

    def _relayed(self, member: Member, stand_in: Member) -> list[Ints]:
        """The relay's counts for this round. A node is out of touch while its relay is."""
        counts = []
        while stand_in.reports and stand_in.reports[0].round <= self.round:
            report = stand_in.reports.popleft()
            counts.append(report.counts)
            self._passed_on[stand_in] = report.heard
            if self._notes is not None:
                self._notes.add(stand_in, report, member)
            if report.cut_off_since is None:
                stand_in.in_touch_round = report.round
        member.in_touch_round = min(member.in_touch_round, stand_in.in_touch_round)
        return counts

    def _vouches(self, member: Member) -> bool:
        if member.stand_in is not None and not self._vouches(member.stand_in):
            return False
        behind = member.overdue is not None and member.overdue.round <= self.round
        return (
            member.newest_round >= self.round
            and member.in_touch_round > self._last_fresh
            and not behind
        )
