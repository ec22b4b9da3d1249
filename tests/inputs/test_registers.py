"""Large lists of sites: cutting them down, GeoJSON, and the columns of the standard radio."""

import gzip
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bandmarket.errors import InputError
from orchestrator.inputs import MarketSettings
from orchestrator.inputs.places import places_of
from orchestrator.tables import limits

STEP_M = 6_371_008.8 * np.radians(0.001)


@pytest.fixture
def register(write, monkeypatch):
    """1,500 cells of three networks in a line to the north, with room for 100 providers."""
    monkeypatch.setattr(limits, "MAX_PROVIDERS", 100)
    rows = (f"LTE,505,{n % 3},1,{n},0,20,{10 + n / 1000:.3f},9,1,1,0,0,0\n" for n in range(1500))
    return write(gzip.compress("".join(rows).encode()))


def read(**settings):
    return places_of(MarketSettings(**settings).given())


def test_the_refusal_at_the_limit_suggests_the_cut(register):
    with pytest.raises(InputError, match=r"limit of 100 providers.*--within.*--where"):
        read(sites=register)


@pytest.mark.parametrize("where", ["mcc=505,net=01|2", ["MCC=505", "net=1", "net=2"]])
def test_a_register_is_cut_before_the_limit_applies(register, where):
    places = read(sites=register, where=where, within=(11, 20, 10.5 * STEP_M))
    kept = [n for n in range(990, 1011) if n % 3]
    assert places.provider_names == [f"LTE-505-{n % 3}-1-{n}" for n in kept]
    assert "left out 500 rows without" in places.notes[0]
    assert "left out 986 rows beyond" in places.notes[0]


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        ({"where": "net=7"}, r"no row has net=7; column 3 \(net\) holds '0', '1', '2'"),
        ({"where": "operator=1"}, "no heading matches among radio, mcc, net"),
        ({"within": "20,10,500"}, "the nearest is .* latitude, then longitude"),
        ({"within": "120,10,500"}, "expected a latitude"),
    ],
)
def test_a_cut_that_leaves_nothing_says_what_is_there(register, cut, message):
    with pytest.raises(InputError, match=message):
        read(sites=register, **cut)


def test_the_size_limit_applies_after_unpacking(register, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", register.stat().st_size + 1)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(sites=register, within="11,20,500")


def collection(*geometries, **more):
    features = [
        {"type": "Feature", "properties": {"op": f"o{n % 2}", "lat": 0}, "geometry": geometry}
        for n, geometry in enumerate(geometries)
    ]
    return json.dumps({"type": "FeatureCollection", **more, "features": features})


def test_geojson_properties_are_columns_and_other_shapes_are_counted(write):
    points = [{"type": "Point", "coordinates": [20.125, 10 + n]} for n in range(3)]
    places = read(sites=write(collection(*points, None, {"type": "Polygon"})), where="op=o0")
    assert places.providers.tolist() == [[10, 20.125], [12, 20.125]]
    assert "2 rows whose geometry is no point" in places.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (collection({"type": "Polygon"}), "has no points"),
        (collection({"type": "Point", "coordinates": [1]}), r"feature 1: the point is \[1\]"),
        (collection({"type": "Point", "coordinates": [10, 120]}), "expected a latitude"),
        (collection(crs={"properties": {"name": "EPSG:3857"}}), "EPSG:3857.*ogr2ogr"),
        (collection(None)[:-5], "is damaged"),
    ],
)
def test_geojson_that_is_no_list_of_points_in_degrees_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read(sites=write(text))


def test_exchanged_axes_are_pointed_out(build):
    market = build(sites="lat,lon\n10.1,20.2\n", positions="lat,lon\n20.2,10.1\n")
    assert "check the order of the axes" in market.warnings[0]


@pytest.mark.parametrize(
    ("heading", "cells", "name", "expected"),
    [
        ("power", "46;", "power", [46, np.nan]),
        ("Tx power (W)", "10;100 mW", "power", [40, 20]),
        ("power_w", "1;0 dBW", "power", [30, 30]),
        ("carrier", "3.5;28", "carrier", [3.5e9, 28e9]),
        ("frequency", "800;3.5 GHz", "carrier", [8e8, 3.5e9]),
        ("carrier_ghz", "2;28", "carrier", [2e9, 28e9]),
        ("antenna_height_ft", "100;10 m", "height", [30.48, 10]),
        ("gain_dbi", "17;-2", "antenna_gain", [17, -2]),
        ("Azimuth", "-90;omni", "azimuth", [270, np.nan]),
    ],
)
def test_the_radios_columns_come_in_its_units(write, heading, cells, name, expected):
    path = write(f"x,y,{heading}\n" + "".join(f"0,9,{cell}\n" for cell in cells.split(";")))
    assert_allclose(read(sites=path, radio="uma").values[name], expected)
    assert name not in places_of({"sites": path, "radio": "uma", name: 1}).values
    paper = read(sites=path)
    assert name not in paper.values
    assert "only a 3GPP --radio would use" in paper.notes[0]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("carrier\n1", "with its unit"),
        ("power\n20000", r"row 2, column 3 \(power\): found '20000'; expected dBm"),
        ("power_w\n0", "found '0'"),
        ("height\n0", "metres above the ground"),
    ],
)
def test_an_unclear_or_impossible_radio_value_is_refused(write, column, message):
    with pytest.raises(InputError, match=message):
        read(sites=write("x,y," + column.replace("\n", "\n0,9,")), radio="uma")


def test_columns_that_only_sound_like_ours_are_passed_over(write):
    assert not read(sites=write("x,y,Power,fill-opacity\n0,9,Grid,1\n"), radio="uma").values
    places = read(sites=write("x,y,carrier,Tier\n0,9,Optus,Macro\n5,9,Telstra,\n"), radio="uma")
    assert list(places.values) == ["tier"]
    assert places.values["tier"].tolist() == ["macro", ""]


def test_an_odd_first_row_of_a_register_is_not_taken_for_a_title(write, samples):
    text = (samples / "opencellid_headerless.csv").read_text().replace("LTE", "WiMAX", 1)
    assert len(read(sites=write("Export of 3 May\n" + text)).providers) == 3
