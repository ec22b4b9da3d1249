"""The summary's numbers, against SciPy, closed forms and journals whose answer is known."""

import random
from dataclasses import replace
from math import inf

import pytest
from scipy import stats

import orchestrator
from orchestrator.results.wording import share_text
from orchestrator.sweep.record import Record
from orchestrator.sweep.statistics import median_interval, success_interval
from orchestrator.sweep.tables import csv_text
from orchestrator.timing import Timing
from tests.sweep.cases import found, planned, verdict


def summary_of(*records, runs=None, **flags):
    return found(planned(runs=runs or len(records), **flags), records).summary[0]


def verdicts(*rounds):
    return [verdict((), seed, value) for seed, value in enumerate(rounds, 1)]


@pytest.mark.parametrize(("successes", "runs"), [(0, 1), (0, 20), (7, 20), (20, 20), (199, 200)])
def test_the_interval_of_a_success_rate_is_the_exact_one(successes, runs):
    exact = stats.binomtest(successes, runs).proportion_ci(0.95, "exact")
    assert success_interval(successes, runs - successes) == pytest.approx(tuple(exact))


@pytest.mark.parametrize("count", [6, 9, 20, 101])
def test_the_interval_of_a_median_is_scipys(count):
    values = [float(k * k) for k in range(count)]
    assert median_interval(values) == tuple(stats.quantile_test(values).confidence_interval(0.95))


def test_five_runs_give_no_interval_for_the_median():
    assert summary_of(*verdicts(1, 2, 3, 4, 5))["rounds_median_high"] is None


def test_failures_count_in_the_quantiles():
    row = summary_of(*verdicts(10, 20, 30, 40, 50, 60, 70, None, None, None, None))
    assert (row["rounds_p10"], row["rounds_median"], row["rounds_p90"]) == (20, 60, inf)
    assert row["success_rate"] == 7 / 11


def test_a_median_needs_more_than_half_of_the_runs_to_converge():
    assert summary_of(*verdicts(10, 20, None, None))["rounds_median"] == inf


def test_a_testbed_failure_counts_neither_way_and_widens_the_interval():
    records = [*verdicts(10, 20, 30, None), Record.failure(((), 5), "no port")]
    findings = found(planned(runs=6), records)
    row = findings.summary[0]
    assert (row["not_converged"], row["testbed_failures"], row["pending"]) == (1, 1, 1)
    assert (row["success_rate"], row["rounds_median"]) == (0.75, 30)
    assert row["success_low"] == pytest.approx(stats.binomtest(3, 6).proportion_ci().low)
    assert row["success_high"] == pytest.approx(stats.binomtest(5, 6).proportion_ci().high)
    assert (findings.runs[4]["converged"], findings.runs[4]["error"]) == (None, "no port")
    assert not findings.complete
    assert any("no port" in warning for warning in findings.warnings)


def test_runs_that_the_seed_did_not_change_are_one_observation():
    row = summary_of(*(verdict((), seed, 50, sent=9) for seed in range(1, 31)))
    assert row["identical"]
    assert (row["success_low"], row["rounds_median_low"]) == (pytest.approx(0.025), None)


def test_a_run_that_never_recovered_is_not_credited_with_the_little_it_lost_so_far():
    row = summary_of(
        verdict((), 1, 90, recovery_rounds=0, welfare_lost=5.0),
        verdict((), 2, None, recovery_rounds=None, welfare_lost=0.1),
        verdict((), 3, 90, recovery_rounds=8, welfare_lost=7.0),
    )
    assert (row["recovery_rounds_median"], row["welfare_lost_median"]) == (8, 7.0)
    assert row["welfare_lost_p90"] == inf


def test_endless_motion_has_no_success_rate_and_a_diverged_run_tracks_worst():
    records = [
        verdict((), 1, None, tracking_welfare_ratio=0.9),
        verdict((), 2, None, tracking_welfare_ratio=0.8),
        verdict((), 3, None, tracking_welfare_ratio=1.0, stopped="invalid"),
    ]
    row = summary_of(*records, coherence="5s")
    assert row["success_rate"] is None
    assert (row["tracking_welfare_ratio_p10"], row["tracking_welfare_ratio_median"]) == (-inf, 0.8)


def test_the_machines_part_in_a_verdict_is_carried_into_the_tables():
    (slow,) = Timing(ticks=50, missed=50).warnings(0.01)
    records = [verdict((), 1, 9, [slow]), verdict((), 2, None, stopped="timeout")]
    findings = found(planned(runs=3), [*records, verdict((), 3, 9)])
    assert findings.summary[0]["machine_shaped"] == 2
    assert findings.summary[0]["success_high"] == 1  # the one failure may be the machine's
    assert [run["warnings"] for run in findings.runs] == [slow, None, None]


def test_a_run_whose_nodes_the_machine_never_let_speak_has_no_verdict():
    result = orchestrator.run(transport="sim", users=2, providers=1, max_rounds=1)
    slow = replace(result, warnings=["in any words"], warning_codes=["slow_machine"])
    mute = replace(slow, messages=result.messages | {"sent": 0})
    outcomes = [Record.of(((), 1), one).outcome for one in (slow, mute)]
    assert outcomes == ["not converged", "testbed failure"]


def test_a_run_reports_its_worst_event_and_no_recovery_if_one_was_never_reached():
    events = [{"at": at, "kind": "capacity", "node": "provider:0", "factor": 2} for at in (5, 99)]
    result = orchestrator.run(transport="sim", algorithm="proximal", events=events, max_rounds=90)
    record = Record.of(((), 1), result)
    assert [event["recovery_rounds"] is None for event in record.events] == [False, True]
    assert record.measures["recovery_rounds"] is record.events[1]["welfare_lost"] is None
    assert record.measures["welfare_lost"] == result.events[0]["welfare_lost"]
    assert "stopped before the last event" in found(planned(runs=1), [record]).warnings[0]


def test_the_tables_do_not_depend_on_the_order_of_the_runs_or_count_one_twice():
    plan = planned({"loss": [0.5, 0]}, 5)
    records = [verdict((loss,), seed, 7 * seed) for loss in ("0.5", "0") for seed in plan.seeds]
    shuffled = [Record.failure(records[3].key, "died"), *random.Random(1).sample(records * 2, 20)]
    one, other = found(plan, records), found(plan, shuffled)
    assert [(run["loss"], run["seed"]) for run in other.runs][4:6] == [(0.5, 5), (0, 1)]
    assert (csv_text(one.runs), one.summary) == (csv_text(other.runs), other.summary)
    assert other.warnings == ["1 run repeated after a testbed failure"]


def test_text_stays_text_in_a_spreadsheet_and_numbers_stay_numbers():
    row = {"a": "=1+1", "b": "@x", "c": "\t-2+3", "d": -95, "e": "a,b"}
    assert csv_text([row]) == "a,b,c,d,e\n'=1+1,'@x,'\t-2+3,-95,\"a,b\"\n"


def test_a_rate_is_never_rounded_to_all_or_none():
    assert [share_text(x) for x in (0, 0.001, 0.999, 1)] == ["0%", "<1%", ">99%", "100%"]
