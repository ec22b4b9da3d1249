"""The settings of the radio and of the layout, beside those of the paper's market."""

from typing import Annotated

from pydantic import BaseModel, Field

from bandmarket.radio.cells import BOUNDS, SIGHTS
from bandmarket.radio.standard import MODELS
from orchestrator.inputs.values import Parser, by, each, number, whole, word
from orchestrator.tables import limits, units

Numbers = float | tuple[float, ...] | None
Metres = Annotated[
    float | None,
    by(number("metres above 0, such as 200 or 1.5km", lambda x: 0 < x <= 1e9, units.METRES)),
]


def _bounded(name: str, unit: str, known: units.Units) -> Parser[float]:
    least, most = BOUNDS[name]
    return number(f"{unit} from {least:g} to {most:g}", lambda x: least <= x <= most, known)


_HERTZ = number(
    "a frequency from 1MHz to 1000GHz with its unit, such as 3.5GHz",
    lambda x: BOUNDS["carrier"][0] <= x <= BOUNDS["carrier"][1],
    {unit: round(mhz * 1e6) for unit, mhz in units.MEGAHERTZ.items()},
)
_POWER = _bounded("power", "dBm", units.DBM)
_HEIGHT = _bounded("height", "metres", units.METRES)
_GAIN = _bounded("antenna_gain", "dBi", {"dbi": 1.0, "db": 1.0})
_AZIMUTH = _bounded("azimuth", "degrees", units.DEGREES)
_TILT = _bounded("downtilt", "degrees", units.DEGREES)
_SHARE = number("a share from 0 to 1, or a percentage", lambda x: 0 <= x <= 1, {"%": 0.01})
_SECONDS = number(
    "a time of 0 or more, such as 30s", lambda x: x >= 0, {**units.SECONDS, "min": 60}
)


class RadioSettings(BaseModel):
    """A value for the sites is one for all, or one for each."""

    radio: Annotated[str | None, by(word("paper", *MODELS))] = Field(
        None, description="paper (default), or uma, umi, rma or inh of 3GPP TR 38.901."
    )
    interference: bool | None = Field(None, description="Let sites on one carrier interfere.")
    carrier: Annotated[Numbers, by(each(_HERTZ))] = Field(
        None, description="Carrier frequency: one, or one for each site (default 3.5GHz)."
    )
    power: Annotated[Numbers, by(each(_POWER))] = Field(
        None, description="Transmit power in dBm (default 49; umi 44; inh 24)."
    )
    height: Annotated[Numbers, by(each(_HEIGHT))] = Field(
        None, description="Sites' height in metres (default: uma 25, umi 10, rma 35, inh 3)."
    )
    antenna_gain: Annotated[Numbers, by(each(_GAIN))] = Field(
        None, description="Sites' antenna gain in dBi (default 0)."
    )
    azimuth: Annotated[Numbers, by(each(_AZIMUTH))] = Field(
        None,
        description="Make sites 65° sectors, facing so many degrees clockwise from north. With "
        "--sectors, where each mast's first faces: 30 is toward a neighbouring mast.",
    )
    downtilt: Annotated[Numbers, by(each(_TILT))] = Field(
        None,
        description="Tilt sectors down by so many degrees, and apply the pattern's vertical cut "
        "(default: the horizontal cut alone).",
    )
    los: Annotated[str | None, by(word(*SIGHTS))] = Field(
        None, description="Line of sight: auto (by the model's chance), always or never."
    )
    shadowing: bool | None = Field(None, description="The model's shadowing (default on).")

    grid: Annotated[int | None, by(whole(0, 57))] = Field(
        None, description="Rings of a hexagonal grid of sites: 1 gives 7 sites, 2 gives 19."
    )
    spacing: Metres = Field(
        None, description="Metres between a grid's sites (uma 500, umi 200, rma 1732, inh 20)."
    )
    sectors: Annotated[int | None, by(whole(1, 6))] = Field(
        None, description="Sectors of each site of a grid, each a provider (default 1)."
    )
    small_cells: Annotated[int | None, by(whole(0, 100))] = Field(
        None, description="Small cells around each site of a grid (default 0)."
    )
    small_power: Annotated[float | None, by(_POWER)] = Field(
        None, description="Transmit power of a grid's small cells in dBm (default 30)."
    )
    small_carrier: Annotated[float | None, by(_HERTZ)] = Field(
        None, description="Carrier of a grid's small cells (default: that of its sites)."
    )
    hotspots: Annotated[int | None, by(whole(0, limits.MAX_PROVIDERS))] = Field(
        None, description="Gather users in this many hot spots, at small cells if there are any."
    )
    hotspot_share: Annotated[float | None, by(_SHARE)] = Field(
        None, description="Share of the users who are in hot spots (default two thirds)."
    )
    hotspot_radius: Metres = Field(None, description="Radius of a hot spot in metres (default 40).")
    movement_start: Annotated[float | None, by(_SECONDS)] = Field(
        None, description="Skip this much of the movement file in --positions, such as 30s."
    )
