"""A rule and a clock for each node."""

import numpy as np
import pytest

import bandmarket
from bandmarket import InputError, Market
from nodes.rules import Rule, RuleError
from nodes.rules.proximal import Proximal
from orchestrator.scenario import load_scenario
from orchestrator.stacking import play_stacked
from orchestrator.world import process_seats
from orchestrator.world.seats import folded
from tests.simulator.test_cheats import after, simulator
from tests.watching import recorded

FAULTS = {
    "transport": "sim",
    "users": 8,
    "providers": 3,
    "loss": 0.2,
    "skip": 0.1,
    "coherence": "2s",
    "max_rounds": 60,
    "events": [
        {"at": 10, "kind": "crash", "node": ["user:1-4", "provider:1"], "duration": 5},
        {"at": 20, "kind": "shade", "node": "user:2-5", "factor": 0.5, "duration": 9},
        {"at": 30, "kind": "capacity", "node": "provider:*", "factor": 2},
    ],
}


class Twin(Proximal):
    pass


class Fixed(Rule):
    """Sends its option, and counts its ticks in its extras."""

    price_extras = demand_extras = 1

    def __init__(self, value=1.0, fails=False):
        self.value, self.fails = value, fails

    def answer_prices(self, users, prices, state):
        assert not self.fails
        state.value[:] = self.value
        state.extras += 1

    answer_demands = answer_prices


class Other(Fixed):
    pass


def test_a_mix_of_two_equal_rules_goes_through_the_states_of_one():
    overrides = [{"node": ["user:*", "provider:*"], "share": 0.4, "algorithm": Twin}]
    one, two = (recorded(algorithm="proximal", overrides=o, **FAULTS)[1] for o in ([], overrides))
    for field in ("prices", "demand"):
        assert np.array_equal(one.table(field), two.table(field))


def test_each_node_plays_the_last_rule_that_it_was_given():
    overrides = [
        {"node": ["user:1-3", "provider:1"], "options": {"value": 2}},
        {"node": "user:2", "algorithm": Other},
        {"node": "user:3", "algorithm": Other, "options": {"value": 4}},
    ]
    last = after(3, simulator(algorithm=Fixed, options={"value": 3}, overrides=overrides))
    assert last.demand[::2].tolist() == [3, 2, 1, 4]
    assert last.prices.tolist() == [3, 2]


def test_each_node_keeps_its_own_clock():
    overrides = [
        {"node": ["user:0", "provider:1"], "period": 5},
        {"node": "user:0-1", "skip": 0},
        {"node": "provider:*", "skip": 0},
    ]
    playing = simulator(algorithm=Fixed, skip=0.5, overrides=overrides)
    after(200, playing)
    ticks = playing.users.state.extras[0, ::2]
    assert ticks[:2].tolist() == [40, 200]
    assert ticks[2:] == pytest.approx(100, abs=25)
    assert playing.providers.state.extras[0].tolist() == [200, 40]
    ticking = playing.world.pace("user").ticking
    assert np.sum([ticking(r) for r in range(1, 201)], axis=0).tolist() == ticks.tolist()


def test_a_node_can_be_marked_as_a_cheat():
    overrides = [
        {"node": ["user:1-2", "provider:0"], "cheat": True},
        {"node": "user:2", "cheat": False},
    ]
    standing = simulator(overrides=overrides).step().standing
    assert standing.misbehaving and standing.honest.tolist() == [True, False, True, True]
    assert standing.cheats["provider"].tolist() == [True, False]
    assert "terms" not in standing.conditions["user"]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ([{"algorithm": "bids"}], r"bids in overrides\[0\] cannot share .* expected proximal"),
        ([{"options": {"pase": 1}}], "Did you mean pace"),
        ([{"algorithm": Twin}, {"options": {"pace": 1}}], r"name the algorithm in overrides\[1\]"),
        ([{"period": 0}], r"overrides\[0\].period"),
        ([{"period": 2, "direction": "uplink"}], "direction has no effect"),
    ],
)
def test_a_mix_that_cannot_be_played_is_refused(overrides, words):
    with pytest.raises((InputError, RuleError), match=words):
        simulator(overrides=[{"node": "user:0"} | one for one in overrides])


def test_a_fault_names_the_rule_that_made_it():
    overrides = [{"node": "user:2", "algorithm": Other, "options": {"fails": True}}]
    with pytest.raises(RuleError, match="Other failed for a user"):
        simulator(algorithm=Fixed, overrides=overrides).step()


def test_settings_with_no_effect_are_warned_of():
    lie = {"kind": "lie", "node": "user:0", "extras": [1, 1]}
    overrides = [{"node": "user:*", "share": 0.1, "period": 2}]
    world = simulator(lie, algorithm="bids", overrides=overrides).world
    assert [warning.code for warning in world.warnings] == ["empty_share", "unused_lie"]
    assert not simulator(lie).world.warnings


def test_a_seat_with_one_rule_is_told_it_as_any_node_can_read_it():
    overrides = [{"node": "user:0-2", "options": {"pace": 0.3}, "skip": 0.5}]
    world = simulator(overrides=overrides).world
    seats = process_seats(world.links, 2)[2:]
    alike, mixed = (folded(world.terms, seat.share(world.conditions["user"])) for seat in seats)
    assert (alike[0].options, alike[0].skip, "terms" in alike[1]) == ({"pace": 0.3}, 0.5, False)
    assert mixed[0] == world.terms and "terms" in mixed[1]


def test_a_rollout_gives_in_a_stack_what_it_gives_alone():
    """The runs end in turn, so the stack is cut down from two rules to one."""
    own = {"node": ["user:*", "provider:*"], "algorithm": Twin, "options": {"pace": 0.3}}
    scenarios = [
        load_scenario(
            **FAULTS | {"users": 150, "max_rounds": 20 + 6 * k, "coherence": None},
            algorithm="proximal",
            overrides=[own | {"share": share, "period": 1 + k % 2}],
        )
        for k, share in enumerate([0.5, 0, 0.3, 1, 1])
    ]
    began = []

    class Counting(bandmarket.Observer):
        def began(self, experiment):
            began.append(experiment)

    for k, result in play_stacked([(scenario, None, [Counting()]) for scenario in scenarios]):
        assert np.array_equal(result.demand, bandmarket.run(scenario=scenarios[k]).demand)
    assert len(began) == len(scenarios)


def test_a_rule_that_fails_in_a_stack_ends_its_own_run_alone():
    failing = [{"node": "user:2", "algorithm": Other, "options": {"fails": True}}]
    runs = [
        (load_scenario(transport="sim", algorithm=Fixed, max_rounds=5, overrides=overrides), market)
        for overrides in ([], failing, [])
        for market in [Market(np.ones((4, 2)))]
    ]
    answers = dict(play_stacked(runs))
    assert [isinstance(answers[k], RuleError) for k in range(3)] == [False, True, False]
