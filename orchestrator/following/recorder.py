"""Watches a run, and writes the message log and the ledger's rounds of the nodes that it names."""

from collections import Counter
from collections.abc import Callable
from itertools import repeat
from math import ceil

import numpy as np

from bandmarket.errors import Caution
from nodes.brief import ROLES
from orchestrator.following.messages import UNTRACED, Attendance, MessageLog, Row
from orchestrator.following.seats import recorded_nodes
from orchestrator.following.tables import MESSAGE_COLUMNS, Columns, Table
from orchestrator.ledger.sums import PROVIDER_COLUMNS, USER_COLUMNS
from orchestrator.results.result import Played
from orchestrator.verdict import Reading
from orchestrator.world import Standing

TRANSIT_S = 1.0  # on a free clock, a message that has not come after so long is not on its way
_LEDGER = (*USER_COLUMNS, *PROVIDER_COLUMNS)
_RECEIVER, _FATE = map(MESSAGE_COLUMNS.index, ("receiver", "fate"))


class Recorder:
    """A writer with an observer's methods. With no folder it writes to temporary files."""

    _standing: Standing | None = None
    _over = False

    def began(self, experiment: Played) -> None:
        world, folder = experiment.world, experiment.folder
        self._nodes = {role: np.flatnonzero(own) for role, own in recorded_nodes(world).items()}
        transit = 0 if world.scenario.whole_ticks else 1 + ceil(TRANSIT_S / world.tick_s)
        self._log, self._untraced = MessageLog(world.links, transit), Counter[str]()
        self._messages = Table(folder.message_log if folder else None, MESSAGE_COLUMNS)
        self._rounds = Table(folder.node_trace if folder else None, ("round", "node", *_LEDGER))

    def observed(self, reading: Reading) -> None:
        if (standing := reading.snapshot.standing) is not self._standing:
            self._attend(reading.round, standing)
        self._add(self._log.add(reading.round, reading.snapshot.notes))
        present, entries = self._log.attendance[-1].present, reading.entries
        for role, own in zip(ROLES, (USER_COLUMNS, PROVIDER_COLUMNS), strict=True):
            nodes = self._nodes[role][present[role][self._nodes[role]]]
            cells = [
                getattr(entries, name)[nodes].tolist() if name in own else repeat(None)
                for name in _LEDGER
            ]
            names = (f"{role}:{node}" for node in nodes.tolist())
            self._rounds.add(list(zip(repeat(reading.round), names, *cells)))

    def ended(self) -> None:
        if self._standing is not None and not self._over:
            self._add(self._log.left())
            self._over = True
            self._messages.flush()
            self._rounds.flush()

    def tables(self) -> dict[str, Callable[[], Columns]]:
        """A reader of each, as it would be if the run ended now."""
        left = () if self._over else self._log.left()
        return {"message_log": self._messages.so_far(left), "node_trace": self._rounds.so_far()}

    def warnings(self) -> list[Caution]:
        if not self._untraced:
            return []
        most = self._untraced.most_common(1)[0][0]
        text = (
            f"the message log does not know what became of {self._untraced.total():,} messages, "
            f"most of them to {most}: their receiver gave no account, so their fate is {UNTRACED}"
        )
        return [Caution("untraced_messages", text)]

    def _add(self, rows: list[Row]) -> None:
        self._untraced.update(str(row[_RECEIVER]) for row in rows if row[_FATE] == UNTRACED)
        self._messages.add(rows)

    def _attend(self, round_: int, standing: Standing) -> None:
        self._standing, attendance = standing, self._log.attendance
        present = {role: standing.conditions[role]["present"] for role in ROLES}
        awake = {role: present[role] & ~standing.conditions[role]["paused"] for role in ROLES}
        cut = {role: standing.conditions[role]["cut"] for role in ROLES}
        if not attendance or not all(
            np.array_equal(now[role], before[role])
            for now, before in zip((present, awake, cut), attendance[-1][1:], strict=True)
            for role in ROLES
        ):
            attendance.append(Attendance(round_, present, awake, cut))
