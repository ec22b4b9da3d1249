"""The paper's differential equations [8] and [9], integrated with SciPy.

Lemma 7 and Theorem 14 speak of this system and not of its discrete steps. It starts where the
nodes do: no demand, and a price of 1 for each provider's whole capacity.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from bandmarket import Equilibrium, Market
from bandmarket.arrays import Floats
from orchestrator.errors import TestbedError

PRECISION = 1e-9


@dataclass(frozen=True, eq=False)
class Orbit:
    """A solution at T times: `demand` (T, L) and `prices` (T, J), and the rates that made it."""

    times: Floats
    demand: Floats
    prices: Floats
    demand_rates: Floats
    price_rates: Floats

    def la_salle(self, equilibrium: Equilibrium) -> Floats:
        """Shape (T,): V = Σ (q − q*)² / 2k^q + Σ (p − p*)² / 2k^p."""
        of_users = (self.demand - equilibrium.link_demand) ** 2 @ (0.5 / self.demand_rates)
        return of_users + (self.prices - equilibrium.prices) ** 2 @ (0.5 / self.price_rates)


def integrate(
    market: Market,
    demand_rates: Floats,
    price_rates: Floats,
    times: Floats,
    after: Orbit | None = None,
) -> Orbit:
    """Follow the system from its start, or from the end of `after`. k^q is (L,), k^p is (J,)."""
    links, count = market.links, len(market.links)
    rates = np.concatenate((demand_rates, price_rates))

    def velocity(_: float, state: Floats) -> Floats:
        held = np.maximum(state, 0.0)
        demand, prices = held[:count], held[count:]
        marginal = links.channel * market.utility.slope(market.rates(demand))[links.user]  # [7]
        push = np.concatenate(
            (marginal - prices[links.provider], links.sum_by_provider(demand) - market.capacity)
        )
        return rates * np.where(state > 0, push, np.maximum(push, 0.0))

    start = np.concatenate((np.zeros(count), 1 / market.capacity))
    if after is not None:
        start = np.concatenate((after.demand[-1], after.prices[-1]))
    span = 0 if after is None else after.times[-1], times[-1]
    solution = solve_ivp(velocity, span, start, t_eval=times, rtol=PRECISION, atol=PRECISION / 100)
    if not solution.success:
        raise TestbedError(f"the integration of {market} failed: {solution.message}")
    states = np.maximum(solution.y.T, 0.0)
    return Orbit(times, states[:, :count], states[:, count:], demand_rates, price_rates)
