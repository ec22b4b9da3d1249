"""What the orchestrator knows of one seat: who holds it, what it is owed, what it has reported."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from nodes.brief import PLAIN, Conditions
from nodes.control import Ability, Message
from nodes.follower import checked_notes
from nodes.messages import INDEX, NUMBER
from nodes.players import Counts
from orchestrator.world import Seat

MOST_UNJUDGED_ROUNDS = 10_000
_LATER_CONDITIONS = {*PLAIN, Ability.SIGNAL}
_SENT, _DELIVERED = map(Counts._fields.index, ("sent", "delivered"))


class Step(NamedTuple):
    """Changes to a seat's conditions, numbered so that the node can acknowledge them."""

    number: int
    round: int
    changes: Conditions


class Demands(NamedTuple):
    """Those that a provider counts: `values` on the links `at` among its own, and 0 on the rest."""

    at: Ints
    values: Floats


NO_DEMANDS = Demands(np.zeros(0, dtype=np.int64), np.zeros(0))


class Report(NamedTuple):
    round: int
    held: Floats
    settled: Bools
    counts: Ints
    expired: Ints | None = None  # among the seat's own links
    cut_off_since: int | None = None  # the round from which the node had not heard its own echo
    heard: Demands | None = None  # from a provider that can tell
    notes: tuple[int, Floats] | None = None  # on recorded links: their number in turn, and the rows


@dataclass(eq=False)
class Member:
    """`conditions` are those of now; `planned` holds the steps of rounds still to come.

    A relayed seat has a `stand_in`: the relay's record for it, which is one that `relays`.
    """

    seat: Seat
    conditions: Conditions
    token: str | None = None
    name: str = ""
    host: str | None = None
    can: frozenset[str] = frozenset()
    played_without: frozenset[str] = frozenset()  # abilities that some holder has lacked
    ready: bool = False
    has_played: bool = False
    restarts: int = 0
    heard_s: float = 0.0
    ordered_s: float = 0.0
    reported_s: float = 0.0  # when it was started, or last reported a new round
    away: bool = False  # its process is known to be dead or stopped
    newest_round: int = 0
    in_touch_round: int = 0  # the last judged round that it played with its path working
    sent: int = 0  # the prices or demands that it has reported as sent
    has_heard: bool = False  # any price or demand; assumed of nodes that do not report it
    reports: deque[Report] = field(default_factory=lambda: deque(maxlen=MOST_UNJUDGED_ROUNDS))
    planned: deque[Step] = field(default_factory=deque)
    steps: int = 0
    acknowledged: int = 0
    overdue: Step | None = None  # all past steps that the node has not acknowledged, merged
    uninformed: int = 0  # the rounds that it played before a change that was due had reached it
    stand_in: Member | None = None
    relays: bool = False
    records: bool | None = None  # whether its reports have notes; None before the first
    delivered: int = 0  # the prices or demands that it has reported as delivered

    @property
    def values(self) -> int:
        """The length of `held` in a report."""
        return len(self.seat.peer) if self.seat.role == "user" else self.seat.size

    def plan(self, round_: int, changes: Conditions) -> None:
        self.steps += 1
        self.planned.append(Step(self.steps, round_, changes))
        if self.stand_in is not None:
            self.stand_in.plan(round_, changes)

    def reach(self, round_: float) -> None:
        """Make the steps up to `round_` the present."""
        while self.planned and self.planned[0].round <= round_:
            step = self.planned.popleft()
            self.conditions = self.conditions | step.changes
            if step.number > self.acknowledged:
                earlier = self.overdue or step
                self.overdue = Step(step.number, earlier.round, earlier.changes | step.changes)

    def acknowledge(self, number: int, reports: Sequence[Report] = ()) -> None:
        """The node had no later step than this when it played the rounds of `reports`."""
        self.acknowledged = max(self.acknowledged, number)
        if self.overdue and self.overdue.number <= self.acknowledged:
            self.overdue = None
        if self.overdue:
            self.uninformed += sum(report.round >= self.overdue.round for report in reports)

    def owed(self) -> list[Step]:
        steps = [*([self.overdue] if self.overdue else []), *self.planned]
        return [
            step._replace(changes=self.told(step.changes))
            for step in steps
            if step.number > self.acknowledged
        ]

    def told(self, conditions: Conditions) -> Conditions:
        """`conditions` as the holder is to have them.

        Each new process is a later incarnation, also when the scenario planned none. A relayed
        node has clean links, and its stand-in learns only which are in range. A later condition
        goes only to a node that has named it.
        """
        told: dict[str, Any] = {}
        if "incarnation" in conditions:
            told["incarnation"] = conditions["incarnation"] + self.restarts
        if self.stand_in is not None:
            uncut = np.zeros(len(self.seat.peer), dtype=bool)
            told |= {"profiles": [{}], "profile_of": None, "extra_loss": None, "cut": uncut}
        if self.relays:
            told |= {"channel": np.sign(conditions.get("channel", ())), "capacity": [1.0]}
        unknown = _LATER_CONDITIONS - ({Ability.TERMS} if self.relays else self.can)
        kept = (key for key in conditions if key not in unknown)
        return cast(Conditions, {key: told.get(key, conditions.get(key)) for key in kept})

    def seat_node(self, token: str, name: str, can: frozenset[str]) -> None:
        self.can = can
        self.restarts += self.has_played
        self.token, self.name, self.ready, self.has_played = token, name, False, False

    def welcomed(self) -> int:
        """The number of the last step that `conditions` include, for a node that is given them."""
        self.acknowledged, self.overdue = self.steps - len(self.planned), None
        return self.acknowledged

    def vacate(self, round_: int) -> None:
        """The process has gone, and with it all that it held."""
        self.token, self.ready, self.away = None, False, True
        nothing = np.zeros(self.values), np.zeros(self.seat.size, dtype=bool)
        self.reports.append(Report(round_, *nothing, np.array(Counts()), heard=NO_DEMANDS))

    def take_reports(self, message: Message, gapless: bool) -> list[Report]:
        """Returns the new ones in `message`. With `gapless`, none may pass one that is missing.

        Raises ValueError, TypeError or IndexError, having kept nothing, if they are malformed.
        """
        if not message["rounds"]:
            return []
        rounds, held, settled, counts, *more = zip(*message["rounds"], strict=True)
        tables = (
            self._dense(held),
            np.array(settled, dtype=bool).reshape(len(rounds), self.seat.size),
            np.array(counts, dtype=np.int64).reshape(len(rounds), len(Counts._fields)),
        )
        expired = {
            round_: np.array(links, dtype=np.int64).reshape(len(links))
            for round_, links in message.get("expired", ())
        }
        if any(((links < 0) | (links >= len(self.seat.peer))).any() for links in expired.values()):
            raise ValueError("no such link")
        cut_off = {round_: int(since) for round_, since in message.get("cut_off", ())}
        numbers, new = list(map(int, rounds)), []
        tells = more and self.seat.role == "provider"
        heard = list(map(self._demands, more[0])) if tells else [None] * len(numbers)
        notes = {
            round_: (int(number), checked_notes(rows, len(self.seat.peer)))
            for round_, number, rows in message.get("notes", ())
        }
        extras = (
            map(expired.get, numbers),
            map(cut_off.get, numbers),
            heard,
            map(notes.get, numbers),
        )
        for report in map(Report, numbers, *tables, *extras):
            ahead = report.round - self.newest_round
            if ahead == 1 or (ahead > 1 and not gapless):
                self.newest_round = report.round
                new.append(report)
                self.sent += int(report.counts[_SENT])
                self.delivered += int(report.counts[_DELIVERED])
        self.has_heard |= not message.get("unheard")
        self.records = "notes" in message
        self.reports += new
        return new

    def _demands(self, heard: Any) -> Demands:
        links = len(self.seat.peer)
        if isinstance(heard, dict):
            at = np.frombuffer(heard["at"], INDEX).astype(np.int64)
            values = np.frombuffer(heard["values"], NUMBER).reshape(len(at))
        else:
            at, values = np.arange(links), np.array(heard, dtype=np.float64).reshape(links)
        if len(at) and not (at.max() < links and 0 <= values.min() <= values.max() < np.inf):
            raise ValueError("no such link or demand")
        return Demands(at, values)

    def _dense(self, held: Sequence[Any]) -> Floats:
        """One row a round, from lists of values or from maps of the nonzero ones."""
        if not isinstance(held[0], dict):
            return np.array(held, dtype=np.float64).reshape(len(held), self.values)
        table = np.zeros((len(held), self.values))
        for row, entry in zip(table, held, strict=True):
            row[np.frombuffer(entry["at"], INDEX)] = np.frombuffer(entry["values"], NUMBER)
        return table
