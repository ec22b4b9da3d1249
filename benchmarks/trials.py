"""Plays one market in the simulator before the real judge, and sums up many such trials.

A trial with no market given is the run that `bandmarket run --transport sim` makes of the same
settings. A failure stays in every quantile, as an infinite number of rounds.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from bandmarket import Market
from orchestrator.scenario import load_scenario
from orchestrator.simulator import Simulator
from orchestrator.verdict import Judge, Snapshot
from orchestrator.world import World

TICK_S = 0.05

Case = TypeVar("Case")
Outcome = TypeVar("Outcome")


class Trial:
    """Iterate over it for the snapshots up to the verdict."""

    def __init__(self, market: Market | None = None, **flags: Any) -> None:
        scenario = load_scenario(transport="sim", **flags)
        self.world = World(scenario, scenario.build() if market is None else market, TICK_S)
        self.simulator, self.judge = Simulator(self.world), Judge(self.world)

    def __iter__(self) -> Iterator[Snapshot]:
        while not self.judge.stopped:
            snapshot = self.simulator.step()
            self.judge.observe(snapshot)
            yield snapshot

    def rounds(self) -> float:
        """Play to the verdict. The first round of the converged stretch, or inf."""
        for _ in self:
            pass
        return self.judge.rounds or math.inf


def each(play: Callable[[Case], Outcome], cases: Iterable[Case], jobs: int) -> list[Outcome]:
    """The outcomes of `cases`, in their order, from `jobs` processes."""
    if jobs == 1:
        with threadpool_limits(1):
            return [play(case) for case in cases]
    with ProcessPoolExecutor(jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        return list(pool.map(play, cases, chunksize=4))


def quantile(values: Sequence[float], share: float) -> float:
    """The least value that `share` of the values do not exceed."""
    return float(np.quantile(values, share, method="inverted_cdf"))


def print_heading(*columns: str) -> None:
    print()
    print_row(*columns)
    print_row(*("---" for _ in columns))


def print_row(*cells: str | float) -> None:
    """One line of a Markdown table, with numbers rounded to whole ones."""
    words = (c if isinstance(c, str) else "never" if c == math.inf else f"{c:,.0f}" for c in cells)
    print(f"| {' | '.join(words)} |", flush=True)
