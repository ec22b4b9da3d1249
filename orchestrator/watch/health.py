"""Each node's health: counts for all, and a tile for some, the troubled ones first to get one."""

from typing import Any

import numpy as np

from bandmarket.arrays import Bools, Ints
from nodes.brief import Role
from orchestrator.experiment import Experiment
from orchestrator.pages.labels import node_label
from orchestrator.verdict import Reading
from orchestrator.world import Standing, World

STATUSES = ("running", "idle", "starting", "paused", "silent", "cheating", "down", "away")
_RUNNING, _IDLE, _AWAY = map(STATUSES.index, ("running", "idle", "away"))
MOST_TILES = 40  # for each role


def away(world: World, standing: Standing, role: Role) -> Bools:
    """The users whom a movement file or a series has taken out. No event can bring one back."""
    absent = ~standing.conditions[role]["present"]
    if role == "provider" or not world.users_move:
        return np.zeros_like(absent)
    unlinked: Bools = standing.links.sum_by_user(standing.channel) == 0
    return absent & unlinked


class Health:
    """`seats` is the health of each process; the simulator has none, and its nodes never fail."""

    def __init__(
        self, experiment: Experiment, reading: Reading, seats: list[dict[str, Any]], role: Role
    ) -> None:
        self._market, self._role = experiment.market, role
        conditions = reading.standing.conditions[role]
        self._status: Ints = np.zeros(len(conditions["present"]), dtype=np.int64)
        self.restarts = np.zeros_like(self._status)
        for seat in seats:
            if seat["role"] == role:
                self._status[slice(*seat["nodes"])] = STATUSES.index(seat["status"])
                self.restarts[slice(*seat["nodes"])] = seat["restarts"]
        cheats = reading.standing.cheats[role] & (self._status == _RUNNING)
        self._status[cheats] = STATUSES.index("cheating")
        if "idle" in conditions:
            self._status[conditions["idle"] & (self._status == _RUNNING)] = _IDLE
        self._status[conditions["paused"]] = STATUSES.index("paused")
        self._status[~conditions["present"]] = STATUSES.index("down")
        self._status[away(experiment.world, reading.standing, role)] = _AWAY

    @property
    def tiled(self) -> list[int]:
        """Nodes that are away get none."""
        there = self._status != _AWAY
        troubled = np.flatnonzero(there & (self._status > _IDLE))[:MOST_TILES]
        well = np.flatnonzero(self._status <= _IDLE)[: MOST_TILES - len(troubled)]
        tiled: list[int] = [*troubled.tolist(), *well.tolist()]
        return sorted(tiled) if len(tiled) == there.sum() else tiled  # if all have one, none moves

    def summary(self) -> dict[str, Any]:
        counts = np.bincount(self._status, minlength=len(STATUSES)).tolist()
        return {
            "total": len(self._status),
            "counts": {name: count for name, count in zip(STATUSES, counts, strict=True) if count},
            "tiles": list(map(self.tile, self.tiled)),
        }

    def tile(self, index: int) -> dict[str, Any]:
        return {
            "id": f"{self._role}:{index}",
            "name": node_label(self._market, self._role, index),
            "status": STATUSES[self._status[index]],
        }
