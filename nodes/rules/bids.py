"""Proportional response: users bid money, and a provider shares itself out in proportion."""

import numpy as np

from nodes.rules.interface import Heard, Providers, Rule, State, Users


class Bids(Rule):
    """The demand's extra is the bid."""

    demand_extras = 1

    def answer_prices(self, users: Users, prices: Heard, state: State) -> None:
        weight = users.spread(users.utility.weight)
        bid = np.where(state.extras[0] > 0, state.extras[0], weight / users.spread(users.degree))
        state.value = bid * prices.live / np.where(prices.live, prices.value, 1.0)
        rate = np.maximum(users.total(users.channel * state.value), 1e-30)
        worth = users.channel * users.spread(users.utility.slope(rate))
        state.extras[0] = np.maximum(state.value * worth, 1e-12 * weight)

    def answer_demands(self, providers: Providers, demands: Heard, state: State) -> None:
        money = providers.total(demands.extras[0])
        state.value = np.where(money > 0, money / providers.capacity, state.value)
