"""The proximal rule: users answer with a demand and its slope, providers take a Newton step.

A price carries its provider's `reach`, how far a demand may move for a relative price gap of 1,
and its `pace`, which is 0 while the provider is closed and asks for offers. A demand carries its
sensitivity h = −p ∂q/∂p, and h·p, which tells the provider what price it answers.

At rest every demand equals its anchor and every price the one answered, so [17]–[21] hold whatever
the constants below are. No constant has a unit: scaling all weights, or changing the unit of
capacity, scales a run and leaves its rounds alone.
"""

import numpy as np

from bandmarket.arrays import Bools, Floats
from nodes.rules.interface import Heard, Providers, Rule, State, Users
from nodes.rules.pacing import TINY, follow_lag, follow_rate

PACE = 0.55  # the share of the way that a running mean moves in a tick, on fresh information
LAG_COST = 0.8  # the pace is divided by 1 + this · lag
OWN_REACH = 2.4  # a user adds this many times its anchor to the provider's reach

NEWTON_GAIN = 1.25  # above 1, because moving anchors take back part of each step
LEAST_SENSITIVITY = 0.6  # in capacities; stands for the users who are about to start buying
LARGEST_STEP = 3.0  # in ln p

# The reach is capacity · exp(stretch). It grows while demands drift at a steady price that clears,
# as between nearly tied providers. It shrinks if an excess or a swinging price explains the drift.
DRIFT_PER_EXCESS, DRIFT_PER_SWING = 2.0, 3.0  # how much drift each of the two explains
STRETCH_GAIN, STRETCH_LEAK = 0.24, 0.04  # per unit of pace
LARGEST_IMBALANCE = 2.5  # in ln(drift / what explains it)
LEAST_STRETCH, MOST_STRETCH = -4.0, 9.0
ROUNDING = 1e-12  # drift and excess below this share of the capacity are noise

IDLE_STEP = 0.9  # the fall of ln p with no customer, per unit of pace
PATIENCE = 5.0  # units of pace with no customer, after which a provider closes


class Proximal(Rule):
    """The fastest rule, with two extras in each direction."""

    price_extras = 2
    demand_extras = 2

    def start_users(self, users: Users) -> State:
        state = super().start_users(users)
        state.node["rate"] = np.ones(users.count)
        state.link["anchor"] = np.zeros(users.links)
        return state

    def start_providers(self, providers: Providers) -> State:
        """Providers start closed, so the first price that anyone pays comes from an offer."""
        state = super().start_providers(providers)
        state.extras[0] = providers.capacity
        for name in ("lag", "sensitivity", "stretch", "swing", "idle"):
            state.node[name] = np.zeros(providers.count)
        state.link["anchor"] = np.zeros(providers.links)
        return state

    def answer_prices(self, users: Users, prices: Heard, state: State) -> None:
        """Maximise u(c·q) − p·q − Σ_j p_j (q_j − anchor_j)² / (2 reach_j), and move the anchors."""
        pace, anchor = prices.extras[1], state.link["anchor"]
        on_sale = pace > 0
        reach = (prices.extras[0] + OWN_REACH * anchor) * on_sale
        base = (anchor - reach) * on_sale
        gain = reach * users.channel / (prices.value + TINY)
        demand, sensitivity = _best_demand(users, state, base, gain)
        rate = users.total(users.channel * demand)

        state.value, state.extras[0] = demand, sensitivity
        state.extras[1] = sensitivity * prices.value
        state.link["anchor"] = (anchor + pace * (demand - anchor) + TINY) * on_sale
        if not users.utility.logarithmic:
            follow_rate(users, state, rate, on_sale)
        closed = prices.live & ~on_sale
        if np.count_nonzero(closed):
            state.extras[1] += _offers(users, rate, prices.extras[0] * closed)

    def answer_demands(self, providers: Providers, demands: Heard, state: State) -> None:
        """Move from the price that the demands answer to the one at which they should clear."""
        node, capacity = state.node, providers.capacity
        excess = providers.total(demands.value) / capacity - 1
        sensitivity = providers.total(demands.extras[0])
        lag = follow_lag(providers, demands, state, demands.extras[0], sensitivity)
        pace = PACE / (1 + LAG_COST * lag)

        # Customers who have just left may be back at once, so a high sensitivity is remembered.
        node["sensitivity"] = np.maximum(sensitivity / capacity, (1 - pace) * node["sensitivity"])
        step = NEWTON_GAIN * excess / (node["sensitivity"] + LEAST_SENSITIVITY)
        answered = providers.total(demands.extras[1] * (demands.value > 0)) / (sensitivity + TINY)
        price = answered * np.exp(np.minimum(step, LARGEST_STEP))

        selling = sensitivity > 0
        node["idle"] = (node["idle"] + pace) * ~selling
        if np.count_nonzero(selling) < providers.count:
            price, pace = _seek_customers(providers, demands, state, selling, price, pace)
        price = np.maximum(price, TINY)

        # How far ln p is from its running mean. The jump at an opening does not count.
        moved = np.log(price / state.value) * (state.extras[1] > 0)
        node["swing"] = (1 - pace) * node["swing"] + moved + TINY
        state.value, state.extras[1] = price, pace
        state.extras[0] = _reach(providers, demands, state, excess)


def _best_demand(users: Users, state: State, base: Floats, gain: Floats) -> tuple[Floats, Floats]:
    """(L,) twice: q_j = max(0, base_j + gain_j m) at the m = u'(x) that fits, and −p_j ∂q_j/∂p_j.

    Given the links in use, m solves a quadratic. Solving on a wrong set can only overstate m, so
    after one pass the set only shrinks. A user whose set is right gets the same bits from every
    further pass, which is why the number of passes that others need does not matter.
    """
    weight, shift = _as_logarithm(users, state.node["rate"])
    rate_base, rate_gain = users.channel * base, users.channel * gain
    used, first = state.value > 0, True
    while True:
        a, b = users.total(rate_gain * used) + TINY, users.total(rate_base * used) + shift
        root = np.sqrt(b * b + 4 * a * weight)  # of a m² + b m = weight
        half = (np.abs(b) + root) / 2
        pull = gain * users.spread(np.where(b > 0, weight / half, half / a))
        demand = base + pull
        wanted = demand > 0 if first else (demand > 0) & used
        if not np.count_nonzero(wanted != used):
            break
        used, first = wanted, False
    sensitivity = pull * np.maximum(1 - users.channel * pull / users.spread(root), ROUNDING)
    return np.where(used, demand, 0.0), sensitivity * used


def _as_logarithm(users: Users, rate: Floats) -> tuple[Floats, Floats]:
    """(n,) twice: the weight · ln(x + shift) with each utility's slope and curvature at `rate`."""
    utility = users.utility
    if utility.logarithmic:
        return utility.weight, utility.shift
    weight = utility.weight / utility.alpha * np.exp((1 - utility.alpha) * np.log(rate))
    return weight, utility.shift + rate * (1 / utility.alpha - 1)


def _offers(users: Users, rate: Floats, amount: Floats) -> Floats:
    """(L,): each `amount` at its marginal worth to a user who gets them all on top of `rate`."""
    more = users.channel * amount
    total = rate + users.total(more)
    slope: Floats = users.spread(users.utility.slope(np.where(total > 0, total, 1.0)))
    return more * slope


def _reach(providers: Providers, demands: Heard, state: State, excess: Floats) -> Floats:
    """(n,): the next reach. A closed provider's is its capacity, the amount that offers are for."""
    (reach, pace), node, anchor = state.extras, state.node, state.link["anchor"]
    moved = demands.value - anchor
    anchor += providers.spread(pace) * moved + TINY
    capacity, stretch = providers.capacity, node["stretch"]
    drift = providers.total(np.abs(moved)) / capacity
    explained = DRIFT_PER_EXCESS * np.abs(excess)
    explained += DRIFT_PER_SWING * np.abs(node["swing"]) * reach / capacity
    imbalance = np.log((drift + ROUNDING) / (explained + ROUNDING))
    imbalance = np.minimum(np.maximum(imbalance, -LARGEST_IMBALANCE), LARGEST_IMBALANCE)
    stretch = stretch + pace * (STRETCH_GAIN * imbalance - STRETCH_LEAK * stretch)
    node["stretch"] = np.minimum(np.maximum(stretch, LEAST_STRETCH), MOST_STRETCH) * (pace > 0)
    new_reach: Floats = capacity * np.exp(node["stretch"])
    return new_reach


def _seek_customers(
    providers: Providers, demands: Heard, state: State, selling: Bools, price: Floats, pace: Floats
) -> tuple[Floats, Floats]:
    """(n,) twice: `price` and `pace`, replaced for the providers that hear no demand.

    Such a provider may be too dear or cut off, and cannot tell which. It lowers its price for a
    while, then closes and waits, however long, to open again at the best offer.
    """
    node, closed = state.node, (state.extras[1] == 0) & ~selling
    offering = demands.extras[1] > 0
    offer = providers.largest(demands.extras[1])
    opens = closed & (offer > 0)
    # The offers' lag is the first measure of the network that an opening provider has.
    lag = providers.total(demands.lag * offering) / (providers.total(offering) + TINY)
    node["lag"] = np.where(opens, lag, node["lag"])
    node["idle"] *= ~closed

    waiting = np.where(opens, offer / providers.capacity, state.value)
    sought = np.where(closed, waiting, state.value * np.exp(-IDLE_STEP * pace))
    is_open = opens | (~closed & (node["idle"] <= PATIENCE))
    return np.where(selling, price, sought), is_open * PACE / (1 + LAG_COST * node["lag"])
