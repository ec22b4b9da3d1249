"""How long a streak must last, what ends it, and what the judge says of its steadiness."""

import pytest

from bandmarket import Market, Utility
from nodes.players import Counts
from orchestrator.verdict import judge as judging
from tests.verdict.rounds import RIGHT, STALE, UNSETTLED, WRONG, judged, shown

LONG = [RIGHT] * 400


def pause(at, duration=1):
    return {"kind": "pause", "node": "user:0", "at": at, "duration": duration}


def ending(judge):
    return judge.stopped, judge.converged, judge.confirmed, judge.rounds, judge.held_rounds


def aged(ticks):
    return {"counts": Counts(2, 2, age=2 * ticks, aged=2)}


@pytest.mark.parametrize(
    ("rounds", "flags", "first", "hold"),
    [
        ([RIGHT] * 30, {}, 1, 20),
        ([WRONG] * 100 + LONG, {}, 101, 51),
        ([WRONG] * 150 + LONG, {"events": [pause(90)]}, 151, 30),
        ([aged(7)] * 50, {}, 1, 40),
        ([aged(30) | WRONG] * 5 + [aged(4)] * 50, {}, 6, 25),
        ([aged(30)] * 3 + [WRONG] + [aged(4)] * 50, {}, 5, 25),
        ([WRONG] * 100 + [aged(30)] * 50, {"hold": 21}, 101, 21),
        (LONG, {"hold": 70}, 1, 70),
    ],
)
def test_a_run_ends_when_its_streak_has_lasted_for_the_hold(rounds, flags, first, hold):
    judge = judged(rounds, **flags)
    assert ending(judge) == ("converged", True, True, first, hold)
    assert (judge.last.round, judge.hold, judge.warnings()) == (first + hold - 1, hold, [])


def test_stale_rounds_do_not_count_towards_the_hold():
    judge = judged([RIGHT] * 21 + [STALE] * 40 + LONG, hold=30)
    assert (*ending(judge), judge.last.round) == ("converged", True, True, 1, 30, 70)


def test_a_confirmed_streak_stays_so_when_messages_then_grow_old():
    assert judged([RIGHT] * 20 + [aged(500)], holding=True).confirmed


@pytest.mark.parametrize(("flags", "flag"), [({"max_rounds": 25}, "max-rounds"), ({}, "timeout")])
def test_a_hold_that_is_cut_short_leaves_the_run_converged_but_unconfirmed(flags, flag):
    judge = judged([RIGHT] * 25, hold=50, **flags)
    judge.stop("converged")
    assert ending(judge) == ("converged", True, False, 1, 25)
    (warning,) = judge.warnings()
    assert "after 25 rounds" in warning and "the 50 that" in warning and warning.endswith(flag)


def test_nineteen_good_rounds_at_the_limit_are_no_verdict():
    judge = judged(LONG, max_rounds=19)
    assert (*ending(judge), judge.warnings()) == ("max-rounds", False, False, None, 19, [])


@pytest.mark.parametrize("reason", ["interrupted", "overloaded"])
def test_a_run_that_was_broken_off_is_not_confirmed_either(reason):
    judge = judged([UNSETTLED] * 25)
    judge.stop(reason), judge.stop("timeout")
    assert ending(judge)[:3] == (reason, False, False)


def test_the_default_limit_lets_a_streak_finish(monkeypatch):
    assert judged([], events=[pause(5)]).max_rounds == 10_006
    assert judged([], speed=0, coherence="1s", events=[pause(5)]).max_rounds == 1_006
    assert (judged([RIGHT]).max_rounds, judged([RIGHT], hold=30).max_rounds) == (30_000, 10_060)
    assert judged([], holding=True).max_rounds == 10**9
    monkeypatch.setattr(judging, "ROUNDS_AFTER_LAST_CHANGE", 50)
    monkeypatch.setattr(judging, "ROUNDS_OF_ENDLESS_MOTION", 50)
    assert ending(judged([WRONG] * 49 + LONG)) == ("converged", True, True, 50, 25)
    assert judged([WRONG] * 60).last.round == 50
    assert judged([WRONG] * 49 + [RIGHT] * 5 + [WRONG] * 9).last.round == 55


def test_the_nodes_get_forty_more_rounds_to_call_themselves_settled():
    assert judged([UNSETTLED] * 99).last.round == 60
    judge = judged([UNSETTLED] * 30 + LONG)
    assert (judge.last.round, judge.settled[0]) == (31, 31)
    assert judged(LONG, events=[pause(9)]).settled[0] == 15, "five rounds after the last change"


def test_what_the_nodes_said_before_a_disturbance_no_longer_stands():
    judge = judged([RIGHT] * 10)
    judge.disturb(5)
    assert shown(judge, [RIGHT]).settled[0] == 5
    judge.disturb(12), judge.disturb(3)
    assert shown(judge, [RIGHT]).settled is None
    assert (shown(judge, LONG).settled[0], judge.relapses) == (17, 0)


@pytest.mark.parametrize("before", [[WRONG] * 100, [WRONG] * 99 + [RIGHT] * 30])
def test_a_stall_does_not_shorten_the_hold_of_a_slow_market(before):
    judge = judged(before)
    for _ in range(50):
        judge.disturb(judge.world.round + 1)
        shown(judge, [STALE | WRONG])
    assert shown(judge, [WRONG] * 19 + LONG).held_rounds == (100 + 20) / 2


def test_a_streak_from_before_a_disturbance_is_no_verdict_and_its_end_no_relapse():
    judge = judged([RIGHT] * 30, holding=True)
    judge.disturb(1)
    assert judge.confirmed
    judge.disturb(2)
    assert not (judge.converged or judge.confirmed)
    assert shown(judge, [WRONG]).relapses == 0


def test_a_new_streak_starts_after_a_disturbance_that_is_learnt_of_late():
    judge = judged([UNSETTLED] * 30)
    judge.disturb(25)
    assert ending(shown(judge, LONG)) == ("converged", True, True, 32, 20)


def test_a_judge_that_has_seen_no_round_has_no_warning():
    assert judged([], loss=0.3, burst=15).warnings() == []


def test_heavy_loss_without_bursts_does_not_lengthen_the_hold():
    assert judged(LONG, loss=0.9, burst=0).held_rounds == 20


def test_relapses_and_availability_tell_how_steady_the_market_was():
    swing = [UNSETTLED] * 20 + [WRONG] * 2
    assert judged([WRONG] * 5).availability is None
    judge = judged([WRONG] * 9 + [RIGHT] * 19 + [WRONG] + swing, hold=30)
    assert (judge.relapses, judge.relapse, judge.left_at) == (1, 50, None)
    assert judge.availability == 39 / 42
    assert "again once after 20 good rounds or more, last at round 50" in judge.warnings()[0]
    judge = judged(swing * 3, holding=True)
    assert (judge.relapses, judge.relapse, judge.left_at) == (3, 65, 21)
    assert "again 3 times" in judge.warnings()[0]
    assert judged([RIGHT] * 29 + [WRONG], events=[pause(9)], holding=True, hold=25).relapses == 1


@pytest.mark.parametrize("fields", [{"price": -1e-9}, {"demand": (0.5, float("inf"))}])
def test_an_invalid_value_ends_the_run_and_its_streak(fields):
    judge = judged([UNSETTLED] * 30 + [fields, RIGHT])
    assert (*ending(judge), judge.last.round) == ("invalid", False, False, None, 0, 31)


@pytest.mark.parametrize(("stale", "kept"), [(19, True), (20, False)])
@pytest.mark.parametrize("how", [{"holding": True}, {"coherence": "1e8s", "tolerance": 0.01}])
def test_a_run_that_is_judged_at_its_end_needs_recent_news(how, stale, kept):
    judge = judged([STALE] * 5 + [RIGHT] * 21 + [STALE] * stale, **how)
    assert (judge.converged, judge.stopped) == (kept, None)


def lost(dropped, delivered=0):
    return WRONG | {"counts": Counts(10, delivered, dropped)}


@pytest.mark.parametrize(
    ("rounds", "flags", "stop"),
    [
        ([lost(9)] * 230, {}, 200),
        ([lost(10)] * 230, {"events": [pause(9)]}, 210),
        ([lost(9)] * 5 + [lost(8)] + [lost(10)] * 230, {}, 206),
        ([lost(8)] * 210, {}, None),
        ([lost(9, 1)] + [lost(10)] * 210, {}, None),
        ([lost(10)] * 210, {"max_rounds": 300}, None),
        ([WRONG | {"counts": Counts()}] * 210, {}, None),
        ([WRONG | {"counts": Counts(1, 0, 1)}] + [WRONG | {"counts": Counts()}] * 210, {}, 200),
    ],
)
def test_a_run_in_which_nothing_ever_arrives_is_given_up(rounds, flags, stop):
    judge = judged(rounds, **flags)
    assert (judge.stopped, judge.last.round) == (("starved", stop) if stop else (None, len(rounds)))


def test_a_disturbance_gives_a_starved_run_its_time_again():
    judge = judged([lost(10)] * 150)
    judge.disturb(155)
    assert shown(judge, [lost(10)] * 300).last.round == 355


def test_only_moving_channels_are_tracked_and_only_while_they_move():
    assert judged([RIGHT]).tracking is None
    judge = judged([WRONG] * 30, coherence="1e8s", motion_until=20)
    assert judge.tracking.summary()["rounds"] == 10


def test_the_papers_stop_comes_at_the_tolerance_itself():
    assert judged([{"demand": (0.75, 0.5)}], tolerance=0.25).paper_stop[0] == 1


def state(judge):
    names = ("counts", "history", "availability", "held_rounds", "hold", "converged", "due")
    return [getattr(judge, name) for name in names]


@pytest.mark.parametrize(
    ("before", "skipped"),
    [([WRONG], WRONG), ([RIGHT, WRONG], WRONG), ([WRONG, aged(9)], aged(30))],
)
def test_rounds_without_news_may_be_skipped(before, skipped):
    followed, skipping = judged(before + [skipped] * 21), judged(before)
    skipping.skip(list(followed.history)[-20:], Counts(*(20 * n for n in followed.last.counts)))
    skipping.world.round += 20
    assert state(shown(skipping, [skipped])) == state(followed)


@pytest.mark.parametrize(
    ("rounds", "flags", "due"),
    [
        ([], {}, 0),
        ([WRONG], {}, 127),  # after it a sequence number takes another byte
        ([WRONG], {"max_rounds": 99}, 99),
        ([WRONG] * 2 + [RIGHT] * 3, {"hold": 30}, 17),  # halfway, to look for a drift
        ([WRONG] * 2 + [RIGHT] * 15, {"hold": 30}, 32),
        ([RIGHT], {"max_rounds": 9}, 9),
        ([UNSETTLED] * 25, {}, 20),
        ([RIGHT] * 15, {"holding": True}, 20),
        ([RIGHT] * 25, {"holding": True, "max_rounds": 99}, 99),
        ([lost(10)], {}, 0),
        ([WRONG], {"bits": 8}, 0),
        ([WRONG] * 20, {"coherence": "1s", "motion_until": 2}, 0),
        ([WRONG] * 20, {"events": [pause(1)]}, 0),
        ([RIGHT] * 21 + [WRONG], {"events": [pause(1)], "holding": True, "max_rounds": 99}, 99),
    ],
)
def test_a_judge_says_which_round_it_must_see_next(rounds, flags, due):
    assert judged(rounds, **flags).due == due


def test_no_round_is_skipped_until_the_nodes_have_checked_since_a_disturbance():
    judge = judged([WRONG] * 10)
    judge.disturb(7)
    assert [shown(judge, [WRONG]).due for _ in range(2)] == [0, 127]
    assert judge.max_rounds == 10_007


def test_the_floor_of_a_market_with_wrong_numbers_is_measured_once_it_rests():
    assert judged([RIGHT]).floor is None and judged([], bits=8).floor is None
    off = {"price": 0.7, "demand": (0.75, 0.25)}
    judge = judged([UNSETTLED | WRONG] * 30 + [off] * 50 + [off | STALE] + [off] * 99, bits=8)
    assert (judge.stopped, judge.last.round, judge.converged) == ("floor", 131, False)
    welfare, best = judge.last.welfare, judge.last.standing.reference.welfare
    assert judge.floor == {
        "rounds": 65,
        "errors": pytest.approx({"price": 0.05, "clearing": 0, "rate": 0.5}),
        "welfare_lost": pytest.approx(best - welfare),
        "welfare_lost_share": pytest.approx(1 - welfare / best),
    }
    judge = judged([UNSETTLED | WRONG] * 130 + [off] * 200, bits=8, events=[pause(9)])
    assert (judge.last.round, judge.floor["rounds"]) == (250, 100)
    assert judged([off] * 200, bits=8, events=[pause(49)]).floor["rounds"] == 50
    assert judged([WRONG] * 60 + LONG, bits=8).floor["rounds"] == 31
    assert judged([WRONG], bits=8).floor["rounds"] == 1
    assert judged([WRONG] * 3, bits=8).floor["rounds"] == 1
    assert judged([{"price": -1}], bits=8).floor is None
    assert judged([off] * 200, bits=8).last.round == 100
    gone = [{"kind": "leave", "node": "user:*", "at": 1}]
    assert judged([off], bits=8, events=gone).floor["welfare_lost_share"] is None
    assert judged(LONG, bits=8, hold=120).stopped == "converged"
    assert judged([off] * 105, bits=8, coherence="1e8s").stopped is None
    negative = Market([[1, 0], [1, 0]], utility=Utility.alpha_fair(2))
    assert judged([off], bits=8, market=negative).floor["welfare_lost_share"] is None
