"""The paper's rule in discrete and in continuous time."""

import numpy as np
import pytest

import orchestrator
from bandmarket import Market, generate, solve
from orchestrator.paper import studies
from orchestrator.paper.continuous import integrate
from orchestrator.paper.discrete import EPSILONS, PerfectMarkets, Rates, draws, stops
from orchestrator.verdict import errors_of


def test_a_stacked_market_takes_the_steps_of_the_simulator():
    markets = [generate(20, 5, seed) for seed in (1, 2)]
    stack = PerfectMarkets(markets, (1, 2), Rates(0.02, 0.05, spread=0))
    for _ in range(60):
        stack.step()
    rates = {"rates": "fixed", "demand_rate": 0.02, "price_rate": 0.05, "rate_spread": 0}
    simulated = orchestrator.run(markets[1], transport="sim", max_rounds=60, **rates)
    assert stack.prices[1] == pytest.approx(simulated.prices, rel=1e-12)
    assert stack.demand[1] == pytest.approx(simulated.demand, abs=1e-12)


def test_one_round_is_equations_8_and_9_with_the_drawn_rates():
    market, rates = Market([[3, 0.5], [2, 4]]), Rates()
    of_links, of_providers = draws(market, 5)
    stack = PerfectMarkets([market], [5], rates)
    stack.step()
    demand = np.maximum(rates.around(rates.demand, of_links) * (market.links.channel - 1), 0)
    excess = demand.reshape(2, 2).sum(axis=0) - 1
    assert stack.demand.ravel() == pytest.approx(demand)
    assert stack.prices[0] == pytest.approx(1 + rates.around(rates.price, of_providers) * excess)


def test_a_market_stops_in_the_first_round_that_clears_whatever_its_company():
    seeds = range(1, 7)
    equilibria = [solve(generate(20, 5, seed)) for seed in seeds]
    for seed, one, found in zip(seeds, equilibria, stops(equilibria, seeds, Rates()), strict=True):
        alone, course = PerfectMarkets([one.market], [seed], Rates()), []
        for _ in range(found[min(EPSILONS)].rounds):
            alone.step()
            course.append(errors_of(one, alone.prices[0], alone.demand[0].ravel()))
        for epsilon, stop in found.items():
            first = next(k for k, (_, clearing, _) in enumerate(course) if clearing <= epsilon)
            assert (stop.stopped, stop.rounds) == (True, first + 1)
            assert (stop.price_error, stop.rate_error) == course[first][::2]


def test_a_market_that_never_clears_is_reported_as_not_stopped():
    (found,) = stops([solve(generate(20, 5))], [1], Rates(1e-6, 1e-6), most_rounds=30)
    assert [(stop.stopped, stop.rounds) for stop in found.values()] == [(False, 30)] * 2


def test_the_integration_follows_a_closed_form():
    # With the price frozen at 1, q' = 2/(1 + 2q) − 1, so t = −q − ln(1 − 2q).
    times = np.linspace(0.1, 3, 10)
    demand = integrate(Market([[2]]), np.ones(1), np.zeros(1), times).demand[:, 0]
    assert -demand - np.log(1 - 2 * demand) == pytest.approx(times, rel=1e-7)


def test_lemma_7_v_falls_towards_the_equilibrium_and_towards_no_other():
    market = generate(8, 3, seed=1)
    orbit = integrate(market, np.full(24, 0.1), np.full(3, 0.2), np.linspace(0, 400, 800))
    assert (np.diff(orbit.la_salle(solve(market))) < 0).all()
    assert (np.diff(orbit.la_salle(solve(Market(market.channels, capacity=1.2)))) > 0).any()


def test_theorem_13_the_system_converges_where_every_provider_has_a_decided_user():
    market = Market([[2, 0], [2, 2.2], [0, 2]])
    equilibrium = solve(market)
    orbit = integrate(market, np.ones(4), np.full(2, 0.5), np.array([400.0]))
    assert equilibrium.undecided.tolist() == [1]
    assert orbit.prices[-1] == pytest.approx(equilibrium.prices, rel=1e-6)
    assert orbit.demand[-1] == pytest.approx(equilibrium.link_demand, abs=1e-6)


@pytest.mark.parametrize(("price_rates", "converges"), [([0.1, 0.25], True), ([0.1, 0.1], False)])
def test_theorem_14_an_undecided_user_settles_only_if_the_price_rates_differ(
    price_rates, converges
):
    market = Market([[3, 5]])
    orbit = integrate(market, np.ones(2), np.array(price_rates), np.linspace(500, 600, 100))
    error = np.abs(orbit.demand - solve(market).link_demand).max()
    assert error < 1e-4 if converges else error > 0.1


def test_the_study_of_theorem_14_uses_only_markets_with_every_user_undecided():
    seeds = [study.args[0] for name, study in studies.plan(30) if name == "all_undecided"]
    assert len(seeds) == 3
    for seed in seeds:
        demand = solve(generate(3, 5, seed, area_m=studies.SMALL_AREA_M)).demand
        assert ((demand > 0).sum(axis=1) > 1).all()
