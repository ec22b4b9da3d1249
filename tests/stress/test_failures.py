"""Each way of failing is told from the others, and its file fails when it is run."""

from threading import Event as Flag

import pytest

import orchestrator
from nodes.rules import RuleError, load_rule
from nodes.rules.loading import BUILT_IN
from orchestrator.stress import Counterexample
from orchestrator.stress.case import Case
from orchestrator.stress.playing import Attempt, CaseEnd, Length, play
from orchestrator.stress.scorecard import score
from orchestrator.stress.search import FailureGroup
from orchestrator.workers import Worker
from tests.commands import ROOT, bandmarket

GONE = {"kind": "leave", "node": "user:0", "at": 5}
CUT_OFF = {"kind": "broker-restart", "at": 5, "duration": 100}
DOUBLED = {"kind": "capacity", "node": "provider:0", "at": 5, "factor": 2}
CHECKED = {"options": {"check_local": True}}
SHOWN = [
    ("invalid", "DividesByLapsedPrice", {"events": [GONE | {"node": "provider:0"}]}),
    ("exception", "ExpectsACustomer", {"events": [CUT_OFF], "lease": 5}),
    ("not-local", "SumsAcrossNodes", CHECKED),
    ("not-local", "CountsTicksOnItself", CHECKED),
    ("relapse", "ProbesTheMarket", {}),
    ("stuck", "RemembersTheDeparted", {"events": [GONE], "lease": 10, "max_rounds": 150}),
    ("phantom", "Proximal", {"events": [GONE], "lease": 100_000, "max_rounds": 260}),
]


def case_of(rule, **settings):
    algorithm = rule if rule in BUILT_IN else f"tests.stress.flawed:{rule}"
    return Case({"algorithm": algorithm, "transport": "sim"} | settings, 2, 2, [[4, 1], [2, 3]])


def outcome_of(case, **length):
    ((_, outcome),) = play([Attempt(case, Length(**length))], Worker({}, Flag()))
    return outcome


def file_of(case, kind, folder):
    outcome = outcome_of(case)
    assert outcome.failure.kind == kind
    return Counterexample.of(1, FailureGroup([0], case, case, outcome, outcome)).write(folder, {})


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("kind", "rule", "settings"), SHOWN)
def test_a_failure_is_named_and_its_file_fails(kind, rule, settings, tmp_path):
    file = file_of(case_of(rule, **settings), kind, tmp_path)
    if kind in ("exception", "not-local"):
        with pytest.raises(RuleError, match="ValueError" if kind == "exception" else "NotLocal"):
            orchestrator.run(scenario=file)
    else:
        assert not orchestrator.run(scenario=file).converged
    if kind != "phantom":
        assert orchestrator.run(scenario=file, algorithm="proximal").converged


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "rule", "settings"), [SHOWN[k] for k in (0, 1, 2, 4)])
def test_the_file_fails_in_lockstep_too(kind, rule, settings, tmp_path):
    file = file_of(case_of(rule, **settings), kind, tmp_path)
    how = ("--transport", "zmq", "--lockstep", "--out", tmp_path / "run")
    replay = bandmarket("run", file, *how, cwd=ROOT)
    assert replay.returncode == (2 if kind in ("exception", "not-local") else 1), replay.stderr


@pytest.mark.parametrize("rule", BUILT_IN)
def test_a_local_rule_plays_the_same_when_it_is_checked(rule):
    settings = {"users": 3, "providers": 1, "loss": 0.2, "max_rounds": 25, "transport": "sim"}
    plain, checked = (orchestrator.run(algorithm=rule, **settings | more) for more in ({}, CHECKED))
    assert checked.errors == plain.errors


@pytest.mark.parametrize(("name", "expiries"), [("relapse", 0), ("rare-burst", 1)])
def test_the_relapses_that_the_docs_show_for_proximal_are_still_there(name, expiries):
    result = orchestrator.run(scenario=ROOT / f"examples/counterexamples/proximal-{name}.toml")
    assert (result.converged, result.relapses, result.false_expiries) == (False, 1, expiries)


def test_slow_is_told_from_stuck():
    slow = outcome_of(case_of("primal-dual", latency="4ticks", max_rounds=150))
    assert slow.failure.kind == "slow"
    stuck = outcome_of(case_of("CachesItsCapacity", events=[DOUBLED]), impatient=True)
    assert (stuck.failure.way, stuck.rounds_run) == (("stuck", "stalled"), 520)


def test_a_file_ends_in_the_round_that_its_sentence_gives(tmp_path):
    case = case_of("CachesItsCapacity", events=[DOUBLED])
    outcome = outcome_of(case, impatient=True)
    example = Counterexample.of(1, FailureGroup([0], case, case, outcome, outcome))
    ended = orchestrator.run(scenario=example.write(tmp_path, {})).rounds_run
    assert f"at round {ended:,}, and provider" in example.sentence


def test_a_run_is_scored_as_it_plays_alone():
    case = case_of("proximal")
    outcome = outcome_of(case)
    assert outcome.failure is None
    assert outcome.rounds == orchestrator.run(case.market({}), scenario=case.scenario({})).rounds
    assert outcome.prices_sent == pytest.approx(4 * (outcome.rounds + 1), abs=4)


def test_failed_runs_stay_in_a_score_as_the_worst():
    calm, failed = case_of("proximal"), outcome_of(case_of("SumsAcrossNodes", **CHECKED))
    played = [(calm, CaseEnd(rounds=rounds)) for rounds in (10, 20, 30, 40)] + [(calm, failed)] * 3
    row = score("proximal", load_rule("proximal"), played)
    assert row.rounds == (40, 10, float("inf"), 7)
    assert row.cells()[1:3] == ["57% (18–90)", "40 (10–failed)"]  # Clopper–Pearson for 4 of 7
    assert row.recovery is row.tracking is None
