"""The bus on ZeroMQ: a PUB and a SUB socket, both connected to the proxy.

A frame goes on the wire as it is. Its zero byte turns ZeroMQ's prefix match into an exact one, so
`price/1` does not bring `price/10`. A wildcard in the last level is a prefix that ends in a slash.
"""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import partial
from time import monotonic

import zmq
from zmq.utils.monitor import parse_monitor_message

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
from broker.errors import KeysError
from broker.keys import BROKER_PUBLIC, Keys
from broker.router import WILDCARD, Router

Socket = zmq.Socket[bytes]
_DWELL_MS, _CONNECT_MS, _LINGER_MS = 30, 2000, 500
_NEVER_MS, _NO_WAIT = 10**9, int(zmq.NOBLOCK)
_STAY_S = 0.2  # for which a broker that has greeted us must keep the connection
_HANG_UPS = 5  # in a row, which mean wrong keys; a broker that is just stopping causes one
_GREETING_START = b"\xff" + bytes(8) + b"\x7f\x03"  # ZMTP 3: the signature and the major version
_MECHANISM = slice(12, 32)  # where a greeting names NULL or CURVE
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


def client_options(keys: Keys | None) -> dict[int, bytes]:
    """The socket options by which a client uses its CURVE `keys`, if it has any."""
    if keys is None:
        return {}
    return {
        zmq.CURVE_SERVERKEY: usable(keys.curve_key(BROKER_PUBLIC), keys),
        zmq.CURVE_PUBLICKEY: zmq.curve_public(usable(keys.secret, keys)),
        zmq.CURVE_SECRETKEY: keys.secret,
    }


def usable(key: bytes, keys: Keys) -> bytes:
    """The `key` from `keys`, checked: not every 40 characters of Z85 decode to 32 bytes."""
    try:
        zmq.curve_public(key)
    except zmq.ZMQError:
        raise KeysError(f"a CURVE key in {keys.folder} is damaged") from None
    return key


async def why_turned_away(endpoint: Endpoint, address: str) -> Loss:
    """Why the `endpoint`, at this `address`, has hung up during a handshake.

    A broker that cannot decrypt a client's first message just hangs up. So does one at its
    connection limit, and a tunnel with no broker behind it. The broker's greeting, which is sent in
    the clear and names its security mechanism, tells them apart.
    """
    keys, mechanism = endpoint.keys, await _mechanism(address, endpoint.port)
    if mechanism == b"CURVE" and keys is None:
        return Loss("it requires keys; give --keys", certain_after=1)
    if mechanism == b"NULL" and keys is not None:
        return Loss("it runs without keys; start it with --keys too", certain_after=1)
    if mechanism == b"CURVE":
        cause = f"its keys and those in {keys} are not from the same `bandmarket keys`"
        return Loss(cause, certain_after=_HANG_UPS)
    return Loss(f"{HUNG_UP}, or a tunnel with no ZeroMQ broker behind it")


async def _mechanism(address: str, port: int) -> bytes | None:
    """None also from a broker that greets and then hangs up, as one at its limit does."""
    mechanism = None
    try:
        async with asyncio.timeout(2) as patience:
            reader, writer = await asyncio.open_connection(address, port)
            with closing(writer):
                writer.write(_GREETING_START)
                mechanism = (await reader.readexactly(_MECHANISM.stop))[_MECHANISM].rstrip(b"\0")
                patience.reschedule(asyncio.get_running_loop().time() + _STAY_S)
                await reader.read()
    except TimeoutError:
        return mechanism
    except (OSError, EOFError):
        pass
    return None
