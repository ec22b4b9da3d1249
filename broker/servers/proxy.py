"""The ZeroMQ broker: a proxy that takes every message in and filters on the way out.

Subscriptions are not passed on to the publishers. They would arrive there at different times, so
no handshake with the broker could confirm them, and each would go to every node in the market.

With keys, both ports admit only the allow-list, and a command passes only from an orchestrator.
"""

from threading import Thread

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85

from broker.bus import LARGEST_MESSAGE_BYTES
from broker.endpoint import Endpoint
from broker.errors import TransportError
from broker.security.access import CLIENTS, COMMAND, ORCHESTRATOR
from broker.security.curve import usable
from broker.security.folder import Keys, allowed_name
from broker.zeromq import tune

Socket = zmq.Socket[bytes]


class _Gate(ThreadAuthenticator):
    """Admits the listed keys. ZeroMQ then marks each message with its sender's identity."""

    def __init__(self, context: zmq.Context[Socket], keys: Keys) -> None:
        super().__init__(context)
        self._identities = {
            key: identity for identity in CLIENTS for key in keys.curve_keys(allowed_name(identity))
        }
        self.configure_curve_callback(credentials_provider=self)

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._identities

    def curve_user_id(self, client_public_key: bytes) -> str:
        return self._identities[z85.encode(client_public_key)]


def serve_proxy(endpoint: Endpoint) -> None:
    """The sockets and the gate last as long as the process: with no gate, any key would do."""
    keys = endpoint.own_keys()
    numeric = endpoint.resolved()  # ZeroMQ binds to addresses, not to host names
    context: zmq.Context[Socket] = zmq.Context()
    front, back = context.socket(zmq.XSUB), context.socket(zmq.PUB)
    if keys is not None:
        _Gate(context, keys).start()
    for socket, port in ((front, endpoint.port), (back, endpoint.port + 1)):
        tune(socket, endpoint)
        socket.maxmsgsize, socket.backlog, socket.linger = LARGEST_MESSAGE_BYTES, 4096, 0
        if keys is not None:
            socket.curve_secretkey, socket.curve_server = usable(keys.secret, keys), True
        try:
            socket.bind(numeric.url_of(port))
        except zmq.ZMQError as error:
            raise TransportError(f"cannot listen on {endpoint.url_of(port)}: {error}") from None
    front.send(b"\x01")  # subscribe to everything
    # On a thread of its own, because a busy `zmq.proxy` never lets a signal's handler run.
    relay = Thread(target=_screen if keys else zmq.proxy, args=(front, back), daemon=True)
    relay.start()
    relay.join()
    raise TransportError(f"the broker at {endpoint.url} has failed")


def _screen(front: Socket, back: Socket) -> None:
    """Each frame goes on as a message by itself, so none can hide behind a harmless first one."""
    receive, send, is_command = front.recv, super(zmq.Socket, back).send, COMMAND.match
    while True:
        frame = receive(0, False)
        message = frame.bytes
        if not is_command(message) or frame.get("User-Id") == ORCHESTRATOR:
            send(message)
