"""Strongest-signal association, played beside a market through the same links and events.

It is simulated, also beside a live run. Its nodes have the market's seed, so their messages meet
the same draws.
"""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from nodes.brief import ROLES, Conditions, Role, Terms
from orchestrator.exchange import Exchange, players_of
from orchestrator.ledger.entries import Attendance, Layout, Settlement
from orchestrator.world import Standing, World

BASELINE = "strongest"
_NOT_SHARED = {"lie", "shade", "markup", "idle"}


def baseline_terms(terms: Terms) -> Terms:
    return replace(terms, algorithm=BASELINE, options={}, whole_ticks=True)


def baseline_conditions(standing: Standing, role: Role) -> Conditions:
    """All that befalls the market's nodes, but their rules, cheats on prices, and idleness."""
    own: dict[str, Any] = dict(standing.conditions[role])
    for key in _NOT_SHARED & own.keys():
        del own[key]
    if "terms" in own:
        own["terms"] = np.array([_clock(terms or {}) for terms in own["terms"]], dtype=object)
    return cast(Conditions, own if role == "provider" else own | {"signal": standing.signal})


def _clock(terms: dict[str, Any]) -> dict[str, Any] | None:
    return {key: terms[key] for key in terms.keys() - {"algorithm", "options"}} or None


def settled(exchange: Exchange, layout: Layout, attendance: Attendance) -> Settlement:
    """The baseline's last round."""
    held = exchange.users.held
    return Settlement(layout, attendance, exchange.providers.held, exchange.heard, held)


class Baseline:
    """For one run, from the `standing` that its world has had so far."""

    def __init__(self, world: World, standing: Standing) -> None:
        self._standing, self._round, self._traffic = standing, 0, world.traffic
        self._told = {role: baseline_conditions(standing, role) for role in ROLES}
        self.exchange = Exchange(*players_of(world, baseline_terms(world.terms), self._told))

    def play(self, round_: int, standing: Standing) -> None:
        """Up to `round_`, in which alone the world may have changed."""
        for earlier in range(self._round + 1, round_):
            self.exchange.play(earlier)
        if standing.market is not self._standing.market:
            now = {role: baseline_conditions(standing, role) for role in ROLES}
            self.exchange.apply({r: _news(now[r], self._told[r]) for r in ROLES}, round_)
            self._standing, self._told = standing, now
        if self._traffic is not None:
            self.exchange.users.apply({"idle": self._traffic.baseline_idle(round_)}, round_)
        self.exchange.play(round_)
        self._round = round_


def _news(now: Conditions, before: Conditions) -> Conditions:
    """The world keeps the very array of a condition that has not changed."""
    news = {key: new for key, new in now.items() if new is not before.get(key)}
    news.pop("terms", None)  # they never change
    return cast(Conditions, news)
