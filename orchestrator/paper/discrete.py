"""The paper's rule in discrete time on a perfect network, stopped the paper's way.

The rule is the nodes' own `primal-dual` with fixed rates. Many markets play side by side as one
block-diagonal market and leave it as they stop. A market's rates come from its own seed, so its
result does not depend on its company.

The simulator cannot stand in: it draws the rates from another stream, which would change the
figures that a seed gives.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bandmarket import Equilibrium, Market, Utility
from bandmarket.arrays import Bools, Floats
from nodes.rules import Heard, Providers, Users, load_rule
from orchestrator.verdict import errors_of

EPSILONS = (1e-2, 1e-3)
MOST_ROUNDS = 5000
_DRAWS = 8  # the stream of a seed from which its rates are drawn


@dataclass(frozen=True)
class Rates:
    """The means of k^q and k^p. Each rate is uniform within `spread` of its mean, as a share."""

    demand: float = 0.02
    price: float = 0.05
    spread: float = 0.5

    def around(self, mean: float, draws: Floats) -> Floats:
        """The rates that these draws give."""
        return mean * (1 + self.spread * (2 * draws - 1))


def draws(market: Market, seed: int) -> tuple[Floats, Floats]:
    """Uniform numbers for a market's rates: one a link, and one a provider."""
    rng = np.random.default_rng([seed, _DRAWS])
    return rng.random(len(market.links)), rng.random(market.providers)


class PerfectMarkets:
    """M markets of one shape, in which every user hears every provider."""

    def __init__(self, markets: Sequence[Market], seeds: Sequence[int], rates: Rates) -> None:
        options = {"demand_rate": rates.demand, "price_rate": rates.price}
        self._rule = load_rule(
            "primal-dual", {"rates": "fixed", "rate_spread": rates.spread, **options}
        )
        self._shape = markets[0].users, markets[0].providers
        self._members = [(m, *draws(m, seed)) for m, seed in zip(markets, seeds, strict=True)]
        self._seat()
        self._buying = self._rule.start_users(self._users)
        self._selling = self._rule.start_providers(self._providers)

    @property
    def prices(self) -> Floats:
        """Shape (M, J)."""
        return self._selling.value.reshape(-1, self._shape[1])

    @property
    def demand(self) -> Floats:
        """Shape (M, I, J)."""
        return self._buying.value.reshape(-1, *self._shape)

    @property
    def clearing(self) -> Floats:
        """Shape (M,): max_j |Σ_i q_ij − Q_j| / Q_j, which the paper stops on."""
        excess = self._providers.total(self._buying.value) / self._providers.capacity - 1
        return np.asarray(np.abs(excess).reshape(-1, self._shape[1]).max(axis=1))

    def step(self) -> None:
        """One round: users answer the prices, then providers answer the demands."""
        self._heard.value = self._providers.spread(self._selling.value)
        self._rule.answer_prices(self._users, self._heard, self._buying)
        self._heard.value = self._buying.value
        self._rule.answer_demands(self._providers, self._heard, self._selling)

    def keep(self, markets: Bools) -> None:
        """Let the other markets go. With fixed rates a node remembers nothing but its value."""
        demand, prices = self.demand[markets].ravel(), self.prices[markets].ravel()
        self._members = [one for one, kept in zip(self._members, markets, strict=True) if kept]
        self._seat()
        self._buying = self._rule.start_users(self._users)
        self._selling = self._rule.start_providers(self._providers)
        self._buying.value, self._selling.value = demand, prices

    def _seat(self) -> None:
        markets, link_draws, provider_draws = zip(*self._members, strict=True)
        count, (users, providers) = len(markets), self._shape
        block, user, provider = np.indices((count, users, providers)).reshape(3, -1)
        self._users = Users(
            count * users,
            block * users + user,
            np.concatenate([market.links.channel for market in markets]),
            Utility.joined([market.utility for market in markets]),
            np.concatenate(link_draws),
        )
        self._providers = Providers(
            count * providers,
            block * providers + provider,
            np.concatenate([market.capacity for market in markets]),
            np.concatenate(provider_draws),
        )
        zeros = np.zeros(len(user))
        self._heard = Heard(
            zeros, np.zeros((0, len(user))), zeros == 0, zeros.astype(np.int64), zeros, zeros
        )


@dataclass(frozen=True)
class Stop:
    """Where a market was when its clearing error first fell to ε, or when it was given up."""

    stopped: bool
    rounds: int
    price_error: float
    rate_error: float


def stops(
    equilibria: Sequence[Equilibrium],
    seeds: Sequence[int],
    rates: Rates,
    most_rounds: int = MOST_ROUNDS,
) -> list[dict[float, Stop]]:
    """For each market, its stop at each ε. The equilibria only measure how far off that is."""
    stack = PerfectMarkets([one.market for one in equilibria], seeds, rates)
    found: list[dict[float, Stop]] = [{} for _ in equilibria]
    playing = np.arange(len(equilibria))
    waiting = np.ones((len(equilibria), len(EPSILONS)), dtype=np.bool_)
    for played in range(1, most_rounds + 1):
        stack.step()
        cleared = stack.clearing[:, None] <= np.array(EPSILONS)
        for row, level in np.argwhere(waiting & (cleared | (played == most_rounds))):
            state = stack.prices[row], stack.demand[row].ravel()
            price, _, rate = errors_of(equilibria[playing[row]], *state)
            stop = Stop(bool(cleared[row, level]), played, price, rate)
            found[playing[row]][EPSILONS[level]] = stop
        waiting &= ~cleared
        unfinished = np.asarray(waiting.any(axis=1))
        if not unfinished.any():
            break
        if unfinished.mean() < 0.7:
            stack.keep(unfinished)
            playing, waiting = playing[unfinished], waiting[unfinished]
    return found
