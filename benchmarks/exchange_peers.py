"""The market's exchange of messages with nothing else: the peers of `benchmarks.throughput`.

Each has a process for every node and a barrier between neighbours. A provider sends its price to
every user, and a user sends a demand to every provider. None of them computes, checks, emulates
or reports anything.
"""

import asyncio
import itertools
import socket
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.synchronize import Barrier

import aiomqtt
import mango
import msgpack
import zmq

from broker import Endpoint

USERS, PROVIDERS = 20, 5
MESSAGES_A_ROUND = 2 * USERS * PROVIDERS


@dataclass(frozen=True)
class Part:
    """One node. Providers come first. `on_round` is called as each of its rounds ends."""

    index: int
    endpoint: Endpoint
    ports: list[int]
    everyone_ready: Barrier
    on_round: Callable[[int], None]

    @property
    def provides(self) -> bool:
        return self.index < PROVIDERS

    @property
    def peers(self) -> range:
        return range(PROVIDERS, PROVIDERS + USERS) if self.provides else range(PROVIDERS)

    @property
    def inlets(self) -> list[str]:
        return [f"demand/{self.index}"] if self.provides else [f"price/{j}" for j in self.peers]

    @property
    def outlets(self) -> list[str]:
        return [f"price/{self.index}"] if self.provides else [f"demand/{j}" for j in self.peers]

    def message(self, round_: int) -> list[object]:
        return [1, "0a1b2c3d", self.index, round_, 0, round_, 0.123456789, 0.987654321]


def bare_zeromq(part: Part) -> None:
    """Blocking sockets, which beat any event loop."""
    context = zmq.Context()
    out, inlet = context.socket(zmq.PUB), context.socket(zmq.SUB)
    out.connect(part.endpoint.url)
    inlet.connect(part.endpoint.url_of(part.endpoint.port + 1))
    probe = b"probe/%d\0" % part.index
    for topic in [*(name.encode() + b"\0" for name in part.inlets), probe]:
        inlet.subscribe(topic)
    while not inlet.poll(20):
        out.send(probe)
    part.everyone_ready.wait()
    outlets, pack = [name.encode() + b"\0" for name in part.outlets], msgpack.Packer().pack
    for round_ in itertools.count():
        if round_ or part.provides:
            for topic in outlets:
                out.send(topic + pack(part.message(round_)))
        for _ in part.peers:
            while not (payload := inlet.recv().partition(b"\0")[2]):
                pass  # a late echo of the probe
            msgpack.unpackb(payload)
        part.on_round(round_)


def bare_aiomqtt(part: Part) -> None:
    async def play() -> None:
        no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
        host, port = part.endpoint.host, part.endpoint.port
        async with aiomqtt.Client(host, port, socket_options=no_delay) as client:
            await client.subscribe([(topic, 0) for topic in part.inlets])
            part.everyone_ready.wait()
            outlets, messages = part.outlets, client.messages
            for round_ in itertools.count():
                if round_ or part.provides:
                    for topic in outlets:
                        await client.publish(topic, msgpack.packb(part.message(round_)))
                for _ in part.peers:
                    msgpack.unpackb((await anext(messages)).payload)
                part.on_round(round_)

    asyncio.run(play())


def mango_over_tcp(part: Part) -> None:
    """A container a process, with direct connections and mango's default codec."""
    peers = [mango.addr(("127.0.0.1", part.ports[peer]), "node") for peer in part.peers]

    class Node(mango.Agent):
        heard = round = 0

        def handle_message(self, content: object, meta: object) -> None:
            self.heard += 1
            if self.heard == len(peers):
                part.on_round(self.round)
                self.heard, self.round = 0, self.round + 1
                self.schedule_instant_task(self.speak())

        async def speak(self) -> None:
            message = part.message(self.round)
            for peer in peers:
                await self.send_message(message, peer)

    async def play() -> None:
        container = mango.create_tcp_container(("127.0.0.1", part.ports[part.index]))
        node = container.register(Node(), "node")
        async with mango.activate(container):
            part.everyone_ready.wait()
            if part.provides:
                await node.speak()
            await asyncio.Event().wait()

    asyncio.run(play())
