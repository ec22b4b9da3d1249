"""What is lost when every user must buy from a single provider: the paper's open question.

Once each user has its provider, the market falls into J separate ones, and the equilibrium of those
is the best that the choice allows. No choice beats the optimum with splitting, so the loss of the
choice made here is an upper bound on the loss of the best one.
"""

from dataclasses import dataclass
from itertools import pairwise, product
from math import log

import numpy as np

from bandmarket.arrays import Ints
from bandmarket.errors import InputError
from bandmarket.game.responses import best_response
from bandmarket.market import Links, Market
from bandmarket.solver import Equilibrium, solve

MOST_CHOICES = 100_000


@dataclass(frozen=True, eq=False)
class Rounding:
    """One provider for each user, and what that costs.

    Args:
        provider: (I,): each user's one provider, or −1 for a user who hears none.
        rounded: The equilibrium of the market with only those links.
        optimum: The equilibrium of the whole market.
    """

    provider: Ints
    rounded: Equilibrium
    optimum: Equilibrium

    @property
    def loss(self) -> float:
        """The welfare given up against the optimum."""
        return self.optimum.welfare - self.rounded.welfare


def round_to_single(optimum: Equilibrium) -> Rounding:
    """Give each user one provider, and clear the market again.

    A user starts with the provider to which it pays most, or would first pay anything. Then
    undecided users change to another of their providers, one at a time, while welfare rises.

    Args:
        optimum: The equilibrium in which users may split their demand.
    """
    market, links = optimum.market, optimum.market.links
    paid = optimum.link_demand * optimum.prices[links.provider]
    preferred = best_response(market, optimum.prices).preferred
    chosen = np.full(market.users, -1)
    order = np.lexsort((preferred, paid, links.user))
    chosen[market.connected] = order[links.start[1:][market.connected] - 1]

    best = _clear(optimum, chosen)
    options = np.flatnonzero((paid > 0) & np.isin(links.user, optimum.undecided))
    improved = True
    while improved:
        improved = False
        for link in options:
            if chosen[links.user[link]] != link:
                trial = chosen.copy()
                trial[links.user[link]] = link
                rounding = _clear(optimum, trial)
                if rounding.loss < best.loss:
                    chosen, best, improved = trial, rounding, True
    return best


def best_single(optimum: Equilibrium) -> Rounding:
    """The best choice of one provider for each user, by trying them all. For small markets.

    Args:
        optimum: The equilibrium in which users may split their demand.
    """
    start = optimum.market.links.start.tolist()
    options = [range(a, b) or [-1] for a, b in pairwise(start)]
    if sum(log(len(each)) for each in options) > log(MOST_CHOICES):
        raise InputError(
            f"{optimum.market} is too large to enumerate; expected at most {MOST_CHOICES:,} ways "
            "to choose providers"
        )
    choices = (_clear(optimum, np.array(chosen)) for chosen in product(*options))
    return min(choices, key=lambda rounding: rounding.loss)


def _clear(optimum: Equilibrium, chosen: Ints) -> Rounding:
    """The equilibrium when each user keeps only its chosen link."""
    market, links = optimum.market, optimum.market.links
    kept = chosen[market.connected]
    single = Links(
        market.users, market.providers, links.user[kept], links.provider[kept], links.channel[kept]
    )
    restricted = Market(
        single,
        market.capacity,
        market.utility,
        user_names=market.user_names,
        provider_names=market.provider_names,
    )
    provider = np.full(market.users, -1)
    provider[single.user] = single.provider
    return Rounding(provider, solve(restricted), optimum)
