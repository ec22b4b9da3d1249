"""The market as it stands in one round, and its equilibrium: what the nodes are judged against."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from bandmarket.arrays import Bools, Floats
from bandmarket.market import Links, Market
from bandmarket.solver import Certificate, Equilibrium, solve
from nodes.brief import Conditions, Role

# Each market's last opening equilibrium, since a sweep opens one market many times.
_OPENINGS: WeakKeyDictionary[Market, Equilibrium] = WeakKeyDictionary()
_MOST_KEPT_LINKS = 100_000
_HONEST = {"inflation": 1.0, "lie": None, "shade": 1.0, "withhold": 1.0, "markup": 1.0}


class Unsolved(Equilibrium):
    """Stands where nobody has asked for the equilibrium. Its every number is NaN."""

    welfare = math.nan

    def __init__(self, market: Market) -> None:
        prices, demand = (
            np.full(market.providers, np.nan),
            np.broadcast_to(np.nan, len(market.links)),
        )
        super().__init__(market, prices, demand, Certificate(*[math.nan] * 4))
        vars(self)["rates"] = np.full(market.users, np.nan)


@dataclass(frozen=True, eq=False)
class Standing:
    """`links` are all that can ever exist; `market` has only those that are usable now.

    Where users have one radio, the judge puts the equilibrium of their attachments in `reference`,
    and keeps that of the whole `market` in `split`.
    """

    links: Links
    channel: Floats
    users_present: Bools
    providers_present: Bools
    honest: Bools  # the users that are present and follow the rule
    misbehaving: bool
    market: Market
    reference: Equilibrium
    user_xy_m: Floats | None
    conditions: dict[Role, Conditions] = field(default_factory=dict)
    split: Equilibrium | None = None
    signal: Floats | None = None  # (L,): how strong the users find each signal
    marked: dict[Role, Bools] = field(default_factory=dict)  # as cheats, whatever they do
    one_radio: bool = False

    @property
    def optimum(self) -> Equilibrium:
        """The equilibrium of `market`, in which a user may buy from several providers."""
        return self.split or self.reference

    @cached_property
    def cheats(self) -> dict[Role, Bools]:
        """The nodes of each role that misbehave now, whether or not they are there."""
        return {role: _cheats(own, self.marked.get(role)) for role, own in self.conditions.items()}

    @cached_property
    def offered(self) -> Floats:
        """(J,): each provider's capacity, less what it withholds."""
        return self.market.capacity * self.conditions.get("provider", {}).get("withhold", 1.0)

    def reaches(self, role: Role) -> Bools:
        """(L,): the links on which the peer speaks to a node of `role`, and is not cut off."""
        links, sender = self.links, self.conditions["provider" if role == "user" else "user"]
        speaks = sender["present"] & ~sender["paused"]
        there = self.users_present[links.user] & self.providers_present[links.provider]
        carries = there & (self.channel > 0) & ~self.conditions[role]["cut"]
        return carries & speaks[links.provider if role == "user" else links.user]

    @classmethod
    def of(
        cls,
        whole: Market,
        links: Links,
        conditions: dict[Role, Conditions],
        user_xy_m: Floats | None,
        before: Standing | None,
        channel: Floats | None = None,
        log_snr: Floats | None = None,
        alike: Standing | None = None,
        signal: Floats | None = None,
        marked: dict[Role, Bools] | None = None,
        one_radio: bool = False,
        solves: bool = True,
    ) -> Standing:
        """`channel` is the truth, where the users' conditions may hold an estimate.

        `alike` is this round's in another run with the same course, whose market is taken over.
        """
        users, providers = conditions["user"], conditions["provider"]
        channel = users["channel"] if channel is None else channel
        if alike is not None:
            market, reference = alike.market, alike.reference
        else:
            now = Links(links.users, links.providers, links.user, links.provider, channel, log_snr)
            wanting = users["present"] & ~users["idle"] if solves and "idle" in users else None
            market = _market(whole, now, conditions, wanting)
            if not solves:
                reference = Unsolved(market)
            elif before is None:
                reference = _opening(whole, market)
            else:
                reference = _following(before, market)
        marked = marked or {}
        cheats = _cheats(users, marked.get("user"))
        return cls(
            links,
            channel,
            users["present"],
            providers["present"],
            users["present"] & ~cheats,
            bool(cheats.any() or _cheats(providers, marked.get("provider")).any()),
            market,
            reference,
            user_xy_m,
            conditions,
            signal=signal,
            marked=marked,
            one_radio=one_radio,
        )


def _cheats(conditions: Conditions, marked: Bools | None) -> Bools:
    cheats = conditions["stuck"] if marked is None else conditions["stuck"] | marked
    for key, plain in _HONEST.items():
        if key in conditions:
            cheats = cheats | (conditions.get(key) != plain)
    return cheats


def _market(
    whole: Market, now: Links, conditions: dict[Role, Conditions], wanting: Bools | None
) -> Market:
    users, providers = conditions["user"], conditions["provider"]
    wanting = users["present"] if wanting is None else wanting
    usable = wanting[now.user] & providers["present"][now.provider] & (now.channel > 0)
    links = now if usable.all() else now.take(usable)
    return Market(links, providers["capacity"], whole.utility, radio=whole.radio)


def _following(before: Standing, market: Market) -> Equilibrium:
    if _same(market, before.market):
        return before.reference
    return solve(market, start=before.reference.prices)


def _opening(whole: Market, market: Market) -> Equilibrium:
    """The equilibrium of `market`. That of a copy is kept, in case a caller changes its arrays."""
    if len(market.links) > _MOST_KEPT_LINKS:
        return solve(market)
    if whole not in _OPENINGS or not _same(market, _OPENINGS[whole].market):
        links = replace(market.links, channel=market.links.channel.copy())
        _OPENINGS[whole] = solve(Market(links, market.capacity, market.utility))
    return _OPENINGS[whole]


def _same(one: Market, other: Market) -> bool:
    def arrays(market: Market) -> tuple[ArrayLike, ...]:
        links = market.links
        return links.channel, market.capacity, links.user, links.provider

    return all(map(np.array_equal, arrays(one), arrays(other))) and one.utility.same_as(
        other.utility
    )
