"""What each event does to the simulated market, and what is reported of it."""

import numpy as np
import pytest

import bandmarket
from bandmarket import Market
from tests.watching import recorded

CHANNELS = np.array([[9.0, 1.0], [6.0, 5.0], [1.0, 8.0], [4.0, 2.0]])
AT, DURATION = 150, 100
DURING = slice(AT - 1, AT - 1 + DURATION)  # rows of a recorder's table


def play(kind, max_rounds=None, **event):
    events = [{"at": AT, "kind": kind, **event}]
    result, recorder = recorded(
        Market(CHANNELS),
        transport="sim",
        algorithm="proximal",
        events=events,
        max_rounds=max_rounds,
    )
    return result, recorder, recorder.table("demand").reshape(-1, 4, 2)


def prices_of(channels=CHANNELS, capacity=1.0):
    return pytest.approx(bandmarket.solve(Market(channels, capacity)).prices, rel=1e-3)


@pytest.mark.parametrize("kind", ["crash", "leave"])
@pytest.mark.parametrize(
    ("node", "remains"), [("provider:0", [0, 1]), ("user:0-1", [[0], [0], [1], [1]])]
)
def test_the_verdict_is_against_the_market_that_remains(kind, node, remains):
    result, _, _ = play(kind, node=node)
    assert result.converged
    assert result.rounds > AT
    assert result.prices == prices_of(CHANNELS * remains)
    assert not result.demand[CHANNELS * remains == 0].any()


def test_a_crashed_user_holds_nothing_and_comes_back():
    result, _, demand = play("crash", node="user:0", duration=DURATION)
    assert not demand[DURING, 0].any()
    assert result.prices == prices_of()
    assert result.events[0]["recovery_rounds"] == result.rounds - AT - DURATION > 0


def test_a_node_that_joins_is_absent_until_then():
    result, recorder, demand = play("join", node="provider:1")
    assert not demand[: AT - 1, :, 1].any()
    assert recorder.table("prices")[AT - 2] == prices_of(CHANNELS * [1, 0])
    assert result.prices == prices_of()


@pytest.mark.parametrize("kind", ["pause", "stuck"])
def test_a_paused_or_stuck_provider_keeps_its_price_but_only_the_paused_one_falls_silent(kind):
    result, recorder, demand = play(kind, node="provider:0", duration=DURATION)
    assert np.ptp(recorder.table("prices")[DURING, 0]) == 0
    assert demand[DURING][-1, :, 0].any() == (kind == "stuck")
    assert result.converged


@pytest.mark.parametrize(("direction", "hears"), [("uplink", True), ("downlink", False)])
def test_a_one_way_partition_cuts_one_way(direction, hears):
    result, _, demand = play("partition", node="user:2", direction=direction, duration=DURATION)
    assert demand[DURING][-1, 2].any() == hears
    assert result.messages["dropped"] > 0
    assert result.converged


def test_a_partition_with_peers_cuts_only_the_links_between():
    _, _, demand = play("partition", node="user:2", peers="provider:1", duration=DURATION)
    assert demand[AT - 2, 2, 1] > demand[DURING][-1, 2, 1] == 0
    assert demand[DURING][-1, 1, 1] > 0


@pytest.mark.parametrize("event", [{"kind": "broker-restart"}, {"kind": "network", "loss": 1}])
def test_nothing_arrives_while_the_network_is_down(event):
    result, recorder, _ = play(**event, duration=DURATION)
    delivered = recorder.table("counts")[:, 1]
    assert not delivered[DURING].any()
    assert delivered[DURING.start - 1]
    assert delivered[DURING.stop]
    assert result.converged


@pytest.mark.parametrize("change", [{"capacity": 0.25}, {"factor": 0.25}])
def test_less_capacity_is_first_oversold_and_then_priced(change):
    result, recorder, _ = play("capacity", node="provider:1", **change)
    (event,) = result.events
    assert result.prices == prices_of(capacity=[1, 0.25])
    assert event["worst_errors"]["clearing"] == pytest.approx(3, rel=1e-2)
    window = recorder.readings[AT - 1 :][: event["rounds_measured"]]
    assert event["oversold"] == pytest.approx(sum(r.oversold for r in window))
    assert event["oversold"] > 0.74
    assert event["welfare_lost"] > 0


def test_a_user_who_inflates_its_demand_costs_the_others_and_prevents_convergence():
    result, _, _ = play("inflate", node="user:0", factor=3, max_rounds=400)
    assert not result.converged
    assert result.events[0]["others_welfare_lost"] > result.events[0]["welfare_lost"] > 0
    assert "misbehaving" in result.diagnosis.advice
