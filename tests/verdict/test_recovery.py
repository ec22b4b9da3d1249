"""What the judge charges to each event."""

import numpy as np
import pytest

from bandmarket import Market
from tests.verdict.rounds import RIGHT, WRONG, judged, shown

GREEDY = {"demand": (1.5, 0.5)}  # rationed to 3/4 and 1/4


def event(at, duration, kind="pause", **more):
    return {"kind": kind, "node": "user:0", "at": at, "duration": duration} | more


def recoveries(judge):
    keys = ("recovery_rounds", "confirmed", "rounds_measured")
    return [tuple(one[key] for key in keys) for one in judge.recoveries.summary()]


def test_an_event_is_charged_from_its_start_until_the_market_has_held():
    rounds = [WRONG] * 4 + [GREEDY] * 3 + [WRONG] * 60 + [RIGHT] * 50
    (found,) = judged(rounds, events=[event(5, 3, "inflate", factor=3)]).recoveries.summary()
    assert found == {
        "kind": "inflate",
        "node": ["user:0"],
        "at": 5,
        "until": 8,
        "worst_errors": pytest.approx({"price": 0.05, "clearing": 1, "rate": 2}),
        "recovery_rounds": 60,
        "confirmed": True,
        "rounds_measured": 93,
        "unserved_rounds": 0,
        "welfare_lost": pytest.approx(3 * np.log(1.5**2 / 1.75 / 1.25)),
        "oversold": 3,
        "others_welfare_lost": pytest.approx(3 * np.log(1.5 / 1.25)),
    }


def test_a_recovery_that_relapses_within_its_hold_does_not_count():
    rounds = [WRONG] * 9 + [RIGHT] * 25 + [WRONG] + [RIGHT] * 60
    assert recoveries(judged(rounds, events=[event(5, 5)], hold=30)) == [(26, True, 61)]
    assert recoveries(judged(rounds[:54], events=[event(5, 5)], hold=30)) == [(None, False, 50)]


def test_a_recovery_is_held_for_as_long_as_the_leases_need():
    flags = {"events": [event(5, 5)], "loss": 0.3, "burst": 15}
    assert recoveries(judged([RIGHT] * 100, **flags)) == [(0, False, 96)]


def test_twenty_good_rounds_do_where_the_next_event_leaves_no_time_for_more():
    def first(next_at):
        rounds = [RIGHT] * (next_at - 1) + [WRONG] * 5 + [RIGHT] * 60
        return recoveries(judged(rounds, events=[event(next_at, 5), event(5, 5)], hold=30))

    assert first(30) == [(0, False, 25), (0, True, 35)]
    assert first(29) == [(24, True, 59), (0, True, 35)]
    assert first(50) == [(0, True, 35), (0, True, 35)]


def test_overlapping_events_share_the_hold_of_the_later():
    judge = judged([WRONG] * 149 + [RIGHT] * 99, events=[event(5, 5), event(8, 92)])
    assert recoveries(judge) == [(140, True, 170), (50, True, 167)]


def test_events_that_were_not_reached_or_not_planned_are_listed_in_order():
    judge = judged([], events=[event(90, 5)])
    assert judge.recoveries.summary()[0]["worst_errors"] is None
    judge.recoveries.unplanned("killed", "user:1", 3)
    killed, planned = shown(judge, [WRONG] * 6 + [RIGHT] * 40).recoveries.summary()
    assert [killed[key] for key in ("kind", "node", "at", "until")] == [
        "killed",
        ["user:1"],
        3,
        None,
    ]
    assert (killed["recovery_rounds"], killed["others_welfare_lost"]) == (4, None)
    assert (planned["rounds_measured"], planned["welfare_lost"], planned["oversold"]) == (0, 0, 0)


def test_an_event_that_moved_nothing_has_no_errors():
    (found,) = judged([RIGHT] * 30, events=[event(5, 5)]).recoveries.summary()
    assert found["worst_errors"] == pytest.approx({"price": 0, "clearing": 0, "rate": 0}, abs=1e-9)


def test_what_each_honest_user_loses_is_added_up():
    market, cheat = Market([[1, 0]] * 3), event(1, 2, "inflate", factor=3)
    judge = judged([{"demand": (1.5, 0.25, 0.25)}], market=market, events=[cheat])
    lost = judge.recoveries.summary()[0]["others_welfare_lost"]
    assert lost == pytest.approx(2 * np.log((1 + 1 / 3) / (1 + 1 / 8)))


def test_a_kill_that_is_learnt_of_late_is_followed_from_then_on():
    judge = judged([RIGHT] * 10)
    judge.recoveries.unplanned("killed", "user:1", 8)
    judge.disturb(8)
    assert recoveries(shown(judge, [RIGHT] * 40)) == [(3, True, 20)]


def test_only_the_last_recovery_waits_for_the_leases():
    flags = {"events": [event(5, 5), event(200, 5)], "loss": 0.3, "burst": 15}
    assert recoveries(judged([RIGHT] * 100, **flags))[0] == (0, True, 25)
