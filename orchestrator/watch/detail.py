"""One node in words: what it holds beside the equilibrium, whom it trades with, and its ledger."""

from functools import cached_property
from typing import Any

import numpy as np

from bandmarket.arrays import Ints
from bandmarket.market import Market
from nodes.brief import Role
from orchestrator.pages.labels import node_label
from orchestrator.results.wording import LEDGER, figure_text, span_text
from orchestrator.watch.health import Health
from orchestrator.watch.session import Seen

MOST_PARTNERS = 6


class Details:
    """Of any node in one round. `bought` are the links that carry a purchase, smallest first."""

    def __init__(
        self, market: Market, seen: Seen, health: dict[Role, Health], bought: Ints
    ) -> None:
        reading, self._sums = seen.reading, seen.books.sums
        self._market, self._reading, self._health = market, reading, health
        links, self._bought = reading.standing.links, bought[::-1]
        self._ends = {"user": links.user[self._bought], "provider": links.provider[self._bought]}

    def of(self, role: Role, index: int) -> dict[str, Any]:
        health, market = self._health[role], self._market
        name = market.user_name(index) if role == "user" else market.provider_name(index)
        return health.tile(index) | {
            "whole_name": name[:400],
            "restarts": int(health.restarts[index]),
            "rows": [*self._held(role, index), self._partners(role, index)],
            "ledger": self._ledger(role, index),
        }

    @cached_property
    def _means(self) -> dict[str, Any]:
        return self._sums.table()

    def _ledger(self, role: Role, index: int) -> list[list[str]]:
        """A heading and a row a column: this round's entry, and its mean where there is a span."""
        place, entries = index + self._market.users * (role == "provider"), self._reading.entries
        rows = [["Delivered", "This round", span_text(self._sums.span).capitalize()]]
        for key, name in LEDGER[role].items():
            values = getattr(entries, key)[index], self._means[key][place]
            rows.append([name, *(figure_text(float(value), 4) for value in values)])
        return [row[: 2 + (self._sums.rounds > 1)] for row in rows]

    def _held(self, role: Role, index: int) -> list[tuple[str, str]]:
        reading, standing = self._reading, self._reading.standing
        due = "equilibrium" if standing.split is None else "equilibrium of these attachments"
        if role == "user":
            pairs = {"Asks for, Mbit/s": (reading.rates[index], standing.reference.rates[index])}
        else:
            supply = standing.market.capacity[index] * standing.market.reachable[index]
            pairs = {
                "Price": (reading.snapshot.prices[index], standing.reference.prices[index]),
                "Asked of it": (reading.sold[index], supply),
            }
        solved = not np.isnan(standing.reference.welfare)
        return [
            (name, f"{now:.5g}" + f" ({due} {then:.5g})" * solved)
            for name, (now, then) in pairs.items()
        ]

    def _partners(self, role: Role, index: int) -> tuple[str, str]:
        other: Role = "provider" if role == "user" else "user"
        own = np.flatnonzero(self._ends[role] == index)
        lines = [
            f"{node_label(self._market, other, int(self._ends[other][k]))}: "
            f"{self._reading.snapshot.demand[self._bought[k]]:.3g}"
            for k in own[:MOST_PARTNERS]
        ]
        if len(own) > MOST_PARTNERS:
            lines.append(f"and {len(own) - MOST_PARTNERS:,} more")
        return "Buys from" if role == "user" else "Customers", "\n".join(lines) or "nobody"
