"""Market messages delivered a second, 20 × 5 in lockstep, beside peers doing the same exchange.

    python -m benchmarks.throughput

The rule is the default one, made to speak on every link in every round as the peers do. Turns
alternate, and each figure is the median of its turns, a ratio too.
"""

import argparse
import multiprocessing
import os
import statistics
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from time import sleep
from typing import NamedTuple

import orchestrator
from benchmarks import exchange_peers as peers
from benchmarks.stopwatch import Stopwatch, stamp
from broker import Endpoint, TransportError
from broker.servers import engine_for, serve

WARM_UP_ROUNDS = 64


class Rate(NamedTuple):
    per_second: float
    processor_us: float  # for each message, over all processes


def rate(messages: int, start: tuple[float, float], end: tuple[float, float]) -> Rate:
    return Rate(messages / (end[0] - start[0]), 1e6 * (end[1] - start[1]) / messages)


def ours(transport: str, rounds: int, keys: Path | None = None) -> Rate:
    watch = Stopwatch(WARM_UP_ROUNDS, WARM_UP_ROUNDS + rounds)
    orchestrator.run(
        users=peers.USERS,
        providers=peers.PROVIDERS,
        algorithm="benchmarks.talkative:Talkative",
        transport=transport,
        keys=keys,
        lockstep=True,
        max_rounds=WARM_UP_ROUNDS + rounds,
        observers=[watch],
    )
    return rate(watch.delivered, *watch.stamps)


def theirs(play: Callable[[peers.Part], None], transport: str | None, rounds: int) -> Rate:
    fork, nodes = multiprocessing.get_context("fork"), peers.USERS + peers.PROVIDERS
    endpoint, ready, marks = (
        Endpoint.free(transport or "zmq"),
        fork.Barrier(nodes),
        fork.Semaphore(0),
    )
    ports: set[int] = set()
    while len(ports) < nodes:
        ports.add(Endpoint.free("mqtt").port)

    def mark(round_: int) -> None:
        if round_ in (WARM_UP_ROUNDS, WARM_UP_ROUNDS + rounds):
            marks.release()

    with ExitStack() as stack:

        def start(target: Callable[..., None], *arguments: object) -> None:
            process = fork.Process(target=target, args=arguments, daemon=True)
            process.start()
            os.sched_setscheduler(process.pid, os.SCHED_BATCH, os.sched_param(0))  # as ours are
            stack.callback(process.join)
            stack.callback(process.kill)

        if transport:
            start(serve, endpoint, engine_for(endpoint))
            with suppress(TransportError):
                for _ in range(100):
                    sleep(0.3)
                    endpoint.check_free()
        for index in range(nodes):
            start(
                play, peers.Part(index, endpoint, sorted(ports), ready, mark if index == 0 else int)
            )
        stamps = []
        for _ in range(2):
            if not marks.acquire(timeout=300):
                raise SystemExit(f"{play.__name__} stalled")
            stamps.append(stamp())
    return rate(rounds * peers.MESSAGES_A_ROUND, *stamps)


CONTENDERS: dict[str, Callable[[int], Rate]] = {
    "bandmarket, ZeroMQ": partial(ours, "zmq"),
    "bare pyzmq": partial(theirs, peers.bare_zeromq, "zmq"),
    "mango-agents, TCP": partial(theirs, peers.mango_over_tcp, None),
    "bandmarket, MQTT": partial(ours, "mqtt"),
    "bare aiomqtt": partial(theirs, peers.bare_aiomqtt, "mqtt"),
}
TARGETS = (
    ("bandmarket, ZeroMQ", "mango-agents, TCP", 3.0),
    ("bandmarket, ZeroMQ", "bare pyzmq", 0.5),
    ("bandmarket, MQTT", "bare aiomqtt", 0.5),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=384)
    parser.add_argument("--turns", type=int, default=7)
    given = parser.parse_args()
    turns = [
        {name: run(given.rounds) for name, run in CONTENDERS.items()} for _ in range(given.turns)
    ]
    medians = {
        name: Rate(*map(statistics.median, zip(*(turn[name] for turn in turns), strict=True)))
        for name in CONTENDERS
    }
    print("| exchange | messages a second | processor µs a message |\n| --- | --- | --- |")
    for name, median in medians.items():
        print(f"| {name} | {median.per_second:,.0f} | {median.processor_us:.0f} |")
    print("\n| work | peer | ratio | target |\n| --- | --- | --- | --- |")
    for work, peer, target in TARGETS:
        ratio = statistics.median(turn[work].per_second / turn[peer].per_second for turn in turns)
        print(f"| {work} | {peer} | {ratio:.2f} | ≥ {target:g} |")


if __name__ == "__main__":
    main()
