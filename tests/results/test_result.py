"""One schema and one wording: what a result holds, reads back as, and is called."""

import json
from dataclasses import fields, replace
from io import StringIO
from math import log

import pytest
from rich.console import Console

import orchestrator
from bandmarket import Market, solve
from orchestrator.cli.summary import show_result
from orchestrator.results.fields import equilibrium_fields, json_text
from orchestrator.results.schema import Outcome, read_outcome
from orchestrator.results.wording import verdict_of
from orchestrator.sweep.record import Record
from orchestrator.sweep.tables import headline, summary_table
from orchestrator.watch.view import verdict as banner
from tests.sweep.cases import found, planned

SIM = {"transport": "sim", "algorithm": "proximal"}
# Both users hear provider 0 best. The market sends user 1 to provider 1: rates 4 and 2.9.
MARKET = Market([[4, 1], [3, 2.9]], notes=["took column a"], warnings=["-101 may be a filler"])


@pytest.fixture(scope="module")
def result():
    return orchestrator.run(MARKET, **SIM)


def terminal(result):
    show_result(result, Console(file=(text := StringIO()), width=200), verbose=True)
    return text.getvalue()


def test_every_field_of_the_json_is_an_attribute_and_reads_back(result, tmp_path):
    written = json.loads(json_text(result.fields()))
    assert list(written) == [one.name for one in fields(Outcome)]
    (tmp_path / "result.json").write_text(json_text(result.fields()))
    read = read_outcome(tmp_path / "result.json")
    for name in written.keys() - {"reference", "links"}:
        plain = json.dumps(getattr(result, name), default=lambda array: array.tolist())
        assert json.loads(plain) == written[name], name
    assert len(result.links) == written["links"] == read.links == 4
    assert read.prices.tolist() == result.prices.tolist()
    assert verdict_of(read) == verdict_of(result)


def test_solve_and_run_tell_the_reading_and_compare_with_the_strongest_signal(result):
    for told in (equilibrium_fields(solve(MARKET)), result.fields()):
        assert (told["links"], told["reading"]) == (4, ["took column a"])
        ours, theirs = (told["comparison"][side] for side in ("market", "strongest"))
        assert (theirs["load"], theirs["welfare"]) == ([2, 0], pytest.approx(log(3 * 2.5)))
        assert ours["welfare"] == pytest.approx(log(5 * 3.9), rel=1e-3)
        assert told["comparison"]["quantiles"]["strongest"][::50] == pytest.approx([1.5, 1.75, 2])
    assert result.warnings == ["-101 may be a filler"]
    assert "took column a" in terminal(result)
    assert "2 users better off, 0 worse off" in terminal(result)


def test_an_unconfirmed_run_is_nowhere_plainly_converged(result):
    cut = orchestrator.run(MARKET, **SIM, hold=500, max_rounds=result.rounds + 30)
    assert (cut.converged, cut.confirmed, cut.held_rounds) == (True, False, 31)
    words = f"Converged at round {result.rounds}, but not confirmed"
    assert terminal(cut).startswith(words.lower())
    assert (banner(cut)["tone"], banner(cut)["headline"]) == ("unknown", words)

    findings = found(planned(runs=2), [Record.of(((), 1), result), Record.of(((), 2), cut)])
    assert [run["outcome"] for run in findings.runs] == ["converged", "unconfirmed"]
    assert (findings.fields()["converged"], findings.fields()["unconfirmed"]) == (2, 1)
    assert headline(findings).endswith("2 converged, 1 of them unconfirmed")
    headings, (row,) = summary_table(findings, [], spread=False)
    assert row[headings.index("unconfirmed")] == "1"


def test_an_overloaded_testbed_gives_no_verdict(result):
    outage = {"first_round": 5, "last_round": 90, "seconds": 4.25, "processes": 3}
    timing = result.timing | {"suggested_tick": "40ms", "outages": [outage]}
    failed = replace(result, converged=False, confirmed=False, stopped="overloaded", timing=timing)
    shown = terminal(failed)
    assert "converged" not in shown
    assert "--tick 40ms" in shown
    assert "rounds 5 to 90: 3 processes out of touch" in shown
    assert banner(failed)["tone"] == "unknown"
    assert Record.of(((), 1), failed).outcome == "testbed failure"
