"""How closely a market follows channels that move, and how strongest-signal association fares on
the same channels. Only running sums are kept.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from bandmarket.arrays import Floats, Ints
from bandmarket.comparison import Comparison, Schedule, gain_of, shared_equally, strongest_links
from bandmarket.deployment import Radio
from bandmarket.market import Market
from bandmarket.radio import propagation
from bandmarket.solver import Equilibrium
from bandmarket.utilities import Utility
from orchestrator.verdict.measures import Errors
from orchestrator.verdict.reading import Reading

WARM_UP_ROUNDS = 100
HYSTERESIS_DB = 3.0
LEAST_STAY_ROUNDS = 20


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


class _Baselines(NamedTuple):
    """Strongest signal and the equilibrium over the rounds so far, whatever the nodes did."""

    heard: Any = 0  # (I,): the rounds in which each user heard a provider
    rates: Any = 0.0  # (2, I): summed, at equilibrium and by strongest signal
    loads: Any = 0.0  # (J,): summed, by strongest signal
    round_gain: _Mean = _Mean()  # at equilibrium
    strongest: _Association = _Association()
    steady: _Association = _Association()  # with hysteresis
    # Of the last round: each connected user's utility, strongest link, and rate on that.
    last: Any = None

    def following(self, market: Market, optimum: Equilibrium) -> _Baselines:
        """With one more round, in which `market` stands. Runs that share a course share this."""
        if (known := _FOLLOWED.get(market)) and known[0] is self:
            return known[1]
        heard, best = market.connected, strongest_links(market)
        utility, (rates, loads) = market.utility.take(heard), shared_equally(market, best)
        ideal = Schedule(market, optimum.link_demand).never_idle()[0]
        now = _Baselines(
            self.heard + heard,
            self.rates + np.array((ideal, rates)),
            self.loads + loads,
            self.round_gain.plus(gain_of(utility, ideal[heard], rates[heard])),
            self.strongest.following(_providers_of(market, best)),
            self.steady.following(_with_hysteresis(market, best, self.steady.serving)),
            (utility, best, rates[heard]),
        )
        _FOLLOWED[market] = self, now
        return now


_NO_ROUNDS = _Baselines()
# For the market of a round: the baselines before that round, and after it.
_FOLLOWED: WeakKeyDictionary[Market, tuple[_Baselines, _Baselines]] = WeakKeyDictionary()


class Tracking:
    """Leaves out the cold start: 100 rounds, or the first half of a shorter motion."""

    def __init__(self, max_rounds: int, tolerance: float) -> None:
        self._max_rounds, self._tolerance = max_rounds, tolerance
        self._rounds = 0
        self._sum, self._worst = np.zeros(3), np.zeros(3)
        self._welfare = self._optimum = self._oversold = self._idle = 0.0
        self._unserved = 0  # users who heard a provider and got nothing, summed over the rounds
        self._round_gain, self._market, self._baselines = _Mean(), _Association(), _NO_ROUNDS
        self._rates: Any = 0.0  # (2, I): summed, as scheduled and as bought
        self._loads: Any = 0.0
        self._utility: Utility | None = None

    def observe(self, reading: Reading, moves_until: float) -> None:
        if reading.round <= min(WARM_UP_ROUNDS, self._max_rounds / 2, moves_until / 2):
            return
        standing, market = reading.standing, reading.standing.market
        self._rounds += 1
        self._sum += reading.errors
        self._worst = np.maximum(self._worst, reading.errors)
        self._welfare += reading.welfare
        self._optimum += standing.optimum.welfare
        self._oversold += reading.oversold

        self._baselines = self._baselines.following(market, standing.optimum)
        schedule = Schedule(market, reading.snapshot.demand, standing.links)
        rates, loads = zip(schedule.never_idle(), schedule.as_bought(), strict=True)
        self._rates, self._loads = self._rates + np.array(rates), self._loads + np.array(loads)
        self._idle, self._utility = self._idle + schedule.idle, market.utility
        served = rates[0][market.connected]
        self._unserved += len(served) - int(np.count_nonzero(served))
        self._round_gain = self._round_gain.plus(_round_gain(market, served, *self._baselines.last))
        self._market = self._market.following(self._main_providers(reading))

    def _main_providers(self, reading: Reading) -> Ints:
        """(I,): the provider that gives each user most of its rate, or −1."""
        standing, links = reading.standing, reading.standing.links
        held = reading.significant(self._tolerance).nonzero()[0]
        user, rate = links.user[held], standing.channel[held] * reading.snapshot.demand[held]
        best = np.zeros(links.users)
        np.maximum.at(best, user, rate)
        main = rate == best[user]
        serving = np.full(links.users, -1)
        np.maximum.at(serving, user[main], links.provider[held[main]])
        return serving

    def summary(self) -> dict[str, Any] | None:
        if not (rounds := self._rounds):
            return None
        has_ratio = self._optimum > 0 and math.isfinite(self._welfare)
        return {
            "rounds": rounds,
            "mean_errors": Errors(*(self._sum / rounds).tolist())._asdict(),
            "worst_errors": Errors(*self._worst.tolist())._asdict(),
            "mean_welfare": self._welfare / rounds,
            "mean_optimum": self._optimum / rounds,
            "welfare_ratio": self._welfare / self._optimum if has_ratio else None,
            "mean_oversold": self._oversold / rounds,
            "unserved_share": self._unserved / (int(np.sum(self._baselines.heard)) or 1),
            "round_gain": self._round_gain.value,
            "equilibrium_round_gain": self._baselines.round_gain.value,
            "handovers": self._market.handovers,
            "strongest_handovers": self._baselines.strongest.handovers,
            "strongest_handovers_3db": self._baselines.steady.handovers,
            **self._comparison(),
        }

    def _comparison(self) -> dict[str, Any]:
        """Of each user's mean rate over the rounds in which it heard a provider.

        A user who enters just before the end has had no time to buy, and its rate of 0 would be
        the whole comparison. So the briefest stays are left out.
        """
        assert self._utility is not None
        stay, theirs = self._baselines.heard, self._baselines.loads / self._rounds
        heard = stay >= min(LEAST_STAY_ROUNDS, self._rounds / 2)
        held, bought = zip(
            self._rates[:, heard] / stay[heard], self._loads / self._rounds, strict=True
        )
        ideal, strongest = self._baselines.rates[:, heard] / stay[heard]
        utility = self._utility.take(heard)
        both = Comparison.of(utility, held, (strongest, theirs)).beside(
            bought, self._idle / self._rounds
        )
        quantiles = {"market": both.market.quantiles(), "strongest": both.strongest.quantiles()}
        return {
            "equilibrium_gain": gain_of(utility, ideal, strongest),
            "comparison": both.fields() | {"quantiles": quantiles},
        }


def _round_gain(
    market: Market, ours: Floats, utility: Utility, best: Ints, theirs: Floats
) -> float | None:
    """The gain in this round's own welfare. Each array has an entry for each connected user.

    A user who gets nothing, as one who has just entered, may have a utility of −inf. It is then
    left out of both sides, so that strongest signal too shares its sites among the others alone.
    """
    if not ours.all():
        counted = np.isfinite(utility.value(ours))
        utility, ours, best = utility.take(counted), ours[counted], best[counted]
        theirs = shared_equally(market, best)[0][market.links.user[best]]
    return gain_of(utility, ours, theirs)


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
