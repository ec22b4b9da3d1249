"""What operators do: each user joins its strongest site, which shares its capacity equally.

Prices play no part. A provider's message is a beacon with a price of 0, and a user who joins asks
for the whole capacity, so that rationing gives every customer the same share. Both cross the same
links as a market's messages, and expire by the same leases.
"""

import numpy as np

from nodes.rules.interface import Heard, Providers, Rule, State, Users

CAPACITY = 0  # the extra of a beacon


class Strongest(Rule):
    """The baseline. A user chooses among the sites whose beacons it hears, the first in a tie."""

    one_radio = reads_signal = True
    seeks_equilibrium = False
    format = "strongest"
    price_extras = 1

    def start_providers(self, providers: Providers) -> State:
        return State(np.zeros(providers.count), providers.capacity[None].copy())

    def answer_prices(self, users: Users, prices: Heard, state: State) -> None:
        signal = users.channel if users.signal is None else users.signal
        heard = np.where(prices.live, signal, -np.inf)
        top = (prices.live & (heard == users.spread(users.largest(heard)))).nonzero()[0]
        first = np.full(users.count, users.links)
        np.minimum.at(first, users.owner[top], top)
        joined = first[first < users.links]
        state.value = np.zeros(users.links)
        state.value[joined] = prices.extras[CAPACITY][joined]

    def answer_demands(self, providers: Providers, demands: Heard, state: State) -> None:
        state.extras[CAPACITY] = providers.capacity
