"""The whole market in one process, in virtual time.

It runs the players and the link emulator of the live nodes on whole arrays, and stands in only
for the broker. A lockstep run with the same scenario goes through the same states.
"""

from collections.abc import Iterator

from bandmarket.arrays import Floats
from nodes.brief import Role
from nodes.follower import Follower
from nodes.players import Counts
from orchestrator.exchange import Exchange, players_of
from orchestrator.following.seats import recorded_links
from orchestrator.verdict import Snapshot
from orchestrator.world import World


class Simulator(Exchange):
    """An endless iterator over the rounds of `world`."""

    def __init__(self, world: World) -> None:
        self.world = world
        super().__init__(*players_of(world, world.terms, world.conditions))
        self._demands_sent = 0
        self._followers: dict[Role, Follower] = {}
        if (recorded := recorded_links(world)) is not None:
            players = self.users, self.providers
            self._followers = {one.role: Follower(one, recorded.nonzero()[0]) for one in players}
            self._followers["provider"].sent(0, self.prices)

    def __iter__(self) -> Iterator[Snapshot]:
        while True:
            yield self.step()

    def step(self) -> Snapshot:
        """Play one round."""
        world, users, providers = self.world, self.users, self.providers
        if change := world.advance():
            self.apply(change.conditions, world.round)
        opening = self.prices
        self.play(world.round)
        counts = users.counts.plus(providers.counts)
        self._demands_sent += len(self.demands.link)
        return Snapshot(
            world.round,
            providers.held,
            users.held,
            users.settled,
            providers.settled,
            counts.plus(Counts(providers.receivers(opening))) if world.round == 1 else counts,
            world.standing,
            True,
            {one.role: one.expired for one in (users, providers) if len(one.expired)},
            self.heard,
            providers.sequence,
            self._demands_sent,
            self._notes(world.round) if self._followers else {},
            prices_posted=self.posted,
        )

    def _notes(self, round_: int) -> dict[Role, Floats]:
        self._followers["user"].sent(round_, self.demands)
        self._followers["provider"].sent(round_, self.prices)
        return {role: one.take(round_) for role, one in self._followers.items()}
