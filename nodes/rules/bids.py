"""Proportional response: users bid money, and each provider shares itself out in proportion.

A user holds q = b / p and next bids b = q·f, where f = c u'(x); a provider posts p = Σ b / Q
(Zhang, "Proportional response dynamics in the Fisher market"). A demand's extra is the bid.

A price carries two extras. The `pace` shortens the move towards q·f when prices are stale. The
`stake` is a small sum that moves with every bid, so that a bid can reach 0 and start again from it.
"""

import numpy as np

from nodes.rules.interface import Heard, Providers, Rule, State, Users
from nodes.rules.pacing import TINY, follow_lag, follow_rate, patience

LAG_COST = 1.1  # the pace is 1 / (1 + this · lag)
SILENCE_COST = 0.25  # a user slows down by this for each tick that it answers the same price
STAKE = 0.4  # of the provider's mean bid; below 1/2, stakes cannot make tied users overshoot
OWN_STAKE = 0.25  # the most that a user stakes, as a share of (x + shift) u'(x)
LARGEST_GAIN = 2.0  # f / p − 1 counts up to this
IDLE_STEP = 0.35  # the fall of ln p with no bid, per unit of pace


class Bids(Rule):
    """The rule with no price step: a provider sells exactly what it has to the bids it hears."""

    price_extras = 2
    demand_extras = 1

    def start_users(self, users: Users) -> State:
        state = super().start_users(users)
        state.node["rate"] = np.ones(users.count)
        return state

    def start_providers(self, providers: Providers) -> State:
        state = super().start_providers(providers)
        state.extras[0], state.extras[1] = STAKE * state.value * providers.capacity, 1.0
        for name in ("lag", "waited"):
            state.node[name] = np.zeros(providers.count)
        return state

    def answer_prices(self, users: Users, prices: Heard, state: State) -> None:
        utility, bid, price = users.utility, state.extras[0], prices.value + TINY
        state.value = bid * prices.live / price
        working = follow_rate(users, state, users.total(users.channel * state.value), prices.live)
        slope = utility.slope(working)
        gain = np.minimum(users.channel * users.spread(slope) / price - 1, LARGEST_GAIN)
        own_stake = OWN_STAKE * slope * (working + utility.shift)
        stake = np.minimum(prices.extras[0], users.spread(own_stake))
        # Where alpha > 1, the full move would overshoot the user's own best bid.
        pace = prices.extras[1] / users.spread(np.maximum(utility.alpha, 1.0))
        pace /= 1 + SILENCE_COST * prices.silence
        state.extras[0] = np.maximum(bid + pace * gain * (bid + stake), 0.0)

    def answer_demands(self, providers: Providers, demands: Heard, state: State) -> None:
        bids = demands.extras[0]
        money = providers.total(bids)
        pace = 1 / (1 + LAG_COST * follow_lag(providers, demands, state, bids, money))
        idle = money == 0
        lowered = state.value * np.exp(-IDLE_STEP * pace * patience(state, idle, pace))
        state.value = np.maximum(np.where(idle, lowered, money / providers.capacity), TINY)
        state.extras[0] = STAKE * state.value * providers.capacity / (providers.total(bids > 0) + 1)
        state.extras[1] = pace
