"""A run that the user's own loop steps."""

from copy import deepcopy

import numpy as np
import pytest

import bandmarket as bm
from orchestrator.results.fields import json_text

MARKET = bm.Market([[9, 1], [6, 5], [0, 8]])
CRASH = {"kind": "crash", "node": "provider:0", "duration": 20}


def played(simulation):
    while not simulation.over:
        simulation.step()
    return simulation.result()


def text(result):
    return json_text(result.fields() | {"timing": None})


@pytest.mark.parametrize(
    "flags",
    [
        {"algorithm": "examples.my_rule:Haggle", "max_rounds": 40},
        {"algorithm": "attach", "speed": 9, "loss": 0.2, "max_rounds": 50},
        {"algorithm": "proximal", "traffic": "files", "load": 20, "max_rounds": 30},
        {"scenario": "examples/paper.toml"},
    ],
)
def test_left_alone_it_gives_the_result_of_run(flags):
    ours, theirs = played(bm.Simulation(**flags)), bm.run(transport="sim", **flags)
    assert text(ours) == text(theirs)
    np.testing.assert_equal((ours.trace, ours.ledger), (theirs.trace, theirs.ledger))


@pytest.mark.parametrize("at", [None, 150])
def test_an_event_injected_past_the_verdict_is_played_as_if_scheduled(at):
    simulation = bm.Simulation(MARKET, algorithm="proximal", loss=0.2)
    early = played(simulation)
    simulation.inject(**CRASH, **({"at": at} if at else {}))
    assert not simulation.over
    result = played(simulation)
    assert result.events[0]["at"] == (at or early.rounds_run + 1)
    assert text(result) == text(bm.run(MARKET, scenario=result.scenario))
    assert len(early.trace["round"]) == early.rounds_run, "an earlier result stays as it was"
    with pytest.raises(bm.InputError, match="expected a round after"):
        simulation.inject(at=3, **CRASH)


def test_a_step_gives_its_state_and_its_ledger():
    simulation = bm.Simulation(MARKET, algorithm="proximal")
    given = {"prices": {"provider:*": 2}, "demands": {0: [1.5, 0], "user:1-2": [0.5, 0.25]}}
    step = simulation.step(**given)
    assert step.demand.tolist() == [[1.5, 0], [0.5, 0.25], [0, 0.25]], "user 2 is out of range"
    assert step.ledger["rate"][:3].tolist() == [9 * 0.75, 6 * 0.25 + 5 * 0.25, 8 * 0.25]
    assert step.ledger["revenue"][3:].tolist() == [2, 1] and step.errors["clearing"] == 1
    assert simulation.result().stopped == "unfinished"
    result = played(simulation)
    assert result.confirmed and result.warning_codes == ["steered"]


@pytest.mark.parametrize("algorithm", ["proximal", "guarded", "bids", "attach", "primal-dual"])
def test_under_any_rule_the_price_clears_a_demand_that_is_given(algorithm):
    """One user takes 0.4, so the other buys 0.6, at the price 5 / (1 + 5 · 0.6)."""
    simulation = bm.Simulation(bm.Market([[1], [5]]), algorithm=algorithm)
    for _ in range(400):
        step = simulation.step(demands={"user:0": [0.4]})
    assert step.prices[0] == pytest.approx(1.25, 1e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"prices": {"provider:0": -1}}, "price of provider:0 is -1; expected finite"),
        ({"prices": {1: np.nan}}, "price of provider:1 is nan"),
        ({"prices": {1: "2"}}, "expected one number"),
        ({"prices": {"user:0": 1}}, "user:0 is not a provider"),
        ({"prices": np.ones(2)}, "expected a dict"),
        ({"attach": {0: True}}, "provider of user:0 is True"),
        ({"prices": {7: 1}}, "providers 0 to 1"),
        ({"demands": {2: [1, 2, 3]}}, "demand of user:2 .* expected 2 numbers"),
        ({"demands": {2: [1, [2]]}}, "demand of user:2"),
        ({"demands": {0: [1, 1]}}, "user:0 has one radio"),
        ({"attach": {0: 2}}, "provider of user:0 is 2"),
        ({"attach": {0: 1}, "demands": {0: [0, 1]}}, "given demands too"),
    ],
)
def test_a_bad_action_names_its_node_and_plays_no_round(given, message):
    simulation = bm.Simulation(MARKET, algorithm="attach")
    with pytest.raises(bm.InputError, match=message):
        simulation.step(**given)
    assert simulation.round == 0 and played(simulation).warnings == []


@pytest.mark.parametrize(
    "flags",
    [
        {"algorithm": "attach", "speed": 9, "loss": 0.2},
        {"algorithm": "proximal", "traffic": "files", "load": 200, "latency": "2ticks"},
    ],
)
def test_a_copy_has_a_future_of_its_own(flags):
    simulation = bm.Simulation(max_rounds=30, **flags)
    for _ in range(10):
        simulation.step()
    other, same = deepcopy(simulation), deepcopy(simulation)
    other.inject(**CRASH)
    results = [played(one) for one in (other, same, simulation)]
    assert text(results[0]) != text(results[1]) == text(results[2])
    with pytest.raises(bm.InputError, match="record"):
        deepcopy(bm.Simulation(MARKET, record="user:0"))


def test_it_is_never_live():
    with pytest.raises(bm.InputError, match="a Simulation's is sim"):
        bm.Simulation(transport="mqtt")
