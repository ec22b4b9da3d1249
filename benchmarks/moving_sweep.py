"""A sweep over moving channels, beside release 85ddc90, in which each run works out its own world.

    python -m benchmarks.moving_sweep

Every run is then played alone, and must give the same row. The exit status is 1 if the sweep takes
more than a third of the release's processor time.
"""

import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.release import ROOT, released
from benchmarks.sweep import played_alone_s, processor_s
from benchmarks.trials import print_heading, print_row

RELEASE, SEEDS, MOST_SHARE = "85ddc90", 3, 1 / 3
SWEEP = (
    "sweep examples/vehicles.toml --vary latency=0,100ms,200ms,300ms "
    "--vary algorithm=proximal,bids --max-rounds 300 --jobs 2"
)


def main() -> int:
    with released(RELEASE) as old, TemporaryDirectory() as name:
        new_s = processor_s(ROOT, SEEDS, Path(name, "new"), SWEEP)
        old_s = processor_s(old, SEEDS, Path(name, "old"), SWEEP)
        print_heading("processor s", f"at {RELEASE}", "share")
        print_row(f"{new_s:.1f}", f"{old_s:.1f}", f"{new_s / old_s:.2f}")
        with chdir(Path(name, "new")):  # a plan names its files as in its folder
            played_alone_s(Path.cwd(), SEEDS)
    print("\nEach run gives the same row when it is played alone.")
    return int(new_s > MOST_SHARE * old_s)


if __name__ == "__main__":
    sys.exit(main())
