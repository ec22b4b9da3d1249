"""One declaration gives a table its meaning, and a guess is never silent."""

import json
from contextlib import suppress
from random import Random

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import bandmarket as bm
from bandmarket.errors import InputError
from orchestrator.cli.app import app
from orchestrator.cli.inspect import inspect
from orchestrator.inputs import MarketSettings, read_link_trace, save_market
from orchestrator.inputs.declaration import KINDS
from orchestrator.inputs.link_trace import link_trace_of
from orchestrator.inputs.places import places_of
from orchestrator.inputs.signals import signals_of
from orchestrator.inputs.traffic import read_traffic
from orchestrator.scenario import load_scenario
from orchestrator.tables.headings import spellings

NO = np.nan
SCAN = "user=LocalTime,provider=BSSID,rssi=Power,where=Type=AP"
# A file, its setting, its declaration and what it then holds.
RIGHT = [
    ("scan_log_no_fix.csv", "rssi", SCAN, [[-61, -72], [-64, NO], [-69, -58]]),
    ("scan_log_with_fix.csv", "rssi", SCAN, [[-61, -72], [-64, NO], [-69, -58]]),
    (
        "headerless_drive.csv",
        "rssi",
        "provider=7,rsrp=8",
        [[-84, NO, NO], [-97, NO, NO], [NO, -105, NO], [NO, NO, -91]],
    ),
    (
        "scan_summary.csv",
        "rssi",
        "user=one,provider=BSSID,rssi=BestQuality,unheard=-1",
        [[-61, -72, NO, -80]],
    ),
    ("ns3_rsrp.txt", "rssi", "user=IMSI,provider=cellId,rsrp_W=rsrp", [[-100], [-110], [-90]]),
    ("ran_metrics.csv", "channels", "user=IMSI,rate=11", [[2.75]]),
    (
        "sites_other_headings.csv",
        "sites",
        "x=ECoord,y=NCoord",
        [[412.5, 230.25], [431.75, 228.5], [450.25, 241.75]],
    ),
    ("nodes_in_one_file.csv", "sites", "x=x,y=y,where=node_type=0", [[10, 10], [240, 10]]),
    ("nodes_in_one_file.csv", "positions", "x=3,y=4,where=node_type=1", [[14, 12], [233, 18]]),
    (
        "fcd_table.csv",
        "positions",
        "user=vehicle_id,time=timestep_time,x=vehicle_x,y=vehicle_y",
        [[210, 420], [370, 135]],
    ),
    ("headerless_track.txt", "positions", "longitude=2,latitude=3,time=6", [[48.10011, 11.50021]]),
    ("rtt_spaced_heading.csv", "link_trace", "rtt=Mean RTT (ms)", [20.25, 22, 19.25]),
    ("round_trip_headed_delay.txt", "link_trace", "rtt=delay", [20, 22, 19]),
]


def reading(path, setting, columns=None, **more):
    """What a file holds, as an array, and all that was read from it."""
    if setting == "link_trace":
        read = link_trace_of(path, columns)
        return 1e3 * read.uplink, read
    given = MarketSettings(**{setting: path, KINDS[setting][0]: columns}, **more).given()
    if setting in ("sites", "positions"):
        read = places_of(given)
        return read.providers if setting == "sites" else read.users, read
    read = signals_of(given)
    table = np.full(read.shape, NO)
    table[read.user, read.provider] = read.value
    return table, read


def codes(read):
    return [warning.code for warning in read.warnings]


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.mark.parametrize(("name", "setting", "columns", "expected"), RIGHT)
def test_one_declaration_gives_the_right_reading(samples, name, setting, columns, expected):
    held, read = reading(samples / name, setting, columns)
    assert_allclose(held, expected)
    assert not read.warnings


@pytest.mark.parametrize("name", sorted({row[0] for row in RIGHT}))
def test_no_guess_at_such_a_file_is_silent_and_its_declaration_confirms_it(samples, name):
    for setting in ("rssi", "channels", "sites", "positions", "link_trace"):
        try:
            guessed, read = reading(samples / name, setting)
        except InputError:
            continue
        assert "guessed_reading" in codes(read), setting
        assert read.files[0].flag() in read.warnings[codes(read).index("guessed_reading")]
        confirmed, again = reading(samples / name, setting, read.files[0].draft)
        assert_allclose(confirmed, guessed)
        assert "guessed_reading" not in codes(again)


@pytest.mark.parametrize(
    ("name", "setting", "settings"),
    [
        ("headerless_drive.csv", "rssi", {"columns": "8"}),
        ("headerless_drive.csv", "rssi", {"columns": "row,7,8", "layout": "long"}),
        ("scan_summary.csv", "rssi", {"columns": "8"}),
        ("ran_metrics.csv", "channels", {"columns": "6-8,11-13"}),
    ],
)
def test_a_bare_list_that_leaves_the_meaning_open_is_a_guess(samples, name, setting, settings):
    assert "guessed_reading" in codes(reading(samples / name, setting, **settings)[1])


COLUMNS = {
    "rssi": {
        "user": ["u1", "u1", "u2", "u3", "u3"],
        "provider": ["7", "9", "7", "9", "9"],
        "rsrp_mW": ["1e-9", "1e-8", "1e-7", "1e-6", "1e-8"],
    },
    "channels": {"name": list("abcde"), "rate_kbps": ["1500", "", "20", "7", "1"]},
    "sites": {
        "name": list("abcde"),
        "x_km": list("12345"),
        "y": list("54321"),
        "capacity": list("13579"),
    },
    "positions": {
        "user": list("ababa"),
        "time_ms": ["0", "0", "500", "500", "900"],
        "latitude": ["48.1", "48.2", "48.3", "48.4", "48.5"],
        "longitude": ["11.5", "11.4", "11.3", "11.2", "11.1"],
    },
    "link_trace": {"rtt_us": ["400", "500", "", "700", "9"], "lost": list("00101")},
}
# Headings that a guess would take for a role, and others.
HEADINGS = spellings("user provider rssi rsrp rate x y lat lon time delay rtt name seq a b7 Pegel")
OTHERS = [list("12345"), ["-50", "-60", "-70", "-80", "-90"], list("vwxyz"), ["1.5"] * 5, [""] * 5]


@pytest.mark.parametrize("setting", COLUMNS)
def test_a_declared_reading_survives_shuffled_renamed_and_added_columns(write, setting):
    def read(columns, headings, draw):
        by_number = not headings or draw.random() < 0.5
        names = [str(n + 1) if by_number else headings[n] for n in range(len(columns))]
        roles = [f"{role}={name}" for (role, _), name in zip(columns, names, strict=True) if role]
        rows = [*([headings] if headings else []), *zip(*(c for _, c in columns), strict=True)]
        mark = draw.choice(",;\t")
        text = "".join(mark.join(row) + "\n" for row in rows)
        held, found = reading(write(text), setting, ",".join(roles + ["header=0"] * (not headings)))
        moved = getattr(found, "movement", None)
        rest = [getattr(found, "user_names", None), getattr(found, "is_rsrp", None)]
        rest += [getattr(found, "values", None), moved and (moved.time_s, moved.at)]
        return held, repr(rest)

    expected, rest = read(list(COLUMNS[setting].items()), None, Random(0))
    for draw in map(Random, range(40)):
        columns = [
            *COLUMNS[setting].items(),
            *(("", c) for c in draw.sample(OTHERS, draw.randint(0, 4))),
        ]
        draw.shuffle(columns)
        headings = draw.sample(HEADINGS, len(columns))
        held, others = read(columns, headings if draw.random() < 0.8 else None, draw)
        assert_allclose(held, expected)
        assert others == rest


def test_the_declaration_that_inspect_prints_gives_the_market_that_it_described(samples, capsys):
    def shown(path, **flags):
        with suppress(InputError):
            inspect.__wrapped__((path, flags), as_json=True)
        return json.loads(capsys.readouterr().out or '{"files": []}')

    checked = 0
    for path in sorted(samples.iterdir()):
        first = shown(path)
        for file in (file for file in first["files"] if file["declaration"]):
            setting = file["setting"]
            again = shown(None, **{setting: str(path), KINDS[setting][0]: file["declaration"]})
            for key in ("market", "spread"):
                assert again.get(key) == first.get(key), path.name
            assert again["files"][0]["holds"] == file["holds"]
            assert "guessed_reading" not in again["warning_codes"]
            checked += 1
    assert checked >= 15


@pytest.mark.parametrize(
    ("name", "status"),
    [
        ("sites_other_headings.csv", 0),
        ("scan_log_no_fix.csv", 0),
        ("fcd_table.csv", 0),
        ("sites_xy.csv", 0),
        ("headerless_track.txt", 2),
        ("nodes_in_one_file.csv", 2),
    ],
)
def test_inspect_lists_the_candidates_where_the_kind_is_open(samples, name, status):
    shown = command("inspect", samples / name)
    assert shown.exit_code == status
    assert "as --sites" in shown.stdout and "as --positions" in shown.stdout
    assert "\nmarket " not in shown.stdout and "column 1 " in shown.stdout


def test_inspect_says_what_the_market_would_be(write):
    shown = command("inspect", "--channels", write("a\n624\n624\n")).stdout
    assert "2 users and 1 provider, which every user hears at 624 Mbit/s" in shown


def test_a_guess_reaches_the_result_its_folder_its_report_and_a_sweep(samples, tmp_path):
    given = {"channels": samples / "throughput_log.csv", "transport": "sim", "max_rounds": 5}
    command(
        "run", *(f"--{k.replace('_', '-')}={v}" for k, v in given.items()), "--out", tmp_path / "a"
    )
    declaration = "rate=A_throughput_mbps,B_throughput_mbps"
    assert declaration in (tmp_path / "a" / "report.html").read_text()
    assert "guessed_reading" in bm.run(scenario=tmp_path / "a" / "scenario.toml").warning_codes
    assert declaration in " ".join(bm.sweep(runs=2, jobs=1, **given).warnings)


def test_a_saved_market_keeps_its_warnings_codes(tmp_path):
    warnings = [bm.errors.Caution("filler", "one"), "two"]
    save_market(bm.Market([[1]], warnings=warnings), tmp_path / "m.npz")
    assert codes(MarketSettings(channels=tmp_path / "m.npz").build()) == ["filler", "other"]


@pytest.mark.parametrize(
    ("setting", "text", "columns", "code"),
    [
        ("sites", "a,b\n0,0\n0,0\n", "latitude=a,longitude=b", "no_fix"),
        ("sites", "x,y\n5,7\n5,7\n", None, "one_place"),
        ("sites", "e,n,capacity\n5,7,2\n", "x=e,y=n", "column_undeclared"),
        ("link_trace", "delay_ms\nlost\nlost\n", None, "all_lost"),
        ("link_trace", "d\n40\n44\n41\n", "delay_s=d", "unlikely_unit"),
        ("link_trace", "d (s)\n4\n5\n", "delay_ms=1", "unit_overridden"),
        ("rssi", "a,b\n-61,-1\n-72,-80\n", None, "filler"),
        ("rssi", "a,b\n-82,-82\n-82,-82\n", "rssi=a,b", "all_alike"),
        ("rssi", "m,q\na,-61\nb,-70\nc,-80\n", "provider=m,rssi=q", "users_apart"),
        ("rssi", "m,rsrp\na,-61\n", "provider=m,rssi=2", "rsrp_as_rssi"),
    ],
)
def test_the_sense_of_any_reading_is_checked(write, setting, text, columns, code):
    assert codes(reading(write(text), setting, columns)[1]) == [code]


@pytest.mark.parametrize(
    ("setting", "columns", "message"),
    [
        ("rssi", "user=?,rssi=c", "still open"),
        ("rssi", "user=a|b,rssi=c", "still open"),
        ("rssi", "user=a,rssi|rsrp=c", "still open"),
        ("rssi", "usr=a,rssi=c", "roles of --rssi are user, provider"),
        ("rssi", "user=a,provider=b", "no column is declared as rssi"),
        ("rssi", "user=a,provider=b,rssi=c,d", "expected one column of values"),
        ("rssi", "user=a,user=b,rssi=c", "user twice"),
        ("rssi", "user=c,rssi=c", "both user and rssi"),
        ("rssi", "provider=b,rssi_ms=c", "the unit is 'ms'"),
        ("rssi", "provider=b,rssi=c,carrier=d", "goes with interference"),
        ("rssi", "provider=e,rssi=c", "no heading matches"),
        ("rssi", "rssi=c,header=x", "header=x; expected a whole number"),
        ("channels", "rssi=c", "roles of --channels"),
        ("sites", "x=c,latitude=d", "expected latitude and longitude, or x and y"),
        ("sites", "x=c,y=d,height=a", "no effect on the paper's radio"),
        ("sites", "x=3-4,y=1", "names 2 columns"),
        ("positions", "user=b,x=c,y=d", "declare the column of time"),
        ("link_trace", "rtt=a", "with a unit"),
        ("link_trace", "rtt_ms=a,delay_ms=d", "expected one of them"),
    ],
)
def test_a_declaration_that_cannot_be_honoured_is_refused(write, setting, columns, message):
    with pytest.raises(InputError, match=message):
        reading(write("a,b,c,d\n1,p,-50,60\n2,p,-55,65\n"), setting, columns)


def test_a_scenario_declares_as_a_table_and_cuts_positions(samples, write):
    nodes = samples / "nodes_in_one_file.csv"
    text = f"sites = '{nodes}'\npositions = '{nodes}'\nwhere = 'node_type=0'\n"
    text += "position_where = 'node_type=1'\nsite_columns = {name = 1, x = 3, y = 4}\n"
    market = load_scenario(write(text + "position_columns = 'name=1,x=3,y=4'\n")).build()
    assert (market.provider_names, market.user_names) == (("AP_1", "AP_2"), ("STA_1", "STA_2"))
    assert not market.warnings


def test_a_slip_in_a_heading_or_in_the_column_that_picks_rows_costs_no_row(write):
    path = write("Local Time,BSSID,Power (dBm),Type\n1,a,-50,AP.\n1,b,-60,ＡＰ\n1,c,-70,Client\n")
    assert reading(path, "rssi", SCAN)[0].tolist() == [[-50, -60]]


def test_a_dataframe_is_a_table():
    log = pd.DataFrame({"who": ["a", "a", "b"], "cell": [1, 2, 2], "v": [1500.0, 250.0, NO]})
    columns = {"user": "who", "provider": "cell", "rate_kbps": "v"}
    assert MarketSettings(channels=log, columns=columns).build().channels.tolist() == [
        [1.5, 0.25],
        [0, 0],
    ]
    sites = pd.DataFrame({"e": [0, 90], "n": [5, 5]}, index=["roof", "hall"])
    trace = pd.DataFrame({"t": [40, 44]})
    result = bm.run(
        sites=sites, site_columns="x=1,y=2,name=name", users=3, link_trace=trace,
        trace_columns="rtt_ms=t", transport="sim", max_rounds=3,
    )  # fmt: skip
    assert result.provider_names == ("roof", "hall")
    assert "round trips: 2 messages" in result.reading[-1]


def test_flags_for_reading_reach_a_trace_that_is_the_only_file(samples):
    words = "--link-trace", samples / "rtt_spaced_heading.csv", "--delimiter", ",", "--json"
    assert "'delay|rtt=Mean RTT (ms)|?," in command("inspect", *words).stderr
    shown = json.loads(command("inspect", *words, "--trace-columns", "rtt=2").stdout)
    assert shown["spread"]["uplink_delay_ms"]["most"] == pytest.approx(22)
    with pytest.raises(InputError, match="ping's output"):
        read_link_trace(samples / "ping.txt", columns="rtt=2")


def test_a_no_break_space_in_a_scenario_is_named(tmp_path):
    (tmp_path / "s.toml").write_text("users\u00a0= 3\n")
    with pytest.raises(InputError, match="no-break space") as caught:
        load_scenario(tmp_path / "s.toml")
    assert "quotes" not in str(caught.value)


NAMED = bm.Market([[1], [2], [3]], user_names=["ann", "bob", "cy"])


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("time,user,size_kB\n2,cy,250\n0.5,ann,1000\n", None),
        ("time (ms);user;Size [Mbit]\n500;0;8\n2000;user:2;2\n", None),
        ("time,user,size\n500ms,ann,1 MB\n2 s,2,250000B\n", None),
        ("ann 1000000 500\ncy 250000 2000\n", "user=1,size_B=2,time_ms=3"),
    ],
)
def test_traffic_comes_in_seconds_and_megabits(write, text, columns):
    time_s, user, size_mbit, notes, warnings = read_traffic(write(text), columns, NAMED)
    assert_allclose([time_s, user, size_mbit], [[0.5, 2], [0, 2], [8, 2]])
    assert "2 files of 2 users" in notes[0] and not warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,user,size\n1,ann,5\n", "with a unit .* as in size_kB"),
        ("time,user,size_mb\n1,ann,5\n", "with a unit"),
        ("time,user,size_MB\n1,dan,5\n", "found 'dan'; expected the name of one user"),
        ("time,user,size_MB\n1,3,5\n", "user:0 to user:2"),
        ("time,user,size_MB\n-1,ann,5\n", "a time of 0 or more"),
        ("time,user,size_MB\n1,ann,0\n", "a size above 0"),
        ("start,user,size_MB\n1,ann,5\n", r"--traffic-columns 'time=\?,user=user,size=size_MB'"),
    ],
)
def test_unclear_traffic_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_traffic(write(text), None, NAMED)
