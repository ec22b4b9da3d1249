"""`--reliable`, `--duplex` and plain `--loss` beside live runs whose packets are really dropped.

    python -m benchmarks.reliable        # as root, with nftables and Mosquitto

Each live run has a network namespace of its own, whose loopback drops a share of all packets. A
message crosses it twice, so the models are given a loss of 1 − (1 − share)². They are also given
the path's latency, which is the transit time of the live runs with no loss: at light loss it ages
a message as much as the loss does.
"""

import argparse
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any, NamedTuple

import numpy as np

import bandmarket
import orchestrator
from benchmarks.trials import print_heading, print_row
from orchestrator.stacking import Run, play_stacked
from tests.network.faults import Network

USERS, PROVIDERS = 8, 3
SETTINGS = {"algorithm": "proximal", "tick": "50ms", "max_rounds": 1000}
TRANSPORTS = {"zmq": ("ZeroMQ", "reliable"), "mqtt": ("MQTT", "duplex")}  # with its model


class Figures(NamedTuple):
    rounds: float  # inf if it did not converge
    age_ticks: float
    transit_s: float
    missed_share: float


def figures(result: orchestrator.Result | Exception) -> Figures:
    if isinstance(result, Exception):
        raise result
    timing = result.timing
    rounds, transit_s = result.rounds or math.inf, timing["mean_transit_s"] or 0.0
    return Figures(rounds, timing["mean_age_ticks"], transit_s, timing["missed_share"])


def summary(runs: list[Figures]) -> Figures:
    """The median of the rounds, and the mean of the rest."""
    rounds, *rest = np.transpose(runs)
    return Figures(np.median(rounds), *np.mean(rest, axis=1))


def live(case: tuple[int, int, str]) -> Figures:
    seed, percent, transport = case
    with Network() as network:
        if percent:
            network.drop(percent)
        market = bandmarket.generate(USERS, PROVIDERS, seed)
        result = orchestrator.run(market, transport=transport, **SETTINGS)
    print(*case, result.stopped, *figures(result), file=sys.stderr)
    return figures(result)


def modelled(markets: range, seeds: int, **links: Any) -> Figures:
    settings = {"transport": "sim", **links, **SETTINGS}
    runs = (
        Run(orchestrator.load_scenario(seed=number * seeds + k, **settings), market)
        for number in markets
        for market in [bandmarket.generate(USERS, PROVIDERS, number)]
        for k in range(seeds)
    )
    return summary([figures(result) for _, result in play_stacked(runs)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--markets", type=int, default=20)
    parser.add_argument("--first", type=int, default=301, help="the first market's seed")
    parser.add_argument("--seeds", type=int, default=5, help="simulated runs of each market")
    parser.add_argument("--percent", type=int, nargs="+", default=[2, 5, 10])
    parser.add_argument("--jobs", type=int, default=2, help="live runs at once")
    given = parser.parse_args()

    markets, percents = range(given.first, given.first + given.markets), sorted({0, *given.percent})
    cases = list(product(markets, percents, TRANSPORTS))
    with ProcessPoolExecutor(given.jobs) as pool:
        played = dict(zip(cases, pool.map(live, cases), strict=True))
    for transport, (name, key) in TRANSPORTS.items():
        real = {p: summary([played[seed, p, transport] for seed in markets]) for p in percents}
        latency = f"{1000 * real[0].transit_s:.1f}ms"
        missed = max(one.missed_share for one in real.values())
        print(f"\n{name}: latency {latency}, at most {missed:.1%} of a row's ticks missed")
        print_heading(
            *("packets lost", "rounds: real", f"`--{key}`", "ratio", "plain `--loss`"),
            *("age: real", f"`--{key}`", "ratio", "plain `--loss`"),
        )
        for percent, (rounds, age, _, _) in real.items():
            path = {"loss": 1 - (1 - percent / 100) ** 2, "latency": latency}
            model = modelled(markets, given.seeds, **path, **{key: True})
            plain = modelled(markets, given.seeds, **path)
            ages = (age, model.age_ticks, age / model.age_ticks, plain.age_ticks)
            print_row(
                *(f"{percent}%", rounds, model.rounds, f"{rounds / model.rounds:.2f}"),
                *(plain.rounds, *(f"{one:.2f}" for one in ages)),
            )


if __name__ == "__main__":
    main()
