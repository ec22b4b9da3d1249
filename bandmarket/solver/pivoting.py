"""The exact finish: a simplex-like descent on the dual, from any prices to the support.

The state is a price for each provider, a `home` link for each user and a few `ties`, the further
links of undecided users. Two invariants hold between steps: every such link is among its user's
cheapest, and the ties join providers without a cycle. The state is the equilibrium once each tree
clears and its decoded flows are not negative. Until then, one set of providers that is in the way
moves its prices together to the exact minimum of the dual, which therefore never rises.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass, replace
from math import isfinite

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.errors import SolverError
from bandmarket.forest import Forest
from bandmarket.solver.buyers import Buyers
from bandmarket.solver.threads import dot

NEGLIGIBLE = 1e-11
"""A flow below this share of the revenue of each of its user's providers is rounding noise."""
JITTERS = (1e-5, 1e-8, 1e-11)
HARMLESS = 1e-11
"""Jitter this small may stay in the answer, whose certificate allows far more."""


@dataclass(eq=False)
class Basis:
    """Log prices (J,), each user's home link (n,), and the ties."""

    buyers: Buyers
    log_prices: Floats
    home: Ints
    ties: Ints

    @classmethod
    def guessed(cls, buyers: Buyers, log_prices: Floats, support: Ints) -> Basis:
        """A valid state from any prices, and any links without a cycle that may be in use."""
        home = buyers.cheapest(buyers.costs(log_prices))
        home[buyers.user[support]] = support
        basis = cls(buyers, log_prices, home, support[home[buyers.user[support]] != support])
        basis._align()
        return basis

    @property
    def edges(self) -> Ints:
        """The links of the undecided users."""
        undecided = np.bincount(self.buyers.user[self.ties]).nonzero()[0]
        return np.concatenate((self.home[undecided], self.ties))

    def pivot(self) -> Floats:
        """Go to the equilibrium, and give the money on each link.

        Tied channels allow steps of length zero, which can repeat for ever. Then the channels are
        jittered apart for a while; the support found that way usually fits the true ones too.
        """
        exact = self.buyers
        money = self._descend()
        for size in JITTERS:
            if money is not None:
                break
            noise = np.random.default_rng(0).uniform(-size, size, len(exact.gain))
            self.buyers = replace(exact, gain=exact.gain + noise)
            self._align()
            money = self._descend()
            if size > HARMLESS:
                self.buyers = exact
                self._align()
                money = self._descend()
        if money is None:
            raise SolverError("the search for the equilibrium's support stalled")
        return money

    def _descend(self) -> Floats | None:
        """The money on each link at the equilibrium, or None if prices stop moving before it."""
        buyers, idle = self.buyers, 0
        for _ in range(1000 + 200 * buyers.providers):
            edges, forest, worth = self._forest()
            tree = forest.tree[: buyers.providers]
            spending, distance = buyers.demand.balanced_spending(
                *self._groups(tree, worth, forest.trees)
            )
            furthest, rounding = abs(distance).argmax(), buyers.demand.rounding(self.log_prices)
            if abs(distance[furthest]) <= rounding:
                money, worst = self._decode(edges, forest, worth, spending)
                if worst is None:
                    return money
                self._cut(int(edges[worst]))
                rise = self._move(forest.side(worst)[: buyers.providers])
            else:
                rise = self._move(tree == furthest)
            idle = 0 if abs(rise) > rounding / 10 else idle + 1
            if idle > 10 + 2 * buyers.providers or not isfinite(rise):
                break
        return None

    def _decode(
        self, edges: Ints, forest: Forest, worth: Floats, spending: Floats
    ) -> tuple[Floats, int | None]:
        """The money on each link by BGR decoding, and the edge with the worst negative flow."""
        buyers = self.buyers
        money = np.zeros(len(buyers.user))
        money[self.home] = spending
        if not len(edges):
            return money, None
        owner = buyers.user[edges]
        undecided = owner[: len(edges) - len(self.ties)]
        money[edges] = 0.0
        unsold = worth - np.bincount(buyers.provider, money, buyers.providers)
        flow = forest.flows(np.concatenate((unsold, spending[undecided])))
        row, poorest = undecided.searchsorted(owner), np.full(len(undecided), np.inf)
        np.minimum.at(poorest, row, worth[buyers.provider[edges]])
        noise = NEGLIGIBLE * poorest[row]
        if np.count_nonzero(negative := flow < -noise):
            return money, int(np.where(negative, flow, 0.0).argmin())
        # Noise becomes a true zero, and each user's largest flow makes up the rest of its spending.
        largest, order = np.empty(len(undecided), dtype=np.int64), flow.argsort()
        largest[row[order]] = order
        flow[flow <= noise] = flow[largest] = 0.0
        flow[largest] = np.maximum(spending[undecided] - np.bincount(row, flow), 0.0)
        money[edges] = flow
        return money, None

    def _align(self) -> None:
        """Make a guessed support a valid state: set the prices that it implies, then repair it."""
        buyers = self.buyers
        edges, forest, _ = self._forest()
        tree = forest.tree[: buyers.providers]
        offsets = forest.potentials(buyers.gain[edges])[: buyers.providers]
        self.log_prices = self.log_prices[forest.roots][tree] + offsets
        worth = np.exp(self.log_prices) * buyers.capacity
        rise = buyers.demand.clearing_rise(*self._groups(tree, worth, forest.trees))
        self.log_prices += np.where(np.isfinite(rise), rise, 0.0)[tree]
        costs = buyers.costs(self.log_prices)
        astray = costs[self.home] > buyers.least(costs) + buyers.demand.rounding(self.log_prices)
        if np.count_nonzero(astray):
            self.home = np.where(astray, buyers.cheapest(costs), self.home)
            self.ties = self.ties[~astray[buyers.user[self.ties]]]

    def _forest(self) -> tuple[Ints, Forest, Floats]:
        """The BGR's links, its trees rooted at their richest providers, and each p_j Q_j."""
        buyers = self.buyers
        edges = self.edges
        undecided = buyers.user[edges[: len(edges) - len(self.ties)]]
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
        return cost, tree[seller], np.bincount(tree, worth, trees).astype(np.float64, copy=False)

    def _cut(self, link: int) -> None:
        """Take one link from an undecided user."""
        user = self.buyers.user[link]
        if self.home[user] == link:
            link = self.home[user] = self.ties[self.buyers.user[self.ties] == user][0]
        self.ties = self.ties[self.ties != link]

    def _move(self, chosen: Bools) -> float:
        """Shift the log prices of whole trees, together, to where they clear; say how far."""
        buyers = self.buyers
        costs, within = buyers.costs(self.log_prices), chosen[buyers.provider]
        was_in = within[self.home]
        across = within != was_in[buyers.user]
        other = buyers.cheapest(np.where(across, costs, np.inf))
        inner = np.where(was_in, self.home, other)
        # A user buys from the chosen providers until their prices have risen by its `limit`.
        margin = np.where(across[other], np.maximum(costs[other] - costs[self.home], 0.0), np.inf)
        limit = np.where(was_in, margin, -margin)
        queue = (limit > -np.inf).nonzero()[0]
        queue = queue[np.lexsort((~was_in[queue], -limit[queue]))]
        demand, cost, limits = buyers.demand.take(queue), costs[inner[queue]], limit[queue]
        unit = np.exp(cost)
        worth = dot(np.exp(self.log_prices[chosen]), buyers.capacity[chosen])

        def oversold(count: int, at: int) -> bool:
            """Whether the first `count` users want it all, at the limit of user number `at`."""
            rates = demand.rates(cost + limits[at])[:count]
            return bool(dot(unit[:count], rates) >= worth)

        # The first `stay` users fit whole, even at the price where the last of them would leave.
        stay = bisect_left(range(len(queue)), True, key=lambda k: oversold(k + 1, k))
        at_limit = stay < len(queue) and not oversold(stay, stay)
        # Trees must not fall apart, or their pieces outbid each other in endless tiny steps. So
        # the move ends early at the first undecided user who would change sides.
        undecided = np.zeros(len(was_in), dtype=np.bool_)
        undecided[buyers.user[self.ties]] = True
        present = int(np.count_nonzero(was_in))
        crossing = undecided[queue[min(stay, present) : max(stay, present)]].nonzero()[0]
        if crossing.size:
            at_limit = True
            stay = int(stay + crossing[-1] if stay < present else present + crossing[0])

        now_in = np.zeros(len(was_in), dtype=np.bool_)
        now_in[queue[:stay]] = True
        if at_limit:
            rise, torn = limits[stay], queue[stay]
            now_in[torn] = was_in[torn]
            self.ties = np.concatenate((self.ties, other[torn : torn + 1]))
        else:
            together = np.zeros(stay, dtype=np.int64)
            rise = demand.take(slice(stay)).clearing_rise(cost[:stay], together, np.array([worth]))[
                0
            ]
        self.log_prices = self.log_prices + rise * chosen
        self.home = np.where(now_in != was_in, other, self.home)
        return float(rise)
