"""Whether a node looks settled to itself: its share of the conditions [17]–[21], as it hears them.

This is the nodes' own opinion. It never enters the verdict.
"""

import numpy as np

from bandmarket.arrays import Bools, Floats
from nodes.rules import Heard, Providers, Users

CHECK_EVERY = 5  # rounds
CHECKS_IN_A_ROW = 3


def users_content(users: Users, prices: Heard, demand: Floats, tolerance: float) -> Bools:
    """(n,): no link is worth more than its price, and none that is used is worth less.

    A shortfall counts in proportion to the link's share of the rate. A user who hears no provider
    cannot tell, and is not content.
    """
    utility, bought = users.utility, users.channel * demand
    rate = users.total(bought)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        gap = users.channel * users.spread(utility.slope(rate)) / prices.value - 1
        _, shift = utility.local_power(rate)
        paid_for = -gap * bought <= users.spread(tolerance * (rate + shift))
    content = np.ones(users.count, dtype=bool)
    if np.count_nonzero(prices.live) < users.links or not users.all_linked:
        content = users.total(prices.live) > 0
    content[users.owner.compress(prices.live > ((gap <= tolerance) & paid_for))] = False
    return content


def providers_content(
    providers: Providers, demands: Heard, price: Floats, last: Floats, tolerance: float
) -> Bools:
    """(n,): the demand heard clears the market, and the price has stood since the last check."""
    excess = np.abs(providers.total(demands.value) / providers.capacity - 1)
    return (excess <= tolerance) & (np.abs(price - last) <= tolerance * price)
