"""The alternating direction method of multipliers, in its form for the sharing problem.

    q_i ← argmax u_i(c_i·q) − (2p − p_last)·q − Σ_j ρ_j (q_j − q_ij)² / 2
    p_j ← max(0, p_j + ρ_j (Σ_i q_ij − Q_j) / N_j),  for the N_j users in range

See Boyd, Parikh, Chu, Peleato and Eckstein, "Distributed optimization and statistical learning via
the alternating direction method of multipliers", Foundations and Trends in Machine Learning 3(1),
2011, section 7.3. Here p = ρu, and the shared cost allows any sales up to Q, which makes
ρ (x̄ − z̄) the last change of the price.
"""

# ruff: noqa: RUF009
from dataclasses import dataclass

import numpy as np

from bandmarket.arrays import Bools, Floats
from nodes.rules.constants import HUGE, TINY, adopt_options, option
from nodes.rules.damped import damped_demand
from nodes.rules.interface import Heard, Providers, Rule, State, Users
from nodes.rules.pacing import follow_rate

PENALTY, LAST_PRICE, ITERATION = range(3)  # the extras of a price
ITERATIONS = 8  # the count wraps here, so that three bits carry it


@dataclass(eq=False)
class Admm(Rule):
    """No one ρ suits every market, so it follows `penalty` · N p / Q, by a factor of at most
    `adaptation` a tick. At 1 it stays at `penalty` · N / Q², and the method's theorem applies.

    The method is synchronous. So a provider repeats its price until a `quorum` of its customers
    has answered it, and a user moves on only when a new iteration has begun.
    """

    penalty: Floats = option(0.25, 1e-6, 1e6)
    adaptation: Floats = option(1.2, 1, 100)
    quorum: Floats = option(0.5, 0, 1)

    format = "admm"
    price_extras = 3

    def __post_init__(self) -> None:
        adopt_options(self)

    def start_users(self, users: Users) -> State:
        state = super().start_users(users)
        state.node["rate"] = np.ones(users.count)
        state.link["anchor"], state.link["iteration"] = np.zeros((2, users.links))
        return state

    def start_providers(self, providers: Providers) -> State:
        state = super().start_providers(providers)
        state.extras[PENALTY] = self._fitting(providers, state.value)
        state.extras[LAST_PRICE] = state.value
        state.node["waited"], state.node["lag"] = np.zeros((2, providers.count))
        return state

    def answer_prices(self, users: Users, prices: Heard, state: State) -> None:
        begun = prices.extras[ITERATION] != state.link["iteration"]
        anchor = np.where(begun, state.value, state.link["anchor"]) * prices.live
        reach = prices.live / (prices.extras[PENALTY] + TINY)
        base = anchor - reach * (2 * prices.value - prices.extras[LAST_PRICE])
        state.value = damped_demand(users, state, base, reach * users.channel)[0]
        state.link["anchor"], state.link["iteration"] = anchor, prices.extras[ITERATION].copy()
        follow_rate(users, state, users.total(users.channel * state.value), prices.live)

    def answer_demands(self, providers: Providers, demands: Heard, state: State) -> None:
        penalty, sold = state.extras[PENALTY], providers.total(demands.value)
        step = penalty * (sold - providers.capacity) / np.maximum(providers.degree, 1)
        price = np.minimum(np.maximum(state.value + step, 0.0), HUGE)
        fitting = np.maximum(self._fitting(providers, price), penalty / self.adaptation)
        fitting = np.maximum(np.minimum(fitting, penalty * self.adaptation), TINY)
        penalty = np.where(sold > 0, fitting, penalty)  # with no sale, nothing is learnt of ρ
        extras = penalty, state.value, (state.extras[ITERATION] + 1) % ITERATIONS
        ready = self._answered(providers, demands, state)
        state.value = np.where(ready, price, state.value)
        state.extras = np.where(ready, extras, state.extras)

    def _answered(self, providers: Providers, demands: Heard, state: State) -> Bools:
        """(n,): whether a quorum has answered. With no customer, whether one would have by now."""
        buying, node = demands.value > 0, state.node
        answering = buying & (demands.lag <= providers.spread(node["waited"]))
        customers, answers = providers.total(buying), providers.total(answering)
        lag = providers.total(demands.lag * answering) / np.maximum(answers, 1)
        node["lag"] = np.where(answers > 0, lag, node["lag"])
        ready = np.where(
            customers > 0, answers >= self.quorum * customers, node["waited"] >= node["lag"]
        )
        node["waited"] = np.where(ready, 0.0, node["waited"] + 1)
        return ready

    def _fitting(self, providers: Providers, price: Floats) -> Floats:
        return self.penalty * np.maximum(providers.degree, 1) * price / providers.capacity
