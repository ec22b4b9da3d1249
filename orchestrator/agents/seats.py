"""The agents' seats: what each node knows and has heard, what it can do, and what it earns.

Observations are read from the node's own player, so nothing reaches an agent that has not come
through its links.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from bandmarket.arrays import Floats, Ints
from nodes.brief import Role
from nodes.players import Player
from orchestrator.experiment import Experiment
from orchestrator.ledger.entries import Entries
from orchestrator.simulation import index_of


class AgentSeats:
    """The `nodes` of one `role`. Their spaces depend only on the market's size and the rule."""

    def __init__(self, role: Role, nodes: Ints, run: Experiment) -> None:
        self.role, self._nodes, links = role, nodes, run.world.links
        self.agents = [f"{role}:{index}" for index in nodes.tolist()]
        self._peers = links.users if role == "provider" else links.providers
        self._chooses = role == "user" and run.world.rule.one_radio

    def observation_space(self) -> spaces.Dict:
        own = ("price", "capacity") if self.role == "provider" else ()
        each = ("demands",) if self.role == "provider" else ("prices", "channels", "demands")
        return spaces.Dict(
            {name: _amounts(1) for name in own}
            | {name: _amounts(self._peers) for name in (*each, "silence")}
            | {"heard": spaces.MultiBinary(self._peers), "active": spaces.Discrete(2)}
        )

    def action_space(self, highest: float) -> spaces.Space[Any]:
        if self._chooses:
            return spaces.Discrete(self._peers + 1)
        return _amounts(1 if self.role == "provider" else self._peers, highest)

    def sit(self, run: Experiment) -> None:
        """Take the seats in a new episode."""
        simulator = run.simulator
        self._player: Player = simulator.users if self.role == "user" else simulator.providers
        self._link = np.isin(self._player.owner, self._nodes).nonzero()[0]
        row = np.searchsorted(self._nodes, self._player.owner[self._link])
        self._cell = row * self._peers + self._player.peer[self._link]

    def observations(self) -> dict[str, dict[str, Any]]:
        """A node that is absent knows nothing."""
        player, nodes = self._player, self._nodes
        conditions = player.conditions
        heard = getattr(player, "all_heard" if self.role == "user" else "heard", None)
        present = conditions["present"]
        there = present[player.owner]
        live = np.zeros_like(there) if heard is None else heard.live & there
        value, silence = (live, live) if heard is None else (heard.value, heard.silence)
        resting = conditions["paused"] | conditions.get("idle", False)
        found: dict[str, Any] = {
            "heard": self._by_peer(live).astype(np.int8),
            "silence": self._by_peer(silence * live),
            "active": (present & ~resting)[nodes].astype(np.int64),
        }
        if self.role == "provider":
            found["price"] = player.held[nodes, None]
            found["capacity"] = (conditions["capacity"] * present)[nodes, None]
            found["demands"] = self._by_peer(value * live)
        else:
            found["prices"] = self._by_peer(value * live)
            found["channels"] = self._by_peer(conditions["channel"] * there)
            found["demands"] = self._by_peer(player.held)
        each: list[dict[str, Any]] = [{} for _ in self.agents]
        for key, rows in found.items():
            for seen, row in zip(each, rows, strict=True):
                seen[key] = row
        return dict(zip(self.agents, each, strict=True))

    def orders(self, actions: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """As `Simulation.step` takes them. With one radio, the last action is for no provider."""
        own = {agent: actions[agent] for agent in self.agents}
        if not self._chooses:
            return {"prices" if self.role == "provider" else "demands": own}
        for agent, action in own.items():
            if (index := index_of(action)) is not None:
                own[agent] = None if index == self._peers else index
        return {"attach": own}

    def rewards(self, entries: Entries) -> Floats:
        return (entries.revenue if self.role == "provider" else entries.surplus)[self._nodes]

    def _by_peer(self, per_link: Any) -> Floats:
        values = np.zeros(len(self._nodes) * self._peers)
        values[self._cell] = per_link[self._link]
        return values.reshape(-1, self._peers)


def _amounts(count: int, highest: float = np.inf) -> spaces.Box:
    return spaces.Box(0.0, highest, (count,), np.float64)
