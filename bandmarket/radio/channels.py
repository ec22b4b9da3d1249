"""Channels from a seed, from positions or from measured signal strength.

Memory follows the number of links: with a range no I × J array is made, and without one the
working arrays hold a block of links at a time.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bandmarket.arrays import Floats, Ints, one_each
from bandmarket.deployment import (
    BANDWIDTH_MHZ,
    NOISE_DBM,
    PAPER_EFFICIENCY,
    PATH_LOSS,
    RICIAN_K,
    SHANNON_EFFICIENCY,
    Cells,
    Radio,
)
from bandmarket.errors import InputError
from bandmarket.market import Links, Market
from bandmarket.movement import Movement
from bandmarket.radio import geometry, layouts, propagation
from bandmarket.radio.cells import CARRIER_HZ, per_site
from bandmarket.radio.fading import Fading, log_power
from bandmarket.radio.interference import interfered
from bandmarket.radio.parameters import Stream, magnitude, stream, whole
from bandmarket.radio.reception import Reception
from bandmarket.utilities import Utility

USERS, PROVIDERS = 20, 5
AREA_M = 200.0
FARTHEST_M = 1e9  # planar coordinates beyond this are a mistake, and their squares could overflow

_BLOCK = 1 << 18


def generate(
    users: int = USERS,
    providers: int = PROVIDERS,
    seed: int = 1,
    *,
    capacity: ArrayLike = 1.0,
    utility: Utility | str | Sequence[Utility | str] = "log",
    bandwidth_mhz: ArrayLike = BANDWIDTH_MHZ,
    path_loss: float = PATH_LOSS,
    fading: str = "rayleigh",
    rician_k: float = RICIAN_K,
    area_m: float = AREA_M,
    range_m: float | None = None,
    max_links: int | None = None,
) -> Market:
    """The paper's market (Section VI): nodes uniform on a square of side `area_m`.

    With one seed, a market with more users begins with the users of a market with fewer.

    Args:
        users: How many users.
        providers: How many providers.
        seed: Decides the positions and the fades.
        capacity: Each provider's capacity: one value, or one for each.
        utility: A `Utility` or the name of a kind: one for all users, or one for each.
        bandwidth_mhz: Each provider's bandwidth: one value, or one for each.
        path_loss: The exponent n of the paper's path loss.
        fading: `rayleigh`, `rician` or `none`.
        rician_k: Of Rician fading, the power in the line of sight over the scattered power.
        area_m: The side of the square.
        range_m: The distance beyond which there is no link, or None for no limit.
        max_links: Refuse a market with more links than this, before any is stored.

    Example:
        >>> market = generate(users=4, providers=2, seed=7)
        >>> market.channels.shape
        (4, 2)
        >>> bool((generate(9, 2, seed=7).channels[:4] == market.channels).all())
        True
    """
    spread = layouts.square(area_m)
    links, radio = from_positions(
        layouts.scatter(spread, users, seed),
        spread(whole("providers", providers, least=1), stream(seed, Stream.PROVIDERS)),
        seed,
        bandwidth_mhz=bandwidth_mhz,
        path_loss=path_loss,
        fading=fading,
        rician_k=rician_k,
        range_m=range_m,
        max_links=max_links,
        bounds_m=np.array([[0.0, 0.0], [area_m, area_m]]),
    )
    return Market(links, capacity, utility, radio=radio)


def from_positions(
    users: ArrayLike | Movement,
    providers: ArrayLike,
    seed: int = 1,
    *,
    geographic: bool = False,
    bandwidth_mhz: ArrayLike = BANDWIDTH_MHZ,
    path_loss: float = PATH_LOSS,
    fading: str | None = None,
    rician_k: float = RICIAN_K,
    range_m: float | None = None,
    max_links: int | None = None,
    cells: Cells | None = None,
    carrier_hz: ArrayLike | None = None,
    interference: bool = False,
    bounds_m: Floats | None = None,
) -> tuple[Links, Radio]:
    """The links and the radio of nodes at given positions.

    c = (W/2) ln(1 + S ξ² / d^n), or W log2(1 + SNR) with `cells`.

    Args:
        users: Rows of positions, or a `Movement`. That is taken at its time 0, and whoever is
            absent then has no link.
        providers: Rows of positions.
        seed: Decides the fades, the shadowing and the lines of sight.
        geographic: Whether a position is (latitude, longitude) in degrees, and not (x, y) in
            metres.
        bandwidth_mhz: Each provider's bandwidth: one value, or one for each.
        path_loss: The exponent n of the paper's path loss.
        fading: `rayleigh`, `rician` or `none`. By default Rayleigh, or none with `cells`.
        rician_k: Of Rician fading, the power in the line of sight over the scattered power.
        range_m: The distance beyond which there is no link, or None for no limit.
        max_links: Refuse a market with more links than this, before any is stored.
        cells: The sites of a TR 38.901 radio, from `bandmarket.radio.cells.equip`, or None for the
            paper's radio.
        carrier_hz: Each provider's carrier frequency: one value, or one for each.
        interference: Whether sites on one carrier interfere.
        bounds_m: The lower and upper corner of the rectangle in which users may walk. By default
            the smallest that holds all nodes.
    """
    movement = users if isinstance(users, Movement) else None
    user_xy = user_at = _positions(
        "user", users.at if isinstance(users, Movement) else users, geographic
    )
    provider_xy = provider_at = _positions("provider", providers, geographic)
    origin, present = None, None
    if geographic:
        user_at, provider_at = geometry.on_earth(user_at), geometry.on_earth(provider_at)
        origin = geometry.centre_deg(np.vstack((user_at, provider_at)))
        user_xy, provider_xy = (geometry.project(at, origin) for at in (user_at, provider_at))
    if bounds_m is None:
        everyone = np.vstack((user_xy, provider_xy))
        bounds_m = np.array([everyone.min(axis=0), everyone.max(axis=0)])
    if movement is not None:
        movement = replace(movement, at=user_xy)
        user_xy, present = movement.locate(0.0)
        user_at = geometry.points(user_xy, origin)
    count = len(provider_at)
    if cells is not None and len(cells.small) != count:
        raise InputError(
            f"there are {len(cells.small)} cells for {count} providers; expected one each"
        )
    radio = replace(
        Radio.unplaced(count, bandwidth_mhz),
        efficiency=PAPER_EFFICIENCY if cells is None else SHANNON_EFFICIENCY,
        user_xy_m=user_xy,
        provider_xy_m=provider_xy,
        origin_deg=origin,
        bounds_m=bounds_m,
        path_loss=magnitude("path_loss", path_loss, zero=True),
        fading=("rayleigh" if cells is None else "none") if fading is None else fading,
        rician_k=magnitude("rician_k", rician_k, zero=True),
        range_m=None if range_m is None else magnitude("range", range_m),
        cells=cells,
        carrier_hz=_carriers(CARRIER_HZ if cells and carrier_hz is None else carrier_hz, count),
        interference=bool(interference),
        movement=movement,
        seed=whole("seed", seed, least=0),
    )
    user, provider = geometry.pairs_within(user_at, provider_at, radio.range_m, max_links)
    if present is not None:
        user, provider = user[present[user]], provider[present[user]]
    return _links(radio, user_at, provider_at, user, provider), radio


def _links(radio: Radio, user_at: Floats, provider_at: Floats, user: Ints, provider: Ints) -> Links:
    """The channels of these pairs. The paper's radio draws its fades in their order."""
    law, reception = Fading.of(radio), None if radio.cells is None else Reception(radio)
    values, rng = np.empty(len(user)), stream(radio.seed, Stream.FADES)
    for first in range(0, len(user), _BLOCK):
        block = slice(first, first + _BLOCK)
        if reception is not None:
            log_snr = np.maximum(
                reception.log_snr(user[block], provider[block]), propagation.FAINTEST
            )
        else:
            apart = geometry.distance_m(user_at, provider_at, user[block], provider[block])
            log_snr = propagation.log_snr_at(apart, radio.path_loss)
            if law is not None:
                log_snr += log_power(law.draw(rng, len(apart)))
        scale_mhz = radio.scale_mhz(provider[block])
        values[block] = log_snr if radio.interference else propagation.rate(log_snr, scale_mhz)
    pairs = (len(user_at), len(provider_at), user, provider)
    if radio.interference:
        return interfered(radio, Links(*pairs, values, log_snr=values))
    return Links.from_pairs(*pairs, values)


def from_rssi(
    shape: tuple[int, int],
    user: Ints,
    provider: Ints,
    rssi_dbm: Floats,
    *,
    bandwidth_mhz: ArrayLike = BANDWIDTH_MHZ,
    noise_dbm: ArrayLike = NOISE_DBM,
    carrier_hz: ArrayLike | None = None,
    interference: bool = False,
) -> tuple[Links, Radio]:
    """The links and the radio of measured strengths: c = W log2(1 + 10^((rssi − noise)/10)).

    Args:
        shape: The numbers of users and providers.
        user: Shape (L,): the user of each pair that was heard.
        provider: Shape (L,): its provider.
        rssi_dbm: Shape (L,): its strength.
        bandwidth_mhz: Each provider's bandwidth: one value, or one for each.
        noise_dbm: The noise in the band that was measured: one value, or one for each provider. For
            RSRP it is `bandmarket.deployment.RSRP_NOISE_DBM`.
        carrier_hz: Each provider's carrier frequency: one value, or one for each.
        interference: Whether all else that a user hears on a link's carrier adds to the noise.
    """
    radio = replace(
        Radio.unplaced(shape[1], bandwidth_mhz),
        carrier_hz=_carriers(carrier_hz, shape[1]),
        interference=bool(interference),
    )
    noise = one_each("noise", np.asarray(noise_dbm, dtype=np.float64), shape[1], "providers")
    log_snr = propagation.log_snr_measured(np.asarray(rssi_dbm, dtype=np.float64), noise[provider])
    channel = propagation.rate(log_snr, radio.scale_mhz(provider))
    links = Links.from_pairs(*shape, user, provider, channel)
    if interference:
        order = np.lexsort((provider, user))
        links = interfered(radio, replace(links, log_snr=log_snr[order][channel[order] > 0]))
    return links, radio


def _carriers(carrier_hz: ArrayLike | None, providers: int) -> Floats | None:
    return None if carrier_hz is None else per_site("carrier", carrier_hz, providers, CARRIER_HZ)


def _positions(noun: str, positions: ArrayLike, geographic: bool) -> Floats:
    try:
        rows = np.array(positions, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{noun} positions must be numbers, two in each row") from None
    if rows.ndim != 2 or rows.shape[1] != 2 or len(rows) == 0:
        raise InputError(f"{noun} positions have shape {rows.shape}; expected ({noun}s, 2)")
    wrong = np.flatnonzero(~(np.abs(rows) <= ((90, 360) if geographic else FARTHEST_M)).all(axis=1))
    if wrong.size:
        expected = "a latitude and a longitude" if geographic else f"metres within {FARTHEST_M:g}"
        raise InputError(f"{noun} {wrong[0]} is at {rows[wrong[0]].tolist()}; expected {expected}")
    return rows
