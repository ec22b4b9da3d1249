"""Utilities outside the power family: `solve` beside CVXPY, its time, and the rules' rounds.

Times are processor time on one BLAS thread, and each ratio is of two times taken in turns.
"""

import argparse
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import orchestrator
from bandmarket import Market, Utility, generate, solve
from bandmarket.arrays import Floats
from benchmarks.release import ROOT, released

LAST_RELEASE = "85ddc90"
_TIME_LOG = """
import time
from bandmarket import generate, solve
markets = [generate(10_000, 20, seed) for seed in range(11)]
solve(markets.pop())
begun = time.process_time()
for market in markets:
    solve(market)
print(time.process_time() - begun)
"""


class Kind(NamedTuple):
    """A utility, and the same in CVXPY's terms, from its module and a vector of rates."""

    utility: Utility
    conic: Callable[[Any, Any], Any]


KINDS = {
    "exponential, scale 5": Kind(Utility.exponential(5), lambda cp, x: 1 - cp.exp(-x / 5)),
    "1 − exp(−x/20)": Kind(
        Utility.custom(lambda x: 1 - np.exp(-x / 20), lambda x: np.exp(-x / 20) / 20),
        lambda cp, x: 1 - cp.exp(-x / 20),
    ),
    "0.1 √x + ln(1 + x)": Kind(
        Utility.custom(
            lambda x: 0.1 * np.sqrt(x) + np.log1p(x), lambda x: 0.05 / np.sqrt(x) + 1 / (1 + x)
        ),
        lambda cp, x: 0.1 * cp.sqrt(x) + cp.log1p(x),
    ),
    "ln(1 + ln(1 + x))": Kind(
        Utility.custom(
            lambda x: np.log1p(np.log1p(x)), lambda x: 1 / ((1 + x) * (1 + np.log1p(x)))
        ),
        lambda cp, x: cp.log1p(cp.log1p(x)),
    ),
    "x / (2 + x)": Kind(
        Utility.custom(lambda x: x / (2 + x), lambda x: 2 / (2 + x) ** 2),
        lambda cp, x: 1 - 2 * cp.inv_pos(2 + x),
    ),
    "0.1 x + ln(1 + x)": Kind(
        Utility.custom(lambda x: 0.1 * x + np.log1p(x), lambda x: 0.1 + 1 / (1 + x)),
        lambda cp, x: 0.1 * x + cp.log1p(x),
    ),
}
POPULATIONS = {name: [kind] for name, kind in KINDS.items()} | {
    "mixed": [
        *KINDS.values(),
        Kind(Utility.log(), lambda cp, x: cp.log1p(x)),
        Kind(Utility.alpha_fair(0.5), lambda cp, x: 2 * cp.sqrt(x)),
    ]
}


def market_of(population: str, seed: int, users: int = 20, providers: int = 5) -> Market:
    """A generated market whose users take the kinds of the population in turn."""
    kinds = POPULATIONS[population]
    each = [kinds[user % len(kinds)].utility for user in range(users)]
    return generate(users, providers, seed, utility=each)


def peer_prices(population: str, market: Market) -> Floats:
    """The multipliers of the problem [2]–[5], by Clarabel.

    Its variables are only as exact as the square root of its gap. So it is asked for more than it
    can reach, in short steps, and its best iterate is taken.
    """
    import cvxpy as cp

    kinds = POPULATIONS[population]
    demand = cp.Variable((market.users, market.providers), nonneg=True)
    rates = cp.sum(cp.multiply(market.channels, demand), axis=1)
    parts = [cp.sum(kind.conic(cp, rates[k :: len(kinds)])) for k, kind in enumerate(kinds)]
    supply = cp.sum(demand, axis=0) <= market.capacity
    problem = cp.Problem(cp.Maximize(cp.sum(parts)), [supply])
    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-14)
    with warnings.catch_warnings(action="ignore"):
        problem.solve(solver=cp.CLARABEL, max_step_fraction=0.8, max_iter=500, **tight)
    prices: Floats = supply.dual_value
    return prices


def disagreement(population: str, market: Market) -> float:
    """The largest relative difference between a certified price and the peer's."""
    return float(abs(peer_prices(population, market) / solve(market).prices - 1).max())


def rounds(market: Market, algorithm: str, seed: int) -> float:
    """Infinite if the run does not converge."""
    result = orchestrator.run(market, algorithm=algorithm, transport="sim", seed=seed)
    return float(result.rounds or 0) if result.converged else np.inf


def _solve_s(market: Market) -> float:
    begun = time.process_time()
    solve(market)
    return time.process_time() - begun


def _beside_log(population: str) -> float:
    pairs = [(market_of(population, s, 10_000, 20), generate(10_000, 20, s)) for s in range(1, 6)]
    solve(generate(10_000, 20, 0))
    ours, log = np.sum([list(map(_solve_s, pair)) for pair in pairs], axis=0)
    return float(ours / log)


def _log_beside_release() -> float:
    def taken(source: Path) -> float:
        script = f"import threadpoolctl, numpy; threadpoolctl.threadpool_limits(1)\n{_TIME_LOG}"
        return float(subprocess.check_output([sys.executable, "-c", script], cwd=source))

    with released(LAST_RELEASE) as old:
        return median(taken(ROOT) / taken(old) for _ in range(9))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markets", type=int, default=100, help="of 20 × 5, for each utility")
    parser.add_argument("--algorithm", default="proximal", help="the rule whose rounds are given")
    given = parser.parse_args()
    print(
        "| utility | worst certificate | worst price beside CVXPY | "
        f"10,000 × 20, beside `log` | `{given.algorithm}` converged | median rounds |\n"
        + "| --- " * 6
        + "|"
    )
    with threadpool_limits(1):
        for name in POPULATIONS:
            markets = [market_of(name, seed) for seed in range(given.markets)]
            certificate = max(solve(one).certificate.worst for one in markets)
            apart = max(disagreement(name, one) for one in markets)
            played = [rounds(one, given.algorithm, seed) for seed, one in enumerate(markets)]
            print(
                f"| {name} | {certificate:.0e} | {apart:.0e} | {_beside_log(name):.1f}× | "
                f"{np.isfinite(played).sum()} of {len(played)} | {median(played):g} |",
                flush=True,
            )
    print(f"\n`log` at 10,000 × 20 takes {_log_beside_release():.2f}× the time of {LAST_RELEASE}")


if __name__ == "__main__":
    main()
