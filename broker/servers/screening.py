"""How the ZeroMQ broker holds each client to the rights of its key.

ZeroMQ marks every message and every subscription with the name of the key that it came under.
Each frame goes on as a message by itself, so none can hide behind a harmless first one.
"""

import socket as sockets
from collections.abc import Iterable
from contextlib import suppress

import zmq

from broker.access import (
    COMMAND,
    ORCHESTRATOR,
    frame_pattern,
    rights_of,
    subscription_pattern,
)
from broker.zeromq import Socket

_SUBSCRIBE, _CANCEL = b"\x01", b"\x00"
_QUIET_MS, _MARKET_FRAMES = 50, 256  # after either, waiting subscriptions are served unprompted
_SUBSCRIPTIONS_A_TURN = 10_000


def screen_commands(front: Socket, back: Socket) -> None:
    """Where no seat has a key: pass all from `front` to `back`, but for commands from a node."""
    receive, send, is_command = front.recv, super(zmq.Socket, back).send, COMMAND.match
    while True:
        frame = receive(0, False)
        message = frame.bytes
        if not is_command(message) or frame.get("User-Id") == ORCHESTRATOR:
            send(message)


def screen_all(front: Socket, back: Socket, names: Iterable[str]) -> None:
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
                    hang_up(int(frame.get(zmq.SRCFD)))
            elif kind == _CANCEL:
                back.set(zmq.UNSUBSCRIBE, prefix)
            elif self._may_read[str(frame.get("User-Id"))](prefix):
                back.set(zmq.SUBSCRIBE, prefix)


def hang_up(descriptor: int) -> None:
    """End a connection. The `descriptor` stays ZeroMQ's, which closes it on reading the end."""
    with suppress(OSError):
        connection = sockets.socket(fileno=descriptor)
        try:
            connection.shutdown(sockets.SHUT_RDWR)
        finally:
            connection.detach()
