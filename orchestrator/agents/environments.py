"""PettingZoo's parallel API over a `Simulation`, and Gymnasium's over that."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import gymnasium
import numpy as np
from pettingzoo import ParallelEnv

from bandmarket.arrays import Floats
from bandmarket.errors import InputError
from bandmarket.market import Market
from nodes.brief import Role
from orchestrator.agents.episode import Episode
from orchestrator.agents.seats import AgentSeats
from orchestrator.experiment import Experiment
from orchestrator.running import scenario_of
from orchestrator.world.selection import select

EPISODE_ROUNDS = 1_000
FOR_A_RESULT = ("hold", "measure_from", "record", "timeout", "tolerance")
_ROLES: tuple[Role, ...] = ("provider", "user")

Each = dict[str, Any]


class ParallelMarket(ParallelEnv):  # type: ignore[misc]
    """Agents are named `provider:J` and `user:I`. One that crashes stays, and is not `active`.

    The first episode has the scenario's seed. Each later one has the seed that `reset` is given, or
    else one that follows from the last.
    """

    metadata = {"name": "bandmarket_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None

    def __init__(
        self, market: Market | None, agents: Sequence[str], repeat: int, settings: Each
    ) -> None:
        if type(repeat) is not int or repeat < 1:
            raise InputError(f"repeat is {repeat!r}; expected a whole number of rounds, at least 1")
        flags = dict(settings)
        if stray := [key for key in FOR_A_RESULT if flags.get(key) is not None]:
            raise InputError(
                f"{stray[0]} is for a run's result, and an episode has none; use a Simulation"
            )
        highest = _number(flags, "highest_action", 0.0, np.inf)
        self._unserved_reward = _number(flags, "unserved_reward", -np.inf, -np.inf)
        scenario = scenario_of(market, source := flags.pop("scenario", None), flags)
        flags["equilibrium"] = bool(scenario.equilibrium)
        flags["max_rounds"] = scenario.max_rounds or EPISODE_ROUNDS
        self._market, self._flags, self._repeat = market, flags | {"scenario": source}, repeat
        self._next_seed = scenario.seed
        run = self._begin(scenario.seed)
        self._size = run.market.users, run.market.providers
        chosen = select(run.market, [agents] if isinstance(agents, str) else agents, "an agent")
        self._seats = [
            AgentSeats(role, chosen[role].nonzero()[0], run)
            for role in _ROLES
            if chosen[role].any()
        ]
        if not self._seats:
            raise InputError('agents is empty; expected seats, such as ["provider:0"]')
        each = {agent: seats for seats in self._seats for agent in seats.agents}
        self.possible_agents, self.agents = list(each), list[str]()
        self.observation_spaces = {k: one.observation_space() for k, one in each.items()}
        self.action_spaces = {k: one.action_space(highest) for k, one in each.items()}
        for text in self._episode.warnings:
            warnings.warn(str(text), stacklevel=3)

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[Each, Each]:
        """Start an episode. There are no `options`."""
        if options:
            warnings.warn("reset has no options; give settings to the environment", stacklevel=2)
        run = self._begin(seed := self._next_seed if seed is None else int(seed))
        if (size := (run.market.users, run.market.providers)) != self._size:
            raise InputError(
                f"seed {seed} gives {size[0]} users and {size[1]} providers, and the spaces "
                f"are for {self._size[0]} and {self._size[1]}; give the environment one market"
            )
        self._next_seed = int(np.random.default_rng(seed).integers(2**31))
        self.agents = list(self.possible_agents)
        for seats in self._seats:
            seats.sit(run)
        return self._observations(), {agent: {"round": 0, "seed": seed} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[Each, Each, Each, Each, Each]:
        """A bad or missing action raises `InputError`, and the episode stays where it was."""
        if not self.agents:
            raise InputError("no episode is under way; call reset()")
        agents = self.agents
        if not isinstance(actions, Mapping):
            raise InputError(f"actions is {actions!r:.60}; expected a dict, by agent")
        for agent in sorted(actions.keys() ^ set(agents), key=str):
            fault = "has no action" if agent in agents else "is not an agent"
            raise InputError(f"{agent} {fault}; the agents are {', '.join(agents[:10])}")
        given = {kind: own for one in self._seats for kind, own in one.orders(actions).items()}
        run, earned = self._episode.run, np.zeros(len(agents))
        for _ in range(min(self._repeat, self._flags["max_rounds"] - run.world.round)):
            step = self._episode.step(**given)
            earned += self._rewards()
        info = {"round": step.round} | ({"errors": step.errors} if run.world.solves else {})
        over = step.round >= self._flags["max_rounds"]
        self.agents = [] if over else agents
        rewards = dict(zip(agents, earned.tolist(), strict=True))
        ended, cut_short = dict.fromkeys(agents, False), dict.fromkeys(agents, over)
        return self._observations(), rewards, ended, cut_short, {k: dict(info) for k in agents}

    def _rewards(self) -> Floats:
        """Of the last round."""
        earned = np.concatenate([seats.rewards(self._episode.entries) for seats in self._seats])
        unserved = earned == -np.inf
        if self._unserved_reward == -np.inf and unserved.any():
            warnings.warn(
                f"{self.agents[unserved.argmax()]} got nothing in a round, so its utility and its "
                "reward are −∞; give unserved_reward a number to stand for that",
                RuntimeWarning,
                stacklevel=3,
            )
        return np.where(unserved, self._unserved_reward, earned)

    def _begin(self, seed: int) -> Experiment:
        self._episode = Episode(self._market, self._flags | {"seed": seed})
        return self._episode.run

    def _observations(self) -> Each:
        return {agent: seen for one in self._seats for agent, seen in one.observations().items()}


def _number(flags: Each, key: str, above: float, default: float) -> float:
    """Takes it out of `flags`."""
    if (given := flags.pop(key, None)) is None:
        return default
    if isinstance(given, bool) or not (isinstance(given, Real) and above < float(given) < np.inf):
        least = " above 0" if above == 0 else ""
        raise InputError(f"{key} is {given!r:.60}; expected a finite number{least}")
    return float(given)


class GymEnv(gymnasium.Env[Each, Any]):
    """The parallel environment with one agent."""

    def __init__(self, market: Market | None, agent: str, repeat: int, settings: Each) -> None:
        self._all = ParallelMarket(market, [agent], repeat, settings)
        self._agent, *others = self._all.possible_agents
        if others:
            raise InputError(f"agent is {agent!r}, which is several nodes; use parallel_env")
        self.observation_space = self._all.observation_space(self._agent)
        self.action_space = self._all.action_space(self._agent)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        """Start an episode. There are no `options`."""
        super().reset(seed=seed)
        return tuple(each[self._agent] for each in self._all.reset(seed, options))

    def step(self, action: Any) -> Any:
        """A bad action raises `InputError`, and the episode stays where it was."""
        return tuple(each[self._agent] for each in self._all.step({self._agent: action}))
