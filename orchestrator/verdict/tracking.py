"""How closely a market follows channels that move, and how strongest-signal association fares on
the same channels. Only running sums are kept.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from bandmarket.arrays import Floats, Ints
from bandmarket.comparison import gain_of, shared_equally, strongest_links
from bandmarket.deployment import Radio
from bandmarket.market import Market
from bandmarket.radio import propagation
from bandmarket.solver import Equilibrium
from bandmarket.utilities import Utility
from orchestrator.ledger.entries import Entries
from orchestrator.ledger.sums import Welfare, stayed
from orchestrator.verdict.measures import Errors
from orchestrator.verdict.reading import Reading

HYSTERESIS_DB = 3.0


class _Mean(NamedTuple):
    """Of the values that are not None."""

    total: float = 0.0
    terms: int = 0

    def plus(self, value: float | None) -> _Mean:
        return self if value is None else _Mean(self.total + value, self.terms + 1)

    @property
    def value(self) -> float | None:
        return self.total / self.terms if self.terms else None


class _Association(NamedTuple):
    """`serving` (I,) is each user's latest provider, or −1. A pause in service is no handover."""

    serving: Ints | None = None
    handovers: int = 0

    def following(self, serving: Ints) -> _Association:
        if self.serving is None:
            return _Association(serving)
        moved = (serving >= 0) & (self.serving >= 0) & (serving != self.serving)
        latest = np.where(serving >= 0, serving, self.serving)
        return _Association(latest, self.handovers + int(np.count_nonzero(moved)))


class _Ideal(NamedTuple):
    """The equilibrium beside strongest signal over the rounds so far, both without any delay."""

    heard: Any = 0  # (I,): the rounds in which each user heard a provider
    rates: Any = 0.0  # (2, I): summed, at equilibrium and by strongest signal
    round_gain: _Mean = _Mean()
    steady: _Association = _Association()  # strongest signal with hysteresis
    utility: Any = None  # of the users who were connected in the last round

    def following(self, market: Market, optimum: Equilibrium) -> _Ideal:
        """With one more round, in which `market` stands. Runs that share a course share this."""
        if (known := _FOLLOWED.get(market)) and known[0] is self:
            return known[1]
        heard, best = market.connected, strongest_links(market)
        utility, rates = market.utility.take(heard), shared_equally(market, best)[0]
        now = _Ideal(
            self.heard + heard,
            self.rates + np.array((optimum.rates, rates)),
            self.round_gain.plus(gain_of(utility, optimum.rates[heard], rates[heard])),
            self.steady.following(_with_hysteresis(market, best, self.steady.serving)),
            utility,
        )
        _FOLLOWED[market] = self, now
        return now


_NO_ROUNDS = _Ideal()
# For the market of a round: the ideal before that round, and after it.
_FOLLOWED: WeakKeyDictionary[Market, tuple[_Ideal, _Ideal]] = WeakKeyDictionary()


class Tracking:
    """Is shown the rounds of the ledger's span in which the channels move."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self._rounds = tolerance, 0
        self._sum, self._worst = np.zeros(3), np.zeros(3)
        self._welfare, self._oversold = Welfare(), 0.0
        self._unserved = 0  # users who heard a provider and got nothing, summed over the rounds
        self._round_gain, self._ideal = _Mean(), _NO_ROUNDS
        self._market = self._strongest = _Association()
        self._utility: Utility | None = None

    def observe(self, reading: Reading, baseline: Entries | None) -> None:
        """`baseline` is the same round under strongest signal, if there is one to compare."""
        standing, entries = reading.standing, reading.entries
        self._rounds += 1
        self._sum += reading.errors
        self._worst = np.maximum(self._worst, reading.errors)
        self._welfare = self._welfare.plus(entries.welfare, standing.optimum.welfare)
        self._oversold += reading.oversold
        self._market = self._market.following(
            entries.main_providers(reading.least_rate(self._tolerance))
        )
        if baseline is None:
            return
        market, heard = standing.market, standing.market.connected
        self._ideal, self._utility = self._ideal.following(market, standing.optimum), market.utility
        served = entries.rate_shared[heard]
        self._unserved += len(served) - int(np.count_nonzero(served))
        gain = gain_of(self._ideal.utility, served, baseline.rate_shared[heard])
        self._round_gain = self._round_gain.plus(gain)
        self._strongest = self._strongest.following(baseline.main_providers())

    def summary(self, comparison: dict[str, Any] | None = None) -> dict[str, Any] | None:
        """The gains are given only beside the `comparison` of the same span."""
        if not (rounds := self._rounds):
            return None
        welfare, optimum = self._welfare.means
        found = {
            "rounds": rounds,
            "mean_errors": Errors(*(self._sum / rounds).tolist())._asdict(),
            "worst_errors": Errors(*self._worst.tolist())._asdict(),
            "mean_welfare": welfare,
            "mean_optimum": optimum,
            "welfare_ratio": welfare / optimum if optimum > 0 and math.isfinite(welfare) else None,
            "unserved_rounds": self._welfare.unserved,
            "mean_oversold": self._oversold / rounds,
            "handovers": self._market.handovers,
            "comparison": comparison,
        }
        if self._utility is not None:
            found["unserved_share"] = self._unserved / (int(np.sum(self._ideal.heard)) or 1)
            found["strongest_handovers"] = self._strongest.handovers
            found["strongest_handovers_3db"] = self._ideal.steady.handovers
        if comparison is None or self._utility is None:
            return found | dict.fromkeys(
                ("round_gain", "equilibrium_round_gain", "equilibrium_gain")
            )
        counted = stayed(stay := self._ideal.heard, rounds)
        ideal, strongest = self._ideal.rates[:, counted] / stay[counted]
        return found | {
            "round_gain": self._round_gain.value,
            "equilibrium_round_gain": self._ideal.round_gain.value,
            "equilibrium_gain": gain_of(self._utility.take(counted), ideal, strongest),
        }


def _providers_of(market: Market, chosen: Ints) -> Ints:
    serving = np.full(market.users, -1)
    serving[market.links.user[chosen]] = market.links.provider[chosen]
    return serving


def _with_hysteresis(market: Market, best: Ints, serving: Ints | None) -> Ints:
    """(I,): a user keeps its provider until the `best` link is 3 dB stronger."""
    links = market.links
    if serving is not None:
        kept = np.flatnonzero(links.provider == serving[links.user])
        rival = np.searchsorted(links.user[best], links.user[kept])
        lead = _log_snr(market, best[rival]) - _log_snr(market, kept)
        stays = lead <= HYSTERESIS_DB * propagation.NATS_PER_DB
        best = best.copy()
        best[rival[stays]] = kept[stays]
    return _providers_of(market, best)


def _log_snr(market: Market, chosen: Ints) -> Floats:
    links, radio = market.links, market.radio or Radio.unplaced(market.providers)
    if links.log_snr is not None:
        return links.log_snr[chosen]
    scale_mhz = radio.scale_mhz(links.provider[chosen])
    return propagation.implied_log_snr(links.channel[chosen], scale_mhz)
