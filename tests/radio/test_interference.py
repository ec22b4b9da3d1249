"""Interference against direct sums and a closed form, and its going with a provider."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bandmarket import Market, solve
from bandmarket.radio import interference as summing
from bandmarket.radio import path_loss_db
from bandmarket.radio.cells import equip
from bandmarket.radio.channels import from_positions, from_rssi
from bandmarket.radio.interference import overlap_warnings
from orchestrator import run
from orchestrator.inputs import MarketSettings
from orchestrator.scenario import load_scenario
from orchestrator.world import World

USERS, SITES = np.split(np.random.default_rng(3).uniform(0, 900, (49, 2)), [40])
SHANNON_MHZ = 20 / np.log(2)
CARRIERS = np.array([3.5e9, 3.5e9, 2e9] * 3)


def sinr(links, scale_mhz=SHANNON_MHZ):
    return np.expm1(links.channel / scale_mhz)


@pytest.mark.filterwarnings("ignore:distances outside")
@pytest.mark.parametrize("range_m", [None, 250])
def test_every_other_site_on_the_carrier_interferes_in_range_or_not(range_m):
    apart = np.linalg.norm(USERS[:, None] - SITES, axis=2)
    power = 10 ** ((49 + 95 - path_loss_db("uma", apart, CARRIERS, False)) / 10)
    others = power @ (CARRIERS[:, None] == CARRIERS) - power
    expected = 20 * np.log2(1 + power / (1 + others)) * (apart <= (range_m or np.inf))
    cells = equip("uma", 9, los="never", shadowing=False)
    links, _ = from_positions(
        USERS, SITES, cells=cells, carrier_hz=CARRIERS, range_m=range_m, interference=True
    )
    assert_allclose(links.dense(links.channel), expected, rtol=1e-9, atol=1e-12)


def test_a_survey_interferes_by_carrier_whatever_the_order_of_its_readings():
    heard = np.array([0, 1, 0, 0]), np.array([2, 1, 0, 1]), np.array([-60.0, -85, -65, -75])
    links, radio = from_rssi((2, 3), *heard, interference=True)
    assert_allclose(
        sinr(links), [1000 / (101 + 10**3.5), 100 / (1001 + 10**3.5), 10**3.5 / 1101, 10]
    )
    links, radio = from_rssi((2, 3), *heard, interference=True, carrier_hz=[2412e6, 2412e6, 2437e6])
    assert_allclose(sinr(links), [1000 / 101, 100 / 1001, 10**3.5, 10])
    assert not overlap_warnings(radio)
    _, radio = from_rssi((2, 3), *heard, interference=True, carrier_hz=[2412e6, 2417e6, 2437e6])
    assert "2412 and 2417 MHz overlap" in overlap_warnings(radio)[0]


@pytest.mark.parametrize("fading", ["none", "rayleigh"])
def test_poisson_sites_with_exponent_4_meet_the_closed_form(fading):
    """P(S/I > T) = 2 / (π √T). Sites 10 m apart leave the noise some 20 dB below the rest."""
    best = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        sites = rng.uniform(-125, 125, (rng.poisson(900), 2))
        users = rng.uniform(-70, 70, (400, 2))
        links, _ = from_positions(
            users, sites, seed, path_loss=4, fading=fading, range_m=25, interference=True
        )
        best += links.dense(sinr(links, 10)).max(axis=1).tolist()
    for threshold in (1, 2, 10):
        covered = np.mean(np.array(best) > threshold)
        assert covered == pytest.approx(2 / (np.pi * np.sqrt(threshold)), abs=0.02)


@pytest.mark.parametrize(
    "settings",
    [
        {"providers": 300, "area": 2500, "range": 120, "fading": "none"},
        {"providers": 300, "area": 2500, "range": 150, "radio": "umi", "fading": "rician"},
        {"grid": 4, "sectors": 3, "small_cells": 1, "range": 350, "radio": "uma"},
    ],
)
def test_a_large_markets_far_interference_is_within_its_stated_bound(settings, monkeypatch):
    settings = MarketSettings(users=4000, interference=True, **settings)
    exact = settings.build()
    monkeypatch.setattr(summing, "EXACT_PAIRS", 0)
    monkeypatch.setattr(summing, "_TILE_USERS", 64)
    rough = settings.build()
    assert not exact.notes and "0.2 dB" in rough.notes[0]
    scale_mhz = exact.radio.scale_mhz(exact.links.provider)
    error_db = 10 * np.log10(sinr(rough.links, scale_mhz) / sinr(exact.links, scale_mhz))
    worst = exact.links.dense(abs(error_db)).max(axis=1)
    assert 1e-3 < np.sqrt(np.mean(worst**2)) < 0.2 and abs(error_db.mean()) < 0.01


@pytest.mark.parametrize("kind", ["crash", "leave"])
@pytest.mark.parametrize("motion", [{}, {"speed": 1e-9, "average": 4, "motion_until": 3}])
def test_a_providers_interference_goes_and_returns_with_it(kind, motion):
    def market(sites):
        cells = equip("umi", len(sites))
        links, radio = from_positions(USERS, sites, cells=cells, range_m=300, interference=True)
        return Market(links, radio=radio)

    whole, without = market(SITES), market(SITES[:-1])
    event = {"at": 5, "kind": kind, "node": "provider:8", "duration": 2}
    world = World(load_scenario(events=[event], **motion), whole, 0.05)
    channels = [world.advance() and world.standing.market.channels for _ in range(7)]
    assert not channels[4][:, 8].any()
    assert_allclose(channels[4][:, :8], without.channels, rtol=1e-4)
    assert_allclose(channels[6], whole.channels, rtol=1e-4)
    assert not np.allclose(without.channels, whole.channels[:, :8], rtol=0.01)


def test_a_provider_that_joins_later_is_silent_until_then():
    scenario = load_scenario(
        users=4,
        providers=2,
        interference=True,
        events=[{"at": 9, "kind": "join", "node": "provider:1"}],
    )
    world = World(scenario, scenario.build(), 0.05)
    alone = MarketSettings(users=4, providers=2).build().channels[:, 0]
    assert_allclose(world.standing.market.channels[:, 0], alone)
    assert_allclose(world.conditions["user"]["channel"][::2], alone)


def test_a_run_converges_to_the_market_without_the_crashed_site():
    flags = {"radio": "uma", "interference": True, "users": 12, "area": 600, "range": 450}
    events = [{"at": 20, "kind": "crash", "node": "provider:3"}]
    result = run(transport="sim", algorithm="proximal", providers=4, events=events, **flags)
    expected = solve(MarketSettings(providers=3, **flags).build())
    assert result.converged
    assert_allclose(result.prices[:3], expected.prices, rtol=1e-3)
