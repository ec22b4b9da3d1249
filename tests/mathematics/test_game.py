"""The paper's lemmas and theorems about the game, and the deviation check."""

import numpy as np
import pytest
from hypothesis import given

from bandmarket import (
    Bgr,
    InputError,
    Market,
    Utility,
    best_response,
    deviation_check,
    generate,
    preference_sets,
    risk_aversion,
    solve,
)
from tests.mathematics.markets import generic, seeds


def payoffs(market, prices, demand):
    utility = market.utility.value((market.channels * demand).sum(axis=1))
    return (utility - demand @ prices)[market.connected]


@given(generic(most_alpha=3), seeds)
def test_lemma_4_no_demand_beats_buying_the_one_rate_from_the_preference_set(market, seed):
    rng = np.random.default_rng(seed)
    prices = rng.lognormal(size=market.providers)
    response = best_response(market, prices)
    demand = market.links.dense(response.link_demand)
    assert market.rates(response.link_demand) == pytest.approx(response.rates)
    sets = preference_sets(market, prices)
    assert all(j in sets[i] for i, j in np.argwhere(demand))
    best = payoffs(market, prices, demand)
    for size in (1e-3, 0.1, 1):
        other = np.abs(demand + size * (1 + demand) * rng.normal(size=demand.shape))
        assert (payoffs(market, prices, other) < best).all()


def test_preference_sets_hold_every_cheapest_provider():
    market = Market([[1, 2, 1], [1, 1, 9], [0, 0, 0], [0, 0.001, 0]])
    assert preference_sets(market, [1, 2, 3]) == [(0, 1), (2,), (), (1,)]


@given(generic(most_alpha=3), seeds)
def test_lemma_6_fewer_users_than_providers_are_undecided_at_any_prices(market, seed):
    equilibrium = solve(market)
    # Prices in proportion to one user's channels make that user indifferent among them all.
    channels = market.channels[np.random.default_rng(seed).integers(market.users)]
    for prices in (equilibrium.prices, np.where(channels > 0, channels, 1) / 100):
        graph = Bgr.at_prices(market, prices)
        assert graph.acyclic
        assert len(graph.users) < market.providers
    assert np.array_equal(Bgr.at_prices(market, equilibrium.prices).users, equilibrium.undecided)


@given(generic(most_alpha=3))
def test_lemma_2_and_theorem_3_prices_alone_decode_to_the_one_optimal_demand(market):
    equilibrium = solve(market)
    rates = best_response(market, equilibrium.prices).rates
    decoded = Bgr.at_prices(market, equilibrium.prices).decode(rates)
    assert decoded == pytest.approx(equilibrium.link_demand, abs=1e-9)
    assert equilibrium.unique


def test_algorithm_1_decodes_the_graph_of_the_papers_figure_1():
    demand = np.zeros((5, 7))
    for user, providers in enumerate([(0, 1, 2), (1, 3), (3, 4, 5), (1, 6), (6,)]):
        demand[user, providers] = 0.1 * (1 + user + np.array(providers))
    channels = np.arange(1.0, 36).reshape(5, 7)
    graph = Bgr.of(Market(channels, demand.sum(axis=0)), demand.ravel() > 0)
    assert (graph.users.tolist(), graph.providers.tolist()) == ([0, 1, 2, 3], list(range(7)))
    assert graph.decode((channels * demand).sum(axis=1)) == pytest.approx(demand.ravel())


def test_a_graph_with_a_cycle_is_not_decoded():
    graph = Bgr.at_prices(Market(np.full((2, 2), 5)), 1)
    assert not graph.acyclic
    with pytest.raises(InputError, match="cycle"):
        graph.decode([4, 4])


def test_assumption_4_holds_for_log_and_for_alpha_below_one():
    users = ["log", Utility.alpha_fair(0.99), Utility.alpha_fair(1), Utility.alpha_fair(2)]
    mixed = risk_aversion(Market(np.ones((4, 1)), utility=users))
    assert mixed.below_one.tolist() == [True, True, False, False]
    assert not mixed.holds
    assert risk_aversion(Market(np.ones((2, 1)), utility=users[:2])).holds


@given(generic())
def test_theorem_5_nobody_gains_by_leaving_the_social_optimum(market):
    equilibrium = solve(market)
    assert deviation_check(market, equilibrium.prices, equilibrium.demand).holds


@pytest.mark.parametrize("factor", [0.5, 0.999, 1.001, 2])
def test_the_deviation_check_fails_on_a_wrong_price_and_finds_the_right_one(factor):
    market = generate(20, 5, seed=1)
    right = solve(market).prices
    wrong = right * [1, 1, factor, 1, 1]
    found = deviation_check(market, wrong, best_response(market, wrong).link_demand)
    assert not found.holds
    assert found.provider_gain[2] > 1e-5
    assert found.best_prices[2] == pytest.approx(right[2], rel=1e-6)
    assert found.user_gain.max() < 1e-12


@given(generic(most_alpha=3), seeds)
def test_no_price_on_a_grid_earns_more_than_the_deviation_found(market, seed):
    prices = np.random.default_rng(seed).lognormal(size=market.providers)

    def revenue(price):
        posted = np.append(price, prices[1:])
        sold = market.links.sum_by_provider(best_response(market, posted).link_demand)[0]
        return price * min(sold, market.capacity[0])

    found = deviation_check(market, prices, best_response(market, prices).link_demand)
    best = revenue(found.best_prices[0])
    assert found.provider_gain[0] == pytest.approx(1 - revenue(prices[0]) / best, abs=1e-9)
    assert max(map(revenue, np.geomspace(0.01, 100, 30))) <= best * (1 + 1e-7)


def test_the_deviation_check_names_a_user_with_the_wrong_demand():
    found = deviation_check(Market([[4], [2]]), 8 / 7, [5 / 8, 0])
    assert found.user_gain == pytest.approx([0, np.log(7 / 4) / (3 / 7) - 1])


def test_an_oversold_provider_is_no_equilibrium_though_nobody_gains():
    found = deviation_check(Market([[2, 2]]), 0.4, [2, 0])
    assert found.oversold == pytest.approx([1, 0])
    assert not found.holds


@pytest.mark.parametrize(
    ("channels", "alpha", "is_equilibrium"),
    [
        ([[1], [2]], 1, True),
        ([[1], [2]], 2, False),
        ([[2, 1], [1, 2]], 2, False),
        ([[1, 2]], 2, True),
    ],
)
def test_without_assumption_4_the_optimum_may_or_may_not_be_an_equilibrium(
    channels, alpha, is_equilibrium
):
    market = Market(channels, utility=Utility.alpha_fair(alpha))
    optimum = solve(market)
    assert deviation_check(market, optimum.prices, optimum.demand).holds == is_equilibrium


@pytest.mark.parametrize(
    ("prices", "demand", "message"),
    [
        ([1, 0], [[1, 0], [0, 1]], r"prices\[1\] is 0"),
        ([1, 1, 1], [[1, 0], [0, 1]], "prices has 3 values"),
        ([1, 1], [[1, 0], [-1, 1]], "demand.* is -1"),
        ([1, 1], [[1, 1], [0, 1]], "user 0 demands from provider 1"),
        ([1, 1], [1, 1], "demand has shape"),
    ],
)
def test_malformed_prices_and_demands_are_refused(prices, demand, message):
    with pytest.raises(InputError, match=message):
        deviation_check(Market([[1, 0], [1, 1]]), prices, demand)
