"""From a market to its certified equilibrium."""

import numpy as np
from numpy.typing import ArrayLike

from bandmarket.errors import SolverError
from bandmarket.market import Market
from bandmarket.solver.buyers import Buyers
from bandmarket.solver.certificate import certify
from bandmarket.solver.equilibrium import Equilibrium
from bandmarket.solver.pivoting import Basis


def solve(market: Market, *, start: ArrayLike | None = None) -> Equilibrium:
    """The equilibrium of a market, or `SolverError` if none can be certified."""
    prices, demand = np.zeros(market.providers), np.zeros(len(market.links))
    if len(market.links):
        buyers = Buyers.of(market)
        y = np.zeros(buyers.providers)
        with np.errstate(all="ignore"):
            basis = Basis(buyers, y, buyers.cheapest(buyers.costs(y)), np.zeros(0, dtype=np.int64))
            basis.align()
            money = basis.pivot(1000 + 200 * buyers.providers)
        if money is None:
            raise SolverError("the support of the equilibrium was not found")
        prices[market.reachable] = np.exp(basis.log_prices)
        demand = money / prices[market.links.provider]
    certificate = certify(market, prices, demand)
    if not certificate.holds:
        raise SolverError(f"no equilibrium could be certified: {certificate}")
    return Equilibrium(market, prices, demand, certificate)
