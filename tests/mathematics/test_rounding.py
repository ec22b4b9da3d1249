"""Single-provider rounding against closed forms and enumeration."""

import numpy as np
import pytest

from bandmarket import InputError, Market, best_single, generate, round_to_single, solve


def test_a_lone_user_keeps_its_better_provider_and_the_other_falls_idle():
    rounding = round_to_single(solve(Market([[3, 7], [0, 0]])))
    assert rounding.provider.tolist() == [1, -1]
    assert rounding.rounded.prices == pytest.approx([0, 7 / 8])
    assert rounding.loss == pytest.approx(np.log(11 / 8))


def test_the_middle_user_costs_what_the_closed_form_says():
    optimum = solve(Market([[2, 0], [2, 2], [0, 2]]))
    loss = 3 * np.log(7 / 3) - 2 * np.log(2) - np.log(3)
    assert round_to_single(optimum).loss == pytest.approx(loss)
    assert best_single(optimum).loss == pytest.approx(loss)


def test_nothing_is_lost_where_nobody_is_undecided():
    optimum = solve(Market([[9, 1], [1, 9], [0.1, 0.2]]))
    rounding = round_to_single(optimum)
    assert rounding.loss == pytest.approx(0, abs=1e-12)
    assert rounding.rounded.prices == pytest.approx(optimum.prices)


@pytest.mark.parametrize("seed", range(10))
def test_enumeration_lies_between_the_rounding_and_the_optimum(seed):
    optimum = solve(generate(4, 3, seed))
    rounding, best = round_to_single(optimum), best_single(optimum)
    assert -1e-12 <= best.loss <= rounding.loss + 1e-12
    assert ((rounding.rounded.demand > 0).sum(axis=1) <= 1).all()
    assert optimum.market.welfare(
        (optimum.market.channels * rounding.rounded.demand).sum(axis=1)
    ) == pytest.approx(optimum.welfare - rounding.loss)


def test_an_undecided_user_leaves_its_main_provider_when_that_is_better():
    optimum = solve(Market([[90, 48], [900, 0]], [2, 1]))
    paid = optimum.demand[0] * optimum.prices
    assert paid[0] > paid[1] > 0
    assert round_to_single(optimum).provider.tolist() == [1, 0]
    assert best_single(optimum).provider.tolist() == [1, 0]


def test_a_large_market_is_not_enumerated():
    with pytest.raises(InputError, match="too large to enumerate"):
        best_single(solve(generate(20, 5)))
