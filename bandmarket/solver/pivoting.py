"""The exact finish: a simplex-like descent on the dual, from any prices to the support.

The state is a price for each provider, a `home` link for each user and a few `ties`, the further
links of undecided users. Two invariants hold between steps: every such link is among its user's
cheapest, and the ties join providers without a cycle. The state is the equilibrium once each tree
clears and its decoded flows are not negative. Until then, one set of providers that is in the way
moves its prices together to the exact minimum of the dual, which therefore never rises.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.forest import Forest
from bandmarket.solver.buyers import Buyers
from bandmarket.solver.levels import ROUNDING, balanced_spending, clearing_rise

NEGLIGIBLE = 1e-12
"""A flow below this share of both its user's spending and its provider's revenue is zero."""


@dataclass(eq=False)
class Basis:
    """Log prices (J,), each user's home link (n,), and the ties."""

    buyers: Buyers
    log_prices: Floats
    home: Ints
    ties: Ints

    def pivot(self, limit: int) -> Floats | None:
        """The money on each link at the equilibrium, or None if `limit` steps do not reach it."""
        buyers = self.buyers
        for _ in range(limit):
            edges, forest, worth = self._forest()
            tree = forest.tree[: buyers.providers]
            spending, distance = balanced_spending(
                buyers.tastes, *self._groups(tree, worth, forest.trees)
            )
            distance = np.abs(distance)
            if not distance.max() <= ROUNDING:
                self._move(tree == distance.argmax())
                continue
            owner = buyers.user[edges]
            money = np.zeros(len(buyers.user))
            money[self.home] = spending
            money[edges] = 0.0
            unsold = worth - np.bincount(buyers.provider, money, buyers.providers)
            flow = forest.flows(np.concatenate((unsold, spending[np.unique(owner)])))
            scale = np.minimum(worth[buyers.provider[edges]], spending[owner])
            wrong = flow < -NEGLIGIBLE * scale
            if not wrong.any():
                money[edges] = np.where(flow > NEGLIGIBLE * scale, flow, 0.0)
                return money
            worst = int(np.where(wrong, flow, 0.0).argmin())
            self._cut(int(edges[worst]))
            self._move(forest.side(worst)[: buyers.providers])
        return None

    def align(self) -> None:
        """Make a guessed support a valid state: set the prices that it implies, then repair it."""
        buyers = self.buyers
        edges, forest, _ = self._forest()
        tree = forest.tree[: buyers.providers]
        offsets = forest.potentials(buyers.gain[edges])[: buyers.providers]
        self.log_prices = self.log_prices[forest.roots][tree] + offsets
        worth = np.exp(self.log_prices) * buyers.capacity
        rise = clearing_rise(buyers.tastes, *self._groups(tree, worth, forest.trees))
        self.log_prices += np.where(np.isfinite(rise), rise, 0.0)[tree]
        costs = buyers.costs(self.log_prices)
        astray = costs[self.home] > buyers.least(costs) + ROUNDING
        if astray.any():
            self._rehome(astray, buyers.cheapest(costs))

    def _forest(self) -> tuple[Ints, Forest, Floats]:
        """The BGR's links, its trees rooted at their richest providers, and each p_j Q_j."""
        buyers = self.buyers
        tied = buyers.user[self.ties]
        undecided = np.unique(tied)
        edges = np.concatenate((self.home[undecided], self.ties))
        worth = np.exp(self.log_prices) * buyers.capacity
        forest = Forest(
            buyers.provider[edges],
            buyers.providers + undecided.searchsorted(buyers.user[edges]),
            buyers.providers + len(undecided),
            (-worth).argsort(),
        )
        return edges, forest, worth

    def _groups(self, tree: Ints, worth: Floats, trees: int) -> tuple[Floats, Ints, Floats]:
        """Each user's cost and tree, and each tree's worth."""
        seller = self.buyers.provider[self.home]
        cost = self.log_prices[seller] - self.buyers.gain[self.home]
        return cost, tree[seller], np.bincount(tree, worth, trees)

    def _cut(self, link: int) -> None:
        """Take one link from an undecided user."""
        user = self.buyers.user[link]
        if self.home[user] == link:
            link = self.home[user] = self.ties[self.buyers.user[self.ties] == user][0]
        self.ties = self.ties[self.ties != link]

    def _rehome(self, moved: Bools, links: Ints) -> None:
        self.home = np.where(moved, links, self.home)
        self.ties = self.ties[~moved[self.buyers.user[self.ties]]]

    def _move(self, chosen: Bools) -> None:
        """Shift the log prices of whole trees, together, to where their market clears."""
        buyers = self.buyers
        costs, within = buyers.costs(self.log_prices), chosen[buyers.provider]
        inner = buyers.cheapest(np.where(within, costs, np.inf))
        outer = buyers.cheapest(np.where(within, np.inf, costs))
        # A user buys from the chosen providers until their prices have risen by its `limit`.
        limit = np.where(within[outer], np.inf, costs[outer] - costs[inner])
        was_in = within[self.home]
        limit = np.where(was_in, np.maximum(limit, 0.0), np.minimum(limit, 0.0))
        queue = np.flatnonzero(within[inner])
        queue = queue[np.lexsort((~was_in[queue], -limit[queue]))]
        tastes, cost, limits = buyers.tastes.take(queue), costs[inner[queue]], limit[queue]
        unit = np.exp(cost)
        worth = np.exp(self.log_prices[chosen]) @ buyers.capacity[chosen]

        def oversold(count: int, rise: float) -> bool:
            rates = tastes.rate(tastes.appetite(cost + rise))[:count]
            return bool(unit[:count] @ np.maximum(rates, 0.0) >= worth)

        # The first `stay` users fit whole, even at the price where the last of them would leave.
        stay = bisect_left(range(len(queue)), True, key=lambda k: oversold(k + 1, limits[k]))
        now_in = np.zeros(len(was_in), dtype=np.bool_)
        now_in[queue[:stay]] = True
        if stay < len(queue) and not oversold(stay, limits[stay]):
            rise, torn = limits[stay], queue[stay]
            now_in[torn] = was_in[torn]
            self.ties = np.append(self.ties, outer[torn] if was_in[torn] else inner[torn])
        else:
            together = np.zeros(stay, dtype=np.int64)
            staying = buyers.tastes.take(queue[:stay])
            rise = clearing_rise(staying, cost[:stay], together, np.array([worth]))[0]
        self.log_prices = self.log_prices + rise * chosen
        self._rehome(now_in != was_in, np.where(now_in, inner, outer))
