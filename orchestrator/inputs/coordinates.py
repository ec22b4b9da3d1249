"""The coordinates in a table of places: latitude and longitude, or x and y in metres.

A draft finds them by name only, since no value tells latitude from longitude.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from bandmarket.arrays import Bools, Floats
from bandmarket.errors import InputError
from bandmarket.radio.channels import FARTHEST_M
from orchestrator.inputs.declaration import Declared
from orchestrator.tables import units
from orchestrator.tables.headings import find_column, has_any, spellings
from orchestrator.tables.numbers import Numbers
from orchestrator.tables.table import Table

_QUALIFIERS = (
    "pos position coord coordinate location loc site user gps decimal dd wgs84 current vehicle"
)


def _axis(names: str) -> tuple[str, ...]:
    """The names, bare or with a qualifier on either side, as in `pos_x` and `lat_wgs84`."""
    leading = (word + name for word in _QUALIFIERS.split() for name in names.split())
    return (*spellings(names, _QUALIFIERS), *leading)


_GEOGRAPHIC = {"latitude": _axis("latitude lat"), "longitude": _axis("longitude lon lng long")}
_PLANAR = {"x": _axis("x easting"), "y": _axis("y northing")}
_BOTH = _GEOGRAPHIC | _PLANAR


def systems_in(header: Iterable[str] | None) -> list[bool]:
    """For each system of which the header names both axes, whether it is the geographic one."""
    cells, systems = list(header or ()), ((True, _GEOGRAPHIC), (False, _PLANAR))
    return [one for one, both in systems if all(has_any(cells, names) for names in both.values())]


def is_axis(heading: str) -> bool:
    """Whether the heading names an axis of either system."""
    return any(has_any([heading], names) for names in _BOTH.values())


def axes(table: Table, geographic: bool) -> list[int]:
    """The columns that are headed as latitude and longitude, or as x and y."""
    system = _GEOGRAPHIC if geographic else _PLANAR
    found = (find_column(table, role, names) for role, names in system.items())
    return [column for column in found if column is not None]


def axes_in(declared: Declared) -> tuple[list[int], bool]:
    """The declared axes, or else those so headed, and whether they are in degrees."""
    roles, table = [one.role for one in declared.entries if one.role in _BOTH], declared.table
    if not roles:
        systems = systems_in(table.header)
        return (axes(table, systems[0]), systems[0]) if systems else ([], False)
    if set(roles) not in (set(_GEOGRAPHIC), set(_PLANAR)):
        raise InputError(f"{table.source}: expected latitude and longitude, or x and y, declared")
    return [declared.columns(role)[0] for role in sorted(roles)], "x" not in roles


def read_coordinates(
    numbers: Numbers, columns: Sequence[int], geographic: bool, *, gaps: bool = False
) -> Floats:
    """Shape (N, 2): each row's (latitude, longitude) in degrees, or (x, y) in metres.

    With `gaps`, an absent value is NaN rather than refused.
    """
    each = zip(columns, _GEOGRAPHIC if geographic else _PLANAR, strict=True)
    return np.column_stack([_along(numbers, column, axis, gaps) for column, axis in each])


def no_fix(degrees: Floats) -> Bools:
    """Which places are the 0, 0 that phones and registers write for "unknown"."""
    zero: Bools = np.asarray(~degrees.any(axis=1))
    return zero & (not zero.all() and bool(np.abs(degrees[~zero]).max(axis=1).min() > 1))


def check_not_degrees(files: Iterable[Declared], xy: Floats) -> None:
    """Refuse x and y that look like longitude and latitude, as GIS programs export them."""
    if np.any(np.abs(xy) > 180) or np.ptp(xy, axis=0).max() >= 3 or np.all(xy == xy.round(1)):
        return
    for table, x in ((one.table, one.columns("x")[0]) for one in files):
        if not table.unit(x):
            raise InputError(
                f"{table.where(0, x)}: {table.cell(0, x)!r} looks like degrees; declare or head "
                "the columns as longitude and latitude, or as x_m and y_m if they are metres"
            )


def _along(numbers: Numbers, column: int, axis: str, gaps: bool) -> Floats:
    expected, allowed, low, high = "metres", units.METRES, -FARTHEST_M, FARTHEST_M
    if axis in _GEOGRAPHIC:
        (up, down), low, high = ("ns", -90, 90) if axis == "latitude" else ("ew", -180, 360)
        expected = f"a {axis} from {low} to {high}, in decimal degrees"
        allowed = {**units.DEGREES, up: 1, f"°{up}": 1, down: -1, f"°{down}": -1}
    values = numbers.measured(column, expected, allowed, small=axis in _GEOGRAPHIC)
    # `-37.8 S` says south twice, and must not come out north.
    negative = np.array([cell[:1] in "-−–" for cell in numbers.table.column(column)])
    inside = ((values >= low) & (values <= high)) | (gaps & np.isnan(values))
    numbers.table.require(column, inside & ~(negative & (values > 0)), expected)
    return values
