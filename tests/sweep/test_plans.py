"""What a sweep is asked to do is checked in full before anything is written."""

import json
import re
import shlex

import numpy as np
import pytest
from typer.testing import CliRunner

from bandmarket.errors import InputError
from orchestrator.cli import run as run_command
from orchestrator.cli.app import app
from orchestrator.scenario import Scenario, changed
from orchestrator.sweep import read_sweep, sweep, sweeping
from orchestrator.sweep.folder import SweepFolder
from orchestrator.sweep.replay import Replay, sweep_words
from orchestrator.sweep.search import parse_search
from orchestrator.sweep.values import labelled
from tests.sweep.cases import planned, verdict

CRASH = [{"at": 5, "kind": "crash", "node": "user:3"}]


@pytest.fixture
def command(monkeypatch):
    """The command line in this process, whose signal handlers are left as they are."""
    monkeypatch.setattr("signal.signal", lambda *_: None)
    return lambda words: CliRunner().invoke(app, words)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"vary": {"loss": "0,0.1,7"}}, "with loss=7: loss is '7'"),
        ({"vary": {"losss": "0,0.1"}}, "Did you mean loss?"),
        ({"vary": {"loss": "0.1,10%"}}, "same value twice"),
        ({"vary": {"latency": "1s,1000ms"}}, "same value twice"),
        ({"vary": {"fading": "none,NONE"}}, "the same scenario as fading=none"),
        ({"vary": {"loss": "0,,1"}}, "empty value"),
        ({"vary": {"loss": []}}, "empty value"),
        ({"vary": {"loss": "0,1"}, "loss": 0.5}, "loss is given twice"),
        ({"vary": {"algorithm": "bids,proximl"}}, "Did you mean proximal?"),
        ({"vary": {"users": "9,2"}, "events": CRASH}, "with users=2: events[0].node"),
        ({"vary": {"events.1.at": "1,2"}, "events": CRASH}, "no place for events.1.at"),
        ({"vary": {"channels": "absent.csv"}}, "absent.csv cannot be read"),
        ({"vary": {"seed": "1,5"}, "runs": 2}, "give only one"),
        ({"vary": {"users": range(1, 100), "lease": range(1, 100)}}, "limits are 2,000 variants"),
        ({"runs": 10**12}, "200,000 runs"),
        ({"runs": 0}, "runs is 0"),
        ({"jobs": 0}, "jobs is 0"),
        ({"search": "burst"}, "expected KEY=FROM..TO"),
        ({"search": "loss=0..2"}, "with loss=2"),
        ({"search": "loss", "target": 90}, "target is 90"),
        ({"search": "loss", "coherence": "1s"}, "set motion_until"),
        ({"search": "loss", "algorithm": "strongest"}, "seeks no equilibrium"),
        ({"record": "user:0"}, "serves only a --metric"),
        ({"steps": 3}, "belong to a search"),
        ({"scheduler": "tcp://127.0.0.1:port"}, "expected tcp://HOST:PORT"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(tmp_path, asked, message):
    with pytest.raises(InputError, match=re.escape(message)):
        sweep(out=tmp_path / "out", **asked)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "words",
    [
        "--vary loss",
        "--vary loss=0 --vary loss=1",
        "--resume . --loss 0",
        "--resume .",
        "--set out=x",
    ],
)
def test_bad_flags_exit_with_status_2(command, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    done = command(["sweep", *words.split()])
    assert (done.exit_code, done.stderr[:7], list(tmp_path.iterdir())) == (2, "error: ", [])


def test_values_come_as_text_or_from_python():
    def texts(key, values):
        return tuple(labelled(key, values).values())

    assert texts("k", ' 1 , [2,3],"a,b",4s') == ("1", "[2,3]", "a,b", "4s")
    assert texts("k", [np.float64(0.5), (2, 3), True]) == ("0.5", "[2,3]", "true")


def test_the_simulator_is_used_unless_a_transport_or_a_broker_is_named(tmp_path):
    (tmp_path / "live.toml").write_text('transport = "zmq"')
    plans = [
        planned(),
        planned(source=Scenario(loss=0.1)),
        planned(source=tmp_path / "live.toml"),
        planned(source=Scenario(transport="zmq")),
        planned(broker="embedded"),
        planned({"broker": ["embedded"]}),
    ]
    used = [plan.scenario(plan.first).transport for plan in plans]
    assert used == ["sim", "sim", "zmq", "zmq", "mqtt", "mqtt"]


def test_a_scenario_may_need_its_varied_setting_to_be_valid():
    plan = planned({"coherence": "1s,9s"}, 2, motion_until=50, seed=7)
    assert (plan.scenario(("9s",)).coherence, plan.seeds) == ("9s", (7, 8))


def test_a_replay_of_plain_settings_needs_no_file(command, monkeypatch):
    plan = planned({"uplink.loss": "0,10%", "capacity": "1,[1,2]"}, providers=2, lockstep=True)
    played = []
    monkeypatch.setattr(run_command, "_carry_out", lambda scenario, *_: played.append(scenario))
    command(shlex.split(Replay(plan, ("10%", "[1,2]")).command(4, 0.05))[1:])
    expected = Scenario(transport="sim", providers=2, lockstep=True, capacity=(1, 2), seed=4)
    assert played == [changed(expected, uplink={"loss": 0.1})]


@pytest.mark.parametrize(
    "asked",
    [
        {"vary": {"capacity": "1,[1,2]"}, "providers": 2, "runs": 3, "seed": 5, "transport": "zmq"},
        {"vary": {"seed": "9,2"}, "search": parse_search("latency=0..2s", 0.9, 3), "events": CRASH},
    ],
)
def test_the_reports_command_makes_the_same_sweep(command, tmp_path, monkeypatch, asked):
    plan, drafted = planned(**asked), []
    with SweepFolder(tmp_path).claimed(plan, {}):
        monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sweeping, "_carry_out", lambda again, *_: drafted.append(again))
    command(sweep_words(plan)[1:])
    assert drafted == [plan]


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_folder_takes_no_other_sweep(home, monkeypatch):
    def claim(**flags):
        plan, given = sweeping.make_plan(
            None, {"channels": table} | flags, {"loss": "0,1"}, 2, None
        )
        with SweepFolder(home / "out").claimed(plan, given.sources) as journal:
            journal.add(verdict(("0",), 1, 5))

    table = home / "measured channels.csv"
    claim()
    before = snapshot(home / "out")
    with pytest.raises(InputError, match="other settings"):
        claim(lease=9)
    with pytest.raises(InputError, match="other seeds"):
        claim(seed=2)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="other code"):
        patch.setattr("orchestrator.sweep.planning.own_digest", lambda: "another")
        claim()
    table.write_text("9,1\n2,8\n")
    with pytest.raises(InputError, match="other input files"):
        claim()
    assert snapshot(home / "out") == before


def test_a_folder_with_other_results_is_left_alone(tmp_path):
    (tmp_path / "runs.csv").write_text("mine")
    with pytest.raises(InputError, match=r"already holds runs\.csv"):
        sweep(out=tmp_path)
    assert snapshot(tmp_path) == {tmp_path / "runs.csv": b"mine"}


@pytest.mark.parametrize(
    ("change", "message"), [({"format": 2}, "later release"), ({"seeds": []}, "is damaged")]
)
def test_a_manifest_that_cannot_be_used_says_why(tmp_path, change, message):
    (tmp_path / "sweep.json").write_text(json.dumps(planned().model_dump() | change))
    with pytest.raises(InputError, match=message):
        read_sweep(tmp_path)
