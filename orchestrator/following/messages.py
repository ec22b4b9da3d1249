"""Puts the notes of senders and receivers together into one row for each message.

A message is known by its link, its direction, and its sender's life and sequence number. Its row
is made in the round that settles its fate. Within a round rows are sorted, so the log does not
depend on how the nodes were spread over processes.
"""

from bisect import bisect
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice, starmap
from math import inf
from operator import attrgetter, itemgetter
from typing import NamedTuple

from bandmarket.arrays import Bools, Floats
from bandmarket.market import Links
from broker.links.delay import LONGEST_TICKS
from nodes.brief import Role
from nodes.follower import Note

UNTRACED, IN_FLIGHT, DUPLICATED = "untraced", "in_flight", "duplicated"
FATES = {kind: kind.name.lower() for kind in Note}
_KINDS, _ARRIVALS = tuple(Note), (Note.DELIVERED, Note.OVERTAKEN)
_OLDEST = 2 * int(LONGEST_TICKS) + 100  # rounds: the longest stall, and then the longest delay
_LOOK_EVERY = 100  # rounds

Way = tuple[bool, int]  # whether it carries demands, and the link
Key = tuple[bool, int, int, int]  # the way, then the sender's life and the sequence number
Row = tuple[int, str, str, int, float, str, int | None, int, int]


@dataclass(slots=True)
class _Message:
    sent: int
    value: float
    entered: int | None = None  # the round in which it reached the receiver's emulator
    more: bool = False  # whether a note may follow the one that settles it


class _Settled(NamedTuple):
    key: Key
    message: _Message
    fate: str
    round: int
    arrived: int | None = None


class Attendance(NamedTuple):
    """Who is `present`, who `awake` as well, and which links to them are `cut`, from `since`."""

    since: int
    present: Mapping[Role, Bools]
    awake: Mapping[Role, Bools]
    cut: Mapping[Role, Bools]


class MessageLog:
    """A message may take `transit` rounds to reach its receiver's emulator.

    On a free clock a process is really killed or stopped, and so is the broker. What a receiver
    missed by that is told from `attendance`, to which the owner adds each change.
    """

    def __init__(self, links: Links, transit: int) -> None:
        self._links, self._transit, self._round = links, transit, 0
        self._open: dict[Key, _Message] = {}
        self._lingering: dict[Key, _Message] = {}  # settled, with more to come
        self._in_use: dict[Way, _Settled] = {}
        self._last_entered: dict[Way, Key] = {}
        self.attendance: deque[Attendance] = deque(maxlen=2 * _OLDEST)

    def add(self, round_: int, notes: Mapping[Role, Floats]) -> list[Row]:
        """The rows that the `notes` of the next round settle."""
        self._round, settled = round_, list[_Settled]()
        received: list[tuple[int, Note, Key, float]] = []
        for role, table in notes.items():
            uses = role == "user"
            for (when, kind, link, life, sequence), value in zip(
                table[:, :-1].astype(int).tolist(), table[:, -1].tolist(), strict=True
            ):
                if kind != Note.SENT:
                    received.append((when, _KINDS[kind], (not uses, link, life, sequence), value))
                elif (key := (uses, link, life, sequence)) not in self._lingering:
                    self._open.setdefault(key, _Message(when, value)).sent = when
        # A node and its relay report apart, and a stopped process reports its last rounds late.
        received.sort(key=lambda note: (note[0], note[1] is not Note.EXPIRED))
        settled += filter(None, starmap(self._receive, received))
        if not round_ % _LOOK_EVERY:
            oldest = round_ - _OLDEST
            self._lingering = {k: one for k, one in self._lingering.items() if one.sent >= oldest}
            for key in [key for key, one in self._open.items() if one.sent < oldest]:
                settled.append(self._unaccounted(key, self._open.pop(key), UNTRACED))
        return self._rows(settled)

    def left(self) -> list[Row]:
        """The rows of the other messages, if the run ends here."""
        return self._rows(
            self._unaccounted(key, one, IN_FLIGHT if self._may_come(key, one) else UNTRACED)
            for key, one in self._open.items()
        )

    def _may_come(self, key: Key, message: _Message) -> bool:
        """A broker keeps a sender's messages in order, so one that was passed will never come."""
        passed = key < self._last_entered.get(key[:2], key)
        return bool(message.entered or (message.sent >= self._round - self._transit and not passed))

    def _receive(self, when: int, kind: Note, key: Key, value: float) -> _Settled | None:
        if kind is Note.EXPIRED:
            last = self._in_use.pop(key[:2], None)
            return last and last._replace(fate=FATES[kind], round=when)
        arrived = when if kind in _ARRIVALS else None
        if (message := self._open.get(key)) is None:
            if first := self._lingering.get(key):
                return _Settled(key, first, DUPLICATED, when, arrived) if arrived else None
            # Its sender has not told of it. A price is read in the round after it is sent.
            message = self._open[key] = _Message(when - (not key[0]), value, more=True)
        if kind is Note.ENTERED:
            message.entered, self._last_entered[key[:2]] = when, key
        elif kind is Note.COPIED:
            message.more = True
        else:
            del self._open[key]
            settled = _Settled(key, message, FATES[kind], when, arrived)
            if message.more:
                self._lingering[key] = message
            if kind is Note.DELIVERED:
                self._in_use[key[:2]] = settled
            return settled
        return None

    def _unaccounted(self, key: Key, message: _Message, fate: str) -> _Settled:
        """It has this `fate`, unless the scenario kept it from its receiver."""
        role: Role = "provider" if key[0] else "user"
        node = (self._links.provider if key[0] else self._links.user)[link := key[1]]
        if message.entered:
            if not all(one.present[role][node] for one in self._between(message.entered, inf)):
                fate = FATES[Note.AWAY]
        elif fate == UNTRACED:
            then = list(self._between(message.sent, message.sent + 1))
            if not all(one.awake[role][node] for one in then):
                fate = FATES[Note.AWAY]
            elif any(one.cut[role][link] for one in then):
                fate = FATES[Note.CUT]
        return _Settled(key, message, fate, self._round)

    def _between(self, first: float, last: float) -> Iterable[Attendance]:
        start, stop = (bisect(self.attendance, at, key=itemgetter(0)) for at in (first, last))
        return islice(self.attendance, max(start - 1, 0), stop)

    def _rows(self, settled: Iterable[_Settled]) -> list[Row]:
        """Prices come before demands, as in a round."""
        rows: list[Row] = []
        for key, message, fate, when, arrived in sorted(settled, key=attrgetter("round", "key")):
            up, link, life, sequence = key
            ends = f"user:{self._links.user[link]}", f"provider:{self._links.provider[link]}"
            sender, receiver = ends if up else ends[::-1]
            what = (sequence, message.value, fate, arrived, when, life)
            rows.append((message.sent, sender, receiver, *what))
        return rows
