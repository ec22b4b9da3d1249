"""What lies behind a market's channels, as plain data. `bandmarket.radio` works with it."""

from __future__ import annotations

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from bandmarket.arrays import Bools, Floats, Ints, one_each, positive
from bandmarket.movement import Movement

PAPER_EFFICIENCY = 0.5  # c = (W/2) ln(1 + SNR), Section VI
SHANNON_EFFICIENCY = 1 / math.log(2)  # c = W log2(1 + SNR)
BANDWIDTH_MHZ = 20.0
PATH_LOSS = 3.0
RICIAN_K = 4.0
NOISE_DBM = -95.0  # thermal noise in 20 MHz, with a noise figure of 6 dB
# RSRP is the power in one subcarrier of 15 kHz, and a 20 MHz LTE carrier has 1,200 of them.
RSRP_NOISE_DBM = NOISE_DBM - 10 * math.log10(1200)


@dataclass(frozen=True, eq=False)
class Cells:
    """The sites of a TR 38.901 `model`. Arrays have shape (J,); an azimuth of NaN is no sector.

    A sector with no downtilt, None or NaN, has only the horizontal cut of its antenna's pattern.
    """

    model: str
    los: str
    shadowing: bool
    noise_dbm: float
    power_dbm: Floats
    height_m: Floats
    gain_dbi: Floats
    azimuth_deg: Floats
    small: Bools
    downtilt_deg: Floats | None = None


@dataclass(frozen=True, eq=False)
class Radio:
    """Enough to draw a market's map, to move its channels, and to silence a site.

    c = bandwidth · efficiency · ln(1 + SINR). Positions are planar metres, or None where unknown.
    With `origin_deg`, a latitude and longitude, they are metres east and north of it, and
    distances run along great circles. `bounds_m` is the lower and upper corner of the rectangle
    in which users may walk. Without `cells` the path loss is the paper's, and without
    `carrier_hz` all sites share one carrier. `seed` decides each pair's own draws.
    """

    bandwidth_mhz: Floats
    efficiency: float = SHANNON_EFFICIENCY
    user_xy_m: Floats | None = None
    provider_xy_m: Floats | None = None
    origin_deg: Floats | None = None
    bounds_m: Floats | None = None
    path_loss: float = PATH_LOSS
    fading: str = "none"
    rician_k: float = RICIAN_K
    range_m: float | None = None
    cells: Cells | None = None
    carrier_hz: Floats | None = None
    interference: bool = False
    movement: Movement | None = None
    seed: int = 0

    @classmethod
    def unplaced(cls, providers: int, bandwidth_mhz: ArrayLike = BANDWIDTH_MHZ) -> Radio:
        """The radio of measured or given channels: Shannon's law and no positions."""
        return cls(
            one_each("bandwidth", positive("bandwidth", bandwidth_mhz), providers, "providers")
        )

    def scale_mhz(self, provider: Ints) -> Floats:
        """Shape (L,): bandwidth · efficiency on each link."""
        return (self.efficiency * self.bandwidth_mhz)[provider]
