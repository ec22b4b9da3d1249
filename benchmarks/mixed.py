"""What a round of the simulator costs with one rule, with two, with a cheat and with a deadband.

    python -m benchmarks.mixed

One rule is set beside the last release, and the others beside one rule. With two, half of the nodes
on each side play `proximal` with another pace. Each ratio is the median of turns that alternate.
"""

import sys
from subprocess import PIPE, Popen
from typing import Any

import numpy as np

from benchmarks.release import ROOT, released
from benchmarks.trials import print_heading, print_row

RELEASE, TURNS = "30c7e2a", 31
SIZES = ((20, 5, 200), (1000, 10, 40))  # users, providers, and rounds in a turn
HALF = {"node": ["user:*", "provider:*"], "share": 0.5, "options": {"pace": 0.5}}
VARIANTS: dict[str, dict[str, Any]] = {
    "two rules": {"overrides": [HALF]},
    "a random lie": {"events": [{"at": 1, "kind": "lie", "node": "user:0", "random": 2}]},
    "a deadband": {"deadband": 1e-4},
}
TIMER = """
import ast, sys, time
from orchestrator.scenario import load_scenario
from orchestrator.simulator import Simulator
from orchestrator.world import World
for line in sys.stdin:
    rounds, flags = ast.literal_eval(line)
    scenario = load_scenario(transport="sim", algorithm="proximal", **flags)
    simulator = Simulator(World(scenario, scenario.build(), 0.05))
    start = time.process_time()
    for _ in range(rounds):
        simulator.step()
    print(1e6 * (time.process_time() - start) / rounds)
"""


def timed(timer: Popen[str], rounds: int, flags: dict[str, Any]) -> float:
    """Microseconds a round."""
    assert timer.stdin and timer.stdout
    print((rounds, flags), file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def main() -> None:
    print_heading("market", "one rule, µs", f"÷ {RELEASE}", *VARIANTS)
    command = [sys.executable, "-uc", TIMER]
    with (
        released(RELEASE) as folder,
        Popen(command, cwd=folder, stdin=PIPE, stdout=PIPE, text=True) as old,
        Popen(command, cwd=ROOT, stdin=PIPE, stdout=PIPE, text=True) as new,
    ):
        for users, providers, rounds in SIZES:
            market, turns = {"users": users, "providers": providers}, []
            for _ in range(TURNS):
                before, one = (timed(timer, rounds, market) for timer in (old, new))
                others = (timed(new, rounds, market | flags) / one for flags in VARIANTS.values())
                turns.append((one, one / before, *others))
            one, *ratios = np.median(turns, axis=0)
            print_row(f"{users:,} × {providers}", one, *(f"{ratio:.2f}" for ratio in ratios))


if __name__ == "__main__":
    main()
