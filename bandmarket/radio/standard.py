"""The models of 3GPP TR 38.901, for outdoor users (indoor ones in InH) at a height of 1.5 m.

Path loss is Table 7.4.1-1, line of sight Table 7.4.2-1, the correlation of shadowing Table 7.5-6,
and the sector Table 7.3-1. Arguments broadcast, and results keep their precision.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandmarket.arrays import Floats, between, positive
from bandmarket.errors import InputError

USER_HEIGHT_M = 1.5
LIGHT_MPS = 3e8  # as the report rounds it
LOWEST_HZ = 0.5e9
_BUILDINGS_M, _STREETS_M = 5.0, 20.0  # RMa's mean building height and street width
_BEAM_DEG, _BACK_DB = 65.0, 30.0

# From the ground distance, the carrier in GHz and the site's height: in sight, and out of it.
Losses = Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]


def _log10(x: Floats) -> Floats:
    return np.log(x) * (1 / math.log(10))  # NumPy's own is several times slower


def _log_direct(ground_m: Floats, height_m: Floats) -> Floats:
    """log₁₀ of the straight distance, which counts as at least 1 m."""
    squared = ground_m**2 + (height_m - USER_HEIGHT_M) ** 2
    return np.log(np.maximum(squared, 1.0)) * (0.5 / math.log(10))


def _two_slopes(base: float, slope: float, log_d: Floats, ghz: Floats, height_m: Floats) -> Floats:
    """UMa and UMi in sight. The two lines cross at the breakpoint, so the larger applies."""
    breakpoint_m = 4 * (height_m - 1) * (USER_HEIGHT_M - 1) * ghz * (1e9 / LIGHT_MPS)
    near = base + 20 * _log10(ghz)
    far = near - (40 - slope) * _log_direct(breakpoint_m, height_m)
    return np.maximum(near + slope * log_d, far + 40 * log_d)


def _uma(ground_m: Floats, ghz: Floats, height_m: Floats) -> tuple[Floats, Floats]:
    log_d = _log_direct(ground_m, height_m)
    return _two_slopes(28.0, 22, log_d, ghz, height_m), 13.54 + 20 * _log10(ghz) + 39.08 * log_d


def _umi(ground_m: Floats, ghz: Floats, height_m: Floats) -> tuple[Floats, Floats]:
    log_d = _log_direct(ground_m, height_m)
    return _two_slopes(32.4, 21, log_d, ghz, height_m), 22.4 + 21.3 * _log10(ghz) + 35.3 * log_d


def _inh(ground_m: Floats, ghz: Floats, height_m: Floats) -> tuple[Floats, Floats]:
    log_d = _log_direct(ground_m, height_m)
    return 32.4 + 20 * _log10(ghz) + 17.3 * log_d, 17.3 + 24.9 * _log10(ghz) + 38.3 * log_d


def rural_breakpoint_m(ghz: Floats, height_m: Floats) -> Floats:
    """The ground distance at which RMa's loss in sight steepens, and its shadowing widens."""
    return 2 * math.pi * USER_HEIGHT_M * (1e9 / LIGHT_MPS) * height_m * ghz


def _rma(ground_m: Floats, ghz: Floats, height_m: Floats) -> tuple[Floats, Floats]:
    log_d, bend_m = _log_direct(ground_m, height_m), rural_breakpoint_m(ghz, height_m)
    clutter, log_height = _BUILDINGS_M**1.72, _log10(height_m)

    def first_slope(log_m: Floats) -> Floats:
        return np.asarray(
            20 * _log10(40 * math.pi / 3 * ghz)
            - 0.044 * clutter
            + (20 + 0.03 * clutter) * log_m
            + 0.002 * math.log10(_BUILDINGS_M) * np.exp(math.log(10) * log_m)
        )

    second_slope = first_slope(_log10(bend_m)) - 40 * _log10(bend_m) + 40 * log_d
    blocked = (
        161.04
        - 7.1 * math.log10(_STREETS_M)
        + 7.5 * math.log10(_BUILDINGS_M)
        - (3.2 * math.log10(11.75 * USER_HEIGHT_M) ** 2 - 4.97)
        - (24.37 - 3.7 * (_BUILDINGS_M / height_m) ** 2) * log_height
        + 20 * _log10(ghz)
        + (43.42 - 3.1 * log_height) * (log_d - 3)
    )
    return np.where(ground_m <= bend_m, first_slope(log_d), second_slope), blocked


def _decay(exponent: Floats) -> Floats:
    return np.exp(-np.clip(exponent, 0.0, 50.0))  # subnormal numbers are slow


def _street_sight(decay_m: float) -> Callable[[Floats], Floats]:
    def chance(ground_m: Floats) -> Floats:
        near = 18 / np.maximum(ground_m, 18.0)
        return near + _decay(ground_m / decay_m) * (1 - near)

    return chance


def _rural_sight(ground_m: Floats) -> Floats:
    return _decay((ground_m - 10) / 1000)


def _office_sight(ground_m: Floats) -> Floats:
    """The mixed office."""
    near, far = _decay((ground_m - 1.2) / 4.7), 0.32 * _decay((ground_m - 6.5) / 32.6)
    return np.where(ground_m < 6.5, near, far)


@dataclass(frozen=True)
class Model:
    """Pairs of figures are in sight and out of it. Height, power and spacing are defaults."""

    name: str
    losses: Losses
    sight: Callable[[Floats], Floats]
    spread_db: tuple[float, float]
    correlation_m: tuple[float, float]
    sight_correlation_m: float
    height_m: float
    power_dbm: float
    spacing_m: float
    valid_m: tuple[float, float] = (10, 5000)
    highest_hz: float = 100e9
    heights_m: tuple[float, float] = (0, math.inf)  # of a site

    def loss_db(self, ground_m: Floats, ghz: Floats, height_m: Floats, in_sight: Any) -> Floats:
        clear, blocked = self.losses(ground_m, ghz, height_m)
        return np.where(in_sight, clear, np.maximum(clear, blocked))

    def shadowing_db(
        self, ground_m: Floats, ghz: Floats, height_m: Floats, in_sight: Any
    ) -> Floats:
        """The standard deviation."""
        clear, blocked = np.array(self.spread_db, ground_m.dtype)
        if self.losses is _rma:
            clear = np.where(ground_m <= rural_breakpoint_m(ghz, height_m), clear, clear + 2)
        return np.asarray(np.where(in_sight, clear, blocked))

    def carrier_warnings(self, carrier_hz: Floats) -> list[str]:
        outside = carrier_hz[(carrier_hz < LOWEST_HZ) | (carrier_hz > self.highest_hz)]
        return [
            f"a carrier of {hz / 1e9:g} GHz is outside {self.name}'s range of {LOWEST_HZ / 1e9:g} "
            f"to {self.highest_hz / 1e9:g} GHz; its formulas are extrapolated"
            for hz in outside[:1]
        ]

    def height_warnings(self, height_m: Floats) -> list[str]:
        least, most = self.heights_m
        valid = f"range of {least:g} to {most:g} m" if least < most else f"one height of {most:g} m"
        return [
            f"a height of {metres:g} m is outside {self.name}'s {valid}; its formulas are "
            "extrapolated"
            for metres in height_m[(height_m < least) | (height_m > most)][:1]
        ]

    def distance_warnings(self, ground_m: Floats, height_m: Floats, nouns: str) -> list[str]:
        if self.losses is _inh:  # its range is of the straight distance
            ground_m = np.hypot(ground_m, height_m - USER_HEIGHT_M)
        least, most = self.valid_m
        return [
            f"{nouns} outside {self.name}'s range of {least:g} to {most:,g} m: {len(found):,} "
            f"{side} at a distance of {extreme(found):,.1f} m; its formulas are extrapolated"
            for found, side, extreme in (
                (ground_m[ground_m < least * (1 - 1e-9)], "too near, the nearest", np.min),
                (ground_m[ground_m > most * (1 + 1e-9)], "too far, the farthest", np.max),
            )
            if len(found)
        ]


MODELS = {
    "uma": Model(
        "UMa", _uma, _street_sight(63), (4, 6), (37, 50), 50, 25, 49, 500, heights_m=(25, 25)
    ),
    "umi": Model(
        "UMi", _umi, _street_sight(36), (4, 7.82), (10, 13), 50, 10, 44, 200, heights_m=(10, 10)
    ),
    "rma": Model(
        "RMa",
        _rma,
        _rural_sight,
        (4, 8),
        (37, 120),
        60,
        35,
        49,
        1732,
        highest_hz=30e9,
        heights_m=(10, 150),
    ),
    "inh": Model("InH", _inh, _office_sight, (3, 8.03), (10, 6), 10, 3, 24, 20, valid_m=(1, 150)),
}


def model_named(name: str) -> Model:
    if not isinstance(name, str) or name.lower() not in MODELS:
        raise InputError(f"the model is {name!r}; expected uma, umi, rma or inh")
    return MODELS[name.lower()]


def sector_loss_db(off_axis_deg: Floats) -> Floats:
    """The loss of a sector's antenna at an angle from its azimuth, in the horizontal plane."""
    turned = off_axis_deg - 360 * np.rint(off_axis_deg / 360)
    return np.asarray(np.minimum(12 * (turned / _BEAM_DEG) ** 2, _BACK_DB))


def tilted_sector_loss_db(off_axis_deg: Floats, below_deg: Floats, downtilt_deg: Floats) -> Floats:
    """The loss with both cuts of the pattern, toward a user `below_deg` under the horizon.

    The antenna is tilted mechanically, so the direction is turned into its own axes (7.1-7, 7.1-8).
    """
    turn, dip, tilt = map(np.radians, (off_axis_deg, below_deg, downtilt_deg))
    ahead, aside, down = np.cos(dip) * np.cos(turn), np.cos(dip) * np.sin(turn), np.sin(dip)
    along = ahead * np.cos(tilt) + down * np.sin(tilt)
    under = down * np.cos(tilt) - ahead * np.sin(tilt)
    across, up = np.arctan2(aside, along), np.arctan2(under, np.hypot(along, aside))
    return np.asarray(np.minimum(12 * (across**2 + up**2) / math.radians(_BEAM_DEG) ** 2, _BACK_DB))


def path_loss_db(model: str, distance_m: ArrayLike, carrier_hz: ArrayLike, los: ArrayLike) -> Any:
    """The loss at a ground distance and the model's default heights, for scalars or arrays.

    A carrier or a distance outside the model's range gives a `UserWarning`.

    Args:
        model: `uma`, `umi`, `rma` or `inh`.
        distance_m: The distance along the ground.
        carrier_hz: The carrier frequency.
        los: Whether there is a line of sight.
    """
    law, ground_m, hz = model_named(model), _distances(distance_m), positive("carrier", carrier_hz)
    in_sight, height_m = np.asarray(los), np.array(model_named(model).height_m, np.float64)
    if not np.isin(in_sight, (0, 1)).all():
        raise InputError(f"los is {los!r:.60}; expected True or False")
    try:
        ground_m, _, in_sight = np.broadcast_arrays(ground_m, hz, in_sight.astype(bool))
    except ValueError:
        raise InputError("distance_m, carrier_hz and los have shapes that do not match") from None
    # RMa holds twice as far in sight.
    checked = ground_m[~(in_sight & (law.losses is _rma) & (abs(ground_m - 7500) <= 2500))]
    for doubt in law.carrier_warnings(hz) + law.distance_warnings(checked, height_m, "distances"):
        warnings.warn(doubt, stacklevel=2)
    return law.loss_db(ground_m, hz / 1e9, height_m, in_sight)[()]


def los_probability(model: str, distance_m: ArrayLike) -> Any:
    """The chance of a line of sight at a ground distance, for scalars or arrays.

    Args:
        model: `uma`, `umi`, `rma` or `inh`.
        distance_m: The distance along the ground.
    """
    return model_named(model).sight(_distances(distance_m))[()]


def _distances(distance_m: ArrayLike) -> Floats:
    return between("distance_m", distance_m, 0, 1e9)
