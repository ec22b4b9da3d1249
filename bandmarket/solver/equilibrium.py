"""The solver's answer. One exists only with a certificate that holds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bandmarket.arrays import Floats, Ints
from bandmarket.forest import spanning
from bandmarket.market import Market
from bandmarket.solver.certificate import Certificate


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """The social optimum and its prices (J,). `link_demand` has one entry a link of the market."""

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
        """False when tied channels make `demand` one of many optima."""
        links = self.market.links
        buying = np.flatnonzero(self.rates[links.user] > 0)
        user, provider = links.user[buying], links.provider[buying]
        slope = self.market.utility.take(user).slope(self.rates[user])
        tied = slope * links.channel[buying] >= self.prices[provider] * (1 - 1e-11)
        return bool(spanning(provider[tied], links.providers + user[tied]).all())
