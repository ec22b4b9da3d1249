"""`proximal`, with providers that trust only what they can check.

A provider corrects what it has heard, and then takes the step of `proximal`. No check moves the
point of rest: there all the prices that it remembers are equal, and nothing goes unsold.
docs/guarded.md derives each check.
"""

# ruff: noqa: RUF009
from dataclasses import dataclass, replace

import numpy as np

from bandmarket.arrays import Bools, Floats
from nodes.rules.constants import HUGE, ONE, TINY, ZERO, constant, option
from nodes.rules.interface import Heard, Providers, State
from nodes.rules.proximal import OFFER, PACE, REACH, SENSITIVITY, Proximal

LEAST_SLOPE = constant(1e-9)  # h / q, so that whoever buys counts as a customer
SLACK = constant(2.0)  # in the bound on h, since a user's own anchor is not the provider's copy
LAG_STEP = constant(0.5)  # the share of the way that the usual lag moves in a tick
LAG_FALL = constant(0.2)  # it falls more slowly than it rises, since too short a lag is unstable
LARGEST_SAY = constant(0.125)  # of one link in the usual lag, in capacities
MOST_CLOSINGS = 6  # the wait for offers doubles so many times

# The running mean of the unsold share. One shock leaves it under the threshold; many do not.
UNSOLD_SPAN = constant(20.0)  # in units of pace
MOST_UNSOLD = constant(0.5)  # of one tick
UNSOLD_THRESHOLD = constant(0.02)
GRACE = constant(0.1)  # it starts this far below 0, since every market starts with shocks


@dataclass(eq=False)
class Guarded(Proximal):
    """`proximal` for a market with cheats. Its users and its messages are those of `proximal`."""

    largest_demand: Floats = option(16.0, 3, 1e6)  # in capacities
    least_sale: Floats = option(1e-3, 0, 0.1)  # in capacities; less in all counts as no customer
    lag_margin: Floats = option(2.0, 1, 100)  # a lag counts up to 1 + this · the usual one
    offer_margin: Floats = option(50.0, 1, 1e6)  # an offer counts up to this · the median one
    overbooking: Floats = option(20.0, 0, 100)  # for each share that keeps going unsold
    memory: Floats = option(128, 2, 4096)  # ticks for which a provider knows what it posted

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.memory % 1:
            raise ValueError(f"memory is {self.memory}; expected a whole number of ticks")

    def start_providers(self, providers: Providers) -> State:
        state = super().start_providers(providers)
        posted = np.array((state.value, state.extras[REACH]))
        state.node["posted"] = posted[:, None].repeat(int(self.memory), axis=1)  # a ring
        state.node["unsold"] = np.full(providers.count, -GRACE)
        state.node["newest"] = np.zeros(providers.count, dtype=np.int64)
        for name in ("usual_lag", "closings", "wait"):
            state.node[name] = np.zeros(providers.count)
        return state

    def answer_demands(self, providers: Providers, demands: Heard, state: State) -> None:
        node, was_open = state.node, state.extras[PACE] > ZERO
        checked, selling = self._checked(providers, demands, state)
        if np.count_nonzero(listening := ~(was_open | selling) & (node["wait"] == ZERO)):
            self._admit_offers(providers, demands, checked, state, listening)
        super().answer_demands(providers, checked, state)
        state.value = np.minimum(state.value, HUGE)

        # A false offer may be standing already, so honest ones get time to arrive.
        closes = was_open & (state.extras[PACE] == ZERO)
        node["closings"] = np.minimum(node["closings"] + closes, MOST_CLOSINGS) * ~selling
        wait = (ONE + node["usual_lag"]) * np.exp2(node["closings"])
        node["wait"] = np.where(closes, wait, np.maximum(node["wait"] - ONE, ZERO))

        node["newest"] = newest = (node["newest"] + 1) % int(self.memory)
        node["posted"][:, newest, np.arange(providers.count)] = state.value, state.extras[REACH]

    def _checked(self, providers: Providers, demands: Heard, state: State) -> tuple[Heard, Bools]:
        """`demands` as far as they can be true, without the offers; and (n,), who is selling."""
        node, capacity, depth = state.node, providers.capacity, int(self.memory)
        demand = np.minimum(demands.value, providers.spread(self.largest_demand * capacity))
        load = providers.total(demand) / capacity
        selling = load > self.least_sale
        demand = demand * providers.spread(selling)
        lag = self._believed_lag(providers, demands.lag, demand, state)

        place = providers.spread(node["newest"]) - np.minimum(lag, depth - 1).astype(np.int64)
        price, reach = node["posted"][:, place % depth, providers.owner]
        own = demand + self.own_reach * state.link["anchor"]
        most = (reach + SLACK * own) * (demand > ZERO)
        claimed = demands.extras[SENSITIVITY] * (demand / (demands.value + TINY))  # cut as q was
        sensitivity = np.minimum(np.maximum(claimed, LEAST_SLOPE * demand), most)

        unsold = np.minimum(np.maximum(ONE - load, ZERO), MOST_UNSOLD) * selling
        node["unsold"] += state.extras[PACE] / UNSOLD_SPAN * (unsold - node["unsold"])
        booked = ONE + self.overbooking * np.maximum(node["unsold"] - UNSOLD_THRESHOLD, ZERO)
        extras = np.array((sensitivity, sensitivity * price))
        checked = replace(demands, value=demand / providers.spread(booked), extras=extras, lag=lag)
        return checked, selling

    def _believed_lag(
        self, providers: Providers, claimed: Floats, demand: Floats, state: State
    ) -> Floats:
        """(L,): the `claimed` lags, cut to a bound on which only those who pay have a say."""
        node, usual = state.node, state.node["usual_lag"]
        lag: Floats = np.minimum(claimed, providers.spread(np.floor(self._longest(usual))))
        say = np.minimum(demand / providers.spread(providers.capacity), LARGEST_SAY)
        rise = providers.total(say * (lag - providers.spread(usual)))
        all_say = providers.total(say)
        rise = rise / np.maximum(all_say, LARGEST_SAY)
        most = np.minimum(all_say, ONE)
        node["usual_lag"] = usual + LAG_STEP * np.maximum(np.minimum(rise, most), -LAG_FALL * most)
        node["lag"] = np.minimum(node["lag"], self._longest(node["usual_lag"]))
        return lag

    def _admit_offers(
        self, providers: Providers, demands: Heard, checked: Heard, state: State, listening: Bools
    ) -> None:
        """Add to `checked` the offers to those `listening`, cut to what the other offers support.

        That is the median, until an opening has brought no sale. Then it is the lowest.
        """
        node, offers = state.node, demands.extras[OFFER]
        offering = (offers > ZERO) & providers.spread(listening)
        share = np.where(node["closings"] > ONE, 0.0, 0.5)
        usual_offer = _quantile(providers, offers, offering, share)
        usual_lag = _quantile(providers, demands.lag, offering, share)
        node["usual_lag"] = np.where(usual_offer > ZERO, usual_lag, node["usual_lag"])
        most = providers.spread(self.offer_margin * np.minimum(usual_offer, HUGE))
        longest = providers.spread(self._longest(usual_lag))
        checked.extras[OFFER] = np.where(offering, np.minimum(offers, most), checked.extras[OFFER])
        checked.lag = np.where(offering, np.minimum(demands.lag, longest), checked.lag)

    def _longest(self, usual_lag: Floats) -> Floats:
        return ONE + self.lag_margin * usual_lag


def _quantile(providers: Providers, values: Floats, among: Bools, share: Floats) -> Floats:
    """(n,): the value that `share` of a provider's links `among` lie below, or 0 if it has none."""
    owner, values = providers.owner[among], values[among]
    ordered = np.append(values[np.lexsort((values, owner))], 0.0)
    count = np.bincount(owner, minlength=providers.count)
    place = count.cumsum() - count + (share * (count - 1)).astype(np.int64)
    found: Floats = ordered[np.where(count > 0, place, -1)]
    return found
