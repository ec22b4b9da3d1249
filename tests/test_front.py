"""What a newcomer meets first: the help, the summary, and the settings in an editor."""

import inspect
import pydoc
import re
import signal

import pytest
import typer
from typer.testing import CliRunner

import bandmarket as bm
from orchestrator.cli.app import app
from orchestrator.cli.help import COMMON, EXAMPLES
from orchestrator.scenario.keywords import Settings
from orchestrator.stress.scorecard import Estimate, Score
from tests.commands import ROOT

COMMANDS = typer.main.get_command(app).commands


@pytest.fixture
def command(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(signal.SIGTERM)
    monkeypatch.setattr("orchestrator.running._report", lambda folder: folder.report.touch())
    yield lambda *words: CliRunner().invoke(app, list(map(str, words)), env={"COLUMNS": "200"})
    signal.signal(signal.SIGTERM, handler)


def flags_in(text):
    return set(re.findall(r"(?m)^\W +(--[a-z-]+)", text))


@pytest.mark.parametrize("name", COMMON)
def test_help_is_short_and_help_all_has_every_flag(name, command):
    brief, whole = command(name, "--help").output, command(name, "--help-all").output
    every = {one.opts[0] for one in COMMANDS[name].params if one.opts[0].startswith("--")}
    assert 10 <= len(flags_in(brief)) <= 16
    assert flags_in(whole) == every | {"--help"}
    assert {word for word in EXAMPLES[name].split() if word.startswith("--")} <= flags_in(brief)
    assert not re.search(r"<bool>| VALUE ", whole)


def test_the_summary_is_the_verdict_its_grounds_and_the_report(command):
    brief = command("run", "--transport=sim", "--out=a").stdout.splitlines()
    assert [line.split()[0] for line in brief] == ["converged", "errors", "report"]
    assert "paper's stop" in command("run", "--transport=sim", "--verbose").stdout


def test_a_table_given_as_a_scenario_is_pointed_to_its_flag(command):
    said = command("run", ROOT / "examples/data/survey.csv").output
    assert ("--rssi" in said, "bandmarket inspect" in said, "quotes" in said) == (True, True, False)


@pytest.mark.parametrize(("passed", "shown"), [(199, "99.5%"), (200, "100%"), (1, "0.5%")])
def test_a_scorecard_rounds_no_failure_away(passed, shown):
    success = Estimate(passed / 200, None, None, 200)
    assert Score("rule", success, *[None] * 5).cells()[1] == shown


@pytest.mark.parametrize("name", ["run", "sweep", "stress"])
def test_editors_and_help_show_every_setting(name):
    keys, function = bm.Scenario.model_fields.keys() - {"format"}, getattr(bm, name)
    assert Settings.__annotations__.keys() == keys | {"no_fading"}
    assert keys <= inspect.signature(function).parameters.keys()
    assert "loss: Share of messages lost" in pydoc.render_doc(function)


@pytest.mark.parametrize("name", bm.__all__)
def test_a_public_function_documents_its_arguments(name):
    thing = getattr(bm, name)
    for argument in inspect.signature(thing).parameters if inspect.isfunction(thing) else ():
        assert re.search(rf"(?m)^ +\**{argument}: ", thing.__doc__), argument
