"""How many stress runs leave the tolerance after a confirmed verdict that gave no warning?

    python -m benchmarks.relapses [--runs 10000] [--seed 2301] [--algorithm proximal]

The cases are those of `bandmarket stress --seed`. Each is played as a plain run is, and then for
200 rounds past the round in which it would have stopped. The exit status is 1 if more than 2 in
10,000 relapse with no warning.
"""

import argparse
import sys
from collections.abc import Sequence

import numpy as np

from benchmarks.trials import print_heading, print_row
from orchestrator.experiment import Experiment, Observer
from orchestrator.stacking import Run, play_stacked
from orchestrator.stress.case import Case
from orchestrator.stress.drawing import Drawing
from orchestrator.verdict import Reading

PLAYED_ON = 200
MOST_UNWARNED = 2 / 10_000
IMPAIRMENTS = {"loss", "latency", "jitter", "skip", "tick_spread", "events"}


class PlaysOn(Observer):
    """Notes the verdict's `held` rounds and its `warnings`, and keeps the run going."""

    every = 20

    def began(self, experiment: Experiment) -> None:
        self.judge = judge = experiment.judge
        self.held, self.warnings, self.until = 0, [], 0
        judge.accounts.give_up()  # dear, and not used here
        follow = judge.follow

        def follow_and_hold(reading: Reading) -> None:
            follow(reading)
            if judge.stopped and judge.confirmed and not self.until:
                self.held, self.warnings = judge.held_rounds, judge.warnings()
                judge.stopped, judge.holding, self.until = None, True, reading.round + PLAYED_ON
                judge.left_at = None

        judge.follow = follow_and_hold

    def observed(self, reading: Reading) -> None:
        if self.until and (reading.round >= self.until or self.judge.left_at):
            self.judge.stop("max-rounds")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=2301)
    parser.add_argument("--algorithm", default="proximal")
    given = parser.parse_args(arguments)
    fixed = {"algorithm": given.algorithm, "transport": "sim", "tick": "50ms"}
    drawing = Drawing(Case(fixed, 0, 0), given.seed, {})
    cases = [drawing.case(number) for number in range(given.runs)]
    watchers = [PlaysOn() for _ in cases]
    runs = (Run(c.scenario({}), c.market({}), [w]) for c, w in zip(cases, watchers, strict=True))
    confirmed = warned = unwarned = 0
    clean = []
    print_heading("case", "held", "left in round", "warnings")
    for number, result in play_stacked(runs):
        if isinstance(result, Exception):
            raise result
        one, watchers[number] = watchers[number], None
        ahead = [text for text in one.warnings if "errors rose" not in text]
        confirmed, warned = confirmed + bool(one.until), warned + bool(ahead)
        if one.until and not IMPAIRMENTS & cases[number].settings.keys():
            clean.append(one.held)
        if one.until and one.judge.left_at:
            unwarned += not ahead
            print_row(number, one.held, one.judge.left_at, "; ".join(ahead) or "none")
    print_heading("runs", "confirmed", "warned", "relapsed with no warning", "median clean hold")
    print_row(given.runs, confirmed, warned, unwarned, float(np.median(clean or [np.nan])))
    return int(unwarned > MOST_UNWARNED * given.runs)


if __name__ == "__main__":
    sys.exit(main())
