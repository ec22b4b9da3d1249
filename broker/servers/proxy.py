"""The ZeroMQ broker: a proxy that takes every message in and filters on the way out.

Subscriptions are not passed on to the publishers. They would arrive there at different times, so
no handshake with the broker could confirm them, and each would go to every node in the market.

With keys, both ports admit only the allow-list, and each key is held to its rights: `screening`.
"""

import sys
from functools import partial
from threading import Thread

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85

from broker.access import CLIENTS
from broker.endpoint import BACKLOG, Endpoint
from broker.errors import TransportError
from broker.keys import Keys, allowed_name
from broker.pieces import LARGEST_MESSAGE_BYTES
from broker.security.curve import usable
from broker.servers.descriptors import Admission
from broker.servers.screening import hang_up, screen_all, screen_commands
from broker.zeromq import Socket, tune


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
    seats = keys.listed_seats() if keys else []
    front, back = context.socket(zmq.XSUB), context.socket(zmq.XPUB if seats else zmq.PUB)
    carry = partial(screen_commands if keys else zmq.proxy, front, back)
    if seats:
        back.xpub_manual, carry = True, partial(screen_all, front, back, [*CLIENTS, *seats])
    if keys is not None:
        _Gate(context, keys, [*CLIENTS, *seats]).start()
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
    front.send(b"\x01")  # subscribe to everything
    # On a thread of its own, because a busy `zmq.proxy` never lets a signal's handler run.
    relay = Thread(target=carry, daemon=True)
    relay.start()
    admission = Admission()
    while relay.is_alive():
        for monitor, _ in arrivals.poll(1000):
            if not admission.admits(descriptor := _accepted(monitor)):
                hang_up(descriptor)
    raise TransportError(f"the broker at {endpoint.url} has failed")


def _accepted(monitor: Socket) -> int:
    """The descriptor of the new connection. pyzmq's own parser would take it for a set of flags."""
    return int.from_bytes(monitor.recv_multipart()[0][2:], sys.byteorder)
