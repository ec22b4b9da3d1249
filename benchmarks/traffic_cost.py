"""What bursty traffic costs the simulator, on the small-cell example.

    python -m benchmarks.traffic_cost

A run with traffic plays its rule and `strongest` beside it, so its round is set against a still
round of both: one of the first 40, in which a still run finds its equilibrium, and one long after.
The exit status is 1 if it costs more than 1.5 times either, or if a stable run with a folder holds
more memory late than early.
"""

import sys
import tracemalloc
from statistics import median
from tempfile import TemporaryDirectory
from time import process_time

import bandmarket as bm
from benchmarks.release import ROOT
from benchmarks.trials import print_heading, print_row
from orchestrator.experiment import Experiment, prepare

MOST_RATIO, MOST_GROWTH, TURNS, ROUNDS = 1.5, 1.05, 9, 40
RULES = ("strongest", "attach", "proximal")
AT_REST = 1_100  # rounds, by when the zeros of unused links are no longer repeated
EXAMPLE, FILES = ROOT / "examples/small-cells.toml", {"traffic": "files", "load": 700}


def started(algorithm: str, rounds: int, **flags: object) -> Experiment:
    run = prepare(bm.load_scenario(EXAMPLE, transport="sim", algorithm=algorithm, **flags))
    seconds_a_round(run, rounds)
    return run


def seconds_a_round(run: Experiment, rounds: int = ROUNDS) -> float:
    began = process_time()
    for _ in range(rounds):
        run.step()
    return (process_time() - began) / rounds


class Memory(bm.Observer):
    every = 100

    def __init__(self) -> None:
        self.held: list[int] = []

    def observed(self, reading: object) -> None:
        self.held.append(tracemalloc.get_traced_memory()[0])


def growth() -> tuple[float, int]:
    """The most held in the last quarter of a long run over that in its second, and its files."""
    tracemalloc.start()
    with TemporaryDirectory() as folder:
        flags = {"traffic": "files", "load": 200, "file_size": "0.5Mbit", "max_rounds": 6_000}
        market, memory = bm.Market([[400, 100], [100, 400]] * 10), Memory()
        result = bm.run(
            market, algorithm="attach", transport="sim", out=folder, observers=[memory], **flags
        )
    tracemalloc.stop()
    quarter = len(memory.held) // 4
    late, early = memory.held[-quarter:], memory.held[quarter : 2 * quarter]
    return max(late) / max(early), result.traffic["files"]


def main() -> int:
    print_heading("rule", "with traffic, ms", "÷ a still run's round", "÷ a round at rest")
    resting, worst = {rule: started(rule, AT_REST) for rule in RULES}, 0.0
    for rule in RULES:
        bursty, played, turns = started(rule, 200, **FILES), {rule, "strongest"}, []
        for _ in range(TURNS):
            ours = seconds_a_round(bursty)
            early = sum(seconds_a_round(started(one, 1)) for one in played)
            late = sum(seconds_a_round(resting[one]) for one in played)
            turns.append((1000 * ours, ours / early, ours / late))
        figures = [median(each) for each in zip(*turns, strict=True)]
        print_row(rule, *(f"{figure:.2f}" for figure in figures))
        worst = max(worst, *figures[1:])
    grown, files = growth()
    print(f"\nOver {files:,} files, the memory held late is {grown:.3f} times that held early.")
    return int(worst > MOST_RATIO or grown > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
