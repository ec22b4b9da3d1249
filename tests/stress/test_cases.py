"""What is drawn and how it is cut down, with nothing played."""

import numpy as np
import pytest

from orchestrator.scenario import load_scenario
from orchestrator.stress import Counterexample
from orchestrator.stress.case import Case, tabulated
from orchestrator.stress.drawing import KINDS, Drawing
from orchestrator.stress.shrinking import Shrinker, size
from orchestrator.world import World

NO_FILES = {}


def drawn(count, seed=1, **fixed):
    market = load_scenario(**fixed).build()
    drawing = Drawing(Case(fixed, market.users, market.providers), seed, NO_FILES)
    return [drawing.case(number) for number in range(count)]


def test_the_draw_holds_every_kind_of_market_and_event():
    cases = drawn(100)
    tables = [case.market(NO_FILES).channels for case in cases]
    assert {event["kind"] for case in cases for event in case.events} == set(KINDS)
    assert any(table.shape == (1, 1) for table in tables)
    assert any(table.shape[1] > 1 and (table == table[:, :1]).all() for table in tables)
    assert any(not table.any(axis=1).all() for table in tables)
    assert any(np.ptp(np.log10(case.settings.get("capacity", 1))) > 1 for case in cases)
    for key in ("utility", "burst", "jitter", "tick_spread", "coherence", "speed"):
        assert any(key in case.settings for case in cases), key


def test_every_drawn_fault_ends():
    for case in drawn(100):
        assert case.settings.get("loss", 0) <= 0.7
        assert ("coherence" in case.settings) == ("motion_until" in case.settings)
        for event in case.events:
            assert "duration" in event or event["kind"] in ("crash", "leave", "join", "capacity")


def test_a_seed_gives_the_same_cases_and_another_seed_others():
    assert drawn(5) == drawn(8)[:5]
    assert all(one != other for one, other in zip(drawn(5), drawn(5, seed=2), strict=True))


def test_what_is_fixed_stays_and_the_rest_varies():
    cases = drawn(30, users=4, loss=0.0, utility="log")
    assert {case.market(NO_FILES).users for case in cases} == {4}
    assert len({case.providers for case in cases}) > 2
    assert all(case.scenario(NO_FILES).loss == 0 for case in cases)
    assert not any("loss" in event for case in cases for event in case.events)
    assert not any("alpha" in case.settings for case in cases)


def test_given_events_keep_the_nodes_that_they_name():
    events = [{"kind": "crash", "node": "provider:4", "at": 9}]
    for case in drawn(7, events=events):
        assert (case.events, case.users, case.providers) == (events, 20, 5)


def test_drawn_events_leave_time_within_a_given_limit():
    for case in drawn(20, max_rounds=200):
        assert World(case.scenario(NO_FILES), case.market(NO_FILES), 0.05).last_change <= 150


def test_cuts_follow_the_node_that_matters_to_the_smallest_case():
    events = [
        {"kind": "pause", "node": "user:2-6", "at": 30, "duration": 40},
        {"kind": "crash", "node": "provider:1-3", "at": 80, "duration": 50},
    ]
    settings = {"users": 9, "providers": 4, "capacity": [1, 1, 7, 1], "loss": 0.2, "events": events}
    shrinker = Shrinker(Case(settings, 9, 4), NO_FILES)

    def fails(case):
        """If the provider of capacity 7 is down for 8 rounds or more."""
        market = case.market(NO_FILES)
        world = World(case.scenario(NO_FILES), market, 0.05)
        crashes = [one for one in world.events if one.event.kind == "crash"]
        assert all(one.end is not None for one in world.events)
        return any(
            one.end - one.start >= 8 and 7 in market.capacity[one.nodes["provider"]]
            for one in crashes
        )

    while candidates := shrinker.candidates(12):
        shrinker.best = min([shrinker.best, *filter(fails, candidates)], key=size)
    (event,) = shrinker.best.events
    assert (shrinker.best.nodes, event["at"]) == (2, 1)
    assert 8 <= event["duration"] <= 10
    assert shrinker.best.settings.keys() == {"capacity", "events"}


@pytest.mark.parametrize("number", [0, 1, 4, 5, 6])
def test_a_file_holds_its_case_to_the_last_bit(number, tmp_path):
    case = drawn(7)[number]
    for form in (case, tabulated(case.settings, case.market(NO_FILES))):
        example = Counterexample("1-stuck", "stuck", "", 'a\nb = "c"\x00', 1, form, case)
        scenario = load_scenario(example.write(tmp_path, NO_FILES))
        read, meant = scenario.build(), case.market(NO_FILES)
        assert np.array_equal(read.channels, meant.channels)
        assert np.array_equal(read.capacity, meant.capacity)
        assert np.array_equal(read.utility.alpha, meant.utility.alpha)
        assert (scenario.seed, len(scenario.events)) == (case.settings["seed"], len(case.events))
