"""The two things that a table of signals can hold, strengths and rates, and their values.

Whatever unit a file uses, a strength leaves here in dBm and a rate in Mbit/s. A unit is never
guessed from the values: they only decide which one a refusal asks about.
"""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.errors import InputError
from orchestrator.inputs.input_file import FromFiles
from orchestrator.inputs.reading import Given, unheard_mark
from orchestrator.tables import units
from orchestrator.tables.cells import is_number, split_quantity
from orchestrator.tables.headings import spellings
from orchestrator.tables.numbers import Numbers
from orchestrator.tables.table import BadCellError, Table

_ALSO_WORDS = frozenset((*units.METRES, *units.SECONDS, *units.MEGAHERTZ, "db", "asu"))
_WATTS = re.compile(r"[(\[](?:W|[Ww]atts?)[)\]]$|(?i:(?:rsrp|rssi?|power)[ _/](?:w|watts?)$)")
_DEEPEST_DBM = -1000.0  # below this, only a whole number can be a mark for "no signal"
_STRONGEST_DBM = 60.0  # a kilowatt
_UNSIGNED_DBM = (20, 130)  # where strengths lie once their minus sign is left off
_FAINT_W = 0.01  # a received power is far below this, in W or in mW
_MOST_MARKS = 2  # a column with more different impossible values holds something else


@dataclass(frozen=True)
class Quantity:
    """A kind of value: its bounds, its usual headings and its marks for "not heard".

    `unit` and `marks` are what the user has said of the file; `customary` is the mark that needs
    no saying.
    """

    is_dbm: bool
    lowest: float
    below: float
    headings: tuple[str, ...]
    customary: tuple[float, ...]
    unit: str = ""
    marks: tuple[float | str, ...] = ()

    @property
    def unheard(self) -> tuple[float, ...]:
        """The numbers that mean "not heard"."""
        return (*self.customary, *(mark for mark in self.marks if not isinstance(mark, str)))

    @property
    def is_signed(self) -> bool:
        """Whether the file's signals are below 0, and so cannot be taken for times or counts."""
        return self.is_dbm and self.unit in ("", "dbm", "dbw")

    @property
    def expected(self) -> str:
        """What a cell should hold, for a message."""
        if not self.is_dbm:
            return f"a rate in {self.unit or 'Mbit/s'} of 0 or more"
        return f"a strength in {units.STRENGTHS[self.unit]}" if self.unit else "dBm below 0"

    def in_unit(self, unit: str) -> Self:
        """With the unit that the user has given for the file, or for one of its columns."""
        if not unit or self.unit:
            return self
        customary = () if unit == "unsigned-dbm" else self.customary  # 100 may well be -100 dBm
        below = _STRONGEST_DBM if unit == "dbm" else self.below
        return replace(self, unit=unit, customary=customary, below=below)

    def heard(self, values: Floats) -> Bools:
        """Which values are neither NaN, nor a mark for "not heard", nor too weak for a link."""
        return ~(np.isnan(values) | np.isin(values, self.unheard) | self.too_weak(values))

    def too_weak(self, values: Floats) -> Bools:
        """Which values are strengths below the lowest, and not a mark for "not heard"."""
        credible: Bools = (values >= _DEEPEST_DBM) | (values == np.floor(values))
        return self.is_dbm & (values < self.lowest) & credible & ~np.isin(values, self.unheard)

    def impossible(self, values: Floats) -> Bools:
        """Which values were heard but cannot be this quantity."""
        return self.heard(values) & ~((values >= self.lowest) & (values < self.below))

    def converted(self, written: Floats, unit: str | None = None) -> Floats:
        """In dBm or Mbit/s, with NaN for "not heard" and inf for what `unit` cannot express."""
        unit = self.unit if unit is None else unit
        with np.errstate(all="ignore"):
            if unit in ("w", "mw"):
                dbm = (10 * np.log10(written) + 30 * (unit == "w")).round(9)
                values = np.where(written < 0, np.inf, np.where(written == 0, np.nan, dbm))
            elif unit == "unsigned-dbm":
                values = np.where(written < 0, np.inf, -written)
            else:
                values = written + 30 if unit == "dbw" else written * units.MEGABITS.get(unit, 1)
        return np.where(np.isin(written, self.unheard), np.nan, values)

    def cells(self, table: Table, column: int) -> list[str]:
        """The column's cells, with the texts that mean "not heard" emptied."""
        if table.array is not None:
            return []
        cells, texts = table.column(column), {mark for mark in self.marks if isinstance(mark, str)}
        return ["" if cell in texts else cell for cell in cells] if texts else cells

    def unit_under(self, heading: str) -> str:
        """The unit that a column's heading names, or else the user's."""
        unit = units.split_heading(heading)[1]
        if self.is_dbm and _WATTS.search(heading):
            return "w"
        # `AP (lobby)` and `Site M` are names, not quantities in lobbies and metres.
        if unit not in units.KNOWN or (unit in _ALSO_WORDS and heading[-1] not in ")]"):
            return self.unit
        if self.is_dbm and unit in units.DBM:
            return self.unit if self.unit == "unsigned-dbm" else "dbm"
        return unit

    def read(self, numbers: Numbers, column: int, *, strict: bool = True) -> Floats:
        """One column's values, with NaN for a mark of "not heard" or, unless `strict`, nonsense."""
        table, unit = numbers.table, self._unit_of(numbers.table, column)
        numbers.cells = {column: self.cells(table, column)}
        if not self.is_dbm:
            scale = units.MEGABITS.get(unit, 1)
            in_cells = {name: factor / scale for name, factor in units.MEGABITS.items()}
        else:
            in_cells = {unit: 1.0} if unit in ("w", "mw", "dbw") else dict(units.DBM)
        try:
            written = numbers.column(column, self.expected, in_cells, 1.0, small=self.is_dbm)
        except BadCellError as error:
            raise InputError(
                f"{error}. {self._advice_on_text(table.rows[error.row][column])}"
            ) from None
        values = self.converted(written, unit)
        wrong = self.impossible(values)
        if strict and wrong.any():
            row = int(wrong.argmax())
            kind = replace(self, unit=unit) if unit not in ("", "dbm") else self
            advice = kind.advice_on_number(written, row)
            raise table.refusal(row, column, f"{kind.expected}. {advice}")
        return np.where(wrong | np.isin(values, self.unheard), np.nan, values)

    def likely_unit(self, written: Floats) -> str:
        """The flags for the unit that a column's numbers suggest, if that is not dBm, or ""."""
        values = written[self.heard(written) & (written != 0)]
        if not (self.is_dbm and not self.unit and values.size and values.min() > 0):
            return ""
        usual = np.quantile(values, 0.5, method="lower")
        if usual < _FAINT_W:
            return "powers, give --unit W or --unit mW"
        low, high = _UNSIGNED_DBM
        return "dBm without their minus sign, give --unit unsigned-dBm" * bool(low <= usual <= high)

    def advice_on_number(self, written: Floats, row: int) -> str:
        """What to do about the value in `row` of a column, which cannot be this quantity."""
        value, wrong = float(written[row]), written[self.impossible(self.converted(written))]
        ways = []
        if unit := self.likely_unit(written):
            ways.append(f"if these are {unit}")
        elif not self.is_dbm and 2 * np.sum(wrong < -20) > len(written):
            ways.append("if these are strengths in dBm, give the file as --rssi")
        elif self.is_dbm and not self.unit and 0 <= value < _STRONGEST_DBM and (written < 0).any():
            ways.append("if it is a true strength, give --unit dBm")
        if np.isfinite(value) and len(np.unique(wrong)) <= _MOST_MARKS:
            ways.append(self.if_unheard(value))
        return "Correct it" + "".join(f"; or {way}" for way in ways)

    def spelt_marks(self, *more: float | str) -> str:
        """The user's marks and these, as the value of `--unheard`."""
        marks = (*self.marks, *more)
        return ",".join(m if isinstance(m, str) else repr(m).removesuffix(".0") for m in marks)

    def if_unheard(self, mark: float | str) -> str:
        return f"if it means 'not heard', give --unheard {shlex.quote(self.spelt_marks(mark))}"

    def _advice_on_text(self, cell: str) -> str:
        unit = split_quantity(cell)[1]
        if self.is_dbm and not self.unit and unit in units.STRENGTHS:
            return f"If the whole table is in that unit, give --unit {units.STRENGTHS[unit]}"
        # A flag's value is split at commas, and loses the brackets around it.
        if is_number(cell) or unheard_mark(cell) != cell or re.search(r"[,\n]|^\[|\]$|.{41}", cell):
            return "Correct the cell, or empty it for 'not heard'"
        return f"Correct it; or {self.if_unheard(cell)}"

    def _unit_of(self, table: Table, column: int) -> str:
        where, heading = f"{table.source}, {table.name_of(column)}", table.heading(column)
        unit = table.unit(column) if column in table.units else self.unit_under(heading)
        if unit and unit not in (units.STRENGTHS if self.is_dbm else units.MEGABITS):
            expected = "dBm, dBW, mW or W" if self.is_dbm else "a rate in bits, such as Mbit/s"
            raise InputError(f"{where}: the unit is {unit!r}; expected {expected}")
        if self.unit and units.MEGABITS.get(unit, unit) != units.MEGABITS.get(self.unit, self.unit):
            raise InputError(f"{where}: the column is in {unit}, but unit is {self.unit}")
        return unit


_STRENGTH = spellings("rssi rss rsrp signal signalstrength signallevel level power dbm value")
_RATE = spellings("channel c cij rate datarate throughput mbps value")
RSSI = Quantity(is_dbm=True, lowest=-160.0, below=0.0, headings=_STRENGTH, customary=(100.0,))
CHANNEL = Quantity(is_dbm=False, lowest=0.0, below=np.inf, headings=_RATE, customary=(0.0,))


def quantity_of(given: Given) -> Quantity:
    """What the settings' table holds, with their unit and their marks for "not heard"."""
    quantity, unit = RSSI if "rssi" in given else CHANNEL, given.get("unit", "")
    if unit and (unit in units.STRENGTHS) != quantity.is_dbm:
        own, other = ("rssi", "channels") if quantity.is_dbm else ("channels", "rssi")
        raise InputError(f"unit {unit} has no effect on {own}; it goes with {other}")
    marks = given.get("unheard", ())
    return replace(quantity.in_unit(unit), marks=marks if isinstance(marks, tuple) else (marks,))


@dataclass(frozen=True)
class Signals(FromFiles):
    """The readings in a market of `shape`, one a pair. `user`, `provider` and `value` are (L,).

    `is_rsrp` and `carrier_hz` are (J,), for strengths.
    """

    shape: tuple[int, int]
    user: Ints
    provider: Ints
    value: Floats
    user_names: Sequence[str] | None = None
    provider_names: Sequence[str] | None = None
    is_rsrp: Bools | bool = False
    carrier_hz: Floats | None = None
