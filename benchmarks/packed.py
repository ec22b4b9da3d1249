"""Processor time a round of 10,000 × 20 live, packed: frames beside a message for each demand.

    python -m benchmarks.packed [--users N] [--rounds N]

Both play the same first rounds of `proximal` on ZeroMQ, 1,000 handsets a process, on a free clock
with a tick long enough for the slower. The time is that of all processes: nodes, broker and
orchestrator. For the peer the orchestrator acts as if one node could not read frames.
"""

import argparse
from unittest.mock import patch

import orchestrator
from benchmarks.stopwatch import Stopwatch
from nodes.control import Ability
from orchestrator.live import abilities

PROVIDERS, USERS_PER_PROCESS = 20, 1_000
WARM_UP_ROUNDS = 2
TARGET = 4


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=20, help="by default, as many as it needs")
    parser.add_argument("--tick", default="1500ms")
    given = parser.parse_args()
    print("| packed handsets send | processor ms a round | messages a round | ticks missed |")
    print("| --- " * 4 + "|")
    seconds = {}
    for frames, name in ((True, "a frame for each provider"), (False, "a message for each demand")):
        seconds[frames], messages, missed = play(frames, given.users, given.rounds, given.tick)
        print(f"| {name} | {1000 * seconds[frames]:,.0f} | {messages:,.0f} | {missed:.0%} |")
    print(f"\n{seconds[False] / seconds[True]:.1f} times less; the target is {TARGET}")


if __name__ == "__main__":
    main()
