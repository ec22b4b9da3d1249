"""A wide table gives exactly its signal columns, or else no market."""

import re
from random import Random

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bandmarket.errors import InputError
from orchestrator.inputs import MarketSettings


def spread(low, high, decimals=0):
    return lambda rng, rows: rng.uniform(low, high, rows).round(decimals)


def counter(first, step=1):
    return lambda _, rows: first + step * np.arange(rows)


def words(*choices):
    return lambda rng, rows: rng.choice(choices, rows)


PROVIDERS = {
    "rssi": ["AP{n}", "WAP00{n}", "b300{n}", "Beacon {a}", "van{n}_rss", "Room {n}0 east", "{w}"],
    "channels": ["p{n}", "{a}_throughput_mbps", "Operator {a}", "site{n} (Mbit/s)", "{w}"],
}
# Each entry is the columns that come together. Some headings are in no list of the reader's.
ANYWHERE = [
    {"Latitude": spread(50.2, 50.21, 6), "Longitude": spread(-100.21, -100.2, 6)},
    {"gps_lat": spread(-37.82, -37.81, 5), "gpsLong": spread(144.9, 145, 5)},
    {"x": spread(-90, -30, 1), "y": spread(0, 60, 1)},
    {"robot_x": spread(-90, -30, 2), "robot_y": spread(-90, -30, 2)},
    {"PosX": spread(0, 9), "PosY": spread(0, 9)},
    {"timestamp": counter(1_600_000_000, 3)},
    {"date": words("01/02/2020", "2020-01-02 10:00:04", "02.01.2020")},
    {"seq_num": counter(0)},
    {"num_tcp_conn": spread(4, 4)},
    {"RSRQ": spread(-30, -3)},
    {"AP1_SNR": spread(-5, 30, 1)},
    {"noise (dBm)": spread(-99, -90)},
    {"floor": spread(-1, 4)},
    {"room": words("hall", "lab")},
    {"latency_ms": spread(5, 90, 1)},
    {"magZ": spread(-60, -30, 2)},
    {"battery": spread(90, 100)},
    {"weather": words("sun", "rain")},
]
OTHERS = {
    "rssi": [
        *ANYWHERE,
        {"Breite": spread(-37.82, -37.81, 6), "Laenge": spread(144.9, 145, 5)},
        {"Guete": spread(-19, -3)},
        {"Zaehler": counter(1)},
    ],
    "channels": [*ANYWHERE, {"Breite": spread(-37.82, -37.81, 6)}, {"Pegel": spread(-90, -40)}],
}


def table(draw):
    """The setting, the columns by heading in the file's order, and the signals' clean values."""
    setting, rows = draw.choice(["rssi", "channels"]), draw.randint(3, 9)
    rng, pattern = (np.random.default_rng(draw.randint(0, 999)), draw.choice(PROVIDERS[setting]))
    blank = draw.choice(["", "100", "-200", "-inf"] if setting == "rssi" else ["", "0"])
    columns, clean = {}, {}
    for n in range(draw.randint(1, 4)):
        name = pattern.format(n=n + 1, a="ABCD"[n], w=["lobby", "Vodafone", "roof", "eduroam"][n])
        values = (spread(-99, -35) if setting == "rssi" else spread(0.5, 300, 2))(rng, rows)
        values[rng.random(rows) < draw.choice([0, 0.5])] = np.nan
        clean[name] = values
        columns[name] = [blank if np.isnan(value) else str(value) for value in values]
    if draw.randint(0, 7) == 0:  # one slip must never cost a provider
        columns[name][draw.randrange(rows)] = draw.choice(["-7o", "err"])
    for together in draw.sample(OTHERS[setting], draw.randint(0, 4)):
        columns |= {heading: list(map(str, make(rng, rows))) for heading, make in together.items()}
    order = draw.sample(list(columns), len(columns))
    return setting, {h: columns[h] for h in order}, {h: clean[h] for h in order if h in clean}


@pytest.mark.parametrize("count", [250, pytest.param(3000, marks=pytest.mark.slow)])
def test_a_guess_gives_exactly_the_signals_or_no_market(count, tmp_path):
    path, outcomes = tmp_path / "table.csv", []

    def check(setting, columns, signals):
        rows = [columns, *zip(*columns.values(), strict=True)]
        path.write_text(
            "".join(
                ",".join(("user", *r) if r is columns else (f"u{i}", *r)) + "\n"
                for i, r in enumerate(rows)
            )
        )
        try:
            market = MarketSettings(**{setting: path}).build()
        except InputError:
            return outcomes.append("no market")
        assert market.provider_names == tuple(name.removesuffix(" (Mbit/s)") for name in signals)
        values = np.column_stack(list(signals.values()))
        rates = 20 * np.log2(1 + 10 ** ((values + 95) / 10)) if setting == "rssi" else values
        assert_allclose(market.channels, np.nan_to_num(rates))
        return outcomes.append("market")

    for seed in range(count):
        check(*table(Random(seed)))
    assert outcomes.count("market") > len(outcomes) / 2  # refusing everything would not do


@pytest.mark.parametrize(
    ("setting", "header"),
    [
        ("rssi", "Beacon W,Beacon X,Beacon Y"),
        ("rssi", "Room 1,Floor 2 east,Time Warner"),
        ("rssi", "x1,x2,x3"),
        ("rssi", "PCI 101,RSRP_PCI_7,BSSID3"),
        ("rssi", "MCS guest,AP up,AP down"),
        ("channels", "PCI 101,PCI 7,PCI 9"),
        ("channels", "Port 1,Port 2,Port 3"),
        ("channels", "Mast No,wifi_5_ghz,Second Floor"),
        ("rssi", "rssi1,rssi2,rssi3"),
        ("rssi", "AP No 1,Port Hall,Long Room"),
        ("channels", "Operator X,Operator Y,Operator Z"),
        ("channels", "Channel 1,Zone 2,Site ID 3"),
        ("channels", "wifi_speed,lte_bandwidth,5G rate"),
    ],
)
def test_a_providers_name_may_hold_a_word_that_labels_use(build, setting, header):
    rows = "\n50.5,61,72\n63,54.5,85\n77,68,59.5\n"
    text = header + (rows.replace("\n", "\n-", 3).replace(",", ",-") if setting == "rssi" else rows)
    market = build(**{setting: text})
    assert market.provider_names == tuple(header.split(","))
    assert not market.warnings


@pytest.mark.parametrize(
    ("setting", "text", "message"),
    [
        ("rssi", "a,b,room\n-50,0,1\n-60,0,2\n-55,-70,2\n", "found '0'.*--unheard"),
        ("rssi", "AP1,AP2,room\n-50,0,1\n-60,0,2\n", "found '0'.*--unheard"),
        ("channels", "room,a,b\nhall,1.5,2\nhall,3,4\nTotal,4.5,6\n", "summary row"),
        ("rssi", "-50,-6o,1\n-60,-70,2\n", "found '-6o'"),
        ("rssi", "A,B,X,Y\n-50,-60,-70,-80\n", r"\(X\) may be a coordinate"),
        ("rssi", "-50,-9,3\n-60,-12,3\n-70,-11,3\n", "stays above -25"),
        ("rssi", "time,RSRP,RSRQ,RSSI\n1,-90,-9,-70\n", "two measures of one link"),
        ("rssi", "a_rsrp,a_rssi,b_rsrp\n-90,-70,-95\n", "two measures of one link"),
        ("rssi", "bssid1,rssi1,bssid2,rssi2\na,-50,b,-60\nb,-55,c,-65\n", "may name the provider"),
        ("rssi", "n,tag,Pegel,room\n1,a,-50,1\n1,b,-60,1\n", "may name the provider"),
        ("channels", "time,DL_bitrate,UL_bitrate\n1,50.5,3.5\n", "two measures of one link"),
        ("channels", "seq,ssthresh,a_mbps,b_mbps\n1,10,5.5,3.5\n", "not headed as a rate"),
    ],
)
def test_no_columns_are_suggested_where_that_could_mislead(build, setting, text, message):
    with pytest.raises(InputError, match=message) as caught:
        build(**{setting: text})
    assert not re.search(r"--columns [^\s?|]+$", str(caught.value))


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [("RSSI", "a provider is named 'RSSI'"), ("RSSI,RSRQ", "(RSRQ) is read as a signal but")],
)
def test_an_explicit_choice_that_looks_wrong_is_obeyed_with_a_warning(
    build, samples, columns, doubt
):
    market = build(rssi=samples / "drive_test.csv", columns=columns)
    assert market.provider_names == tuple(columns.split(","))
    assert doubt in market.warnings[0]


def test_a_real_survey_has_no_filler(build, data):
    assert not build(rssi=data / "wifi_localization.txt", columns="1-7").warnings


def test_rates_in_the_wrong_unit_are_pointed_out(build):
    assert "median channel is 2e+07 Mbit/s" in build(channels="a,b\n2e7,3e7\n").warnings[0]


def test_a_table_with_a_row_a_provider_is_read_when_told(build):
    market = build(channels="ap,u1,u2,u3\nhall,1,2,3\nlab,4,5,6\n", layout="transposed")
    assert market.channels.tolist() == [[1, 4], [2, 5], [3, 6]]
    assert (market.user_names, market.provider_names) == (("u1", "u2", "u3"), ("hall", "lab"))
