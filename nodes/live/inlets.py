"""The market plane on the way in: messages are checked, kept as bytes, and taken as one batch.

Each distinct peer has a slot. For packed handsets one price, in one slot, serves many links.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from struct import Struct
from time import monotonic
from typing import NoReturn

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from broker import Bus
from broker.access import users_of
from broker.links import Batch
from nodes.control import Topics
from nodes.frames import Frame, Repeat, Unwrapper, sound_columns
from nodes.messages import Rejected, decode, quick_decoder
from nodes.players import Player
from nodes.players.inbox import VALUE

Slots = dict[int, int]  # the slot of each sender that may publish on a topic
LONGEST_MARKER = 16  # bytes, with our run ids; no frame or repeat is so short


class Inlet(ABC):
    """`relayed` is the one topic of a node that has a relay in front of it."""

    def __init__(
        self, bus: Bus, topics: Topics, run: str, player: Player, relayed: str | None = None
    ) -> None:
        self._run, self._nothing, self._every = run, player.nothing, player.inbox.every
        self._width, self._provides = len(player.nothing.table), player.role == "provider"
        self._extras = self._width - VALUE - 1
        self._quick, self._unwrap = quick_decoder(run, self._extras), Unwrapper(run, self._extras)
        self.rejected: Counter[str] = Counter()
        self._peers, self._slot_of_link = np.unique(player.peer, return_inverse=True)
        self._slot_is_link = np.array_equal(self._peers, player.peer)
        ends = np.bincount(self._slot_of_link).cumsum()[:-1]
        by_slot = self._slot_of_link.argsort(kind="stable")
        self._links_of = [] if self._slot_is_link else np.split(by_slot, ends)
        slots = {peer: slot for slot, peer in enumerate(self._peers.tolist())}
        heard = {relayed or topics.demand(player.nodes[0]): slots}
        if not (self._provides or relayed):
            heard = {topics.price(peer): {peer: slot} for peer, slot in slots.items()}
        self._lockstep = player.terms.whole_ticks
        sender = None if self._lockstep else self._sender
        for topic, senders in heard.items():
            bus.subscribe(topic, partial(self._receive, senders), sender=sender)
        if self._provides and not relayed and bus.endpoint.keys is not None:
            bus.subscribe_below(
                topics.demand(player.nodes[0]), partial(self._receiver_for, slots), sender
            )

    def _receiver_for(self, slots: Slots, key: str) -> Callable[[bytes], None]:
        """Takes demands only in the names of the users whose `key` this is."""
        users = users_of(key)
        own = users if len(users) < len(slots) else filter(users.__contains__, slots)
        return partial(self._receive, {user: slots[user] for user in own if user in slots})

    def _sender(self, payload: bytes) -> int:
        """Lets a bus that is behind skip to each sender's newest plain message."""
        return int(self._quick(payload)[2])

    def _receive(self, slots: Slots, payload: bytes) -> None:
        try:
            message = self._quick(payload)
            slot = slots[message[2]]
        except (ValueError, KeyError):
            self._examine(slots, payload)
        else:
            self._keep(slot, message[3:])

    def _examine(self, slots: Slots, payload: bytes) -> None:
        """Whatever is not a plain, sound message from a peer."""
        match self._unwrap(payload) if len(payload) > LONGEST_MARKER else None:
            case Frame() as frame if self._provides and slots:
                if len(slots) == len(self._peers) or _speaks_only_for(frame, slots):
                    self._keep_frame(frame)
                else:
                    self.rejected["unknown_sender"] += 1
            case Repeat() as repeat:
                self._repeated(slots, repeat)
            case _:
                try:
                    sender, row = decode(payload, self._run, self._extras, self._lockstep)
                    if sender not in slots:
                        raise Rejected("unknown_sender", "`sender`", sender, "a peer")
                    self._keep(slots[sender], row)
                except Rejected as rejected:
                    self.rejected[rejected.reason] += 1
                    if self._lockstep and rejected.sender is not None and rejected.sender in slots:
                        self._keep(slots[rejected.sender], ())  # it counts as a marker

    def _open(self, senders: Ints, table: Floats) -> tuple[Batch, Ints | slice]:
        """The sound demands of frames, and which those were."""
        kept = sound_columns(table, self.rejected)
        slots, known = self._slots(senders[kept])
        if not known.all():
            slots, kept = slots[known], np.arange(len(senders))[kept][known]
        return Batch(slots, table[:, kept]), kept

    def _slots(self, senders: Ints) -> tuple[Ints, Bools]:
        """Each sender's slot, and whether it has one."""
        slots = self._peers.searchsorted(senders)
        known = self._peers.take(slots, mode="clip") == senders
        if unknown := len(known) - int(np.count_nonzero(known)):
            self.rejected["unknown_sender"] += unknown
        return slots, known

    def _on_links(self, slots: Ints, table: Floats) -> Batch:
        """`table` has a column for each of `slots`."""
        if self._slot_is_link:
            return Batch(slots, table)
        if np.array_equal(np.sort(slots), np.arange(len(self._peers))):
            return Batch(self._every, table.take(slots.argsort()[self._slot_of_link], axis=1))
        links = [self._links_of[slot] for slot in slots.tolist()]
        return Batch(np.concatenate(links), table.repeat(list(map(len, links)), axis=1))

    @abstractmethod
    def _keep(self, slot: int, row: Sequence[float]) -> None:
        """`row` is empty if the peer has nothing to say."""

    @abstractmethod
    def _keep_frame(self, frame: Frame) -> None: ...

    @abstractmethod
    def _repeated(self, slots: Slots, repeat: Repeat) -> None: ...


class FreeInlet(Inlet):
    """Keeps every arrival with its time, since each has a fate of its own in the emulator."""

    def __init__(
        self, bus: Bus, topics: Topics, run: str, player: Player, relayed: str | None = None
    ) -> None:
        super().__init__(bus, topics, run, player, relayed)
        self.on_arrival: Callable[[], None] = lambda: None
        self._arrivals, self._pack = bytearray(), Struct(f"{self._width + 2}d").pack
        self._frames: list[tuple[Frame, float]] = []

    def take(self) -> tuple[Batch, Floats | None]:
        """All that came since the last call, and when each came, in seconds."""
        batch, times = self._nothing, None
        if self._arrivals:
            table = np.frombuffer(self._arrivals).reshape(-1, self._width + 2).T.copy()
            link, table = self._on_links(table[0].astype(np.int64), table[1:])
            batch, times, self._arrivals = Batch(link, table[1:]), table[0], bytearray()
        if self._frames:
            # Only a provider gets frames, so slots are links. The inbox takes sorted links faster.
            frames, when = zip(*sorted(self._frames, key=_first_sender), strict=True)
            senders, tables, _ = zip(*frames, strict=True)
            framed, kept = self._open(np.concatenate(senders), np.concatenate(tables, axis=1))
            came, self._frames = np.repeat(when, list(map(len, senders)))[kept], []
            if times is None:
                return framed, came
            return batch.join(framed), np.concatenate((times, came))
        return batch, times

    def _keep(self, slot: int, row: Sequence[float]) -> None:
        self._arrivals += self._pack(slot, monotonic(), *row)
        self.on_arrival()

    def _keep_frame(self, frame: Frame) -> None:
        self._frames.append((frame, monotonic()))
        self.on_arrival()

    def _repeated(self, slots: Slots, repeat: Repeat) -> None:
        self.rejected["malformed"] += 1


class LockstepInlet(Inlet):
    """Keeps one message from each peer, and calls `on_complete` once all have spoken."""

    def __init__(
        self, bus: Bus, topics: Topics, run: str, player: Player, relayed: str | None = None
    ) -> None:
        super().__init__(bus, topics, run, player, relayed)
        self.on_complete: Callable[[], None] = lambda: None
        self.on_first_repeat: Callable[[], None] = lambda: None
        self._only_repeats = False
        rows = np.zeros((len(self._peers), self._width))
        self._columns, self._memory = rows.T, rows.data
        self._write, self._row_bytes = Struct(f"{self._width}d").pack_into, 8 * self._width
        self._all = frozenset(range(len(self._peers)))
        self.awaited = set(self._all)
        self._quiet: list[int] = []
        self._their_round = int(self._provides)  # users answer the prices of the round before

    def take(self) -> Batch:
        self.awaited, self._their_round = set(self._all), self._their_round + 1
        if self._slot_is_link and not self._quiet:
            return Batch(self._every, self._columns.copy())
        spoke = np.ones(len(self._all), dtype=bool)
        spoke[self._quiet], self._quiet = False, []
        slots = spoke.nonzero()[0]
        return self._on_links(slots, self._columns.take(slots, 1)) if len(slots) else self._nothing

    def take_only_repeats(self) -> None:
        self._only_repeats, self._quick = True, _never

    def _examine(self, slots: Slots, payload: bytes) -> None:
        if not self._only_repeats:
            super()._examine(slots, payload)
        elif isinstance(repeat := self._unwrap(payload), Repeat):
            self._repeated(slots, repeat)

    def _keep(self, slot: int, row: Sequence[float]) -> None:
        if slot in self.awaited:
            self.awaited.remove(slot)
            if row:
                self._write(self._memory, slot * self._row_bytes, *row)
            else:
                self._quiet.append(slot)
            if not self.awaited:
                self.on_complete()

    def _keep_frame(self, frame: Frame) -> None:
        (slots, table), _ = self._open(frame.senders, frame.table)
        quiet, known = self._slots(frame.quiet)
        self._columns[:, slots] = table
        quiet = quiet[known]
        if len(slots) < len(frame.senders):  # a rejected demand counts as a marker
            spoke = np.flatnonzero(np.isin(self._peers, frame.senders))
            quiet = np.concatenate((quiet, np.setdiff1d(spoke, slots)))
        self._quiet += quiet.tolist()
        self.awaited.difference_update(slots.tolist(), quiet.tolist())
        if not self.awaited:
            self.on_complete()

    def _repeated(self, slots: Slots, repeat: Repeat) -> None:
        if not self._only_repeats:
            self.on_first_repeat()
        if isinstance(self._unwrap(repeat.payload), Repeat):
            self.rejected["malformed"] += 1
        elif repeat.round == self._their_round:
            super()._examine(slots, repeat.payload)


def _speaks_only_for(frame: Frame, slots: Slots) -> bool:
    """`slots` are those of one pack, so they hold every peer from their first to their last."""
    named, first, last = (
        np.append(frame.senders, frame.quiet),
        next(iter(slots)),
        next(reversed(slots)),
    )
    return bool(named.min(initial=first) >= first and named.max(initial=0) <= last)


def _never(payload: bytes) -> NoReturn:
    raise ValueError


def _first_sender(arrival: tuple[Frame, float]) -> list[int]:
    first: list[int] = arrival[0].senders[:1].tolist()
    return first
