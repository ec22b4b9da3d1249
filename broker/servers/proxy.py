"""The ZeroMQ broker: a proxy that takes every message in and filters on the way out.

Subscriptions are not passed on to the publishers. They would arrive there at different times, so
no handshake with the broker could confirm them, and each would go to every node in the market.
"""

import zmq

from broker.bus import LARGEST_MESSAGE_BYTES
from broker.endpoint import Endpoint
from broker.errors import TransportError
from broker.zeromq import tune


def serve_proxy(endpoint: Endpoint) -> None:
    with (
        zmq.Context() as context,
        context.socket(zmq.XSUB) as front,
        context.socket(zmq.PUB) as back,
    ):
        for socket, port in ((front, endpoint.port), (back, endpoint.port + 1)):
            tune(socket, endpoint)
            socket.maxmsgsize, socket.backlog, socket.linger = LARGEST_MESSAGE_BYTES, 4096, 0
            try:
                socket.bind(endpoint.url_of(port).replace("//localhost:", "//127.0.0.1:"))
            except zmq.ZMQError as error:
                raise TransportError(f"cannot listen on {endpoint.url_of(port)}: {error}") from None
        front.send(b"\x01")  # subscribe to everything
        zmq.proxy(front, back)
