"""Whether prices and demands are an equilibrium of the game (Definition 3, Assumption 4).

The check tries the deviations themselves and uses neither the solver nor Theorem 5, so it can
refute either.
"""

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
BATCH = 30_000  # ranges of prices × listeners that are tried at once


@dataclass(frozen=True, eq=False)
class RiskAversion:
    """The users' relative risk aversion.

    Args:
        supremum: (I,): the supremum of −x u''(x) / u'(x).
        below_one: (I,): whether that coefficient stays below 1.
    """

    supremum: Floats
    below_one: Bools

    @property
    def holds(self) -> bool:
        """Assumption 4, under which the social optimum is the equilibrium (Theorem 5)."""
        return bool(self.below_one.all())


def risk_aversion(market: Market) -> RiskAversion:
    """Test Assumption 4. The coefficient of `log` nears 1 but stays below.

    For exponential and custom utilities it is tested on the rates that each user can reach.

    Args:
        market: The market.
    """
    market.utility.check(market.reach)  # a function's variables may have changed
    return RiskAversion(*market.utility.most_aversion(market.reach()))


@dataclass(frozen=True, eq=False)
class Deviations:
    """The most that each player could gain alone.

    Args:
        provider_gain: (J,): the revenue gained at `best_prices`, as a share of the larger of the
            two revenues.
        best_prices: (J,): each provider's best price while the others keep theirs.
        user_gain: (I,): the payoff gained, as a share of the larger of the two payments.
        oversold: (J,): demand beyond capacity, as a share of capacity.
        tolerance: The largest of these that counts as none.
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

    A deviating provider meets the users' best responses to its new price, and sells at most its
    capacity.

    Args:
        market: The market.
        prices: One price for all providers, or one for each.
        demand: An I × J table, or one entry a link.
        tolerance: The largest gain that counts as none, as a share of a player's money.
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
        peaks = market.utility.peaks()
        peak_slope = market.utility.slope(np.nan_to_num(peaks, nan=1.0))
        for j, own in enumerate(np.split(np.argsort(links.provider), ends[:-1])):
            if own.size:
                users, channel = links.user[own], links.channel[own]
                seller = _Seller(
                    market.capacity[j],
                    market.utility.take(users),
                    channel,
                    leaves_at[own],
                    peak_slope[:, users] * channel,
                    peak_slope[:, users] * peaks[:, users],
                )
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
    """One provider and its n listeners, each of whom goes elsewhere above the price `leaves_at`.

    A listener's spending has its local maxima `peak_spent` at the prices `peak_price`, both (k, n).
    """

    capacity: float
    utility: Utility
    channel: Floats
    leaves_at: Floats
    peak_price: Floats
    peak_spent: Floats

    def best_price(self, posted: float, earned: float, resolution: float) -> tuple[float, float]:
        """The best price and its revenue, by branch and bound on ranges of log prices."""
        ranges = np.array([[np.inf], [np.log(posted) - FARTHEST], [np.log(posted) + FARTHEST]])
        batch = max(1, BATCH // len(self.channel))
        while ranges.size:  # its rows are a bound on the revenue, and the two ends
            ranges = ranges[:, np.argsort(-ranges[0])]
            (_, low, high), ranges = ranges[:, :batch], ranges[:, batch:]
            middle = (low + high) / 2
            ends = np.array((low, middle, high))[:, (low < middle) & (middle < high)]
            if ends.size:
                prices = np.exp(ends)
                revenue, bounds = self._revenue(prices)
                if revenue.max() > earned:
                    posted, earned = prices[1, revenue.argmax()], revenue.max()
                halves = np.array((bounds, ends[:2], ends[1:])).reshape(3, -1)
                ranges = np.concatenate((ranges, halves), axis=1)
            ranges = ranges[:, ranges[0] > earned * (1 + resolution)]
        return posted, earned

    def _revenue(self, prices: Floats) -> tuple[Floats, Floats]:
        """For the ends and middles of m ranges, (3, m): the revenue (m,) at each middle, and a
        bound (2, m) on each half. A listener spends most at an end, or at a peak between them.
        """
        own = np.flatnonzero(self.leaves_at > prices[0].min())
        price, channel = prices[..., None], self.channel[own]
        spent = price * self.utility.take(own).rate_at(price / channel) / channel
        staying = price < self.leaves_at[own]
        most = np.maximum(spent[:2], spent[1:])
        for at, peak in zip(self.peak_price[:, own], self.peak_spent[:, own], strict=True):
            most = np.where((price[:2] < at) & (at < price[1:]), np.fmax(most, peak), most)
        return (
            np.fmin(prices[1] * self.capacity, spent[1].sum(axis=-1, where=staying[1])),
            np.fmin(prices[1:] * self.capacity, most.sum(axis=-1, where=staying[:2])),
        )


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
    utility, held = market.utility, market.rates(bought)
    # A utility that has saturated loses the difference to rounding, but concavity bounds it.
    least, most = (utility.slope(x) * (response.rates - held) for x in (response.rates, held))
    gain = np.fmin(np.fmax(utility.value(response.rates) - utility.value(held), least), most)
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
