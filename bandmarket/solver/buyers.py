"""The market as the solver sees it: log prices in, money out.

At log prices y a link's *cost* is y_j − ln c_ij, the log of what one unit of rate costs over it.
A user pays its least cost m and spends e^m · x(m). In these terms a tie is a difference, a change
of units is a shift, and demand moves between equally good providers as plain money.

Every user here has a link and every provider a listener, so no group of a reduction is empty.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bandmarket.arrays import Floats, Ints
from bandmarket.market import Market
from bandmarket.solver.demand import Demand, demand_of


@dataclass(frozen=True, eq=False)
class Buyers:
    """Some links of a market, sorted by user, with users and providers numbered afresh.

    `gain` is ln c and `origin` each link's index in the market. `first` is each user's first link.
    """

    user: Ints
    provider: Ints
    gain: Floats
    origin: Ints
    first: Ints
    demand: Demand
    capacity: Floats

    @classmethod
    def of(cls, market: Market, chosen: Ints) -> Buyers:
        """These links of a market, given in rising order. Each reachable provider must have one."""
        links = market.links
        user, first, originals = _renumber(links.user[chosen])
        return cls(
            user,
            (market.reachable.cumsum() - 1)[links.provider[chosen]],
            np.log(links.channel[chosen]),
            chosen,
            first,
            demand_of(market.utility, originals),
            market.capacity[market.reachable],
        )

    @property
    def providers(self) -> int:
        return len(self.capacity)

    def costs(self, log_prices: Floats) -> Floats:
        """Shape (L,): y_j − ln c_ij."""
        costs = log_prices[self.provider]
        costs -= self.gain
        return costs

    def least(self, per_link: Floats) -> Floats:
        """Shape (n,): the least value among each user's links."""
        return np.minimum.reduceat(per_link, self.first)

    def cheapest(self, costs: Floats) -> Ints:
        """Shape (n,): each user's link of least cost."""
        best = (costs == self.least(costs)[self.user]).nonzero()[0]
        chosen = self.first.copy()  # for a user whose costs are NaN
        chosen[self.user[best]] = best
        return chosen

    def slack(self, log_prices: Floats) -> Floats:
        """Shape (L,): how far each link's price must fall, in logs, before it is used."""
        costs = self.costs(log_prices)
        least = self.least(costs)
        costs -= (least - self.demand.shortfall(least))[self.user]
        return costs

    def near(self, log_prices: Floats, window: float) -> Buyers:
        """The links within `window` of use; for an idle provider, of its link nearest to use."""
        slack, nearest = self.slack(log_prices), np.full(self.providers, np.inf)
        np.minimum.at(nearest, self.provider, slack)
        links = np.flatnonzero(~(slack > (nearest + window)[self.provider]))
        user, first, originals = _renumber(self.user[links])
        return Buyers(
            user,
            self.provider[links],
            self.gain[links],
            self.origin[links],
            first,
            self.demand.take(originals),
            self.capacity,
        )


def _renumber(user: Ints) -> tuple[Ints, Ints, Ints]:
    """For sorted users of links: their new numbers, each one's first link, and its old number."""
    opens = np.empty(len(user), dtype=np.bool_)
    opens[:1] = True
    np.not_equal(user[1:], user[:-1], out=opens[1:])
    first = opens.nonzero()[0]
    return opens.cumsum() - 1, first, user[first]
