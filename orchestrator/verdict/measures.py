"""The one definition of the three errors.

Many markets can be measured at once, as one block-diagonal market. No market's figures depend on
the others, to the last bit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.grants import sums
from bandmarket.solver import Equilibrium
from bandmarket.utilities import Utility
from orchestrator.world import Standing


class Errors(NamedTuple):
    price: float
    clearing: float
    rate: float

    def within(self, tolerance: float) -> bool:
        """False for NaN too."""
        return self[0] <= tolerance and self[1] <= tolerance and self[2] <= tolerance


@dataclass(frozen=True, eq=False)
class Target:
    """What the nodes of M markets should hold. `sizes` (3, M) counts users, providers and links."""

    sizes: Ints
    user: Ints  # (L,), counted across the markets
    provider: Ints
    channel: Floats
    rates: Floats  # (I,)
    rate_scale: Floats  # max(x*_i, mean x*), the mean being over the users that are there
    connected: Bools
    utility: Utility
    prices: Floats  # (J,)
    capacity: Floats
    reachable: Bools
    judged: Bools  # (2, J): whose price counts, and whose sales
    supply: Floats

    @classmethod
    def of(cls, reference: Equilibrium, standing: Standing | None = None) -> Target:
        """On all links that can ever exist in the `standing`, or else on the reference's own."""
        market = reference.market
        links = market.links if standing is None else standing.links
        there = market.users if standing is None else max(standing.users_present.sum(), 1)
        return cls(
            np.array([[links.users], [links.providers], [len(links)]]),
            links.user,
            links.provider,
            links.channel if standing is None else standing.channel,
            reference.rates,
            np.maximum(reference.rates, reference.rates.sum() / there or 1.0),
            market.connected,
            market.utility,
            np.where(market.reachable, reference.prices, 1.0),
            market.capacity,
            market.reachable,
            np.array([market.reachable] * 2),
            market.capacity * (True if standing is None else standing.providers_present),
        )

    @classmethod
    def joined(cls, each: Sequence[Target]) -> Target:
        arrays = {
            field.name: np.concatenate([getattr(one, field.name) for one in each], axis=-1)
            for field in fields(cls)
            if field.name != "utility"
        }
        sizes = arrays["sizes"]
        for row, name in enumerate(("user", "provider")):
            arrays[name] += (sizes[row].cumsum() - sizes[row]).repeat(sizes[2])
        return cls(**arrays, utility=Utility.joined([one.utility for one in each]))

    @cached_property
    def starts(self) -> Ints:
        """(3, M): each market's first user, provider and link."""
        starts: Ints = self.sizes.cumsum(axis=1) - self.sizes
        return starts

    @cached_property
    def parts(self) -> list[tuple[slice, ...]]:
        """Each market's users, providers and links."""
        ends = (self.starts + self.sizes).T.tolist()
        return [tuple(map(slice, *one)) for one in zip(self.starts.T.tolist(), ends, strict=True)]


class Measures:
    """`errors` has shape (M, 3). A market is `valid` if no value is negative or not finite."""

    def __init__(self, target: Target, prices: Floats, demand: Floats) -> None:
        self.target, held = target, (demand != 0).nonzero()[0]  # few links are
        amounts, buyer, seller = demand[held], target.user[held], target.provider[held]
        users, providers, links = target.starts
        with np.errstate(invalid="ignore", over="ignore"):
            self.sold = sums(seller, amounts, len(prices))
            # What a user still holds of a departed provider counts, so that it shows as an error.
            self.rates = sums(buyer, target.channel[held] * amounts, len(target.rates))
            shares = np.array((prices / target.prices, self.sold / target.capacity))
            off = np.where(target.judged, np.abs(shares - 1), 0.0)
            rate = np.abs((self.rates - target.rates) / target.rate_scale)
            self.errors = np.empty((len(users), 3))
            np.maximum.reduceat(off, providers, axis=1, out=self.errors.T[:2])
            np.maximum.reduceat(rate, users, out=self.errors.T[2])
        self.valid = [True] * len(users)
        values = np.concatenate((prices, amounts))
        if not (values.min() >= 0 and values.max() < np.inf):
            owner = (
                providers.searchsorted(np.arange(len(prices)), "right"),
                links.searchsorted(held, "right"),
            )
            for market in np.concatenate(owner)[~((values >= 0) & (values < np.inf))] - 1:
                self.valid[market] = False

    @cached_property
    def excess(self) -> Floats:
        """(J,): the capacity that users hold and providers do not have."""
        return np.maximum(self.sold - self.target.supply, 0.0)


def errors_of(reference: Equilibrium, prices: Floats, link_demand: Floats) -> Errors:
    """The errors of prices (J,) and demands (L,) in the market of `reference`."""
    return Errors(*Measures(Target.of(reference), prices, link_demand).errors[0].tolist())
