"""The solver on closed forms, awkward markets and wrong answers."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import linprog

from bandmarket import Bgr, InputError, Market, SolverError, Utility, certify, generate, solve
from bandmarket.solver import search
from tests.mathematics.markets import HOSTILE, generic, hostile, seeds


def exactly(expected):
    return pytest.approx(np.array(expected, dtype=float), rel=1e-12, abs=0)


def test_one_user_buys_everything_at_its_marginal_utility():
    equilibrium = solve(Market([[2, 3, 5]], [1, 2, 3], Utility.log(4)))
    assert equilibrium.demand == exactly([[1, 2, 3]])
    assert equilibrium.prices == exactly(np.array([2, 3, 5]) * 4 / 24)
    assert equilibrium.welfare == exactly(4 * np.log(24))
    assert equilibrium.undecided.tolist() == [0]


def test_one_provider_fills_water_and_the_weakest_user_gets_a_true_zero():
    equilibrium = solve(Market([[4], [2], [0.5]]))  # q_i = 1/p − 1/c_i
    assert equilibrium.prices == exactly([8 / 7])
    assert equilibrium.demand == exactly([[5 / 8], [3 / 8], [0]])


@pytest.mark.parametrize("alpha", [0.1, 0.5, 1, 2, 8])
def test_alpha_fair_users_of_one_provider_get_their_closed_form_shares(alpha):
    channel, weight = np.array([1.0, 3, 9]), np.array([2.0, 1, 5])
    equilibrium = solve(Market(channel[:, None], 3, Utility.alpha_fair(alpha, weight)))
    claims = (weight * channel) ** (1 / alpha) / channel
    assert equilibrium.link_demand == exactly(3 * claims / claims.sum())
    assert equilibrium.prices == exactly([(claims.sum() / 3) ** alpha])


def test_a_user_between_two_providers_splits_as_symmetry_demands():
    equilibrium = solve(Market([[2, 0], [2, 2], [0, 2]]))
    assert equilibrium.demand == exactly([[2 / 3, 0], [1 / 3, 1 / 3], [0, 2 / 3]])
    assert equilibrium.unique


@pytest.mark.parametrize("shape", [(7, 3), (3, 7), (600, 12)])
def test_identical_users_get_equal_rates_on_a_forest_that_is_one_of_many(shape):
    users, providers = shape
    equilibrium = solve(Market(np.full(shape, 50.0)))
    rate = 50 * providers / users
    assert equilibrium.rates == pytest.approx(np.full(users, rate), rel=1e-9)
    assert equilibrium.prices == pytest.approx(np.full(providers, 50 / (1 + rate)), rel=1e-9)
    assert Bgr.of(equilibrium.market, equilibrium.link_demand > 0).acyclic
    assert not equilibrium.unique


@pytest.mark.parametrize("seed", range(40))
def test_unique_says_whether_a_linear_program_can_move_the_demands(seed):
    rng = np.random.default_rng(seed)
    market = Market(rng.choice([0, 2, 2, 4], (4, 3)))
    equilibrium, links = solve(market), market.links
    totals = np.vstack(
        (
            (links.user == np.arange(4)[:, None]) * links.channel,
            links.provider == np.arange(3)[:, None],
        )
    )
    direction, held = rng.normal(size=len(links)), totals @ equilibrium.link_demand
    ends = [linprog(sign * direction, A_eq=totals, b_eq=held).x for sign in (1, -1)]
    assert equilibrium.unique == np.allclose(*ends, atol=1e-7)


def test_nodes_out_of_range_trade_nothing():
    equilibrium = solve(Market([[0, 0, 0], [0, 3, 0]], utility=Utility.alpha_fair(2)))
    assert equilibrium.prices == exactly([0, 1 / 3, 0])
    assert equilibrium.demand == exactly([[0, 0, 0], [0, 1, 0]])
    assert equilibrium.welfare == exactly(-1 / 3)


def test_a_market_without_links_has_the_empty_equilibrium():
    equilibrium = solve(Market(np.zeros((2, 3))))
    assert not equilibrium.prices.any() and not equilibrium.demand.any()
    assert (equilibrium.welfare, equilibrium.undecided.size, equilibrium.unique) == (0, 0, True)


@pytest.mark.parametrize("scale", [1e-20, 1e-100])
def test_rates_too_small_to_move_a_price_still_go_to_the_best_user(scale):
    equilibrium = solve(Market(scale * np.array([[1, 0.01], [2, 0.001]])))
    assert equilibrium.demand == exactly([[0, 1], [1, 0]])
    assert equilibrium.prices == exactly([2 * scale, 0.01 * scale])


@pytest.mark.parametrize("kind", HOSTILE)
def test_hostile_markets_meet_the_conditions_on_a_forest(kind):
    for seed in range(80):
        market = hostile(kind, seed)
        equilibrium, links = solve(market), market.links
        slope = market.utility.take(links.user).slope(equilibrium.rates[links.user].clip(1e-200))
        ratio = links.channel * slope / equilibrium.prices[links.provider]
        used = equilibrium.link_demand != 0
        assert (ratio <= 1 + 1e-9).all() and (ratio[used] >= 1 - 1e-9).all(), seed
        assert (equilibrium.link_demand >= 0).all(), seed
        sold = equilibrium.demand.sum(axis=0)
        assert sold == pytest.approx(market.capacity * market.reachable, rel=1e-9, abs=0), seed
        assert Bgr.of(market, used).acyclic, seed


@given(generic(most_alpha=3), seeds)
def test_units_of_money_and_of_capacity_change_nothing_else(market, seed):
    rng, utility = np.random.default_rng(seed), market.utility
    money, unit = 10 ** rng.uniform(-20, 20), 10 ** rng.uniform(-20, 20, market.providers)
    dearer = Utility(utility.weight * money, utility.alpha, utility.shift)
    plain = solve(market)
    scaled = solve(Market(market.channels / unit, market.capacity * unit, dearer))
    assert scaled.prices == pytest.approx(plain.prices * money / unit, rel=1e-9, abs=0)
    assert scaled.demand / unit == pytest.approx(plain.demand, abs=1e-9)


@pytest.mark.parametrize("shape", [(20, 5), (500, 10)])
@pytest.mark.parametrize("factor", [0, 1e-300, 1e-6, 1, 1.01, 1e6, 1e300])
def test_any_start_leads_to_the_same_equilibrium(shape, factor):
    market = generate(*shape, seed=3)
    cold = solve(market)
    start = cold.prices * np.where(np.arange(shape[1]) % 2, factor, 1)
    warm = solve(market, start=start)
    assert warm.prices == pytest.approx(cold.prices, rel=1e-11)
    assert np.array_equal(warm.link_demand > 0, cold.link_demand > 0)


@pytest.mark.parametrize("start", [[1, 2], [1, -1, 1], [1, np.nan, 1], "cheap"])
def test_a_malformed_start_is_refused(start):
    with pytest.raises(InputError, match="start"):
        solve(Market([[1, 2, 3]]), start=start)


def test_links_screened_out_by_a_bad_approach_are_brought_back(monkeypatch):
    market = generate(400, 10, seed=2)
    right, approach = solve(market), search.approach

    def misled(market, log_prices):
        found, support, pool = approach(market, log_prices)
        return found + np.resize([0.8, -0.8], len(found)), support[:0], pool

    monkeypatch.setattr(search, "approach", misled)
    assert solve(market).link_demand == pytest.approx(right.link_demand, abs=1e-11)


def test_a_sparse_city_is_solved_in_memory_that_follows_its_links():
    market = generate(100_000, 1000, area_m=4000, range_m=150)
    tracemalloc.start()
    equilibrium = solve(market)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * market.users * market.providers / 10
    assert 0 < len(equilibrium.undecided) < 1000


def test_each_entry_of_the_certificate_catches_its_own_kind_of_error():
    market = Market([[4], [2]])
    price, demand = np.array([8 / 7]), np.array([5 / 8, 3 / 8])
    assert certify(market, price, demand).holds
    assert certify(market, price * 0.999, demand).stationarity == pytest.approx(1 / 0.999 - 1)
    assert certify(market, price * 1.001, demand).complementarity == pytest.approx(1 - 1 / 1.001)
    assert certify(market, price, demand * 1.001).clearing == pytest.approx(1e-3)
    assert certify(market, price, np.array([1.1, -0.1])).clearing == pytest.approx(0.1)
    assert not certify(market, price * np.nan, demand).holds


@given(generic(), seeds)
def test_the_gap_bounds_the_welfare_that_a_feasible_allocation_misses(market, seed):
    rng, links, optimum = np.random.default_rng(seed), market.links, solve(market)
    demand = rng.random(len(links))
    demand *= market.capacity[links.provider] / links.sum_by_provider(demand)[links.provider]
    prices = optimum.prices * rng.uniform(0.9, 1.1, market.providers)
    missed = optimum.welfare - market.welfare(market.rates(demand))
    bound = certify(market, prices, demand).gap * (prices @ market.capacity)
    assert -1e-12 <= missed <= bound + 1e-12


def test_an_equilibrium_beyond_floating_point_is_an_error_not_an_answer():
    with pytest.raises(SolverError):
        solve(Market([[1e-200], [1e-200]], utility=Utility.alpha_fair(9)))  # the price is 1e1600


def test_importing_the_package_loads_neither_the_solver_nor_scipy():
    code = "import sys, bandmarket; bandmarket.Utility; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "bandmarket.utilities" in loaded
    assert "scipy" not in loaded and "bandmarket.solver" not in loaded
