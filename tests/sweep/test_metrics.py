"""A user's own measures, and a resumed sweep's check that its finished runs still come out so."""

import importlib
import re
import sys
from threading import Event as Flag

import numpy as np
import pandas as pd
import pytest

import bandmarket as bm
from nodes.code import Code, refer
from orchestrator.sweep.measures import MEASURES
from orchestrator.sweep.recheck import difference, sample
from orchestrator.sweep.record import OTHER_COLUMNS
from orchestrator.sweep.trial import Trial, play
from orchestrator.workers import Worker
from tests.sweep.cases import found, planned, rows, verdict

SMALL = {"users": 4, "providers": 2, "transport": "sim", "algorithm": "proximal"}


def played(metrics, seeds=(1, 2, 3), **settings):
    references = {name: refer(function) for name, function in metrics.items()}
    trials = [Trial((), seed, SMALL | settings, references) for seed in seeds]
    with Code():
        return [record for _, record in sorted(play(trials, Worker({}, Flag())))]


def swallowing(result):
    try:
        return result.trace["price_0"].sum()
    except:  # noqa: E722
        return -1


def test_a_metric_reads_the_result_the_trace_and_the_ledger_of_its_own_run():
    metrics = {
        "slowest": lambda result: result.rates.min(),
        "late": lambda result: result.rounds > 15,
        "revenue": lambda result: pd.DataFrame(result.ledger)["revenue"].sum(),
        "swallowed": swallowing,
        "swing": lambda result: result.trace["price_error"].mean(),
    }
    for record in played(metrics, loss=0.3):
        alone = bm.run(**SMALL, loss=0.3, seed=record.seed)
        assert [record.measures[name] for name in metrics] == [f(alone) for f in metrics.values()]


def test_a_metric_reads_the_messages_that_are_recorded():
    def lost(result):
        return list(result.message_log["fate"]).count("lost")

    first, _ = played({"lost": lost}, (1, 2), loss=0.3, record="user:0")
    assert first.measures["lost"] == lost(bm.run(**SMALL, loss=0.3, record="user:0")) > 0


def test_a_trace_that_only_a_later_run_needs_is_there_and_no_run_is_recorded_twice():
    last = max(played({}), key=lambda record: record.measures["rounds_run"])
    seed = last.seed
    records = played({"rows": lambda r: len(r.trace["round"]) if r.seed == seed else 0})
    expected = [(k, last.measures["rounds_run"] * (k == seed)) for k in (1, 2, 3)]
    assert [(record.seed, record.measures["rows"]) for record in records] == expected


def test_a_metric_of_the_result_alone_has_no_run_traced(monkeypatch):
    monkeypatch.setattr("orchestrator.sweep.trial.Recording", None)
    assert all(record.measures["w"] > 0 for record in played({"w": lambda result: result.welfare}))


def test_a_metric_that_gives_no_number_fails_alone_and_names_its_place():
    bad = {
        "ZeroDivisionError": lambda result: 1 / 0,
        "exit(3)": lambda result: sys.exit(3),
        "returned None": lambda result: None,
        "returned '3'": lambda result: "3",
        "returned nan": lambda result: np.nan,
        "expected a finite number": lambda result: 10**400,
        "returned array": lambda result: result.prices,
    }
    (record,) = played(bad | {"good": lambda result: 2}, seeds=[1])
    assert (record.outcome, record.measures["good"]) == ("converged", 2)
    for fault, metric in bad.items():
        assert record.measures[fault] is None
        assert fault in record.faults[fault]
        assert f"test_metrics.py, line {metric.__code__.co_firstlineno}" in record.faults[fault]


@pytest.mark.parametrize(("less", "median"), [((), 1), (("mine",), 5)])
def test_a_failed_metric_counts_as_the_worst_value(less, median):
    plan = planned(runs=3).model_copy(update={"metrics": {"mine": "a:b"}, "less_is_better": less})
    records = [verdict((), seed, 9, mine=value) for seed, value in enumerate((1, 5, None), 1)]
    records[2] = records[2].model_copy(update={"faults": {"mine": "it raised"}})
    findings = found(plan, records)
    assert (findings.summary[0]["mine_median"], findings.complete) == (median, True)
    assert findings.warning_codes == ["metric_failed"]
    assert findings.runs[2]["error"] == "mine: it raised"


def test_no_metric_can_take_the_name_of_a_column():
    lie = [{"at": 3, "kind": "inflate", "node": "user:0", "factor": 2, "duration": 5}]
    (record,) = played({}, [1], events=lie, bits=8, speed=5, motion_until=150, max_rounds=200)
    (busy,) = played({}, [2], traffic="files", load=20, max_rounds=40)
    columns = found(planned(runs=2), [record, busy]).runs[0].keys()
    assert {
        "harm",
        "floor_rate_error",
        "round_gain",
        "idle",
        "totals_paid",
        "bytes",
        "throughput_p5",
    } <= columns
    assert columns - {*OTHER_COLUMNS, *(measure.name for measure in MEASURES)} == set()


GAINED = """
import pathlib
import numpy as np

def channels(round_):
    gain = float(pathlib.Path("..", "gain" + ".txt").read_text())
    return gain * np.array([[9.0, 1], [6, 5], [1, 8]])

def price(result):
    return result.prices[0]
"""


def test_a_resumed_sweep_refuses_to_pool_runs_whose_outcome_has_changed(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.chdir(home)
    monkeypatch.syspath_prepend(home)
    monkeypatch.setattr("orchestrator.sweep.report.sheets", lambda _: ())
    (home / "gained.py").write_text(GAINED)
    (gain := tmp_path / "gain.txt").write_text("1")
    importlib.invalidate_caches()
    asked = {"channel_model": "gained:channels", "motion_until": 3, "algorithm": "proximal"}
    whole = bm.sweep(out="out", metrics=["gained:price"], loss=0.2, runs=2, jobs=1, **asked)
    assert [float(run["price"]) for run in rows(home / "out/runs.csv")] == pytest.approx(
        [bm.solve(bm.Market([[9, 1], [6, 5], [1, 8]])).prices[0]] * 2, rel=1e-3
    )
    journal = home / "out/journal.jsonl"
    journal.write_text(first := journal.read_text().splitlines(keepends=True)[0])

    gain.write_text("4")
    with pytest.raises(bm.InputError, match=re.escape("cannot be pooled")):
        bm.resume("out", jobs=1)
    assert journal.read_text() == first
    gain.write_text("1")
    assert bm.resume("out", jobs=1).runs == whole.runs


def test_the_check_allows_for_last_digits_and_the_machine_but_for_nothing_else():
    def run(rounds=9, **measures):
        usual = {"welfare": 7.2, "price_error": 1e-16, "missed_share": 0.0, "idle": np.nan}
        return verdict((), 1, rounds, **usual | measures)

    assert not difference(run(), run(welfare=7.2 + 1e-12, price_error=4e-16, missed_share=0.01))
    assert difference(run(), run(welfare=7.201)) == "had welfare 7.2, and now has 7.201"
    assert "rounds 9" in difference(run(), run(10))


def test_the_check_plays_each_varied_value_but_no_run_that_cannot_repeat():
    plan = planned({"loss": "0,0.1,0.2", "algorithm": "bids,proximal", "transport": "sim,zmq"}, 4)
    chosen = sample(plan, [verdict(v, seed, 9) for v in plan.grid() for seed in plan.seeds])
    assert {value for run in chosen for value in run.variant} == {
        *("0", "0.1", "0.2", "bids", "proximal", "sim")
    }
    assert len(chosen) <= 4
