"""Which of a market's links could be in use at prices near these.

Most links are far from use, and everything else in the solver sees only the rest. This is the one
step that reads every link, so it works a block at a time and keeps nothing of the others.
"""

import numpy as np

from bandmarket.arrays import Floats, Ints
from bandmarket.game.responses import cost_blocks
from bandmarket.market import Market


def spread_prices(market: Market, log_prices: Floats) -> Floats:
    """Shape (J,): the prices of the reachable providers in their places, and 0 for the others."""
    prices = np.zeros(market.providers)
    prices[market.reachable] = np.exp(log_prices)
    return prices


def screen(market: Market, log_prices: Floats, window: float) -> Ints:
    """Links that include all within `window` of use in log price, and one for each provider."""
    nearest = np.full(market.providers, np.inf)
    nearest[~market.reachable] = 1.0
    kept = []
    for users, block, costs, least in cost_blocks(market, spread_prices(market, log_prices)):
        provider = market.links.provider[block]
        worth_paying = np.minimum(least, market.utility.first_slope[users])
        costs /= np.repeat(worth_paying, market.links.start[users + 1] - market.links.start[users])
        if nearest.max() > 1:
            np.minimum.at(nearest, provider, costs)
        reach = nearest * np.exp(window)
        near = np.flatnonzero(~(costs > reach.max()))
        kept.append(block.start + near[~(costs[near] > reach[provider[near]])])
    return np.concatenate(kept)
