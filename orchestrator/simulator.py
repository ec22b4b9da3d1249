"""The whole market in one process, in virtual time.

It runs the players and the link emulator of the live nodes on whole arrays, and stands in only
for the broker. A lockstep run with the same scenario goes through the same states.
"""

from collections.abc import Iterator

import numpy as np

from broker.links import Batch
from nodes.brief import ROLES
from nodes.players import Counts, make_player
from orchestrator.verdict import Snapshot
from orchestrator.world import World, whole_side


class Simulator:
    """An endless iterator over the rounds of `world`."""

    def __init__(self, world: World) -> None:
        self.world = world
        self.users, self.providers = (
            make_player(
                whole_side(world.links, role).brief(world.market.utility, world.conditions[role]),
                world.terms,
            )
            for role in ROLES
        )
        self._posted = self.providers.post(None)

    def __iter__(self) -> Iterator[Snapshot]:
        while True:
            yield self.step()

    def step(self) -> Snapshot:
        """Play one round."""
        world, users, providers = self.world, self.users, self.providers
        if change := world.advance():
            for player in (users, providers):
                if news := change.conditions[player.role]:
                    player.apply(news, world.round)
        opening = providers.receivers(self._posted) if world.round == 1 else 0
        demands = users.tick(world.round, self._broadcast(self._posted))
        self._posted = providers.tick(world.round, demands)
        return Snapshot(
            world.round,
            providers.held,
            users.held,
            users.settled,
            providers.settled,
            users.counts.plus(providers.counts).plus(Counts(opening)),
            world.standing,
        )

    def _broadcast(self, prices: Batch) -> Batch:
        """A copy of each price for each of its provider's links."""
        links = self.world.links
        if len(prices.link) == links.providers:
            return Batch(self.users.inbox.every, prices.table.take(links.provider, axis=1))
        column = np.full(links.providers, -1)
        column[prices.link] = np.arange(len(prices.link))
        link = (column[links.provider] >= 0).nonzero()[0]
        return Batch(link, prices.table.take(column[links.provider[link]], axis=1))
