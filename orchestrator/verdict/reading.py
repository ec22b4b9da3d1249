"""One round of the market, measured against the equilibrium of the market as it then stands."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.market import Market
from nodes.brief import Role
from nodes.players import Counts
from orchestrator.ledger.entries import Alone, Attendance, Entries, Settlement
from orchestrator.verdict.measures import Errors, Measures, Target
from orchestrator.world import Standing


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What the nodes hold at the end of a round. `demand` has one entry for each link.

    A snapshot is `fresh` when every node has been heard from since the last fresh one.
    `expired` has, by the receiver's role, the links on which a lease ran out on a value.
    Without `heard`, what users hold stands in for it. Only the simulator knows `provider_ticks`,
    which holds only until the next round.
    """

    round: int
    prices: Floats
    demand: Floats
    users_settled: Bools
    providers_settled: Bools
    counts: Counts
    standing: Standing
    fresh: bool = True
    expired: Mapping[Role, Ints] = field(default_factory=dict)
    heard: Floats | None = None  # (L,): the demands that providers count
    provider_ticks: Floats | None = None  # (J,)
    demands_sent: int | None = None  # in the whole run so far
    notes: Mapping[Role, Floats] = field(default_factory=dict)  # of each side, on recorded links
    prices_posted: Ints | None = None  # (J,), before this round; needed under a deadband

    def settle(self) -> Entries:
        """What each node got and paid."""
        standing, held = self.standing, self.demand
        heard, one_radio = held if self.heard is None else self.heard, standing.one_radio
        layout, attendance = Alone(standing), Attendance.of(standing)
        return Entries(
            Settlement(layout, attendance, self.prices, heard, held if one_radio else None)
        )


class Reading:
    """A round that has been judged: its three errors at once, and its other measures on request.

    Attributes:
        round: Its number, from 1.
        errors: With the attributes `price`, `clearing` and `rate`.
        snapshot: With `prices` (J,) as posted, and `demand` (L,) as users hold it on each link.
    """

    _market = 0  # its place among those measured together
    reattached = False  # whether a user with one radio has changed its attachment in this round
    baseline: Entries | None = None  # this round under strongest signal, where that is played

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.round = snapshot, snapshot.round
        self.fresh, self.counts, self.expired = snapshot.fresh, snapshot.counts, snapshot.expired
        self.measure(snapshot.standing, target_of(snapshot.standing))

    def measure(self, standing: Standing, target: Target) -> None:
        """Take every measure against the reference of `standing`, of which `target` is made."""
        snapshot, self.standing, self._market = self.snapshot, standing, 0
        self._measures = Measures(target, snapshot.prices, snapshot.demand)
        self.errors = Errors(*self._measures.errors[0].tolist())
        self.valid = self._measures.valid[0]

    def good(self, tolerance: float) -> bool:
        """Whether this round can be part of a streak."""
        return self.errors.within(tolerance) and not self.reattached

    @property
    def _users(self) -> slice:
        return self._measures.target.parts[self._market][0]

    @property
    def _providers(self) -> slice:
        return self._measures.target.parts[self._market][1]

    @property
    def sold(self) -> Floats:
        return self._measures.sold[self._providers]

    @property
    def rates(self) -> Floats:
        return self._measures.rates[self._users]

    @property
    def settled(self) -> bool:
        """Whether every node that has anyone to trade with calls itself settled."""
        snapshot, market = self.snapshot, self.standing.reference.market
        return bool(
            snapshot.providers_settled[market.reachable].all()
            and snapshot.users_settled[market.connected].all()
        )

    @cached_property
    def oversold(self) -> float:
        """The capacity that users hold and providers do not have."""
        return float(np.add.reduce(self._measures.excess[self._providers]))

    @cached_property
    def entries(self) -> Entries:
        """What each node got and paid in this round."""
        return self.snapshot.settle()

    @property
    def utilities(self) -> Floats:
        """(I,): each user's utility of what it was delivered, as bought."""
        return self.entries.utilities

    @property
    def welfare(self) -> float:
        """Their sum."""
        return self.entries.welfare

    def least_rate(self, tolerance: float) -> Floats:
        """(I,): the least that matters at this tolerance; some rules never reach a true 0."""
        return np.fmax(tolerance * self._measures.target.rate_scale[self._users], 0.0)

    def significant(self, tolerance: float) -> Bools:
        """(L,): the demands that matter at this tolerance."""
        standing = self.standing
        least = self.least_rate(tolerance)[standing.links.user]
        return standing.channel * self.snapshot.demand > least


# By the market of a round, which is one object for all runs that share a course.
_TARGETS: WeakKeyDictionary[Market, Target] = WeakKeyDictionary()


def target_of(standing: Standing) -> Target:
    if standing.split is not None:
        return Target.of(standing.reference, standing)
    if standing.market not in _TARGETS:
        _TARGETS[standing.market] = Target.of(standing.reference, standing)
    return _TARGETS[standing.market]
