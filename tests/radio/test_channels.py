"""Generated channels against the model's formulas and SciPy's distributions."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist

from bandmarket.errors import InputError
from bandmarket.radio import channels, geometry
from bandmarket.radio.channels import from_positions, generate


def at_distance(metres, count=40_000, **options):
    return from_positions(np.tile([metres, 0.0], (count, 1)), [[0, 0]], **options)[0].channel


@pytest.mark.parametrize(("metres", "mean"), [(5, 58.8), (50, 4.3)])
def test_mean_channels_are_those_of_the_model(metres, mean):
    assert at_distance(metres).mean() == pytest.approx(mean, abs=0.15)


@pytest.mark.parametrize(
    ("options", "law"),
    [
        ({}, stats.rayleigh()),
        ({"fading": "rician", "rician_k": 0}, stats.rayleigh()),
        ({"fading": "rician", "rician_k": 4}, stats.rice(np.sqrt(8), scale=np.sqrt(1 / 5))),
    ],
)
def test_fades_follow_their_law(options, law):
    fades = np.sqrt(np.expm1(at_distance(5, **options) / 10) / 10**2.5)
    assert stats.kstest(fades, law.cdf).pvalue > 0.01
    assert np.mean(fades**2) == pytest.approx(2, rel=0.02)


def test_without_fading_channels_follow_distance_bandwidth_and_exponent():
    market = generate(300, 2, fading="none", area_m=10, bandwidth_mhz=[5, 40], path_loss=2)
    metres = cdist(market.radio.user_xy_m, market.radio.provider_xy_m)
    assert metres.min() < 1
    snr = 10**2.5 * (5 / np.maximum(metres, 1)) ** 2
    assert_allclose(market.channels, np.array([2.5, 20]) * np.log1p(snr), rtol=1e-12)


def test_users_are_uniform_on_the_square():
    xy = generate(5000, 1).radio.user_xy_m
    assert stats.kstest(xy.ravel(), stats.uniform(0, 200).cdf).pvalue > 0.01


def test_a_seed_fixes_the_market_and_more_users_extend_it(monkeypatch):
    small = generate(20, 5, seed=3).channels
    assert not np.any(small == generate(20, 5, seed=4).channels)
    monkeypatch.setattr(channels, "_BLOCK", 7)
    assert_array_equal(generate(60, 5, seed=3).channels[:20], small)


def test_the_index_finds_exactly_the_pairs_in_range():
    market = generate(400, 30, range_m=25)
    metres = cdist(market.radio.user_xy_m, market.radio.provider_xy_m)
    assert_array_equal(market.channels > 0, metres <= 25)
    links, _ = from_positions([[3, 4], [3, 4.001]], [[0, 0]], range_m=5)
    assert links.user.tolist() == [0]
    assert len(generate(range_m=1e-3).links) == 0


def test_a_city_stays_sparse():
    tracemalloc.start()
    market = generate(100_000, 1000, area_m=5000, range_m=200)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(market.links) == pytest.approx(1e8 * np.pi * (200 / 5000) ** 2, rel=0.06)
    assert peak < 100e6  # one dense table would take 800 MB


def test_great_circles_cross_the_date_line_and_the_map_keeps_their_length():
    degree_m = 2 * np.pi * 6_371_008.8 / 360
    links, radio = from_positions(
        [[0, 179.9995], [0, 179]], [[0, -179.9995]], geographic=True, fading="none", range_m=200
    )
    assert_allclose(links.channel, [10 * np.log1p(10**2.5 * (5000 / degree_m) ** 3)], rtol=1e-8)
    assert_allclose(radio.provider_xy_m - radio.user_xy_m[0], [[degree_m / 1000, 0]], atol=1e-6)


def test_the_projection_can_be_undone_anywhere():
    points = geometry.on_earth(np.random.default_rng(0).uniform((-90, -180), (90, 180), (200, 2)))
    for origin in np.array([[-37.8, 145.0], [90.0, 0.0]]):
        assert_allclose(
            geometry.unproject(geometry.project(points, origin), origin), points, atol=1e-6
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"users": 0}, "users is 0"),
        ({"providers": 2.5}, "providers is 2.5"),
        ({"seed": -1}, "seed is -1"),
        ({"fading": "nakagami"}, "fading is 'nakagami'"),
        ({"range_m": float("nan")}, "range is nan"),
        ({"bandwidth_mhz": [1, 2]}, "bandwidth has 2 values"),
        ({"max_links": 99}, "100 links"),
    ],
)
def test_bad_parameters_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        generate(**options)
