"""Demand that is still moving between nearly tied providers, which the three errors cannot see.

Users who trade places leave every price, sale and rate as it is. When one of them has nothing left
to give up, the others overshoot, and the errors jump. Such a drift always empties a link that lies
outside its user's preference set at equilibrium (Lemma 4), so it is measured on those links.
"""

import numpy as np

from orchestrator.verdict.reading import Reading

TIED = 1e-8  # a link that is this close to worth its price is preferred; the solver's error is less
AT_REST = 1e-3  # of the tolerance: a smaller change between two checks is no drift


class Drift:
    """Follows the misplaced demand from the `first` round of a streak."""

    def __init__(self, first: Reading, tolerance: float) -> None:
        self._tolerance, self._before = tolerance, misplaced(first)

    def check(self, reading: Reading) -> bool:
        """As `goes_on`, and later rounds are then compared with this one."""
        now = misplaced(reading)
        drifting, self._before = self._drifting(now), now
        return drifting

    def goes_on(self, reading: Reading) -> bool:
        """Whether enough demand to matter is misplaced, and has moved since the last check."""
        return self._drifting(misplaced(reading))

    def _drifting(self, now: float) -> bool:
        return now > self._tolerance and abs(now - self._before) > AT_REST * self._tolerance


def misplaced(reading: Reading) -> float:
    """The most that a user spends on a link that it should not use, at the equilibrium's prices.

    It is a share of the least revenue of any provider, since the drift may pass through any.
    """
    standing, demand = reading.standing, reading.snapshot.demand
    reference, held = standing.reference, np.flatnonzero(demand > 0)
    market, prices = reference.market, reference.prices[standing.links.provider[held]]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        slope = market.utility.slope(reference.rates)[standing.links.user[held]]
        too_dear = standing.channel[held] * slope < (1 - TIED) * prices
        spent = np.max(prices * demand[held], where=too_dear, initial=0.0)
        revenue = reference.prices * market.capacity
        return float(spent / np.min(revenue, where=revenue > 0, initial=np.inf))
