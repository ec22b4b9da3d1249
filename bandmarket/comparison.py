"""An allocation beside what operators do: each user joins its strongest site, which shares equally.

The sites of neither side idle: in the market, each shares out its whole capacity in proportion to
the demands that it has. Every figure is over the users who hear a provider, those who get nothing
included.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from bandmarket.arrays import Floats, Ints
from bandmarket.deployment import Radio
from bandmarket.grants import Grants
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
        values = np.interp(_percentile_ranks(len(rates)), np.arange(len(rates)), rates)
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
            "rate_mean": float(rates.sum()) / len(rates),
            "jain": float(scaled.sum() ** 2 / (count * (scaled @ scaled))) if rates[-1] else None,
            "unserved": count - int(np.count_nonzero(rates)),
            "load": self.load.tolist(),
        }


@dataclass(frozen=True, eq=False)
class Comparison:
    """The same users, with these utilities, under the `market` and under the `strongest` signal.

    `as_bought` is the market if users get only what they bought, and `idle` the share that
    then goes unused of the capacity of the sites with a customer. Both are None where the demands
    are not known.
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

    def beside(self, as_bought: tuple[Floats, Floats], idle: float | None) -> Comparison:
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

    def quantiles(self) -> dict[str, list[float]]:
        """Each side's rates at every whole percentile."""
        return {"market": self.market.quantiles(), "strongest": self.strongest.quantiles()}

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
    heard, own = market.connected, market.links
    if links is not None and len(links) != len(own):
        own = replace(links, channel=_channels_on(links, own))
    # What is asked on a lost link is oversold with the rest, but takes no share of a site.
    bought, shared = (
        Grants(own, d, market.capacity, heard)
        for d in (demand, np.where(own.channel > 0, demand, 0.0))
    )
    ours, (rates, load) = (shared.rate_shared[heard], shared.load(shared.shared)), at_rest(market)
    both = Comparison.of(market.utility.take(heard), ours, (rates[heard], load))
    as_bought = bought.rate[heard], bought.load(bought.bought)
    return both.beside(as_bought, idle_share(bought.shared_out))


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


def at_rest(market: Market) -> tuple[Floats, Floats]:
    """Rates (I,) and loads (J,) once every user has joined its strongest site."""
    return shared_equally(market, strongest_links(market))


def idle_share(shared_out: Floats) -> float | None:
    """From `Grants.shared_out`, or its sum over rounds. None if no site had a customer."""
    unbought, offered = shared_out.sum(axis=1).tolist()
    return float(unbought / offered) if offered else None


def _channels_on(links: Links, own: Links) -> Floats:
    """Shape (L,): the channel that `own` has on each of `links`, or 0."""
    keys, wanted = (one.user * own.providers + one.provider for one in (own, links))
    place = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, -1)[place] == wanted, np.append(own.channel, 0.0)[place], 0.0)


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


@lru_cache(maxsize=64)
def _percentile_ranks(count: int) -> Floats:
    return np.linspace(0, count - 1, 101)


def _service(utility: Utility, rates: Floats, load: Floats) -> Service:
    return Service(rates, load, float(utility.value(rates).sum()))
