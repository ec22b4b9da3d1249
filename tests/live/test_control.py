"""The orchestrator's side of a live run, fed with hand-made messages."""

import numpy as np
import pytest

import bandmarket
from bandmarket.errors import InputError
from nodes.brief import PLAIN, ROLES
from nodes.control import Ability, Topics, pack, unpack
from orchestrator.errors import TestbedError as Failed
from orchestrator.experiment import prepare
from orchestrator.live.blockage import Blockage
from orchestrator.live.gathering import shortfall
from orchestrator.live.membership import Membership
from orchestrator.live.outages import Outages
from orchestrator.live.overload import Overload
from orchestrator.live.planning import Planner
from orchestrator.live.roster import Roster
from orchestrator.live.telemetry import Telemetry
from orchestrator.scenario import load_scenario
from orchestrator.simulator import Simulator
from tests.wire import Wire

TOPICS = Topics("room")
FIRST_TERMS = {"algorithm", "options", "seed", "lease", "tolerance", "tick_s", "whole_ticks"}
FIRST_TERMS |= {"tick_spread", "skip"}


class Room:
    """Two providers and two users, with a tick of 0.1 s. Seat k is held by the token `k`."""

    def __init__(self, **flags):
        scenario = load_scenario(**{"tick": "100ms", "algorithm": "proximal"} | flags)
        self.experiment = prepare(scenario, bandmarket.generate(2, 2, 1))
        self.world, self.timing, self.wire = self.experiment.world, self.experiment.timing, Wire()
        self.roster = Roster(self.world, self.wire, TOPICS, "run")
        self.membership, self.members = Membership(self.roster, self.timing), self.roster.members
        self.telemetry = Telemetry(self.members, self.world.standing)

    def say(self, token, kind, **fields):
        """Returns the answer, if there is one."""
        self.wire.publish(TOPICS.report, pack(kind, token=str(token), **fields))
        topic, payload = self.wire.sent[-1]
        return unpack(payload) if topic == TOPICS.command(token) else None

    def hello(self, seat, **fields):
        return self.say(seat, "hello", role=ROLES[seat < 2], index=seat % 2, name="pi", **fields)

    def fill(self):
        for seat in range(4):
            self.hello(seat, can=list(Ability))
        return self

    def report(self, seat, rounds, sent=1, **fields):
        entries = [[r, [1.0] * (1 + seat // 2), [False], [sent, 1, 0, 0, 0, 0]] for r in rounds]
        self.say(seat, "state", step=99, rounds=entries, **fields)

    def judge(self, rounds):
        """The snapshots, with outages noted on the way."""
        outages, snapshots = Outages(self.world, self.members, self.timing.outages), []
        for round_ in range(1, rounds + 1):
            if change := self.world.advance():
                outages.follow(change)
            snapshots.append(self.telemetry.next())
            outages.observe(round_)
        return snapshots


def test_a_node_that_names_no_ability_gets_the_first_keys_and_is_warned_of():
    room = Room()
    assert room.hello(2)["terms"].keys() == FIRST_TERMS
    assert room.wire.whole
    assert room.hello(3, can=[*Ability, "flying"])["terms"]["auto_lease"] is True
    assert not room.wire.whole
    assert not room.membership.warnings()  # it has not played
    for seat in (2, 3):
        room.say(seat, "ready")
        room.roster.order(room.members[seat], 0, 0)
    leases, expiries = room.membership.warnings()
    assert leases == "user:0 could not learn leases, and used a lease of 60 ticks"
    assert expiries.startswith("user:0 could not report expiries")
    assert unpack(room.wire.sent[-1][1])["shared"] == []


@pytest.mark.parametrize(
    ("flags", "flag"),
    [
        ({"bits": 8}, "--bits"),
        ({"deadband": 1e-4}, "--deadband"),
        ({"downlink": {"reliable": True, "loss": 0.1}}, "--reliable"),
        ({"events": [{"at": 50, "kind": "network", "reliable": True}]}, "--reliable"),
        ({"events": [{"at": 50, "kind": "network", "duplex": True}]}, "--reliable"),
    ],
)
def test_a_node_that_cannot_play_the_run_is_refused_by_name(flags, flag):
    room = Room(**flags)
    reason = room.hello(2)["reason"]
    assert f"the node 'pi' that applied for user:0 cannot play with {flag}" in reason
    assert reason in str(shortfall(room.membership, room.members, [], 1, None))
    assert room.hello(2, can=list(Ability))["seat"] == "user:0"


OLD = ["auto_lease", "bits", "reliable", "expired", "frames", "repeats", "sparse", "pieces"]


def cheat(kind, node):
    return {"events": [{"at": 50, "kind": kind, "node": node, "factor": 0.5}]}


@pytest.mark.parametrize(
    ("flags", "refused", "deed"),
    [
        ({"algorithm": "strongest"}, [0, 1, 2, 3], "play the rule strongest"),
        ({"overrides": [{"node": "provider:1", "algorithm": "guarded"}]}, [1], "rule guarded"),
        ({"overrides": [{"node": "user:0", "period": 3}]}, [2], "keep a period"),
        ({"overrides": [{"node": "user:0", "skip": 0.5}]}, [], ""),
        ({"traffic": "files", "load": 1}, [2, 3], "fall idle"),
        (cheat("lie", "user:1"), [3], "play the event lie"),
        (cheat("shade", "user:0"), [2], "play the event shade"),
        (cheat("withhold", "provider:0"), [0], "play the event withhold"),
        (cheat("markup", "provider:1"), [1], "play the event markup"),
    ],
)
def test_an_older_node_is_refused_only_the_seats_that_it_cannot_play(flags, refused, deed):
    room = Room(**flags)
    for seat in range(4):
        answer = room.hello(seat, can=OLD)
        if seat in refused:
            assert deed in answer["reason"]
            assert room.hello(seat, can=list(Ability))["type"] == "welcome"
        else:
            assert answer["brief"]["conditions"].keys().isdisjoint(PLAIN)
            own = flags.get("overrides", [{}])[0].get("skip", 0) * (seat == 2)
            assert answer["terms"]["skip"] == own


def test_an_injected_event_that_a_node_cannot_play_ends_the_run():
    room = Room()
    room.hello(2)
    room.experiment.inject(kind="network", reliable=True, loss=0.1)
    with pytest.raises(InputError, match="user:0 cannot play with --reliable"):
        Planner(room.experiment, room.membership, None).plan(0, 0)


def test_nodes_that_never_get_their_welcome_are_not_called_missing():
    room = Room().fill()
    said = str(shortfall(room.membership, room.members, [], 1, None))
    assert "got no welcome" in said
    assert "Start the rest" not in said


def test_another_orchestrator_is_answered_and_its_nodes_are_not():
    room = Room()
    assert room.say("other", "claim")["type"] == "occupied"
    assert room.say("run", "claim") is None
    assert room.say("stranger", "ready") is None


def test_expiries_reach_the_snapshot_as_links_of_the_market():
    room = Room().fill()
    room.report(1, [1, 2], expired=[[2, [0]]])  # provider 1 loses user 0
    room.report(3, [1, 2], expired=[[2, [0]]])  # user 1 loses provider 0
    room.report(2, [1], expired=[[1, [2]]])
    first, second = room.judge(2)
    assert not first.expired
    assert {role: k.tolist() for role, k in second.expired.items()} == {
        "provider": [1],
        "user": [2],
    }
    assert room.timing.rejected == {"malformed": 1}


def test_held_may_come_as_its_nonzero_entries():
    room = Room().fill()
    for round_, at in ((1, 1), (2, 2)):
        held = {"at": np.uint32(at).tobytes(), "values": np.float64(0.5).tobytes()}
        room.say(3, "state", step=0, rounds=[[round_, held, [False], [0] * 6]])
    assert room.judge(1)[0].demand.tolist() == [0, 0, 0, 0.5]
    assert room.timing.rejected == {"malformed": 1}


def test_what_providers_heard_is_counted_and_what_users_hold_stands_in_with_a_warning():
    room = Room().fill()
    sparse = {"at": np.uint32(1).tobytes(), "values": np.float64(0.5).tobytes()}
    for round_, heard in ((1, [0.25, 0.0]), (2, sparse)):
        room.say(0, "state", step=0, rounds=[[round_, [1.0], [False], [0] * 6, heard]])
    room.report(2, [1])
    room.report(3, [1])
    assert room.judge(1)[0].heard.tolist() == [0.25, 0, 0, 0]
    assert not room.telemetry.warnings()
    room.report(1, [2])
    assert room.telemetry.next().heard.tolist() == [0, 1, 0.5, 1]
    (warning,) = room.telemetry.warnings()
    assert (warning.code, warning.split()[0]) == ("heard_by_users", "provider:1")
    room.members[0].vacate(3)
    assert room.telemetry.next().heard.tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize(
    "heard",
    [
        [1.0],
        [1.0, -1.0],
        [1.0, np.nan],
        [1.0, np.inf],
        "much",
        {"at": b"\2\0\0\0", "values": bytes(8)},
    ],
)
def test_an_unsound_heard_is_rejected(heard):
    room = Room().fill()
    room.say(0, "state", step=0, rounds=[[1, [1.0], [False], [0] * 6, heard]])
    assert (room.timing.rejected, room.members[0].newest_round) == ({"malformed": 1}, 0)


def test_lockstep_takes_no_report_past_a_lost_one():
    room = Room(lockstep=True).fill()
    for rounds in ([1, 2], [5, 6], [3, 4], [3, 4], [5, 6]):
        room.report(0, rounds)
    assert [report.round for report in room.members[0].reports] == [1, 2, 3, 4, 5, 6]
    assert room.timing.ticks == 6


def test_outages_are_found_with_their_rounds_and_none_of_those_is_fresh():
    room = Room(events=[{"at": 60, "kind": "pause", "node": "user:1", "duration": 20}]).fill()
    rounds = {*range(1, 101)} - {*range(11, 31), 35}  # all stall, and later all miss one tick
    for seat in (0, 1):
        room.report(seat, sorted(rounds))
    room.report(2, sorted(rounds), cut_off=[[r, 40] for r in range(50, 56)])
    room.report(3, sorted(rounds - {*range(60, 83)}))
    stale = [snapshot.round for snapshot in room.judge(100) if not snapshot.fresh]
    assert stale == [*range(11, 31), 35, *range(50, 56), *range(60, 83)]
    stall, cut = room.timing.summary()["outages"]
    assert (stall["first_round"], stall["last_round"], stall["seconds"]) == (11, 30, 2)
    assert (cut["first_round"], cut["last_round"], cut["seats"]) == (40, 55, ["user:0"])
    (warning,) = room.timing.warnings(0.1)
    assert "4 node processes out of touch for 2.0 s in rounds 11 to 30" in warning


def _one_in_four(seat, now):
    return range(now - 9, now + 1, 4), {"missed": 7}


def _at_half_speed(seat, now):
    return range(now // 2 - 4, now // 2 + 1), {}


def _one_long_stall(seat, now):
    return ([], {}) if 10 < now < 150 else (range(now - 9, now + 1), {"missed": 140 * (now == 150)})


def _most_cut_off(seat, now):
    return range(now - 9, now + 1) if seat == 0 or now < 30 else [], {}


@pytest.mark.parametrize(
    ("reports", "tick"),
    [
        (_one_in_four, "1000ms"),
        (_at_half_speed, "600ms"),
        (_one_long_stall, None),
        (_most_cut_off, None),
    ],
)
def test_only_lasting_strain_is_overload(reports, tick):
    room = Room().fill()
    overload = Overload(room.experiment, room.members)
    for now in range(10, 200, 10):
        room.world.round = now
        for seat in range(4):
            rounds, fields = reports(seat, now)
            room.report(seat, rounds, transit_s=[0.001] * bool(rounds), **fields)
        if not room.experiment.judge.stopped:
            overload.watch(now)
    assert room.timing.suggested_tick == tick
    assert room.experiment.judge.stopped == (tick and "overloaded")


def test_silence_is_overload_if_our_own_broker_is_busy_all_through_it():
    room = Room().fill()
    room.timing.measured_tick_s, overload = 2.0, Overload(room.experiment, room.members)
    for now in range(10, 50, 10):
        room.world.round = now
        overload.watch(now, lambda now=now: now / 10)
    assert (room.experiment.judge.stopped, room.timing.suggested_tick) == ("overloaded", "2000ms")


@pytest.mark.parametrize(
    ("missed", "flags", "stopped"),
    [
        (0, {}, "max-rounds"),
        (20, {}, "overloaded"),
        (20, {"latency": "99ticks"}, "max-rounds"),  # the simulator fails as well
        (90, {"loss": 1}, "max-rounds"),
    ],
)
def test_a_failure_is_the_testbeds_if_it_was_strained_and_the_simulator_converges(
    missed, flags, stopped
):
    room, failing = Room(max_rounds=150, **flags).fill(), {"loss": 0.99} | flags
    simulator = Simulator(Room(transport="sim", **failing).world)
    while not room.experiment.over():
        room.experiment.record(simulator.step())
    room.report(0, range(1, 101 - missed), missed=missed)
    Overload(room.experiment, room.members).review()
    assert room.experiment.judge.stopped == stopped


UNHEARD = {"unheard": True}
CUT_OFF = {"cut_off": [[r, 1] for r in range(1, 99)]}


def watched(seats, rounds):
    """Plays rounds in which `seats` add these fields to their reports."""
    room = Room().fill()
    blockage = Blockage(room.roster)
    for round_ in range(1, rounds + 1):
        for seat in range(4):
            room.report(seat, [round_], **seats.get(seat, {}))
        blockage.watch(room.telemetry.next().round)
    return blockage


@pytest.mark.parametrize(
    ("seats", "said"),
    [
        ({3: UNHEARD}, "no price that was sent has reached user:1 through"),
        ({0: UNHEARD, 1: UNHEARD}, "no demand that was sent has reached provider:0, provider:1"),
    ],
)
def test_nodes_that_are_spoken_to_and_hear_nothing_end_the_run(seats, said):
    watched(seats, 19).review()
    for fails in (watched(seats, 20).review, watched(seats, 49).review, lambda: watched(seats, 50)):
        with pytest.raises(Failed, match=said):
            fails()


@pytest.mark.parametrize(
    "seats",
    [
        {},  # as older nodes report
        {0: UNHEARD},  # nobody buys from it
        {0: UNHEARD, 1: UNHEARD, 2: {"sent": 0}, 3: {"sent": 0}},
        {0: UNHEARD, 1: UNHEARD | CUT_OFF},
        {0: {"sent": 0}, 1: {"sent": 0}, 3: UNHEARD},
        {0: CUT_OFF, 1: CUT_OFF, 3: UNHEARD},
        {3: UNHEARD | CUT_OFF},
    ],
)
def test_a_silence_with_another_cause_is_no_blockage(seats):
    assert not watched(seats, 90).deaf
