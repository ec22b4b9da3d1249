"""The approach: Newton's method on J log prices, in a market whose choices are blurred.

At temperature τ a user spreads its money over its links in proportion to exp(−cost/τ), and its
choice to buy nothing is blurred alike. The equations ln(money received / revenue) = 0 are then
smooth, and free of scale. As τ falls their root approaches the equilibrium, and links that are
many τ from being used are screened out.

This only saves the exact finish work. Nothing that it returns needs to be right.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bandmarket.arrays import Floats, Ints
from bandmarket.market import Market
from bandmarket.solver.buyers import Buyers
from bandmarket.solver.crossover import untangle
from bandmarket.solver.screening import screen

HOTTEST, COLDEST, COOLING = 0.1, 1e-6, 4.0
WINDOW = 10.0  # links further from use than this many τ are screened out
SETTLED = 0.3  # a Newton step shorter than this many τ is not worth taking
IN_USE = 0.02  # the share of a user's or a provider's money that makes a link seem used
WORTHWHILE = 20  # cooling goes on while a stage resolves more split links than this
NEWTON_STEPS, SCREENINGS = 12, 4
BACKTRACKING = tuple(3.0**-k for k in range(6))
DENSE_WORK = 1e7  # multiplications that cost about as much as setting up a sparse product


class _Blur:
    """The blurred market at one set of log prices."""

    def __init__(self, buyers: Buyers, log_prices: Floats, temperature: float) -> None:
        self.buyers, self.log_prices, self.temperature = buyers, log_prices, temperature
        tastes, user = buyers.tastes, buyers.user
        share = buyers.costs(log_prices)
        least = buyers.least(share)
        share -= least[user]
        share *= -1 / temperature
        np.exp(np.maximum(share, -60.0, out=share), out=share)
        total = np.add.reduceat(share, buyers.first)
        share /= total[user]
        cost = least - temperature * np.log(total)
        sharp = tastes.appetite(cost)
        appetite = temperature * np.logaddexp(np.maximum(sharp / temperature, -200.0), 0.0)
        eagerness = -np.expm1(-appetite / temperature)
        if not tastes.plain:
            appetite = np.where(tastes.shift > 0, appetite, sharp)
            eagerness = np.where(tastes.shift > 0, eagerness, 1 / tastes.alpha)
        unit = np.exp(cost)
        self.share = share
        self.spending = unit * tastes.rate(appetite)
        self.response = unit * np.exp(appetite) * eagerness
        self.money = share * self.spending[user]
        self.received = np.bincount(buyers.provider, self.money, buyers.providers)
        self.residual = np.log(self.received / buyers.capacity) - log_prices
        self.size = float(self.residual @ self.residual)

    def splits(self) -> Ints:
        """The links of users who seem undecided: each matters to its user or to its provider."""
        user, provider = self.buyers.user, self.buyers.provider
        used = np.flatnonzero(
            (self.share > IN_USE) | (self.money > IN_USE * self.received[provider])
        )
        return used[np.bincount(user[used])[user[used]] > 1]

    def newton_step(self) -> Floats:
        """Shape (J,): the change of log prices; zeros where the equations are singular."""
        buyers, stiffness = self.buyers, 1 + 1 / self.temperature
        coupling = (self.response - stiffness * self.spending)[buyers.user] * self.share
        coupling /= self.received[buyers.provider]
        diagonal = np.full(buyers.providers, stiffness)
        try:
            if buyers.providers**2 * len(self.spending) <= DENSE_WORK + 200 * len(self.share):
                left, right = np.zeros((2, len(self.spending), buyers.providers))
                left[buyers.user, buyers.provider] = coupling
                right[buyers.user, buyers.provider] = self.share
                jacobian = left.T @ right + np.diag(diagonal)
                return np.asarray(np.linalg.solve(jacobian, self.residual), dtype=np.float64)
            return _sparse_step(buyers, coupling, self.share, diagonal, self.residual)
        except (np.linalg.LinAlgError, RuntimeError):
            return np.zeros(buyers.providers)


def _sparse_step(
    buyers: Buyers, left: Floats, right: Floats, diagonal: Floats, residual: Floats
) -> Floats:
    from scipy import sparse  # loading SciPy takes longer than solving most markets
    from scipy.sparse.linalg import splu

    pattern = buyers.provider, np.append(buyers.first, len(left))
    shape = len(buyers.first), buyers.providers
    product = sparse.csr_array((left, *pattern), shape).T @ sparse.csr_array(
        (right, *pattern), shape
    )
    jacobian = (product + sparse.diags_array(diagonal)).tocsc()
    return np.asarray(splu(jacobian, "MMD_AT_PLUS_A", 0.01).solve(residual))


def _settle(blur: _Blur) -> tuple[_Blur, bool]:
    """Newton steps at one temperature, and whether they reached the root."""
    for _ in range(NEWTON_STEPS):
        step = blur.newton_step()
        if np.abs(step).max() <= SETTLED * blur.temperature:
            return blur, True
        for length in BACKTRACKING:
            trial = _Blur(blur.buyers, blur.log_prices + length * step, blur.temperature)
            if trial.size < blur.size:
                break
        else:
            break
        blur = trial
    return blur, False


def _settle_screened(
    near: Callable[[Floats, float], Buyers], log_prices: Floats, temperature: float
) -> tuple[_Blur, bool]:
    """Settle on the links near use, and again if prices moved so far that others may be."""
    window = WINDOW * temperature
    for _ in range(SCREENINGS):
        blur, settled = _settle(_Blur(near(log_prices, window), log_prices, temperature))
        moved, log_prices = blur.log_prices - log_prices, blur.log_prices
        if max(moved.max(), 0) - min(moved.min(), 0) <= window:
            break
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
