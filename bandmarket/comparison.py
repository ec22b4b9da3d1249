"""An allocation beside what operators do: each user joins its strongest site, which shares equally.

The sites of neither side idle: in the market, each shares out its whole capacity in proportion to
the demands that it has. Every figure is over the users who hear a provider, those who get nothing
included.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bandmarket.arrays import Floats, Ints
from bandmarket.deployment import Radio
from bandmarket.market import Links, Market
from bandmarket.utilities import Utility

ALIKE = 0.01  # a user whose two rates are within this share is neither better nor worse off


@dataclass(frozen=True, eq=False)
class Service:
    """The users' `rates` in Mbit/s, and each site's `load` in users (J,).

    A user of several sites counts at each by the share of its rate that it gets there.
    """

    rates: Floats
    load: Floats
    welfare: float

    def quantiles(self) -> list[float]:
        """The rates at each whole percentile, from the least to the greatest."""
        if not len(self.rates):
            return []
        rates = np.sort(self.rates)
        ranks = np.linspace(0, len(rates) - 1, 101)
        values = np.interp(ranks, np.arange(len(rates)), rates)
        scale = 10.0 ** (4 - np.floor(np.log10(np.maximum(values, 1e-18))))  # for five digits
        rounded: list[float] = (np.rint(values * scale) / scale).tolist()
        return rounded

    def fields(self) -> dict[str, Any]:
        count, rates = len(self.rates), np.sort(self.rates if len(self.rates) else [0.0])
        ranks = np.array([0.05, 0.5]) * (len(rates) - 1)
        edge, median = np.interp(ranks, np.arange(len(rates)), rates).tolist()
        scaled = rates / (rates[-1] or 1.0)
        return {
            "welfare": self.welfare,
            "rate_p5": edge,
            "rate_median": median,
            "rate_mean": float(rates.mean()),
            "jain": float(scaled.sum() ** 2 / (count * (scaled @ scaled))) if rates[-1] else None,
            "unserved": count - int(np.count_nonzero(rates)),
            "load": self.load.tolist(),
        }


@dataclass(frozen=True, eq=False)
class Comparison:
    """The same users, with these utilities, under the `market` and under the `strongest` signal.

    `as_bought` is the market if users get only what they bought, and `idle` the share of the
    capacity that then goes unused. Both are None where the demands are not known.
    """

    market: Service
    strongest: Service
    utility: Utility
    as_bought: Service | None = None
    idle: float | None = None

    @classmethod
    def of(
        cls, utility: Utility, market: tuple[Floats, Floats], strongest: tuple[Floats, Floats]
    ) -> Comparison:
        """From the users' `utility`, and the rates and the loads of `market` and `strongest`."""
        return cls(_service(utility, *market), _service(utility, *strongest), utility)

    def beside(self, as_bought: tuple[Floats, Floats], idle: float) -> Comparison:
        """With the rates and the loads `as_bought`, and the share that they leave `idle`."""
        return replace(self, as_bought=_service(self.utility, *as_bought), idle=idle)

    @property
    def gain(self) -> float | None:
        """The share by which every strongest-signal rate must grow to give the market's welfare."""
        return gain_of(self.utility, self.market.rates, self.strongest.rates)

    @property
    def gain_as_bought(self) -> float | None:
        """The same if the market's sites leave idle what was not bought."""
        bought = self.as_bought
        return None if bought is None else gain_of(self.utility, bought.rates, self.strongest.rates)

    def fields(self) -> dict[str, Any]:
        """The figures, as results hold them."""
        ours, theirs = self.market.rates, self.strongest.rates
        return {
            "market": self.market.fields(),
            "strongest": self.strongest.fields(),
            "gain": self.gain,
            "gain_as_bought": self.gain_as_bought,
            "idle": self.idle,
            "better_off": int(np.count_nonzero(ours > theirs * (1 + ALIKE))),
            "worse_off": int(np.count_nonzero(ours < theirs * (1 - ALIKE))),
        }


def compare(market: Market, demand: Floats, links: Links | None = None) -> Comparison:
    """An allocation beside strongest-signal association on the same market.

    Args:
        market: The users, sites and channels that both sides serve.
        demand: What each user asks of each site, with one entry for each link.
        links: The links that `demand` has entries for, where they are more than the market's own.
    """
    heard, schedule = market.connected, Schedule(market, demand, links)
    each = (
        schedule.never_idle(),
        shared_equally(market, strongest_links(market)),
        schedule.as_bought(),
    )
    ours, theirs, bought = ((rates[heard], load) for rates, load in each)
    return Comparison.of(market.utility.take(heard), ours, theirs).beside(bought, schedule.idle)


def signal_strengths(links: Links, radio: Radio | None) -> Floats:
    """Shape (L,): a number that ranks a user's links as the power that it receives does."""
    if links.log_snr is not None:
        return links.log_snr
    return links.channel if radio is None else links.channel / radio.bandwidth_mhz[links.provider]


def strongest_links(market: Market) -> Ints:
    """The link of each connected user's strongest signal. A tie goes to the first provider."""
    links, strength = market.links, signal_strengths(market.links, market.radio)
    first = links.start[:-1][market.connected]
    best = np.zeros(market.users)
    best[market.connected] = np.maximum.reduceat(strength, first)
    top = np.flatnonzero(strength == best[links.user])
    return top[np.searchsorted(top, first)]


def shared_equally(market: Market, joined: Ints) -> tuple[Floats, Floats]:
    """Rates (I,) and loads (J,) when each site divides its capacity among the `joined` links."""
    links = market.links
    site = links.provider[joined]
    load = np.bincount(site, minlength=market.providers).astype(np.float64)
    rates = np.zeros(market.users)
    rates[links.user[joined]] = links.channel[joined] * market.capacity[site] / load[site]
    return rates, load


class Schedule:
    """What the sites of `market` make of a `demand`, which has an entry for each of `links`.

    `links` may be more than the market's own. A demand on a link that it lacks gets nothing.
    """

    def __init__(self, market: Market, demand: Floats, links: Links | None = None) -> None:
        own, links = market.links, market.links if links is None else links
        held = np.flatnonzero((demand > 0) & (demand < np.inf))
        user, site, amount = links.user[held], links.provider[held], demand[held]
        self._sold = np.bincount(site, amount, market.providers)
        if len(links) != len(own):
            keys, wanted = own.user * own.providers + own.provider, user * own.providers + site
            held = np.searchsorted(keys, wanted)
            usable = np.append(keys, -1)[held] == wanted
            held, user, site, amount = held[usable], user[usable], site[usable], amount[usable]
        self._market, self._channel = market, own.channel[held]
        self._user, self._site, self._amount = user, site, amount

    def never_idle(self) -> tuple[Floats, Floats]:
        """Rates (I,) and loads (J,) when each site shares out all it has, in proportion."""
        site, amount = self._site, self._amount
        return self._served(amount / np.bincount(site, amount)[site] * self._market.capacity[site])

    def as_bought(self) -> tuple[Floats, Floats]:
        """Rates (I,) and loads (J,) when users get what they bought, rationed if oversold."""
        capacity = self._market.capacity
        return self._served(
            self._amount * (capacity / np.maximum(self._sold, capacity))[self._site]
        )

    @property
    def idle(self) -> float:
        """The share that nobody bought, of the capacity of the sites that some user hears."""
        offered = self._market.capacity * self._market.reachable
        return float(np.maximum(offered - self._sold, 0.0).sum() / (offered.sum() or 1.0))

    def _served(self, amount: Floats) -> tuple[Floats, Floats]:
        got = self._channel * amount
        rates = np.bincount(self._user, got, self._market.users).astype(np.float64)
        share = np.divide(got, rates[self._user], out=np.zeros(len(got)), where=got > 0)
        return rates, np.bincount(self._site, share, self._market.providers).astype(np.float64)


def gain_of(utility: Utility, ours: Floats, theirs: Floats) -> float | None:
    """The share by which the rates `theirs` must grow to be worth as much as `ours` by `utility`.

    It is None if a welfare is not finite. Newton's method finds the logarithm of the factor.
    """
    wanted, log_factor = float(utility.value(ours).sum()), 0.0
    short = wanted - float(utility.value(theirs).sum())
    if not (theirs.any() and math.isfinite(short)):
        return None
    if not ours.any():
        return -1.0
    scaled = theirs
    for _ in range(100):
        slope = float(utility.slope(np.maximum(scaled, 1e-100)) @ scaled)
        # A bounded utility: no growth brings these rates that far, or rounding hides how much does.
        if not slope > 1e-10 * abs(wanted) * (utility.curved is not None):
            return None
        log_factor += (step := min(max(short / slope, -2.0), 2.0))
        if abs(step) < 1e-7:
            return math.expm1(log_factor)
        scaled = theirs * math.exp(log_factor)
        short = wanted - float(utility.value(scaled).sum())
    return None


def _service(utility: Utility, rates: Floats, load: Floats) -> Service:
    return Service(rates, load, float(utility.value(rates).sum()))
