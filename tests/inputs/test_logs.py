"""Long tables and survey apps' logs: who is a user, who a provider, and repeated readings."""

import re

import numpy as np
import pytest

from bandmarket.errors import InputError
from orchestrator.inputs.signals import signals_of

WIGLE = (
    "WigleWifi-1.6,appRelease=2\n"
    "MAC,SSID,AuthMode,FirstSeen,Channel,RSSI,CurrentLatitude,CurrentLongitude,Type\n"
)


@pytest.fixture
def readings(write):
    """The dBm of each (user, provider), by name."""

    def read(text, **options):
        found = signals_of({"rssi": write(text), **options})
        pairs = zip(found.user, found.provider, found.value, strict=True)
        return {(found.user_names[i], found.provider_names[j]): value for i, j, value in pairs}

    return read


def test_repeats_merge_to_the_median_of_what_was_heard(readings):
    rng = np.random.default_rng(0)
    rows = [
        (f"u{i}", f"p{j}", dbm) for i, j, dbm in rng.integers((0, 0, -99), (4, 3, -30), (60, 3))
    ]
    text = "".join(f"{u},{p},{dbm}\n" for u, p, dbm in rows) + "u0,p0,-200\nu0,p0,100\n"
    expected = {row[:2]: np.median([r[2] for r in rows if r[:2] == row[:2]]) for row in rows}
    assert readings(text) == expected


def test_any_columns_can_be_named_and_joined(readings):
    text = "k,enb,sector,q,pegel\na,7,1,-9,-80\na,8,1,-9,-90\n"
    assert readings(text, layout="long", columns="k,enb+sector,pegel") == {
        ("a", "7-1"): -80,
        ("a", "8-1"): -90,
    }


def test_a_log_with_no_users_makes_each_scan_one(readings):
    text = "time,mac,ssid,rssi,freq\n5,a,n,-50,2412\n5,b,n,-60,2437\n9,a,n,-55,2412\n"
    assert readings(text) == {("5", "a"): -50, ("5", "b"): -60, ("9", "a"): -55}


@pytest.mark.parametrize("phone", ["model", "device"])
def test_readings_from_different_places_are_not_merged_unasked(readings, phone):
    text = f"time,{phone},x,y,bssid,rssi\n1,k,0,0,a,-50\n2,k,0,0,a,-52\n3,k,5,0,a,-70\n"
    with pytest.raises(InputError, match="more than one way to tell its users apart") as caught:
        readings(text)
    draft = caught.value.file.draft  # its first choice tells users apart by their place
    assert sorted(readings(text, columns=re.sub(r"\|[^,]*", "", draft)).values()) == [-70, -51]


def test_wigle_survives_what_real_loggers_write(readings):
    rows = (
        'AA:01,Caf\xe9 "x, y,[ESS],2020-01-02 10:00:00,1,-60,1.5,2.5,WIFI\n'
        'aa:01,"a,b",[ESS],2020-01-02 10:00:00,1,-62,1.5,2.5,WIFI\n'
        "bb:01,watch,Misc,2020-01-02 10:00:00,0,-40,1.5,2.5,BLE\n"
        "cc:01,old,[ESS],1970-01-01 00:00:00,1,-70,1.5,2.5,WIFI\n"
        "dd:01,,[ESS],2020-01-02 10:00:00,1,0,1.5,2.5,WIFI\n"
    )
    joined = (WIGLE + rows + WIGLE).encode("latin-1")
    assert readings(joined) == {("2020-01-02 10:00:00", "aa:01"): -61}
    assert readings(joined, where=["Type=BLE"]) == {("2020-01-02 10:00:00", "bb:01"): -40}


def test_a_drive_test_with_no_raw_cell_id_tells_cells_by_their_node(readings):
    text = (
        "Timestamp\tOperator\tNode\tCellID\tLAC\tNetworkTech\tLevel\tQual\tLTERSSI\n"
        "t1\t101\t32\t1\t7\t4G\t-96\t-15\t-85\t\n"
        "t2\t101\t\t0\t0\t2G\t-113\t-\t-\t\n"
        "t3\t101\t59\t1\t7\t4G\t-90\t-11\t-77\t\n"
    )
    assert readings(text) == {("t1", "7-32-1"): -96, ("t3", "7-59-1"): -90}


def test_a_survey_can_be_cut_to_a_circle(build, samples):
    market = build(rssi=samples / "wigle.csv", within="10.10011,20.20012,20")
    assert (market.users, market.providers) == (1, 2)


@pytest.mark.parametrize(
    ("setting", "name", "flag"),
    [
        ("channels", "wigle.csv", "--rssi"),
        ("rssi", "ping.txt", "--link-trace"),
        ("channels", "opencellid_headerless.csv", "--sites"),
        ("rssi", "fcd.xml", "--positions"),
    ],
)
def test_a_file_under_the_wrong_flag_is_told_the_right_one(build, samples, setting, name, flag):
    with pytest.raises(InputError, match=f"give it as {flag}$"):
        build(**{setting: samples / name})


def test_wigle_times_without_seconds_do_not_join_distant_scans(build):
    rows = (f"a{n},n,[ESS],01/12/2017 10:49,1,-60,1.50{n // 2},2.5,WIFI\n" for n in range(4))
    assert build(rssi=WIGLE + "".join(rows)).users == 2


@pytest.mark.parametrize("heading", ["bssid", "metric"])
def test_readings_of_different_things_are_not_merged(readings, heading):
    with pytest.raises(InputError, match=rf"differ in column 3 \({heading}\)"):
        readings(f"user,site,{heading},value\nu,hall,a,-90\nu,hall,b,-10\n")
