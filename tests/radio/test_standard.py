"""TR 38.901: path loss, lines of sight, shadowing, sectors, tiers and the models' ranges."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from bandmarket import InputError
from bandmarket.radio import los_probability, path_loss_db
from bandmarket.radio.cells import equip, range_warnings
from bandmarket.radio.channels import from_positions

# At 5 GHz, from the test suite of ns-3 (SIGNET Lab, University of Padova).
NS3 = [
    ("uma", True, (10, 100, 1000, 5000), (72.9380, 86.2362, 109.7252, 137.6794)),
    ("uma", False, (10, 100, 1000, 5000), (82.5131, 106.1356, 144.7641, 172.0753)),
    ("umi", True, (10, 100, 1000, 5000), (69.8591, 88.4122, 119.3114, 147.2696)),
    ("umi", False, (10, 100, 1000, 5000), (76.7563, 107.9432, 143.1886, 167.8617)),
    ("rma", True, (10, 100, 1000, 10_000), (77.3784, 87.2965, 108.5577, 140.3896)),
    ("rma", False, (10, 100, 1000, 5000), (77.3784, 95.7718, 133.5223, 160.5169)),
    ("inh", True, (1, 10, 50, 100), (50.8072, 63.7630, 75.7750, 80.9802)),
    ("inh", False, (1, 10, 50, 100), (50.8072, 73.1894, 99.7824, 111.3062)),
]


def losses_db(model, users, sites=((0, 0),), carrier_hz=3.5e9, fading=None, **equipment):
    """(I, J): what the channels of sites of 30 dBm imply, over a noise of −150 dBm."""
    cells = equip(model, len(sites), **{"power_dbm": 30, "noise_dbm": -150} | equipment)
    links, _ = from_positions(users, sites, cells=cells, carrier_hz=carrier_hz, fading=fading)
    return 180 - 10 * np.log10(2 ** (links.dense(links.channel) / 20) - 1)


def ring(distance_m, count=20_000):
    return np.full((count, 2), (distance_m, 0))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("model", "los", "distances", "expected"), NS3)
def test_path_loss_meets_the_figures_of_ns3(model, los, distances, expected):
    assert_allclose(path_loss_db(model, distances, 5e9, los), expected, atol=0.005)
    one = path_loss_db(model, distances[1], 5e9, los)
    assert isinstance(one, float) and one == pytest.approx(expected[1], abs=0.005)
    users, sight = [(0, d) for d in distances], "always" if los else "never"
    in_market = losses_db(model, users, carrier_hz=5e9, los=sight, shadowing=False)
    assert_allclose(in_market[:, 0], expected, atol=0.005)


@pytest.mark.parametrize(
    ("model", "distance_m", "share"),
    [
        ("uma", 18, 1),
        ("uma", 100, 0.18 + 0.82 * np.exp(-100 / 63)),
        ("uma", 900, 0.02),
        ("umi", 100, 0.18 + 0.82 * np.exp(-100 / 36)),
        ("rma", 510, np.exp(-0.5)),
        ("inh", 5.9, np.exp(-1)),
        ("inh", 39.1, 0.32 / np.e),
    ],
)
def test_the_share_of_links_in_sight_is_the_models(model, distance_m, share):
    assert los_probability(model, distance_m) == pytest.approx(share, rel=1e-4)
    loss = losses_db(model, ring(distance_m), shadowing=False)
    clear = np.isclose(loss, path_loss_db(model, distance_m, 3.5e9, True))
    assert np.all(clear | np.isclose(loss, path_loss_db(model, distance_m, 3.5e9, False)))
    assert abs(clear.mean() - share) <= 4 * np.sqrt(share * (1 - share) / len(loss))


@pytest.mark.parametrize(
    ("model", "distance_m", "los", "spread_db"),
    [
        ("uma", 200, True, 4),
        ("uma", 200, False, 6),
        ("umi", 200, True, 4),
        ("umi", 200, False, 7.82),
        ("rma", 3800, True, 4),
        ("rma", 3900, True, 6),  # past the breakpoint, at 3,848 m
        ("rma", 200, False, 8),
        ("inh", 20, True, 3),
        ("inh", 20, False, 8.03),
    ],
)
def test_shadowing_is_normal_with_the_models_spread(model, distance_m, los, spread_db):
    loss = losses_db(model, ring(distance_m), los="always" if los else "never")
    shadow = (loss - path_loss_db(model, distance_m, 3.5e9, los)) / spread_db
    assert abs(shadow.mean()) < 0.03 and shadow.std() == pytest.approx(1, abs=0.02)
    assert np.mean(abs(shadow) > 1.96) == pytest.approx(0.05, abs=0.006)


def test_sectors_of_one_mast_share_their_surroundings_and_other_masts_do_not():
    loss = losses_db("uma", ring(100), [(0, 0), (0, 0), (200, 0)])
    assert np.array_equal(loss[:, 0], loss[:, 1])
    assert abs(np.corrcoef(loss[:, 0], loss[:, 2])[0, 1]) < 0.03


def test_a_sector_is_3_db_down_at_the_edge_of_its_beam_and_30_db_behind():
    bearings = np.radians(350 + np.array([0, 32.5, -32.5, 65, 180]))
    users = 100 * np.column_stack((np.sin(bearings), np.cos(bearings)))
    plain = {"los": "never", "shadowing": False}
    loss = losses_db(
        "uma", users, [(0, 0)] * 2, azimuth_deg=[350, np.nan], gain_dbi=[8, 0], **plain
    )
    assert_allclose(loss[:, 0] - loss[:, 1], np.array([0, 3, 3, 12, 30]) - 8, atol=1e-6)


@pytest.mark.parametrize("tilt", [0, 12, 90])
def test_a_downtilt_gives_the_whole_pattern_in_the_antennas_own_axes(tilt):
    users = np.random.default_rng(0).uniform(-60, 60, (200, 2))
    plain = {"los": "never", "shadowing": False, "downtilt_deg": [tilt, np.nan, np.nan]}
    loss = losses_db("uma", users, [(0, 0)] * 3, azimuth_deg=[90, 90, np.nan], **plain)
    # A sector that faces east looks along x, and a downtilt is a turn about y.
    rays = np.column_stack((users, np.full(200, 1.5 - 25)))
    x, y, z = Rotation.from_euler("y", tilt, degrees=True).inv().apply(rays).T
    zenith, azimuth = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
    cuts = [np.minimum(12 * (angle / 65) ** 2, 30) for angle in (zenith - 90, azimuth)]
    assert_allclose(loss[:, 0] - loss[:, 2], np.minimum(sum(cuts), 30), atol=1e-6)
    level = np.minimum(12 * (np.degrees(np.arctan2(rays[:, 1], rays[:, 0])) / 65) ** 2, 30)
    assert_allclose(loss[:, 1] - loss[:, 2], level, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "height_m", "words"),
    [
        ("uma", 40, "40 m is outside UMa's one height of 25 m"),
        ("umi", 6, "6 m is outside UMi's one height of 10 m"),
        ("rma", 5, "5 m is outside RMa's range of 10 to 150 m"),
        ("rma", 60, None),
        ("inh", 5, None),
    ],
)
def test_a_height_outside_the_models_is_named(model, height_m, words):
    links, radio = from_positions([(50, 0)], [(0, 0)], cells=equip(model, 1, height_m=height_m))
    assert [words in warning for warning in range_warnings(radio, links)] == [True] * bool(words)


def test_a_small_cell_among_macro_sites_follows_umi_at_its_own_height_and_power():
    loss = losses_db("uma", [(100, 0)], [(0, 0)] * 2, small=[0, 1], los="never", shadowing=False)
    assert_allclose(loss[0], [path_loss_db(m, 100, 3.5e9, False) for m in ("uma", "umi")])
    assert equip("uma", 3, small=[0, 1, 1], power_dbm=[np.nan, np.nan, 20]).power_dbm.tolist() == [
        49,
        30,
        20,
    ]


@pytest.mark.parametrize("fading", ["rayleigh", "rician"])
def test_fading_keeps_the_mean_power(fading):
    loss = losses_db("umi", ring(50), fading=fading, los="never", shadowing=False)
    power = 10 ** ((path_loss_db("umi", 50, 3.5e9, False) - loss) / 10)
    assert power.mean() == pytest.approx(1, abs=0.03)
    assert power.var() == pytest.approx(1 if fading == "rayleigh" else 9 / 25, rel=0.08)


def test_a_range_keeps_the_channels_of_the_links_that_remain():
    users, sites = np.random.default_rng(1).uniform(0, 500, (2, 30, 2))
    whole, near = (
        from_positions(users, sites, cells=equip("umi", 30), fading="rayleigh", range_m=reach)[0]
        for reach in (None, 150)
    )
    assert 0 < len(near) < len(whole)
    assert np.array_equal(whole.dense(whole.channel)[near.user, near.provider], near.channel)


@pytest.mark.parametrize(
    ("model", "distance_m", "carrier_hz", "words"),
    [
        ("rma", 100, 39e9, "39 GHz is outside RMa's range of 0.5 to 30 GHz"),
        ("uma", 100, 450e6, "0.45 GHz is outside UMa's"),
        ("umi", 4, 3.5e9, "1 too near, the nearest at a distance of 4.0 m"),
        ("uma", 6000, 3.5e9, "10 to 5,000 m: 1 too far"),
        ("inh", 200, 3.5e9, "1 to 150 m: 1 too far"),
    ],
)
def test_leaving_a_models_range_is_named(model, distance_m, carrier_hz, words):
    with pytest.warns(UserWarning, match=words):
        path_loss_db(model, distance_m, carrier_hz, True)
    links, radio = from_positions(
        [(distance_m, 0)], [(0, 0)], cells=equip(model, 1), carrier_hz=carrier_hz
    )
    (warning,) = range_warnings(radio, links)
    assert words in warning


def test_interference_from_beyond_a_models_range_is_named():
    for interference, count in ((False, 0), (True, 1)):
        links, radio = from_positions(
            [(10, 0)],
            [(0, 0), (400, 0)],
            cells=equip("inh", 2),
            range_m=50,
            interference=interference,
        )
        assert len(found := range_warnings(radio, links)) == count
    assert "as far as 390 m" in found[0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("hata", 100, 1e9, True), "expected uma, umi, rma or inh"),
        (("uma", -1, 1e9, True), "distance_m is -1"),
        (("uma", 100, 0, True), "carrier is 0"),
        (("uma", 100, 1e9, "never"), "expected True or False"),
        (("uma", [100, 200], 1e9, [True] * 3), "do not match"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        path_loss_db(*arguments)
