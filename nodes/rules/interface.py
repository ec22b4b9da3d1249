"""What an update rule is given, and what it must fill in.

A rule sees a group of nodes as arrays: one entry a node, shape (n,), or one entry a link, shape
(L,). A live process passes its own node; the simulator passes those of many markets. A rule stays
local, and so behaves the same in both, as long as it combines entries only through `total`,
`largest` and `spread`, and keeps all its memory in `State`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from inspect import isabstract
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.utilities import Utility

PLAIN = "plain"  # the format of messages with no extras

_MANY = 100  # nodes, from which a regular layout is worth using
_MANY_LINKS = 2_000
_NARROW = 8  # up to this many columns are added faster where they lie than from a copy


@dataclass(eq=False)
class Group:
    """`count` nodes, and for each link the row of the node that it belongs to."""

    count: int
    owner: Ints

    @property
    def links(self) -> int:
        return len(self.owner)

    @cached_property
    def degree(self) -> Ints:
        """(n,): the number of links of each node."""
        return np.bincount(self.owner, minlength=self.count)

    @cached_property
    def all_linked(self) -> bool:
        """Whether every node has a link."""
        return bool(self.degree.all())

    @cached_property
    def _width(self) -> int:
        """The degree, if many nodes all have the same one and their links lie together; else 0."""
        width = self.links // self.count
        regular = self.count >= _MANY and width > 1
        return (
            width
            if regular and np.array_equal(self.owner, np.arange(self.count).repeat(width))
            else 0
        )

    @cached_property
    def _runs(self) -> tuple[int, Ints] | None:
        """If many links go through aligned runs of nodes, as in complete markets of one size:
        the length of a run, and each one's place among them.
        """
        if self.links < _MANY_LINKS:
            return None
        length = int((np.diff(self.owner) != 1).argmax()) + 1
        places = self.owner[::length] // length
        regular = length > 1 and self.count % length == 0
        laid = np.add.outer(places * length, np.arange(length)).ravel()
        return (length, places) if regular and np.array_equal(self.owner, laid) else None

    def total(self, per_link: Floats | Bools) -> Floats:
        """(L,) → (n,): the sum over each node's links, added in their order."""
        if self._width:  # the same additions, a whole row at a time
            columns = per_link.reshape(-1, self._width).T
            if self._width > _NARROW:
                return np.add.reduce(columns.copy(), dtype=np.float64)  # type: ignore[no-any-return]
            total: Floats = np.add(0.0, columns[0], dtype=np.float64)
            for column in columns[1:]:
                total += column
            return total
        if not len(per_link):
            return np.zeros(self.count)
        return np.bincount(self.owner, per_link, self.count)  # type: ignore[return-value]

    def largest(self, per_link: Floats) -> Floats:
        """(L,) → (n,): the maximum over each node's links, and −inf for a node with none."""
        result = np.full(self.count, -np.inf)
        np.maximum.at(result, self.owner, per_link)
        return result

    def spread(self, per_node: NDArray[Any]) -> NDArray[Any]:
        """(n,) → (L,): each node's value on each of its links."""
        if self._width:
            return per_node.repeat(self._width)
        return per_node[self.owner] if self._runs is None else self.spread_rows(per_node[None])[0]

    def spread_rows(self, table: NDArray[Any]) -> NDArray[Any]:
        """(k, n) → (k, L): `spread` for each row."""
        if self._runs is None:
            return table.take(self.owner, axis=1)
        length, places = self._runs
        return table.reshape(len(table), -1, length).take(places, axis=1).reshape(len(table), -1)


@dataclass(eq=False)
class Users(Group):
    """What users know of themselves. A channel is 0 while its provider is out of range."""

    channel: Floats  # (L,)
    utility: Utility  # of n users: `value`, `slope`, `rate_at` and `curvature` serve every kind
    draw: Floats  # (L,): a seeded constant, uniform on [0, 1)
    signal: Floats | None = None  # (L,), for a rule that `reads_signal`: it ranks a user's links


@dataclass(eq=False)
class Providers(Group):
    """What providers know of themselves."""

    capacity: Floats  # (n,)
    draw: Floats  # (n,): a seeded constant, uniform on [0, 1)


@dataclass(eq=False)
class Heard:
    """The newest message on each link. Read it; do not change it or keep its arrays."""

    value: Floats  # (L,): the price or the demand, and 0 where not `live`
    extras: Floats  # (k, L): the sender's extras, and 0 where not `live`
    live: Bools  # (L,): heard within the lease
    silence: Ints  # (L,): own ticks since it came; 0 means that it is new this tick
    sequence: Floats  # (L,): the sender's count of its ticks
    lag: Floats  # (L,), for providers: how many newer prices they have posted than the one answered


@dataclass(eq=False)
class State:
    """What a group sends, and all that it remembers.

    For users `value` is the demand, shape (L,), and `extras` has shape (k, L). For providers
    they are the price, (n,), and (k, n). A rule may change arrays in place or replace them.
    """

    value: Floats
    extras: Floats
    node: dict[str, NDArray[Any]] = field(default_factory=dict)  # last axis n
    link: dict[str, NDArray[Any]] = field(default_factory=dict)  # last axis L


class Rule(ABC):
    """One way for the market to find its equilibrium.

    Extras are further numbers in a message: finite, not negative, at most 8. A price's are
    aggregates of its provider. A demand's are amounts that grow with that demand, such as a bid;
    a link whose demand and extras are all 0 falls silent. Name each extra's row with a constant.

    A rule whose users each hold demand at one provider at most sets `one_radio`. Its runs are
    judged against the equilibrium of their attachments.

    A rule that sets `reads_signal` is told how strong each signal is, as well as the channel. One
    that clears `seeks_equilibrium` gets no verdict: its runs report their outcome alone.
    """

    price_extras = 0
    demand_extras = 0
    one_radio = False
    reads_signal = False
    seeks_equilibrium = True

    @cached_property
    def format(self) -> str:
        """The name of what the extras mean. Rules of one format can share a market.

        Declare it with `format = "name"`. Otherwise it is "plain" for a rule with no extras, and
        for any other the name of the first complete rule that it descends from, or its own.
        """
        if not (self.price_extras or self.demand_extras):
            return PLAIN
        line = (one for one in reversed(type(self).__mro__) if issubclass(one, Rule))
        founder = next(one for one in line if not isabstract(one))
        return f"{founder.__module__}:{founder.__qualname__}"

    def start_users(self, users: Users) -> State:
        """The state of users who have just started. By default they hold nothing.

        Args:
            users: What they know of themselves.
        """
        return State(np.zeros(users.links), np.zeros((self.demand_extras, users.links)))

    def start_providers(self, providers: Providers) -> State:
        """The state of providers who have just started. By default they ask 1 for all they have.

        Args:
            providers: What they know of themselves.
        """
        return State(1 / providers.capacity, np.zeros((self.price_extras, providers.count)))

    def extras_of_demand(self, demand: Floats, prices: Heard, state: State) -> Floats:
        """Shape (k, L): the extras for a demand that an agent gives in place of the rule's.

        By default they are the rule's own, scaled as the demand is.

        Args:
            demand: Shape (L,).
            prices: The newest price on each link.
            state: With the rule's own answer to those prices.
        """
        own = state.value
        return state.extras * np.divide(demand, own, out=np.zeros(len(own)), where=own > 0)

    @abstractmethod
    def answer_prices(self, users: Users, prices: Heard, state: State) -> None:
        """One tick of the users. Demand on a link that is not live is then set to 0.

        Args:
            users: What they know of themselves.
            prices: The newest price on each link.
            state: What they send and remember, to be changed in place.
        """

    @abstractmethod
    def answer_demands(self, providers: Providers, demands: Heard, state: State) -> None:
        """One tick of the providers.

        Args:
            providers: What they know of themselves.
            demands: The newest demand on each link.
            state: What they send and remember, to be changed in place.
        """
