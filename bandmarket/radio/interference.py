"""Sites on one carrier interfere, each at full load: SINR = S / (N + I).

I is summed over every other site that transmits, in range or not, without a users × sites array.

Up to `EXACT_PAIRS` every pair is summed. In a larger market neighbouring users form tiles. A tile
ranks the sites by the variance of their power there, and sums them pair by pair in ever longer
batches. A user stops once the sites that remain can be counted at their expected power: when the
standard deviation of their sum, plus half its change across the tile, is at most `TOLERANCE` of
the noise and interference on the user's strongest link. Its other links suffer more, so err less.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.deployment import Radio
from bandmarket.errors import InputError
from bandmarket.market import Links
from bandmarket.radio import propagation
from bandmarket.radio.reception import Reception

EXACT_PAIRS = 10_000_000
TOLERANCE = 0.047  # 0.2 dB
_TILE_USERS, _LEAST_BATCH = 512, 64
# A tile's centre and corners, as shares of its sides, and the weights that average a quadratic.
_PROBES = np.array([[0.5, 0.5], [0, 0], [0, 1], [1, 0], [1, 1]])
_WEIGHTS = np.array([8, 1, 1, 1, 1]) / 12


class Interference:
    """What each of `links` suffers while the `transmitting` sites (J,) are on; by default all."""

    def __init__(self, radio: Radio, links: Links, transmitting: Bools | None = None) -> None:
        on = np.ones(links.providers, dtype=bool) if transmitting is None else transmitting
        carriers = np.zeros(links.providers) if radio.carrier_hz is None else radio.carrier_hz
        carrier = np.unique(carriers.round(), return_inverse=True)[1]
        self._on, self._receiver = on[links.provider], links.user  # a user on one carrier
        if carrier.any():
            keys = links.user * links.providers + carrier[links.provider]
            self._receiver = np.unique(keys, return_inverse=True)[1]
        self._far: Floats | float = 0.0
        if radio.range_m is not None and len(links) < links.users * links.providers:
            self._far = _far_interference(radio, links, carrier, on)

    def log_sinr(self, log_snr: Floats) -> Floats:
        """Shape (L,), from each link's ln(S / N)."""
        power = np.exp(log_snr) * self._on
        others = np.bincount(self._receiver, power)[self._receiver] - power
        return np.asarray(np.maximum(log_snr - np.log1p(others + self._far), propagation.FAINTEST))


def interfered(radio: Radio, links: Links, transmitting: Bools | None = None) -> Links:
    """`links`, with the channels that their `log_snr` gives under interference."""
    if links.log_snr is None:
        raise InputError("the radio has interference, but the links do not hold their signals")
    log_sinr = Interference(radio, links, transmitting).log_sinr(links.log_snr)
    return replace(links, channel=propagation.rate(log_sinr, radio.scale_mhz(links.provider)))


def overlap_warnings(radio: Radio) -> list[str]:
    """Bands that overlap would interfere, but only those of one carrier are counted."""
    if not radio.interference or radio.carrier_hz is None:
        return []
    hz, carrier = np.unique(radio.carrier_hz.round(), return_inverse=True)
    half = np.zeros(len(hz))
    np.maximum.at(half, carrier, radio.bandwidth_mhz * 0.5e6)
    return [
        f"the bands at {hz[k] / 1e6:g} and {hz[k + 1] / 1e6:g} MHz overlap, but only sites on the "
        "same carrier are taken to interfere"
        for k in np.flatnonzero(np.diff(hz) < half[:-1] + half[1:] - 1)[:1]
    ]


def is_exact(radio: Radio, links: Links) -> bool:
    pairs = links.users * links.providers
    return radio.range_m is None or pairs <= EXACT_PAIRS or len(links) == pairs


def _far_interference(radio: Radio, links: Links, carrier: Ints, on: Bools) -> Floats:
    """Shape (L,): I / N from the unlinked sites that are `on` (J,) each link's `carrier` (J,)."""
    assert radio.user_xy_m is not None and links.log_snr is not None
    exact = is_exact(radio, links)
    summing = _Summing(radio, exact)
    far, power = np.zeros(len(links)), np.exp(links.log_snr) * on[links.provider]
    order = np.argsort(carrier[links.provider], kind="stable")
    ends = np.cumsum(np.bincount(carrier[links.provider], minlength=carrier.max() + 1))
    for k, own in enumerate(np.split(order, ends[:-1])):
        sites = np.flatnonzero(on & (carrier == k))
        if not (len(own) and len(sites)):
            continue
        users, first, count = np.unique(links.user[own], return_index=True, return_counts=True)
        floor = 1 + np.add.reduceat(power[own], first) - np.maximum.reduceat(power[own], first)
        total = np.empty(len(users))
        for tile in _tiles(radio.user_xy_m[users], np.arange(len(users))):
            row = np.repeat(np.arange(len(tile)), count[tile])
            link = own[
                np.arange(len(row)) + (first[tile] + count[tile] - count[tile].cumsum())[row]
            ]
            linked = np.zeros((len(tile), links.providers), dtype=bool)
            linked[row, links.provider[link]] = True
            total[tile] = summing.over(users[tile], sites, linked, floor[tile])
        far[own] = np.repeat(total, count)
    return far


class _Summing:
    def __init__(self, radio: Radio, exact: bool) -> None:
        assert radio.user_xy_m is not None and radio.provider_xy_m is not None
        self._user_xy, self._site_xy, self._exact = radio.user_xy_m, radio.provider_xy_m, exact
        self._pairs = Reception(radio, np.float64 if exact else np.float32)
        self._probes = copy(self._pairs)

    def over(self, users: Ints, sites: Ints, linked: Bools, floor: Floats) -> Floats:
        """Each of a tile's users' sum. `floor` is its least (N + I) / N from linked sites alone."""
        if self._exact:
            return self._drawn(users, sites, linked[:, sites])
        sites, needed, expected, error = self._ranked(users, sites, linked.max(axis=0)[sites])
        total, active = np.zeros(len(users)), np.arange(len(users))
        start, stop = 0, max(needed, _LEAST_BATCH)
        while active.size:
            stop = min(stop, len(sites))
            batch = sites[start:stop]
            total[active] += self._drawn(users[active], batch, start == 0 and linked[:, batch])
            done = error[stop] <= TOLERANCE * (floor[active] + total[active] + expected[stop])
            total[active[done]] += expected[stop]
            active, start, stop = active[~done], stop, 2 * stop
        return total

    def _drawn(self, users: Ints, sites: Ints, linked: Bools | bool) -> Floats:
        power = np.exp(self._pairs.log_snr(users[:, None], sites))
        power[linked] = 0
        return np.asarray(power.sum(axis=1))

    def _ranked(self, users: Ints, sites: Ints, linked: Bools) -> tuple[Ints, int, Floats, Floats]:
        """The sites in order; how many come first as they are linked or near; and for each n, the
        expected sum from the nth on and its error.
        """
        corner, sides = self._user_xy[users].min(axis=0), np.ptp(self._user_xy[users], axis=0)
        self._probes.place(corner + sides * _PROBES)
        away = np.hypot(*(self._site_xy[sites] - corner - sides / 2).T)
        near = linked | (away <= np.hypot(*sides))
        mean, deviation = self._probes.moments(np.arange(len(_PROBES))[:, None], sites)
        deviation, mast = deviation.max(axis=0), self._pairs.mast[sites]
        variance = deviation * np.bincount(mast, deviation)[mast]  # sectors vary together
        change = np.ptp(mean, axis=0) ** 2
        order = np.argsort(-np.where(near, np.inf, variance + change), kind="stable")
        probed = _from_each(mean[:, order])
        error = np.sqrt(_from_each(variance[order])) + np.ptp(probed, axis=0) / 2
        return sites[order], int(near.sum()), _WEIGHTS @ probed, error


def _from_each(values: Floats) -> Floats:
    """The sums from each place of the last axis to its end, and then 0."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    sums[..., :-1] = values[..., ::-1].cumsum(axis=-1)[..., ::-1]
    return sums


def _tiles(xy_m: Floats, rows: Ints) -> Iterator[Ints]:
    """`rows` in groups of neighbours, by halving across the longer side."""
    if len(rows) <= _TILE_USERS:
        yield rows
        return
    along = max((xy_m[rows, axis] for axis in (0, 1)), key=np.ptp)
    for half in np.split(np.argpartition(along, len(rows) // 2), [len(rows) // 2]):
        yield from _tiles(xy_m, rows[half])
