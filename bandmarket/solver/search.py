"""From a market to its certified equilibrium: approach, screen, pivot, certify.

Only the certificate decides whether an answer is returned. Pivoting works on the links near use,
and its result stands only once no link outside them would be used.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from bandmarket.arrays import Floats, Ints, one_each
from bandmarket.errors import SolverError
from bandmarket.game.responses import VANISHING, least_costs, not_negative
from bandmarket.market import Market
from bandmarket.solver.buyers import Buyers
from bandmarket.solver.certificate import TOLERANCE, certify
from bandmarket.solver.crossover import untangle
from bandmarket.solver.demand import demand_of
from bandmarket.solver.equilibrium import Equilibrium
from bandmarket.solver.pivoting import Basis
from bandmarket.solver.screening import screen, spread_prices
from bandmarket.solver.smoothing import approach

EXACT = 1e-10  # a worse certificate than this sends the search on, if links were left out
SMALL = 5000  # links × providers up to which pivoting alone is fastest
WINDOW = 0.1  # pivoting starts on the links within this of use, in log price
NEAR_TIE = 0.003  # at a warm start, links this near to use are taken to be in use
LOWEST_START = -300.0  # in ln p; for users who saturate, the first guess can be below every float


def solve(market: Market, *, start: ArrayLike | None = None) -> Equilibrium:
    """The market's equilibrium, or `SolverError` if none can be certified.

    Args:
        market: The market.
        start: The prices of a similar market. They change the time taken, and at most which of
            several tied allocations is returned.

    Example:
        >>> solve(Market([[2, 0], [2, 2], [0, 2]])).prices.round(3).tolist()
        [0.857, 0.857]
    """
    market.utility.check(market.reach)  # a function's variables may have changed
    if start is not None:
        start = not_negative("start", start)
        if start.shape != (market.providers,):
            start = one_each("start", start, market.providers, "providers")
        try:
            return _certified(market, start[market.reachable])
        except SolverError:
            pass  # the start was too far off to compute with
    try:
        return _certified(market, None)
    except SolverError as error:
        with np.errstate(all="ignore"):
            sated = market.connected & (market.utility.slope(market.reach()) < VANISHING)
        if market.utility.curved is None or not np.any(sated := sated & market.utility.curved):
            raise
        raise SolverError(
            f"{error}. The utility of user {sated.argmax()} saturates so far that a price may be "
            "too small for floating point; give it a larger scale"
        ) from None


def _certified(market: Market, start: Floats | None) -> Equilibrium:
    links = market.links
    if not len(links):
        prices, demand = np.zeros(market.providers), np.zeros(0)
        return Equilibrium(market, prices, demand, certify(market, prices, demand))
    with np.errstate(all="ignore"):
        for basis, money in _candidates(market, start):
            prices, used = spread_prices(market, basis.log_prices), basis.buyers.origin
            amount, demand = money / prices[links.provider[used]], np.zeros(len(links))
            demand[used] = np.where(amount * links.channel[used] < VANISHING, 0.0, amount)
            certificate = certify(market, prices, demand)
            if certificate.worst <= EXACT:
                break
    if not certificate.holds:
        raise SolverError(
            f"no equilibrium of {market} could be certified to {TOLERANCE:g}: {certificate}"
        )
    return Equilibrium(market, prices, demand, certificate)


def _candidates(market: Market, start: Floats | None) -> Iterator[tuple[Basis, Floats]]:
    """Equilibria of ever more of the market's links, until no link left out would be used."""
    warm = start is not None and bool(start.all())
    log_prices = np.log(start) if start is not None and warm else _equal_revenues(market)
    if len(market.links) * market.providers <= SMALL:
        buyers = Buyers.of(market, np.arange(len(market.links)))
        support = _near_ties(buyers, log_prices) if warm else buyers.origin[:0]
        basis = Basis.guessed(buyers, log_prices, support)
        yield basis, basis.pivot()
        return

    log_prices, support, pool = approach(market, log_prices)
    window = WINDOW
    working = np.union1d(pool.near(log_prices, window).origin, support)
    while True:
        basis = Basis.guessed(Buyers.of(market, working), log_prices, working.searchsorted(support))
        money = basis.pivot()
        yield basis, money
        window, log_prices, support = 2 * window, basis.log_prices, working[money > 0]
        if np.isin(screen(market, log_prices, 0.0), working).all():
            return
        working = np.union1d(working, screen(market, log_prices, window))


def _equal_revenues(market: Market) -> Floats:
    """Log prices at which all providers earn the same, and users spend it all between them."""
    log_prices = -np.log(market.capacity[market.reachable])
    cost = np.log(least_costs(market, 1 / market.capacity))
    demand = demand_of(market.utility, market.connected)
    everyone, worth = np.zeros(len(cost), dtype=np.int64), np.array([float(len(log_prices))])
    rise = demand.clearing_rise(cost, everyone, worth, precision=0.1)
    return log_prices + (rise if market.utility.classic else np.maximum(rise, LOWEST_START))


def _near_ties(buyers: Buyers, log_prices: Floats) -> Ints:
    """Links without a cycle on which users are nearly undecided at these prices."""
    closeness = NEAR_TIE - buyers.slack(log_prices)
    near = (closeness > 0).nonzero()[0]
    near = near[np.bincount(buyers.user[near])[buyers.user[near]] > 1]
    return untangle(buyers, near, closeness[near]) if len(near) else near
