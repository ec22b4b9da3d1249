"""The errors and the welfare, against the formulas of docs/model.md on dense tables."""

import numpy as np
import pytest

from bandmarket import Market, Utility, solve
from nodes.players import Counts
from orchestrator.verdict import Errors, Reading, Snapshot, errors_of
from orchestrator.verdict.measures import Measures, Target
from tests.verdict.rounds import snapshot, world

# User 0 gets far more than the mean rate and user 1 far less; user 3 and provider 2 have no link.
CHANNELS = np.array([[90, 0, 0, 2], [1, 3, 0, 0], [0, 4, 0, 9], [0, 0, 0, 0], [5, 5, 0, 5]])
MARKET = Market(
    CHANNELS, [1, 2, 3, 4], Utility.of(["log"] * 3 + ["alpha-fair"] * 2, [9, 2, 1, 1, 1])
)
GONE = [{"kind": "leave", "node": ["user:4", "provider:3"], "at": 1}]


def reading(prices, demand, events=(), users=True, providers=True):
    made = world(MARKET, events=events)
    made.advance()
    settled = np.broadcast_to(users, 5), np.broadcast_to(providers, 4)
    return Reading(Snapshot(1, prices, demand, *settled, Counts(), made.standing))


@pytest.mark.parametrize("events", [[], GONE])
@pytest.mark.parametrize("seed", range(6))
def test_every_measure_is_that_of_the_model(seed, events):
    draw, links = np.random.default_rng(seed), MARKET.links
    prices, demand = draw.uniform(0, 9, 4), draw.uniform(0, 2, len(links)) * (draw.random(9) < 0.7)
    found = reading(prices, demand, events)
    best, table = found.standing.reference, links.dense(demand)
    judged, there = ([0, 1], 4) if events else ([0, 1, 3], 5)
    rates, sold = (CHANNELS * table).sum(axis=1), table.sum(axis=0)
    scale = np.maximum(best.rates, best.rates.sum() / there)
    assert found.errors == pytest.approx(
        (
            max(abs(prices[j] - best.prices[j]) / best.prices[j] for j in judged),
            max(abs(sold[j] - MARKET.capacity[j]) / MARKET.capacity[j] for j in judged),
            max(abs(rates - best.rates) / scale),
        )
    )
    supply = MARKET.capacity * [1, 1, 1, not events]
    served = table * np.minimum(1, supply / np.maximum(sold, 1e-300))
    utilities = MARKET.utility.value((CHANNELS * served).sum(axis=1)) * [1, 1, 1, 0, not events]
    assert found.valid and found.sold == pytest.approx(sold) and found.rates == pytest.approx(rates)
    assert (found.utilities, found.welfare) == (
        pytest.approx(utilities),
        pytest.approx(sum(utilities)),
    )
    assert found.fresh
    assert found.oversold == pytest.approx(np.maximum(sold - supply, 0).sum())
    assert (links.dense(found.significant(0.3)) == (CHANNELS * table > 0.3 * scale[:, None])).all()
    assert events or errors_of(solve(MARKET), prices, demand) == found.errors


def test_a_small_user_is_judged_by_the_mean_rate_and_not_by_the_largest():
    best = solve(MARKET)
    assert best.rates[1] < best.rates.mean() < best.rates.max() / 2
    demand = best.link_demand + 0.01 * (np.arange(9) == 3)  # user 1, on a channel of 3
    assert errors_of(best, best.prices, demand).rate == pytest.approx(0.03 / best.rates.mean())


@pytest.mark.parametrize("place", range(3))
def test_each_error_may_equal_the_tolerance_but_no_more(place):
    def within(error):
        return Errors(*(error * (k == place) for k in range(3))).within(0.5)

    assert [within(error) for error in (0.5, 0.5001, np.nan)] == [True, False, False]


def test_a_market_that_everyone_has_left_is_judged_by_the_rates_that_remain():
    made = world(events=[{"kind": "leave", "node": "user:*", "at": 1}])
    assert Reading(snapshot(made, demand=(0, 0))).errors == (0, 0, 0)
    assert Reading(snapshot(made, demand=(0.25, 0))).errors == (0, 0, 0.25)


def test_the_mean_rate_is_over_the_users_that_remain():
    made = world(events=[{"kind": "leave", "node": "user:1", "at": 1}])
    assert Reading(snapshot(made, demand=(1, 0.25))).errors.rate == 0.25


def test_rates_are_taken_on_the_channels_as_they_now_are():
    made = world(coherence="10ms")
    found = Reading(snapshot(made))
    assert (found.rates == made.standing.channel / 2).all() and (found.rates != 0.5).all()


def test_a_reference_by_itself_has_all_its_capacity_to_sell():
    best = solve(MARKET)
    assert Measures(Target.of(best), best.prices, best.link_demand).excess.max() < 1e-12


def test_a_provider_that_sells_on_one_link_of_many_is_measured_too():
    market = Market([[1, 0, 0]])
    made, settled = world(market), np.ones(3, dtype=bool)
    found = Reading(
        Snapshot(1, np.ones(3), np.ones(1), settled[:1], settled, Counts(), made.standing)
    )
    assert found.sold.tolist() == [1, 0, 0]
    assert not Reading(snapshot(world(), demand=(0.125, 0))).significant(0.25).any()


def test_only_nodes_with_someone_to_trade_with_need_be_settled():
    def settled(**flags):
        return reading(np.ones(4), np.ones(9), **flags).settled

    assert settled(users=[1, 1, 1, 0, 1], providers=[1, 1, 0, 1])
    assert not settled(users=[1, 0, 1, 1, 1]) and not settled(providers=[1, 0, 1, 1])


@pytest.mark.parametrize("bad", [-1e-300, np.inf, np.nan])
@pytest.mark.parametrize(("side", "place", "market"), [(0, 3, 0), (0, 4, 1), (1, 9, 1), (1, 8, 0)])
def test_markets_measured_together_are_measured_as_apart(bad, side, place, market):
    best = [solve(MARKET), solve(Market([[1, 2], [3, 1]])), solve(MARKET)]
    target = Target.joined([Target.of(one) for one in best])
    values = [np.linspace(0, 2, 10), np.linspace(3, 0, 22)]
    assert Measures(target, *values).valid == [True] * 3
    values[side][place] = bad
    together = Measures(target, *values)
    assert together.valid == [k != market for k in range(3)]
    for k, (users, providers, links) in enumerate(target.parts):
        apart = Measures(Target.of(best[k]), values[0][providers], values[1][links])
        np.testing.assert_array_equal(together.errors[k], apart.errors[0])
        np.testing.assert_array_equal(together.rates[users], apart.rates)
