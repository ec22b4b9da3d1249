"""The rules come back after faults, and the benchmark that says so can tell when they do not."""

import math

import pytest

from benchmarks.faults import Survival, schedule, survive
from benchmarks.trials import Trial, outcomes
from nodes.rules.proximal import Proximal
from orchestrator.stress.drawing import KINDS
from orchestrator.stress.failure import Phantoms

pytestmark = pytest.mark.filterwarnings("error")

SEEDS = range(1, 21)


def test_the_quick_schedules_hold_every_kind_of_event():
    assert {event["kind"] for seed in SEEDS for event in schedule(seed)["events"]} == set(KINDS)


def test_proximal_converges_again_after_random_faults():
    cases = [schedule(seed) | {"algorithm": "proximal"} for seed in SEEDS]
    assert [outcome.fault for outcome in outcomes(cases, Survival)] == [None] * len(SEEDS)


@pytest.mark.parametrize("algorithm", ["proximal", "bids", "primal-dual"])
def test_a_long_fault_is_soon_forgotten(algorithm):
    faults = [
        {"kind": "partition", "node": "provider:0", "direction": "uplink"},
        {"kind": "broker-restart"},
        {"kind": "stuck", "node": "user:*", "at": 4},
    ]
    market = {"algorithm": algorithm, "users": 8, "providers": 3}
    cases = [market | {"events": [{"at": 50, "duration": 800} | fault]} for fault in faults]
    for outcome in outcomes(cases, Survival):
        assert outcome.fault is None
        assert outcome.recovery < (60 if algorithm == "proximal" else 400)


class Negative(Proximal):
    def answer_demands(self, providers, demands, state):
        state.value = -providers.capacity


@pytest.mark.parametrize(
    ("settings", "fault"),
    [
        ({"algorithm": "tests.rules.test_faults:Negative"}, "invalid value"),
        ({"loss": 1, "max_rounds": 30}, "not converged"),
    ],
)
def test_a_failure_is_reported(settings, fault):
    assert survive(settings) == (math.inf, fault)


def test_a_demand_that_never_expires_is_found_to_be_a_phantom():
    gone = [{"kind": "leave", "node": "user:0", "at": 20}]
    for forgets in (True, False):
        trial = Trial(
            algorithm="proximal", users=3, providers=2, events=gone, max_rounds=200, lease=60
        )
        if not forgets:
            trial.simulator.providers.inbox.age = lambda ticked: None
        phantoms = Phantoms(trial.world)
        for snapshot in trial:
            phantoms.observe(snapshot)
        assert (
            (phantoms.found(True) is not None) == (phantoms.outlived is not None) == (not forgets)
        )


def test_a_restarted_provider_gets_no_demand_that_was_waiting_for_its_predecessor():
    late = {"kind": "network", "at": 1, "duration": 5, "direction": "uplink", "latency": "20ticks"}
    crash = {"kind": "crash", "node": "provider:0", "at": 6, "duration": 2}
    trial = Trial(users=2, providers=1, events=[late, crash], max_rounds=40)
    trial.simulator.providers.inbox.accept = (accepted := []).append
    for _ in trial:
        pass
    assert min(batch.table[0].min(initial=math.inf) for batch in accepted) == 8
    counts = trial.judge.counts
    assert counts.sent - counts.delivered - counts.dropped == 2, "only the last price is in flight"
