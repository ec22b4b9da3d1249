"""What users buy, against the logarithm of what a unit of rate costs them.

`Demand` needs only the interface of `Utility`. `PowerDemand` gives the same answers in closed form
where every user is `log` or `alpha-fair`.

A group of providers whose price ratios are fixed has one unknown, its price level. Raising its log
prices by t, its users buy goods worth Σ e^m x(m + t) at the old prices. That falls with t for every
utility, so exactly one t makes it equal the worth of the capacity.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.curves import HIGHEST_LOG_RATE
from bandmarket.utilities import Utility

ROUNDING = 2e-13
"""Log prices closer than this are equal as far as the arithmetic can tell."""
SHALLOW = 1e-7  # so near to its first slope, a user's rate is in proportion to the distance
_LOG = Utility.log()


def demand_of(utility: Utility, users: Ints | Bools) -> Demand:
    """The demand of some `users` of a market's `utility`."""
    if not utility.classic:
        return Demand(utility.take(users))
    log_weight = np.log(utility.weight[users])
    if np.count_nonzero(utility.shift[users]) == len(log_weight):
        return PowerDemand(_LOG, log_weight, plain=True)
    return PowerDemand(utility.take(users), log_weight, plain=False)


@dataclass(frozen=True, eq=False)
class Demand:
    """Every array has one entry a user. A *response* is −dx/dm, at the log cost m."""

    utility: Utility

    def take(self, users: Ints | slice) -> Demand:
        return Demand(self.utility.take(users))

    @cached_property
    def _dearest(self) -> Floats:
        """The cost from which a user buys nothing."""
        return np.log(self.utility.first_slope)

    def rounding(self, log_prices: Floats) -> float:
        """`ROUNDING`, widened for the huge log prices of a utility that has saturated."""
        return ROUNDING * max(1.0, float(abs(log_prices).max()) / 32)

    def rates(self, cost: Floats) -> Floats:
        return self.utility.rate_at_log(cost)

    def shortfall(self, cost: Floats) -> Floats:
        """How far the cost must fall before the user buys anything; 0 if it buys already."""
        return np.maximum(cost - self._dearest, 0.0)

    def spending(self, cost: Floats) -> tuple[Floats, Floats]:
        """The money that each user spends, and its response in money."""
        unit, rates = np.exp(cost), self.rates(cost)
        buying = cost <= self._dearest + ROUNDING
        return unit * rates, unit * buying / self.utility.curvature(rates)

    def blurred(self, cost: Floats, temperature: float) -> tuple[Floats, Floats]:
        """`spending` when the choice to buy nothing is blurred at this temperature."""
        sharp = self._dearest - cost
        depth = temperature * np.logaddexp(np.maximum(sharp / temperature, -200.0), 0.0)
        rates = self.rates(np.where(sharp > 40 * temperature, cost, self._dearest - depth))
        unit, span = np.exp(cost), 1 / self.utility.curvature(rates)
        rates = np.where(depth < SHALLOW, depth * span, rates)
        return unit * rates, unit * span * -np.expm1(-depth / temperature)

    def clearing_rise(
        self, cost: Floats, group: Ints, worth: Floats, precision: float = ROUNDING / 4
    ) -> Floats:
        """Shape (G,): the rise t that clears each group, and −inf for a group with no user.

        At `low` one user alone would buy everything, and at `high` none more than an equal share.
        Newton's method keeps between the two, and gives way to bisection when it is slow.
        """
        groups, unit, utility = len(worth), np.exp(cost), self.utility
        size, whole = np.bincount(group, minlength=groups), worth[group] / unit
        low, high = np.full((2, groups), -np.inf)
        np.maximum.at(low, group, utility.log_slope(whole) - cost)
        np.maximum.at(high, group, utility.log_slope(whole / size[group]) - cost)
        rise: Floats = np.minimum(np.maximum(low, 0.0), high)
        open_, last, before = high > low, *np.full((2, groups), np.inf)
        for _ in range(200):
            if not np.count_nonzero(open_):
                break
            rates = self.rates(cost + rise[group])
            total = np.bincount(group, unit * rates, groups)
            response = np.bincount(group, unit * (rates > 0) / utility.curvature(rates), groups)
            low, high = np.where(total > worth, rise, low), np.where(total > worth, high, rise)
            step = np.log(total / worth) * total / response
            trusted = (rise + step >= low) & (rise + step <= high) & (abs(step) <= before / 2)
            step = np.where(trusted | (abs(step) <= precision), step, (low + high) / 2 - rise)
            rise, earlier = np.where(open_, rise + step, rise), rise
            last, before = abs(rise - earlier), last
            open_ &= last > precision
        return rise

    def balanced_spending(self, cost: Floats, group: Ints, worth: Floats) -> tuple[Floats, Floats]:
        """What each user spends (n,), and how far each group's level is from clearing (G,).

        Where that distance is mere rounding, the spending adds up to the group's worth. A `log`
        user with a tiny rate spends less than one bit of its price can express, so the last
        correction is made to the money and not to the price.
        """
        groups, (spending, response) = len(worth), self.spending(cost)
        distance = np.zeros(groups)
        while True:
            excess = np.bincount(group, spending, groups) - worth
            step = excess / np.bincount(group, response, groups)
            distance += step
            spending -= response * np.where(np.abs(distance) < 1e-6, step, 0.0)[group]
            out = spending < 0
            if not np.count_nonzero(out):
                break
            spending[out] = response[out] = 0.0
        total = np.bincount(group, spending, groups)
        return spending * np.where(total > 0, worth / total, 0.0)[group], distance


@dataclass(frozen=True, eq=False)
class PowerDemand(Demand):
    """`plain` says that all are `log`, and `utility` then has only their one alpha and shift.

    A `log_rate` is ln(x + shift), were x allowed below 0.
    """

    log_weight: Floats
    plain: bool

    def take(self, users: Ints | slice) -> Demand:
        utility = self.utility if self.plain else self.utility.take(users)
        return PowerDemand(utility, self.log_weight[users], self.plain)

    def rounding(self, log_prices: Floats) -> float:
        return ROUNDING

    def rates(self, cost: Floats) -> Floats:
        return np.maximum(self._rate(self._log_rate(cost)), 0.0)

    def shortfall(self, cost: Floats) -> Floats:
        return self._shifted(np.maximum(cost - self.log_weight, 0.0))

    def spending(self, cost: Floats) -> tuple[Floats, Floats]:
        unit, log_rate = np.exp(cost), np.minimum(self._log_rate(cost), HIGHEST_LOG_RATE)
        buying = self._shifted(log_rate) >= -ROUNDING
        response = unit * np.exp(log_rate) / self.utility.alpha * buying
        return unit * self._rate(log_rate) * buying, response

    def blurred(self, cost: Floats, temperature: float) -> tuple[Floats, Floats]:
        sharp = self._log_rate(cost)
        log_rate = temperature * np.logaddexp(np.maximum(sharp / temperature, -200.0), 0.0)
        eagerness = -np.expm1(-log_rate / temperature)
        if not self.plain:
            log_rate = np.where(self.utility.shift > 0, log_rate, sharp)
            eagerness = np.where(self.utility.shift > 0, eagerness, 1 / self.utility.alpha)
        unit = np.exp(cost)
        return unit * self._rate(log_rate), unit * np.exp(log_rate) * eagerness

    def clearing_rise(
        self, cost: Floats, group: Ints, worth: Floats, precision: float = ROUNDING / 4
    ) -> Floats:
        """Newton's method on a log-sum-exp never passes the root from below, and `floor`, where
        one user alone would buy everything, is below it.
        """
        groups, unit, (_, alpha, shift) = len(worth), np.exp(cost), self.utility.fields
        floor = np.full(groups, -np.inf)
        alone = self.log_weight - cost - alpha * np.log(worth[group] / unit + shift)
        np.maximum.at(floor, group, alone)
        rise: Floats = np.maximum(floor, 0.0)
        for _ in range(100):
            log_rate = self._log_rate(cost + rise[group])
            weight = unit * (self._shifted(log_rate) >= 0)
            gross = weight * np.exp(log_rate)
            total = np.bincount(group, gross, groups)
            step = np.log(total / (worth + np.bincount(group, self._shifted(weight), groups)))
            if not self.plain:
                step *= total / np.bincount(group, gross / alpha, groups)
            rise, before = np.fmax(rise + step, floor), rise
            if not np.count_nonzero(abs(rise - before) > precision):
                break
        return rise

    def _log_rate(self, cost: Floats) -> Floats:
        log_rate = self.log_weight - cost
        return log_rate if self.plain else log_rate / self.utility.alpha

    def _rate(self, log_rate: Floats) -> Floats:
        if self.plain:
            return np.expm1(log_rate)
        return np.where(self.utility.shift > 0, np.expm1(log_rate), np.exp(log_rate))

    def _shifted(self, per_user: Floats) -> Floats:
        return per_user if self.plain else per_user * self.utility.shift
