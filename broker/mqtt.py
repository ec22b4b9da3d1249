"""The bus on MQTT 3.1.1, at QoS 0 with nothing retained."""

import asyncio
import re
import secrets
import socket
import ssl
from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import inf
from time import monotonic
from typing import Any

import aiomqtt

from broker.bus import Bus
from broker.connection import (
    CLOSED,
    HUNG_UP,
    NO_ANSWER,
    QUEUE_MESSAGES,
    UNACKNOWLEDGED_MS,
    Connection,
    Loss,
    drop,
)
from broker.endpoint import Endpoint
from broker.errors import TransportError
from broker.pieces import marker
from broker.router import Router
from broker.security.tls import Login, login_for

MOST_FILTERS = 8  # in one SUBSCRIBE; AWS IoT hangs up on more
_KEEPALIVE_S = 300  # the broker's patience with a suspended client is 1.5 times this
_DENIED, _UNAVAILABLE = (134, 135), 136  # paho's codes: bad password, not authorised; unavailable
_UNTRUSTED = re.compile(r"certificate verify failed: (.*?)\.? \(_ssl")
_ACL = "its access rules (ACL) must let this account read and write the topics under bandmarket/"
_ACL_TRIALS, _ACL_WAIT_S = 3, 0.3
_CORK = getattr(socket, "TCP_CORK", 0)
_PAIRS, _DELAYED_ACK_S = 8, 0.03


class MqttBus(Bus):
    def __init__(self, endpoint: Endpoint) -> None:
        self._login = login_for(endpoint)
        super().__init__(endpoint)

    async def check(self, topics: Sequence[str], timeout_s: float) -> list[str]:
        if denied := await self._denied(topics, timeout_s):
            raise TransportError(
                f"the broker at {self.endpoint.url} passes on nothing that is published to "
                f"{', '.join(denied)}; {_ACL}"
            )
        if not await self._delays_pairs(timeout_s):
            return []
        return [
            f"the broker at {self.endpoint.url} holds back a message that closely follows another; "
            "if it is Mosquitto, add `set_tcp_nodelay true` to its configuration"
        ]

    def if_denied(self, *topics: str) -> str:
        return f". The broker's access rules (ACL) may keep the nodes from {' or '.join(topics)}"

    def _connection(self, router: Router) -> Connection:
        return MqttConnection(self.endpoint, router, self._login)

    async def _denied(self, topics: Sequence[str], timeout_s: float) -> list[str]:
        """MQTT 3.1.1 has no way to refuse a message, so a marker is sent round on each topic."""
        keeper, awaited = self._keeper, self._router.awaited
        frames = {topic.encode() + b"\0" + marker(): topic for topic in topics}
        for topic in topics:
            if topic.encode() not in self._router.handlers:
                self.subscribe(topic, drop)
        awaited.update(frames)
        for trial in range(_ACL_TRIALS):
            await self.confirm(keeper.prefix, timeout_s)
            for frame in awaited:
                keeper.connection.write(frame)
            await self.confirm(keeper.prefix, timeout_s)
            if awaited and trial:  # a broker need not keep the order between topics
                await asyncio.sleep(_ACL_WAIT_S)
            if not awaited:
                break
        denied = [topic for frame, topic in frames.items() if frame in awaited]
        awaited.clear()
        return denied

    async def _delays_pairs(self, timeout_s: float) -> bool:
        """Under Nagle's algorithm the second of two messages waits for our delayed ACK."""
        topic = f"{self._keeper.prefix}/{secrets.token_hex(6)}"
        times: asyncio.Queue[float] = asyncio.Queue()
        self.subscribe(topic, lambda _: times.put_nowait(monotonic()))
        await self.confirm(self._keeper.prefix, timeout_s)
        delayed = 0
        with suppress(TimeoutError):
            async with asyncio.timeout(min(timeout_s, 5)):
                for _ in range(_PAIRS):
                    self.publish(topic, b"1")
                    self.publish(topic, b"2")
                    first, second = await times.get(), await times.get()
                    delayed += second - first > _DELAYED_ACK_S
        return delayed > _PAIRS // 2


class MqttConnection(Connection):
    def __init__(self, endpoint: Endpoint, router: Router, login: Login) -> None:
        super().__init__(endpoint, router)
        self._login = login
        self._client: _Client | None = None
        self._waiting: list[bytes] = []

    async def run(self) -> Loss:
        self._client = client = _Client(self, self._login)
        try:
            async with client:
                try:
                    self.up, self.write, self._waiting = True, client.write, []
                    for topic in self.router.handlers:
                        self.subscribe(topic)
                    await client.ended.wait()
                    return Loss(CLOSED)
                finally:
                    self.up, self.write = False, drop
                    client.abandon()  # or aiomqtt would wait to say goodbye on a dead connection
        except aiomqtt.MqttError as error:
            return self._loss(error)
        finally:
            client.abandon()

    def subscribe(self, topic: bytes) -> None:
        if self.up:
            if not self._waiting:
                asyncio.get_running_loop().call_soon(self._ask)
            self._waiting.append(topic)

    async def leave(self) -> None:
        if self.up and self._client:
            await self._client.say_goodbye()

    def obstacle(self, last: Loss | None) -> str:
        if self.up and self._client and self._client.subscribed:
            return f"it lets this client in, but passes on nothing that it publishes; {_ACL}"
        if last and last.cause == CLOSED:
            return f"it lets this client in, and hangs up when it subscribes or publishes; {_ACL}"
        return last.cause if last else f"{NO_ANSWER} {self._hint}"

    @property
    def _hint(self) -> str:
        tls = self._login.tls
        return (
            "Does it speak TLS on this port?" if tls else "If it has keys, use mqtts:// and --keys"
        )

    def _ask(self) -> None:
        topics, self._waiting = [topic.decode() for topic in self._waiting], []
        if self.up and self._client:
            for start in range(0, len(topics), MOST_FILTERS):
                self._client.ask_for(topics[start : start + MOST_FILTERS])

    def _loss(self, error: aiomqtt.MqttError) -> Loss:
        said, login = str(error), self._login
        code = error.rc if isinstance(error, aiomqtt.MqttCodeError) else None
        if code in _DENIED:
            return Loss(login.if_denied, certain_after=1)
        if code == _UNAVAILABLE:
            return Loss("it answers that it is unavailable, as at its connection limit")
        if untrusted := _UNTRUSTED.search(said):  # aiomqtt passes on only the text
            cause = f"its certificate is not trusted ({untrusted[1]}). {login.if_untrusted}"
            return Loss(cause, certain_after=1)
        if "timed out" in said:
            return Loss(f"{NO_ANSWER} {self._hint}", answered=False)
        if said == CLOSED or re.search("EOF|reset", said):
            return Loss(f"{HUNG_UP}. {self._hint}")
        if "SSL" in said:
            return Loss(f"{said}. {self._hint}")
        return Loss(said, answered=not isinstance(error.__context__, socket.gaierror))


class _Client(aiomqtt.Client):
    """aiomqtt with its ties to the loop replaced.

    By itself it takes a task and several turns of the loop for each message, waits its timeout out
    for a broker that has hung up, and cannot drop a connection. It sends no pings: beats do that.
    """

    def __init__(self, connection: MqttConnection, login: Login) -> None:
        super().__init__(
            connection.endpoint.host,
            connection.endpoint.port,
            identifier=f"bandmarket-{secrets.token_hex(6)}",
            keepalive=_KEEPALIVE_S,
            timeout=inf,
            username=login.username,
            password=login.password,
            tls_context=login.tls,
        )
        self._client.disable_logger()
        self._client.on_publish = None
        self._connection, self.ended, self.subscribed = connection, asyncio.Event(), False
        self._socket: socket.socket | None = None
        self._frames: list[bytes] = []
        self._asked: dict[int | None, list[str]] = {}
        self._queued, self._due = 0, False

    def write(self, frame: bytes) -> None:
        if self._queued < QUEUE_MESSAGES:
            self._queued += 1
            topic, _, payload = frame.partition(b"\0")
            self._client.publish(topic.decode(), payload)

    def ask_for(self, topics: list[str]) -> None:
        self._asked[self._client.subscribe([(topic, 0) for topic in topics])[1]] = topics

    async def say_goodbye(self) -> None:
        self._client.disconnect()
        with suppress(TimeoutError):
            async with asyncio.timeout(0.5):
                await self.ended.wait()

    def abandon(self) -> None:
        self.ended.set()
        if not self._disconnected.done():
            self._disconnected.set_result(None)
        if self._connected.done() and not self._connected.cancelled():
            self._connected.exception()  # or it would be logged as never retrieved
        if self._socket is not None:
            self._on_socket_close(None, None, self._socket)
            self._socket.close()

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        """This runs in the thread that connects."""
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if option := getattr(socket, "TCP_USER_TIMEOUT", None):
            sock.setsockopt(socket.IPPROTO_TCP, option, UNACKNOWLEDGED_MS)
        self._loop.call_soon_threadsafe(self._adopt, sock)

    def _adopt(self, sock: socket.socket) -> None:
        self._socket = sock
        if self.ended.is_set():
            sock.close()
        else:
            self._loop.add_reader(sock.fileno(), self._read)

    def _on_socket_close(self, client: Any, userdata: Any, sock: Any) -> None:
        if sock.fileno() >= 0:
            self._loop.remove_reader(sock.fileno())
            self._loop.remove_writer(sock.fileno())

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        soon = self._loop.call_soon if self._connection.up else self._loop.call_soon_threadsafe
        soon(self._flush)

    def _on_socket_unregister_write(self, client: Any, userdata: Any, sock: Any) -> None:
        self._queued = 0

    def _flush(self, blocked: bool = False) -> None:
        if self.ended.is_set() or self._socket is None:
            return
        if corked := _CORK and self._queued > 1:  # one packet, and one wake-up of the broker
            self._socket.setsockopt(socket.IPPROTO_TCP, _CORK, 1)
        self._client.loop_write()
        if self.ended.is_set():
            return
        if corked:
            self._socket.setsockopt(socket.IPPROTO_TCP, _CORK, 0)
        if self._client.want_write() != blocked:
            if blocked:
                self._loop.remove_writer(self._socket.fileno())
            else:
                self._loop.add_writer(self._socket.fileno(), self._flush, True)

    def _read(self, was_due: bool = False) -> None:
        self._due &= not was_due
        if self._connection.router.drain(self._incoming()) and not self._due:
            self._due = True  # TLS may hold bytes that the descriptor does not show
            self._loop.call_soon(self._read, True)

    def _incoming(self) -> Iterator[bytes]:
        sock = self._socket
        while not self.ended.is_set():
            try:
                self._client.loop_read()
            except Exception:  # what answers there does not speak MQTT
                self._on_disconnect()
            if self._frames:
                yield self._frames.pop()
            elif self.ended.is_set() or not (isinstance(sock, ssl.SSLSocket) and sock.pending()):
                return

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        if not message.retain:  # stored from before we subscribed, so its sender may be long gone
            self._frames.append(b"%b\0%b" % (message.topic.encode(), message.payload))

    def _on_subscribe(
        self, client: Any, userdata: Any, mid: int, reason_codes: Any, properties: Any = None
    ) -> None:
        self.subscribed = True
        for topic, code in zip(self._asked.pop(mid, ()), reason_codes, strict=False):
            if code.is_failure:
                self._connection.on_fault(f"refuses a subscription to {topic}; {_ACL}")

    def _on_disconnect(self, *_: Any, **__: Any) -> None:
        if not (self._connected.done() or self.ended.is_set()):
            self._connected.set_exception(aiomqtt.MqttError(CLOSED))
        self.ended.set()
