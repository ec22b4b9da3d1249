"""What 10,000 events cost beside 1,000: in the world alone, and in a whole simulated run.

    python -m benchmarks.events

An event starts every second round. They are of eight kinds in turn, and a third of those that may
last for good do so. Times are processor times, the median of turns that alternate.
"""

from time import process_time
from typing import Any

import numpy as np

import bandmarket
from benchmarks.trials import TICK_S, print_heading, print_row
from orchestrator.scenario import Scenario, load_scenario
from orchestrator.world import World

FEW, MANY, TURNS = 1_000, 10_000, 3


def scenario_with(count: int) -> Scenario:
    events: list[dict[str, Any]] = []
    for k in range(count):
        user, provider, share = f"user:{k % 19}", f"provider:{k % 5}", (k * 0.618) % 1
        lasting = {} if k % 3 == 0 else {"duration": 25}
        kinds: list[dict[str, Any]] = [
            {"kind": "crash", "node": user, "duration": 25},
            {"kind": "pause", "node": user, "duration": 25},
            {"kind": "partition", "node": provider, "duration": 5},
            {"kind": "stuck", "node": user, "duration": 25},
            {"kind": "capacity", "node": provider, "capacity": 1 + share, **lasting},
            {"kind": "inflate", "node": user, "factor": 1 + share / 10, **lasting},
            {"kind": "network", "node": user, "loss": share / 10, **lasting},
            {"kind": "lie", "node": user, "factor": 1 + share / 10, **lasting},
        ]
        events.append({"at": 2 * k + 1} | kinds[k % len(kinds)])
    return load_scenario(transport="sim", algorithm="proximal", events=events, max_rounds=2 * count)


def world_alone(scenario: Scenario) -> None:
    world = World(scenario, scenario.build(), TICK_S)
    for _ in range(2 * len(scenario.events)):
        world.advance()


def whole_run(scenario: Scenario) -> None:
    assert bandmarket.run(scenario=scenario).rounds_run == 2 * len(scenario.events)


def main() -> None:
    print_heading("", f"{FEW:,} events, s", f"{MANY:,} events, s", "ratio")
    scenarios = scenario_with(FEW), scenario_with(MANY)
    for name, play in (("the world alone", world_alone), ("a whole run", whole_run)):
        times = np.zeros((TURNS, 2))
        for turn, size in np.ndindex(times.shape):
            start = process_time()
            play(scenarios[size])
            times[turn, size] = process_time() - start
        few, many = np.median(times, axis=0)
        print_row(name, f"{few:.2f}", f"{many:.2f}", f"{many / few:.1f}")


if __name__ == "__main__":
    main()
