"""What the cheats cost the honest users, and what they paid and gained themselves."""

import math
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bandmarket.market import Market
from bandmarket.solver import solve
from orchestrator.ledger.entries import Entries
from orchestrator.ledger.sums import Welfare
from orchestrator.world import Standing
from orchestrator.world.standing import Unsolved

_YARDSTICKS: WeakKeyDictionary[Standing, tuple[float, float]] = WeakKeyDictionary()


class Cheats:
    """Sums over some rounds in which a node misbehaves."""

    def __init__(self) -> None:
        self.rounds = self._first = self._last = 0
        self._honest, self._own = Welfare(), Welfare()
        self._paid = 0.0

    def add(self, round_: int, standing: Standing, entries: Entries) -> None:
        users, providers = _cheats(standing)
        if standing not in _YARDSTICKS:
            _YARDSTICKS[standing] = _without_cheating(standing)
        optimum, fair_surplus = _YARDSTICKS[standing]
        self.rounds, self._first, self._last = self.rounds + 1, self._first or round_, round_
        self._honest = self._honest.plus(float(entries.utilities[standing.honest].sum()), optimum)
        paid = float(entries.paid[users].sum())
        got = float(entries.utilities[users].sum() + entries.revenue[providers].sum())
        self._own, self._paid = self._own.plus(got - paid, fair_surplus), self._paid + paid

    def summary(self) -> dict[str, Any]:
        (welfare, optimum), (surplus, fair) = self._honest.means, self._own.means
        return {
            "first_round": self._first,
            "last_round": self._last,
            "rounds": self.rounds,
            "unserved_rounds": self._honest.unserved,
            "optimum": optimum,
            "harm": optimum - welfare if self._honest.rounds else math.inf,
            "paid": self._paid / self.rounds,
            "surplus": surplus,
            "gain": surplus - fair if self._own.rounds else -math.inf,
        }


def _cheats(standing: Standing) -> tuple[Any, Any]:
    """The users (I,) and the providers (J,) that misbehave."""
    cheats = standing.cheats
    return cheats["user"] & standing.users_present, cheats["provider"]


def _without_cheating(standing: Standing) -> tuple[float, float]:
    """The optimum without the cheating users, and the cheats' surplus if all were honest."""
    (users, providers), best = _cheats(standing), standing.optimum
    if isinstance(best, Unsolved):
        return math.nan, math.nan
    market, links = best.market, best.market.links
    spent = links.sum_by_user(best.prices[links.provider] * best.link_demand)
    counted = users & market.connected
    surplus = (market.utility.value(best.rates) - spent)[counted].sum()
    surplus += (best.prices * market.capacity)[providers].sum()
    if np.any(counted):
        others = Market(links.take(standing.honest[links.user]), market.capacity, market.utility)
        best = solve(others)
    return best.welfare, float(surplus)
