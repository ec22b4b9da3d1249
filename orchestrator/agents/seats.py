"""An agent's seat: what its node knows and has heard, what it can do, and what it earns.

Observations are read from the node's own player, so nothing reaches an agent that has not come
through its links.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from bandmarket.arrays import Floats
from nodes.brief import Role
from nodes.players import Player
from orchestrator.experiment import Experiment
from orchestrator.ledger.entries import Entries


class AgentSeat:
    """Node `index` of `role`. Its spaces depend only on the market's size and the rule."""

    def __init__(self, role: Role, index: int, run: Experiment) -> None:
        self.role, self.index, links = role, index, run.world.links
        self._peers = links.users if role == "provider" else links.providers
        self.chooses = role == "user" and run.world.rule.one_radio
        own = ("price", "capacity") if role == "provider" else ()
        each = ("demands",) if role == "provider" else ("prices", "channels", "demands")
        self.observation_space = spaces.Dict(
            {name: _amounts(1) for name in own}
            | {name: _amounts(self._peers) for name in (*each, "silence")}
            | {"heard": spaces.MultiBinary(self._peers), "active": spaces.Discrete(2)}
        )
        self.action_space: spaces.Space[Any] = (
            spaces.Discrete(self._peers + 1)
            if self.chooses
            else _amounts(1 if role == "provider" else self._peers)
        )
        self.sit(run)

    def sit(self, run: Experiment) -> None:
        """Take the seat in a new episode."""
        simulator = run.simulator
        self._player: Player = simulator.users if self.role == "user" else simulator.providers
        self._link = (self._player.owner == self.index).nonzero()[0]
        self._peer = self._player.peer[self._link]

    def observation(self) -> dict[str, Any]:
        """A node that is absent knows nothing."""
        player, k = self._player, self.index
        conditions = player.conditions
        heard = getattr(player, "all_heard" if self.role == "user" else "heard", None)
        there = bool(conditions["present"][k])
        idle = "idle" in conditions and conditions["idle"][k]
        live = np.zeros(len(player.owner), dtype=bool) if heard is None else heard.live & there
        value, silence = (live, live) if heard is None else (heard.value, heard.silence)
        found = {
            "heard": self._by_peer(live).astype(np.int8),
            "silence": self._by_peer(silence * live),
            "active": np.int64(there and not (conditions["paused"][k] or idle)),
        }
        if self.role == "provider":
            return found | {
                "price": player.held[k : k + 1],
                "capacity": conditions["capacity"][k : k + 1] * there,
                "demands": self._by_peer(value * live),
            }
        return found | {
            "prices": self._by_peer(value * live),
            "channels": self._by_peer(conditions["channel"]) * there,
            "demands": self._by_peer(player.held),
        }

    def reward(self, entries: Entries) -> float:
        earned = entries.revenue if self.role == "provider" else entries.surplus
        return float(earned[self.index])

    def choice(self, action: Any) -> Any:
        """With one radio: the provider that an action names. The last action is for none."""
        whole = np.ndim(action) == 0 and np.asarray(action).dtype.kind in "iu"
        return None if whole and action == self._peers else action

    def _by_peer(self, per_link: Any) -> Floats:
        values = np.zeros(self._peers)
        values[self._peer] = per_link[self._link]
        return values


def _amounts(count: int) -> spaces.Box:
    return spaces.Box(0.0, np.inf, (count,), np.float64)
