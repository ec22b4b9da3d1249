"""The solver's answer. One exists only with a certificate that holds."""

from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np

from bandmarket.arrays import Floats, Ints
from bandmarket.game.bgr import Bgr
from bandmarket.game.responses import TIE
from bandmarket.market import Market
from bandmarket.solver.certificate import Certificate


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """The social optimum and its prices.

    Args:
        market: The market that was solved.
        prices: Shape (J,); 0 for a provider that nobody hears.
        link_demand: Shape (L,), in the order of `market.links`.
        certificate: How closely these meet the conditions of equilibrium.
    """

    market: Market
    prices: Floats
    link_demand: Floats
    certificate: Certificate

    @cached_property
    def demand(self) -> Floats:
        """Shape (I, J): q as a dense table."""
        return self.market.links.dense(self.link_demand)

    @cached_property
    def rates(self) -> Floats:
        """Shape (I,): x_i = Σ_j c_ij q_ij."""
        return self.market.rates(self.link_demand)

    @cached_property
    def welfare(self) -> float:
        """Σ u_i(x_i) over the users who hear a provider."""
        return self.market.welfare(self.rates)

    @cached_property
    def undecided(self) -> Ints:
        """The users who buy from more than one provider."""
        return np.flatnonzero(np.bincount(self.market.links.user[self.link_demand > 0]) > 1)

    @cached_property
    def unique(self) -> bool:
        """False when tied channels make `demand` one of many optima.

        Another optimum moves money round a cycle of links in their users' preference sets. It can
        cross a tree of the BGR either way, but an unused link only from the user to the provider.
        """
        links, utility = self.market.links, self.market.utility
        idle = np.flatnonzero((self.rates > 0)[links.user] & (self.link_demand == 0))
        user, provider = links.user[idle], links.provider[idle]
        marginal = utility.take(user).slope(self.rates[user]) * links.channel[idle]
        tied = marginal >= self.prices[provider] * (1 - TIE)
        if not tied.any():
            return True
        used = self.link_demand > 0
        tree = Bgr.of(self.market, used).provider_trees
        user_tree = np.zeros(links.users, dtype=np.int64)
        user_tree[links.user[used]] = tree[links.provider[used]]
        arcs = np.unique(user_tree[user[tied]] * links.providers + tree[provider[tied]])
        order = TopologicalSorter[int]()
        for arc in arcs.tolist():
            order.add(*divmod(arc, links.providers))
        try:
            order.prepare()
        except CycleError:
            return False
        return True
