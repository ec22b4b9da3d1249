"""Hands what arrives to the handler of its topic.

Inside this package a message is a *frame*: the topic, a zero byte, the payload.
"""

import asyncio
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from math import inf
from time import monotonic

from broker.pieces import MARK, Joiner

Handler = Callable[[bytes], None]
Sender = Callable[[bytes], Hashable]
Family = Callable[[str], Handler]  # gives a topic its handler, by the topic's last level
WILDCARD = b"/+"
_CATCH_UP_S = 0.25


class Router:
    """`senders` holds the topics that carry state, each with a way to tell whose a payload is."""

    def __init__(self) -> None:
        self.handlers: dict[bytes, Handler] = {}
        self.senders: dict[bytes, Sender] = {}
        self._families: dict[bytes, tuple[Family, Sender | None]] = {}
        self._members: dict[bytes, Handler] = {}  # of the families' topics that have been heard
        self.awaited: set[bytes] = set()  # frames of markers that have not come back
        self.heard = -inf  # when the last frame came
        self.superseded = 0
        self.slice_s = 0.02  # of handling, before timers get their turn
        self._joiner = Joiner()

    def add_family(self, parent: bytes, family: Family, sender: Sender | None) -> None:
        """Route every topic one level below `parent`."""
        self.handlers[parent + WILDCARD] = lambda _: None  # so that each connection subscribes
        self._families[parent] = family, sender
        self._members.clear()

    def _member(self, topic: bytes) -> Handler | None:
        if handler := self._members.get(topic):
            return handler
        parent, _, last = topic.rpartition(b"/")
        if parent not in self._families:
            return None
        family, sender = self._families[parent]
        if sender is not None:
            self.senders[topic] = sender
        return self._members.setdefault(topic, family(last.decode(errors="replace")))

    def drain(self, frames: Iterator[bytes]) -> bool:
        """Take frames for a slice of time. True if more may be waiting."""
        behind = self._deliver(frames, monotonic() + self.slice_s)
        if behind and self.senders:
            self._catch_up(frames)
        return behind

    def _deliver(self, frames: Iterable[bytes], deadline: float) -> bool:
        handler_of = self.handlers.get
        for frame in frames:
            topic, _, payload = frame.partition(b"\0")
            try:
                if payload >= MARK and payload.startswith(MARK):  # the first test is the cheaper
                    self._take_piece(topic, payload)
                elif handler := handler_of(topic) or self._member(topic):
                    handler(payload)
            except Exception as error:  # the transport must not take it for a broken connection
                asyncio.get_running_loop().call_exception_handler(
                    {"message": f"the handler of {topic!r} failed", "exception": error}
                )
            self.heard = now = monotonic()
            if now > deadline:
                return True
        return False

    def _take_piece(self, topic: bytes, piece: bytes) -> None:
        if self.awaited:
            self.awaited.discard(topic + b"\0" + piece)
        handler = self.handlers.get(topic) or self._member(topic)
        if handler and (whole := self._joiner.add(topic, piece)):
            handler(whole)

    def _catch_up(self, frames: Iterator[bytes]) -> None:
        """Read the backlog, and of state deliver only each sender's last."""
        kept: dict[Hashable, bytes] = {}
        deadline = monotonic() + _CATCH_UP_S
        try:
            for number, frame in enumerate(frames):
                topic, _, payload = frame.partition(b"\0")
                key: Hashable = number
                if (sender := self.senders.get(topic)) and not payload.startswith(MARK):
                    with suppress(Exception):  # it is for the handler to reject a bad payload
                        key = topic, sender(payload)
                self.superseded += kept.pop(key, None) is not None
                kept[key] = frame
                if monotonic() > deadline:
                    break
        finally:  # a transport may end its frames by raising
            self._deliver(kept.values(), inf)
