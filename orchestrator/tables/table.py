"""A table from a text file or a workbook: trimmed cells, each row with its number in the file.

Rows and columns count from 0 here and from 1 in messages, as in an editor or a spreadsheet. After
`below`, every row has the same length, so no value can slide into a neighbouring column.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

from numpy.typing import NDArray

from bandmarket.arrays import Bools
from bandmarket.errors import InputError
from orchestrator.tables import limits
from orchestrator.tables.delimited import Row
from orchestrator.tables.units import split_heading, unit_key

Cells = tuple[str, ...]
# A `#` that may strike a row out. A spreadsheet's error value, such as `#REF!`, does not.
_STRUCK = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")


class BadCellError(InputError):
    """A cell is not what was expected. `row` tells which, for a caller that has advice on it."""

    row = 0


@dataclass(frozen=True)
class ReadOptions:
    """What the user has said about a file. `said_in` is the flag for one with none of these."""

    encoding: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header: int | None = None
    said_in: str = ""

    def flag(self, name: str, value: object) -> str:
        """One of these options, as the user would give it for this file."""
        return f"{name}={value} in {self.said_in}" if self.said_in else f"--{name} {value}"


@dataclass(frozen=True)
class Table:
    """Rows of cells. `delimiter` is "" for a workbook, and `header` is None where there is none.

    `units` are those that were declared, by column. A matrix has its numbers in `array`.
    """

    source: str
    reading: ReadOptions
    delimiter: str
    rows: Sequence[Cells]
    lines: Sequence[int]
    header: Cells | None = None
    units: Mapping[int, str] = field(default_factory=dict)
    array: NDArray[Any] | None = None

    @property
    def width(self) -> int:
        """The number of columns, once `below` has evened the rows."""
        return len(self.rows[0]) if self.array is None else int(self.array.shape[1])

    def unit(self, column: int) -> str:
        """The unit that was declared for the column, or else its heading's, or ""."""
        return unit_key(self.units.get(column, "")) or split_heading(self.heading(column))[1]

    def is_used(self, column: int) -> bool:
        """Whether any cell of the column holds anything."""
        return self.array is not None or any(row[column] for row in self.rows)

    def column(self, column: int) -> list[str]:
        """The cells of one column."""
        return [row[column] for row in self.rows]

    def cell(self, row: int, column: int) -> str:
        """One cell, shortened for a message."""
        return self.rows[row][column][:60].replace("\n", " ")

    def heading(self, column: int) -> str:
        """The column's name, or ""."""
        return self.header[column] if self.header else ""

    def name_of(self, column: int) -> str:
        """The column as a message names it."""
        heading = " ".join(self.heading(column)[:40].split())
        return f"column {column + 1}" + (f" ({heading})" if heading else "")

    def where(self, row: int, column: int) -> str:
        """The file, row and column, for a message."""
        return f"{self.source}, row {self.lines[row]}, {self.name_of(column)}"

    def refusal(self, row: int, column: int, expected: str) -> InputError:
        """The error for a cell that is not what was expected."""
        cell = self.cell(row, column)
        found = f"found {cell!r}" if cell else "the cell is empty"
        error = BadCellError(f"{self.where(row, column)}: {found}; expected {expected}")
        error.row = row
        return error

    def require(self, column: int, holds: Bools, expected: str) -> None:
        """Refuse the column's first cell for which `holds` is false."""
        if not holds.all():
            raise self.refusal(int(holds.argmin()), column, expected)

    def only(self, wanted: Iterable[object]) -> Table:
        """The rows for which `wanted` is true."""
        flags = list(wanted)
        rows, lines = list(compress(self.rows, flags)), list(compress(self.lines, flags))
        return replace(self, rows=rows, lines=lines)

    def below(self, start: int, header: Cells | None) -> Table:
        """The rows from `start` on, under `header`, all of one length."""
        rows, lines = self.rows[start:], self.lines[start:]
        if not rows:
            raise InputError(f"{self.source} has no rows of data; expected at least one")
        ends = [filled_length(row) for row in rows]
        width = max(filled_length(header or ()), max(ends))
        if self.delimiter:
            # A workbook omits empty cells, but in text a row of another length has slipped.
            usual = len(header) if header else Counter(map(len, rows)).most_common(1)[0][0]
            for row, line, end in zip(rows, lines, ends, strict=True):
                if end > usual or len(row) < min(width, usual):
                    like = "the header" if header else "the other rows"
                    raise InputError(
                        f"{self.source}, row {line}: has {len(row)} cells; "
                        f"expected {usual}, like {like}"
                    )
            width = max(width, min(map(len, rows)))
        _check_no_comments(self.source, rows, lines)
        limits.at_most(self.source, width * len(rows), "cells", limits.MAX_CELLS)
        even = [row if len(row) == width else _fit(row, width) for row in rows]
        return replace(self, rows=even, lines=lines, header=header and _fit(header, width))


def table_of(
    source: str, reading: ReadOptions, mark: str, rows: Iterable[Row], max_rows: int | None = None
) -> Table:
    """The rows as they are, titles and header included, within the limits."""
    kept: list[Cells] = []
    lines, count, most = [], 0, max_rows or limits.MAX_ROWS
    # Equal cells share one string, as a survey repeats a few values millions of times.
    shared: dict[str, str] = {}
    for line, cells in rows:
        count += len(cells)
        if len(kept) >= most or count > limits.MAX_CELLS or len(cells) > limits.MAX_COLUMNS:
            where = f"{source}, row {line}"
            limits.at_most(where, len(kept) + 1, "rows so far", most)
            limits.at_most(where, count, "cells so far", limits.MAX_CELLS)
            limits.at_most(where, len(cells), "columns", limits.MAX_COLUMNS)
        if len(shared) > 100_000:
            shared.clear()
        kept.append(tuple(map(shared.setdefault, cells, cells)))
        lines.append(line)
    if not kept:
        raise InputError(f"{source} is empty; expected a table")
    return Table(source, reading, mark, kept, lines)


def filled_length(row: Cells) -> int:
    """The row's length without its trailing empty cells."""
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return end


def _check_no_comments(source: str, rows: Sequence[Cells], lines: Sequence[int]) -> None:
    """Refuse `#` at the start of only some rows: it may strike a row out, or begin a name."""
    hashed = [n for n, row in enumerate(rows) if _STRUCK.match(row[0])]
    if 0 < len(hashed) < len(rows):
        raise InputError(
            f"{source}, row {lines[hashed[0]]}: found {rows[hashed[0]][0][:60]!r}; expected data, "
            "or a comment that starts with '# ', space included"
        )


def _fit(row: Cells, width: int) -> Cells:
    return row[:width] + ("",) * (width - len(row))
