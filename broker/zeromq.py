"""The bus on ZeroMQ: a PUB and a SUB socket, both connected to the proxy.

A message is one frame: the topic, a zero byte, the payload. The zero byte turns ZeroMQ's prefix
match into an exact one, so `price/1` does not bring `price/10`.
"""

import asyncio
from time import monotonic

import zmq

from broker.bus import QUEUE_MESSAGES, Bus
from broker.endpoint import Endpoint
from broker.security.curve import Handshakes, client_options

_DRAIN_S = 0.02  # of reading, before timers get their turn
_DWELL_MS = 10


def tune(socket: zmq.Socket[bytes], endpoint: Endpoint) -> None:
    """The options that every socket has, at both ends."""
    socket.sndhwm = socket.rcvhwm = QUEUE_MESSAGES
    socket.ipv6 = ":" in endpoint.host
    # A peer that vanished without closing is noticed in about ten seconds.
    socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 5
    socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 2, 3


class ZeroMqBus(Bus):
    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        curve = client_options(endpoint.own_keys())
        self._loop = asyncio.get_running_loop()
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._out, self._in = self._context.socket(zmq.PUB), self._context.socket(zmq.SUB)
        self._out.immediate = True  # queue nothing for a broker that is away
        self._handshakes = Handshakes(self._out, endpoint)
        for socket, port in ((self._out, endpoint.port), (self._in, endpoint.port + 1)):
            tune(socket, endpoint)
            for option, key in curve.items():
                socket.set(option, key)
            socket.reconnect_ivl, socket.connect_timeout = 50, 2000
            socket.connect(endpoint.url_of(port))
        # pyzmq's own `send` checks for options that are never used here, at a third of the cost.
        self._send = super(zmq.Socket, self._out).send
        self._descriptor, self._waiting = self._in.fileno(), int(zmq.NOBLOCK)
        self._loop.add_reader(self._descriptor, self._drain)

    def publish(self, topic: str, payload: bytes) -> None:
        self._send(b"%b\0%b" % (topic.encode(), payload))

    def dwell(self) -> None:
        self._in.rcvtimeo, self._waiting = _DWELL_MS, 0

    async def close(self) -> None:
        self._loop.remove_reader(self._descriptor)
        self._handshakes.close()
        self._in.close(linger=0)
        self._out.close(linger=500)
        self._context.term()

    def _subscribe(self, topic: str) -> None:
        self._in.subscribe(topic.encode() + b"\0")
        self._loop.call_soon(self._drain)

    async def _refusal(self) -> str | None:
        return await self._handshakes.refusal()

    def _drain(self) -> None:
        """The descriptor signals edges only, so read until empty after any use of the socket."""
        if self._in.closed:
            return
        receive, dispatch = self._in.recv, self._dispatch
        deadline = monotonic() + _DRAIN_S
        while monotonic() < deadline:
            try:
                topic, _zero, payload = receive(self._waiting).partition(b"\0")
            except zmq.Again:
                return
            dispatch(topic, payload)
        self._loop.call_soon(self._drain)
