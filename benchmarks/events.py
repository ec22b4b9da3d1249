"""What 10,000 events cost beside 1,000: in the world alone, and in a whole simulated run.

    python -m benchmarks.events

An event starts every second round. They are of eight kinds in turn, and a third of those that may
last for good do so. The two sizes take turns, each with a fiftieth of its rounds, and times
are processor times.
"""

from collections.abc import Iterator
from itertools import islice
from time import process_time
from typing import Any

from benchmarks.trials import TICK_S, print_heading, print_row
from orchestrator.experiment import prepare
from orchestrator.scenario import Scenario, load_scenario
from orchestrator.world import World

FEW, MANY, TURNS = 1_000, 10_000, 50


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


def world_alone(scenario: Scenario) -> Iterator[None]:
    world = World(scenario, scenario.build(), TICK_S)
    for _ in range(2 * len(scenario.events)):
        yield
        world.advance()


def whole_run(scenario: Scenario) -> Iterator[None]:
    experiment = prepare(scenario)
    for _ in range(2 * len(scenario.events)):
        yield
        experiment.step()
    assert len(experiment.result().events) == len(scenario.events)


def main() -> None:
    print_heading("", f"{FEW:,} events, s", f"{MANY:,} events, s", "ratio")
    scenarios = {count: scenario_with(count) for count in (FEW, MANY)}
    for name, play in (("the world alone", world_alone), ("a whole run", whole_run)):
        for _ in play(scenario_with(50)):  # so that neither pays for first use
            pass
        runs, times = {n: play(one) for n, one in scenarios.items()}, {FEW: 0.0, MANY: 0.0}
        for _ in range(TURNS + 1):
            for count, rounds in runs.items():
                start = process_time()
                for _ in islice(rounds, 2 * count // TURNS):
                    pass
                times[count] += process_time() - start
        few, many = times.values()
        print_row(name, f"{few:.2f}", f"{many:.2f}", f"{many / few:.1f}")


if __name__ == "__main__":
    main()
