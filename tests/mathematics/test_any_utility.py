"""Utilities outside the power family: the solver, the game's checks, and what is refused."""

import math
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bandmarket import (
    InputError,
    Market,
    SolverError,
    Utility,
    best_response,
    certify,
    compare,
    deviation_check,
    generate,
    risk_aversion,
    solve,
)
from benchmarks.utilities import KINDS, POPULATIONS, disagreement, market_of

README = [[9, 1], [6, 5], [1, 8]]
OWN_LOG = Utility.custom(np.log1p, lambda x: 1 / (1 + x))
PARABOLA = Utility.custom(lambda x: x - x * x / 100, lambda x: 1 - x / 50)


class Saturating(Utility):
    def value(self, rate):
        return self.weight * (1 - np.exp(-rate / 5))

    def slope(self, rate):
        return self.weight * np.exp(-rate / 5) / 5


@pytest.mark.parametrize(
    "utility",
    [
        Utility.exponential(5),
        Utility.of("exponential", scale=5),
        Utility.custom(lambda x: 1 - np.exp(-x), lambda x: np.exp(-x), scale=5),
        Saturating.log(),
        [Saturating(1, 1, 1), Utility.exponential(5), Saturating.log()],
    ],
)
def test_a_saturating_utility_has_its_closed_form_however_it_is_given(utility):
    # User 1 is undecided, so p0 / p1 = 6 / 5, and both capacities together fix its slope m.
    log_m = (np.log(9 / 30) / 9 * 6 + np.log(1 / 5) + np.log(8 / 25) / 8 * 5 - 11 / 5) / (
        6 / 9 + 1 + 5 / 8
    )
    prices = solve(Market(README, utility=utility)).prices
    assert_allclose(prices, np.exp(log_m) * np.array([6, 5]), rtol=1e-12)


def test_a_subclass_keeps_each_users_weight():
    ours, built_in = Saturating.log([1, 3, 1]), Utility.exponential(5, [1, 3, 1])
    assert_allclose(*(solve(Market(README, utility=u)).prices for u in (ours, built_in)), 1e-12)


@pytest.mark.parametrize(("alpha", "shift"), [(2, 1), (2, 5), (1, 5), (0.5, 0.1)])
def test_the_constructors_shift_counts_in_the_slope_and_in_the_value(alpha, shift):
    found = solve(Market([[4.0]], utility=Utility(3.0, alpha, shift)))
    value = math.log(4 + shift) if alpha == 1 else (4 + shift) ** (1 - alpha) / (1 - alpha)
    assert found.prices[0] == pytest.approx(4 * 3 * (4 + shift) ** -alpha, rel=1e-12)
    assert found.welfare == pytest.approx(3 * value, rel=1e-12)


@pytest.mark.parametrize("fields", [(-1, 1, 1), (1, 0, 1), (1, 1, -1), (1, np.nan, 0)])
def test_the_constructors_impossible_fields_are_refused(fields):
    with pytest.raises(InputError, match="expected"):
        Market(README, utility=Utility(*fields))


@pytest.mark.parametrize("shape", [(20, 5), (3, 8), (600, 12)])
@pytest.mark.parametrize(
    ("own", "built_in"),
    [
        (OWN_LOG, Utility.log()),
        (Utility.custom(lambda x: -1 / x, lambda x: x**-2.0), Utility.alpha_fair(2)),
        (Utility.custom(lambda x: x**0.9 / 0.9, lambda x: x**-0.1), Utility.alpha_fair(0.1)),
    ],
)
def test_a_built_in_kind_written_as_functions_gives_the_same_answers(shape, own, built_in):
    ours, theirs = (solve(generate(*shape, 3, utility=one)) for one in (own, built_in))
    assert_allclose(ours.prices, theirs.prices, rtol=1e-10)
    assert_allclose(ours.rates, theirs.rates, rtol=1e-8, atol=1e-12)
    gains = (compare(one.market, one.link_demand).gain for one in (ours, theirs))
    assert next(gains) == pytest.approx(next(gains), abs=1e-7)
    aversion = [risk_aversion(one.market).below_one.tolist() for one in (ours, theirs)]
    assert aversion[0] == aversion[1]


@pytest.mark.parametrize("population", POPULATIONS)
@pytest.mark.parametrize("markets", [2, pytest.param(100, marks=pytest.mark.slow)])
def test_prices_agree_with_clarabel(population, markets):
    assert max(disagreement(population, market_of(population, s)) for s in range(markets)) < 1e-5


def test_tied_channels_and_unequal_users_are_certified():
    draw = np.random.default_rng(0)
    for kind in KINDS.values():
        utility = Utility.joined([kind.utility.for_users(20), Utility.log(0.1).for_users(10)])
        market = Market(draw.integers(0, 4, (30, 6)), 10 ** draw.uniform(-2, 1, 6), utility)
        assert solve(market).certificate.holds


def test_capacity_that_is_worth_nearly_nothing_has_its_exact_price():
    found = solve(Market([[500, 0], [0, 1]], utility=Utility.exponential(1)))
    # One bit of ln p is 6e-14 of the rate, and 500 times as much of the price.
    assert_allclose(found.prices, [500 * np.exp(-500), np.exp(-1)], rtol=1e-10)
    assert deviation_check(found.market, found.prices, found.link_demand).user_gain.max() < 1e-9


def test_a_user_who_is_sated_many_times_over_still_has_an_equilibrium():
    for seed in range(20):
        table = generate(1, 5, seed).channels
        found = solve(Market(table, utility=Utility.exponential(table.sum() / 500)))
        assert_allclose(found.prices, table[0] / table.sum() * 500 * np.exp(-500), rtol=1e-9)


def test_a_price_below_every_float_is_an_error_that_says_so():
    with pytest.raises(SolverError, match="saturat"):
        solve(Market([[5000.0]], utility=Utility.exponential(1)))


def test_the_certificate_refutes_the_prices_of_another_utility():
    wrong = solve(Market(README))
    market = Market(README, utility=KINDS["0.1 √x + ln(1 + x)"].utility)
    assert certify(market, wrong.prices, wrong.link_demand).worst > 0.1


@pytest.mark.parametrize("utility", [Utility.exponential(5), Saturating.log()])
def test_a_monopolist_withholds_capacity_down_to_the_peak_of_spending(utility):
    market = Market([[20.0]], utility=utility)
    found = solve(market)
    deviations = deviation_check(market, found.prices, found.link_demand)
    # x u'(x) is 1/e at x = 5, and 4 exp(−4) at the optimum.
    assert deviations.provider_gain[0] == pytest.approx(1 - 4 * np.exp(-3), rel=1e-7)
    assert deviations.best_prices[0] == pytest.approx(4 / np.e, rel=1e-3)
    assert risk_aversion(market).supremum[0] == pytest.approx(4, rel=0.02)


def test_assumption_4_holds_where_no_user_can_saturate_and_then_nobody_deviates():
    market = Market(README, utility=Utility.exponential(12))
    found = solve(market)
    assert risk_aversion(market).holds
    assert deviation_check(market, found.prices, found.link_demand).holds


@pytest.mark.parametrize(
    ("value", "slope", "words", "rate"),
    [
        (lambda x: x - x * x / 10, lambda x: 1 - x / 5, "not increasing", 5),
        (
            lambda x: np.log1p(x) + x * x / 32,
            lambda x: 1 / (1 + x) + x / 16,
            "not concave",
            3,
        ),
        (np.log1p, lambda x: 1 / (1 + x) / np.maximum(x / 2, 1), "derivative", 2),
        (np.log1p, lambda x: 1.001 / (1 + x), "derivative", None),
        (np.log1p, lambda x: np.where(x < 7, 1 / (1 + x), np.nan), "nan", 7),
        (lambda x: 2 * x, lambda x: 2, "not strictly concave", 0.01),
        (
            lambda x: np.log1p(x) + np.minimum(x, 4),
            lambda x: 1 / (1 + x) + (x < 4),
            "not differentiable",
            4,
        ),
    ],
)
def test_a_function_that_is_no_utility_is_refused_with_the_rate(value, slope, words, rate):
    with pytest.raises(InputError, match=words) as refusal:
        Market(README, utility=Utility.custom(value, slope))
    named = float(re.search(r"the rate ([\d.e-]*\d)", str(refusal.value))[1])
    assert rate is None or named == pytest.approx(rate, rel=0.03)


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (math.log1p, "maps an array to an array"),
        (lambda x: np.arange(3) * np.log1p(x), "give a weight"),
        (lambda x: np.log1p(x) - np.log1p(x).mean(), "own rate alone"),
        (lambda x: None, "type object"),
    ],
)
def test_a_function_that_does_not_map_rates_to_values_is_refused(value, words):
    with pytest.raises(InputError, match=words):
        Market(README, utility=Utility.custom(value, lambda x: 1 / (1 + x)))


def test_a_subclass_whose_value_is_not_that_of_its_slope_is_refused():
    class Half(Utility):
        def slope(self, rate):
            return np.exp(-rate / 5) / 5

    with pytest.raises(InputError, match="derivative"):
        Market(README, utility=Half.log())


def test_a_function_need_be_a_utility_only_as_far_as_users_reach():
    market = Market([[40.0]], utility=PARABOLA)
    assert solve(market).prices[0] == pytest.approx(40 * (1 - 40 / 50), rel=1e-12)
    with pytest.raises(InputError, match="User 0 can reach 80 Mbit/s"):
        Market([[40.0]], capacity=2, utility=PARABOLA)
    with pytest.raises(InputError, match="not increasing"):
        best_response(market, [1e-3])


def test_a_function_that_reads_a_changed_variable_is_solved_as_it_now_is():
    own = {"shift": 1}
    utility = Utility.custom(lambda x: np.log(own["shift"] + x), lambda x: 1 / (own["shift"] + x))
    channels = [[9, 1], [6, 5], [1, 8]]
    market = Market(channels, utility=utility)
    for own["shift"] in (1, 9, 0.5):
        same = Market(channels, utility=Utility(1.0, 1.0, own["shift"]))
        assert_allclose(solve(market).prices, solve(same).prices, rtol=1e-10)
        own["shift"] += 1
        same = Market(channels, utility=Utility(1.0, 1.0, own["shift"]))
        assert_allclose(best_response(market, 0.5).rates, best_response(same, 0.5).rates, 1e-10)


def test_a_variable_that_spoils_a_function_at_high_rates_alone_is_noticed():
    own = {"end": np.inf}
    utility = Utility.custom(np.log1p, lambda x: (x < own["end"]) / (1 + x))
    solve(market := Market([[900.0]], utility=utility))
    own["end"] = 500
    with pytest.raises(InputError, match="is not increasing"):
        solve(market)


@pytest.mark.parametrize("name", ["weight", "alpha", "shift"])
def test_the_fields_of_the_power_family_never_stand_in_for_another_kind(name):
    utility = Market(README, utility=["log", OWN_LOG, "alpha-fair"]).utility
    with pytest.raises(InputError, match="do not describe"):
        getattr(utility, name)
    assert len(getattr(utility.take(np.array([0, 2])), name)) == 2
