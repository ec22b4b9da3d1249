"""Proportional response: users bid money, and each provider shares itself out in proportion.

A user holds q = b / p and next bids b = q·f, where f = c u'(x); a provider posts p = Σ b / Q
(Zhang, "Proportional response dynamics in the Fisher market").
"""

import numpy as np

from bandmarket.arrays import Floats
from nodes.rules.constants import ONE, TINY, ZERO, constant
from nodes.rules.interface import Heard, Providers, Rule, State, Users
from nodes.rules.pacing import follow_lag, follow_rate, patience

# The extras of a price.
STAKE = 0  # a small sum that moves with every bid, so that a bid can reach 0 and start again
PACE = 1  # shortens the move towards q·f when prices are stale
# The extra of a demand.
BID = 0

LAG_COST = constant(1.1)  # the pace is 1 / (1 + this · lag)
SILENCE_COST = constant(
    0.25
)  # a user slows down by this for each tick that it answers the same price
STAKE_SHARE = constant(0.4)  # of the mean bid; below 1/2, stakes cannot make tied users overshoot
OWN_STAKE = constant(0.25)  # the most that a user stakes, as a share of (x + shift) u'(x)
LARGEST_GAIN = constant(2.0)  # f / p − 1 counts up to this
IDLE_STEP = constant(0.35)  # the fall of ln p with no bid, per unit of pace


class Bids(Rule):
    """The rule with no price step: a provider sells exactly what it has to the bids it hears."""

    format = "bids"
    price_extras = 2
    demand_extras = 1

    def start_users(self, users: Users) -> State:
        state = super().start_users(users)
        state.node["rate"] = np.ones(users.count)
        return state

    def start_providers(self, providers: Providers) -> State:
        state = super().start_providers(providers)
        state.extras[STAKE] = STAKE_SHARE * state.value * providers.capacity
        state.extras[PACE] = 1.0
        for name in ("lag", "waited"):
            state.node[name] = np.zeros(providers.count)
        return state

    def answer_prices(self, users: Users, prices: Heard, state: State) -> None:
        utility, bid, price = users.utility, state.extras[BID], prices.value + TINY
        state.value = bid * prices.live / price
        working = follow_rate(users, state, users.total(users.channel * state.value), prices.live)
        slope = utility.slope(working)
        gain = np.minimum(users.channel * users.spread(slope) / price - ONE, LARGEST_GAIN)
        alpha, shift = utility.local_power(working)
        own_stake = OWN_STAKE * slope * (working + shift)
        stake = np.minimum(prices.extras[STAKE], users.spread(own_stake))
        # Where alpha > 1, the full move would overshoot the user's own best bid.
        pace = prices.extras[PACE] / users.spread(np.maximum(alpha, ONE))
        pace = pace / (ONE + SILENCE_COST * prices.silence)
        state.extras[BID] = np.maximum(bid + pace * gain * (bid + stake), ZERO)

    def extras_of_demand(self, demand: Floats, prices: Heard, state: State) -> Floats:
        """The bid that buys it at the price heard."""
        return np.array((demand * prices.value,))

    def answer_demands(self, providers: Providers, demands: Heard, state: State) -> None:
        bids = demands.extras[BID]
        money = providers.total(bids)
        pace = ONE / (ONE + LAG_COST * follow_lag(providers, demands, state, bids, money))
        price = money / providers.capacity
        if np.count_nonzero(money) == providers.count:
            state.node["waited"] = np.zeros(providers.count)
        else:
            idle = money == ZERO
            lowered = state.value * np.exp(-IDLE_STEP * pace * patience(state, idle, pace))
            price = np.where(idle, lowered, price)
        state.value = np.maximum(price, TINY)
        stakes = STAKE_SHARE * state.value * providers.capacity
        state.extras[STAKE] = stakes / (providers.total(bids > ZERO) + ONE)
        state.extras[PACE] = pace
