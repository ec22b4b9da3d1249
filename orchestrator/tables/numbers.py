"""A table's cells as numbers, with one decimal mark for the whole table, and as times.

`1,5` and `1,234.5` show their own mark. `1,234` does not: it is read only when other cells or the
`decimal` setting show the mark, or when the quantity cannot reach a thousand. A table that uses
both marks as decimals is refused.
"""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.errors import InputError
from orchestrator.tables.cells import PLAIN, is_absent, is_number, split_quantity
from orchestrator.tables.headings import heading_factor
from orchestrator.tables.table import Table
from orchestrator.tables.units import SECONDS, Units

_MARKS = {"point": ".", "comma": ","}
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[ '{other}][0-9]{{3}})+(?:[{mark}][0-9]+)?")
    for mark, other in (".,", ",.")
}

_YEAR_FIRST = re.compile(r"(\d{4})[-./](\d\d)[-./](\d\d)[ T_]+(\d\d?)[:.](\d\d)(?:[:.](\d\d))?(.*)")
OF_DAY = re.compile(r"(\d{1,4}):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_A_TIME = "seconds, or a time such as 2024-05-31 14:00:05 with the year first"
_LATEST_S = 1e11  # a larger bare number is a Unix time in a smaller unit


class Numbers:
    """Reads columns of one table. Call `settle` after the last, before any value is used."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.cells: dict[int, Sequence[str]] = {}  # what a caller has rewritten a column's to
        self._mark = _MARKS.get(table.reading.decimal or "")
        # For the point and the comma: the first (row, column) that proves it the decimal mark, and
        # the first in which it might separate thousands instead.
        self._shown: dict[str, tuple[int, int]] = {}
        self._doubtful: dict[str, tuple[int, int]] = {}

    def measured(
        self, column: int, expected: str, units: Units, bare: float = 1.0, *, small: bool = False
    ) -> Floats:
        """The column's values, of which bare ones are in its own unit, or else times `bare`."""
        bare = heading_factor(self.table, column, units, bare)
        return self.column(column, expected, units, bare, small)

    def column(self, column: int, expected: str, units: Units, bare: float, small: bool) -> Floats:
        """The values, with NaN where a cell is absent. `small` says that none reaches 1,000."""
        if self.table.array is not None:
            return self.table.array[:, column].astype(np.float64) * bare
        cells = self.cells.get(column) or self.table.column(column)
        values: dict[str, float] = {}
        for row, cell in enumerate(cells):
            if cell in values:
                continue
            if "." in self._shown and PLAIN.fullmatch(cell):
                value = float(cell) * bare
            elif is_absent(cell):
                values[cell] = math.nan
                continue
            else:
                digits, unit = split_quantity(cell)
                factor = units.get(unit, math.nan) if unit else bare
                value = self._value(digits, (row, column), small) * factor
            if not math.isfinite(value):
                raise self.table.refusal(row, column, expected)
            values[cell] = value
        return np.fromiter(map(values.__getitem__, cells), np.float64, len(cells))

    def settle(self) -> None:
        """Refuse the table if the marks seen in it leave any number in doubt."""
        table, seen = self.table, self._doubtful | self._shown
        if len(self._shown) == 2:
            first, second = sorted(self._shown.values())
            raise table.refusal(
                *second,
                f"the decimal mark of {table.cell(*first)!r} in row {table.lines[first[0]]}",
            )
        for mark, (row, column) in self._doubtful.items():
            # A point is a decimal point, except where semicolons or commas hint at Europe.
            usual = mark == "." and "," not in seen and table.delimiter != ";"
            if mark not in self._shown and not usual:
                raise InputError(
                    f"{table.where(row, column)}: {table.cell(row, column)!r} may have decimals or "
                    f"thousands; say which with "
                    + " or ".join(table.reading.flag("decimal", name) for name in _MARKS)
                )

    def _value(self, digits: str, place: tuple[int, int], small: bool) -> float:
        """The number that `digits` spells, or NaN."""
        mark = self._mark or _own_mark(digits)
        other = "," if mark == "." else "."
        if not self._mark and (mark in digits or other in digits):
            doubtful = not small and _EITHER.fullmatch(digits)
            (self._doubtful if doubtful else self._shown).setdefault(mark, place)
        if _GROUPED[mark].fullmatch(digits):
            digits = re.sub(f"[ '{other}]", "", digits)
        plain = digits.replace(mark, ".")
        return float(plain) if other not in digits and PLAIN.fullmatch(plain) else math.nan


def _own_mark(digits: str) -> str:
    """The decimal mark, going by this number alone: its last mark, unless that one repeats."""
    last = "," if digits.rfind(",") > digits.rfind(".") else "."
    return last if digits.count(last) < 2 else {".": ",", ",": "."}[last]


def read_seconds(numbers: Numbers, columns: Sequence[int]) -> Floats:
    """The times in one column, or in a column of dates and one of times of day.

    They may be numbers, times of day, or dates written with the year first.
    """
    table, column = numbers.table, columns[-1]
    cells = list(map(" ".join, zip(*map(table.column, columns), strict=True)))
    if is_number(cells[0]):
        seconds = numbers.measured(column, _A_TIME, SECONDS)
    else:
        parse = cache(_of_day if OF_DAY.fullmatch(cells[0]) else _dated)
        seconds = np.array(list(map(parse, cells)))
    table.require(column, ~np.isnan(seconds), _A_TIME)
    table.require(column, np.abs(seconds) < _LATEST_S, "seconds: name another unit, as in time_ms")
    return seconds


def _of_day(cell: str) -> float:
    found = OF_DAY.fullmatch(cell)
    return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3]) if found else np.nan


def _dated(cell: str) -> float:
    if not (found := _YEAR_FIRST.fullmatch(cell)):
        return np.nan
    year, month, day, hour, minute, second, rest = found.groups("00")
    try:
        moment = datetime.fromisoformat(
            f"{year}-{month}-{day}T{hour:0>2}:{minute}:{second}{rest.replace(' UTC', 'Z')}"
        )
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return np.nan
