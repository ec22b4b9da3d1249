"""`bandmarket inspect` shows a reading, and the command that it prints gives that market."""

import json
import shlex
import shutil

import pytest
from typer.testing import CliRunner

from orchestrator.cli.app import app


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def fields(*arguments):
    return json.loads(command(*arguments, "--json").stdout)


def test_the_kind_the_roles_the_rows_left_out_and_the_spread_are_shown(samples):
    shown = command("inspect", "--rssi", samples / "wigle.csv", "--where", "Channel=1|11").stdout
    lines = [" ".join(line.split()) for line in shown.splitlines()]
    assert {
        "kind a WiGLE export",
        "left out 1 row without Channel=1|11",
        "column 2 SSID net-a, net-c left out",
        "column 6 RSSI -61, -72, -66 level",
        "read as --columns user=FirstSeen,provider=MAC,level=RSSI,technology=Type",
        "signal_dbm -72 -71.5 -67 -61.6 -61",
    } <= set(lines)
    assert lines[-1].endswith("wigle.csv --where 'Channel=1|11'")


@pytest.mark.parametrize(
    ("name", "which", "sizes"),
    [
        ("throughput_log.csv", "command", (3, 2, 6)),
        ("placeholder_xy.csv", "command_without_filler", (3, 3, 5)),
        ("sites.geojson", "command", (200, 2, 400)),
    ],
)
def test_a_file_with_no_flag_is_given_a_command_that_works(samples, tmp_path, name, which, sizes):
    path = shutil.copy(samples / name, tmp_path / "a file's name")
    solved = fields(*shlex.split(fields("inspect", path)[which])[1:])
    assert (solved["users"], solved["providers"], solved["links"]) == sizes
    assert solved["reading"][0].startswith("a file's name read as")


def test_a_run_keeps_what_inspect_says_of_a_scenarios_files(samples, tmp_path):
    scenario = tmp_path / "s.toml"
    files = f"rssi = '{samples / 'wigle.csv'}'\n[uplink]\nlink_trace = '{samples / 'ping.txt'}'\n"
    scenario.write_text("max_rounds = 5\n" + files)
    reading = fields("inspect", scenario)["reading"]
    command("run", scenario, "--transport", "sim", "--out", tmp_path / "run")
    assert len(reading) == 2
    assert json.loads((tmp_path / "run" / "result.json").read_text())["reading"] == reading


def test_a_files_text_cannot_steer_the_terminal(write):
    shown = command("inspect", "--channels", write("a\x1b[2J,[red]b\n1.5,2\n")).stdout
    assert "\x1b" not in shown
    assert "[red]b" in shown


@pytest.mark.parametrize("cells", ["-50,-6o\n2,2,-51,-61", "50,60\n2,2,51,61"])
def test_a_survey_that_cannot_be_read_does_not_become_a_list_of_sites(write, cells):
    refused = command("inspect", write(f"x,y,AP1,AP2\n1,1,{cells}\n"))
    assert refused.exit_code == 2
    assert "read as --rssi:" in refused.stderr


@pytest.mark.parametrize(
    ("text", "setting"),
    [
        ("name,x,y,power_dbm,height,capacity\nStation,10,20,43,25,90\n", "sites"),
        ("name,lat,lon,weight\nann,-37.8,-44.9,2\n", "positions"),
        ("x,y,wifi_mbps,lte_mbps\n10,20,5.5,6.5\n", "channels"),
        ("a,b,latency_ms\n-50,-60,12\n", "rssi"),
        ("12ms\n14ms\n", "link_trace"),
    ],
)
def test_a_files_own_evidence_picks_its_flag(write, text, setting):
    shown = fields("inspect", write(text))
    assert shown["files"][0]["setting"] == setting
    assert f"--{setting.replace('_', '-')}" in shown["taken_for"]
