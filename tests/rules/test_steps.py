"""One tick of each rule, against its equations."""

import numpy as np
import pytest
from scipy.optimize import minimize

from bandmarket import Utility
from nodes.rules import Heard, Providers, RuleError, Users, load_rule
from nodes.rules.proximal import OWN_REACH

pytestmark = pytest.mark.filterwarnings("error")

CHANNEL, PRICE = np.array([20.0, 12.0, 1.0]), np.array([1.0, 0.6, 2.0])
OWNER = np.zeros(3, dtype=np.int64)


def user(utility):
    return Users(1, OWNER, CHANNEL, utility.for_users(1), np.array([0.0, 0.5, 0.75]))


def provider():
    return Providers(1, OWNER, np.array([2.0]), np.array([0.75]))


def heard(value, *extras, lag=0.0):
    table, fresh = np.reshape(extras, (-1, 3)).astype(float), np.zeros(3, dtype=np.int64)
    return Heard(np.array(value, dtype=float), table, fresh == 0, fresh, np.ones(3), fresh + lag)


def test_fixed_rates_are_equations_8_and_9():
    rule = load_rule("primal-dual", {"rates": "fixed", "demand_rate": 0.1, "price_rate": 0.2})
    users, providers = user(Utility.log(2.0)), provider()
    state = rule.start_users(users)
    state.value = np.array([0.1, 0.0, 0.1])
    rule.answer_prices(users, heard(PRICE), state)
    f = CHANNEL * 2 / (1 + 2.1)
    assert state.value == pytest.approx([0.1 + 0.05 * (f[0] - 1), 0.1 * (f[1] - 0.6), 0], abs=1e-15)

    state = rule.start_providers(providers)
    rule.answer_demands(providers, heard([1, 2, 0]), state)
    assert state.value == pytest.approx([0.5 + 0.25 * (3 - 2)], abs=1e-15)
    for _ in range(2):
        rule.answer_demands(providers, heard([0, 0, 0]), state)
    assert state.value == 0


def test_unknown_rates_are_refused():
    with pytest.raises(RuleError, match="rates is 'fast'; expected auto or fixed"):
        load_rule("primal-dual", {"rates": "fast"})


def test_auto_rates_move_a_price_with_its_excess_however_fast_that_shrinks():
    rule, providers = load_rule("primal-dual"), provider()
    state = rule.start_providers(providers)
    for demand in (50, 2.01, 0, 1.99, 4, 2.001):
        before = state.value.copy()
        rule.answer_demands(providers, heard([demand, 0, 0]), state)
        assert np.sign(state.value - before) == np.sign(demand - 2)


def proximal_answer(price, anchor, reach):
    rule, users = load_rule("proximal"), user(Utility.log(2.0))
    state = rule.start_users(users)
    state.link["anchor"] = anchor.copy()
    rule.answer_prices(users, heard(price, reach, [0.5] * 3), state)
    return state


@pytest.mark.parametrize("seed", range(8))
def test_a_proximal_demand_is_the_optimum_and_reports_its_own_slope(seed):
    draw = np.random.default_rng(seed)
    anchor, reach = draw.uniform(0, 1, 3) ** 3, 10 ** draw.uniform(-1, 1, 3)
    state = proximal_answer(PRICE, anchor, reach)

    def loss(q):
        penalty = PRICE @ ((q - anchor) ** 2 / (2 * (reach + OWN_REACH * anchor)))
        return PRICE @ q + penalty - 2 * np.log1p(CHANNEL @ q)

    best = minimize(loss, np.ones(3), bounds=[(0, None)] * 3, tol=1e-14)
    assert state.value == pytest.approx(best.x, abs=1e-5)
    for j, nudge in enumerate(1 + 1e-7 * np.eye(3)):
        fall = state.value[j] - proximal_answer(PRICE * nudge, anchor, reach).value[j]
        assert state.extras[0, j] == pytest.approx(fall / 1e-7, rel=1e-4)
    assert state.extras[1] == pytest.approx(state.extras[0] * PRICE)


def test_a_proximal_provider_opens_at_the_best_offer_and_closes_when_nobody_buys():
    rule, providers, nothing = load_rule("proximal"), provider(), [0, 0, 0]
    state = rule.start_providers(providers)
    assert state.extras[1] == 0
    rule.answer_demands(providers, heard(nothing, nothing, [3, 7, 0]), state)
    assert state.value == 7 / 2
    assert state.extras[1] > 0
    for _ in range(1000):
        rule.answer_demands(providers, heard(nothing, nothing, nothing), state)
    assert state.extras[1] == 0
    assert 0.01 < state.value < 7 / 2


def test_a_proximal_provider_does_not_correct_twice_for_the_same_demands():
    rule, providers = load_rule("proximal"), provider()
    state, prices = rule.start_providers(providers), []
    for _ in range(5):
        rule.answer_demands(providers, heard([2, 1, 0], [2, 1, 0], [8, 4, 0]), state)
        prices.append(state.value[0])
    assert prices[0] > 4
    assert prices == [prices[0]] * 5


def test_bids_share_out_exactly_the_capacity():
    rule, providers = load_rule("bids"), provider()
    state = rule.start_providers(providers)
    rule.answer_demands(providers, heard([9, 9, 9], [1, 2, 4]), state)
    assert state.value == 7 / 2


@pytest.mark.parametrize("algorithm", ["proximal", "bids", "primal-dual"])
def test_a_provider_slows_its_customers_when_their_answers_lag(algorithm):
    rule, providers, allowed = load_rule(algorithm), provider(), []
    for lag in (0.0, 10.0):
        state = rule.start_providers(providers)
        for _ in range(50):
            demands = heard([1, 1, 0], *[[1, 1, 0]] * rule.demand_extras, lag=lag)
            rule.answer_demands(providers, demands, state)
        allowed.append(state.extras[-1, 0])
    assert 0 < allowed[1] < allowed[0] / 5
