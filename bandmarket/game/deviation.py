"""Whether prices and demands are an equilibrium of the game (Definition 3, Assumption 4).

The check tries the deviations themselves and uses neither the solver nor Theorem 5, so it can
refute either.
"""

import heapq
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bandmarket.arrays import Bools, Floats, positive
from bandmarket.errors import InputError
from bandmarket.game.responses import (
    VANISHING,
    Response,
    best_response,
    checked_prices,
    least_by_user,
    not_negative,
)
from bandmarket.market import Market
from bandmarket.utilities import Utility

FARTHEST = 200.0
"""Prices are tried up to e to this power times the posted one, and as far below it."""


@dataclass(frozen=True, eq=False)
class RiskAversion:
    """Shape (I,): the supremum of −x u''(x) / u'(x), and whether it stays below 1 at every x."""

    supremum: Floats
    below_one: Bools

    @property
    def holds(self) -> bool:
        """Assumption 4, under which the social optimum is the equilibrium (Theorem 5)."""
        return bool(self.below_one.all())


def risk_aversion(market: Market) -> RiskAversion:
    """Test Assumption 4. The coefficient is α x / (x + shift), so `log` nears 1 but stays below."""
    utility = market.utility
    below_one = (utility.alpha < 1) | ((utility.alpha == 1) & (utility.shift > 0))
    return RiskAversion(utility.alpha, below_one)


@dataclass(frozen=True, eq=False)
class Deviations:
    """The most that each player could gain alone.

    `provider_gain` (J,) is the revenue gained at `best_prices`, as a share of the larger of the two
    revenues. `user_gain` (I,) is the payoff gained, as a share of the larger of the two payments.
    `oversold` (J,) is demand beyond capacity, as a share of capacity.
    """

    provider_gain: Floats
    best_prices: Floats
    user_gain: Floats
    oversold: Floats
    tolerance: float

    @property
    def holds(self) -> bool:
        """Whether nobody gains, and nothing is oversold, by more than the tolerance."""
        worst = np.concatenate((self.provider_gain, self.user_gain, self.oversold)).max()
        return bool(worst <= self.tolerance)


def deviation_check(
    market: Market, prices: ArrayLike, demand: ArrayLike, tolerance: float = 1e-7
) -> Deviations:
    """Look for a provider with a better price, and for a user with a better demand.

    `demand` is an I × J table or has one entry a link. A deviating provider meets the users' best
    responses to its new price, and sells at most its capacity.
    """
    links, posted = market.links, checked_prices(market, prices)
    resolution = max(float(positive("tolerance", tolerance)) / 10, 1e-12)
    bought, response = _by_link(market, demand), best_response(market, posted)
    sold = links.sum_by_provider(bought)
    revenue = posted * np.minimum(sold, market.capacity)
    best_prices, best = posted.copy(), revenue.copy()
    leaves_at = _best_elsewhere(market, posted, response.cost) * links.channel
    ends = np.cumsum(np.bincount(links.provider, minlength=market.providers))
    with np.errstate(all="ignore"):
        for j, own in enumerate(np.split(np.argsort(links.provider), ends[:-1])):
            if own.size:
                utility = market.utility.take(links.user[own])
                seller = _Seller(market.capacity[j], utility, links.channel[own], leaves_at[own])
                best_prices[j], best[j] = seller.best_price(posted[j], revenue[j], resolution)
        return Deviations(
            np.where(best > 0, 1 - revenue / best, 0.0),
            best_prices,
            _user_gain(market, posted, bought, response),
            np.maximum(sold / market.capacity - 1, 0.0),
            tolerance,
        )


@dataclass(frozen=True, eq=False)
class _Seller:
    """One provider and its listeners, each of whom goes elsewhere above the price `leaves_at`."""

    capacity: float
    utility: Utility
    channel: Floats
    leaves_at: Floats

    def best_price(self, posted: float, earned: float, resolution: float) -> tuple[float, float]:
        """The best price and its revenue, by branch and bound on ranges of log prices.

        What one user spends here is monotone in the price, so the ends of a range bound it.
        """
        ranges = [(-np.inf, np.log(posted) - FARTHEST, np.log(posted) + FARTHEST)]
        while ranges and -ranges[0][0] > earned * (1 + resolution):
            _, low, high = heapq.heappop(ranges)
            middle = (low + high) / 2
            if not low < middle < high:
                continue
            prices = np.exp([[low], [middle], [high]])
            spent = prices * self.utility.rate_at(prices / self.channel) / self.channel
            staying = prices < self.leaves_at
            revenue = min(prices[1, 0] * self.capacity, spent[1].sum(where=staying[1]))
            if revenue > earned:
                posted, earned = prices[1, 0], revenue
            for k, ends in enumerate(((low, middle), (middle, high))):
                most = np.maximum(spent[k], spent[k + 1]).sum(where=staying[k])
                heapq.heappush(ranges, (-min(prices[k + 1, 0] * self.capacity, most), *ends))
        return posted, earned


def _best_elsewhere(market: Market, prices: Floats, least: Floats) -> Floats:
    """Shape (L,): the least cost among the user's other links."""
    links = market.links
    costs = prices[links.provider] / links.channel
    cheapest = costs == least[links.user]
    alone = cheapest & (links.sum_by_user(cheapest * 1.0) == 1)[links.user]
    runner_up = least_by_user(market, np.where(cheapest, np.inf, costs))
    return np.where(alone, runner_up[links.user], least[links.user])


def _user_gain(market: Market, prices: Floats, bought: Floats, response: Response) -> Floats:
    paid = market.links.sum_by_user(bought * prices[market.links.provider])
    due = response.cost * response.rates
    gain = market.utility.value(response.rates) - market.utility.value(market.rates(bought))
    active = (response.rates > 2 * VANISHING) | (paid > 0)
    return np.where(active, np.maximum(gain + paid - due, 0.0) / np.maximum(paid, due), 0.0)


def _by_link(market: Market, demand: ArrayLike) -> Floats:
    links, amounts = market.links, not_negative("demand", demand)
    if amounts.shape == (len(links),):
        return amounts
    if amounts.shape != (market.users, market.providers):
        raise InputError(
            f"demand has shape {amounts.shape}; expected ({market.users}, {market.providers}), "
            f"or one entry for each of {len(links)} links"
        )
    stray = np.argwhere((amounts > 0) & (market.channels == 0))
    if stray.size:
        user, provider = stray[0]
        raise InputError(f"user {user} demands from provider {provider}, which is out of its range")
    return amounts[links.user, links.provider]
