"""A measurement means what its instrument meant: its noise, its carrier and its unit."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from bandmarket.errors import InputError

BAND, SUBCARRIER = -95, -95 - 10 * np.log10(1200)
WIGLE = "MAC,SSID,AuthMode,FirstSeen,Channel,Frequency,RSSI,CurrentLatitude,CurrentLongitude,Type\n"


def rate(dbm, noise=BAND, interferers=()):
    total = 10 ** (np.asarray(noise) / 10) + sum(10 ** (one / 10) for one in interferers)
    return 20 * np.log2(1 + 10 ** (np.asarray(dbm) / 10) / total)


def wigle(*networks):
    """One scan of (channel, frequency, type) at -50 dBm each."""
    rows = (
        f"m{n},net,[ESS],2020-01-02 10:00:00,{channel},{mhz},-50,1.5,2.5,{kind}\n"
        for n, (channel, mhz, kind) in enumerate(networks)
    )
    return WIGLE + "".join(rows)


def test_a_drive_tests_rsrp_is_set_against_the_noise_of_one_subcarrier(build, samples):
    market = build(rssi=samples / "drive_test.csv")
    assert market.links.channel.round().tolist() == [191, 251]
    assert "RSRP" in market.notes[0] and "-125.8 dBm" in market.notes[0]


def test_a_subcarriers_noise_does_not_depend_on_the_bandwidth(build, samples):
    narrow = build(rssi=samples / "drive_test.csv", bandwidth=10)
    assert_allclose(narrow.links.channel, rate([-97, -88], SUBCARRIER) / 2)


@pytest.mark.parametrize(("noise", "warned"), [(-95, True), (-122.8, False)])
def test_a_given_noise_keeps_its_meaning(build, samples, noise, warned):
    market = build(rssi=samples / "drive_test.csv", noise=noise)
    assert_allclose(market.links.channel, rate([-97, -88], noise))
    assert any("looks like a whole band's" in doubt for doubt in market.warnings) == warned


@pytest.mark.parametrize(
    ("text", "options", "noise"),
    [
        ("a_rsrp,b_rsrp\n-90,-100\n", {}, [SUBCARRIER] * 2),
        ("SS-RSRP 1,wifi_rssi\n-90,-100\n", {}, [SUBCARRIER, BAND]),
        ("a,b\n-90,-100\n", {}, [BAND] * 2),
        ("a,b\n-90,-100\n", {"signal": "RSRP"}, [SUBCARRIER] * 2),
        ("user,cell,rsrp\nu,a,-90\nu,b,-100\n", {}, [SUBCARRIER] * 2),
        ("user,cell,rsrp\nu,a,-90\nu,b,-100\n", {"signal": "rssi"}, [BAND] * 2),
        ("cell,rsrp_u\na,-90\nb,-100\n", {"layout": "transposed"}, [SUBCARRIER] * 2),
        ("user,cell,tech,level\nu,a,LTE,-90\nu,b,UMTS,-100\n", {}, [SUBCARRIER, BAND]),
        ("user,cell,tech,rssi\nu,a,LTE,-90\nu,b,LTE,-100\n", {}, [BAND] * 2),
        (
            "user,cell,metric,value\nu,a,rsrp,-90\nu,b,rsrp,-100\nu,a,rsrq,-9\n",
            {"where": "metric=rsrp"},
            [SUBCARRIER] * 2,
        ),
    ],
)
def test_headings_or_the_user_name_the_quantity(build, text, options, noise):
    assert_allclose(build(rssi=text, **options).channels[0], rate([-90, -100], noise))


def test_a_matlab_variable_names_the_quantity(build):
    savemat(file := io.BytesIO(), {"RSRP_dBm": [[-90.0, -100.0]]})
    assert_allclose(build(rssi=file.getvalue()).channels[0], rate([-90, -100], SUBCARRIER))


def test_an_app_logs_rsrp_only_on_lte_and_nr(build):
    market = build(rssi=wigle((1, 2412, "WIFI"), (1300, 1300, "LTE"), (62, 62, "GSM")))
    assert_allclose(market.channels[0], rate(-50, [BAND, SUBCARRIER, BAND]))
    text = "Timestamp,CellID,NetworkMode,RSRP\nt1,1,HSPA+,-90\nt2,2,5G,-90\n"
    assert_allclose(build(rssi=text).links.channel, rate(-90, [BAND, SUBCARRIER]))


def test_a_hint_of_rsrp_outside_the_headings_is_pointed_out(build):
    text = "RSRP of the second walk\na,b\n-90,-100\n"
    assert "--signal rsrp" in build(rssi=text).warnings[0]
    assert not build(rssi=text, signal="rssi").warnings


def test_signal_goes_only_with_strengths(build):
    with pytest.raises(InputError, match="signal has no effect on channels"):
        build(channels="1.5,2\n", signal="rsrp")


def test_two_bands_do_not_jam_each_other_unless_a_flag_puts_them_on_one_carrier(build, samples):
    given = {"rssi": samples / "two_bands.csv", "interference": True}
    assert build(**given).channels.round().tolist() == [[299, 299]]
    assert build(**given, carrier="2412MHz").channels.round().tolist() == [[20, 20]]


@pytest.mark.parametrize(
    "text",
    [
        wigle((1, 2412, "WIFI"), (1, "", "WIFI"), (36, 5180, "WIFI")),
        wigle((1, 5955, "WIFI"), (1, 5955, "WIFI"), (1, 2412, "WIFI")),
        wigle((6, 2437, "WIFI"), (6, 2437, "WIFI"), (2437, 2437, "GSM")),
        "user,ap,rssi,freq_ghz\nu,a,-50,2.412\nu,b,-50,2.412\nu,c,-50,5.18\n",
        "time,bssid,rssi,channel\n1,a,-50,11\n1,b,-50,11\n1,c,-50,6\n",
        "time,pci,rssi,earfcn\n1,7,-50,0\n1,8,-50,0\n1,9,-50,6300\n",
    ],
)
def test_only_providers_on_one_logged_carrier_interfere(build, text):
    market = build(rssi=text, interference=True)
    assert_allclose(market.channels[0], [rate(-50, BAND, [-50])] * 2 + [rate(-50)])
    assert "on 2 carriers" in market.notes[0]
    assert all("WiGLE" in doubt for doubt in market.warnings)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("time,bssid,rssi,channel\n1,a,-50,1\n1,b,-50,3\n", "2412 and 2422 MHz overlap"),
        ("time,bssid,rssi,channel\n1,a,-50,1\n1,b,-50,\n", "carrier of 1 provider is not logged"),
        ("time,mac,rssi,channel\n1,a,-50,1\n1,b,-50,6\n2,a,-50,11\n", "on several carriers"),
        ("time,bssid,rssi,band\n1,a,-50,low\n1,b,-50,high\n", "band may tell carriers apart"),
        ("time,pci,rsrp\n1,7,-90\n2,8,-90\n", "no user hears two providers"),
    ],
)
def test_doubtful_interference_is_pointed_out(build, text, doubt):
    assert doubt in " ".join(build(rssi=text, interference=True).warnings)


@pytest.mark.parametrize("options", [{}, {"layout": "long", "columns": "FirstSeen,MAC,RSSI"}])
def test_a_wigle_export_is_said_to_hold_partial_scans(build, samples, options):
    (doubt,) = build(rssi=samples / "wigle.csv", **options).warnings
    assert "only part of a scan" in doubt and "less choice" in doubt


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("a,b,c\n1e-9,1e-10,0\n", {"unit": "W"}),
        ("a,b,c\n1e-6 mW,1e-7 mW,\n", {"unit": "mW"}),
        ("a (W),b [mW],c\n1e-9,1e-7,\n", {}),
        ("a,b,c\n-90,-100,\n", {"unit": "dBW"}),
        ("a (dBm),b (dBm),c (dBm)\n60,70,0\n", {"unit": "unsigned-dBm", "unheard": 0}),
        ("a,b,c,time\n60,70,110,45\n", {"unit": "unsigned-dBm", "unheard": -110}),
        ("a,b,c\n-60,-70,no signal\n", {"unheard": "no signal,0"}),
    ],
)
def test_strengths_come_out_in_dbm(build, text, options):
    assert_allclose(build(rssi=text, **options).channels, [[rate(-60), rate(-70), 0]])


def test_a_matrix_takes_a_unit_too(build):
    np.save(file := io.BytesIO(), [[1e-9, 1e-10, 0, 1e-30]])
    assert_allclose(build(rssi=file.getvalue(), unit="W").channels, [[rate(-60), rate(-70), 0, 0]])
    assert_allclose(build(channels="a,b\n2e7,5 kbps\n", unit="bit/s").channels, [[20, 0.005]])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rssi": "a (mW)\n1e-6\n", "unit": "W"}, "the column is in mw"),
        ({"rssi": "a\n-50\n", "unit": "kbit/s"}, "no effect on rssi"),
        ({"rssi": "a,b\n50,60\n-50,70\n", "unit": "unsigned-dBm"}, "found '-50'"),
    ],
)
def test_a_unit_that_does_not_fit_is_refused(build, settings, message):
    with pytest.raises(InputError, match=message):
        build(**settings)


@pytest.mark.parametrize(
    ("setting", "text", "options", "doubt"),
    [
        ("rssi", "a,b\n60,100\n70,80\n", {"unit": "unsigned-dBm"}, "--unheard -100"),
        ("rssi", "a,b\n-60,0\n-70,-80\n", {"unit": "dBm"}, "1 reading of 0 dBm or more"),
        ("rssi", "a,b\n-60,-110\n", {"unheard": "-11o"}, "'-11o', which no cell holds"),
        ("rssi", "time,cell,tech,level\n1,a,LTE,-90\n2,a,GSM,-80\n", {}, "partly RSRP"),
        ("rssi", "time,node RSSI,gateway RSSI\n1,-90,-92\n", {}, "a guess"),
        (
            "rssi",
            "time,cell,tmsi,rssi\n1,a,7,-50\n1,a,8,-90\n2,a,7,-51\n2,a,8,-91\n",
            {},
            "left out: tmsi",
        ),
        ("channels", "time,tmsi,rnti\n1,70,31\n2,30,17\n3,50,99\n", {}, "an identifier"),
        ("channels", "tmsi,rnti\n" + "1,2\n2,3\n3,1\n" * 2, {}, "an identifier"),
    ],
)
def test_a_doubtful_reading_is_warned_of(build, setting, text, options, doubt):
    assert doubt in " ".join(build(**{setting: text}, **options).warnings)


@pytest.mark.parametrize("none", ["", "NaN", "-1", "0.0", "2147483647"])
def test_a_placeholder_for_a_cell_is_no_provider(build, none):
    market = build(rssi=f"time,cell_id,rsrp\n1,70011,-90\n2,{none},-99\n3,80011,-80\n")
    assert market.provider_names == ("70011", "80011")
    assert "left out 1 row with no provider (row 3)" in market.notes[0]
