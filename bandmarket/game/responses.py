"""Stage II: what users buy at any posted prices (Lemma 4, Definition 4).

A user pays the least of p_j / c_ij for each unit of rate. That fixes its rate; only the split
among equally cheap providers is left open.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bandmarket.arrays import Bools, Floats, Ints, one_each
from bandmarket.errors import InputError
from bandmarket.market import Market

TIE = 1e-10
"""Costs within this share of each other count as equal."""
VANISHING = 1e-200
"""Rates below this count as zero. With a small alpha the true rate can be below every float."""
BLOCK = 1 << 16  # links at a time, so that working arrays stay in the cache


@dataclass(frozen=True, eq=False)
class Response:
    """The users' best response.

    Args:
        cost: (I,): what a unit of rate costs each user; infinite for one out of range.
        rates: (I,): what each then buys, which is unique.
        preferred: (L,): the links in a preference set.
        link_demand: (L,): one best response. Each user buys from the first provider in its set,
            which need not clear the market.
    """

    cost: Floats
    rates: Floats
    preferred: Bools
    link_demand: Floats


def best_response(market: Market, prices: ArrayLike) -> Response:
    """Solve every user's problem [6] at these prices.

    Args:
        market: The market.
        prices: One price for all providers, or one for each.
    """
    links = market.links
    market.utility.check(market.reach)  # a function's variables may have changed
    costs = checked_prices(market, prices)[links.provider] / links.channel
    cost = least_by_user(market, costs)
    preferred = costs <= cost[links.user] * (1 + TIE)
    rates = market.utility.rate_at(cost)
    market.utility.check(lambda: rates)
    candidates = np.flatnonzero(preferred)
    buyers, first = np.unique(links.user[candidates], return_index=True)
    demand = np.zeros(len(links))
    demand[candidates[first]] = rates[buyers] / links.channel[candidates[first]]
    return Response(cost, rates, preferred, demand)


def preference_sets(market: Market, prices: ArrayLike) -> list[tuple[int, ...]]:
    """For each user, the providers with the least p_j / c_ij, whether or not it buys.

    Args:
        market: The market.
        prices: One price for all providers, or one for each.
    """
    links, preferred = market.links, best_response(market, prices).preferred
    ends = np.cumsum(np.bincount(links.user[preferred], minlength=market.users))
    return [tuple(one.tolist()) for one in np.split(links.provider[preferred], ends[:-1])]


def cost_blocks(market: Market, prices: Floats) -> Iterator[tuple[Ints, slice, Floats, Floats]]:
    """A block at a time: connected users, their links, each p_j / c_ij, and each user's least."""
    links, users = market.links, market.connected.nonzero()[0]
    step = max(1, BLOCK * len(users) // max(1, len(links)))
    for k in range(0, len(users), step):
        some = users[k : k + step]
        block = slice(int(links.start[some[0]]), int(links.start[some[-1] + 1]))
        costs = prices[links.provider[block]]
        costs /= links.channel[block]
        yield some, block, costs, np.minimum.reduceat(costs, links.start[some] - block.start)


def least_costs(market: Market, prices: Floats) -> Floats:
    """min_j p_j / c_ij for each connected user, in a market with links."""
    return np.concatenate([least for _, _, _, least in cost_blocks(market, prices)])


def least_by_user(market: Market, per_link: Floats) -> Floats:
    """Shape (I,): the least value on each user's links; infinite for a user with none."""
    least = np.full(market.users, np.inf)
    least[market.connected] = np.minimum.reduceat(
        per_link, market.links.start[:-1][market.connected]
    )
    return least


def checked_prices(market: Market, prices: ArrayLike) -> Floats:
    """Shape (J,): the prices, refused unless above 0 wherever someone can buy."""
    checked = one_each("prices", not_negative("prices", prices), market.providers, "providers")
    free = np.flatnonzero(market.reachable & (checked == 0))
    if free.size:
        raise InputError(f"prices[{free[0]}] is 0, so demand has no limit; expected more than 0")
    return checked


def not_negative(name: str, values: ArrayLike) -> Floats:
    """`values` as floats, refused unless every one is finite and 0 or more."""
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {values!r}; expected numbers") from None
    wrong = (~(np.isfinite(array) & (array >= 0))).ravel().nonzero()[0]
    if wrong.size:
        raise InputError(
            f"{name}[{wrong[0]}] is {array.flat[wrong[0]]}; expected a finite number, 0 or more"
        )
    return array
