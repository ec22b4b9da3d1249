"""Downloads on real processes."""

import numpy as np
import pytest

import bandmarket
import orchestrator
from tests.live.test_lockstep import NETWORK, assert_equals_simulator
from tests.roles.test_programs import HANDSET, about, run

FILES = {"traffic": "files", "load": 6, "file_size": "50kB"}
SESSIONS = {"traffic": "sessions", "busy": "500ms", "idle": "1s"}
EVENTS = [
    {"at": 30, "kind": "crash", "node": ["provider:0", "user:2"], "duration": 25},
    {"at": 60, "kind": "pause", "node": "user:0", "duration": 20},
]


@pytest.mark.parametrize(
    ("transport", "flags"),
    [
        ("zmq", FILES | {"algorithm": "attach", "speed": 20}),
        ("mqtt", FILES | {"algorithm": "proximal", "users_per_process": 4}),
        pytest.param("zmq", FILES | {"algorithm": "strongest"}, marks=pytest.mark.slow),
        pytest.param("mqtt", SESSIONS | {"algorithm": "bids"}, marks=pytest.mark.slow),
    ],
)
def test_lockstep_serves_the_files_as_the_simulator_does(transport, flags):
    live, simulated = assert_equals_simulator(transport, events=EVENTS, **NETWORK, **flags)
    assert live.files["finished"].sum() > 10
    for column, values in simulated.files.items():
        np.testing.assert_allclose(live.files[column], values, rtol=1e-9)
    assert live.traffic["done_late_s"] is None


@pytest.mark.slow
def test_a_free_running_run_says_for_how_long_handsets_went_on_buying(tmp_path):
    files, bought = tmp_path / "files.csv", []

    class Buying(orchestrator.Observer):
        def observed(self, reading):
            bought.extend([reading.round] * bool(reading.snapshot.demand.any()))

    flags = {"traffic_file": files, "algorithm": "strongest", "tick": "200ms"}
    files.write_text("time,user,size\n0.5,0,1MB\n6,0,1kB\n")
    result = orchestrator.run(bandmarket.Market([[10.0]]), observers=[Buying()], **flags)
    assert result.stopped == "played"
    assert result.files["time_s"][0] == pytest.approx(0.8, abs=0.65)
    done = np.ceil((0.5 + result.files["time_s"][0]) / 0.2 - 1e-9)
    late_s = 0.2 * (max(round_ for round_ in bought if round_ < 30) - done)
    assert late_s <= result.traffic["worst_done_late_s"] + 0.2 + 1e-9
    assert result.traffic["done_late_s"] <= result.traffic["worst_done_late_s"] < 1


@pytest.mark.slow
def test_the_example_handset_falls_idle_and_is_not_blamed_for_it():
    result = run(HANDSET, **FILES, latency="2ticks", max_rounds=160)
    assert not about("user:1", result)
    assert result.files["finished"][result.files["user"] == 1].sum() > 5
