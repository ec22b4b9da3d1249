"""How closely a market follows channels that move, and how strongest-signal association fares on
the same channels. Only running sums are kept.
"""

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


class _Yardsticks(NamedTuple):
    """What a round is compared with, whatever the nodes do. Pairs are rates (I,) and loads (J,)."""

    best: Ints  # each connected user's link of the strongest signal
    serving: Ints  # (I,): the provider of that link, or −1
    utility: Utility  # of the connected users
    strongest: tuple[Floats, Floats]
    ideal: tuple[Floats, Floats]  # at equilibrium
    ideal_gain: float | None


# Runs that share a course have the same market object in each round.
_YARDSTICKS: WeakKeyDictionary[Market, _Yardsticks] = WeakKeyDictionary()


def _yardsticks(market: Market, optimum: Equilibrium) -> _Yardsticks:
    best = strongest_links(market)
    strongest = shared_equally(market, best)
    ideal = Schedule(market, optimum.link_demand).never_idle()
    heard = market.connected
    utility = market.utility.take(heard)
    gain = gain_of(utility, ideal[0][heard], strongest[0][heard])
    return _Yardsticks(best, _providers_of(market, best), utility, strongest, ideal, gain)


class _Mean:
    """Of the values that are not None."""

    def __init__(self) -> None:
        self._sum, self._count = 0.0, 0

    def add(self, value: float | None) -> None:
        if value is not None:
            self._sum, self._count = self._sum + value, self._count + 1

    @property
    def value(self) -> float | None:
        return self._sum / self._count if self._count else None


class Tracking:
    """Leaves out the cold start: 100 rounds, or the first half of a shorter motion."""

    def __init__(self, max_rounds: int, tolerance: float) -> None:
        self._max_rounds, self._tolerance = max_rounds, tolerance
        self._rounds = 0
        self._sum, self._worst = np.zeros(3), np.zeros(3)
        self._welfare = self._optimum = self._oversold = self._idle = 0.0
        self._unserved = 0  # users who heard a provider and got nothing, summed over the rounds
        self._round_gain, self._ideal_round_gain = _Mean(), _Mean()
        self._market, self._strongest, self._steady = _Association(), _Association(), _Association()
        self._heard: Any = 0  # (I,): the rounds in which each user heard a provider
        self._rates: Any = 0.0  # (4, I) and (4, J): as scheduled, as bought, ideal, strongest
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

        if market not in _YARDSTICKS:
            _YARDSTICKS[market] = _yardsticks(market, standing.optimum)
        yardsticks = _YARDSTICKS[market]
        schedule = Schedule(market, reading.snapshot.demand, standing.links)
        held = schedule.never_idle()
        self._idle += schedule.idle
        self._unserved += int(np.count_nonzero(market.connected & (held[0] == 0)))
        self._round_gain.add(_round_gain(market, held[0], yardsticks))
        self._ideal_round_gain.add(yardsticks.ideal_gain)
        rates, loads = zip(
            held, schedule.as_bought(), yardsticks.ideal, yardsticks.strongest, strict=True
        )
        self._rates, self._loads = self._rates + np.array(rates), self._loads + np.array(loads)
        self._heard, self._utility = self._heard + market.connected, market.utility
        self._market.follow(self._main_providers(reading))
        self._strongest.follow(yardsticks.serving)
        self._steady.follow(_with_hysteresis(market, yardsticks.best, self._steady.serving))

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
            "unserved_share": self._unserved / (int(np.sum(self._heard)) or 1),
            "round_gain": self._round_gain.value,
            "equilibrium_round_gain": self._ideal_round_gain.value,
            "handovers": self._market.handovers,
            "strongest_handovers": self._strongest.handovers,
            "strongest_handovers_3db": self._steady.handovers,
            **self._comparison(),
        }

    def _comparison(self) -> dict[str, Any]:
        """Of each user's mean rate over the rounds in which it heard a provider.

        A user who enters just before the end has had no time to buy, and its rate of 0 would be
        the whole comparison. So the briefest stays are left out.
        """
        assert self._utility is not None
        heard = self._heard >= min(LEAST_STAY_ROUNDS, self._rounds / 2)
        rates, loads = self._rates[:, heard] / self._heard[heard], self._loads / self._rounds
        held, bought, ideal, strongest = zip(rates, loads, strict=True)
        utility = self._utility.take(heard)
        both = Comparison.of(utility, held, strongest).beside(bought, self._idle / self._rounds)
        quantiles = {"market": both.market.quantiles(), "strongest": both.strongest.quantiles()}
        return {
            "equilibrium_gain": gain_of(utility, ideal[0], strongest[0]),
            "comparison": both.fields() | {"quantiles": quantiles},
        }


def _round_gain(market: Market, rates: Floats, yardsticks: _Yardsticks) -> float | None:
    """The gain in this round's own welfare, at the market's `rates` (I,).

    A user who gets nothing, as one who has just entered, may have a utility of −inf. It is then
    left out of both sides, so that strongest signal too shares its sites among the others alone.
    """
    counted, utility, theirs = market.connected, yardsticks.utility, yardsticks.strongest[0]
    if not rates[counted].all():
        counted = counted & np.isfinite(market.utility.value(rates))
        joined = yardsticks.best[counted[market.links.user[yardsticks.best]]]
        utility, theirs = market.utility.take(counted), shared_equally(market, joined)[0]
    return gain_of(utility, rates[counted], theirs[counted])


class _Association:
    """`serving` (I,) is each user's latest provider, or −1. A pause in service is no handover."""

    def __init__(self) -> None:
        self.serving: Ints | None = None
        self.handovers = 0

    def follow(self, serving: Ints) -> None:
        if self.serving is not None:
            served = (serving >= 0) & (self.serving >= 0)
            self.handovers += int(np.count_nonzero(served & (serving != self.serving)))
            serving = np.where(serving >= 0, serving, self.serving)
        self.serving = serving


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
