"""A `Simulation` that gives no result, and so keeps and measures only what an agent is given."""

from __future__ import annotations

from typing import Any

import numpy as np

from bandmarket.market import Market
from nodes.code import RuleError
from orchestrator.ledger.entries import Entries
from orchestrator.simulation import Simulation
from orchestrator.verdict import Reading, Snapshot


class _Unmeasured(Reading):
    """A round with no equilibrium to be measured against."""

    def __init__(self, snapshot: Snapshot) -> None:
        values = np.concatenate((snapshot.prices, snapshot.demand))
        self.snapshot, self.round, self.standing = snapshot, snapshot.round, snapshot.standing
        self.valid = bool(values.min() >= 0 and values.max() < np.inf)


class Episode(Simulation):
    """`entries` are the ledger's, of the last round."""

    entries: Entries

    def __init__(self, market: Market | None, flags: dict[str, Any]) -> None:
        super().__init__(market, **flags)
        self.run = self._run
        self.run.judge.accounts.give_up()
        self.run.observers.clear()

    def _play(self) -> Reading:
        run = self.run
        reading = run.step() if run.world.solves else _Unmeasured(run.simulator.step())
        if not reading.valid:
            run.judge.stop("invalid")
            raise RuleError(
                f"the rule {run.scenario.algorithm} gave a negative or non-finite value in round "
                f"{self.round}, so the episode cannot go on"
            )
        self.entries = reading.entries
        return reading
