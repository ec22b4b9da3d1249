"""A run folder of each format, as it was written then, still opens whole. Never regenerate one."""

import shutil
from pathlib import Path

import pytest

import orchestrator
from orchestrator.report import write_report
from orchestrator.results.fields import FORMAT
from tests.commands import read_json


@pytest.fixture(params=range(1, FORMAT + 1))
def folder(request, tmp_path):
    return shutil.copytree(Path(__file__).with_name(str(request.param)), tmp_path / "old")


def test_its_scenario_runs_to_the_equilibrium_that_it_recorded(folder):
    old, new = (
        read_json(folder / "result.json"),
        orchestrator.run(scenario=folder / "scenario.toml"),
    )
    assert new.converged
    assert new.reference.prices == pytest.approx(old["reference"]["prices"], rel=1e-9)
    assert old.keys() <= new.fields().keys()


def test_its_report_gives_its_verdict(folder):
    rounds = read_json(folder / "result.json")["rounds"]
    assert f"Converged at round {rounds}" in write_report(folder).read_text()
