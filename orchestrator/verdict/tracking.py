"""How closely a market follows channels that move. Only running sums are kept."""

from typing import Any

import numpy as np

from bandmarket.arrays import Ints
from orchestrator.verdict.reading import Errors, Reading

WARM_UP_ROUNDS = 100


class Tracking:
    """Leaves out the cold start: 100 rounds, or the first half of a shorter motion."""

    def __init__(self, max_rounds: int, tolerance: float) -> None:
        self._max_rounds, self._tolerance = max_rounds, tolerance
        self._rounds = self._handovers = 0
        self._sum, self._worst = np.zeros(3), np.zeros(3)
        self._welfare = self._optimum = self._oversold = 0.0
        self._serving: Ints | None = None

    def observe(self, reading: Reading, moves_until: float) -> None:
        if reading.round <= min(WARM_UP_ROUNDS, self._max_rounds / 2, moves_until / 2):
            return
        self._rounds += 1
        self._sum += reading.errors
        self._worst = np.maximum(self._worst, reading.errors)
        self._welfare += reading.welfare
        self._optimum += reading.standing.reference.welfare
        self._oversold += reading.oversold
        serving = self._main_providers(reading)
        if self._serving is not None:
            served = (serving >= 0) & (self._serving >= 0)
            self._handovers += int(np.count_nonzero(served & (serving != self._serving)))
            serving = np.where(serving >= 0, serving, self._serving)
        self._serving = serving

    def _main_providers(self, reading: Reading) -> Ints:
        """(I,): the provider that gives each user most of its rate, or −1."""
        standing, links = reading.standing, reading.standing.links
        rate = standing.channel * reading.snapshot.demand * reading.significant(self._tolerance)
        best = np.zeros(links.users)
        np.maximum.at(best, links.user, rate)
        main = (rate == best[links.user]) & (rate > 0)
        serving = np.full(links.users, -1)
        np.maximum.at(serving, links.user[main], links.provider[main])
        return serving

    def summary(self) -> dict[str, Any] | None:
        if not (rounds := self._rounds):
            return None
        return {
            "rounds": rounds,
            "mean_errors": Errors(*(self._sum / rounds).tolist())._asdict(),
            "worst_errors": Errors(*self._worst.tolist())._asdict(),
            "mean_welfare": self._welfare / rounds,
            "mean_optimum": self._optimum / rounds,
            "welfare_ratio": self._welfare / self._optimum if self._optimum > 0 else None,
            "mean_oversold": self._oversold / rounds,
            "handovers": self._handovers,
        }
