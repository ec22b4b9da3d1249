"""The record of live runs: in lockstep, behind the relay, and where a node cannot take notes."""

import shlex
import shutil
import sys
from collections import Counter

import numpy as np
import pytest

import bandmarket as bm
from nodes.follower import Note, checked_notes
from orchestrator.live.member import Member, Report
from orchestrator.live.notes import Notes
from orchestrator.world.seats import process_seats
from tests.commands import COMMAND, ROOT
from tests.following.cases import assert_same, drawn, rows
from tests.needs import need
from tests.release.test_old_nodes import release  # noqa: F401

MARKET = bm.Market([[9, 1], [6, 5], [1, 8]])
slow = pytest.mark.slow


def assert_equals_simulator(market, settings, **live):
    played = bm.run(market, lockstep=True, **settings, **live)
    simulated = bm.run(market, transport="sim", **settings)
    for table in ("message_log", "node_trace", "ledger"):
        assert_same(getattr(played, table), getattr(simulated, table))
    assert played.warning_codes == simulated.warning_codes
    assert {"lost", "cut", "away", "expired", "overtaken"} <= set(played.message_log["fate"])


@pytest.mark.parametrize(("transport", "pack"), [("zmq", 1), ("mqtt", 2)])
def test_in_lockstep_the_log_and_the_ledger_are_the_simulators(transport, pack):
    if transport == "mqtt":
        need(shutil.which("mosquitto"), "Mosquitto on the PATH")
    case = drawn(1)
    settings = case.settings | ({"record": "user:1,provider:0"} if pack > 1 else {})
    assert_equals_simulator(case.market, settings, transport=transport, users_per_process=pack)


@slow
def test_behind_the_relay_they_are_the_same():
    case = drawn(1)
    nodes = [f"{role}:0={COMMAND[0]} {role} --relayed" for role in ("user", "provider")]
    assert_equals_simulator(case.market, case.settings, node=nodes)


@slow
def test_a_node_in_another_language_is_recorded_by_its_relay_with_a_warning():
    node = "user:1=" + shlex.join([sys.executable, str(ROOT / "examples/handset.py")])
    result = bm.run(MARKET, node=node, record="user:1", loss=0.2, tick="50ms", max_rounds=60)
    assert "recorded_by_relay" in result.warning_codes
    for end in ("sender", "receiver"):
        assert {"delivered", "lost"} <= {
            r.fate for r in rows(result.message_log, **{end: "user:1"})
        }


@slow
@pytest.mark.parametrize("release", ["30c7e2a"], indirect=True)
def test_a_node_of_an_earlier_release_is_warned_of_and_only_its_own_notes_are_missing(release):  # noqa: F811
    command = ["env", f"PYTHONPATH={release['PYTHONPATH']}", sys.executable, "-Pm", "orchestrator"]
    settings = {"record": "user:1", "loss": 0.2, "algorithm": "bids", "max_rounds": 30}
    live = bm.run(MARKET, node=f"user:1={shlex.join(command)} user", lockstep=True, **settings)
    assert live.warning_codes == ["cannot_record", "untraced_messages"]
    to_it = rows(live.message_log, receiver="user:1")
    assert Counter(row.fate for row in to_it) == {"untraced": 60, "in_flight": 2}
    ours, simulated = (
        [(row.sent, row.receiver, row.fate) for row in rows(one.message_log, sender="user:1")]
        for one in (live, bm.run(MARKET, transport="sim", **settings))
    )
    assert ours == simulated


@slow
def test_on_a_free_clock_what_a_killed_process_missed_is_logged_as_away():
    crash = {"kind": "crash", "node": "user:1", "at": 30, "duration": 40}
    settings = {"loss": 0.2, "latency": "2ticks", "tick": "50ms", "max_rounds": 120}
    result = bm.run(MARKET, record="user:1", events=[crash], **settings)
    prices = rows(result.message_log, sender="provider:0")
    assert {row.fate for row in prices if 40 < row.sent < 60} == {"away"}
    assert {"delivered", "lost"} <= {row.fate for row in prices if row.sent < 20}
    assert len({row.sequence for row in prices}) == len(prices)
    assert all(row.arrived > row.sent for row in prices if row.fate == "delivered")
    untraced = "untraced" in result.message_log["fate"]
    assert ("untraced_messages" in result.warning_codes) == untraced


@pytest.mark.parametrize(("numbers", "gap"), [((1, 2, 1, 2), False), ((1, 3), True), ((2,), True)])
def test_a_lost_report_is_warned_of_and_a_new_process_is_not(numbers, gap):
    member = Member(process_seats(MARKET.links, 1)[0], {}, records=True)
    notes = Notes(np.ones(len(MARKET.links), dtype=bool))
    for number in numbers:
        notes.add(member, Report(1, *[None] * 3, notes=(number, np.zeros((1, 6)))), member)
    assert [warning.code for warning in notes.warnings()] == ["record_gaps"] * gap


@pytest.mark.parametrize(
    "note", [(1, len(Note), 0, 0, 1, 0.5), (1, 0, 2, 0, 1, 0.5), (np.nan, 0, 0, 0, 1, 0.5), (1, 0)]
)
def test_a_note_that_makes_no_sense_is_refused(note):
    with pytest.raises(ValueError, match=r"no such note|reshape"):
        checked_notes(np.array(note, dtype="<f8").tobytes(), links=2)
