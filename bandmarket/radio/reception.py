"""The signal of any site at any user, in range or not.

A pair's line of sight, shadowing and fade are a hash of the seed, the user and the site. So they
need no memory, and do not depend on which other pairs are asked for, or in what order. The sectors
of one mast share their line of sight and their shadowing. Indices broadcast.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.deployment import Radio
from bandmarket.errors import InputError
from bandmarket.radio import geometry, propagation
from bandmarket.radio.cells import tiers
from bandmarket.radio.fading import Fading, log_power
from bandmarket.radio.parameters import Stream, stream
from bandmarket.radio.standard import USER_HEIGHT_M, Model, sector_loss_db, tilted_sector_loss_db

_BITS = 16  # of each draw, so that tables can stand in for quantile functions
_LEVELS = 1 << _BITS


class Reception:
    """`mast` (J,) is the first provider at each provider's position."""

    def __init__(self, radio: Radio, precision: DTypeLike = np.float64) -> None:
        if radio.user_xy_m is None or radio.provider_xy_m is None:
            raise InputError("the radio places users but no providers; expected both or neither")
        self._radio, self._precision = radio, np.dtype(precision)
        self._site_xy, self._sites = radio.provider_xy_m, self._points(radio.provider_xy_m)
        self._tiers = [] if radio.cells is None else tiers(radio.cells)
        self._law = Fading.of(radio)
        self.mast = geometry.first_at_each(radio.provider_xy_m)
        self._user_words = _words(radio.seed, Stream.USER_WORDS, len(radio.user_xy_m))
        self._site_words = _words(radio.seed, Stream.SITE_WORDS, len(self.mast))
        self.place(radio.user_xy_m)

    def place(self, user_xy_m: Floats) -> None:
        """Put the users somewhere else."""
        self._user_xy, self._users = user_xy_m, self._points(user_xy_m)

    def distance_m(self, user: Ints, provider: Ints) -> Floats:
        return geometry.distance_m(self._users, self._sites, user, provider, self._precision)

    def log_snr(self, user: Ints, provider: Ints) -> Floats:
        """ln(signal / noise) with each pair's own draws."""
        mean = self.log_mean_at(user, provider, self.distance_m(user, provider))
        return mean if self._law is None else mean + self.log_fade(user, provider)

    def log_mean_at(self, user: Ints, provider: Ints, apart_m: Floats) -> Floats:
        """The same before fading."""
        if self._radio.cells is None:
            return propagation.log_snr_at(apart_m, self._radio.path_loss)
        uniform, shadow = self.surroundings(user, provider)
        in_sight = self.in_sight(provider, apart_m, uniform)
        return self.log_mean(user, provider, apart_m, in_sight, shadow)

    def surroundings(self, user: Ints, provider: Ints) -> tuple[Floats, Floats]:
        """A uniform draw for the line of sight, and a standard normal one for shadowing."""
        bits = _mix(self._user_words[user, 0] + self._site_words[self.mast[provider], 0])
        uniform = ((bits & (_LEVELS - 1)).astype(self._precision) + 0.5) * (1 / _LEVELS)
        return uniform, _normals(self._precision).take(bits >> _BITS)

    def log_fade(self, user: Ints, provider: Ints) -> Floats:
        bits = _mix(self._user_words[user, 1] + self._site_words[provider, 1])
        return np.asarray(_log_fades(self._law, self._precision).take(bits >> _BITS))

    def in_sight(self, provider: Ints, apart_m: Floats, uniform: Floats) -> Bools:
        return uniform < self._sight_chance(provider, apart_m)

    def log_mean(
        self, user: Ints, provider: Ints, apart_m: Floats, in_sight: Bools, shadow: Floats
    ) -> Floats:
        """ln(signal / noise) of a TR 38.901 radio before fading, with these surroundings."""
        cells, carrier_hz = self._radio.cells, self._radio.carrier_hz
        assert cells is not None and carrier_hz is not None
        level, ghz, height, azimuth = (
            values[provider].astype(self._precision, copy=False)
            for values in (
                cells.power_dbm + cells.gain_dbi - cells.noise_dbm,
                carrier_hz / 1e9,
                cells.height_m,
                cells.azimuth_deg,
            )
        )
        path = (apart_m, ghz, height, in_sight)
        snr_db = level - self.by_tier(provider, lambda model: model.loss_db(*path))
        spread_db = cells.shadowing and self.by_tier(
            provider, lambda model: model.shadowing_db(*path)
        )
        snr_db = snr_db + shadow * spread_db
        if (aimed := ~np.isnan(azimuth)).any():
            east, north = (
                (self._user_xy[user, axis] - self._site_xy[provider, axis]).astype(self._precision)
                for axis in (0, 1)
            )
            off_axis = np.arctan2(east, north) * (180 / np.pi) - np.nan_to_num(azimuth)
            loss_db = sector_loss_db(off_axis)
            if cells.downtilt_deg is not None:
                tilt = cells.downtilt_deg[provider].astype(self._precision)
                below = np.degrees(np.arctan2(height - USER_HEIGHT_M, apart_m))
                tilted = tilted_sector_loss_db(off_axis, below, tilt)
                loss_db = np.where(np.isnan(tilt), loss_db, tilted)
            snr_db -= aimed * loss_db
        return np.asarray(snr_db * propagation.NATS_PER_DB)

    def moments(self, user: Ints, provider: Ints) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of signal / noise, over all that a pair draws."""
        cells, apart = self._radio.cells, self.distance_m(user, provider)
        if cells is None:
            first = np.exp(self.log_mean_at(user, provider, apart), dtype=np.float64)
            second = first**2
        else:
            chance = self._sight_chance(provider, apart)
            chance = np.array([chance, 1 - chance])
            in_sight = np.array([True, False]).reshape(2, *[1] * apart.ndim)
            shadow = np.array([0, 1], self._precision).reshape(2, *[1] * in_sight.ndim)
            median, shadowed = self.log_mean(user, provider, apart, in_sight, shadow)
            widening = np.exp((shadowed - median) ** 2)  # of a log-normal law
            mean = np.exp(median).astype(np.float64) * np.sqrt(widening)
            first, second = (chance * mean).sum(axis=0), (chance * mean**2 * widening).sum(axis=0)
        if self._law is not None:
            first, second = first * self._law.moments[0], second * self._law.moments[1]
        return first, np.sqrt(np.maximum(second - first**2, 0.0))

    def by_tier(self, provider: Ints, quantity: Callable[[Model], Floats | float]) -> Floats:
        """`quantity` of the model that each provider follows."""
        (first, own), (second, _) = self._tiers[0], self._tiers[-1]
        if (follows := own[provider]).all():
            return np.asarray(quantity(first))
        return np.asarray(
            np.where(follows, quantity(first), quantity(second))
            if follows.any()
            else quantity(second)
        )

    def _sight_chance(self, provider: Ints, apart_m: Floats) -> Floats:
        assert self._radio.cells is not None
        if self._radio.cells.los != "auto":
            return np.full_like(apart_m, self._radio.cells.los == "always")
        return self.by_tier(provider, lambda model: model.sight(apart_m))

    def _points(self, xy_m: Floats) -> Floats:
        return geometry.points(xy_m, self._radio.origin_deg)


def _words(seed: int, purpose: Stream, count: int) -> Any:
    return stream(seed, purpose).integers(1 << 32, size=(count, 2), dtype=np.uint32)


def _mix(bits: Any) -> Any:
    """MurmurHash3's finaliser: each bit of the input flips about half of the output."""
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        bits ^= bits >> shift
        bits *= np.uint32(factor)
    return bits ^ (bits >> 16)


@cache
def _normals(precision: np.dtype[Any]) -> Floats:
    from scipy.special import ndtri

    return np.asarray(ndtri((np.arange(_LEVELS) + 0.5) / _LEVELS), precision)


@lru_cache(maxsize=8)
def _log_fades(law: Fading, precision: np.dtype[Any]) -> Floats:
    """A fixed sample of the law, as Rician fading has no cheap quantiles."""
    return log_power(law.draw(stream(0, Stream.FADES), _LEVELS)).astype(precision)
