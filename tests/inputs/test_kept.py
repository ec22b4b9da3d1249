"""A folder's link trace replays as it was played."""

import json
from math import inf

import pytest

import bandmarket as bm
from bandmarket.errors import InputError
from orchestrator.inputs.kept import kept_text
from orchestrator.inputs.link_trace import link_trace_of

REPLIES = "".join(f"64 bytes from 192.0.2.1: icmp_seq={n} ttl=60 time=8 ms\n" for n in (1, 3))
BELIED = REPLIES + "4 packets transmitted, 4 received, 0% packet loss, time 99ms\n"


def stored(tmp_path, text, version, folder="link-traces", record="result.json"):
    (tmp_path / folder).mkdir()
    (tmp_path / record).write_text(json.dumps({"version": version, "code": {}}))
    (path := tmp_path / folder / "0-ping.txt").write_text(text)
    return path


@pytest.mark.parametrize("place", [(), ("inputs", "sweep.json")])
def test_a_log_that_belies_its_totals_plays_as_release_0_1_played_it(tmp_path, place):
    trace = link_trace_of(stored(tmp_path, BELIED, "0.1.0", *place))
    assert trace.uplink.tolist() == [0.004, inf, 0.004, inf]
    assert [warning.code for warning in trace.warnings] == ["trace_as_played"]


def test_a_loss_that_release_0_1_invented_is_replayed_with_a_warning(tmp_path, samples):
    trace = link_trace_of(stored(tmp_path, (samples / "ping_linux_ipv6.txt").read_text(), "0.1.0"))
    assert trace.uplink.tolist() == [inf, 0.01, 0.011]
    assert [warning.code for warning in trace.warnings] == ["trace_as_played"]


def test_a_log_that_reads_the_same_now_has_no_warning(tmp_path):
    assert not link_trace_of(stored(tmp_path, REPLIES, "0.1.0")).warnings


def test_only_that_releases_folders_are_read_so(tmp_path):
    with pytest.raises(InputError, match="totals say"):
        link_trace_of(stored(tmp_path, BELIED, "0.2.0"))


def test_a_folder_keeps_the_trace_as_it_was_read(tmp_path, write):
    log = write("host,rtt_ms\na,1.234\nb,lost\na,77.7\n")
    first = bm.run(link_trace=log, transport="sim", max_rounds=9, out=tmp_path / "run")
    (copy,) = (tmp_path / "run" / "link-traces").iterdir()
    read, again = link_trace_of(log), link_trace_of(copy)
    assert again.uplink.tolist() == read.uplink.tolist() == again.downlink.tolist()
    assert (again.notes, again.warnings) == (read.notes, read.warnings)
    assert [one.code for one in again.warnings] == [one.code for one in read.warnings] != []
    replayed = bm.run(scenario=tmp_path / "run" / "scenario.toml")
    assert (replayed.prices.tolist(), replayed.reading) == (first.prices.tolist(), first.reading)


def test_a_kept_trace_that_was_edited_is_read_for_what_it_holds(write):
    text = kept_text("uplink_s,downlink_s", [(0.1, 0.2), (inf, inf)], ["as it was"], [])
    assert link_trace_of(write(text)).notes == ("as it was",)
    edited = write(text + "lost,lost\n")
    assert "3 messages, 2 lost" in link_trace_of(edited).notes[0]
