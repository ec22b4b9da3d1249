"""Both sides of a market in one process, with the messages between them carried as arrays."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bandmarket.arrays import Floats, Ints
from broker.links import Batch
from nodes.brief import ROLES, Conditions, Role, Terms
from nodes.players import Player, make_player
from nodes.players.inbox import VALUE
from orchestrator.world import World, whole_side


class Exchange:
    """Carries the messages between two players whose links lie in the same order."""

    def __init__(self, users: Player, providers: Player) -> None:
        self.users, self.providers = users, providers
        self.demands, self.prices = users.nothing, providers.post(None)
        # Under a deadband, how many prices each provider has posted before the last round played.
        self.posted = np.zeros(len(providers.nodes), np.int64) if providers.terms.deadband else None

    @property
    def heard(self) -> Floats:
        """(L,): the demands that the providers count."""
        heard: Floats = self.providers.inbox.table[VALUE].copy()
        return heard

    def apply(self, news: Mapping[Role, Conditions], round_: int) -> None:
        for player in (self.users, self.providers):
            if own := news[player.role]:
                player.apply(own, round_)

    def play(self, round_: int) -> None:
        if self.posted is not None:
            self.posted = self.posted + np.bincount(self.prices.link, minlength=len(self.posted))
        self.demands = self.users.tick(round_, self._broadcast(self.prices))
        self.prices = self.providers.tick(round_, self.demands)

    def inherit(self, other: Exchange, users: Ints, providers: Ints, links: Ints) -> None:
        """Go on from where these nodes and links of `other` are."""
        self.users.inherit(other.users, users, links)
        self.providers.inherit(other.providers, providers, links)
        posted = other.prices.take(np.isin(other.prices.link, providers))
        self.prices = Batch(providers.searchsorted(posted.link), posted.table)
        self.posted = None if other.posted is None else other.posted[providers]

    def _broadcast(self, prices: Batch) -> Batch:
        """A copy of each price for each of its provider's links."""
        seller, count = self.providers.owner, len(self.providers.nodes)
        if len(prices.link) == count:
            return Batch(self.users.inbox.every, self.providers.view.spread_rows(prices.table))
        column = np.full(count, -1)
        column[prices.link] = np.arange(len(prices.link))
        column = column.take(seller)
        link = (column >= 0).nonzero()[0]
        return Batch(link, prices.table.take(column[link], axis=1))


def players_of(world: World, terms: Terms, conditions: Mapping[Role, Conditions]) -> list[Player]:
    """One player for all the users of `world`, and one for all its providers."""
    utility = world.market.utility
    briefs = (whole_side(world.links, role).brief(utility, conditions[role]) for role in ROLES)
    return [make_player(brief, terms) for brief in briefs]
