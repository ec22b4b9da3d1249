"""What the releases wrote still opens, and its runs replay. Never regenerate these folders."""

import csv
import json
import shutil

import numpy as np
import pytest

import orchestrator
from orchestrator.report import write_report
from orchestrator.sweep import read_sweep, sweep
from tests.commands import ROOT, bandmarket, read_json

SAVED = ROOT / "tests/formats/1"  # by 706cd66
LATER = SAVED / "85ddc90"
RUNS = [SAVED, *sorted(SAVED.glob("replays/*")), *sorted(LATER.glob("replays/*"))]


class States(orchestrator.Observer):
    """For each round, the columns of the trace that do not depend on the verdict."""

    def __init__(self):
        self.rows = []

    def observed(self, reading):
        snapshot, reference = reading.snapshot, reading.standing.reference
        figures = (*reading.errors, reading.welfare, reference.welfare, reading.oversold)
        providers = (*snapshot.prices, *reference.prices, *reading.sold)
        self.rows.append((*figures, *snapshot.counts[:3], *providers))


def lost_fields(old, new, where=""):
    """The paths in the JSON value `old` that `new` lacks."""
    if isinstance(old, list) and isinstance(new, list):
        return [p for pair in zip(old, new, strict=False) for p in lost_fields(*pair, where)]
    if not isinstance(old, dict) or new is None:
        return []
    lost = [f"{where}.{key}" for key in old if key not in new]
    return lost + [
        path
        for key in old
        if key in new
        for path in lost_fields(old[key], new[key], f"{where}.{key}")
    ]


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize("folder", RUNS, ids=lambda folder: str(folder.relative_to(SAVED)))
def test_a_saved_run_replays_through_the_same_states(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    old, states = np.loadtxt(folder / "trace.csv", delimiter=",", skiprows=1)[:, 3:], States()
    result = orchestrator.run(scenario=folder / "scenario.toml", observers=[states])
    np.testing.assert_allclose(states.rows[: len(old)], old, rtol=1e-8, atol=1e-10)
    assert lost_fields(read_json(folder / "result.json"), result.fields()) == []


def test_a_new_run_folder_has_the_old_files_and_columns(tmp_path):
    old = SAVED / "replays/default"
    orchestrator.run(scenario=old / "scenario.toml", out=tmp_path / "new")
    assert {file.name for file in old.iterdir()} <= {f.name for f in (tmp_path / "new").iterdir()}
    assert rows_of(old / "trace.csv")[0].keys() <= rows_of(tmp_path / "new/trace.csv")[0].keys()


def test_solve_prints_the_old_fields_and_prices(tmp_path):
    old = read_json(SAVED / "solve-output.json")
    new = json.loads(
        bandmarket("solve", "--users=3", "--providers=2", "--json", cwd=tmp_path).stdout
    )
    assert lost_fields(old, new) == []
    assert new["prices"] == pytest.approx(old["prices"], rel=1e-9)


@pytest.mark.parametrize("name", ["cells", pytest.param("own-rule", marks=pytest.mark.slow)])
def test_a_run_folder_reports(name, tmp_path):
    folder = shutil.copytree(LATER / "replays" / name, tmp_path / "old")
    assert read_json(folder / "result.json")["algorithm"] in write_report(folder).read_text()


@pytest.mark.parametrize("saved", [SAVED, pytest.param(LATER, marks=pytest.mark.slow)])
def test_a_sweep_folder_opens_whole_and_reports(saved, tmp_path):
    folder = shutil.copytree(saved / "sweep", tmp_path / "old")
    found, printed = read_sweep(folder), read_json(saved / "sweep-output.json")
    assert found.complete
    for old, new in zip(printed["summary"], found.summary, strict=True):
        assert {key: new[key] for key in old} == old
    assert "proximal" in write_report(folder).read_text()
    for table in (path.name for path in saved.glob("sweep/*.csv")):
        for old, new in zip(rows_of(saved / "sweep" / table), rows_of(folder / table), strict=True):
            if "replay" in new:  # it must now name what were the release's defaults
                new["replay"] = new["replay"].replace(" --lease 60 --hold 20", "")
            assert {key: new[key] for key in old} == old, table


@pytest.mark.slow
def test_a_new_sweep_has_the_old_fields_and_columns(tmp_path):
    scenario, vary = (
        SAVED / "sweep/base.toml",
        {"loss": [0, 0.3], "algorithm": ["proximal", "bids"]},
    )
    sweep(scenario=scenario, vary=vary, runs=2, jobs=1, out=tmp_path / "new")
    for table in ("runs.csv", "summary.csv", "events.csv"):
        old, new = (rows_of(folder / table)[0] for folder in (SAVED / "sweep", tmp_path / "new"))
        assert old.keys() <= new.keys(), table
    printed = json.loads(bandmarket("sweep", "--resume=new", "--json", cwd=tmp_path).stdout)
    assert lost_fields(read_json(SAVED / "sweep-output.json"), printed) == []
