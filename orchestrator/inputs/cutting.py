"""The settings `where` and `within`: which rows of a large table are wanted.

A table is cut a part at a time, so that memory follows the rows that are kept.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from bandmarket.arrays import Bools
from bandmarket.errors import InputError
from bandmarket.radio import geometry
from orchestrator.inputs import coordinates
from orchestrator.inputs.declaration import Declared
from orchestrator.inputs.names import likeness
from orchestrator.tables.cells import whole_value
from orchestrator.tables.delimited import Row
from orchestrator.tables.headings import columns_named, key, select_columns
from orchestrator.tables.numbers import Numbers
from orchestrator.tables.table import Table

ADVICE = "cut the file down with --within LAT,LON,METRES, --where COLUMN=VALUE or both"


class Cut:
    """Every column named must match. Several values for one column are alternatives."""

    def __init__(
        self, declared: Declared, where: Sequence[str], within: tuple[float, float, float] | None
    ) -> None:
        self._top = top = declared.table
        self._where, self._within = where, within
        self._wanted: dict[int, list[str]] = {}
        for name, _, values in (condition.partition("=") for condition in where):
            alternatives = [value.strip().casefold() for value in values.split("|")]
            self._wanted.setdefault(_column(top, name.strip()), []).extend(alternatives)
        self._seen = {column: Counter[str]() for column in self._wanted}
        self._unmatched = self._outside = self._kept = 0
        self._nearest: tuple[float, list[float]] = (np.inf, [])
        self._axes, self._geographic = coordinates.axes_in(declared) if within else ([], False)
        self.roles = dict.fromkeys((*self._wanted, *self._axes), "picks the rows")
        if within and not self._axes:
            raise InputError(f"{top.source}: within needs latitude and longitude, or x and y")
        if within and self._geographic and (abs(within[0]) > 90 or abs(within[1]) > 360):
            raise InputError(f"within is {within}; expected a latitude, then a longitude")

    def rows(self, part: Table) -> Iterator[Row]:
        """The wanted rows of one part of the table."""
        count = len(part.rows)
        for column, wanted in self._wanted.items():
            cells = part.column(column)
            found = Counter(cells)
            if len(self._seen[column]) < 10_000:
                self._seen[column] += found
            matching = {cell for cell in found if any(_matches(cell, one) for one in wanted)}
            part = part.only(map(matching.__contains__, cells))
        matched = len(part.rows)
        if self._within and matched:
            part = part.only(self._inside(part, *self._within).tolist())
        self._unmatched += count - matched
        self._outside += matched - len(part.rows)
        self._kept += len(part.rows)
        return zip(part.lines, part.rows, strict=True)

    def left_out(self) -> list[tuple[int, str]]:
        """How many rows were left out, and why."""
        reasons = [(self._unmatched, f"without {' and '.join(self._where)}")]
        if self._within:
            first, second, radius = self._within
            reasons.append((self._outside, f"beyond {radius:g} m of {first:.10g}, {second:.10g}"))
        return [(count, why) for count, why in reasons if count]

    def check_any_kept(self) -> None:
        """Refuse a cut that leaves nothing, and say what the table does hold."""
        if self._kept:
            return
        top, (metres, place) = self._top, self._nearest
        if self._outside:
            order = "latitude, then longitude" if self._geographic else "x, then y"
            nearest = f": the nearest is {metres:,.0f} m away, at {place}" if place else ""
            raise InputError(f"{top.source}: no row is within the circle{nearest}; give {order}")
        usual = {c: [v[:30] for v, _ in seen.most_common(8)] for c, seen in self._seen.items()}
        held = "; ".join(f"{top.name_of(c)} holds {str(v)[1:-1]}" for c, v in usual.items() if v)
        raise InputError(f"{top.source}: no row has {' and '.join(self._where)}; {held}")

    def _inside(self, part: Table, first: float, second: float, radius_m: float) -> Bools:
        numbers = Numbers(replace(part, units=self._top.units))
        places = coordinates.read_coordinates(numbers, self._axes, self._geographic, gaps=True)
        numbers.settle()
        points = np.vstack(([first, second], places))
        points = geometry.on_earth(points) if self._geographic else points
        each = np.arange(1, len(points))
        metres = np.nan_to_num(geometry.distance_m(points, points, each, 0 * each), nan=np.inf)
        self._nearest = min(self._nearest, (metres.min(), places[metres.argmin()].tolist()))
        return metres <= radius_m


def _column(table: Table, name: str) -> int:
    """By its heading, which may be a number, or else by its own number."""
    found = [c for c in range(table.width) if table.heading(c) == name]
    found = found or columns_named(table, [key(name) or "?"])
    found = found or select_columns(table, [name], "where")
    if found[1:]:
        raise InputError(f"{table.source}: where has {name!r}, which names {len(found)} columns")
    return found[0]


def _matches(cell: str, wanted: str) -> bool:
    """But for a slip in typing, as a pattern, or as the same whole number: 01 is 1."""
    if "*" in wanted and fnmatchcase(cell.casefold(), wanted):
        return True
    number = whole_value(wanted)
    return likeness(cell) == likeness(wanted) if number is None else whole_value(cell) == number
