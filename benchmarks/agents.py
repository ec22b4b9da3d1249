"""Steps a second of an environment with 30 walking users and 13 providers, beside mobile-env's.

    python -m benchmarks.agents

The peer is `mobile-large-central-v0`, in which one agent chooses for all 30 users. Both sides play
episodes of 100 steps with random actions, which are drawn beforehand. The resets are timed too.
Each figure is the median of turns that alternate, in processor time.
"""

import sys
from time import process_time
from typing import Any

import gymnasium
import mobile_env  # noqa: F401  (it registers its environments)
import numpy as np

import bandmarket as bm
from benchmarks.trials import print_heading, print_row

PEER, STEPS, TURNS, TARGET = "mobile-large-central-v0", 100, 7, 20
MARKET: dict[str, Any] = {"users": 30, "providers": 13, "area": 300, "speed": 1.5, "tick": "1s"}


def steps_a_second(env: Any, seed: int) -> float:
    if hasattr(env, "possible_agents"):
        spaces = gymnasium.spaces.Dict({one: env.action_space(one) for one in env.possible_agents})
    else:
        spaces = env.action_space
    spaces.seed(seed)
    actions = [spaces.sample() for _ in range(STEPS)]
    start = process_time()
    env.reset(seed=seed)
    for action in actions:
        env.step(action)
    return STEPS / (process_time() - start)


def main() -> int:
    flags = MARKET | {"max_rounds": STEPS, "algorithm": "proximal"}
    ours = {
        "one provider": bm.gym_env(agent="provider:0", **flags),
        "all 30 users, with one radio": bm.parallel_env(
            agents=["user:*"], **flags | {"algorithm": "attach"}
        ),
        "one provider, with `equilibrium=True`": bm.gym_env(
            agent="provider:0", equilibrium=True, **flags
        ),
    }
    envs = [gymnasium.make(PEER).unwrapped, *ours.values()]
    speeds = np.array([[steps_a_second(env, seed) for env in envs] for seed in range(TURNS)])
    ratios = np.median(speeds / speeds[:, :1], axis=0)
    print_heading("agents", "steps a second", "÷ the peer's")
    for name, speed, ratio in zip([PEER, *ours], np.median(speeds, axis=0), ratios, strict=True):
        print_row(name, f"{speed:,.0f}", f"{ratio:.1f}")
    return int(min(ratios[1:3]) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
