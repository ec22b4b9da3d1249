"""The market as it stands in one round, and its equilibrium: what the nodes are judged against."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bandmarket.arrays import Bools, Floats
from bandmarket.market import Links, Market
from bandmarket.solver import Equilibrium, solve
from nodes.brief import Conditions, Role


@dataclass(frozen=True, eq=False)
class Standing:
    """`links` are all that can ever exist; `market` has only those that are usable now."""

    links: Links
    channel: Floats
    users_present: Bools
    providers_present: Bools
    honest: Bools  # the users that are present and follow the rule
    misbehaving: bool
    market: Market
    reference: Equilibrium
    user_xy_m: Floats | None

    @classmethod
    def of(
        cls,
        whole: Market,
        links: Links,
        conditions: dict[Role, Conditions],
        user_xy_m: Floats | None,
        before: Standing | None,
    ) -> Standing:
        users, providers = conditions["user"], conditions["provider"]
        channel = users["channel"]
        usable = users["present"][links.user] & providers["present"][links.provider] & (channel > 0)
        kept = slice(None) if usable.all() else usable
        market = Market(
            Links(
                links.users, links.providers, links.user[kept], links.provider[kept], channel[kept]
            ),
            providers["capacity"],
            whole.utility,
        )
        if before is not None and _same(market, before.market):
            reference = before.reference
        else:
            reference = solve(market, start=None if before is None else before.reference.prices)
        cheats = users["stuck"] | (users["inflation"] != 1)
        return cls(
            links,
            channel,
            users["present"],
            providers["present"],
            users["present"] & ~cheats,
            bool(cheats.any() or providers["stuck"].any()),
            market,
            reference,
            user_xy_m,
        )


def _same(one: Market, other: Market) -> bool:
    return np.array_equal(one.capacity, other.capacity) and all(
        np.array_equal(getattr(one.links, name), getattr(other.links, name))
        for name in ("channel", "user", "provider")
    )
