"""The bipartite graph representation (BGR) of the undecided users, and its decoding.

Prices fix every rate but not an undecided user's split. Where the graph has no cycle, the splits
follow from the rates and the capacities alone (Lemma 2, Algorithm 1).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bandmarket.arrays import Bools, Floats, Ints, one_each
from bandmarket.errors import InputError
from bandmarket.forest import Forest
from bandmarket.game.responses import best_response, not_negative
from bandmarket.market import Market


@dataclass(frozen=True, eq=False)
class Bgr:
    """The bipartite graph representation: the undecided users and their providers.

    Args:
        market: The market.
        edges: The links of undecided users, as indices into `market.links`.
        decided: The links of the users who have only one, likewise.
    """

    market: Market
    edges: Ints
    decided: Ints

    @classmethod
    def of(cls, market: Market, support: Bools) -> Bgr:
        """The graph of support sets (Definition 2), given as one flag a link."""
        if np.shape(support) != (len(market.links),):
            raise InputError(
                f"the support has shape {np.shape(support)}; expected one flag for each of "
                f"{len(market.links)} links"
            )
        used = np.flatnonzero(support)
        user = market.links.user[used]
        several = np.bincount(user, minlength=market.users)[user] > 1
        return cls(market, used[several], used[~several])

    @classmethod
    def at_prices(cls, market: Market, prices: ArrayLike) -> Bgr:
        """The graph of the preference sets (Definition 4) of the users who buy at these prices."""
        response = best_response(market, prices)
        return cls.of(market, response.preferred & (response.rates > 0)[market.links.user])

    @cached_property
    def users(self) -> Ints:
        """The undecided users."""
        return np.unique(self.market.links.user[self.edges])

    @cached_property
    def providers(self) -> Ints:
        """The providers of the undecided users."""
        return np.unique(self.market.links.provider[self.edges])

    @property
    def acyclic(self) -> bool:
        """Whether the graph is a forest, as it is unless channels tie."""
        return self._forest.acyclic

    @property
    def provider_trees(self) -> Ints:
        """Shape (J,): a label that providers share when undecided users connect them."""
        return self._forest.tree[: self.market.providers]

    def decode(self, rates: ArrayLike) -> Floats:
        """Shape (L,): the demands that give each user its rate (Algorithm 1).

        They clear the market, and none is negative, only if the graph and the rates are those of
        the equilibrium; `certify` tells.
        """
        if not self.acyclic:
            raise InputError(
                "the BGR has a cycle, so tied channels leave the demands open; expected a forest, "
                "such as the support of solve(market).link_demand"
            )
        market, links = self.market, self.market.links
        wanted = one_each("rates", not_negative("rates", rates), market.users, "users")
        demand = np.zeros(len(links))
        demand[self.decided] = wanted[links.user[self.decided]] / links.channel[self.decided]
        unsold = market.capacity - links.sum_by_provider(demand)
        check_sums = np.concatenate((unsold, wanted[self.users]))  # S_j, then P_i
        demand[self.edges] = self._forest.flows(check_sums, links.channel[self.edges])
        return demand

    @cached_property
    def _forest(self) -> Forest:
        links, providers = self.market.links, self.market.providers
        user_node = providers + self.users.searchsorted(links.user[self.edges])
        nodes = providers + len(self.users)
        return Forest(links.provider[self.edges], user_node, nodes, np.arange(providers))
