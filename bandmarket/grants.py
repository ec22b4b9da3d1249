"""What providers make of the demands that they have heard, and what of that reaches the users.

A provider grants *as bought* each demand, rationed in proportion if they exceed what it offers. It
grants *shared* all that it offers, in the same proportions, so that no site with a customer idles.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, Protocol

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints


class Pairs(Protocol):
    """Links, sorted by user. A channel is 0 while its pair is out of range."""

    @property
    def user(self) -> Ints: ...
    @property
    def provider(self) -> Ints: ...
    @property
    def channel(self) -> Floats: ...


class Grants:
    """The delivered grants: `bought` and `shared` have an entry for each of `buyer` and `seller`.

    Args:
        pairs: The links, with their true channels.
        heard: Shape (L,): the demands that providers count.
        offered: Shape (J,); 0 for a provider that grants nothing.
        receiving: Shape (I,): the users who are there and awake. A grant to another is wasted.
        attached: Shape (L,), where users have one radio: the links on which they hold demand. Such
            a user takes that grant if there is one, and else the one that it bought most rate of.
    """

    def __init__(
        self,
        pairs: Pairs,
        heard: Floats,
        offered: Floats,
        receiving: Bools,
        attached: Bools | None = None,
    ) -> None:
        link = (heard > 0).nonzero()[0]  # few links are
        link = link[heard[link] < np.inf]
        buyer, seller, asked = pairs.user[link], pairs.provider[link], heard[link]
        self.offered, self._users = offered, len(receiving)
        self.demanded = sums(seller, asked, len(offered))
        channel, total, supply = pairs.channel[link], self.demanded[seller], offered[seller]
        bought = asked * (np.minimum(supply, total) / total)
        kept = (receiving[buyer] & (channel > 0) & (supply > 0)).nonzero()[0]
        if attached is not None:
            worth = np.where(attached[link[kept]], np.inf, channel[kept] * bought[kept])
            kept = kept[_best_of_each(buyer[kept], worth)]
        self.buyer, self.seller, self._channel = buyer[kept], seller[kept], channel[kept]
        self.bought, self.shared = bought[kept], (asked / total * supply)[kept]

    @cached_property
    def rate(self) -> Floats:
        """Shape (I,), as bought."""
        return sums(self.buyer, self._channel * self.bought, self._users)

    @cached_property
    def rate_shared(self) -> Floats:
        """Shape (I,)."""
        return sums(self.buyer, self._channel * self.shared, self._users)

    def load(self, granted: Floats) -> Floats:
        """Shape (J,), by `bought` or `shared`: a user counts at each site by the rate it gets."""
        got = self._channel * granted
        rate = sums(self.buyer, got, self._users)[self.buyer]
        share = np.divide(got, rate, out=np.zeros(len(got)), where=got > 0)
        return sums(self.seller, share, len(self.offered))

    @property
    def shared_out(self) -> Floats:
        """Shape (2, J): what nobody bought, and what is offered, at the sites with a customer."""
        offered = self.offered * (self.demanded > 0)
        return np.array((np.maximum(offered - self.demanded, 0.0), offered))

    @cached_property
    def main_providers(self) -> tuple[Any, Any]:
        """Shape (I,) twice: who gives each user most of its rate, and that rate as bought."""
        got = self._channel * self.bought
        best = _best_of_each(self.buyer, got)
        provider, rate = np.full(self._users, -1), np.zeros(self._users)
        provider[self.buyer[best]], rate[self.buyer[best]] = self.seller[best], got[best]
        return provider, rate


def sums(index: Ints, amounts: Floats, count: int) -> Floats:
    return np.bincount(index, amounts, count).astype(np.float64, copy=False)


def _best_of_each(owner: Ints, worth: Floats) -> Ints | slice:
    """For each owner in a sorted list, the place of its first entry of most `worth`."""
    later = owner[1:] == owner[:-1]
    if not later.any():
        return slice(None)
    best: Ints = np.lexsort((-worth, owner))[np.append(True, ~later)]
    return best
