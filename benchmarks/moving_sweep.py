"""A sweep over moving channels, beside release 30c7e2a, which had no ledger and no baseline.

    python -m benchmarks.moving_sweep

Every run is then played alone, and must give the same row. The exit status is 1 if the sweep takes
more than 1.2 times the release's processor time, as the median of turns that alternate.
"""

import sys
from contextlib import chdir
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.release import ROOT, released
from benchmarks.sweep import played_alone_s, processor_s
from benchmarks.trials import print_heading, print_row

RELEASE, SEEDS, TURNS, MOST_SHARE = "30c7e2a", 3, 5, 1.2
SWEEP = (
    "sweep examples/vehicles.toml --vary latency=0,100ms,200ms,300ms "
    "--vary algorithm=proximal,bids --max-rounds 300 --jobs 2"
)


def main() -> int:
    with released(RELEASE) as old, TemporaryDirectory() as name:
        print_heading("processor s", f"at {RELEASE}", "share")
        shares = []
        for turn in range(TURNS):
            new_s = processor_s(ROOT, SEEDS, Path(name, f"new-{turn}"), SWEEP)
            old_s = processor_s(old, SEEDS, Path(name, f"old-{turn}"), SWEEP)
            shares.append(new_s / old_s)
            print_row(f"{new_s:.1f}", f"{old_s:.1f}", f"{shares[-1]:.2f}")
        with chdir(Path(name, "new-0")):  # a plan names its files as in its folder
            played_alone_s(Path.cwd(), SEEDS)
    print(f"\nThe median share is {median(shares):.3f}. Each run played alone gives the same row.")
    return int(median(shares) > MOST_SHARE)


if __name__ == "__main__":
    sys.exit(main())
