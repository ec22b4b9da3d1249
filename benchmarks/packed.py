"""Processor time a round of 10,000 × 20 live, packed: frames beside a message for each demand.

    python -m benchmarks.packed [--users N] [--rounds N] [--release COMMIT]

Both play the same first rounds of `proximal` on ZeroMQ, 1,000 handsets a process, on a free clock
with a tick long enough for the slower. The time is that of all processes: nodes, broker and
orchestrator. For the peer the orchestrator acts as if one node could not read frames. With
`--release`, the peer is that release with frames, and the two take turns.
"""

import argparse
import os
import subprocess
import sys
from statistics import median
from unittest.mock import patch

import orchestrator
from benchmarks.release import ROOT, released
from benchmarks.stopwatch import Stopwatch
from nodes.control import Ability
from orchestrator.live import abilities

PROVIDERS, USERS_PER_PROCESS = 20, 1_000
WARM_UP_ROUNDS = 2
TARGET, TURNS = 4, 3


def play(frames: bool, users: int, rounds: int, tick: str) -> tuple[float, float, float]:
    """Processor seconds and messages delivered, each a round, and the share of ticks missed."""
    watch = Stopwatch(WARM_UP_ROUNDS, WARM_UP_ROUNDS + rounds)
    offered = frozenset(Ability) - (set() if frames else {Ability.FRAMES})
    with patch.object(abilities, "OFFERED", offered):
        result = orchestrator.run(
            users=users,
            providers=PROVIDERS,
            users_per_process=USERS_PER_PROCESS,
            algorithm="proximal",
            tick=tick,
            max_rounds=WARM_UP_ROUNDS + rounds,
            observers=[watch],
        )
    if result.stopped == "overloaded":
        raise SystemExit(result.warnings[0])
    if result.timing["missed_ticks"] or result.timing["crowded_ticks"]:
        print("warning: some work was skipped, so this row is too low; use a longer --tick")
    start, end = watch.stamps
    return (end[1] - start[1]) / rounds, watch.delivered / rounds, result.timing["missed_share"]


def beside(release: str, users: int, rounds: int, tick: str) -> None:
    call = f"from benchmarks.packed import play; print(play(True, {users}, {rounds}, {tick!r})[0])"
    ratios = []
    with released(release) as folder:
        for _ in range(TURNS):
            seconds = []
            for tree in (folder, ROOT):
                env = os.environ | {"PYTHONPATH": str(tree)}
                said = subprocess.check_output([sys.executable, "-c", call], cwd=tree, env=env)
                *warnings, figure = said.decode().splitlines()
                seconds.append(float(figure))
                print(
                    f"{release if tree is folder else 'now'}: {1000 * seconds[-1]:.0f} ms",
                    *warnings,
                )
            ratios.append(seconds[1] / seconds[0])
    print(f"\na round takes {median(ratios):.2f} times the processor time of {release}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=20, help="by default, as many as it needs")
    parser.add_argument("--tick", default="1500ms")
    parser.add_argument("--release", metavar="COMMIT")
    given = parser.parse_args()
    if given.release:
        beside(given.release, given.users, given.rounds, given.tick)
        return
    print("| packed handsets send | processor ms a round | messages a round | ticks missed |")
    print("| --- " * 4 + "|")
    seconds = {}
    for frames, name in ((True, "a frame for each provider"), (False, "a message for each demand")):
        seconds[frames], messages, missed = play(frames, given.users, given.rounds, given.tick)
        print(f"| {name} | {1000 * seconds[frames]:,.0f} | {messages:,.0f} | {missed:.0%} |")
    print(f"\n{seconds[False] / seconds[True]:.1f} times less; the target is {TARGET}")


if __name__ == "__main__":
    main()
