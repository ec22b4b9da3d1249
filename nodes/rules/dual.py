"""Dual decomposition: users jump to their best response, and prices follow the subgradient.

    q_i ← argmax u_i(c_i·q) − p·q
    ln p_j ← ln p_j + step / (1 + t / half_life) · (Σ_i q_ij / Q_j − 1)

See Palomar and Chiang, "A tutorial on decomposition methods for network utility maximization",
IEEE JSAC 24(8), 2006. The step is taken in ln p, so that it needs no unit.

A best response buys from one provider. So where a user is undecided at the equilibrium, prices
converge and demands never do. With `average`, users hold a running mean of their responses
instead, which does converge, and a demand carries the response itself.
"""

# ruff: noqa: RUF009
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bandmarket.arrays import Floats
from nodes.rules.constants import HUGE, TINY, adopt_options, option
from nodes.rules.interface import Heard, Providers, Rule, State, Users

RESPONSE = 0  # the extra of a demand, with `average`

LARGEST_STEP = 1.0  # in ln p; it binds only while the step is young or the price far too low
HIGHEST_LOG_RATE = 100.0  # keeps the response to a price near 0 finite


@dataclass(eq=False)
class Dual(Rule):
    """`half_life` is the tick of a provider's life at which its step has halved."""

    step: Floats = option(0.5, 1e-6, 100)
    half_life: Floats = option(4.0, 1e-3, 1e9)
    average: bool = False

    def __post_init__(self) -> None:
        adopt_options(self)
        if not isinstance(self.average, bool):
            raise ValueError(f"average is {self.average!r}; expected true or false")
        self.demand_extras = int(self.average)

    @cached_property
    def format(self) -> str:
        return "dual-average" if self.average else super().format

    def start_users(self, users: Users) -> State:
        state = super().start_users(users)
        state.node["ticks"] = np.zeros(users.count)
        return state

    def start_providers(self, providers: Providers) -> State:
        state = super().start_providers(providers)
        state.node["ticks"] = np.zeros(providers.count)
        return state

    def answer_prices(self, users: Users, prices: Heard, state: State) -> None:
        response = _best_response(users, prices)
        if not self.average:
            state.value = response
            return
        # Tick t weighs as t³, so that the first wild responses are soon forgotten.
        state.node["ticks"] += 1
        share = users.spread(4 / (state.node["ticks"] + 3))
        state.value = state.value + share * (response - state.value)
        state.extras[RESPONSE] = response

    def extras_of_demand(self, demand: Floats, prices: Heard, state: State) -> Floats:
        """The demand is its own response."""
        return np.tile(demand, (self.demand_extras, 1))

    def answer_demands(self, providers: Providers, demands: Heard, state: State) -> None:
        wanted = demands.extras[RESPONSE] if self.average else demands.value
        excess = providers.total(wanted) / providers.capacity - 1
        step = self.step / (1 + state.node["ticks"] / self.half_life)
        state.node["ticks"] += 1
        price = state.value * np.exp(np.minimum(step * excess, LARGEST_STEP))
        state.value = np.minimum(np.maximum(price, TINY), HUGE)


def _best_response(users: Users, prices: Heard) -> Floats:
    """(L,): all from the link with the most rate for the money (Lemma 4); `draw` breaks a tie."""
    utility, bargain = users.utility, users.channel * prices.live / (prices.value + TINY)
    best = np.maximum(users.largest(bargain), TINY)
    rank = np.where((bargain == users.spread(best)) & prices.live, users.draw, -1.0)
    chosen = (rank >= 0) & (rank == users.spread(users.largest(rank)))
    weight, alpha, shift = utility.power.fields
    log_rate = np.minimum(np.log(weight * best) / alpha, HIGHEST_LOG_RATE)
    rate = np.maximum(np.exp(log_rate) - shift, 0.0)
    if utility.curved is not None:
        own = np.minimum(utility.rate_at_log(-np.log(best)), np.exp(HIGHEST_LOG_RATE))
        rate = np.where(utility.curved, own, rate)
    share = users.spread(rate / np.maximum(users.total(chosen), 1.0))
    demand: Floats = share * chosen / (users.channel + TINY)
    return demand
