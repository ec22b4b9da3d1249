"""The optional columns of sites and users, each under the name of the setting that it stands for.

A column that a setting overrides is not read. A draft leaves other columns out, unless a heading is
so near to one of ours that this would probably change the result.
"""

import difflib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bandmarket.arrays import Bools, Floats, one_each
from bandmarket.errors import InputError
from bandmarket.radio.cells import BOUNDS
from bandmarket.utilities import DEFAULT_ALPHA, DEFAULT_SCALE
from bandmarket.utilities import KINDS as UTILITIES
from orchestrator.inputs.declaration import KINDS, Declared, Entry, entries, spelt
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
_NOT_MISSPELT = spellings("height eight opacity weight tower towers lower owner right")
_IDLE = "has no effect on the paper's radio"
_OMNI = frozenset(("omni", "nd", "omnidirectional"))


def is_node_heading(heading: str) -> bool:
    """Whether a column so headed describes a site or a user. OpenCelliD averages its signal."""
    name = headings.key(heading)
    return name == "averagesignal" or any(name in names for names in _HEADINGS.values())


def drafted(file: InputFile, table: Table) -> list[Entry]:
    """The roles of the optional columns, by their headings. Those with no effect are ignored."""
    given, roles = file.given, dict[str, int | None]()
    own = [name for name in KINDS[file.setting][1].split() if name in _HEADINGS]
    for name in (name for name in own if name not in given):
        found = headings.columns_named(table, _HEADINGS[name])
        # `carrier` may also head operators' names, and `power` a site's kind of supply.
        found = [c for c in found if name not in ("carrier", "power") or _has_numbers(table, c)]
        kinds = (
            given.get("utility", "log") if (c := roles.get("utility")) is None else table.column(c)
        )
        if name == "scale" and {*map(headings.key, np.unique(kinds))} <= {"log", "alphafair"}:
            continue
        if name in _RADIO and not _is_used(file, name):
            file.unused |= dict.fromkeys(found, _IDLE)
        elif found:
            keys = [headings.key(table.heading(column)) for column in found]
            roles[name] = found[0] if name == "tier" else headings.find_column(table, name, keys)
        elif name != "tier" and (near := _near_miss(table, name)) is not None:
            doubt = f"{table.name_of(near)} may be meant as the {name}"
            if name not in _RADIO:
                raise InputError(f"{table.source}: {doubt}; declare the columns, or rename it")
            if _has_numbers(table, near):
                file.doubts.append(doubt)
    if idle := [column for column, why in file.unused.items() if why == _IDLE]:
        file.remarks.append(f"only a 3GPP --radio would use {file.labels(idle)}")
    overridden = [
        c for name in own if name in given for c in headings.columns_named(table, _HEADINGS[name])
    ]
    return entries(**roles, ignore=idle + overridden)


def values_of(file: InputFile, declared: Declared, numbers: Numbers) -> dict[str, Any]:
    """One entry a row. The radio's columns have NaN, and `tier` "", where a cell is empty."""
    table, given, values = declared.table, file.given, dict[str, Any]()
    for name in (name for name in _HEADINGS if name not in given):
        if (column := declared.column(name)) is None:
            _point_out_undeclared(file, declared, name)
        elif name in _RADIO:
            if not _is_used(file, name):
                raise InputError(f"{table.source}: {name} has no effect on the paper's radio")
            values[name] = _RADIO[name](file, table, numbers, column)
        elif name == "tier":
            cells = zip(table.column(column), tidy(table.column(column), ""), strict=True)
            values[name] = np.array(
                ["" if is_absent(c) else tier[:40].lower() for c, tier in cells]
            )
        elif name == "utility":
            known, texts = {headings.key(kind): kind for kind in UTILITIES}, table.column(column)
            kinds = {
                cell: known.get(headings.key(cell), "") for cell in set(texts) if "(" not in cell
            }
            values[name] = np.array([kinds.get(cell, "") for cell in texts])
            table.require(column, values[name] != "", " or ".join(UTILITIES))
        elif name in ("alpha", "scale"):
            if "utility" not in given and "utility" not in values:
                raise InputError(
                    f"{table.source}: {table.name_of(column)} has no effect on log utilities; "
                    "add a utility column, or give --utility"
                )
            used = np.asarray(given.get("utility", values.get("utility")))
            needed = (
                used == "alpha-fair" if name == "alpha" else ~np.isin(used, ("log", "alpha-fair"))
            )
            read = _positive(table, numbers, column, units.MEGABITS if name == "scale" else {})
            values[name] = _where_needed(table, column, name, read, needed)
        else:
            values[name] = _positive(
                table, numbers, column, units.MEGAHERTZ if name == "bandwidth" else {}
            )
            table.require(column, values[name] > 0, f"a {name} above 0")
    return values


def _is_used(file: InputFile, name: str) -> bool:
    """Whether the radio has a use for one of its columns."""
    standard: bool = file.given.get("radio", "paper") != "paper"
    return standard or bool(name == "carrier" and file.given.get("interference"))


def _point_out_undeclared(file: InputFile, declared: Declared, name: str) -> None:
    """A user who declares the coordinates may not expect to lose a column headed `capacity`."""
    wanted = name in KINDS[file.setting][1].split() and (name not in _RADIO or _is_used(file, name))
    found = headings.columns_named(declared.table, _HEADINGS[name])
    found = [c for c in found if c not in file.roles and c not in declared.columns("ignore")]
    if file.declaration.roles and wanted and found:
        column = spelt(declared.table, found[:1])
        file.warn(
            "column_undeclared",
            f"{file.label(found[0])} is not read; add {name}={column} or ignore={column}",
        )


def _where_needed(table: Table, column: int, name: str, values: Floats, needed: Bools) -> Floats:
    """A number that only some users' utilities have. The other users' cells may be empty."""
    noun, rest = ("an alpha", DEFAULT_ALPHA) if name == "alpha" else ("a scale", DEFAULT_SCALE)
    used = one_each("utility", needed.astype(np.float64), len(values), "users") > 0
    table.require(column, (values > 0) | ~used, f"{noun} above 0")
    return np.where(used, values, rest)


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
    name = units.split_heading(table.heading(column))[0]
    unit = table.unit(column) or next((one for one in _WATTS if name.endswith(f" {one}")), "")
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


def _plain(
    name: str,
    expected: str,
    allowed: units.Units,
    _: InputFile,
    table: Table,
    numbers: Numbers,
    column: int,
) -> Floats:
    cells = ["" if name == "azimuth" and c.lower() in _OMNI else c for c in table.column(column)]
    bare, small = headings.heading_factor(table, column, allowed), name != "height"
    values = numbers.column(column, expected, allowed, bare=bare, small=small, cells=cells)
    values = _bounded(name, table, column, values, expected)
    return values % 360 if name == "azimuth" else values


_RADIO: dict[str, Callable[[InputFile, Table, Numbers, int], Floats]] = {
    "power": _power,
    "carrier": _carrier,
    "height": partial(_plain, "height", "metres above the ground", units.METRES),
    "antenna_gain": partial(_plain, "antenna_gain", "dBi", {"dbi": 1.0, "db": 1.0}),
    "azimuth": partial(_plain, "azimuth", "degrees clockwise from north, or 'omni'", units.DEGREES),
    "downtilt": partial(_plain, "downtilt", "degrees below the horizon", units.DEGREES),
}
