"""The solver against CVXPY with Clarabel, and against equilibria of public measurements."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings

from bandmarket import Market, generate, solve
from orchestrator.inputs import MarketSettings
from tests.mathematics.markets import generic


def oracle(market):
    """Welfare, prices and rates from the problem [2]–[5] as the paper writes it."""
    utility, demand = market.utility, cp.Variable((market.users, market.providers), nonneg=True)
    rates = cp.sum(cp.multiply(market.channels, demand), axis=1)
    logs = np.flatnonzero(market.connected & (utility.alpha == 1))
    welfare = utility.weight[logs] @ cp.log(rates[logs] + utility.shift[logs]) if logs.size else 0
    for i in np.flatnonzero(market.connected & (utility.alpha != 1)):
        power = 1 - utility.alpha[i]
        welfare += utility.weight[i] * cp.power(rates[i], power, approx=False) / power
    supply = cp.sum(demand, axis=0) <= market.capacity
    problem = cp.Problem(cp.Maximize(welfare), [supply])
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    assert problem.status == cp.OPTIMAL
    return problem.value, supply.dual_value, rates.value


def agrees(market):
    equilibrium, (welfare, prices, rates) = solve(market), oracle(market)
    assert equilibrium.welfare == pytest.approx(welfare, rel=1e-7, abs=1e-7)
    # A conic solver's variables are only as exact as the square root of its gap.
    assert equilibrium.prices == pytest.approx(prices, rel=1e-3, abs=1e-6)
    assert equilibrium.rates == pytest.approx(rates, rel=1e-3, abs=1e-3)


@settings(max_examples=30)
@given(generic(most_alpha=2.5))
def test_small_markets_of_every_utility_agree_with_clarabel(market):
    agrees(market)


@pytest.mark.parametrize("shape", [(20, 5), (3, 5), (100, 5), (300, 10), (12, 40)])
def test_the_papers_markets_agree_with_clarabel(shape):
    agrees(generate(*shape, seed=7))


@pytest.mark.parametrize("users", [8, 200])
def test_tied_markets_agree_with_clarabel(users):
    agrees(Market(np.random.default_rng(users).integers(0, 4, (users, 6)), [1, 2, 3, 1, 2, 3]))


@pytest.mark.parametrize(
    ("name", "welfare", "prices"),
    [
        (
            "wifi_20.txt",
            91.4598684,
            [3.49166, 3.27732, 3.34308, 3.42578, 3.34308, 1.55827, 1.35088],
        ),
        (
            "wifi_localization.txt",
            1338.7313707,
            [167.38488, 163.39983, 160.97394, 166.69668, 157.54905, 72.18822, 71.69834],
        ),
    ],
)
def test_wifi_surveys_give_their_published_equilibria(data, name, welfare, prices):
    equilibrium = solve(MarketSettings(rssi=data / name, columns="1-7").build())
    assert equilibrium.welfare == pytest.approx(welfare, abs=1e-7)
    assert equilibrium.prices == pytest.approx(prices, abs=1e-5)
    assert len(equilibrium.undecided) < 7


def test_melbourne_gives_its_published_welfare_with_an_exact_support(data):
    sites, users = data / "site-optus-melbCBD.csv", data / "users-melbcbd-generated.csv"
    market = MarketSettings(sites=sites, positions=users, range=200, fading="none").build()
    equilibrium = solve(market)
    assert len(market.links) == 6181
    assert 458.80787 <= equilibrium.welfare <= 458.80789
    assert equilibrium.prices.min() == pytest.approx(0.598, abs=5e-4)
    assert equilibrium.prices.max() == pytest.approx(4.227, abs=5e-4)
    assert 0 < len(equilibrium.undecided) < 125
