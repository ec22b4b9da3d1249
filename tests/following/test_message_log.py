"""Each fate, where the answer is plain; and the record as a user meets it."""

import gc
import pickle
import tempfile
from collections import Counter

import numpy as np
import pytest
from typer.testing import CliRunner

import bandmarket as bm
from orchestrator.cli.app import app
from orchestrator.following.tables import read_table
from tests.following.cases import assert_same, drawn, rows

USER, PROVIDER = "user:0", "provider:0"


def played(*events, **settings):
    """One user, who always wants something of the one provider."""
    usual = {"transport": "sim", "algorithm": "bids", "max_rounds": 40, "hold": 100, "record": USER}
    return bm.run(bm.Market([[5.0]]), events=events, **usual | settings)


def fates(result, sender):
    """The rounds in which the messages of each fate were sent."""
    found = {}
    for row in rows(result.message_log, sender=sender):
        found.setdefault(row.fate, []).append(row.sent)
    return {fate: sorted(sent) for fate, sent in found.items()}


def span(first, last):
    return list(range(first, last + 1))


def test_a_message_arrives_after_its_latency_and_the_last_ones_are_in_flight():
    result = played(latency="3ticks")
    assert fates(result, PROVIDER) == {"delivered": span(0, 36), "in_flight": span(37, 40)}
    assert fates(result, USER) == {"delivered": span(4, 37), "in_flight": span(38, 40)}
    for row in rows(result.message_log, fate="delivered"):
        assert row.arrived == row.round == row.sent + 3 + (row.sender == PROVIDER)
    assert all(np.isnan(row.arrived) for row in rows(result.message_log, fate="in_flight"))
    prices = [row.value for row in rows(result.message_log, sender=PROVIDER)]
    assert prices[1:] == result.trace["price_0"].tolist()


@pytest.mark.parametrize(
    ("event", "fate"),
    [({"kind": "partition"}, "cut"), ({"kind": "network", "loss": 1}, "lost")],
)
def test_a_demand_that_stops_arriving_expires_after_its_lease(event, fate):
    result = played(
        event | {"node": USER, "direction": "uplink", "at": 10, "duration": 12}, lease=5
    )
    delivered = span(1, 9) + span(22, 40)
    assert fates(result, USER) == {"delivered": delivered, fate: span(10, 21), "expired": [9]}
    (lease,) = rows(result.message_log, fate="expired")
    assert (lease.receiver, lease.arrived, lease.round) == (PROVIDER, 9, 15)
    assert [row.round for row in rows(result.node_trace, rate=0) if row.round > 1] == span(15, 21)


@pytest.mark.parametrize("duration", [1, 8])
def test_what_is_on_its_way_to_a_node_that_crashes_finds_it_away(duration):
    result = played(
        {"kind": "crash", "node": USER, "at": 10, "duration": duration}, latency="3ticks"
    )
    assert fates(result, PROVIDER)["away"] == span(6, 8 + duration)
    assert {row.incarnation for row in rows(result.message_log, sender=USER, sent=30)} == {1}


def test_a_price_to_a_user_who_has_moved_off_is_out_of_range():
    def channels(round_):
        return [[5.0, 3.0 * (round_ < 10)], [1.0, 4.0]]

    result = bm.run(channels=channels, transport="sim", max_rounds=20, record=USER)
    assert fates(result, "provider:1")["out_of_range"] == span(9, 19)


def test_a_message_is_overtaken_just_if_a_newer_one_has_come_by_then():
    log = played(jitter="4ticks", duplicate=0.5, max_rounds=90).message_log
    came = [row for row in rows(log, sender=PROVIDER) if row.arrived > 0]
    for k, row in enumerate(came):
        newer = any(one.sent > row.sent and one.arrived <= row.arrived for one in came)
        again = any(one.sent == row.sent for one in came[:k])
        assert row.fate == ("duplicated" if again else "overtaken" if newer else "delivered")
    assert min(Counter(row.fate for row in came).values()) > 10


@pytest.mark.parametrize("seed", [1, 2])
def test_every_message_has_one_row_and_recording_changes_nothing(seed):
    case = drawn(seed)
    every, one, none = (
        bm.run(case.market, transport="sim", **case.settings | {"record": record})
        for record in (case.settings["record"], "user:1", ())
    )
    messages = [row for row in rows(every.message_log) if row.fate not in ("expired", "duplicated")]
    distinct = {(row.sender, row.receiver, row.sent) for row in messages}
    assert len(messages) == len(distinct) == every.messages["sent"]
    assert_same(every.trace, none.trace)
    own = (every.message_log["sender"] == "user:1") | (every.message_log["receiver"] == "user:1")
    assert_same(one.message_log, {name: cells[own] for name, cells in every.message_log.items()})
    with pytest.raises(bm.InputError, match="record="):
        _ = none.message_log


@pytest.mark.slow
def test_the_command_writes_the_tables_that_python_returns(tmp_path):
    flags = ["--users=4", "--providers=2", "--transport=sim", "--loss=0.2", "--max-rounds=30"]
    flags += ["--record=user:0-1,provider:1", "--record=user:3", f"--out={tmp_path}"]
    CliRunner().invoke(app, ["run", *flags], catch_exceptions=False)
    again = bm.run(scenario=tmp_path / "scenario.toml")
    assert set(again.node_trace["node"]) == {"user:0", "user:1", "user:3", "provider:1"}
    assert_same(read_table(tmp_path / "messages.csv"), again.message_log)
    assert_same(read_table(tmp_path / "nodes.csv"), again.node_trace)


def test_with_no_folder_the_files_go_with_the_result(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    result = played()
    copy, log = pickle.loads(pickle.dumps(result)), result.message_log
    assert len(list(tmp_path.iterdir())) == 2
    del result
    gc.collect()
    assert not list(tmp_path.iterdir())
    assert_same(copy.message_log, log)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"record": "user:9"}, "record is 'user:9'; the market has users 0 to 0"),
        ({"record": "user:0,"}, "record is ''"),
        ({"max_rounds": 3_333_334}, "10,000,002 rows.*--max-rounds 3333333 or less"),
    ],
)
def test_a_bad_or_too_large_record_is_refused_before_anything_is_written(
    settings, message, tmp_path
):
    with pytest.raises(bm.InputError, match=message):
        played(out=tmp_path / "out", **settings)
    assert not list(tmp_path.iterdir())


def test_a_users_own_file_is_not_overwritten(tmp_path):
    (own := tmp_path / "nodes.csv").write_text("mine")
    with pytest.raises(bm.InputError, match=r"already holds nodes\.csv"):
        played(out=tmp_path)
    assert own.read_text() == "mine"


@pytest.mark.parametrize(
    ("many", "message"),
    [
        (lambda: bm.sweep(record=USER, runs=1), "record serves only a --metric"),
        (lambda: bm.sweep(vary={"record": [USER, PROVIDER]}, runs=1), "serves only a --metric"),
        (lambda: bm.stress(record=USER, runs=1), "record is for a single run"),
    ],
)
def test_commands_that_play_many_runs_refuse_to_record(many, message):
    with pytest.raises(bm.InputError, match=message):
        many()
