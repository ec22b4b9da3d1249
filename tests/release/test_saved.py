"""What the releases wrote still opens, and its runs replay. Never regenerate these folders."""

import csv
import json
import shutil
import sys

import numpy as np
import pytest

import orchestrator
from orchestrator.report import write_report
from orchestrator.results.fields import json_text
from orchestrator.stress import stress
from orchestrator.sweep import read_sweep, sweep
from tests.commands import ROOT, bandmarket, read_json

SAVED = ROOT / "tests/formats/1"  # by 706cd66
LATER, LATEST = SAVED / "85ddc90", SAVED / "30c7e2a"
RUNS = [SAVED, *sorted(SAVED.glob("replays/*")), *sorted(SAVED.glob("*/replays/*"))]
NO_STATE = ("fresh", "welfare")  # the verdict's and the ledger's, which a release may correct
slow = pytest.mark.slow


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
    if any(folder.glob("code/by-value")) and sys.version_info[:2] != (3, 11):
        pytest.skip("code that was given by value replays on the Python that saved it")
    if any(folder.glob("*.py")):  # the first releases kept a rule beside the scenario
        monkeypatch.syspath_prepend(folder)
    saved = read_json(folder / "result.json")
    simulated = {} if saved["transport"] == "sim" else {"transport": "sim"}
    result = orchestrator.run(scenario=folder / "scenario.toml", **simulated)
    old = np.genfromtxt(folder / "trace.csv", delimiter=",", names=True)
    for column in (name for name in old.dtype.names if name not in NO_STATE):
        new = result.trace[column][: len(old)]
        np.testing.assert_allclose(new, old[column], rtol=1e-8, atol=1e-10, err_msg=column)
    assert result.reproduced is (None if simulated else True)
    assert result.converged or not saved["converged"]
    assert lost_fields(saved, result.fields()) == []


def test_a_new_run_folder_has_the_old_files_and_columns(tmp_path):
    orchestrator.run(scenario=SAVED / "replays/default/scenario.toml", out=tmp_path / "new")
    old = LATEST / "replays/reliable"
    assert {file.name for file in old.iterdir()} <= {f.name for f in (tmp_path / "new").iterdir()}
    columns = (rows_of(one / "trace.csv")[0] for one in (old, tmp_path / "new"))
    kinds = [{name.rstrip("0123456789") for name in row} for row in columns]
    assert kinds[0] <= kinds[1]


def test_solve_prints_the_old_fields_and_prices(tmp_path):
    new = json.loads(
        bandmarket("solve", "--users=3", "--providers=2", "--json", cwd=tmp_path).stdout
    )
    for old in (read_json(saved / "solve-output.json") for saved in (SAVED, LATEST)):
        assert lost_fields(old, new) == []
        assert new["prices"] == pytest.approx(old["prices"], rel=1e-9)


@pytest.mark.parametrize(
    "name",
    [
        ".",
        "30c7e2a/replays/attach",
        *(pytest.param(f"85ddc90/replays/{one}", marks=slow) for one in ("cells", "own-rule")),
        *(pytest.param(f"30c7e2a/replays/{one}", marks=slow) for one in ("train", "by-value")),
    ],
)
def test_a_run_folder_reports_its_rule_and_verdict(name, tmp_path):
    alone = shutil.ignore_patterns("replays", "sweep", LATER.name, LATEST.name)
    folder = shutil.copytree(SAVED / name, tmp_path / "old", ignore=alone)
    saved, page = read_json(folder / "result.json"), write_report(folder).read_text()
    assert saved["algorithm"] in page
    assert (f"Converged at round {saved['rounds']}" in page) == saved["converged"]


def test_a_saved_counterexample_still_fails():
    (example,) = read_json(LATEST / "stress/stress.json")["counterexamples"]
    assert not orchestrator.run(scenario=LATEST / "stress" / example, max_rounds=300).converged


@slow
def test_a_new_stress_search_has_the_old_fields(tmp_path):
    small = {"users": 1, "providers": 2, "runs": 1, "compare": 1, "shrink": False, "jobs": 1}
    stress(algorithm="bids", out=tmp_path / "new", **small)
    old, new = (read_json(one / "stress.json") for one in (LATEST / "stress", tmp_path / "new"))
    assert lost_fields(old | {"kinds": {}}, new) == []


@slow
def test_a_saved_sweeps_command_gives_its_row(tmp_path):
    folder = shutil.copytree(LATEST / "sweep", tmp_path / "old")
    old = rows_of(folder / "runs.csv")[1]
    new = json.loads(bandmarket(*old["replay"].split()[1:], "--json", cwd=folder).stdout)
    assert (new["rounds"], new["messages"]["sent"]) == (int(old["rounds"]), int(old["sent"]))


@pytest.mark.parametrize("saved", [LATEST, *(pytest.param(s, marks=slow) for s in (SAVED, LATER))])
def test_a_sweep_folder_opens_whole_and_reports(saved, tmp_path):
    folder = shutil.copytree(saved / "sweep", tmp_path / "old")
    found, printed = read_sweep(folder), read_json(saved / "sweep-output.json")
    assert found.complete
    summary = json.loads(json_text(found.fields()))["summary"]
    for old, new in zip(printed["summary"], summary, strict=True):
        assert {key: new[key] for key in old} == old
    assert "proximal" in write_report(folder).read_text()
    for table in (path.name for path in saved.glob("sweep/*.csv")):
        for old, new in zip(rows_of(saved / "sweep" / table), rows_of(folder / table), strict=True):
            if "replay" in new:  # it must now name what were the release's defaults
                new["replay"] = new["replay"].replace(" --lease 60 --hold 20", "")
            assert {key: new[key] for key in old} == old, table


@slow
def test_a_new_sweep_has_the_old_fields_and_columns(tmp_path):
    scenario, vary = (
        SAVED / "sweep/base.toml",
        {"loss": [0, 0.3], "algorithm": ["proximal", "bids"]},
    )
    sweep(scenario=scenario, vary=vary, runs=2, jobs=1, out=tmp_path / "new")
    for table in (*SAVED.glob("sweep/*.csv"), *LATEST.glob("sweep/*.csv")):
        assert rows_of(table)[0].keys() <= rows_of(tmp_path / "new" / table.name)[0].keys(), table
    printed = json.loads(bandmarket("sweep", "--resume=new", "--json", cwd=tmp_path).stdout)
    for saved in (SAVED, LATEST):
        assert lost_fields(read_json(saved / "sweep-output.json"), printed) == []
