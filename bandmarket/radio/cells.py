"""The sites of a TR 38.901 radio: their equipment, and where they leave their model's range.

A small cell is at street level, so among UMa or RMa sites it follows UMi.
"""

import numpy as np
from numpy.typing import ArrayLike

from bandmarket.arrays import Bools, Floats, between, one_each
from bandmarket.deployment import NOISE_DBM, Cells, Radio
from bandmarket.errors import InputError
from bandmarket.market import Links
from bandmarket.radio import geometry
from bandmarket.radio.standard import MODELS, Model, model_named

SIGHTS = ("auto", "always", "never")
CARRIER_HZ = 3.5e9
SMALL_POWER_DBM = 30.0
BOUNDS = {
    "power": (-50, 100),
    "height": (1.1, 1000),
    "antenna_gain": (-30, 60),
    "azimuth": (-360, 360),
    "downtilt": (-90, 90),
    "carrier": (1e6, 1e12),
}


def equip(
    model: str,
    providers: int,
    *,
    los: str = "auto",
    shadowing: bool = True,
    noise_dbm: float = NOISE_DBM,
    power_dbm: ArrayLike = np.nan,
    height_m: ArrayLike = np.nan,
    gain_dbi: ArrayLike = np.nan,
    azimuth_deg: ArrayLike = np.nan,
    small: ArrayLike = False,
    downtilt_deg: ArrayLike = np.nan,
) -> Cells:
    """The sites of a TR 38.901 radio.

    From `power_dbm` on, an argument is one value or one for each site, and NaN takes the default of
    the site's tier.

    Args:
        model: `uma`, `umi`, `rma` or `inh`.
        providers: How many sites.
        los: `auto` draws each pair's line of sight; or `always`, or `never`.
        shadowing: Whether the model's shadowing applies.
        noise_dbm: The users' noise floor.
        power_dbm: Transmit power.
        height_m: Height above the ground.
        gain_dbi: Antenna gain, along the azimuth if there is one.
        azimuth_deg: Degrees clockwise from north. Makes a site a sector.
        small: Whether a site is a small cell.
        downtilt_deg: Tilts a sector down, and gives its pattern the vertical cut.
    """
    large, little = model_named(model), model_of(model, small=True)
    if los not in SIGHTS:
        raise InputError(f"los is {los!r}; expected auto, always or never")
    is_small = one_each("tier", between("tier", small, 0, 1), providers, "providers") > 0
    powers = np.where(is_small, min(SMALL_POWER_DBM, large.power_dbm), large.power_dbm)
    heights = np.where(is_small, little.height_m, large.height_m)
    tilts = per_site("downtilt", downtilt_deg, providers, np.nan)
    return Cells(
        model.lower(),
        los,
        bool(shadowing),
        float(between("noise", noise_dbm, -200, 0)),
        per_site("power", power_dbm, providers, powers),
        per_site("height", height_m, providers, heights),
        per_site("antenna_gain", gain_dbi, providers, 0.0),
        per_site("azimuth", azimuth_deg, providers, np.nan),
        is_small,
        None if np.isnan(tilts).all() else tilts,
    )


def per_site(name: str, values: ArrayLike, providers: int, default: ArrayLike) -> Floats:
    """Shape (J,): values within the `BOUNDS` of their name, and the default in place of NaN."""
    given = one_each(name, between(name, values, *BOUNDS[name], nan=True), providers, "providers")
    return np.where(np.isnan(given), default, given)


def model_of(name: str, small: bool) -> Model:
    """The model that a site of this tier follows."""
    return MODELS["umi"] if small and name.lower() != "inh" else model_named(name)


def tiers(cells: Cells) -> list[tuple[Model, Bools]]:
    """Each model in use, and the sites (J,) that follow it."""
    large, little = model_of(cells.model, False), model_of(cells.model, True)
    if large is little:
        return [(large, np.ones(len(cells.small), dtype=bool))]
    return [tier for tier in ((large, ~cells.small), (little, cells.small)) if tier[1].any()]


def range_warnings(radio: Radio, links: Links) -> list[str]:
    """The carriers, heights and distances for which the radio's models were not made."""
    cells, users, sites = radio.cells, radio.user_xy_m, radio.provider_xy_m
    if cells is None or users is None or sites is None or radio.carrier_hz is None:
        return []
    users, sites = (geometry.points(xy, radio.origin_deg) for xy in (users, sites))
    found = []
    for model, own in tiers(cells):
        found += model.carrier_warnings(radio.carrier_hz[own])
        found += model.height_warnings(cells.height_m[own])
        kept = own[links.provider]
        user, provider = links.user[kept], links.provider[kept]
        apart = geometry.distance_m(users, sites, user, provider)
        found += model.distance_warnings(apart, cells.height_m[provider], "links")
        if apart.max(initial=0) <= model.valid_m[1] < (most := _farthest_m(radio, sites[own])):
            found.append(
                f"signals travel as far as {most:,.0f} m, outside {model.name}'s range of up to "
                f"{model.valid_m[1]:,g} m; its formulas are extrapolated"
            )
    return found


def _farthest_m(radio: Radio, sites: Floats) -> float:
    """The longest path that counts, as interference or along a trace, from an outermost site."""
    assert radio.user_xy_m is not None
    xy = radio.user_xy_m if radio.movement is None else radio.movement.at
    users, everyone = geometry.points(xy, radio.origin_deg), np.arange(len(xy))
    outermost = np.union1d(sites.argmin(axis=0), sites.argmax(axis=0))
    most = max(float(geometry.distance_m(users, sites, everyone, j).max()) for j in outermost)
    return most if radio.interference else min(most, radio.range_m or most)
