"""How close a market gets when its nodes work on wrong numbers, and what that costs."""

from collections import deque
from typing import Any

import numpy as np

from orchestrator.verdict.measures import Errors
from orchestrator.verdict.reading import Reading

FLOOR_ROUNDS = 100


class Floor:
    """Means over the last 100 rounds, or over fewer where the approach was still going on."""

    def __init__(self) -> None:
        self._rows: deque[tuple[float, ...]] = deque(maxlen=FLOOR_ROUNDS)

    def observe(self, reading: Reading) -> None:
        optimum = reading.standing.reference.welfare
        self._rows.append((*reading.errors, optimum - reading.welfare, optimum))

    def summary(self, rounds: int) -> dict[str, Any] | None:
        """Over at most the last `rounds`."""
        rows = list(self._rows)[-max(rounds, 1) :]
        if not rows:
            return None
        *errors, lost, optimum = np.mean(rows, axis=0).tolist()
        return {
            "rounds": len(rows),
            "errors": Errors(*errors)._asdict(),
            "welfare_lost": lost,
            "welfare_lost_share": lost / optimum if optimum > 0 else None,
        }
