"""Sites and positions: coordinates by name, optional columns, and what is refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bandmarket.errors import InputError

SITES, USERS = "x,y\n0,0\n100,0\n", "x,y\n0,50\n70,40\n"
METRES = np.array([[50, np.hypot(100, 50)], [np.hypot(70, 40), 50]])
MELBOURNE = "lat,lon\n-37.815,144.974\n"


def paper(metres, bandwidth=20):
    return bandwidth / 2 * np.log1p(10**2.5 * 5**3 / metres**3)


@pytest.mark.parametrize(
    "sites",
    [
        SITES,
        'Y,note,X\n0,a,0\n0,"b, c",100\n',
        "Sites, as of 2024\n\nid;Easting (m);Northing (m)\n1;0,0;0\n2;100,0;0\n",
        "pos_x_km pos_y_km height\n0 0 30\n0.1 0 25\n",
        "name,x,y\n-,km,km\na,0,0\nb,0.1,0\n",
        "# x y\n0 0\n100m 0\n",
        "x,y,lat,lon\n0,0,1,1\n100,0,2,2\n",
    ],
)
def test_planar_columns_are_found_by_their_usual_names(build, sites):
    market = build(sites=sites, positions=USERS, fading="none")
    assert_allclose(market.channels, paper(METRES), rtol=1e-12)
    assert market.radio.provider_xy_m.tolist() == [[0, 0], [100, 0]]


@pytest.mark.parametrize(
    "users",
    [
        "Latitude,Longitude\n-37.816,144.974\n",
        "LNG;LAT\n144,974;−37,816\n",
        "gps_lat (deg),gps_long (deg)\n37.816° S,144.974° E\n",
        "Latitude (°S),Longitude (°E)\n37.816,144.974\n",
    ],
)
def test_a_thousandth_of_a_degree_of_latitude_is_111_metres(build, users):
    market = build(sites=MELBOURNE, positions=users, fading="none")
    assert_allclose(market.channels, [[paper(6_371_008.8 * np.radians(0.001))]], rtol=1e-8)


def test_optional_columns_are_used_and_settings_override_them(build):
    sites = "Site_ID,NAME,x,y,Capacity,bandwidth_khz\n7,North,0,0,2,10000\n8,=1+1,100,0,3,40 MHz\n"
    users = "user,x,y,weight,utility,alpha\nann,0,50,2,Log,\n,70,40,1.5,Alpha Fair,0.25\n"
    market = build(sites=sites, positions=users, fading="none")
    assert (market.provider_names, market.user_names) == (("North", "=1+1"), ("ann", "user:1"))
    assert market.capacity.tolist() == [2, 3]
    assert_allclose(market.channels, paper(METRES, np.array([10, 40])), rtol=1e-12)
    assert_allclose(market.utility.value(np.ones(2)), [2 * np.log(2), 1.5 / 0.75])

    market = build(sites=sites, positions=users, capacity=5, utility="log", range=60)
    assert market.capacity.tolist() == [5, 5]
    assert_allclose(market.utility.value(np.ones(2)), np.log(2) * np.array([2, 1.5]))
    assert (market.channels > 0).tolist() == [[True, False], [False, True]]


def test_a_misspelt_column_is_not_left_out_in_silence(build):
    assert "left out: capcity" in build(sites="x,y,capcity\n0,0,2\n", positions=USERS).warnings[0]


def test_one_workbook_can_hold_both_tables(build, workbook):
    path = workbook(s=[["x", "y"], [0, 0], [100, 0]], u=[["x", "y"], [0, 50], [70, 40]])
    market = build(sites=path, positions=path, sheet="s,u", fading="none")
    assert_allclose(market.channels, paper(METRES), rtol=1e-12)


@pytest.mark.parametrize(
    ("sites", "users", "message"),
    [
        ("0,0\n100,0\n", USERS, "--site-columns 'x.longitude=\\?"),
        (MELBOURNE, USERS, "the same kind in both"),
        (MELBOURNE, "lat,lon\n144.9,-37.8\n", r"row 2, column 1 \(lat\): found '144.9'"),
        (MELBOURNE, "lat,lon\n-37.8 S,144.9\n", "found '-37.8 S'"),
        (MELBOURNE, "lat,lon\n37°48'S,144.9\n", "in decimal degrees"),
        ("X,Y\n144.974,-37.815\n", "X,Y\n144.971,-37.812\n", "looks like degrees"),
        (SITES, "x,y\n0,\n", "row 2, column 2 .*the cell is empty"),
        (SITES, "name,x,y\nHall, east,1,2\n", "row 2: has 4 cells; expected 3"),
        (SITES, "x,y,pos_x\n1,2,3\n", "could each be the x"),
        (SITES, "x (mi),y (mi)\n1,2\n", "the unit is 'mi'"),
        (SITES, "x;y\n1.200;50\n", "--decimal"),
        ("x,y,capacity\n0,0,0\n", USERS, "found '0'; expected a capacity above 0"),
        ("x,y,capacity\n0,0,\n", USERS, "empty; expected a capacity"),
        ("x,y,bandwidth\n0,0,20000000\n", USERS, "bandwidth_hz"),
        (SITES, "x,y,utility\n1,2,linear\n", "found 'linear'; expected log or alpha-fair"),
        (SITES, "x,y,alpha\n1,2,0.5\n", "no effect on log utilities"),
        (SITES, "x,y,utility,alpha\n1,2,alpha-fair,\n", "an alpha above 0"),
    ],
)
def test_wrong_or_ambiguous_places_are_refused(build, sites, users, message):
    with pytest.raises(InputError, match=message):
        build(sites=sites, positions=users)


def test_melbourne_has_its_6181_links_at_haversine_distances(build, data):
    files = data / "site-optus-melbCBD.csv", data / "users-melbcbd-generated.csv"
    market = build(sites=files[0], positions=files[1], range="200", fading="none")
    assert (market.users, market.providers, len(market.links)) == (816, 125, 6181)
    assert market.provider_name(0).startswith("Spring and Flinders")

    site = np.radians(np.loadtxt(files[0], delimiter=",", skiprows=1, usecols=(1, 2)))[None]
    user = np.radians(np.loadtxt(files[1], delimiter=",", skiprows=1))[:, None]
    half = np.sin((site - user) / 2) ** 2
    haversine = half[..., 0] + np.cos(site[..., 0]) * np.cos(user[..., 0]) * half[..., 1]
    metres = 2 * 6_371_008.8 * np.arcsin(np.sqrt(haversine))
    expected = np.where(metres <= 200, paper(np.maximum(metres, 1)), 0)
    assert_allclose(market.channels, expected, rtol=1e-8)


def test_a_column_of_scales_is_read_for_the_users_who_have_one(build):
    users = "x,y,utility,scale\n1,2,exponential,40\n3,4,log,\n"
    from_file = build(sites=SITES, positions=users).utility
    by_flag = build(sites=SITES, positions=users, scale="40,10").utility
    assert from_file.scale[0] == by_flag.scale[0] == 40
    with pytest.raises(InputError, match="a scale above 0"):
        build(sites=SITES, positions=users.replace("40", ""))
