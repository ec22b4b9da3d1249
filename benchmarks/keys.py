"""What a key for each node costs beside the shared key: processor time for each market message.

    python -m benchmarks.keys

The market is that of `benchmarks.throughput`, and the time is that of all its processes, the broker
among them. Turns alternate, and each figure is the median of its turns, a ratio too.
"""

import argparse
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.exchange_peers import PROVIDERS, USERS
from benchmarks.throughput import ours
from broker.access import seat_names
from broker.security.making import make_keys

TARGET = 1.25


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=256)
    parser.add_argument("--turns", type=int, default=5)
    given = parser.parse_args()
    print("| transport | shared key, µs | a key each, µs | ratio | its range | target |")
    print("| --- | --- | --- | --- | --- | --- |")
    with TemporaryDirectory() as name:
        folders = Path(name, "shared"), Path(name, "each")
        make_keys(folders[0])
        make_keys(folders[1], seats=seat_names(PROVIDERS, USERS))
        for transport in ("zmq", "mqtt"):
            turns = [
                [ours(transport, given.rounds, keys).processor_us for keys in folders]
                for _ in range(given.turns)
            ]
            shared, each = map(median, zip(*turns, strict=True))
            ratios = [each / shared for shared, each in turns]
            print(
                f"| {transport} | {shared:.0f} | {each:.0f} | {median(ratios):.2f} "
                f"| {min(ratios):.2f} to {max(ratios):.2f} | ≤ {TARGET} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
