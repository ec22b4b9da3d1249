"""When the judge says "converged", on made-up rounds."""

import re

import numpy as np
import pytest

from nodes.players import Counts
from orchestrator.verdict import Judge, Reading, diagnose
from orchestrator.verdict.diagnosis import trend_of
from tests.verdict.rounds import RIGHT, STALE, WRONG, judged, snapshot, world


def test_the_three_errors_are_those_of_the_model():
    errors = Reading(snapshot(world(), price=0.8, demand=(0.7, 0.4))).errors
    assert errors == pytest.approx((0.8 / (2 / 3) - 1, 0.1, 0.2 / 0.5))


def test_welfare_is_counted_after_rationing():
    reading = Reading(snapshot(world(), demand=(3.0, 1.0)))
    assert reading.oversold == 3
    assert reading.welfare == pytest.approx(np.log(1.75) + np.log(1.25))


def test_twenty_rounds_in_a_row_converge_and_nineteen_do_not():
    assert not judged(([RIGHT] * 19 + [WRONG]) * 5).converged
    judge = judged([WRONG] * 3 + [RIGHT] * 19 + [WRONG] + [RIGHT] * 20)
    assert (judge.converged, judge.rounds, judge.stopped) == (True, 24, "converged")


@pytest.mark.parametrize(
    "fields", [{"price": 0.668}, {"demand": (0.5006, 0.4994)}, {"demand": (np.nan, 0.5)}]
)
def test_a_cleared_market_with_any_error_too_large_has_not_converged(fields):
    assert not judged([fields] * 50).converged


def test_the_papers_stop_is_reported_but_is_no_verdict():
    judge = judged([{"demand": (1, 1)}] * 4 + [WRONG] * 50)
    assert judge.paper_stop[0] == 5
    assert judge.paper_stop[1].price == pytest.approx(0.05)
    assert not judge.converged


def test_rounds_without_news_from_every_node_do_not_count():
    assert not judged([RIGHT] * 19 + [STALE] * 500).converged
    assert judged([STALE] * 5 + [RIGHT, STALE] * 20).rounds == 6
    assert not judged([RIGHT] * 19 + [STALE | WRONG] + [RIGHT] * 19).converged


def test_the_streak_starts_only_after_the_last_event():
    events = [{"at": 60, "kind": "pause", "node": "user:0", "duration": 10}]
    assert not judged([RIGHT] * 88, events=events).converged
    assert judged([RIGHT] * 100, events=events).rounds == 70
    assert not judged([RIGHT] * 100, events=events, max_rounds=50).converged


def test_a_disturbance_from_outside_starts_the_streak_again():
    judge = judged([RIGHT] * 19)
    judge.disturb(25)
    while not judge.stopped:
        judge.observe(snapshot(judge.world))
    assert judge.rounds == 25


def test_a_held_run_loses_its_verdict_when_the_nodes_fall_silent():
    made = world()
    judge = Judge(made)
    judge.holding = True
    for fresh in (True, False):
        for _ in range(25):
            judge.observe(snapshot(made, fresh=fresh))
        assert judge.converged == fresh


def test_an_interrupted_run_has_not_converged():
    judge = judged([{"settled": False}] * 25)
    judge.stop("interrupted")
    assert (judge.converged, judge.rounds) == (False, None)


def test_a_relapse_while_waiting_for_the_nodes_ends_the_streak_and_the_run_plays_on():
    judge = judged([{"settled": False}] * 25 + [WRONG])
    assert (judge.rounds, judge.relapse, judge.last.round, judge.stopped) == (None, 26, 26, None)


ROUNDS = np.arange(300)


@pytest.mark.parametrize(
    ("trend", "error"),
    [
        ("still improving", 0.5 * 0.99**ROUNDS),
        ("still improving", 0.5 * 0.99**ROUNDS * np.sin(ROUNDS)),
        ("diverging", 0.01 * 1.02**ROUNDS),
        ("oscillating", 0.2 * np.sin(ROUNDS / 4)),
        ("stalled", 0.2 + 0 * ROUNDS),
    ],
)
def test_a_failure_is_told_by_its_error_and_its_trend(trend, error):
    judge = judged([{"price": 2 / 3 * (1 + e)} for e in error], max_rounds=300)
    diagnosis = diagnose(judge.world, judge, judge.last)
    assert (judge.stopped, diagnosis.error, diagnosis.trend) == ("max-rounds", "price", trend)


@pytest.mark.parametrize("good_rounds", [3, 25])
def test_errors_that_have_just_left_the_tolerance_are_not_still_improving(good_rounds):
    rounds = [{"price": 1e3}] * 60 + [RIGHT] * good_rounds + [{"price": 4.9}] * 2
    judge = judged(rounds, max_rounds=len(rounds))
    diagnosis = diagnose(judge.world, judge, judge.last)
    assert diagnosis.trend == "relapsing" and "in round 61, and rose again" in diagnosis.advice


SWING = [RIGHT] * 20 + [WRONG]
EXPIRY = WRONG | {"user": [0]}
STUCK = [{"kind": "stuck", "node": "user:0", "at": 1}]
FLAT = [WRONG] * 15


@pytest.mark.parametrize(
    ("rounds", "flags", "stop", "trend", "advice"),
    [
        ([{"price": np.nan}], {}, None, "diverging", "not finite"),
        ([WRONG], {}, "overloaded", "overloaded", "--tick that would do"),
        ([STALE | {"counts": Counts()}], {}, None, "starved", "no node took a tick"),
        ([STALE | {"counts": Counts(2)}], {}, None, "starved", "no message arrived"),
        ([{"counts": Counts()}], {}, None, "starved", "no message arrived"),
        (
            [WRONG],
            {"events": [STUCK[0] | {"at": 2}]},
            "timeout",
            "unfinished",
            "2; raise --timeout",
        ),
        ([WRONG], {"events": STUCK}, None, "still improving", "still misbehaving"),
        ([WRONG], {"coherence": "1s"}, None, "tracking", "never stand still"),
        (FLAT, {}, "interrupted", "stalled", "run it again"),
        ([STALE], {}, None, "still improving", "not reporting"),
        (
            [STALE | WRONG],
            {},
            None,
            "still improving",
            "--max-rounds, or try --algorithm proximal$",
        ),
        ([RIGHT], {"algorithm": "proximal", "bits": 8}, None, "still improving", "--max-rounds$"),
        (FLAT[1:], {}, None, "still improving", "--max-rounds"),
        (FLAT + [RIGHT] * 5, {}, None, "still improving", "--max-rounds"),
        (FLAT + [RIGHT] * 4, {}, None, "still improving", "--max-rounds"),
        (FLAT, {"rates": "fixed"}, None, "stalled", "--rates auto"),
        (FLAT, {}, None, "stalled", "^try --algorithm proximal$"),
        (FLAT, {"latency": "3ticks"}, None, "stalled", "proximal, or .* beyond the latency$"),
        (FLAT, {"algorithm": "proximal", "loss": 0.5}, None, "stalled", "rounds, or lower --loss$"),
        (FLAT, {"algorithm": "proximal"}, None, "stalled", "^raise --max-rounds$"),
        ([EXPIRY] * 15, {"algorithm": "proximal"}, None, "stalled", "^give a longer --lease"),
        (FLAT, {"deadband": 5e-4}, None, "stalled", "lower --deadband to 0.0001"),
        (FLAT, {"bits": 8}, None, "floor", "raise --bits"),
        ([WRONG], {"channel_error": 1}, "floor", "floor", "lower --channel-error"),
        (SWING + FLAT * 4, {}, None, "stalled", "--algorithm"),
        (SWING * 2, {}, None, "relapsing", "coming and going: it swings .* --algorithm proximal"),
        (SWING * 2, {"algorithm": "proximal"}, None, "relapsing", "a larger --tolerance"),
        (SWING * 2, {"rates": "fixed"}, None, "relapsing", "--rates auto"),
        (SWING * 2, {"bits": 12}, None, "relapsing", "a larger --tolerance"),
        ([*SWING, EXPIRY], {"lease": 9}, None, "relapsing", "1 leases ran out.*--lease auto"),
        ([*SWING, EXPIRY], {}, None, "relapsing", "--lease 2000"),
    ],
)
def test_the_advice_fits_the_cause(rounds, flags, stop, trend, advice):
    judge = judged(rounds, hold=99, **flags)
    judge.stop(stop or "max-rounds")
    diagnosis = diagnose(judge.world, judge, judge.last)
    assert diagnosis.trend == trend
    assert re.search(advice, diagnosis.advice)


def test_the_diagnosis_names_the_largest_error_of_the_last_round():
    for demand, error in (((0.6, 0.4), "rate"), ((np.nan, 0.5), "clearing")):
        judge = judged([WRONG, WRONG | {"demand": demand}])
        assert diagnose(judge.world, judge, judge.last).error == error


@pytest.mark.parametrize(
    ("before", "after", "trend"),
    [
        ([1] * 5, [2.01] * 5, "diverging"),
        ([1] * 5, [2] * 5, "stalled"),
        ([0, 0, 0, 0, 1], [0.8] * 5, "stalled"),
        ([1, 0, 0, 0, 0], [0.79] * 5, "still improving"),
        ([1] * 5, [1, 1, 2.1, 1, 1], "diverging"),
        ([1] * 5, [0.5, 1, 0.5, 1, 0.5], "oscillating"),
        ([9] * 5, [10, 9.4, 10, 10, 10], "oscillating"),
        ([9] * 5, [10, 9.6, 10, 10, 10], "stalled"),
        ([9] * 5, [9, 11.1, 10, 10, 10], "oscillating"),
        ([9] * 5, [9, 11, 10, 10, 10], "diverging"),
        ([9] * 5, [10, 8, 9, 9, 9], "still improving"),
        ([9] * 5, [10, 10, 10, 10, 10.009], "stalled"),
        ([9] * 5, [10, 10, 10, 10, 10.011], "diverging"),
        ([9] * 5, [10, 10, 10, 10, 9.989], "still improving"),
        ([0.1] * 5, [0.1] * 5, "still improving"),
        ([0.01] * 4 + [0.11], [0.1] * 5, "still improving"),
        ([9] * 5, [10, 9.5, 10, 10, 10], "stalled"),
        ([999] * 5, [999, 1000, 1000, 1000, 1000], "stalled"),
        ([0.2] * 5, [0.2, 0.1, 0.1, 0.1, 0.1], "still improving"),
        ([0.1] * 5, [0.3, 0.1, 0.1, 0.1, 0.1], "diverging"),
        ([0.01] * 4 + [0.2], [0.1, 0.01, 0.1, 0.01, 0.1], "still improving"),
    ],
)
def test_a_trend_compares_the_last_two_thirds(before, after, trend):
    assert trend_of(np.array([99] * 5 + before + after, dtype=float), 0.1) == trend
