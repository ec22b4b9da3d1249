"""Whether a node looks settled to itself: its share of the conditions [17]–[21], as it hears them.

This is the nodes' own opinion. It never enters the verdict.
"""

import numpy as np

from bandmarket.arrays import Floats
from nodes.rules import Heard, Providers, Users

CHECK_EVERY = 3  # rounds
CHECKS_IN_A_ROW = 4


def user_residual(users: Users, prices: Heard, demand: Floats) -> Floats:
    """(n,): how far marginal value exceeds a price, or falls short of one that is being paid.

    A user with providers in range who hears none of them cannot tell, and gets inf.
    """
    utility, bought = users.utility, users.channel * demand
    rate = users.total(bought)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        gap = users.channel * users.spread(utility.slope(rate)) / prices.value - 1
        share = bought / users.spread(rate + utility.shift)
        residual = np.where(prices.live, np.fmax(gap, -gap * share), -1.0)
    worst = users.largest(np.where(users.channel > 0, np.nan_to_num(residual, nan=np.inf), -2.0))
    return np.where(worst == -1, np.inf, worst)


def provider_residual(providers: Providers, demands: Heard, price: Floats, last: Floats) -> Floats:
    """(n,): the relative excess of the demand heard, or the price's move since the last check."""
    excess = np.abs(providers.total(demands.value) / providers.capacity - 1)
    moved = np.abs(price - last) / np.maximum(price, np.finfo(float).tiny)
    return np.where(providers.degree > 0, np.maximum(excess, moved), 0.0)
