"""`attach`: one provider for each user, and a move only where it raises the welfare."""

import shutil

import numpy as np
import pytest

import orchestrator
from bandmarket import Market, Utility, compare, generate, solve
from nodes.rules import Rule
from orchestrator.stress import stress
from orchestrator.sweep import sweep
from tests.commands import ROOT
from tests.needs import need
from tests.watching import recorded

ATTACH = {"algorithm": "attach", "transport": "sim"}
LN = Utility.alpha_fair(1)


def providers_of(result):
    assert result.confirmed and (np.count_nonzero(result.demand, axis=1) <= 1).all()
    return result.demand.argmax(axis=1).tolist()


@pytest.mark.parametrize(("margin", "providers"), [(0, [0, 1]), (0.15, [0, 1]), (0.25, [0, 0])])
def test_a_user_moves_only_for_more_than_its_margin(margin, providers):
    """Sharing, the rates are 5 and 5. Apart they are 10 and 3, whose product is 1.2 times that."""
    market = Market([[10, 0.1], [10, 3]], utility=LN)
    result = orchestrator.run(market, options={"margin": margin}, **ATTACH)
    assert providers_of(result) == providers
    product = 30 if providers == [0, 1] else 25
    assert result.welfare == pytest.approx(np.log(product), abs=2e-3)
    assert result.single_loss == pytest.approx(solve(market).welfare - np.log(product))


def test_users_who_are_all_alike_spread_out_and_come_to_rest():
    result = orchestrator.run(Market(np.full((12, 3), 10.0), utility=LN), **ATTACH)
    assert np.bincount(providers_of(result), minlength=3).min() >= 3


@pytest.mark.parametrize(
    "utility", ["log", Utility.alpha_fair(0.3), Utility.alpha_fair(2), Utility.exponential(20)]
)
def test_it_converges_with_any_utility_under_loss_and_latency(utility):
    market = generate(12, 3, seed=2, utility=utility)
    result = orchestrator.run(market, loss=0.3, latency="3ticks", **ATTACH)
    cut = solve(Market(market.channels * _kept(result.demand), utility=utility))
    np.testing.assert_allclose(result.prices[cut.prices > 0], cut.prices[cut.prices > 0], 1e-3)
    assert providers_of(result) and result.settled is not None


def _kept(demand):
    return (demand > 0) | ~demand.any(axis=1, keepdims=True)


def test_users_leave_a_provider_that_crashes_and_come_back_with_it():
    crash = {"kind": "crash", "node": "provider:1", "at": 40}
    market = Market([[10, 1], [2, 10]], utility=LN)
    assert providers_of(orchestrator.run(market, events=[crash], **ATTACH)) == [0, 0]
    back = orchestrator.run(market, events=[crash | {"duration": 150}], **ATTACH)
    assert providers_of(back) == [0, 1]


class Strongest(Rule):
    """A rule from outside the project, for ln x: each user spends 1 on its best channel."""

    one_radio, demand_extras = True, 1

    def answer_prices(self, users, prices, state):
        best = (users.channel == users.spread(users.largest(users.channel))) & prices.live
        state.value, state.extras[0] = best / np.maximum(prices.value, 1e-9), best

    def answer_demands(self, providers, demands, state):
        state.value = np.maximum(providers.total(demands.extras[0]), 1e-9) / providers.capacity


@pytest.mark.parametrize("options", [{}, {"check_local": True}])
def test_a_rule_of_ones_own_can_declare_one_radio(options):
    market = generate(10, 3, utility=LN)
    result = orchestrator.run(market, algorithm=Strongest, options=options, transport="sim")
    assert result.confirmed and result.comparison["gain"] == pytest.approx(0, abs=1e-9)
    lost = solve(market).welfare - result.comparison["strongest"]["welfare"]
    assert result.single_loss == pytest.approx(lost) and lost > 0


def test_a_rule_that_may_split_has_no_single_loss():
    assert orchestrator.run(users=3, algorithm="proximal", transport="sim").single_loss is None


def test_a_sweep_gives_the_loss_beside_the_verdict():
    found = sweep(users=6, vary={"algorithm": ["attach", "proximal"]}, runs=2, jobs=1)
    losses = {row["algorithm"]: row.get("single_loss") for row in found.runs}
    assert losses["attach"] >= 0 and losses["proximal"] is None
    assert all(row["confirmed"] for row in found.runs)


@pytest.mark.slow
def test_stress_finds_no_flaw_in_its_first_cases():
    found = stress(algorithm="attach", runs=24, compare=0, jobs=1)
    assert (found.runs, found.failures, found.errors) == (24, 0, [])


@pytest.mark.slow
@pytest.mark.parametrize("transport", ["zmq", "mqtt"])
def test_it_converges_live_and_in_lockstep_equals_the_simulator(transport):
    if transport == "mqtt":
        need(shutil.which("mosquitto"), "Mosquitto on the PATH")
    flags = {"algorithm": "attach", "users": 6, "providers": 3, "seed": 4, "loss": 0.1}
    assert providers_of(orchestrator.run(transport=transport, **flags))
    (live, seen), (simulated, expected) = (
        recorded(**flags, **how)
        for how in ({"transport": transport, "lockstep": True}, {"transport": "sim"})
    )
    np.testing.assert_allclose(seen.table("demand"), expected.table("demand"), rtol=1e-9)
    assert (live.rounds, live.single_loss) == (simulated.rounds, simulated.single_loss)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "still", "moving"),
    [("small-cells", {}, {"speed": 13}), ("vehicles", {"motion_until": 0}, {})],
)
def test_on_the_examples_it_keeps_most_of_the_gain_and_gains_in_motion(example, still, moving):
    flags = ATTACH | {"scenario": ROOT / f"examples/{example}.toml"}
    result = orchestrator.run(**flags, **still)
    split = compare(result.market, solve(result.market).link_demand).gain
    assert result.confirmed and result.comparison["gain"] >= 0.8 * split
    tracking = orchestrator.run(**flags, **moving, latency="300ms", max_rounds=300).tracking
    assert tracking["comparison"]["gain"] >= 0.02
    assert tracking["handovers"] <= tracking["strongest_handovers"]
