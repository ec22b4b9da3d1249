"""The ZeroMQ broker: a proxy that takes every message in and filters on the way out.

Subscriptions are not passed on to the publishers. They would arrive there at different times, so
no handshake with the broker could confirm them, and each would go to every node in the market.

With keys, both ports admit only the allow-list, and each key has its rights in `broker.access`.
ZeroMQ marks every message and subscription with the name of the key that it came under. Each frame
goes on as a message by itself, so none can hide behind a harmless first one.
"""

import socket as sockets
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from threading import Thread

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85

from broker.access import CLIENTS, frame_pattern, rights_of, subscription_pattern
from broker.endpoint import BACKLOG, Endpoint
from broker.errors import TransportError
from broker.keys import Keys, allowed_name
from broker.pieces import LARGEST_MESSAGE_BYTES
from broker.servers.descriptors import Admission
from broker.zeromq import Socket, tune, usable

_SUBSCRIBE, _CANCEL = b"\x01", b"\x00"
_QUIET_MS, _MARKET_FRAMES = 50, 256  # after either, waiting subscriptions are served unprompted
_SUBSCRIPTIONS_A_TURN = 10_000


class _Gate(ThreadAuthenticator):
    """Admits the listed keys. ZeroMQ then marks each message with its sender's identity."""

    def __init__(self, context: zmq.Context[Socket], keys: Keys, names: list[str]) -> None:
        super().__init__(context)
        self._identities = {
            key: name for name in names for key in keys.curve_keys(allowed_name(name))
        }
        self.configure_curve_callback(credentials_provider=self)

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._identities

    def curve_user_id(self, client_public_key: bytes) -> str:
        return self._identities[z85.encode(client_public_key)]


def serve_proxy(endpoint: Endpoint) -> None:
    """The sockets and the gate last as long as the process: with no gate, any key would do."""
    keys = endpoint.own_keys()
    address = endpoint.resolved().host  # ZeroMQ binds to addresses, not to host names
    context: zmq.Context[Socket] = zmq.Context()
    front, back = context.socket(zmq.XSUB), context.socket(zmq.XPUB if keys else zmq.PUB)
    carry: Callable[[], object] = partial(zmq.proxy, front, back)
    if keys is not None:
        names = [*CLIENTS, *keys.listed_seats()]
        back.xpub_manual, carry = True, partial(_screen, front, back, names)
        _Gate(context, keys, names).start()
    arrivals = zmq.Poller()
    for socket, port in zip((front, back), endpoint.ports, strict=True):
        tune(socket, address)
        socket.maxmsgsize, socket.backlog = LARGEST_MESSAGE_BYTES, BACKLOG
        # A client that vanished is forgotten. One that is suspended is kept: its kernel answers.
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 15
        socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 5, 6
        arrivals.register(socket.get_monitor_socket(zmq.EVENT_ACCEPTED), zmq.POLLIN)
        if keys is not None:
            socket.curve_secretkey, socket.curve_server = usable(keys.secret, keys), True
        try:
            socket.bind(endpoint.url_of(port, address))
        except zmq.ZMQError as error:
            raise TransportError(f"cannot listen on {endpoint.url_of(port)}: {error}") from None
    front.send(_SUBSCRIBE)  # to everything
    # On a thread of its own, because a busy `zmq.proxy` never lets a signal's handler run.
    relay = Thread(target=carry, daemon=True)
    relay.start()
    admission = Admission()
    while relay.is_alive():
        for monitor, _ in arrivals.poll(1000):
            if not admission.admits(descriptor := _accepted(monitor)):
                _hang_up(descriptor)
    raise TransportError(f"the broker at {endpoint.url} has failed")


def _accepted(monitor: Socket) -> int:
    """The descriptor of the new connection. pyzmq's own parser would take it for a set of flags."""
    return int.from_bytes(monitor.recv_multipart()[0][2:], sys.byteorder)


def _screen(front: Socket, back: Socket, names: Iterable[str]) -> None:
    """Pass from `front` what each of the keys in `names` may publish, to those who may read it.

    `back` must be an XPUB socket in manual mode. To poll it for each message would cost more than
    the message. It is served before every message that is not a price or a demand, so a client's
    echo still proves its subscriptions.
    """
    writes = {name: rights_of(name).write for name in names}
    subscriptions = _Subscriptions(back, writes)
    may_write = {name: frame_pattern(topics).match for name, topics in writes.items()}
    may_trade = {
        name: frame_pattern(
            [t for t in topics if t.startswith(("price", "demand"))] or ["\0"]
        ).match
        for name, topics in writes.items()
    }
    receive, send, front.rcvtimeo = front.recv, super(zmq.Socket, back).send, _QUIET_MS
    while True:
        with suppress(zmq.Again):
            for _ in range(_MARKET_FRAMES):
                frame = receive(0, False)
                message, name = frame.bytes, frame.get("User-Id")
                if may_trade[name](message):  # type: ignore[index]
                    send(message)
                elif may_write[name](message):  # type: ignore[index]
                    subscriptions.serve()
                    send(message)
        subscriptions.serve()


class _Subscriptions:
    """Grants those that a key's rights cover, and drops the rest.

    ZeroMQ queues requests and the connections that made them apart. Anything else that a client
    sends to this port joins only the first queue, and each request behind it would be granted to
    the next one's connection. So until both queues are empty nothing is granted, and those who
    asked are disconnected, which makes them ask again.
    """

    def __init__(self, back: Socket, names: Iterable[str]) -> None:
        self._back, self._in_step = back, True
        self._may_read = {name: subscription_pattern(rights_of(name).read).match for name in names}

    def serve(self) -> None:
        back = self._back
        for _ in range(_SUBSCRIPTIONS_A_TURN):
            if not int(back.get(zmq.EVENTS)) & zmq.POLLIN:
                self._in_step = True
                return
            frame = back.recv(0, False)
            kind, prefix = frame.bytes[:1], frame.bytes[1:]
            self._in_step &= kind in (_SUBSCRIBE, _CANCEL)
            if not self._in_step:
                with suppress(zmq.ZMQError):  # the cancellation for a client that has gone
                    _hang_up(int(frame.get(zmq.SRCFD)))
            elif kind == _CANCEL:
                back.set(zmq.UNSUBSCRIBE, prefix)
            elif self._may_read[str(frame.get("User-Id"))](prefix):
                back.set(zmq.SUBSCRIBE, prefix)


def _hang_up(descriptor: int) -> None:
    """End a connection. The `descriptor` stays ZeroMQ's, which closes it on reading the end."""
    with suppress(OSError):
        connection = sockets.socket(fileno=descriptor)
        try:
            connection.shutdown(sockets.SHUT_RDWR)
        finally:
            connection.detach()
