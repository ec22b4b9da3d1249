"""Faults on free-running processes. They are real, and the market converges again."""

import os
import shutil
import signal

import psutil
import pytest

import bandmarket
import orchestrator
from bandmarket import Market
from tests.commands import read_json, rounds_traced, started, until
from tests.needs import need

CHANNELS = [[9.0, 1.0], [6.0, 5.0], [1.0, 8.0], [4.0, 2.0]]
EVENTS = [
    {"at": 20, "kind": "join", "node": "user:3"},
    {"at": 30, "kind": "crash", "node": "provider:0", "duration": 40},
    {"at": 90, "kind": "pause", "node": "user:1", "duration": 40},
    {"at": 100, "kind": "partition", "node": "user:0", "direction": "downlink", "duration": 30},
    {"at": 140, "kind": "broker-restart", "duration": 40},
    {"at": 220, "kind": "inflate", "node": "user:0", "factor": 3, "duration": 20},
    {"at": 240, "kind": "stuck", "node": "provider:1", "duration": 20},
    {"at": 240, "kind": "capacity", "node": "provider:1", "capacity": 2},
    {"at": 250, "kind": "network", "loss": 0.3, "duration": 20},
    {"at": 270, "kind": "leave", "node": "user:2"},
]


class Census(orchestrator.Observer):
    """Notes each process of the run, by name, and whether it was ever seen stopped."""

    def __init__(self):
        self.pids, self.stopped, self.readings = {}, set(), {}

    def began(self, experiment):
        self.index = experiment.folder.processes

    def observed(self, reading):
        self.readings[reading.round] = reading
        self.last = read_json(self.index)["pids"] if self.index.exists() else {}
        for name, pid in self.last.items():
            self.pids.setdefault(name, set()).add(pid)
            try:
                if psutil.Process(pid).status() == psutil.STATUS_STOPPED:
                    self.stopped.add(name)
            except psutil.NoSuchProcess:
                pass


@pytest.mark.parametrize("transport", ["zmq", pytest.param("mqtt", marks=pytest.mark.slow)])
def test_the_market_converges_after_every_kind_of_event(transport, tmp_path):
    if transport == "mqtt":
        need(shutil.which("mosquitto"), "Mosquitto on the PATH")
    census = Census()
    result = orchestrator.run(
        Market(CHANNELS),
        transport=transport,
        algorithm="proximal",
        tick="25ms",
        lease=12,
        events=EVENTS,
        out=tmp_path,
        observers=[census],
    )
    remains = Market([*CHANNELS[:2], [0, 0], CHANNELS[3]], [1, 2])
    assert result.converged
    assert result.rounds >= 270
    assert result.prices == pytest.approx(bandmarket.solve(remains).prices, rel=1e-3)
    assert all(event["recovery_rounds"] is not None for event in result.events)
    assert [event["kind"] for event in result.events] == [event["kind"] for event in EVENTS]

    restarted = {name for name, pids in census.pids.items() if len(pids) > 1}
    assert restarted == {"provider:0", "broker"}
    assert census.stopped == {"user:1"}
    assert "user:2" in census.pids.keys() - census.last.keys()
    assert not census.readings[15].snapshot.demand[6:].any()
    assert census.readings[60].snapshot.prices[0] == 0
    assert not census.readings[129].snapshot.demand[:2].any()
    assert not census.readings[170].snapshot.fresh
    assert result.events[5]["others_welfare_lost"] > 0
    assert len({census.readings[r].snapshot.prices[1] for r in range(250, 258)}) == 1


@pytest.mark.parametrize("victim", ["provider:1", "broker"])
@pytest.mark.slow
def test_a_process_killed_from_outside_is_reported_and_restarted(victim, tmp_path):
    out = tmp_path / "out"
    # The late event keeps the run going until the kill has come.
    (tmp_path / "late.toml").write_text('[[events]]\nat = "3s"\nkind = "network"\nloss = 0')
    with started(
        "run", "late.toml", "--users=4", "--providers=2", f"--out={out}", cwd=tmp_path
    ) as run:
        until(lambda: rounds_traced(out))
        pid = read_json(out / "processes.json")["pids"][victim]
        os.kill(pid, signal.SIGKILL)
        output, _ = run.communicate()
    result = read_json(out / "result.json")
    assert (run.returncode, result["converged"]) == (0, True)
    (killed,) = (event for event in result["events"] if event["kind"] == "killed")
    assert killed["node"] == [victim]
    assert result["rounds"] >= killed["at"]
    assert f"{victim} was killed from outside" in output
    assert read_json(out / "processes.json")["pids"][victim] != pid


def test_free_running_nodes_follow_moving_channels():
    result = orchestrator.run(
        users=4, providers=2, algorithm="proximal", coherence="2s", speed=10, motion_until=60
    )
    assert result.converged
    assert result.tracking["rounds"] == 30
    before = bandmarket.solve(result.market).prices
    assert result.prices != pytest.approx(before, rel=1e-2)
