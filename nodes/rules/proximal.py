"""The proximal rule: users answer with a demand and its slope, providers take a Newton step.

At rest every demand equals its anchor and every price the one answered, so [17]–[21] hold whatever
the options are. No option has a unit: scaling all weights, or changing the unit of capacity, scales
a run and leaves its rounds alone. docs/proximal.md derives each step.

A branch on a whole group only skips work that would change no node's bits.
"""

# ruff: noqa: RUF009
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bandmarket.arrays import Bools, Floats
from nodes.rules.constants import ONE, TINY, ZERO, adopt_options, constant, option
from nodes.rules.damped import damped_demand
from nodes.rules.interface import Heard, Providers, Rule, State, Users
from nodes.rules.pacing import follow_lag, follow_rate

# The extras of a price.
REACH = 0  # how far a demand may move for a relative price gap of 1
PACE = 1  # the share of the way that running means move in a tick; 0 while the provider is closed
# The extras of a demand.
SENSITIVITY = 0  # h = −p ∂q/∂p
ANSWERED = 1  # h·p, which tells the provider what price the demand answers
OFFER = 1  # in its place, to a closed provider: what its whole capacity is worth to the user

OWN_REACH = 2.4
ROUNDING = constant(1e-12)  # drift and excess below this share of the capacity are noise


@dataclass(eq=False)
class Proximal(Rule):
    """The fastest rule. A provider's reach is its capacity · exp(log_reach)."""

    pace: Floats = option(0.55, 1e-3, 1)  # on fresh information
    lag_cost: Floats = option(0.8, 0, 100)  # the pace is divided by 1 + this · lag
    own_reach: Floats = option(OWN_REACH, 0, 100)  # a user adds this many anchors to the reach

    newton_gain: Floats = option(1.25, 1e-3, 10)  # moving anchors take back part of each step
    least_sensitivity: Floats = option(0.6, 0.1, 100)  # in capacities; for users about to buy
    largest_step: Floats = option(3.0, 1e-3, 20)  # in ln p

    drift_per_excess: Floats = option(2.0, 0, 100)  # how much drift an excess explains
    drift_per_swing: Floats = option(3.0, 0, 100)  # and how much a swinging price does
    largest_imbalance: Floats = option(2.5, 0, 100)  # in ln(drift / what explains it)
    reach_gain: Floats = option(0.24, 0, 10)  # per unit of pace
    reach_leak: Floats = option(0.04, 0, 1)  # per unit of pace
    least_log_reach: Floats = option(-4.0, -20, 0)
    most_log_reach: Floats = option(9.0, 0, 20)

    idle_step: Floats = option(0.9, 0, 10)  # the fall of ln p with no customer, per unit of pace
    patience: Floats = option(5.0, 1, 1000)  # units of pace with no customer before closing

    format = "proximal"
    price_extras = 2
    demand_extras = 2

    def __post_init__(self) -> None:
        adopt_options(self)

    @cached_property
    def _least_imbalance(self) -> Floats:
        return constant(-float(self.largest_imbalance))

    def start_users(self, users: Users) -> State:
        state = super().start_users(users)
        state.node["rate"] = np.ones(users.count)
        state.link["anchor"] = np.zeros(users.links)
        return state

    def start_providers(self, providers: Providers) -> State:
        """Providers start closed, so the first price that anyone pays comes from an offer."""
        state = super().start_providers(providers)
        state.extras[REACH] = providers.capacity
        for name in ("lag", "sensitivity", "log_reach", "swing", "idle"):
            state.node[name] = np.zeros(providers.count)
        state.link["anchor"] = np.zeros(providers.links)
        return state

    def answer_prices(self, users: Users, prices: Heard, state: State) -> None:
        """Maximise u(c·q) − p·q − Σ_j p_j (q_j − anchor_j)² / (2 reach_j), and move the anchors."""
        pace, anchor = prices.extras[PACE], state.link["anchor"]
        on_sale = pace > ZERO
        all_on_sale = np.count_nonzero(on_sale) == len(on_sale)
        reach = prices.extras[REACH] + self.own_reach * anchor
        base = anchor - reach
        if not all_on_sale:
            reach, base = reach * on_sale, base * on_sale
        gain = reach * users.channel / (prices.value + TINY)
        demand, used, pull, root = damped_demand(users, state, base, gain)
        sensitivity = pull * np.maximum(ONE - users.channel * pull / users.spread(root), ROUNDING)
        sensitivity = sensitivity * used

        state.value, state.extras[SENSITIVITY] = demand, sensitivity
        state.extras[ANSWERED] = sensitivity * prices.value
        anchor = anchor + pace * (demand - anchor) + TINY
        state.link["anchor"] = anchor if all_on_sale else anchor * on_sale
        if not (utility := users.utility).logarithmic:
            powers = utility.power.alpha != ONE  # logarithms have no use for a rate
            powers = users.spread(powers if utility.curved is None else powers | utility.curved)
            follow_rate(users, state, users.total(users.channel * demand), on_sale & powers)
        if not all_on_sale and np.count_nonzero(closed := prices.live & ~on_sale):
            state.extras[OFFER] += _offers(users, demand, prices.extras[REACH] * closed)

    def extras_of_demand(self, demand: Floats, prices: Heard, state: State) -> Floats:
        """Those of a user who spends a fixed sum. Offers to closed providers stand."""
        offer = state.extras[OFFER] * (prices.extras[PACE] == ZERO)
        return np.array((demand, np.where(demand > ZERO, demand * prices.value, offer)))

    def answer_demands(self, providers: Providers, demands: Heard, state: State) -> None:
        """Move from the price that the demands answer to the one at which they should clear."""
        node, capacity = state.node, providers.capacity
        excess = providers.total(demands.value) / capacity - ONE
        each_sensitivity = demands.extras[SENSITIVITY]
        sensitivity = providers.total(each_sensitivity)
        lag = follow_lag(providers, demands, state, each_sensitivity, sensitivity)
        pace = self.pace / (ONE + self.lag_cost * lag)
        kept = ONE - pace

        # Customers who have just left may be back at once, so a high sensitivity is remembered.
        node["sensitivity"] = np.maximum(sensitivity / capacity, kept * node["sensitivity"])
        step = self.newton_gain * excess / (node["sensitivity"] + self.least_sensitivity)
        answered = providers.total(demands.extras[ANSWERED] * (demands.value > ZERO))
        price = answered / (sensitivity + TINY) * np.exp(np.minimum(step, self.largest_step))

        all_selling = np.count_nonzero(sensitivity) == providers.count
        if all_selling:
            node["idle"] = np.zeros(providers.count)
        else:
            price, pace = self._seek(providers, demands, state, sensitivity > ZERO, price, pace)
            kept = ONE - pace
        price = np.maximum(price, TINY)

        # How far ln p is from its running mean. The jump at an opening does not count.
        moved = np.log(price / state.value)
        if np.count_nonzero(last_pace := state.extras[PACE]) < providers.count:
            moved = moved * (last_pace > ZERO)
        node["swing"] = kept * node["swing"] + moved + TINY
        state.value, state.extras[PACE] = price, pace

        # A closed provider's reach is its capacity, the amount that offers are for.
        log_reach = self._log_reach(providers, demands, state, excess, pace)
        node["log_reach"] = log_reach if all_selling else log_reach * (pace > ZERO)
        state.extras[REACH] = capacity * np.exp(node["log_reach"])

    def _log_reach(
        self, providers: Providers, demands: Heard, state: State, excess: Floats, pace: Floats
    ) -> Floats:
        """(n,): it grows while demands drift at a steady price that clears, as between nearly tied
        providers. It shrinks if an excess or a swinging price explains the drift.
        """
        capacity, anchor = providers.capacity, state.link["anchor"]
        moved = demands.value - anchor
        anchor += providers.spread(pace) * moved + TINY
        drift = providers.total(abs(moved)) / capacity
        swing = self.drift_per_swing * abs(state.node["swing"]) * state.extras[REACH] / capacity
        explained = self.drift_per_excess * abs(excess) + swing
        imbalance = np.log((drift + ROUNDING) / (explained + ROUNDING))
        imbalance = np.minimum(np.maximum(imbalance, self._least_imbalance), self.largest_imbalance)
        last = state.node["log_reach"]
        now: Floats = last + pace * (self.reach_gain * imbalance - self.reach_leak * last)
        return np.minimum(np.maximum(now, self.least_log_reach), self.most_log_reach)

    def _seek(
        self,
        providers: Providers,
        demands: Heard,
        state: State,
        selling: Bools,
        price: Floats,
        pace: Floats,
    ) -> tuple[Floats, Floats]:
        """(n,) twice: `price` and `pace`, replaced for the providers that hear no demand.

        Such a provider may be too dear or cut off, and cannot tell which. It lowers its price for a
        while, then closes and waits, however long, to open again at the best offer.
        """
        node, closed = state.node, (state.extras[PACE] == ZERO) & ~selling
        offering = demands.extras[OFFER] > ZERO
        offer = providers.largest(demands.extras[OFFER])
        opens = closed & (offer > ZERO)
        # The offers' lag is the first measure of the network that an opening provider has.
        lag = providers.total(demands.lag * offering) / (providers.total(offering) + TINY)
        node["lag"] = np.where(opens, lag, node["lag"])
        node["idle"] = (node["idle"] + pace) * ~(selling | closed)

        waiting = np.where(opens, offer / providers.capacity, state.value)
        sought = np.where(closed, waiting, state.value * np.exp(-self.idle_step * pace))
        is_open = opens | (~closed & (node["idle"] <= self.patience))
        pace = is_open * self.pace / (ONE + self.lag_cost * node["lag"])
        return np.where(selling, price, sought), pace


def _offers(users: Users, demand: Floats, amount: Floats) -> Floats:
    """(L,): each `amount` at its marginal worth to a user who gets them all on top of `demand`."""
    more = users.channel * amount
    added = users.total(more)
    rate = np.where(added > ZERO, users.total(users.channel * demand) + added, ONE)
    slope: Floats = users.spread(users.utility.slope(rate))
    return more * slope
