"""The bus on ZeroMQ: a PUB and a SUB socket, both connected to the proxy.

A frame goes on the wire as it is. Its zero byte turns ZeroMQ's prefix match into an exact one, so
`price/1` does not bring `price/10`. A wildcard in the last level is a prefix that ends in a slash.
"""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from time import monotonic

import zmq
from zmq.utils.monitor import parse_monitor_message

from broker.bus import Bus
from broker.connection import (
    CLOSED,
    NO_ANSWER,
    QUEUE_MESSAGES,
    UNACKNOWLEDGED_MS,
    Connection,
    Loss,
    drop,
)
from broker.endpoint import Endpoint
from broker.router import WILDCARD, Router
from broker.security.curve import client_options, why_turned_away

Socket = zmq.Socket[bytes]
_DWELL_MS, _CONNECT_MS, _LINGER_MS = 30, 2000, 500
_NEVER_MS, _NO_WAIT = 10**9, int(zmq.NOBLOCK)
_EVENTS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_CONNECT_RETRIED
    | zmq.EVENT_DISCONNECTED
)


def tune(socket: Socket, address: str) -> None:
    """The options that every socket has, at both ends."""
    socket.sndhwm = socket.rcvhwm = QUEUE_MESSAGES
    socket.ipv6, socket.linger = ":" in address, 0


class ZeroMqBus(Bus):
    def __init__(self, endpoint: Endpoint) -> None:
        self._curve = client_options(endpoint.own_keys())
        super().__init__(endpoint)

    def _connection(self, router: Router) -> Connection:
        return ZeroMqConnection(self.endpoint, router, self._curve)


class ZeroMqConnection(Connection):
    def __init__(self, endpoint: Endpoint, router: Router, curve: dict[int, bytes]) -> None:
        super().__init__(endpoint, router)
        self._curve, self._loop = curve, asyncio.get_running_loop()
        self._in: Socket | None = None
        self._dwells = self._due = False

    async def run(self) -> Loss:
        """Names are resolved here: ZeroMQ would try only one address, of one family."""
        endpoint = self.endpoint
        try:
            addresses = (
                [endpoint.host] if endpoint.numeric else await asyncio.to_thread(endpoint.addresses)
            )
        except OSError as error:
            return Loss(f"its name is not found ({error.strerror})", answered=False)
        answered = True
        for address in addresses:
            began = monotonic()
            event, was_up = await self._serve(address)
            if was_up:
                return Loss(CLOSED)
            if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                return Loss(f"the key in {endpoint.keys} is not on its allow-list", certain_after=1)
            if event == zmq.EVENT_DISCONNECTED:
                return await why_turned_away(endpoint, address)
            answered &= monotonic() - began < 0.9e-3 * _CONNECT_MS  # refused, and not timed out
        return Loss(NO_ANSWER, answered)

    def subscribe(self, topic: bytes) -> None:
        if self._in is not None:
            self._in.subscribe(topic[:-1] if topic.endswith(WILDCARD) else topic + b"\0")
            self._drain_soon()

    async def leave(self) -> None:
        if self.up:
            self._out.linger = _LINGER_MS

    def dwell(self) -> None:
        self._dwells = True

    async def _serve(self, address: str) -> tuple[int, bool]:
        """The event that ended it, and whether both sockets had been accepted."""
        events: asyncio.Queue[int] = asyncio.Queue()
        with ExitStack() as stack:
            context: zmq.Context[Socket] = zmq.Context()
            stack.callback(context.term)
            self._out, inlet = (stack.enter_context(context.socket(k)) for k in (zmq.PUB, zmq.SUB))
            self._out.immediate = True  # queue nothing for a broker that is away
            for socket, port in zip((self._out, inlet), self.endpoint.ports, strict=True):
                self._prepare(socket, address)
                self._monitor(socket, events.put_nowait, stack)
                socket.connect(self.endpoint.url_of(port, address))
            self._in, inlet.rcvtimeo = inlet, _DWELL_MS
            stack.callback(self._stop)
            self._add_reader(inlet, self._drain, stack)
            for topic in self.router.handlers:
                self.subscribe(topic)
            accepted = 0
            while (event := await events.get()) == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                if (accepted := accepted + 1) == 2:
                    # pyzmq's own `send` checks for options never used here, at a third of the cost.
                    self.up, self.write = True, super(zmq.Socket, self._out).send
            self._drain()
            return event, self.up

    def _prepare(self, socket: Socket, address: str) -> None:
        tune(socket, address)
        for option, key in self._curve.items():
            socket.set(option, key)
        socket.connect_timeout, socket.tcp_maxrt = _CONNECT_MS, UNACKNOWLEDGED_MS
        socket.reconnect_ivl, socket.handshake_ivl = _NEVER_MS, 0  # the keeper decides both

    def _monitor(self, socket: Socket, tell: Callable[[int], None], stack: ExitStack) -> None:
        monitor = stack.enter_context(socket.get_monitor_socket(_EVENTS))
        stack.callback(socket.disable_monitor)

        def read() -> None:
            while monitor.poll(0):
                tell(parse_monitor_message(monitor.recv_multipart())["event"])

        self._add_reader(monitor, read, stack)
        read()

    def _add_reader(self, socket: Socket, read: Callable[[], None], stack: ExitStack) -> None:
        self._loop.add_reader(socket.fileno(), read)
        stack.callback(self._loop.remove_reader, socket.fileno())

    def _stop(self) -> None:
        self.up, self.write, self._in = False, drop, None

    def _drain_soon(self) -> None:
        if not self._due:
            self._due = True
            self._loop.call_soon(self._drain, True)

    def _drain(self, was_due: bool = False) -> None:
        """The descriptor signals edges only, so read until empty after any use of the socket."""
        self._due &= not was_due
        if self._in is not None:
            receive = partial(self._in.recv, 0 if self._dwells else _NO_WAIT)
            with suppress(zmq.Again):
                self.router.drain(iter(receive, None))
                self._drain_soon()
