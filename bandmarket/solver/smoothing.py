"""The approach: Newton's method on J log prices, in a market whose choices are blurred.

At temperature τ a user spreads its money over its links in proportion to exp(−cost/τ), and its
choice to buy nothing is blurred alike. The equations ln(money received / revenue) = 0 are then
smooth, and free of scale. As τ falls their root approaches the equilibrium, and links that are
many τ from being used are screened out.

This only saves the exact finish work. Nothing that it returns needs to be right.
"""

from __future__ import annotations

from collections.abc import Callable
from math import inf, isfinite

import numpy as np

from bandmarket.arrays import Floats, Ints
from bandmarket.market import Market
from bandmarket.solver.buyers import Buyers
from bandmarket.solver.crossover import untangle
from bandmarket.solver.screening import screen
from bandmarket.solver.threads import dot, one_thread

HOTTEST, COLDEST, COOLING = 0.1, 1e-6, 4.0
WINDOW = 10.0  # links further from use than this many τ are screened out
WIDENING = 2.0
SETTLED = 0.3  # a Newton step shorter than this many τ is not worth taking
IN_USE = 1e-3  # the share of a user's or a provider's money that makes a link seem used
WORTHWHILE = 20  # cooling goes on while a stage resolves more split links than this
NEWTON_STEPS, SCREENINGS, RELAXATIONS = 20, 8, 2
FEW_USERS = 4  # for each provider; with more, a relaxation costs more than it saves
BACKTRACKING = tuple(3.0**-k for k in range(6))
DENSE_WORK = 1e7  # multiplications that cost about as much as setting up a sparse product
DENSE_FILL = 5000  # and as much as each entry does in a sparse factorisation


class _Blur:
    """The blurred market at one set of log prices."""

    def __init__(self, buyers: Buyers, log_prices: Floats, temperature: float) -> None:
        self.buyers, self.log_prices, self.temperature = buyers, log_prices, temperature
        user = buyers.user
        share = buyers.costs(log_prices)
        least = buyers.least(share)
        share -= least[user]
        share *= -1 / temperature
        np.exp(np.maximum(share, -60.0, out=share), out=share)
        total = np.add.reduceat(share, buyers.first)
        share /= total[user]
        cost = least - temperature * np.log(total)
        self.share = share
        self.spending, self.response = buyers.demand.blurred(cost, temperature)
        self.money = share * self.spending[user]
        self.received = np.bincount(buyers.provider, self.money, buyers.providers)
        self.residual = np.log(self.received / buyers.capacity) - log_prices
        self.size = float(dot(self.residual, self.residual))

    def splits(self) -> Ints:
        """The links of users who seem undecided: each matters to its user or to its provider."""
        user, provider = self.buyers.user, self.buyers.provider
        used = np.flatnonzero(
            (self.share > IN_USE) | (self.money > IN_USE * self.received[provider])
        )
        return used[np.bincount(user[used])[user[used]] > 1]

    def relaxed(self) -> _Blur:
        """The same after providers have repriced to take the money that they receive.

        A provider far smaller than its customers hardly moves them, so this all but clears it.
        Without that, such providers' errors mislead Newton's method about all the others.
        """
        blur = self
        for _ in range(RELAXATIONS if len(self.spending) < FEW_USERS * len(self.received) else 0):
            rise = blur.residual / (1 + 1 / blur.temperature)
            if isfinite(blur.size):
                blur = _Blur(blur.buyers, blur.log_prices + rise, blur.temperature)
        return blur

    def newton_step(self) -> Floats:
        """Shape (J,): the change of log prices; zeros where the equations are singular."""
        buyers, stiffness = self.buyers, 1 + 1 / self.temperature
        coupling = (self.response - stiffness * self.spending)[buyers.user] * self.share
        coupling /= self.received[buyers.provider]
        try:
            return _solve(buyers, stiffness, coupling, self.share, self.residual)
        except (np.linalg.LinAlgError, RuntimeError):
            return np.zeros(buyers.providers)


def _solve(buyers: Buyers, scale: float, left: Floats, right: Floats, target: Floats) -> Floats:
    """The x with (scale · I + Lᵀ R) x = target, where L and R are n × J with an entry a link.

    With fewer users than providers, Woodbury's identity leaves an n × n system in its place.
    """
    user, provider, users = buyers.user, buyers.provider, len(buyers.first)
    if users >= buyers.providers:
        return _solve_product(
            (provider, user), (buyers.providers, users), scale, left, right, target
        )
    pulled = np.bincount(user, right * target[provider], users).astype(np.float64, copy=False)
    inner = _solve_product((user, provider), (users, buyers.providers), scale, right, left, pulled)
    return (target - np.bincount(provider, left * inner[user], buyers.providers)) / scale


def _solve_product(
    at: tuple[Ints, Ints],
    shape: tuple[int, int],
    scale: float,
    left: Floats,
    right: Floats,
    target: Floats,
) -> Floats:
    """The x with (scale · I + A Bᵀ) x = target. A holds `left` and B `right`, both `at` there."""
    size, inner = shape
    if size**2 * inner <= DENSE_WORK + 200 * len(left):
        a, b = np.zeros((2, inner, size))
        a[at[::-1]], b[at[::-1]] = left, right
        with one_thread():
            return np.asarray(np.linalg.solve(a.T @ b + scale * np.eye(size), target), np.float64)

    from scipy import sparse  # loading SciPy takes longer than solving most markets
    from scipy.sparse.linalg import splu

    product = sparse.csr_array((left, at), shape) @ sparse.csc_array((right, at), shape).T
    matrix = product + scale * sparse.eye_array(size)
    with one_thread():
        if size**3 <= DENSE_WORK + DENSE_FILL * product.nnz:
            return np.asarray(np.linalg.solve(matrix.toarray(), target), np.float64)
        return np.asarray(splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.01).solve(target))


def _settle(blur: _Blur, bound: float) -> tuple[_Blur, bool]:
    """Newton steps until prices have moved by `bound`, and whether they reached the root first."""
    start, blur = blur.log_prices, blur.relaxed().relaxed()
    for _ in range(NEWTON_STEPS):
        step = blur.newton_step()
        if np.abs(step).max() <= SETTLED * blur.temperature:
            return blur, True
        step *= min(1.0, WIDENING * bound / _span(step))
        for length in BACKTRACKING:
            trial = _Blur(blur.buyers, blur.log_prices + length * step, blur.temperature).relaxed()
            if trial.size < blur.size:
                break
        else:
            break
        blur = trial
        if _span(blur.log_prices - start) > bound:
            break
    return blur, False


def _span(change: Floats) -> float:
    """The most that such a change of log prices can bring any link nearer to use."""
    return float(max(change.max(), 0) - min(change.min(), 0))


def _settle_screened(
    near: Callable[[Floats, float], Buyers], log_prices: Floats, temperature: float
) -> tuple[_Blur, bool]:
    """Settle on the links near use, and again if prices moved so far that others may be.

    Once cooling has begun, a long move means that some providers have lost the links that hold
    them to the rest. So it is cut short, and the window grows to keep the links on both sides.
    """
    window, cooled = WINDOW * temperature, temperature < HOTTEST
    for _ in range(SCREENINGS):
        buyers = near(log_prices, window)
        blur, settled = _settle(_Blur(buyers, log_prices, temperature), window if cooled else inf)
        moved, log_prices = blur.log_prices - log_prices, blur.log_prices
        if _span(moved) <= window:
            break
        window *= WIDENING if cooled else 1
    return blur, settled


def approach(market: Market, log_prices: Floats) -> tuple[Floats, Ints, Buyers]:
    """Better log prices; links of the market that seem used, with no cycle; and all near use."""
    blur, _ = _settle_screened(
        lambda at, window: Buyers.of(market, screen(market, at, window)), log_prices, HOTTEST
    )
    pool, drift, splits = blur.buyers, np.zeros(len(log_prices)), blur.splits()
    resolved = COOLING * len(splits)
    while blur.temperature > COLDEST and resolved > WORTHWHILE:
        guess = blur.log_prices + drift / COOLING  # the root moves in proportion to τ
        colder, settled = _settle_screened(pool.near, guess, blur.temperature / COOLING)
        if not settled:
            break
        before, splits = len(splits), colder.splits()
        blur, drift, resolved = colder, colder.log_prices - blur.log_prices, before - len(splits)
    support = untangle(blur.buyers, splits, blur.money[splits])
    return blur.log_prices, blur.buyers.origin[support], pool
