"""A run in a stack must give the result that it gives alone, to the last bit."""

from threading import Event

import numpy as np
import pytest

import orchestrator
from benchmarks.faults import schedule
from examples.my_rule import Haggle
from nodes.rules import RuleError
from orchestrator.running import execute
from orchestrator.scenario import load_scenario
from orchestrator.stacking import Run, play_stacked, playing, stack

HERE = "tests.simulator.test_stacking"
SMALL = {"users": 4, "providers": 2, "max_rounds": 60}


def scenarios(settings, **shared):
    return [load_scenario(transport="sim", **one | shared) for one in settings]


def row(answer):
    if isinstance(answer, Exception):
        return repr(answer)
    fields = answer.fields()
    return repr(fields | {"timing": fields["timing"] | {"wall_s": None}})


def alone(scenario):
    try:
        return execute(scenario)
    except RuleError as error:
        return error


def stacked_as_alone(cases):
    answers = dict(play_stacked(map(Run, cases)))
    assert [row(answers[k]) for k in range(len(cases))] == [row(alone(one)) for one in cases]
    return [answers[k] for k in range(len(cases))]


@pytest.fixture(autouse=True)
def ended_runs_leave_at_once(monkeypatch):
    monkeypatch.setattr(stack, "SPARE_SHARE", 0)
    monkeypatch.setattr(stack, "SPARE_LINKS", 0)


@pytest.mark.parametrize(
    ("rule", "seeds"),
    [
        ({"algorithm": "proximal"}, range(1, 7)),
        ({"algorithm": "bids", "lease": 12, "bits": 20}, range(7, 10)),
        pytest.param({"algorithm": "primal-dual"}, range(10, 40), marks=pytest.mark.slow),
        pytest.param({"algorithm": "admm"}, range(40, 50), marks=pytest.mark.slow),
    ],
)
def test_markets_with_their_own_networks_clocks_and_faults_share_a_stack(rule, seeds):
    settings = [schedule(seed) | {"max_rounds": 130 + 9 * k} for k, seed in enumerate(seeds)]
    settings.append(SMALL | {"half_loss_channel": 3, "channel_error": 1})
    stacked_as_alone(scenarios(settings, **rule))


@pytest.mark.parametrize(
    "rule", [{"algorithm": "proximal", "lease": 4}, {"rates": "fixed", "tolerance": 0.2}]
)
def test_rounds_without_news_count_as_if_each_had_been_judged(rule):
    """Relapses, expiries, a diagnosis from the history, and a hold that is cut short."""
    networks = [{}, {"loss": 0.3}, {"loss": 0.1, "latency": "3ticks"}, {"loss": 1}]
    settings = [one | {"seed": k, "max_rounds": 100 + 31 * k} for k, one in enumerate(networks)]
    settings += [
        {"hold": 150, "max_rounds": 140},
        {"events": [{"kind": "broker-restart", "at": 9}]},
    ]
    stacked_as_alone(scenarios([SMALL | one for one in settings], **rule))


class Fragile(Haggle):
    """Raises or goes invalid in the markets that have a certain capacity."""

    def answer_demands(self, providers, demands, state):
        super().answer_demands(providers, demands, state)
        late = providers.largest(demands.sequence) > 10
        if (late & (providers.capacity == 2)).any():
            raise ZeroDivisionError("no price")
        state.value = np.where(late & (providers.capacity == 3), -1.0, state.value)


class Nosy(Haggle):
    def answer_demands(self, providers, demands, state):
        super().answer_demands(providers, demands, state)
        state.value = 0.9 * state.value + 0.1 * state.value.mean()


class Starts(orchestrator.Observer):
    def __init__(self):
        self.starts = self.ends = 0

    def began(self, experiment):
        self.starts += 1

    def ended(self):
        self.ends += 1


def test_a_run_that_raises_or_goes_invalid_takes_no_other_with_it():
    cases = scenarios([SMALL | {"capacity": c} for c in (1, 2, 3, 4)], algorithm=f"{HERE}:Fragile")
    first, raised, invalid, last = stacked_as_alone(cases)
    assert "ZeroDivisionError: no price" in str(raised)
    assert (invalid.stopped, invalid.rounds_run) == ("invalid", 11)
    assert min(first.rounds_run, last.rounds_run) > 20
    watchers = [Starts() for _ in cases]
    list(play_stacked(Run(one, None, [its]) for one, its in zip(cases, watchers, strict=True)))
    assert [(its.starts, its.ends) for its in watchers] == [(1, 1)] * 4  # none was played again


def test_a_rule_that_is_not_local_still_gives_each_run_its_own_row():
    stacked_as_alone(scenarios([SMALL | {"seed": s} for s in (1, 2, 3)], algorithm=f"{HERE}:Nosy"))


def test_a_bad_run_is_answered_by_its_error():
    good, bad = scenarios([SMALL, {"events": [{"at": 5, "kind": "crash", "node": "user:99"}]}])
    answers = dict(play_stacked([Run(bad), Run(good)]))
    assert "the market has users 0 to 19" in str(answers[0])
    assert answers[1].rounds_run > 20


def test_only_one_stack_is_in_hand_and_a_stop_ends_it(monkeypatch):
    monkeypatch.setattr(playing, "MOST_RUNS", 3)
    runs, stop = map(Run, scenarios([SMALL | {"max_rounds": n} for n in range(5, 15)])), Event()
    answers = play_stacked(runs, stop)
    assert next(answers)[0] == 0
    stop.set()
    assert (list(answers), len(list(runs))) == ([], 7)


def test_a_stacked_run_does_not_pass_over_its_code_folder(tmp_path):
    [(_, answer)] = play_stacked(map(Run, scenarios([SMALL], code=tmp_path)))
    assert "cannot have a code folder" in str(answer)
