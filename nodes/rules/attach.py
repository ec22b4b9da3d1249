"""Handsets with one radio: each user buys from one provider, and moves when that pays.

A user sends its demand with the curve q(p) = spend / p − offset that it lies on, which is exact
for logarithmic utilities. A provider keeps running means of its customers' total spend and of its
`room`, which is its capacity plus their offsets. It posts spend / room, the price that clears them.

From the same two means a user knows what taking a share would cost the other customers: the price
rises to spend / (room − q), and the area under that is their loss of utility. It moves to where its
own utility less that cost is greatest. So a move raises the welfare, and is not undone by the load
that the user itself brings. docs/attach.md has the derivation and the measurements.
"""

# ruff: noqa: RUF009
from dataclasses import dataclass

import numpy as np

from bandmarket.arrays import Bools, Floats
from bandmarket.utilities import Utility
from nodes.rules.constants import ONE, TINY, ZERO, adopt_options, constant, option
from nodes.rules.interface import Heard, Providers, Rule, State, Users
from nodes.rules.pacing import follow_lag

# The extras of a price.
ROOM, CAPACITY, PACE = range(3)
# The extras of a demand.
SENSITIVITY = 0  # h = −p ∂q/∂p, so that the offset is h − q
SPEND = 1  # h·p

PROBE = constant(1 / 64)  # the relative fall in price over which a user measures h
LEAST_ROOM = constant(0.1)  # of Σh, which keeps one step from raising a price over tenfold
FREE_MOVES = constant(2)  # on channels that stand still, before a user's margin grows


@dataclass(eq=False)
class Attach(Rule):
    """A user moves if another provider would still be better on a channel 1 + `margin` times worse.

    Users who are alike would move together, and for ever. So while its channels stand still, each
    further move of a user adds a seeded share of `reluctance` to its margin.
    """

    margin: Floats = option(0.15, 0, 100)
    reluctance: Floats = option(0.05, 0, 10)
    pace: Floats = option(0.3, 1e-3, 1)  # of a provider's means, divided by 1 + its customers' lag

    one_radio = True
    format = "attach"
    price_extras = 3
    demand_extras = 2

    def __post_init__(self) -> None:
        adopt_options(self)

    def start_users(self, users: Users) -> State:
        state = super().start_users(users)
        state.node["moves"] = np.zeros(users.count)
        # The user's own part of each provider's means, and its channels of the last tick.
        for name in ("spend", "offset", "channel"):
            state.link[name] = np.zeros(users.links)
        return state

    def start_providers(self, providers: Providers) -> State:
        """Providers start free of charge, so users start at their best channels."""
        state = super().start_providers(providers)
        state.value = np.full(providers.count, TINY)
        state.extras[[ROOM, CAPACITY]] = providers.capacity
        state.node["lag"], state.node["spend"] = np.zeros((2, providers.count))
        return state

    def answer_prices(self, users: Users, prices: Heard, state: State) -> None:
        """Choose a provider, and buy there what is worth its price."""
        link, usable = state.link, prices.live & (users.channel > ZERO)
        channel, capacity, room = (
            np.where(usable, known, ONE)
            for known in (users.channel, prices.extras[CAPACITY], prices.extras[ROOM])
        )
        utility, attached = users.utility.take(users.owner), usable & (state.value > ZERO)
        still = users.total(users.channel != link["channel"]) == ZERO
        moves, link["channel"] = state.node["moves"] * still, users.channel.copy()

        weary = users.spread(np.maximum(moves - FREE_MOVES, ZERO))
        margin = self.margin + self.reluctance * weary * users.draw
        elsewhere = users.spread(users.total(attached) > ZERO) & ~attached
        others = (
            np.maximum(prices.value * room - link["spend"], TINY),
            np.maximum(room - link["offset"], LEAST_ROOM * np.minimum(room, capacity)),
        )
        judged = channel / (ONE + margin * elsewhere)
        curve = _curve(utility, judged, prices.value, capacity)
        surplus = _surplus(utility, judged, curve, *others, capacity)

        demand, sensitivity, spend = curve = _curve(utility, channel, prices.value, capacity)
        chosen = _best(users, surplus, usable & (demand > ZERO), attached)
        state.node["moves"] = moves + users.total(chosen & elsewhere)
        state.value, state.extras[SENSITIVITY], state.extras[SPEND] = (
            np.where(chosen, amount, ZERO) for amount in curve
        )
        pace = prices.extras[PACE]
        link["spend"] += pace * (chosen * spend - link["spend"]) + TINY
        link["offset"] += pace * (chosen * (sensitivity - demand) - link["offset"]) + TINY

    def extras_of_demand(self, demand: Floats, prices: Heard, state: State) -> Floats:
        """Those of a user who spends a fixed sum."""
        return np.array((demand, demand * prices.value))

    def answer_demands(self, providers: Providers, demands: Heard, state: State) -> None:
        """Move the means towards the curves heard, and post the price at which they clear."""
        buying = demands.value > ZERO
        lag = follow_lag(providers, demands, state, buying, providers.total(buying))
        pace = self.pace / (ONE + lag)
        sensitivity = providers.total(demands.extras[SENSITIVITY])
        room = providers.capacity + sensitivity - providers.total(demands.value)
        room = np.maximum(room, LEAST_ROOM * sensitivity)
        spend = providers.total(demands.extras[SPEND]) + TINY
        state.node["spend"] = state.node["spend"] + pace * (spend - state.node["spend"])
        state.extras[ROOM] += pace * (room - state.extras[ROOM])
        state.extras[CAPACITY], state.extras[PACE] = providers.capacity, pace
        state.value = state.node["spend"] / state.extras[ROOM]


Curve = tuple[Floats, Floats, Floats]


def _curve(utility: Utility, channel: Floats, price: Floats, capacity: Floats) -> Curve:
    """(L,) each: the demand, its sensitivity and its spend, if the user buys on that link alone.

    Where the price is so low that the user would want more than the capacity, they are taken at the
    price at which it wants just that.
    """
    cost = np.maximum(price / channel, utility.slope(channel * capacity)) + TINY
    rate = utility.rate_at(cost)
    sensitivity = (utility.rate_at(cost / (ONE + PROBE)) - rate) / PROBE
    return rate / channel, sensitivity / channel, sensitivity * cost


def _surplus(
    utility: Utility, channel: Floats, own: Curve, spend: Floats, room: Floats, capacity: Floats
) -> Floats:
    """(L,): a user's utility once the price has cleared its `own` curve beside the others' `spend`
    and `room`, less what they lose by it.
    """
    demand, sensitivity, own_spend = own
    joint_room = np.maximum(room + sensitivity - demand, LEAST_ROOM * sensitivity)
    left = np.minimum(np.maximum(spend / (spend + own_spend) * joint_room, room - capacity), room)
    surplus: Floats = utility.value(channel * (room - left)) - spend * np.log(room / left)
    return surplus


def _best(users: Users, surplus: Floats, wanted: Bools, attached: Bools) -> Bools:
    """(L,): the `wanted` link of most surplus. A tie goes to the present one, else by lot."""
    surplus = np.where(wanted, surplus, -np.inf)
    top = wanted & (surplus == users.spread(users.largest(surplus)))
    rank = np.where(top, users.draw + attached, -ONE)
    best: Bools = top & (rank == users.spread(users.largest(rank)))
    return best
