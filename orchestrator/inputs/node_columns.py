"""The optional columns of sites and users, each under the name of the setting that it stands for.

A column that a setting overrides is not read. Other columns are ignored, unless a heading is so
near to one of ours that ignoring it would probably change the result unnoticed.
"""

import difflib
from collections.abc import Callable
from typing import Any

import numpy as np

from bandmarket.arrays import Bools, Floats, one_each
from bandmarket.errors import InputError
from bandmarket.radio.cells import BOUNDS
from bandmarket.utilities import DEFAULT_ALPHA, DEFAULT_SCALE, KINDS
from orchestrator.inputs.input_file import InputFile
from orchestrator.inputs.names import tidy
from orchestrator.tables import headings, units
from orchestrator.tables.cells import is_absent, split_quantity
from orchestrator.tables.headings import spellings
from orchestrator.tables.numbers import Numbers
from orchestrator.tables.table import Table

_WATTS = {"w": 1e3, "watt": 1e3, "watts": 1e3, "kw": 1e6, "mw": 1.0}  # in mW
_DECIBELS = {"": 0.0, "dbm": 0.0, "dbw": 30.0}  # to add for dBm
_HEADINGS = {
    "capacity": spellings("capacity sitecapacity providercapacity"),
    "bandwidth": spellings("bandwidth bw"),
    "weight": spellings("weight weights userweight"),
    "utility": spellings("utility", "kind type function"),
    "alpha": ("alpha", "α"),
    "scale": ("scale",),
    "power": spellings("power txpower transmitpower ptx txpwr", "w watt watts kw"),
    "carrier": spellings("carrier carrierfrequency carrierfreq frequency freq fc"),
    "height": spellings("height antennaheight antheight mastheight towerheight", "agl"),
    "antenna_gain": spellings("antennagain antgain gain"),
    "azimuth": spellings("azimuth antennaazimuth sectorazimuth azi"),
    "downtilt": spellings("downtilt tilt"),
    "tier": ("tier",),
}
_NOT_MISSPELT = (
    "height",
    "eight",
    "opacity",
    "weight",
    "tower",
    "towers",
    "lower",
    "owner",
    "right",
)
_OMNI = frozenset(("omni", "nd", "omnidirectional"))


def is_node_heading(heading: str) -> bool:
    """Whether a column so headed describes a site or a user. OpenCelliD averages its signal."""
    name = headings.key(heading)
    return name == "averagesignal" or any(name in names for names in _HEADINGS.values())


def site_values(file: InputFile, table: Table, numbers: Numbers) -> dict[str, Any]:
    """Shape (J,) each. The radio's columns have NaN, and `tier` "", where a cell is empty."""
    values: dict[str, Any] = {}
    for name, allowed in (("capacity", {}), ("bandwidth", units.MEGAHERTZ)):
        values |= _required(file, table, numbers, name, allowed)
    standard = file.given.get("radio", "paper") != "paper"
    idle = []
    for name, read in _RADIO.items():
        found = headings.columns_named(table, _HEADINGS[name])
        # `carrier` may also head operators' names, and `power` a site's kind of supply.
        if name in ("carrier", "power"):
            found = [c for c in found if _has_numbers(table, c)]
        if name in file.given or not (found or standard):
            continue
        if not (standard or (name == "carrier" and file.given.get("interference"))):
            idle += found
        elif found:
            column = headings.find_column(
                table, name, [headings.key(table.heading(c)) for c in found]
            )
            values[name] = read(file, table, numbers, column or 0)
            file.roles[column or 0] = name.replace("_", " ")
        elif (near := _near_miss(table, name)) is not None and _has_numbers(table, near):
            file.warn(
                f"{table.name_of(near)} is not used; head it {name!r} if that is what it holds"
            )
    if idle:
        file.remarks.append(f"only a 3GPP --radio would use {file.labels(idle)}")
    if "tier" not in file.given and (tier := headings.first_column(table, ("tier",))) is not None:
        cells = table.column(tier)
        names = zip(cells, tidy(cells, ""), strict=True)
        values["tier"] = np.array(["" if is_absent(c) else name[:40].lower() for c, name in names])
        file.roles[tier] = "tier"
    return values


def user_values(file: InputFile, table: Table, numbers: Numbers) -> dict[str, Any]:
    """One entry a row."""
    given, values = file.given, _required(file, table, numbers, "weight", {})
    kind_column = _optional(file, table, "utility")
    if kind_column is not None:
        known = {headings.key(kind): kind for kind in KINDS}
        cells = table.column(kind_column)
        kinds = {cell: known.get(headings.key(cell), "") for cell in set(cells) if "(" not in cell}
        values["utility"] = np.array([kinds.get(cell, "") for cell in cells])
        table.require(kind_column, values["utility"] != "", " or ".join(KINDS))
    kinds_in_use = np.asarray(given.get("utility", values.get("utility", "log")))
    if (column := _optional(file, table, "alpha")) is not None:
        if kind_column is None and "utility" not in given:
            raise InputError(
                f"{table.source}: {table.name_of(column)} has no effect on log utilities; "
                "add a utility column, or give --utility"
            )
        alpha = _positive(table, numbers, column, {})
        needed = kinds_in_use == "alpha-fair"
        values["alpha"] = _where_needed(table, column, "an alpha", alpha, needed, DEFAULT_ALPHA)
    scaled = ~np.isin(kinds_in_use, ("log", "alpha-fair"))
    if scaled.any() and (column := _optional(file, table, "scale")) is not None:
        scale = _positive(table, numbers, column, units.MEGABITS)
        values["scale"] = _where_needed(table, column, "a scale", scale, scaled, DEFAULT_SCALE)
    return values


def _where_needed(
    table: Table, column: int, noun: str, values: Floats, needed: Bools, rest: float
) -> Floats:
    """A number that only some users' utilities have. The other users' cells may be empty."""
    used = one_each("utility", needed.astype(np.float64), len(values), "users") > 0
    table.require(column, (values > 0) | ~used, f"{noun} above 0")
    return np.where(used, values, rest)


def _required(
    file: InputFile, table: Table, numbers: Numbers, name: str, allowed: units.Units
) -> dict[str, Any]:
    """A column that needs a value in every row, if it is there."""
    if (column := _optional(file, table, name)) is None:
        return {}
    values = _positive(table, numbers, column, allowed)
    table.require(column, values > 0, f"a {name} above 0")
    return {name: values}


def _optional(file: InputFile, table: Table, name: str) -> int | None:
    if name in file.given:
        return None
    found = headings.find_column(table, name, _HEADINGS[name])
    if found is not None:
        file.roles[found] = name
    elif (near := _near_miss(table, name)) is not None:
        raise InputError(
            f"{table.source}: {table.name_of(near)} may be meant as the {name}; rename it to "
            f"{name!r} to use it, or give --{name} to ignore it"
        )
    return found


def _near_miss(table: Table, name: str) -> int | None:
    for column in range(table.width):
        words = units.split_heading(table.heading(column))[0].split()
        near = difflib.get_close_matches(name.split("_")[-1], [*words, "".join(words)], cutoff=0.8)
        if name in near or set(near).difference(_NOT_MISSPELT):
            return column
    return None


def _positive(table: Table, numbers: Numbers, column: int, allowed: units.Units) -> Floats:
    bare = headings.heading_factor(table, column, allowed)
    values = numbers.column(column, "a number above 0", allowed, bare=bare)
    if allowed is units.MEGAHERTZ:
        table.require(column, ~(values > 1e4), "MHz: name another unit, as in bandwidth_hz")
    return values


def _has_numbers(table: Table, column: int) -> bool:
    return any(split_quantity(cell)[0] for cell in table.column(column))


def _bounded(name: str, table: Table, column: int, values: Floats, expected: str) -> Floats:
    low, high = BOUNDS[name]
    table.require(column, ~((values < low) | (values > high)), f"{expected}: {low:g} to {high:g}")
    return values


def _power(file: InputFile, table: Table, numbers: Numbers, column: int) -> Floats:
    expected = "dBm, or a power with its unit, as in 40 W or power_w"
    name, unit = units.split_heading(table.heading(column))
    unit = unit or next((one for one in _WATTS if name.endswith(f" {one}")), "")
    allowed = dict.fromkeys((*_WATTS, *filter(None, _DECIBELS)), 1.0)
    headings.heading_factor(table, column, allowed)
    values = numbers.column(column, expected, allowed)
    own = [split_quantity(cell)[1] or unit for cell in table.column(column)]
    milliwatts = values * np.array([_WATTS.get(one, np.nan) for one in own])
    table.require(column, ~(milliwatts <= 0), expected)
    decibels = values + np.array([_DECIBELS.get(one, np.nan) for one in own])
    if not any(own):
        file.remarks.append(f"{file.label(column)} taken as dBm")
    return _bounded("power", table, column, np.fmax(decibels, 10 * np.log10(milliwatts)), "dBm")


def _carrier(file: InputFile, table: Table, numbers: Numbers, column: int) -> Floats:
    """In Hz. A bare number is in the one unit that makes it a carrier from 0.3 to 300 GHz."""
    expected = "a frequency with its unit in the cell, or in the heading as in carrier_mhz"
    bare = headings.heading_factor(table, column, units.MEGAHERTZ, bare=0.0)
    if not bare:
        cells = ["" if split_quantity(cell)[1] else cell for cell in table.column(column)]
        plain = numbers.column(column, expected, {}, cells=cells)
        plain, bare = plain[~np.isnan(plain)], np.nan
        for unit in ("GHz", "MHz", "Hz") if plain.size else ():
            mhz = plain * units.MEGAHERTZ[unit.lower()]
            # 1, 2, 3 could as well number the carriers, and 36 or 44 be a Wi-Fi channel.
            numbered = unit == "GHz" and np.all(plain == plain.round())
            if mhz.min() >= 300 and mhz.max() < 3e5 and not numbered:
                bare = units.MEGAHERTZ[unit.lower()]
                file.remarks.append(f"{file.label(column)} taken as {unit}")
    values = 1e6 * numbers.column(column, expected, units.MEGAHERTZ, bare=bare)
    return _bounded("carrier", table, column, values.round(), "Hz")


def _height(_: InputFile, table: Table, numbers: Numbers, column: int) -> Floats:
    expected, bare = "metres above the ground", headings.heading_factor(table, column, units.METRES)
    values = numbers.column(column, expected, units.METRES, bare=bare)
    return _bounded("height", table, column, values, expected)


def _gain(_: InputFile, table: Table, numbers: Numbers, column: int) -> Floats:
    expected, allowed = "dBi", {"dbi": 1.0, "db": 1.0}
    headings.heading_factor(table, column, allowed)
    values = numbers.column(column, expected, allowed, small=True)
    return _bounded("antenna_gain", table, column, values, expected)


def _azimuth(_: InputFile, table: Table, numbers: Numbers, column: int) -> Floats:
    expected = "degrees clockwise from north, or 'omni'"
    headings.heading_factor(table, column, units.DEGREES)
    cells = ["" if cell.lower() in _OMNI else cell for cell in table.column(column)]
    values = numbers.column(column, expected, units.DEGREES, small=True, cells=cells)
    return _bounded("azimuth", table, column, values, "degrees") % 360


def _downtilt(_: InputFile, table: Table, numbers: Numbers, column: int) -> Floats:
    expected = "degrees below the horizon"
    headings.heading_factor(table, column, units.DEGREES)
    values = numbers.column(column, expected, units.DEGREES, small=True)
    return _bounded("downtilt", table, column, values, expected)


_RADIO: dict[str, Callable[[InputFile, Table, Numbers, int], Floats]] = {
    "power": _power,
    "carrier": _carrier,
    "height": _height,
    "antenna_gain": _gain,
    "azimuth": _azimuth,
    "downtilt": _downtilt,
}
