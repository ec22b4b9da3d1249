"""The optional columns of sites and users, each under the name of the setting that it stands for.

A column that a setting overrides is not read.
"""

from typing import Any

import numpy as np

from bandmarket.arrays import Floats, one_each
from bandmarket.errors import InputError
from bandmarket.radio.cells import BOUNDS
from bandmarket.utilities import DEFAULT_ALPHA, DEFAULT_SCALE
from bandmarket.utilities import KINDS as UTILITIES
from orchestrator.inputs.declaration import KINDS, Declared, Entry, entries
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
# The radio's columns of plain numbers: what a cell holds, and the units that it may have.
_PLAIN: dict[str, tuple[str, units.Units]] = {
    "height": ("metres above the ground", units.METRES),
    "antenna_gain": ("dBi", {"dbi": 1.0, "db": 1.0}),
    "azimuth": ("degrees clockwise from north, or 'omni'", units.DEGREES),
    "downtilt": ("degrees below the horizon", units.DEGREES),
}
_RADIO = ("power", "carrier", *_PLAIN)
_UNSCALED = ("log", "alpha-fair")
_OMNI = ("omni", "nd", "omnidirectional")


def is_node_heading(heading: str) -> bool:
    """Whether a column so headed describes a site or a user. OpenCelliD averages its signal."""
    name = headings.key(heading)
    return name == "averagesignal" or any(name in names for names in _HEADINGS.values())


def drafted(file: InputFile, table: Table) -> list[Entry]:
    """The roles of the optional columns, by their headings. Those with no effect are ignored."""
    given, roles, idle = file.given, dict[str, int | None](), list[int]()
    for name, found in (headed := _headed(file, table)).items():
        column = roles.get("utility")
        kinds = np.unique(given.get("utility", "log") if column is None else table.column(column))
        unscaled = name == "scale" and {*map(headings.key, kinds)} <= {"log", "alphafair"}
        if found and not (name in given or unscaled or _is_idle(file, name)):
            keys = [headings.key(table.heading(column)) for column in found]
            roles[name] = found[0] if name == "tier" else headings.find_column(table, name, keys)
        idle += found if _is_idle(file, name) else []
    if idle:
        file.remarks.append(f"only a 3GPP --radio would use {file.labels(idle)}")
    return entries(**roles, ignore=[column for found in headed.values() for column in found])


def values_of(file: InputFile, declared: Declared, numbers: Numbers) -> dict[str, Any]:
    """One entry a row. The radio's columns have NaN, and `tier` "", where a cell is empty."""
    table, values = declared.table, dict[str, Any]()
    for name, headed in _headed(file, table).items():
        column, kinds = declared.column(name), file.given.get("utility", values.get("utility"))
        if name in file.given or (column is None and _is_idle(file, name)):
            continue
        if column is None:
            if unread := sorted({*headed} - {*file.roles, *declared.columns("ignore")}):
                doubt = f"{table.name_of(unread[0])} is not read"
                file.warn("column_undeclared", f"{doubt}; declare it as {name}, or as ignore")
        elif _is_idle(file, name) or (name in ("alpha", "scale") and kinds is None):
            idle = "the paper's radio" if name in _RADIO else "log utilities; give a utility"
            raise InputError(f"{table.source}: {table.name_of(column)} has no effect on {idle}")
        elif name in _RADIO:
            values[name] = _of_radio(name, file, table, numbers, column)
        else:
            values[name] = _of_market(name, kinds, table, numbers, column)
    return values


def _headed(file: InputFile, table: Table) -> dict[str, list[int]]:
    """For each optional role of this kind of file, the columns so headed."""
    own = [name for name in KINDS[file.setting][1].split() if name in _HEADINGS]
    found = {name: headings.columns_named(table, _HEADINGS[name]) for name in own}
    for name in {"carrier", "power"} & found.keys():  # also an operator's name, or a kind of supply
        numeric = (c for c in found[name] if any(split_quantity(v)[0] for v in table.column(c)))
        found[name] = list(numeric)
    return found


def _is_idle(file: InputFile, name: str) -> bool:
    """Whether this is one of the radio's columns, and the radio has no use for it."""
    interferes = name == "carrier" and file.given.get("interference")
    return name in _RADIO and file.given.get("radio", "paper") == "paper" and not interferes


def _of_market(name: str, kinds: Any, table: Table, numbers: Numbers, column: int) -> Any:
    """`kinds` are the users' utilities, of which only some need an alpha or a scale."""
    cells = table.column(column)
    if name == "tier":
        tiers = zip(cells, tidy(cells, ""), strict=True)
        return np.array(["" if is_absent(cell) else tier[:40].lower() for cell, tier in tiers])
    if name == "utility":
        known = {headings.key(kind): kind for kind in UTILITIES}
        found = np.array(["" if "(" in c else known.get(headings.key(c), "") for c in cells])
        table.require(column, found != "", " or ".join(UTILITIES))
        return found
    allowed = {"bandwidth": units.MEGAHERTZ, "scale": units.MEGABITS}.get(name, {})
    expected = f"{'an' if name == 'alpha' else 'a'} {name} above 0"
    values = numbers.measured(column, expected, allowed)
    if name == "bandwidth":
        table.require(column, ~(values > 1e4), "MHz: name another unit, as in bandwidth_hz")
    if name in ("alpha", "scale"):
        needs = np.isin(kinds, "alpha-fair") if name == "alpha" else ~np.isin(kinds, _UNSCALED)
        used = one_each("utility", needs.astype(float), len(cells), "users")
        values = np.where(used, values, DEFAULT_ALPHA if name == "alpha" else DEFAULT_SCALE)
    table.require(column, values > 0, expected)
    return values


def _of_radio(name: str, file: InputFile, table: Table, numbers: Numbers, column: int) -> Floats:
    expected, allowed = _PLAIN.get(name, ("dBm" if name == "power" else "Hz", {}))
    if name in _PLAIN:
        omni = _OMNI if name == "azimuth" else ()
        numbers.cells[column] = ["" if c.lower() in omni else c for c in table.column(column)]
        values = numbers.measured(column, expected, allowed, small=name != "height")
    else:
        values = (_power if name == "power" else _carrier)(file, table, numbers, column)
    low, high = BOUNDS[name]
    table.require(column, ~((values < low) | (values > high)), f"{expected}: {low:g} to {high:g}")
    return values % 360 if name == "azimuth" else values


def _power(file: InputFile, table: Table, numbers: Numbers, column: int) -> Floats:
    expected = "dBm, or a power with its unit, as in 40 W or power_w"
    name = units.split_heading(table.heading(column))[0]
    unit = table.unit(column) or next((one for one in _WATTS if name.endswith(f" {one}")), "")
    allowed = dict.fromkeys((*_WATTS, *filter(None, _DECIBELS)), 1.0)
    values = numbers.measured(column, expected, allowed)
    own = [split_quantity(cell)[1] or unit for cell in table.column(column)]
    milliwatts = values * np.array([_WATTS.get(one, np.nan) for one in own])
    table.require(column, ~(milliwatts <= 0), expected)
    decibels = values + np.array([_DECIBELS.get(one, np.nan) for one in own])
    if not any(own):
        file.remarks.append(f"{file.label(column)} taken as dBm")
    return np.asarray(np.fmax(decibels, 10 * np.log10(milliwatts)))


def _carrier(file: InputFile, table: Table, numbers: Numbers, column: int) -> Floats:
    """In Hz. A bare number is in the one unit that makes it a carrier from 0.3 to 300 GHz."""
    expected = "a frequency with its unit in the cell, or in the heading as in carrier_mhz"
    bare = np.nan
    if not table.unit(column):
        numbers.cells[column] = ["" if split_quantity(c)[1] else c for c in table.column(column)]
        plain = (plain := numbers.measured(column, expected, {}))[~np.isnan(plain)]
        del numbers.cells[column]
        for unit in ("GHz", "MHz", "Hz") if plain.size else ():
            mhz = plain * units.MEGAHERTZ[unit.lower()]
            # 1, 2, 3 could as well number the carriers, and 36 or 44 be a Wi-Fi channel.
            numbered = unit == "GHz" and np.all(plain == plain.round())
            if mhz.min() >= 300 and mhz.max() < 3e5 and not numbered:
                bare = units.MEGAHERTZ[unit.lower()]
                file.remarks.append(f"{file.label(column)} taken as {unit}")
    return (1e6 * numbers.measured(column, expected, units.MEGAHERTZ, bare)).round()
