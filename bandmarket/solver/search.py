"""From a market to its certified equilibrium: approach, screen, pivot, certify.

Only the certificate decides whether an answer is returned. Pivoting works on the links near use,
and its result stands only once no link outside them would be used.
"""

import numpy as np
from numpy.typing import ArrayLike

from bandmarket.arrays import Floats, Ints, one_each
from bandmarket.errors import SolverError
from bandmarket.game.responses import not_negative
from bandmarket.market import Market
from bandmarket.solver.buyers import Buyers
from bandmarket.solver.certificate import TOLERANCE, VANISHING, certify
from bandmarket.solver.equilibrium import Equilibrium
from bandmarket.solver.levels import clearing_rise
from bandmarket.solver.pivoting import Basis
from bandmarket.solver.smoothing import approach

SMALL = 5000  # links × providers up to which pivoting alone is fastest
WINDOW = 0.1  # pivoting starts on the links within this of use, in log price
NEAR_TIE = 0.003  # at a warm start, links this near to use are taken to be in use
GUESSES = 50  # guessed links looked at, for each provider


def solve(market: Market, *, start: ArrayLike | None = None) -> Equilibrium:
    """The market's equilibrium, or `SolverError` if none can be certified.

    `start` may give the prices of a similar market. It changes the time taken, and at most which
    of several tied allocations is returned.
    """
    if start is not None:
        start = one_each("start", not_negative("start", start), market.providers, "providers")
        try:
            return _certified(market, start[market.reachable])
        except SolverError:
            pass  # the start was too far off to compute with
    return _certified(market, None)


def _certified(market: Market, start: Floats | None) -> Equilibrium:
    prices, demand = np.zeros(market.providers), np.zeros(len(market.links))
    if len(market.links):
        with np.errstate(all="ignore"):
            log_prices, used, money = _optimum(Buyers.of(market), start)
            prices[market.reachable] = np.exp(log_prices)
            amount = money / prices[market.links.provider[used]]
            demand[used] = np.where(amount * market.links.channel[used] < VANISHING, 0.0, amount)
    certificate = certify(market, prices, demand)
    if not certificate.holds:
        raise SolverError(
            f"no equilibrium of {market} could be certified to {TOLERANCE:g}: {certificate}"
        )
    return Equilibrium(market, prices, demand, certificate)


def _optimum(buyers: Buyers, start: Floats | None) -> tuple[Floats, Ints, Floats]:
    """Log prices, some links that include the support, and the money on each of them."""
    warm = start is not None and bool(start.all())
    log_prices = np.log(start) if start is not None and warm else _equal_revenues(buyers)
    if len(buyers.user) * buyers.providers <= SMALL:
        support = _near_ties(buyers, log_prices) if warm else buyers.origin[:0]
        basis = Basis.guessed(buyers, log_prices, support)
        money = basis.pivot()
        return basis.log_prices, buyers.origin, money

    log_prices, support = approach(buyers, log_prices)
    support = support[: GUESSES * buyers.providers]
    window, slack = WINDOW, buyers.slack(log_prices)
    working = np.zeros(len(slack), dtype=np.bool_)
    working[support] = True
    while True:
        working[buyers.near(slack, window)] = True
        links = np.flatnonzero(working)
        basis = Basis.guessed(buyers.keep(links), log_prices, links.searchsorted(support))
        money = basis.pivot()
        log_prices, slack = basis.log_prices, buyers.slack(basis.log_prices)
        if working[slack <= 0].all():
            return log_prices, links, money
        window, support = 2 * window, links[basis.edges]


def _equal_revenues(buyers: Buyers) -> Floats:
    """Log prices at which all providers earn the same, and users spend it all between them."""
    log_prices = -np.log(buyers.capacity)
    cost = buyers.least(buyers.costs(log_prices))
    everyone, worth = np.zeros(len(cost), dtype=np.int64), np.array([float(buyers.providers)])
    return log_prices + clearing_rise(buyers.tastes, cost, everyone, worth)


def _near_ties(buyers: Buyers, log_prices: Floats) -> Ints:
    slack = buyers.slack(log_prices)
    near = np.flatnonzero(slack < NEAR_TIE)
    return near[slack[near].argsort()]
