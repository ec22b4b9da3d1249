"""Moving runs: a course that several share, their gains, and the prices that nobody could hear."""

import numpy as np
import pytest

import orchestrator
from bandmarket import Market, Utility
from orchestrator.results.wording import verdict_of
from orchestrator.stacking import Run, play_stacked, playing
from orchestrator.world import standing
from tests.simulator.test_stacking import scenarios, stacked_as_alone

WALKING = {"users": 6, "providers": 3, "speed": 30, "range": 110, "max_rounds": 30}
CRASH = {"kind": "crash", "node": "provider:0", "at": 8, "duration": 9}
VARIANTS = [
    {"algorithm": "proximal"},
    {"algorithm": "proximal", "loss": 0.3, "max_rounds": 12},
    {"algorithm": "bids", "latency": "2ticks", "channel_error": 1},
    {"algorithm": "attach", "events": [{"kind": "stuck", "node": "user:0", "at": 5}]},
]


@pytest.fixture
def solved(monkeypatch):
    """The markets that were solved after a change."""
    markets, solve = [], standing.solve

    def counted(market, start=None):
        markets.extend([market] * (start is not None))
        return solve(market, start=start)

    monkeypatch.setattr(standing, "solve", counted)
    return markets


def test_each_round_of_a_seed_is_solved_once_for_every_rule_and_network(solved, monkeypatch):
    monkeypatch.setattr(playing, "MOST_RUNS", 3)  # a seed's runs stay together beyond the limit
    cases = scenarios([WALKING | one | {"seed": seed} for seed in (1, 2) for one in VARIANTS])
    assert not any(isinstance(answer, Exception) for _, answer in play_stacked(map(Run, cases)))
    assert len(solved) == 2 * 30


def test_runs_that_share_a_course_or_only_seem_to_equal_themselves_alone():
    others = [
        {"speed": 10},
        {"tick": "20ms"},
        {"events": [CRASH]},
        {"events": [CRASH], "loss": 0.1},
    ]
    others += [{"events": [{"kind": "capacity", "node": "provider:1", "at": 3, "factor": 2}]}]
    stacked_as_alone(scenarios([WALKING | one for one in VARIANTS + others]))


def test_two_markets_under_one_scenario_do_not_share():
    (scenario,) = scenarios([{"coherence": "1s", "max_rounds": 10}])
    runs = [Run(scenario, Market([[c, 1], [2, 3]])) for c in (5, 50)]
    first, second = (result.reference.welfare for _, result in sorted(play_stacked(runs)))
    assert second > first + 1


@pytest.mark.parametrize("flags", [{}, {"skip": 0.3, "tick_spread": 0.3}, {"events": [CRASH]}])
def test_prices_for_users_out_of_range_are_not_losses(flags):
    events = [{"kind": "leave", "node": "user:1", "at": 4}, *flags.get("events", ())]
    lossless = WALKING | flags | {"events": events, "motion_until": 20, "max_rounds": 150}
    result, _ = stacked_as_alone(
        scenarios([lossless, lossless | {"seed": 2}], algorithm="proximal")
    )
    messages = result.messages
    assert messages["no_receiver"] > 100
    # What users still send to a provider that is down is lost, at most once a user and round.
    assert messages["dropped"] <= (6 * 9 if "events" in flags else 0)
    assert messages["in_flight"] <= 6 * 3


def test_each_rounds_gain_and_the_gain_in_mean_rate_have_their_closed_forms():
    """Two users swap places. Both hear site 0 best, but the one near site 1 should use that."""
    near, far = [10, 8], [10, 0.1]
    series = np.array([[near, far]] * 150 + [[far, near]] * 51)
    flags = {"utility": "alpha-fair", "alpha": 1, "algorithm": "proximal", "transport": "sim"}
    tracking = orchestrator.run(channels=series, capacity=[1, 2], max_rounds=200, **flags).tracking
    assert tracking["equilibrium_round_gain"] == pytest.approx(np.sqrt(16 * 10) / 5 - 1)
    assert tracking["equilibrium_gain"] == pytest.approx(13 / 5 - 1, abs=1e-3)
    assert 1.4 < tracking["round_gain"] < tracking["equilibrium_round_gain"]


def test_rounds_in_which_a_user_is_not_yet_served_are_counted_apart():
    join = {"kind": "join", "node": "user:1", "at": 30}
    market = Market([[4.0], [9.0]], utility=Utility.alpha_fair(1))
    flags = {"coherence": "1h", "latency": "3ticks", "max_rounds": 40, "transport": "sim"}
    tracking = orchestrator.run(market, algorithm="attach", events=[join], **flags).tracking
    assert tracking["unserved_rounds"] == 6, "a price's way there, and the demand's way back"
    assert 0.9 < tracking["welfare_ratio"] <= 1
    assert tracking["unserved_share"] == pytest.approx(6 / (20 + 11))
    assert tracking["round_gain"] == pytest.approx(0, abs=1e-3), "one site is shared the same way"


@pytest.mark.parametrize(("until", "advice"), [(None, "--motion-until"), (90, "until round 90")])
def test_a_run_that_ends_in_motion_is_told_by_its_tracking(until, advice):
    result = orchestrator.run(transport="sim", motion_until=until, **WALKING)
    words = verdict_of(result)
    assert (result.converged, result.diagnosis.trend) == (False, "tracking")
    assert (words.tone, words.headline) == ("moving", "Tracked moving channels for 30 rounds")
    assert f"{result.tracking['comparison']['gain']:+.1%}" in words.reason
    assert advice in words.advice and "event" not in words.advice
