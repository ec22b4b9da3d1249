"""A whole sweep's processor time, beside release 706cd66, which plays its runs one at a time.

    python -m benchmarks.sweep [--runs 200] [--sample 20] [--turns 5]

The release is taken from git. It plays the first `--sample` seeds, and its time beyond that of one
seed is scaled up to all of them. Today's code plays the sample one at a time too, and must give
the same rows. Each figure is the median of its turns.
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


def turn(old: Path, runs: int, sample: int) -> tuple[list[float], list[float]]:
    """Rounds a run and processor seconds: stacked, one at a time, and by the release in `old`."""
    with TemporaryDirectory() as name:
        scratch = Path(name)
        one_s, sample_s = (processor_s(old, n, scratch / f"old-{n}") for n in (1, sample))
        new_s = processor_s(ROOT, runs, scratch / "new")
        new, released_ = (read_sweep(scratch / name).runs for name in ("new", f"old-{sample}"))
        alone_s = played_alone_s(scratch / "new", sample)
    same_s = one_s + alone_s * len(new) * (runs - 1) / runs
    old_s = one_s + (sample_s - one_s) * (runs - 1) / (sample - 1)
    rounds = [np.mean([row["rounds_run"] for row in rows]) for rows in (new, new, released_)]
    return rounds, [new_s, same_s, old_s]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--sample", type=int, default=20, help="seeds played one at a time")
    parser.add_argument("--turns", type=int, default=5)
    asked = parser.parse_args()
    if not 2 <= asked.sample <= asked.runs:
        parser.error("expected a sample from 2 to the number of runs")
    with released() as old:
        turns = np.array([turn(old, asked.runs, asked.sample) for _ in range(asked.turns)])
    ratios = turns[:, 1] / turns[:, 1, :1]
    print_heading("sweep", "rounds a run", "processor s", "times as long", "range")
    for k, name in enumerate(("stacked", "the same runs one at a time", RELEASE)):
        (rounds, seconds), ratio = np.median(turns[..., k], axis=0), ratios[:, k]
        spread = f"{ratio.min():.1f} to {ratio.max():.1f}"
        print_row(name, rounds, f"{seconds:.1f}", f"{np.median(ratio):.1f}", spread)


if __name__ == "__main__":
    main()
