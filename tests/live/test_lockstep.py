"""Lockstep on real sockets goes through the simulator's states."""

import shutil

import numpy as np
import pytest

from tests.needs import need
from tests.watching import recorded

NETWORK = {
    "users": 6,
    "providers": 3,
    "seed": 4,
    "loss": 0.2,
    "latency": "20ms",
    "jitter": "2ticks",
}
EVERYTHING = NETWORK | {
    "algorithm": "proximal",
    "range": 130,
    "burst": 3,
    "duplicate": 0.1,
    "reorder": 0.1,
    "skip": 0.1,
    "tick_spread": 0.2,
    "uplink": {"half_loss_channel": 0.5, "distribution": "pareto"},
    "overrides": [{"node": "user:1", "loss": 0.5}],
    "coherence": "5s",
    "speed": 20,
    "motion_until": 70,
    "events": [
        {"at": 10, "kind": "crash", "node": ["provider:0", "user:2"], "duration": 25},
        {"at": 15, "kind": "join", "node": "user:5"},
        {"at": 20, "kind": "pause", "node": "user:0", "duration": 20},
        {"at": 40, "kind": "partition", "node": "provider:1", "direction": "uplink", "duration": 9},
        {"at": 50, "kind": "broker-restart"},
        {"at": 65, "kind": "capacity", "node": "provider:2", "factor": 2},
        {"at": 70, "kind": "inflate", "node": "user:3", "factor": 2, "duration": 10},
        {"at": 75, "kind": "stuck", "node": "provider:2", "duration": 10},
        {"at": 80, "kind": "network", "loss": 0},
        {"at": 90, "kind": "leave", "node": "user:4"},
    ],
}


def expiries(recorder):
    return {
        (reading.round, role, link)
        for reading in recorder.readings
        for role, links in reading.snapshot.expired.items()
        for link in links.tolist()
    }


def assert_equals_simulator(transport, **flags):
    if transport == "mqtt":
        need(shutil.which("mosquitto"), "Mosquitto on the PATH")
    live, seen = recorded(transport=transport, lockstep=True, max_rounds=150, **flags)
    simulated, expected = recorded(transport="sim", max_rounds=150, **flags)
    assert len(seen.readings) == len(expected.readings) > 50
    for field in ("prices", "demand"):
        np.testing.assert_allclose(seen.table(field), expected.table(field), rtol=1e-9, atol=0)
    np.testing.assert_allclose(seen.heard, expected.heard, rtol=1e-9, atol=0)
    assert (seen.table("counts") == expected.table("counts")).all()
    assert (live.rounds, live.settled) == (simulated.rounds, simulated.settled)
    for column in ("rate", "rate_shared", "paid", "revenue", "sold"):
        np.testing.assert_allclose(live.ledger[column], simulated.ledger[column], rtol=1e-9)
    assert live.false_expiries == simulated.false_expiries
    assert expiries(seen) == expiries(expected)
    assert live.messages["dropped"] > 0
    return live, simulated


@pytest.mark.parametrize(("transport", "algorithm"), [("zmq", "bids"), ("mqtt", "primal-dual")])
def test_every_round_agrees_under_loss_and_delay(transport, algorithm):
    assert_equals_simulator(transport, algorithm=algorithm, **NETWORK)


MIXED = NETWORK | {
    "algorithm": "proximal",
    "overrides": [
        {"node": "provider:1", "algorithm": "guarded"},
        {"node": ["user:1", "provider:2"], "period": 3},
        {"node": "user:5", "skip": 0.4},
    ],
    "events": [
        {"at": 10, "kind": "lie", "node": "user:0", "extras": [1, 1], "demand": 0.1, "random": 9},
        {"at": 20, "kind": "lie", "node": "user:2", "about": "echo", "factor": 0.5, "duration": 30},
        {"at": 30, "kind": "shade", "node": "user:3", "factor": 0.5},
        {"at": 40, "kind": "withhold", "node": "provider:0", "factor": 0.5},
        {"at": 50, "kind": "markup", "node": "provider:1", "factor": 1.5, "duration": 30},
    ],
}


@pytest.mark.parametrize(("transport", "pack", "deadband"), [("zmq", 1, 0.02), ("mqtt", 4, None)])
def test_every_round_agrees_in_a_mixed_market_with_cheats(transport, pack, deadband):
    assert_equals_simulator(transport, users_per_process=pack, deadband=deadband, **MIXED)


def test_fixed_random_rates_and_mixed_utilities_agree():
    utility = ["log", "alpha-fair"] * 3
    assert_equals_simulator("zmq", rates="fixed", utility=utility, **NETWORK)


@pytest.mark.parametrize(("transport", "pack", "lease"), [("zmq", 1, 15), ("mqtt", 4, "auto")])
def test_every_round_agrees_with_every_fault_and_moving_channels(transport, pack, lease):
    assert_equals_simulator(transport, users_per_process=pack, **EVERYTHING | {"lease": lease})
