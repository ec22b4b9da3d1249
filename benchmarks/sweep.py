"""A whole sweep's processor time, beside releases, its runs one at a time, and with a metric.

    python -m benchmarks.sweep [--runs 200] [--sample 20] [--turns 5]

Releases are taken from git. 706cd66 plays its runs one at a time: it plays the first `--sample`
seeds, and its time beyond that of one seed is scaled up to all of them. Today's code plays the
sample one at a time too, and must give the same rows. Each figure is the median of its turns. The
exit status is 1 if the sweep is slower than at 30c7e2a, or a metric of the result costs over 20%.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import orchestrator
from benchmarks.release import RELEASE, ROOT, released
from benchmarks.trials import print_heading, print_row
from orchestrator.sweep import read_sweep
from orchestrator.sweep.folder import SweepFolder
from orchestrator.sweep.record import Record

SWEEP = "sweep --vary loss=0,0.3,0.6 --vary latency=0,200ms --algorithm proximal --jobs 1"
VARIANTS, LAST_RELEASE, TODAY, PLAIN = 6, "30c7e2a", "stacked", "with a metric of the result"
METRICS = {PLAIN: "least_rate", "with a metric of the trace": "mean_price_error"}
MOST_WITH_A_METRIC = 1.2


def processor_s(source: Path, runs: int, out: Path, sweep: str = SWEEP) -> float:
    """Of the whole command and its worker, with the packages in `source`."""
    words = [sys.executable, "-P", "-m", "orchestrator", *sweep.split(), f"--runs={runs}"]
    environment, before = os.environ | {"PYTHONPATH": str(source)}, os.times()
    subprocess.run(
        [*words, f"--out={out}"], cwd=ROOT, env=environment, check=True, capture_output=True
    )
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def played_alone_s(folder: Path, sample: int) -> float:
    """The mean processor time of the first seeds' runs, each of which must give its row again."""
    held = SweepFolder(folder)
    plan, count = held.plan(), 0
    began = time.process_time()
    for (variant, seed), stacked in held.journal().records.items():
        if seed in plan.seeds[:sample]:
            result = orchestrator.run(scenario=plan.scenario(variant), seed=seed)
            pair = stacked, Record.of((variant, seed), result)
            if len({one.model_dump_json(exclude={"wall_s"}) for one in pair}) > 1:
                raise SystemExit(f"seed {seed} of {variant} gives another row when played alone")
            count += 1
    return (time.process_time() - began) / count


def turn(first: Path, last: Path, runs: int, sample: int) -> dict[str, tuple[float, float]]:
    """The rounds a run and the processor seconds of each way. The releases are in two folders."""
    with TemporaryDirectory() as name:

        def timed(source: Path, runs: int, out: str, more: str = "") -> tuple[float, float]:
            seconds = processor_s(source, runs, Path(name, out), SWEEP + more)
            rounds = [row["rounds_run"] for row in read_sweep(Path(name, out)).runs]
            return float(np.mean(rounds)), seconds

        ways = {LAST_RELEASE: timed(last, runs, "last"), TODAY: timed(ROOT, runs, "new")}
        for way, metric in METRICS.items():
            ways[way] = timed(ROOT, runs, metric, f" --metric benchmarks.metrics:{metric}")
        if sample:
            (_, one_s), (rounds, sample_s) = (timed(first, n, f"first-{n}") for n in (1, sample))
            alone_s = played_alone_s(Path(name, "new"), sample) * VARIANTS * (runs - 1)
            ways["the same runs one at a time"] = ways[TODAY][0], one_s + alone_s
            ways[RELEASE] = rounds, one_s + (sample_s - one_s) * (runs - 1) / (sample - 1)
    return ways


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--sample", type=int, default=20, help="seeds played one at a time, or 0")
    parser.add_argument("--turns", type=int, default=5)
    asked = parser.parse_args()
    if asked.sample and not 2 <= asked.sample <= asked.runs:
        parser.error("expected a sample from 2 to the number of runs")
    with released() as first, released(LAST_RELEASE) as last:
        turns = [turn(first, last, asked.runs, asked.sample) for _ in range(asked.turns)]
    print_heading("sweep", "rounds a run", "processor s", "times as long", "range")
    ratios = {way: np.array([own[way][1] / own[TODAY][1] for own in turns]) for way in turns[0]}
    for way, ratio in ratios.items():
        rounds, seconds = np.median([own[way] for own in turns], axis=0)
        spread = f"{ratio.min():.2f} to {ratio.max():.2f}"
        print_row(way, rounds, f"{seconds:.1f}", f"{np.median(ratio):.2f}", spread)
    share = np.median(1 / ratios[LAST_RELEASE])
    print(f"\nThe sweep takes {share:.2f} times as long as at {LAST_RELEASE}.")
    return int(share > 1 or np.median(ratios[PLAIN]) > MOST_WITH_A_METRIC)


if __name__ == "__main__":
    sys.exit(main())
