"""Publish and subscribe, the same on every transport.

Delivery is at most once, and in order for each sender. Publishing never blocks: with the broker
away or a queue full, the message is lost, which the protocol above is built to bear. A bus
reconnects and resubscribes by itself. Handlers run in the event loop.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from time import monotonic

from broker.connection import Connection, drop
from broker.endpoint import Endpoint
from broker.errors import KeysError, TransportError
from broker.keeper import FIRST_PAUSE_S, PAUSE_S, Keeper, Outage, repeat
from broker.pieces import LARGEST_MESSAGE_BYTES, PIECE_BYTES, split
from broker.router import WILDCARD, Family, Handler, Router, Sender

_LONG_BYTES = 8192
_DWELLING_SLICE_S = 0.15
_BULK_BYTES = 65_536  # of long frames between beats, so that a slow upload is not a silence
_STATES_A_BEAT, _STATE_BEAT_S = 16, 0.1  # at least, between the beats that time the queues


@lru_cache(maxsize=4096)
def _start_of_frame(topic: str) -> bytes:
    return topic.encode() + b"\0"


class Bus(ABC):
    """`on_outage` is called when the broker is lost, and again when it is regained.

    `on_fault` is called once, with a sentence, if the broker proves unable to carry our messages.
    """

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.on_outage: Callable[[Outage], None] = drop
        self.on_fault: Callable[[str], None] = drop
        self._router = Router()
        self._keeper = keeper = Keeper(self._connection, self._router)
        keeper.on_outage = lambda outage: self.on_outage(outage)
        keeper.on_fault = lambda fault: self.on_fault(fault)
        self._plain_bytes = keeper.passed  # up to which a frame needs no care
        self._held: dict[tuple[str, Hashable], bytes] = {}
        keeper.on_echo, keeper.on_loss = self._release, self._held.clear
        self._states, self._timed, self._bulk = 0, 0.0, 0

    @property
    def outage(self) -> Outage | None:
        return self._keeper.outage

    @property
    def trouble(self) -> str | None:
        """Why the broker cannot be reached just now."""
        return self._keeper.trouble

    @property
    def fault(self) -> str | None:
        return self._keeper.fault

    @property
    def superseded(self) -> int:
        """The states, outgoing and incoming, that were dropped for a newer one."""
        return self._router.superseded

    def subscribe(self, topic: str, handler: Handler, sender: Sender | None = None) -> None:
        """Call `handler` with each payload on exactly this topic. See `confirm`.

        `sender` says whose state a payload is. A client that has fallen behind then skips all but
        the last of each.
        """
        self._router.handlers[name := topic.encode()] = handler
        if sender is not None:
            self._router.senders[name] = sender
        self._keeper.connection.subscribe(name)

    def subscribe_below(self, parent: str, family: Family, sender: Sender | None = None) -> None:
        """Take every topic one level below `parent`. `sender` is as for `subscribe`.

        `family` is called once with each last level that is heard, and returns its handler. Use
        it only where the broker limits those levels, as it does for the names of keys.
        """
        self._router.add_family(name := parent.encode(), family, sender)
        self._keeper.connection.subscribe(name + WILDCARD)

    def publish(self, topic: str, payload: bytes, whole: bool = False) -> None:
        """A long payload goes in pieces, or `whole` to a peer that cannot join them."""
        frame = _start_of_frame(topic) + payload
        if len(frame) <= self._plain_bytes:
            self._keeper.connection.write(frame)
        elif len(payload) > LARGEST_MESSAGE_BYTES:
            self._keeper.fail(
                f"cannot be sent {len(payload):,} bytes on {topic}; "
                f"the limit is {LARGEST_MESSAGE_BYTES:,}"
            )
        elif whole or len(payload) <= PIECE_BYTES:
            self._write_long(frame)
        else:
            for piece in split(payload):
                self._write_long(_start_of_frame(topic) + piece)

    def publish_state(self, topic: str, sender: Hashable, payload: bytes) -> None:
        """Publish what the next payload of this topic and sender will make worthless.

        While our echoes come back late, it waits here, where a newer one replaces it. That bounds
        the backlog in every queue on the way, those inside the broker too.
        """
        if not self._keeper.connection.up:
            return
        if self._held or self._keeper.congested():
            self._router.superseded += (topic, sender) in self._held
            self._held[topic, sender] = payload
            return
        self.publish(topic, payload)
        self._states += 1
        if self._states >= _STATES_A_BEAT and monotonic() - self._timed >= _STATE_BEAT_S:
            self._states, self._timed = 0, self._keeper.beat()

    async def confirm(self, prefix: str, timeout_s: float) -> None:
        """Return once the broker holds every subscription made so far, and publishing works.

        The bus hears its own echoes on topics below `prefix`, from now on. A broker that refuses
        us raises KeysError.
        """
        keeper, url = self._keeper, self.endpoint.url
        keeper.listen(prefix)
        deadline, pause = monotonic() + timeout_s, FIRST_PAUSE_S
        while not await repeat(keeper.beat, keeper.proven, pause, pause) or keeper.fault:
            pause = min(2 * pause, PAUSE_S)
            if keeper.fault:
                raise TransportError(keeper.fault)
            if keeper.refusal:
                raise KeysError(f"cannot join the broker at {url}: {keeper.refusal}")
            if monotonic() > deadline:
                cause = keeper.trouble or "it has stopped answering"
                raise TransportError(f"cannot reach the broker at {url}: {cause}")

    async def check(self, topics: Sequence[str], timeout_s: float) -> list[str]:
        """After `confirm`: raise unless the broker passes these topics. Returns advice on it."""
        return []

    def if_denied(self, *topics: str) -> str:
        """Ends an error about a silence, if the broker could withhold these topics unseen."""
        return ""

    async def turns_away(self) -> str | None:
        """After `confirm`: a sentence, if the broker serves us but takes no further client."""
        for _ in range(2):
            if not await self._keeper.is_full():
                return None
        return (
            f"the broker at {self.endpoint.url} takes no more connections; raise its connection "
            "limit (max_connections in Mosquitto, or its limit on open files), or use fewer "
            "processes with --users-per-process"
        )

    def dwell(self) -> None:
        """Allow the bus to keep the loop waiting up to 0.2 s, while further messages come.

        It saves a trip through the loop for each message, and suits a client with no timer to keep.
        """
        self._router.slice_s = _DWELLING_SLICE_S
        self._keeper.dwell()

    async def close(self) -> None:
        """Give what is queued a moment to leave, then disconnect."""
        self.on_outage = drop
        await self._keeper.close()

    @abstractmethod
    def _connection(self, router: Router) -> Connection:
        """A new one, not yet running."""

    def _write_long(self, frame: bytes) -> None:
        keeper = self._keeper
        self._plain_bytes = min(keeper.passed, _LONG_BYTES)
        if len(frame) < keeper.too_long:
            keeper.longest = max(keeper.longest, len(frame))
            keeper.connection.write(frame)
            self._bulk += len(frame)
            if self._bulk > _BULK_BYTES:
                self._bulk = 0
                keeper.beat()

    def _release(self) -> None:
        if self._held:
            for (topic, _), payload in self._held.items():
                self.publish(topic, payload)
            self._held.clear()
            self._states, self._timed = 0, self._keeper.beat()
