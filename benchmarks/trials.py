"""Plays markets in the simulator before the real judge, and sums up many such trials.

A trial with no market given is the run that `bandmarket run --transport sim` makes of the same
settings. A failure stays in every quantile, as an infinite number of rounds.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from bandmarket import Market
from orchestrator import Observer, Result
from orchestrator.experiment import prepare
from orchestrator.scenario import load_scenario
from orchestrator.stacking import Run, play_stacked
from orchestrator.verdict import Snapshot
from orchestrator.workers import Worker, open_workers

TICK_S = 0.05

Settings = dict[str, Any]


class Trial:
    """One run with its parts in reach. Iterate over it for the snapshots up to the verdict."""

    def __init__(self, market: Market | None = None, **flags: Any) -> None:
        self._run = run = prepare(load_scenario(transport="sim", **flags), market)
        self.world, self.simulator, self.judge = run.world, run.simulator, run.judge

    def __iter__(self) -> Iterator[Snapshot]:
        while not self.judge.stopped:
            yield self._run.step().snapshot

    def rounds(self) -> float:
        """Play to the verdict. The first round of the streak, or inf."""
        for _ in self:
            pass
        return self.judge.rounds or math.inf


class Meter(Observer):
    """Watches one run of a stack, and says what is kept of it. By default, its rounds or inf."""

    every = 2**62

    def outcome(self, result: Result) -> Any:
        return result.rounds if result.confirmed else math.inf


def outcomes(cases: Sequence[Settings], meter: type[Meter] = Meter, jobs: int = 1) -> list[Any]:
    """In the order of `cases`. A case's `market`, if it has one, is a function of its seed."""
    numbered = list(enumerate(cases))
    if jobs == 1:
        found = dict(_play(meter, numbered, None))
    else:
        with open_workers(jobs=jobs) as pool:
            played = pool.play(partial(_play, meter), pool.batches(numbered, 500))
            found = {place: outcome for (place, _), outcome in played}
    return [found[place] for place in range(len(cases))]


def _play(
    meter: type[Meter], cases: Sequence[tuple[int, Settings]], worker: Worker | None
) -> Iterator[tuple[int, Any]]:
    meters: dict[int, Meter] = {}

    def runs() -> Iterator[Run]:
        for index, (_, settings) in enumerate(cases):
            flags = dict(settings)
            make, meters[index] = flags.pop("market", None), meter()
            scenario = load_scenario(transport="sim", **flags)
            yield Run(scenario, make and make(scenario.seed), [meters[index]])

    for index, result in play_stacked(runs(), worker and worker.stop):
        if isinstance(result, Exception):
            raise result
        yield index, meters.pop(index).outcome(result)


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
