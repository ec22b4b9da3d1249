"""Resident memory of every process over a long live run with moving channels.

    python -m benchmarks.memory [--minutes 10] [--transport mqtt]

The first fifth of the run is left out as warm-up. The figure is the last fifth over the second.
"""

import argparse
from collections import defaultdict
from statistics import mean
from tempfile import TemporaryDirectory

import orchestrator
from benchmarks.footprint import Footprint


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--transport", default="zmq")
    given = parser.parse_args()
    fifth_s = 12 * given.minutes
    footprint = Footprint(fifth_s / 20)
    with TemporaryDirectory() as folder:
        result = orchestrator.run(
            transport=given.transport,
            algorithm="proximal",
            loss=0.1,
            latency="20ms",
            jitter="20ms",
            speed=1.4,
            coherence="10s",
            tick="50ms",
            max_rounds=round(1200 * given.minutes),
            out=folder,
            observers=[footprint],
        )
    kinds = defaultdict(list)
    for name, samples in footprint.samples.items():
        early, late = (mean(mb for s, mb in samples if s // fifth_s == k) for k in (1, 4))
        kinds[name.replace(":", " ").split()[0]].append((late / early, early, late))
    print(f"{result.rounds_run:,} rounds, {result.messages['delivered']:,} messages delivered\n")
    print("| process (the worst of its kind) | early MB | late MB | ratio |\n" + "| --- " * 4 + "|")
    for kind, rows in kinds.items():
        ratio, early, late = max(rows)
        print(f"| {kind} | {early:.1f} | {late:.1f} | {ratio:.3f} |")


if __name__ == "__main__":
    main()
