"""PettingZoo's parallel API over a `Simulation`, and Gymnasium's over that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from pettingzoo import ParallelEnv

from bandmarket.errors import InputError
from bandmarket.market import Market
from orchestrator.agents.seats import AgentSeat
from orchestrator.experiment import Experiment
from orchestrator.running import scenario_of
from orchestrator.simulation import Simulation, experiment_of
from orchestrator.world.selection import select

EPISODE_ROUNDS = 1_000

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
        scenario = scenario_of(market, source := flags.pop("scenario", None), flags)
        flags["equilibrium"] = bool(scenario.equilibrium)
        flags["max_rounds"] = scenario.max_rounds or EPISODE_ROUNDS
        self._market, self._flags, self._repeat = market, flags | {"scenario": source}, repeat
        self._next_seed = scenario.seed
        run = self._begin(scenario.seed)
        self._size = run.market.users, run.market.providers
        chosen = select(run.market, [agents] if isinstance(agents, str) else agents, "an agent")
        self._seats = {
            f"{role}:{index}": AgentSeat(role, index, run)
            for role in ("provider", "user")
            for index in np.flatnonzero(chosen[role]).tolist()
        }
        if not self._seats:
            raise InputError('agents is empty; expected seats, such as ["provider:0"]')
        self.possible_agents, self.agents = list(self._seats), list[str]()
        self.observation_spaces = {k: one.observation_space for k, one in self._seats.items()}
        self.action_spaces = {k: one.action_space for k, one in self._seats.items()}

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[Each, Each]:
        """Start an episode. There are no `options`."""
        run = self._begin(seed := self._next_seed if seed is None else int(seed))
        if (size := (run.market.users, run.market.providers)) != self._size:
            raise InputError(
                f"seed {seed} gives {size[0]} users and {size[1]} providers, and the spaces "
                f"are for {self._size[0]} and {self._size[1]}; give the environment one market"
            )
        self._next_seed = int(np.random.default_rng(seed).integers(2**31))
        self.agents = list(self.possible_agents)
        for seat in self._seats.values():
            seat.sit(run)
        return self._observations(), {agent: {"round": 0, "seed": seed} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[Each, Each, Each, Each, Each]:
        """A bad or missing action raises `InputError`, and the episode stays where it was."""
        if not self.agents:
            raise InputError("no episode is under way; call reset()")
        for agent in sorted(actions.keys() ^ self._seats.keys(), key=str):
            fault = "has no action" if agent in self._seats else "is not an agent"
            raise InputError(f"{agent} {fault}; the agents are {', '.join(self.agents[:10])}")
        given: dict[str, Each] = {"prices": {}, "demands": {}, "attach": {}}
        for agent, seat in self._seats.items():
            if seat.chooses:
                given["attach"][agent] = seat.choice(actions[agent])
            else:
                given["prices" if seat.role == "provider" else "demands"][agent] = actions[agent]
        run, rewards = experiment_of(self._simulation), dict.fromkeys(self._seats, 0.0)
        for _ in range(min(self._repeat, self._flags["max_rounds"] - run.world.round)):
            step = self._simulation.step(**given)
            assert run.judge.last is not None
            for agent, seat in self._seats.items():
                rewards[agent] += seat.reward(run.judge.last.entries)
        info = {"round": step.round} | ({"errors": step.errors} if run.world.solves else {})
        over = step.round >= self._flags["max_rounds"]
        self.agents = [] if over else self.agents
        ended, cut_short = dict.fromkeys(self._seats, False), dict.fromkeys(self._seats, over)
        return self._observations(), rewards, ended, cut_short, {k: dict(info) for k in self._seats}

    def _begin(self, seed: int) -> Experiment:
        self._simulation = Simulation(self._market, **self._flags | {"seed": seed})
        run = experiment_of(self._simulation)
        run.judge.accounts.give_up()
        run.observers.clear()
        return run

    def _observations(self) -> Each:
        return {agent: seat.observation() for agent, seat in self._seats.items()}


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
        return tuple(each[self._agent] for each in self._all.reset(seed))

    def step(self, action: Any) -> Any:
        """A bad action raises `InputError`, and the episode stays where it was."""
        return tuple(each[self._agent] for each in self._all.step({self._agent: action}))
