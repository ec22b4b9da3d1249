"""Moving channels: continuity, the law and correlation of fades, and walking."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist

from bandmarket.errors import InputError
from bandmarket.market import Market
from bandmarket.radio import motion as motion_module
from bandmarket.radio.channels import from_positions, from_rssi, generate
from bandmarket.radio.motion import Motion


def placed(users, providers, **options):
    links, radio = from_positions(users, providers, **options)
    return Market(links, radio=radio)


def measured(count):
    heard = np.arange(count), np.zeros(count, int), np.full(count, -75.0)
    links, radio = from_rssi((count, 1), *heard, bandwidth_mhz=40)
    return Market(links, radio=radio)


@pytest.mark.parametrize(
    ("market", "speed"),
    [
        (generate(), 0),
        (generate(fading="rician", range_m=80), 2),
        (generate(fading="none"), 2),
        (placed([[-37.8, 145], [-37.801, 145.001]], [[-37.8, 145.001]], geographic=True), 2),
        (measured(3), 0),
        (Market([[1e-9, 0], [3, 1e6]]), 0),
    ],
)
def test_motion_starts_from_the_markets_own_channels(market, speed):
    motion = Motion(market, 1, coherence_s=1, speed_mps=speed)
    assert_array_equal(motion.links.dense(motion.advance(0)), market.channels)
    assert_allclose(motion.links.dense(motion.advance(1e-16)), market.channels, rtol=1e-5)
    assert not np.array_equal(motion.links.dense(motion.advance(1)), market.channels)


def test_nothing_moves_without_coherence_or_speed():
    market = generate()
    assert_array_equal(Motion(market, 1).advance(5), market.links.channel)


@pytest.mark.parametrize("steps", [1, 10])
@pytest.mark.parametrize("k", [0, 4])
def test_fades_keep_their_law_and_decorrelate_as_stated(k, steps):
    market = placed(np.tile([5.0, 0], (30_000, 1)), [[0, 0]], fading="rician", rician_k=k)
    motion = Motion(market, 1, coherence_s=2)
    for _ in range(steps):
        later = motion.advance(2 / steps)
    before, after = (np.expm1(c / 10) / 10**2.5 for c in (market.links.channel, later))
    law = stats.rice(np.sqrt(2 * k), scale=np.sqrt(1 / (k + 1)))
    assert stats.kstest(np.sqrt(after), law.cdf).pvalue > 0.001
    # Scatter that correlates at ρ = 1/2 makes the power correlate at (ρ² + 2Kρ)/(1 + 2K).
    assert np.corrcoef(before, after)[0, 1] == pytest.approx((0.25 + k) / (1 + 2 * k), abs=0.02)


def test_measured_channels_fade_around_their_own_snr():
    snr = 2 ** (Motion(measured(20_000), 1, coherence_s=1).advance(100) / 40) - 1
    assert stats.kstest(snr, stats.expon(scale=100).cdf).pvalue > 0.01


def test_walkers_keep_their_speed_and_area_and_their_channels_follow():
    market = generate(200, 4, fading="none", range_m=70)
    start = market.radio.user_xy_m.copy()
    motion = Motion(market, 1, speed_mps=4)
    assert len(motion.links) == 800
    for _ in range(60):
        before = motion.user_xy_m
        channel = motion.advance(0.5)
        step = np.linalg.norm(motion.user_xy_m - before, axis=1)
        assert step.max() <= 2 + 1e-9
        assert np.mean(np.isclose(step, 2)) > 0.9  # the others turned at a waypoint
    assert np.all((motion.user_xy_m >= 0) & (motion.user_xy_m <= 200))
    metres = cdist(motion.user_xy_m, market.radio.provider_xy_m)
    expected = np.where(metres <= 70, 10 * np.log1p(10**2.5 * (5 / np.maximum(metres, 1)) ** 3), 0)
    assert_allclose(motion.links.dense(channel), expected, rtol=1e-9)
    assert np.any((expected > 0) & (market.channels == 0))
    assert_array_equal(market.radio.user_xy_m, start)


def test_a_vast_step_in_a_tiny_area_ends():
    motion = Motion(placed([[0, 0]], [[0, 0]]), 1, speed_mps=1e9)
    assert motion.advance(1e9)[0] > 0


def test_the_seed_decides_the_motion():
    def channels(seed):
        motion = Motion(generate(range_m=90), seed, coherence_s=1, speed_mps=30)
        return [motion.advance(1) for _ in range(10)]

    assert_array_equal(channels(1), channels(1))
    assert not np.array_equal(channels(1), channels(2))


def test_impossible_motion_is_refused(monkeypatch):
    with pytest.raises(InputError, match="has no positions"):
        Motion(measured(2), 1, speed_mps=1)
    with pytest.raises(InputError, match="coherence is 0"):
        Motion(generate(), 1, coherence_s=0)
    with pytest.raises(InputError, match="time step is -1"):
        Motion(generate(), 1).advance(-1)
    monkeypatch.setattr(motion_module, "MAX_MOVING_PAIRS", 99)
    with pytest.raises(InputError, match="100 pairs"):
        Motion(generate(range_m=50), 1, speed_mps=1)
