"""The largest markets, each run to its verdict with `proximal` and the default tick.

    python -m benchmarks.scale [CASE ...]

The Melbourne cases need the public data in ../shared/data.
"""

import argparse
from pathlib import Path
from typing import Any

import orchestrator
from benchmarks.footprint import Footprint

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
MELBOURNE = {
    "sites": DATA / "site-optus-melbCBD.csv",
    "positions": DATA / "users-melbcbd-generated.csv",
    "range": 200,
    "no_fading": True,
    "loss": 0.1,
}
CASES: dict[str, dict[str, Any]] = {
    "melbourne-sim": MELBOURNE | {"transport": "sim"},
    "melbourne-live": MELBOURNE | {"users_per_process": 102},
    "510-processes": {"users": 500, "providers": 10},
    "10000-packed": {"users": 10_000, "providers": 20, "users_per_process": 1_000},
    "100000-sim": {
        "users": 100_000,
        "providers": 1_000,
        "area": 3_000,
        "range": 200,
        "transport": "sim",
    },
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    print("| case | links | node processes | tick | converged at round | seconds ", end="")
    print("| ticks missed | largest node, MB |\n" + "| --- " * 8 + "|")
    for name in parser.parse_args().cases or CASES:
        live, footprint = "transport" not in CASES[name], Footprint(2.0)
        observers = [footprint] if live else []
        result = orchestrator.run(algorithm="proximal", observers=observers, **CASES[name])
        nodes, timing = footprint.peaks("user", "provider"), result.timing
        cells = (
            name,
            f"{len(result.links):,}",
            len(nodes) or "",
            result.scenario.tick if live else "",
            result.rounds or "did not converge",
            f"{timing['wall_s']:.1f}",
            f"{timing['missed_share']:.1%}" if live else "",
            f"{max(nodes):.1f}" if live else "",
        )
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
        for warning in result.warnings:
            print(f"warning: {warning}")


if __name__ == "__main__":
    main()
