"""Each file in `samples/` has one right reading."""

import gzip
from math import inf

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bandmarket.errors import InputError
from orchestrator.inputs import read_link_trace
from orchestrator.inputs.link_trace import link_trace_of
from orchestrator.inputs.places import places_of

NO = -np.inf
SURVEYS = {
    "ble_near_floor.csv": (
        {},
        ("b1", "b2", "b3"),
        [[-71, NO, NO], [NO, -64, -80], [-75, NO, NO], [NO, -69, -77]],
        "6 readings below -160 dBm taken as no link; columns left out: location, date",
    ),
    "placeholder_xy.csv": (
        {"unheard": -101},
        ("roof-a", "van1_rss", "van2_rss"),
        [[-81.5, NO, NO], [-77.2, -88.1, NO], [-90.3, -70.6, NO]],
        "columns left out: van1_x, van1_y, van2_x, van2_y and 2 more",
    ),
    "drive_test.csv": (
        {},
        ("700011", "800011"),
        [[-97, NO], [NO, NO], [NO, -88]],
        "G-NetTrack drive test: 3 users, 2 providers, 2 links; users by Timestamp",
    ),
    "wigle.csv": (
        {},
        tuple(f"02:00:00:00:00:0{n}" for n in (1, 2, 3)),
        [[-61, -78, NO], [-72, NO, -67]],
        "1 repeated reading merged by the median",
    ),
    "raytraced.csv": (
        {},
        ("Beam 1", "Beam 2"),
        [[-101.25, NO], [NO, -96.52], [-88.73, NO]],
        "3 users, 2 providers, 3 links",
    ),
}


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("name", SURVEYS)
def test_a_survey_gives_its_signals_and_says_how(build, samples, name, packed):
    options, providers, dbm, note = SURVEYS[name]
    content = (samples / name).read_bytes()
    market = build(rssi=gzip.compress(content) if packed else content, **options)
    assert market.provider_names == providers
    subcarriers = 1200 if name == "drive_test.csv" else 1
    snr = subcarriers * 10 ** ((np.array(dbm) + 95) / 10)
    assert_allclose(market.channels, 20 * np.log2(1 + snr))
    assert note in market.notes[0]
    assert ["part of a scan" in doubt for doubt in market.warnings] == [True] * ("wigle" in name)


def test_a_filler_is_pointed_out(build, samples):
    (warning,) = build(rssi=samples / "placeholder_xy.csv").warnings
    assert "looks like a filler" in warning
    assert warning.endswith("--unheard -101")


def test_counters_are_not_providers(build, samples):
    market = build(channels=samples / "throughput_log.csv")
    assert market.channels.tolist() == [[31.5, 80.2], [44.1, 62.7], [12.9, 95.3]]
    assert market.notes[0].endswith("protocol, num_tcp_conn, seq_num")


def test_a_formula_stored_as_0_for_recalculation_is_refused(build, samples):
    with pytest.raises(InputError, match=r"row 2, column 2: .* asks to be recalculated on load"):
        build(channels=samples / "formula.xlsx")


def test_mahimahi_is_refused_by_name_and_a_heading_does_not_hide_it(samples, write):
    with pytest.raises(InputError, match=r"Mahimahi.*delivery opportunities") as caught:
        read_link_trace(samples / "mahimahi.down")
    assert "delay_ms" not in str(caught.value)
    headed = link_trace_of(write("delay_ms\n" + (samples / "mahimahi.down").read_text()))
    assert "Mahimahi" in headed.warnings[0]


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("name", ["opencellid_headerless.csv", "opencellid_same_cell_id.csv"])
def test_a_cell_is_named_by_all_five_of_its_numbers(build, samples, write, name, packed):
    content = (samples / name).read_bytes()
    path = write(gzip.compress(content) if packed else content)
    market = build(sites=path, users=7)
    assert market.provider_names == ("LTE-1-1-100-5001", "LTE-1-1-100-5002", "GSM-1-2-200-5001")
    assert market.users == 7
    assert places_of({"sites": path}).providers[2].tolist() == [10.1035, 20.1987]


def test_geojson_puts_longitude_first(build, samples):
    users = samples / "users_latlon.csv"
    market = build(sites=samples / "sites.geojson", positions=users)
    assert market.provider_names == ("Mast A, north", "Mast B")
    assert_allclose(
        market.channels, build(sites=samples / "sites_latlon.csv", positions=users).channels
    )


def test_a_row_with_no_fix_is_left_out_with_a_note(build, samples):
    sites = samples / "sites_latlon.csv"
    market = build(sites=sites, positions=samples / "users_zero.csv")
    assert market.user_names == ("u1", "u3")
    assert_allclose(
        market.channels, build(sites=sites, positions=samples / "users_latlon.csv").channels
    )
    assert "left out 1 row at 0, 0, which means no fix (row 3)" in market.notes[1]


def test_round_trips_are_halved_and_their_loss_explained(samples):
    assert read_link_trace(samples / "ping.txt").tolist() == pytest.approx(
        [0.02, 0.022, inf, 0.019]
    )
    assert read_link_trace(samples / "rtt.csv").tolist() == pytest.approx([0.02, 0.022])
    (note,) = link_trace_of(samples / "ping.txt").notes
    assert "halved" in note
    assert "both ways replay the whole loss of 25%" in note


@pytest.mark.parametrize(
    ("name", "later", "there"), [("moves.ns_movements", 11.5, True), ("fcd.xml", 12, False)]
)
def test_users_start_and_move_as_their_file_says(build, samples, name, later, there):
    files = {"sites": samples / "sites_xy.csv", "positions": samples / name}
    assert build(**files).radio.user_xy_m.tolist() == [[10, 20], [70, 35]]
    at, present = places_of(files).movement.locate(1.0)
    assert_allclose(at, [[later, 20], [70, 35]])
    assert present.tolist() == [True, there]
