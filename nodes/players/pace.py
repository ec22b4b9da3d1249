"""Which nodes take a tick in a round, when their clocks differ or they skip some."""

import numpy as np

from bandmarket.arrays import Bools, Floats
from broker.links.draws import Draw, Keys, uniform


class Pace:
    """Each node ticks at its own steady rate, between 1 − `spread` and 1 times a `period`."""

    def __init__(
        self, keys: Keys, spread: Floats | float, skip: Floats | float, period: Floats | float = 1.0
    ) -> None:
        self._keys, self._skip = keys, skip
        self._steady = not (np.any(spread) or np.any(skip) or np.any(period != 1))
        self._rate = (1 - spread * uniform(keys, Draw.PACE)) / period
        self.phase = uniform(keys, Draw.PHASE)

    def ticking(self, round_: int) -> Bools | None:
        """None when every node ticks."""
        if self._steady:
            return None
        before, after = (np.floor(r * self._rate + self.phase) for r in (round_ - 1, round_))
        ticks: Bools = (after > before) & (uniform(self._keys, Draw.SKIP, round_) >= self._skip)
        return ticks
