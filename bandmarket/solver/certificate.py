"""The proof that prices and demands are the equilibrium, whoever computed them.

It uses the market's own data and none of the solver's working. Every entry is relative, so it
does not depend on units, and a small user or provider counts as much as a large one.
"""

from dataclasses import dataclass
from math import isnan, nan

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.game.responses import VANISHING, least_costs
from bandmarket.market import Market
from bandmarket.solver.threads import dot

TOLERANCE = 1e-9


@dataclass(frozen=True)
class Certificate:
    """The worst violations of conditions [17]–[21], and the duality gap.

    Args:
        stationarity: c_ij u_i'(x_i) / p_j − 1 on any link, where it is positive.
        complementarity: The size of c_ij u_i'(x_i) / p_j − 1 on a link in use.
        clearing: The size of (Σ_i q_ij − Q_j) / Q_j, or a negative demand's share of Q_j.
        gap: A bound on the optimal welfare less this welfare, as a share of Σ p_j Q_j.
    """

    stationarity: float
    complementarity: float
    clearing: float
    gap: float

    @property
    def worst(self) -> float:
        """The largest entry; NaN if any is."""
        entries = self.stationarity, self.complementarity, self.clearing, self.gap
        return nan if any(map(isnan, entries)) else float(max(entries))

    @property
    def holds(self) -> bool:
        """Whether every entry is at most 1e-9."""
        return self.worst <= TOLERANCE


def certify(market: Market, prices: Floats, link_demand: Floats) -> Certificate:
    """Measure anyone's prices and demands against the conditions of equilibrium.

    Args:
        market: The market.
        prices: Shape (J,).
        link_demand: Shape (L,), in the order of `market.links`.
    """
    links, reachable, connected = market.links, market.reachable, market.connected
    if not len(links):
        return Certificate(0.0, 0.0, 0.0, 0.0)
    used = (link_demand != 0).nonzero()[0]
    user, provider, amount = links.user[used], links.provider[used], link_demand[used]
    channel = links.channel[used]
    rates = np.bincount(user, channel * amount, market.users).astype(np.float64, copy=False)
    unsold = market.capacity - np.bincount(provider, amount, market.providers)
    with np.errstate(all="ignore"):
        slope = market.utility.slope(np.maximum(rates, VANISHING))
        stationarity = _largest(slope[connected] / least_costs(market, prices) - 1)
        complementarity = _largest(abs(slope[user] * channel / prices[provider] - 1))
        shares = abs(unsold / market.capacity)[reachable], -amount / market.capacity[provider]
        # No link is worth more than its price times 1 + stationarity. By concavity the dual bound
        # at those prices exceeds the welfare by at most their revenue less Σ x_i u_i'(x_i).
        spending = dot(slope[connected], rates[connected])
        gap = 1 + stationarity - spending / dot(market.capacity, prices)
    clearing = _largest(np.concatenate(shares))
    return Certificate(stationarity, complementarity, clearing, float(abs(gap)))


def _largest(violations: Floats) -> float:
    """0 if none is positive; NaN if any is."""
    return float(np.maximum.reduce(violations, initial=0.0))
