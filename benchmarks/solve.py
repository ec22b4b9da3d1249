"""Certified `solve` beside CVXPY with Clarabel, and beside itself at ten times the users.

Times are CPU time on one BLAS thread, from a market in memory to prices. The peer is given the
primal and the dual problem, both sparse and vectorised, and is credited with the faster. Its
welfare must agree with ours, or the run fails.
"""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bandmarket import Market, generate, solve

SEEDS = (1, 2, 3)
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def solve_s(market: Market, repeats: int, start: Any = None) -> float:
    """The mean time of `solve`, each time on a copy with nothing cached."""
    copies = [
        Market(replace(market.links), market.capacity, market.utility) for _ in range(repeats)
    ]
    begun = time.process_time()
    while copies:
        solve(copies.pop(), start=start)
    return (time.process_time() - begun) / repeats


def peer_s(market: Market) -> float:
    """The time of the peer's faster formulation, for `log` users of weight 1."""
    import cvxpy as cp
    from scipy import sparse

    links, each = market.links, np.arange(len(market.links))
    gains = sparse.csr_array((links.channel, (links.user, each)), (market.users, len(links)))
    sales = sparse.csr_array((np.ones(len(links)), (links.provider, each)))

    def primal() -> Any:
        demand = cp.Variable(len(links), nonneg=True)
        welfare = cp.sum(cp.log1p(gains @ demand))
        return cp.Problem(cp.Maximize(welfare), [sales @ demand <= market.capacity])

    def dual() -> Any:
        prices, slope = cp.Variable(market.providers), cp.Variable(market.users)
        bound = market.capacity @ prices + cp.sum(slope - cp.log(slope) - 1)
        return cp.Problem(cp.Minimize(bound), [gains.T @ slope <= sales.T @ prices, slope <= 1])

    def timed(build: Callable[[], Any]) -> float:
        begun = time.process_time()
        problem = build()
        problem.solve(solver=cp.CLARABEL)
        taken = time.process_time() - begun
        if not np.isclose(problem.value, solve(market).welfare, rtol=1e-5):
            raise SystemExit(f"the peer's welfare on {market} is {problem.value}, unlike ours")
        return taken

    return min(timed(primal), timed(dual))


def against_peer(name: str, markets: list[Market], repeats: int, target: int) -> str:
    """One row: mean times over the markets, so that no lucky seed decides."""
    solve(markets[0])  # loads what it needs
    ours = np.mean([solve_s(market, repeats) for market in markets])
    peer = np.mean([peer_s(market) for market in markets])
    return _row(
        f"certified `solve`, {name}",
        _ms(ours),
        f"CVXPY with Clarabel, {_ms(peer)}",
        f"{peer / ours:.1f}× faster",
        f"≥ {target}×",
        peer / ours >= target,
    )


def _alone(users: int) -> tuple[float, float]:
    """Time and peak memory in GB of a fresh process that generates and solves one market."""
    with threadpool_limits(1):
        market = generate(users, 20, SEEDS[0])
        taken = median(solve_s(market, 1) for _ in range(5))
    unit = 1 if sys.platform == "darwin" else 1024
    return taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def scaling() -> str:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        (small, _), (large, peak_gb) = pool.map(_alone, (100_000, 1_000_000))
    return _row(
        "`solve`, 1,000,000 × 20",
        f"{_ms(large)}, {peak_gb:.2f} GB at peak",
        f"itself at 100,000 × 20, {_ms(small)}",
        f"{large / small:.1f}× the time",
        "≤ 15×, under 3 GB",
        large / small <= 15 and peak_gb < 3,
    )


def without_peer() -> list[str]:
    """The sizes that the testbed itself solves most often, and the largest that it runs."""
    small = [generate(20, 5, seed) for seed in range(100)]
    rng = np.random.default_rng(0)
    earlier = [Market(one.channels * rng.lognormal(0, 0.002, (20, 5))) for one in small]
    starts = [solve(one).prices for one in earlier]
    city = generate(100_000, 1000, area_m=4000, range_m=200)
    times = {
        "20 × 5": np.mean([solve_s(one, 5) for one in small]),
        "20 × 5, from the prices of channels 0.2% away": np.mean(
            [solve_s(one, 5, start) for one, start in zip(small, starts, strict=True)]
        ),
        f"100,000 × 1,000, {len(city.links):,} links": solve_s(city, 3),
    }
    return [f"| `solve`, {name} | {_ms(taken)} | | | | |" for name, taken in times.items()]


def melbourne(data: Path) -> str:
    from orchestrator.inputs import MarketSettings

    sites, users = data / "site-optus-melbCBD.csv", data / "users-melbcbd-generated.csv"
    if not (sites.exists() and users.exists()):
        return "| certified `solve`, Melbourne | not run: give its two files with --data | | | | |"
    market = MarketSettings(sites=sites, positions=users, range=200, fading="none").build()
    return against_peer("Melbourne", [market] * 3, 10, 2)


def _ms(seconds: float) -> str:
    return f"{1e3 * seconds:,.{2 if seconds < 0.01 else 0}f} ms"


def _row(work: str, ours: str, peer: str, ratio: str, target: str, met: Any) -> str:
    return f"| {work} | {ours} | {peer} | {ratio} | {target} | {'yes' if met else 'NO'} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="folder of the Melbourne files")
    data = parser.parse_args().data
    print("| work | ours | peer | ratio | target | met |\n" + "| --- " * 6 + "|")
    with threadpool_limits(1):
        peer_s(generate(20, 5))  # the peer's first call loads its code
        for users, providers, repeats in ((1000, 10, 50), (10_000, 20, 10)):
            markets = [generate(users, providers, seed) for seed in SEEDS]
            print(against_peer(f"{users:,} × {providers}", markets, repeats, 30), flush=True)
        print(melbourne(data), flush=True)
        print(scaling(), *without_peer(), sep="\n")


if __name__ == "__main__":
    main()
