"""`proximal`, with providers that trust only what they can check.

A provider corrects what it has heard, and then takes the step of `proximal`. No check moves the
point of rest: there all prices of its memory are equal, and only the sum of the demands counts.
docs/proximal.md derives each check.
"""

# ruff: noqa: RUF009
from dataclasses import dataclass, replace

import numpy as np

from bandmarket.arrays import Bools, Floats
from nodes.rules.constants import HUGE, ONE, ZERO, constant, option
from nodes.rules.interface import Heard, Providers, State
from nodes.rules.proximal import OFFER, PACE, REACH, SENSITIVITY, Proximal

HALF = constant(0.5)
LEAST_SLOPE = constant(1e-9)  # h / q, so that whoever buys is a customer
MOST_FAILURES = 6  # the wait for offers stops doubling here


@dataclass(eq=False)
class Guarded(Proximal):
    """Its users are those of `proximal`, and so are its messages."""

    largest_demand: Floats = option(8.0, 1.1, 1e6)  # in capacities
    least_sale: Floats = option(1e-3, 0, 0.5)  # in capacities; less in all counts as no customer
    lag_margin: Floats = option(2.0, 1, 100)  # a lag counts up to 1 + this · the usual one
    largest_say: Floats = option(0.25, 1e-3, 1)  # of one link in the usual lag, in capacities
    offer_margin: Floats = option(30.0, 1, 1e6)  # an offer counts up to this · the median one
    memory: Floats = option(128, 2, 4096)  # ticks for which a provider knows what it posted

    def start_providers(self, providers: Providers) -> State:
        state = super().start_providers(providers)
        posted = np.array((state.value, state.extras[REACH]))
        state.node["posted"] = posted[:, None].repeat(int(self.memory), axis=1)  # a ring
        state.node["newest"] = np.zeros(providers.count, dtype=np.int64)
        for name in ("usual_lag", "wait", "failures"):
            state.node[name] = np.zeros(providers.count)
        return state

    def answer_demands(self, providers: Providers, demands: Heard, state: State) -> None:
        node, was_open = state.node, state.extras[PACE] > ZERO
        checked = self._checked(providers, demands, state)
        selling = providers.total(checked.value) > ZERO
        if np.count_nonzero(waiting := ~(was_open | selling)):
            checked = self._with_offers(providers, demands, checked, state, waiting)
        super().answer_demands(providers, checked, state)
        state.value = np.minimum(state.value, HUGE)

        # `failures` counts the closings since the last sale.
        closes = was_open & (state.extras[PACE] == ZERO)
        node["failures"] = np.minimum(node["failures"] + closes, MOST_FAILURES) * ~selling
        wait = (ONE + node["usual_lag"]) * np.exp2(node["failures"])
        node["wait"] = np.where(closes, wait, np.maximum(node["wait"] - ONE, ZERO))
        node["newest"] = (node["newest"] + 1) % int(self.memory)
        rows = np.arange(providers.count)
        node["posted"][:, node["newest"], rows] = state.value, state.extras[REACH]

    def _checked(self, providers: Providers, demands: Heard, state: State) -> Heard:
        """`demands` as far as they can be true, and without the offers."""
        node, capacity = state.node, providers.capacity
        demand = np.minimum(demands.value, providers.spread(self.largest_demand * capacity))
        total = providers.total(demand)
        demand = demand * providers.spread(total > self.least_sale * capacity)

        # A link's say in the usual lag is the share of the capacity that it pays for.
        usual = node["usual_lag"]
        lag = np.minimum(demands.lag, providers.spread(np.floor(ONE + self.lag_margin * usual)))
        say = np.minimum(demand / providers.spread(capacity), self.largest_say)
        rise = providers.total(say * (lag - providers.spread(usual)))
        rise = rise / np.maximum(providers.total(say), self.largest_say)
        node["usual_lag"] = usual + HALF * np.minimum(rise, np.minimum(total / capacity, ONE))
        node["lag"] = np.minimum(node["lag"], ONE + self.lag_margin * node["usual_lag"])

        depth = int(self.memory)
        back = np.minimum(lag, depth - 1).astype(np.int64)
        place = (providers.spread(node["newest"]) - back) % depth
        price, reach = node["posted"][:, place, providers.owner]
        most = (demand + reach + self.own_reach * state.link["anchor"]) * (demand > ZERO)
        sensitivity = np.minimum(
            np.maximum(demands.extras[SENSITIVITY], LEAST_SLOPE * demand), most
        )
        extras = np.array((sensitivity, sensitivity * price))
        return replace(demands, value=demand, extras=extras, lag=lag)

    def _with_offers(
        self, providers: Providers, demands: Heard, checked: Heard, state: State, waiting: Bools
    ) -> Heard:
        """`checked`, with the offers to the `waiting` providers cut to what most offers support."""
        node = state.node
        listening = waiting & (node["wait"] == ZERO)
        offering = (demands.extras[OFFER] > ZERO) & providers.spread(listening)
        share = np.where(node["failures"] > ONE, 0.0, 0.5)
        usual_offer = _quantile(providers, demands.extras[OFFER], offering, share)
        most = self.offer_margin * np.minimum(usual_offer, HUGE)
        offers = np.minimum(demands.extras[OFFER], providers.spread(most))
        usual_lag = _quantile(providers, demands.lag, offering, share)
        node["usual_lag"] = np.where(usual_offer > ZERO, usual_lag, node["usual_lag"])
        lag = np.minimum(demands.lag, providers.spread(ONE + self.lag_margin * usual_lag))
        checked.extras[OFFER] = np.where(offering, offers, checked.extras[OFFER])
        return replace(checked, lag=np.where(offering, lag, checked.lag))


def _quantile(providers: Providers, values: Floats, among: Bools, share: Floats) -> Floats:
    """(n,): the value that `share` of a provider's links `among` lie below, or 0 if it has none."""
    owner, values = providers.owner[among], values[among]
    ordered = np.append(values[np.lexsort((values, owner))], 0.0)
    count = np.bincount(owner, minlength=providers.count)
    place = count.cumsum() - count + (share * (count - 1)).astype(np.int64)
    found: Floats = ordered[np.where(count > 0, place, -1)]
    return found
