"""Random fault schedules: does the market always converge again once the network has healed?

A seed gives a market, a background of impairments that never ends, and overlapping events. Every
fault ends, but a node may leave or join, and a capacity may change, for good. A schedule fails if
the market does not converge, if any value is ever negative or not finite, or on a phantom demand.
"""

import argparse
import math
import sys
from collections import Counter
from random import Random
from typing import Any, NamedTuple

from benchmarks.trials import Meter, Settings, outcomes, print_heading, print_row, quantile
from orchestrator import Result
from orchestrator.experiment import Experiment
from orchestrator.scenario import scenario_text
from orchestrator.stress.drawing import draw_event, draw_impairments
from orchestrator.stress.failure import Phantoms
from orchestrator.verdict import Reading


class Outcome(NamedTuple):
    """`recovery` counts rounds from the last change; `fault` is None if all went well."""

    recovery: float
    fault: str | None


def schedule(seed: int) -> dict[str, Any]:
    """The scenario settings of one seed."""
    draw = Random(seed)
    users, providers = draw.choice((3, 8, 20, 20, 40)), draw.choice((2, 3, 5, 5))
    settings: dict[str, Any] = {"seed": seed, "users": users, "providers": providers}
    if draw.random() < 0.3:
        others = draw.choices(("log", "alpha-fair"), k=users - 1)
        settings["utility"] = ["alpha-fair", *others]
        settings["alpha"] = draw.choice((0.3, 0.5, 0.8, 2.0))
    if users >= 20 and draw.random() < 0.4:
        settings["range"] = draw.uniform(60, 120)  # leaves some users with no link
    if draw.random() < 0.7:
        settings |= draw_impairments(draw, most_loss=0.3, most_ticks=2)
    if draw.random() < 0.25:
        settings |= {"tick_spread": draw.uniform(0, 0.4), "skip": draw.uniform(0, 0.2)}
    if draw.random() < 0.1:
        settings |= {"coherence": "2s", "speed": 20.0, "motion_until": draw.randint(10, 60)}
    settings["events"] = [draw_event(draw, users, providers) for _ in range(draw.randint(2, 8))]
    return settings


class Survival(Meter):
    every = 10

    def began(self, experiment: Experiment) -> None:
        self._judge, self._phantoms = experiment.judge, Phantoms(experiment.world)

    def observed(self, reading: Reading) -> None:
        self._phantoms.observe(reading.snapshot)

    def outcome(self, result: Result) -> Outcome:
        self.observed(self._judge.last)
        if result.stopped == "invalid":
            return Outcome(math.inf, "invalid value")
        recovery = super().outcome(result) - self._judge.last_change
        if recovery == math.inf:
            return Outcome(recovery, "not converged")
        return Outcome(
            recovery, "phantom demand" if self._phantoms.found(True) is not None else None
        )


def survive(settings: Settings) -> Outcome:
    """Play one schedule to its verdict."""
    return outcomes([settings], Survival)[0]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithm", default="proximal")
    parser.add_argument("--schedules", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1, help="processes to use")
    parser.add_argument("--show", type=int, metavar="SEED", help="print one as a scenario file")
    given = parser.parse_args()
    if given.show is not None:
        fixed = {"transport": "sim", "tick": "50ms", "algorithm": given.algorithm}
        print(scenario_text(fixed | schedule(given.show)))
        return 0

    seeds = range(given.first_seed, given.first_seed + given.schedules)
    cases = [schedule(seed) | {"algorithm": given.algorithm} for seed in seeds]
    played = outcomes(cases, Survival, given.jobs)
    faults = Counter(outcome.fault for outcome in played)
    names = ("not converged", "invalid value", "phantom demand")
    print_heading("rule", "schedules", *names, "median recovery", "99%", "worst")
    recovery = [outcome.recovery for outcome in played]
    print_row(
        f"`{given.algorithm}`",
        len(seeds),
        *(faults[name] for name in names),
        *(quantile(recovery, share) for share in (0.5, 0.99, 1)),
    )
    for seed, outcome in zip(seeds, played, strict=True):
        if outcome.fault:
            print(f"seed {seed}: {outcome.fault}; --show {seed} prints its scenario")
    return int(faults[None] < len(seeds))


if __name__ == "__main__":
    sys.exit(main())
