"""Environments for learning agents: a thin shell over `Simulation`. It needs the extra `agents`."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from bandmarket.market import Market

if TYPE_CHECKING:
    from orchestrator.agents.environments import GymEnv, ParallelMarket


def parallel_env(
    market: Market | None = None, *, agents: Sequence[str], repeat: int = 1, **settings: Any
) -> ParallelMarket:
    """A market with PettingZoo's parallel API. The scenario's rule plays all but the `agents`.

    Args:
        market: The market of every episode. Without one, each episode's seed draws it.
        agents: Their seats, named as in events: `provider:0`, `user:0-4` or a node's own name.
        repeat: The rounds for which an action lasts. Its reward is the sum over them.
        **settings: As for `Simulation`. An episode has `max_rounds` rounds, by default 1,000.
            With `equilibrium=True`, `info` has the errors against each round's equilibrium.
            `highest_action` bounds the space of prices and demands, for learners that need a
            bound. `unserved_reward` is the reward for a round in which a user's utility is −∞.
    """
    _need_the_extra()
    from orchestrator.agents.environments import ParallelMarket

    return ParallelMarket(market, agents, repeat, settings)


def gym_env(
    market: Market | None = None, *, agent: str, repeat: int = 1, **settings: Any
) -> GymEnv:
    """A market with Gymnasium's API, for one agent.

    Args:
        market: As for `parallel_env`.
        agent: Its seat, such as `provider:0`.
        repeat: The rounds for which an action lasts.
        **settings: As for `parallel_env`.
    """
    _need_the_extra()
    from orchestrator.agents.environments import GymEnv

    return GymEnv(market, agent, repeat, settings)


def _need_the_extra() -> None:
    if not (find_spec("pettingzoo") and find_spec("gymnasium")):
        raise ImportError(
            'environments need PettingZoo and Gymnasium: run pip install ".[agents]" in a clone'
        )
