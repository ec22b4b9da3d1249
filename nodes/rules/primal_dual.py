"""The paper's primal-dual rule.

    q_ij ← max(0, q_ij + k^q_ij (f_ij − p_j)),  where f_ij = c_ij u_i'(x_i)     [8]
    p_j  ← max(0, p_j + k^p_j (Σ_i q_ij − Q_j))                                 [9]

Fixed rates are the paper to the letter. Auto rates keep both equations, and let each node choose
its k > 0 afresh at every tick; a price then carries one extra.
"""

from functools import cached_property

import numpy as np

from bandmarket.arrays import Floats
from nodes.rules.constants import HUGE, ONE, TINY, ZERO, constant
from nodes.rules.interface import Heard, Providers, Rule, State, Users
from nodes.rules.pacing import follow_lag, follow_rate, patience

REACH = 0  # the extra of a price: a demand's move for a relative price gap of 1

EMPTY_RATE = constant(1e-3)  # Mbit/s: where fixed rates take a slope that is infinite at 0

REACH_SHARES = constant(4.0)  # the reach, in mean shares of a customer
FIRST_REACH = constant(0.3)  # in capacities, before any customer is known
REACH_LAG_COST = constant(1.3)  # the reach is divided by 1 + this · lag
LEAST_CURVATURE = constant(0.5)  # a flatter utility than this alpha still steps as if it had it

LAG_COST = constant(2.0)  # the price's pace is 1 / (1 + this · lag)
PRICE_STEP = constant(0.25)  # the move of ln p for a steady relative excess of 1, per unit of pace
LOOK_AHEAD = constant(1.5)  # k^p is chosen for the excess that is due in this many ticks ÷ pace
LEAST_RATE = constant(0.1)  # of its steady value, which keeps k^p above 0
NO_ANSWER = constant(
    1e-9
)  # an excess that moves by less than this share of itself ignores the price


class PrimalDual(Rule):
    """Fixed rates are drawn uniformly within `rate_spread` of their means."""

    def __init__(
        self,
        rates: str = "auto",
        demand_rate: float = 0.02,
        price_rate: float = 0.05,
        rate_spread: float = 0.5,
    ) -> None:
        if rates not in ("auto", "fixed"):
            raise ValueError(f"rates is {rates!r}; expected auto or fixed")
        self.fixed = rates == "fixed"
        self.price_extras = 0 if self.fixed else 1
        self.demand_rate, self.price_rate, self.rate_spread = demand_rate, price_rate, rate_spread

    @cached_property
    def format(self) -> str:
        return super().format if self.fixed else "primal-dual"

    def start_users(self, users: Users) -> State:
        state = super().start_users(users)
        if not self.fixed:
            state.node["rate"] = np.ones(users.count)
        return state

    def start_providers(self, providers: Providers) -> State:
        state = super().start_providers(providers)
        if not self.fixed:
            state.extras[REACH] = FIRST_REACH * providers.capacity
            for name in ("lag", "waited", "excess"):
                state.node[name] = np.zeros(providers.count)
        return state

    def answer_prices(self, users: Users, prices: Heard, state: State) -> None:
        rate = users.total(users.channel * state.value)
        if self.fixed:
            finite = (rate > ZERO) | (users.utility.first_slope < np.inf)
            slope = users.utility.slope(np.where(finite, rate, EMPTY_RATE))
            gap = users.channel * users.spread(slope) - prices.value
            step = self._drawn(self.demand_rate, users.draw) * gap
        else:
            step = _demand_step(users, prices, state, rate)
        state.value = np.maximum(state.value + step, ZERO)  # [8]

    def answer_demands(self, providers: Providers, demands: Heard, state: State) -> None:
        excess = providers.total(demands.value) - providers.capacity
        if self.fixed:
            step = self._drawn(self.price_rate, providers.draw) * excess
            state.value = np.maximum(state.value + step, ZERO)  # [9]
        else:
            _move_price(providers, demands, state, excess / providers.capacity)

    def _drawn(self, mean: float, draw: Floats) -> Floats:
        return mean * (1 + self.rate_spread * (2 * draw - 1))


def _demand_step(users: Users, prices: Heard, state: State, rate: Floats) -> Floats:
    """(L,): k^q (f − p), with k^q = reach / max(f, p), cut so as never to overshoot the best x."""
    utility, reach = users.utility, prices.extras[REACH]
    working = follow_rate(users, state, rate, prices.live)
    worth = users.channel * users.spread(utility.slope(working))
    gap = (worth - prices.value) / (np.maximum(worth, prices.value) + TINY)
    rate_reach = users.total(users.channel * reach * ((state.value > ZERO) | (gap > ZERO)))
    alpha, shift = utility.local_power(working)
    curvature = np.maximum(alpha, LEAST_CURVATURE) / (working + shift)  # −u''/u'
    step: Floats = reach * gap / users.spread(ONE + rate_reach * curvature)
    return step


def _move_price(providers: Providers, demands: Heard, state: State, excess: Floats) -> None:
    """[9] on a logarithmic scale, and the reach to post with the new price.

    Nothing in a utility damps a user's split between two equally good providers. The rate does:
    k^p is large while the excess grows and small while it shrinks.
    """
    buying = demands.value > ZERO
    customers = providers.total(buying)
    lag = follow_lag(providers, demands, state, buying, customers)
    pace = ONE / (ONE + LAG_COST * lag)

    now = np.minimum(excess, ONE + np.log(np.maximum(excess, ONE)))  # logarithmic above 1
    change, state.node["excess"] = now - state.node["excess"], now
    sign, size = np.sign(now), abs(now)
    step = PRICE_STEP
    if np.count_nonzero(unanswered := abs(change) < NO_ANSWER * size):
        step = step * patience(state, unanswered, pace)
    else:
        state.node["waited"] = np.zeros(providers.count)
    move = np.maximum(pace * size + LOOK_AHEAD * sign * change, LEAST_RATE * pace * size)
    price = state.value * np.exp(step * sign * move)
    state.value = np.minimum(np.maximum(price, TINY), HUGE)
    share = providers.capacity * np.maximum(ONE + excess, ONE) / (customers + ONE)
    state.extras[REACH] = REACH_SHARES * share / (ONE + REACH_LAG_COST * lag)
