"""One round of the ledger.

Many markets can be settled at once, as one block-diagonal market. No market's figures depend on
the others, to the last bit.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.grants import Grants, Pairs, sums
from bandmarket.utilities import Utility
from orchestrator.world import Standing

# The rows of `by_user`. In a round whose utility is −∞ a user is UNSERVED, and its UTILITY and
# SURPLUS are left at 0, so that the rows can be summed over rounds.
THERE, CONNECTED, RATE, RATE_SHARED, PAID, UNSERVED, UTILITY, SURPLUS = range(8)
# The rows of `by_provider`, after THERE. The last two are those of `Grants.shared_out`.
REVENUE, SOLD, LOAD, UNBOUGHT, SHARED_OUT = range(1, 6)


class Layout(Pairs, Protocol):
    """The markets that are settled together, with their users counted across them."""

    @property
    def utility(self) -> Utility: ...
    @property
    def connected(self) -> Bools: ...
    @property
    def parts(self) -> list[tuple[slice, ...]]: ...


class Alone:
    """The `Layout` of one market, which needs no equilibrium."""

    def __init__(self, standing: Standing) -> None:
        links, self._market = standing.links, standing.market
        self.user, self.provider, self.channel = links.user, links.provider, standing.channel
        self.utility = self._market.utility
        self.parts: list[tuple[slice, ...]] = [(slice(0, None),) * 3]

    @property
    def connected(self) -> Bools:
        return self._market.connected


class Attendance(NamedTuple):
    """Who is there in a round, which users can receive and want to, and what providers grant."""

    users: Bools
    providers: Bools
    receiving: Bools
    wanting: Bools
    offered: Floats

    @classmethod
    def of(cls, standing: Standing) -> Attendance:
        users, providers = standing.users_present, standing.providers_present
        granting = providers & ~standing.conditions["provider"]["paused"]
        receiving = users & ~standing.conditions["user"]["paused"]
        idle = standing.conditions["user"].get("idle")
        wanting = users if idle is None else users & ~idle
        return cls(users, providers, receiving, wanting, standing.offered * granting)

    @classmethod
    def joined(cls, each: Sequence[Attendance]) -> Attendance:
        return cls(*map(np.concatenate, zip(*each, strict=True)))


class Settlement:
    """A round of all the markets of `layout`. `held` is given where users have one radio."""

    def __init__(
        self,
        layout: Layout,
        attendance: Attendance,
        prices: Floats,
        heard: Floats,
        held: Floats | None,
    ) -> None:
        self.layout, self._attendance, self._prices = layout, attendance, prices
        attached = None if held is None else held > 0
        with np.errstate(all="ignore"):
            self.grants = Grants(layout, heard, attendance.offered, attendance.receiving, attached)

    @cached_property
    def utility(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(
                self._attendance.wanting, self.layout.utility.value(self.grants.rate), 0
            )

    @cached_property
    def welfare(self) -> Floats:
        """(I,): the utilities that count. A user who hears nobody could add only −∞."""
        return np.where(self.layout.connected, self.utility, 0.0)

    @cached_property
    def paid(self) -> Floats:
        grants = self.grants
        with np.errstate(all="ignore"):
            return sums(grants.buyer, self._prices[grants.seller] * grants.bought, len(grants.rate))

    @cached_property
    def sold(self) -> Floats:
        return sums(self.grants.seller, self.grants.bought, len(self._prices))

    @cached_property
    def revenue(self) -> Floats:
        with np.errstate(all="ignore"):
            return self._prices * self.sold

    @cached_property
    def by_user(self) -> Floats:
        grants, utility, paid = self.grants, self.utility, self.paid
        present, unserved = (self._attendance.users, self.layout.connected), utility == -np.inf
        table = np.array((*present, grants.rate, grants.rate_shared, paid, unserved, utility, paid))
        with np.errstate(all="ignore"):
            np.subtract(utility, paid, out=table[SURPLUS])
        if np.count_nonzero(unserved):
            table[UTILITY:, unserved] = 0.0
        return table

    @cached_property
    def by_provider(self) -> Floats:
        own = self._attendance.providers, self.revenue, self.sold, self.load
        return np.array((*own, *self.grants.shared_out))

    @cached_property
    def load(self) -> Floats:
        with np.errstate(all="ignore"):
            return self.grants.load(self.grants.shared)


class Entries:
    """What each node of one market got and paid in one round.

    `rate`, `rate_shared`, `utility`, `paid` and `surplus` have shape (I,), and `revenue` and `sold`
    shape (J,). All but `rate_shared` are as bought. A node that is absent has 0 in each, and
    an idle user has no utility.
    """

    def __init__(self, settlement: Settlement, market: int = 0) -> None:
        self._all = settlement
        self._users, self._providers, _ = settlement.layout.parts[market]

    @property
    def by_user(self) -> Floats:
        return self._all.by_user[:, self._users]

    @property
    def by_provider(self) -> Floats:
        return self._all.by_provider[:, self._providers]

    @property
    def rate(self) -> Floats:
        return self._all.grants.rate[self._users]

    @property
    def rate_shared(self) -> Floats:
        return self._all.grants.rate_shared[self._users]

    @property
    def utility(self) -> Floats:
        return self._all.utility[self._users]

    @property
    def paid(self) -> Floats:
        return self._all.paid[self._users]

    @property
    def surplus(self) -> Floats:
        return self.utility - self.paid

    @property
    def revenue(self) -> Floats:
        return self._all.revenue[self._providers]

    @property
    def sold(self) -> Floats:
        return self._all.sold[self._providers]

    @property
    def load(self) -> Floats:
        """(J,): each site's users, of whom one with several sites counts by its shares."""
        return self._all.load[self._providers]

    @property
    def utilities(self) -> Floats:
        """(I,): `utility`, but 0 for a user who hears no provider."""
        return self._all.welfare[self._users]

    @cached_property
    def welfare(self) -> float:
        """That of a feasible allocation, so never above the optimum."""
        return float(np.add.reduce(self.utilities))

    def main_providers(self, least: Floats | float = 0.0) -> Ints:
        """(I,): who gives each user most of its rate, or −1 unless that is above `least` (I,)."""
        provider, rate = (row[self._users] for row in self._all.grants.main_providers)
        return np.where(rate > least, provider - self._providers.start, -1)
