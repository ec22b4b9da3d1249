"""A rule of your own. From the top of the checkout:

    bandmarket run --algorithm examples.my_rule:Haggle --loss 0.1

Users scale each demand by worth over price, and providers scale their price by demand over
capacity. Both go only part of the way, because what they have heard may be stale.
"""

import numpy as np

from nodes.rules import Heard, Providers, Rule, State, Users

LEAST_RATE = 1e-6  # Mbit/s bought on every link, so that a demand can always grow again


class Haggle(Rule):
    def __init__(self, user_step: float = 0.5, provider_step: float = 0.15) -> None:
        self.user_step, self.provider_step = user_step, provider_step

    def start_users(self, users: Users) -> State:
        state = super().start_users(users)
        state.value[:] = 0.01
        return state

    def answer_prices(self, users: Users, prices: Heard, state: State) -> None:
        # `prices.value` is 0 on a link that is not live; that link's demand is dropped anyway.
        price = np.where(prices.live, prices.value, 1.0)
        demand = np.maximum(state.value, LEAST_RATE / np.maximum(users.channel, 1.0))
        rate = users.total(users.channel * demand)  # one entry a user
        slope = users.utility.slope(np.maximum(rate, LEAST_RATE))
        worth = users.channel * users.spread(slope)  # one entry a link
        state.value = demand * np.clip(worth / price, 0.5, 2.0) ** self.user_step

    def answer_demands(self, providers: Providers, demands: Heard, state: State) -> None:
        load = providers.total(demands.value) / providers.capacity
        step = np.clip(load, 0.5, 2.0) ** self.provider_step
        state.value = np.where(load > 0, state.value * step, state.value)
