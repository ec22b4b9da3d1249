"""Grids, hot spots and users around given sites, through the settings that ask for them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError
from scipy.spatial.distance import cdist, pdist

from bandmarket import InputError
from orchestrator.inputs import MarketSettings, save_market
from orchestrator.scenario import changed, load_scenario

TWO_TIERS = {"radio": "uma", "grid": 1, "sectors": 3, "small_cells": 2}


def radio_of(**settings):
    return MarketSettings(**settings).build().radio


@pytest.mark.parametrize(("rings", "sites"), [(0, 1), (1, 7), (2, 19), (3, 37)])
def test_a_grid_has_its_rings_of_sites_a_spacing_apart(rings, sites):
    xy = radio_of(grid=rings, spacing="0.3km").provider_xy_m
    assert len(xy) == sites and not xy[0].any()
    assert np.isclose(pdist(xy), 300).sum() == 3 * rings * (3 * rings + 1)
    assert pdist(xy).min(initial=300) == pytest.approx(300)


def test_users_fill_the_hexagons_evenly():
    radio = radio_of(grid=1, spacing=100, users=14_000)
    apart = cdist(radio.user_xy_m, radio.provider_xy_m)
    assert_allclose(np.bincount(apart.argmin(axis=1)), 2000, rtol=0.08)
    assert apart.min(axis=1).max() <= 100 / np.sqrt(3)
    assert np.mean(apart.min(axis=1) < 50) == pytest.approx(np.pi / np.sqrt(12), abs=0.01)
    assert_array_equal(radio_of(grid=1, spacing=100, users=5).user_xy_m, radio.user_xy_m[:5])


def test_a_grid_gives_each_tier_its_own_equipment():
    market = MarketSettings(**TWO_TIERS, power=46, antenna_gain=8, small_carrier="28GHz").build()
    cells = market.radio.cells
    assert (market.users, market.providers, market.warnings) == (210, 35, ())
    assert market.provider_names[19:22] == ("site-6-b", "site-6-c", "small-0")
    assert cells.small.tolist() == [False] * 21 + [True] * 14
    assert_array_equal(cells.azimuth_deg[18:22], [0, 120, 240, np.nan])
    each = (cells.power_dbm, cells.height_m, cells.gain_dbi, market.radio.carrier_hz)
    assert np.array(each)[:, [0, -1]].tolist() == [[46, 30], [25, 10], [8, 0], [3.5e9, 28e9]]


def test_hot_spots_hold_their_share_of_the_users_at_the_small_cells():
    flags = {"hotspots": 3, "hotspot_share": "60%", "hotspot_radius": 20, "users": 3000}
    radio = radio_of(**TWO_TIERS, **flags)
    near = cdist(radio.user_xy_m, radio.provider_xy_m[radio.cells.small]) <= 20
    assert_allclose(np.sort(near.mean(axis=0))[-4:], [0, 0.2, 0.2, 0.2], atol=0.025)


def test_users_are_placed_where_clustered_sites_are(tmp_path):
    """Two towns 700 km apart, one with three times the sites of the other."""
    towns = np.repeat([(-37.81, 144.96), (-33.87, 151.21)], (30, 10), axis=0)
    sites = towns + np.random.default_rng(1).normal(0, 0.003, towns.shape)
    np.savetxt(tmp_path / "s.csv", sites, "%.6f", ",", header="lat,lon", comments="")
    market = MarketSettings(sites=tmp_path / "s.csv", users=2000, radio="uma", range=300).build()
    assert market.connected.all() and market.reachable.all()
    assert np.mean(market.channels.argmax(axis=1) < 30) == pytest.approx(0.75, abs=0.03)
    assert "2,000 users were placed by seed 1" in market.notes[-1]


def test_a_saved_market_keeps_its_radio_and_what_was_said_of_it(tmp_path):
    market = MarketSettings(**TWO_TIERS, interference=True, carrier="450MHz", seed=5).build()
    save_market(market, path := tmp_path / "channels.npz")
    loaded = MarketSettings(channels=path).build()
    assert loaded.warnings == market.warnings != ()
    assert (loaded.radio.seed, loaded.radio.interference) == (5, True)
    assert_array_equal(loaded.links.log_snr, market.links.log_snr)
    for name, value in vars(market.radio.cells).items():
        assert_array_equal(getattr(loaded.radio.cells, name), value, strict=True)
    with np.load(path) as saved:
        arrays = dict(saved)
    for name in ("log_snr", "height_m", "carrier_hz", "provider_xy_m"):
        np.savez(path, **{key: array for key, array in arrays.items() if key != name})
        with pytest.raises(InputError, match=f"{name}' is missing"):
            MarketSettings(channels=path).build()


@pytest.mark.parametrize("text", ["3.5GHz", "3500 MHz", "3.5e9", 3.5e9])
def test_a_carrier_is_read_with_its_unit(text):
    assert MarketSettings(carrier=text).carrier == 3.5e9


@pytest.mark.parametrize(
    "settings",
    [{"carrier": 3.5}, {"carrier": "3500"}, {"power": "40W"}, {"height": 1}, {"radio": "hata"}],
)
def test_a_doubtful_value_is_refused(settings):
    with pytest.raises(ValidationError, match="expected"):
        MarketSettings(**settings)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"power": 30}, "power has no effect on the paper's radio"),
        ({"carrier": "2GHz"}, "it goes with interference, or radio"),
        ({"radio": "uma", "path_loss": 4}, "path_loss has no effect on radio uma"),
        ({"radio": "uma", "rssi": "a"}, "radio has no effect on rssi"),
        ({"interference": True, "channels": "a"}, "interference has no effect on channels"),
        ({"spacing": 100}, "it goes with a grid"),
        ({"grid": 1, "providers": 3}, "providers has no effect on a grid"),
        ({"grid": 1, "sites": "a"}, "sites and grid each give the market"),
        (
            {"sites": "a", "positions": "b", "users": 3},
            "users has no effect on sites and positions",
        ),
        ({"hotspot_radius": 5}, "it goes with hotspots"),
        ({**TWO_TIERS, "power": "1,2"}, "one for each of 35 providers"),
        ({**TWO_TIERS, "grid": 50}, "38,255 providers; expected at most 10,000"),
    ],
)
def test_settings_that_would_do_nothing_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        MarketSettings(**settings).build()


def test_a_flag_replaces_a_files_source_only_where_that_cannot_use_it():
    on_grid = load_scenario(**TWO_TIERS, users=9)
    assert changed(on_grid, users=5, noise=-90).grid == 1
    assert changed(on_grid, positions="a").given().keys() == {*TWO_TIERS, "positions", "seed"}
    assert changed(on_grid, providers=2).given().keys() == {"radio", "users", "providers", "seed"}
    assert changed(load_scenario(sites="a", users=9), users=5).sites is not None
    assert changed(load_scenario(sites="a", positions="b"), users=5).sites is None


@pytest.mark.parametrize(("azimuth", "off_deg"), [(None, 30), (30, 0)])
def test_sectors_face_between_masts_or_with_an_azimuth_of_30_at_them(azimuth, off_deg):
    radio = MarketSettings(**TWO_TIERS, azimuth=azimuth).build().radio
    neighbours = np.degrees(np.arctan2(*radio.provider_xy_m[3:21:3].T))
    apart = (radio.cells.azimuth_deg[:3, None] - neighbours + 180) % 360 - 180
    assert np.abs(apart).min(axis=1) == pytest.approx([off_deg] * 3, abs=1e-9)
    assert np.isnan(radio.cells.azimuth_deg[21:]).all()


def test_a_downtilt_is_saved_and_needs_a_sector(tmp_path):
    market = MarketSettings(**TWO_TIERS, downtilt=12).build()
    assert not np.allclose(market.channels, MarketSettings(**TWO_TIERS).build().channels)
    save_market(market, tmp_path / "m.npz")
    tilts = MarketSettings(channels=tmp_path / "m.npz").build().radio.cells.downtilt_deg
    assert_array_equal(tilts, [12] * 21 + [np.nan] * 14)
    with pytest.raises(InputError, match="downtilt has no effect"):
        MarketSettings(grid=1, radio="uma", downtilt=12).build()


def test_a_sites_file_may_give_each_sector_its_downtilt(tmp_path):
    (path := tmp_path / "sites.csv").write_text("x,y,azimuth,tilt\n0,0,90,6\n300,0,omni,4\n")
    market = MarketSettings(sites=path, users=5, radio="uma").build()
    assert market.radio.cells.downtilt_deg.tolist() == [6, 4]
    assert "have no azimuth" in market.warnings[0]
