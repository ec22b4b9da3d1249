"""A replay compares its states with its folder's."""

import shutil

import numpy as np
import pytest

import bandmarket as bm
from tests.commands import ROOT, bandmarket, read_json

FLAGS = {"users": 5, "providers": 2, "algorithm": "proximal", "loss": 0.2, "max_rounds": 30}
MODEL = """
import os
import numpy as np

def channels(round_):
    gain = float(os.environ["GAIN"]) if round_ >= 7 else 1.0
    return gain * np.array([[9.0, 1.0], [2.0, 5.0]])
"""


@pytest.fixture(autouse=True)
def no_reports(monkeypatch):
    monkeypatch.setattr("orchestrator.running._report", lambda folder: None)


@pytest.fixture
def saved(tmp_path):
    assert bm.run(transport="sim", out=tmp_path / "run", **FLAGS).reproduced is None
    return tmp_path / "run" / "scenario.toml"


def test_a_replay_is_reproduced_however_its_scenario_was_saved(saved):
    saved.write_bytes(b"\xef\xbb\xbf# mine\r\n" + saved.read_bytes().replace(b"\n", b"\r\n"))
    again = bm.run(scenario=saved)
    assert (again.reproduced, again.differs_from) == (True, None)
    assert bm.run(scenario=bm.load_scenario(saved), record="user:0").reproduced is True


def test_a_replay_with_changed_settings_claims_nothing(saved):
    assert bm.run(scenario=saved, loss=0.3).reproduced is None
    assert bm.run(bm.generate(5, 2, seed=9), scenario=saved).reproduced is None
    saved.write_text(saved.read_text().replace("loss = 0.2", "loss = 0.3"))
    assert bm.run(scenario=saved).reproduced is None


@pytest.mark.parametrize(("factor", "differs_from"), [(1 + 1e-12, None), (1 + 1e-5, 12)])
@pytest.mark.parametrize("column", ["price_1", "sold_0", "reference_0"])
def test_only_more_than_the_last_digits_count(saved, column, factor, differs_from):
    trace = saved.with_name("trace.csv")
    heading, table = trace.read_text().split("\n")[0], np.loadtxt(trace, delimiter=",", skiprows=1)
    table[11:, heading.split(",").index(column)] *= factor
    np.savetxt(trace, table, delimiter=",", header=heading, comments="")
    again = bm.run(scenario=saved)
    assert (again.reproduced, again.differs_from) == (differs_from is None, differs_from)


def test_code_that_reads_what_no_folder_keeps_is_found_out(tmp_path, monkeypatch):
    (tmp_path / "gainful.py").write_text(MODEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("GAIN", "1")
    bm.run(channel_model="gainful:channels", transport="sim", max_rounds=20, out=tmp_path / "run")
    monkeypatch.setenv("GAIN", "3")
    again = bm.run(scenario=tmp_path / "run/scenario.toml")
    assert (again.reproduced, again.differs_from) == (False, 7)
    assert again.warning_codes[0] == "not_reproduced"


def test_a_folder_of_an_earlier_release_is_reproduced_wherever_it_lies(tmp_path):
    shutil.copytree(ROOT / "tests/formats/1/85ddc90/replays/faults", tmp_path / "moved")
    assert bm.run(scenario=tmp_path / "moved/scenario.toml").reproduced is True


@pytest.mark.slow
@pytest.mark.parametrize("transport", ["zmq", "mqtt"])
def test_the_replay_of_a_lockstep_run_says_that_it_was_reproduced(transport, tmp_path):
    bm.run(transport=transport, lockstep=True, out=tmp_path / "run", **FLAGS)
    done = bandmarket("run", "run/scenario.toml", "--out", "again", cwd=tmp_path)
    assert read_json(tmp_path / "again/result.json")["reproduced"] is True
    assert "reproduced" in done.stdout
