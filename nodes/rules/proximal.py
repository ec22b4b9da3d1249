"""A preconditioned primal-dual method: each user takes a proximal step."""

import numpy as np

from nodes.rules.interface import Heard, Providers, Rule, State, Users

SEARCH_STEPS = 4


class Proximal(Rule):
    """The price's extra is the amount that a customer of that provider typically holds."""

    price_extras = 1

    def start_users(self, users: Users) -> State:
        state = super().start_users(users)
        state.node["slope"] = users.utility.weight.copy()
        return state

    def start_providers(self, providers: Providers) -> State:
        state = super().start_providers(providers)
        state.extras[0] = providers.capacity / np.maximum(providers.degree, 1)
        state.node["level"] = state.value.copy()
        return state

    def answer_prices(self, users: Users, prices: Heard, state: State) -> None:
        utility, slope = users.utility, state.node["slope"]
        reach = 3 * prices.extras[0]
        base = (state.value - reach) * prices.live
        gain = reach * users.channel / np.where(prices.live, prices.value, 1.0)
        for _ in range(SEARCH_STEPS):
            channel = users.channel * (base + gain * users.spread(slope) > 0)
            wanted = (utility.weight / slope) ** (1 / utility.alpha)
            a, c = users.total(channel * gain), wanted * slope / utility.alpha
            b = users.total(channel * base) + utility.shift - wanted * (1 - 1 / utility.alpha)
            slope = np.minimum(2 * c / (b + np.sqrt(b * b + 4 * a * c) + 1e-100), 4 * slope)
            slope = np.minimum(slope, 1e12 * utility.weight)
        state.node["slope"] = slope
        state.value = np.maximum(base + gain * users.spread(slope), 0.0)

    def answer_demands(self, providers: Providers, demands: Heard, state: State) -> None:
        excess = np.minimum(providers.total(demands.value) / providers.capacity - 1, 1.0)
        customers = np.maximum(providers.total(demands.value > 0), 1)
        lag = providers.total(demands.lag * (demands.value > 0)) / customers
        level = state.node["level"] * np.exp(0.12 / (1 + lag) ** 2 * excess)
        state.node["level"] = np.maximum(level, 1e-12)
        state.value = state.node["level"] * np.exp(0.2 / (1 + lag) * excess)
        state.extras[0] += 0.2 * (providers.capacity / customers - state.extras[0])
