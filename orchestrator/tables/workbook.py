"""One sheet of an .xlsx workbook as rows of text.

A formula gives the value that the spreadsheet last computed. One that was never computed is
refused, because it would otherwise look like an empty cell or, where the workbook asks to be
recalculated on load, like a 0. Each part of the file passes our own XML parser, with its limits,
before openpyxl sees it.
"""

import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

from bandmarket.errors import InputError
from orchestrator.tables import limits
from orchestrator.tables.cells import is_number
from orchestrator.tables.delimited import Row
from orchestrator.tables.nested import CHUNK_BYTES, MalformedError, Tag, start_tags
from orchestrator.tables.opening import check_unpacked, opened, parsing

_LAST_ROW = 1 << 20  # the format's own limit
_RECORDS = {(3, "row"), (2, "si")}  # a sheet's rows and the shared texts, by depth and name


class _Parts(zipfile.ZipFile):
    """A workbook's archive, which checks each part when it is first opened."""

    def __init__(self, path: Path, file: IO[bytes]) -> None:
        super().__init__(file)
        check_unpacked(path, self, limits.MAX_WORKBOOK_BYTES)
        self._path, self._checked = path, set[tuple[Any, bool]]()
        self.stale = False  # whether the workbook asks to be recalculated on load

    def open(self, name: Any, *_: Any, **__: Any) -> IO[bytes]:
        """A part that openpyxl parses a row at a time."""
        self._check(name, streamed=True)
        return super().open(name)

    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        """A part that openpyxl parses whole."""
        self._check(name, streamed=False)
        with super().open(name) as part:
            return part.read()

    def _check(self, name: Any, streamed: bool) -> None:
        if (name, streamed) in self._checked:
            return
        where = f"{self._path}, part {name}"
        # Malformed XML passes: it may be a picture, and otherwise openpyxl refuses it at the same
        # place.
        with super().open(name) as part, suppress(MalformedError):
            tags = start_tags(where, iter(partial(part.read, CHUNK_BYTES), b""))
            _check_held(where, map(self._noted, tags), streamed)
        self._checked.add((name, streamed))

    def _noted(self, tag: Tag) -> Tag:
        if tag.name == "calcPr":
            self.stale = tag.attributes.get("fullCalcOnLoad") in ("1", "true")
        elif tag.name == "workbook" and "purl.oclc.org/ooxml" in str(tag.attributes):
            raise InputError(
                f"{self._path} is a Strict Open XML workbook: save it as an ordinary Excel "
                "Workbook (.xlsx), or as CSV"
            )
        return tag


def read_sheet(
    path: Path, sheet: str | None, decimal: str | None, warn: Callable[[str], None]
) -> list[Row]:
    """The rows that hold anything, of the sheet named or of the only sheet with numbers."""
    with (
        opened(path, limits.MAX_TABLE_BYTES) as file,
        parsing(path, "an .xlsx workbook"),
        warnings.catch_warnings(action="ignore"),
        _Parts(path, file) as parts,
        closing(_workbook(file, parts, data_only=True)) as values,
    ):
        title = _choose(path, values.worksheets, sheet)
        rows, blanks = _texts(path, values[title], "," if decimal == "comma" else ".")
        if blanks or parts.stale:
            formulas = _workbook(file, parts, data_only=False)
            if _check_computed(path, formulas[title], values[title], parts.stale):
                warn(
                    "the workbook asks to be recalculated, and its formulas' stored values are used"
                )
    return rows


def _workbook(file: IO[bytes], parts: _Parts, data_only: bool) -> Any:
    """What `openpyxl.load_workbook` gives, but read through `parts`."""
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(file, read_only=True, data_only=data_only, keep_links=False)
    reader.archive = parts
    reader.read()
    return reader.wb


def _check_held(where: str, tags: Iterator[Tag], streamed: bool) -> None:
    """Hold the number of elements that openpyxl would keep in memory at one time."""
    record_depth = records = inside = cells = outside = 0
    for _, depth, name, _ in tags:
        if record_depth and depth > record_depth:
            inside, cells = inside + 1, cells + (depth == record_depth + 1)
            if inside > limits.MAX_HELD_ELEMENTS or cells > limits.MAX_COLUMNS:
                limits.at_most(where, cells, "cells so far in one row", limits.MAX_COLUMNS)
                limits.at_most(where, inside, "elements in one row", limits.MAX_HELD_ELEMENTS)
        elif streamed and (depth, name) in _RECORDS:
            record_depth, records, inside, cells = depth, records + 1, 0, 0
            most = _LAST_ROW if name == "row" else limits.MAX_ROWS
            limits.at_most(where, records, "rows so far" if name == "row" else "texts so far", most)
        else:
            record_depth, outside = 0, outside + 1
            limits.at_most(where, outside, "elements outside rows", limits.MAX_HELD_ELEMENTS)


def _choose(path: Path, sheets: list[Any], wanted: str | None) -> str:
    titles = [str(sheet.title) for sheet in sheets]
    if wanted is None:
        used = [
            str(sheet.title)
            for sheet in sheets
            if sheet.sheet_state == "visible"
            and any(is_number(_text(c.value, ".")) for _, row in _cells(path, sheet) for c in row)
        ]
        if len(used) > 1:
            raise InputError(f"{path} has the sheets {', '.join(used)}; pick one with --sheet")
        return (used or titles)[0]
    numbered = {str(number): title for number, title in enumerate(titles, 1)}
    named = numbered | {title.strip().casefold(): title for title in titles}
    if (title := named.get(wanted.strip().casefold())) is None:
        raise InputError(f"{path} has no sheet {wanted!r}; expected one of {', '.join(titles)}")
    return title


def _cells(path: Path, sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # the declared size may be wrong, or vast
    count = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        count += len(row)
        limits.at_most(path, number, "rows", _LAST_ROW)
        limits.at_most(path, count, "cells", limits.MAX_CELLS)
        yield number, row


def _texts(path: Path, sheet: Any, mark: str) -> tuple[list[Row], bool]:
    """The rows, and whether any stored cell has no value, as an uncomputed formula has not."""
    rows: list[Row] = []
    blanks = False
    for number, row in _cells(path, sheet):
        cells = [_text(cell.value, mark) for cell in row]
        blanks = blanks or any(cell.value is None and hasattr(cell, "row") for cell in row)
        if any(cells):
            rows.append((number, cells))
    return rows, blanks


def _check_computed(path: Path, formulas: Any, values: Any, stale: bool) -> bool:
    """Whether a formula's stored value is used although the workbook is `stale`."""
    used = False
    for (number, written), (_, computed) in zip(
        _cells(path, formulas), _cells(path, values), strict=True
    ):
        for column, (formula, result) in enumerate(zip(written, computed, strict=True), 1):
            # A formula whose result is the empty text keeps the type of a text.
            if formula.data_type != "f" or result.data_type != "n":
                continue
            if result.value is None or (stale and result.value == 0):
                lack = "no stored value"
                if result.value is not None:
                    lack = "a stored 0, but the workbook asks to be recalculated on load"
                raise InputError(
                    f"{path}, row {number}, column {column}: the formula has {lack}; open the "
                    "workbook in a spreadsheet, recalculate every formula and save it again"
                )
            used = True
    return used and stale


def _text(value: Any, mark: str) -> str:
    if value is None:
        return ""
    if not isinstance(value, float):
        return str(value).strip()
    if value.is_integer():
        return str(int(value))
    # A stored number is never in doubt, so three decimals get a fourth and cannot be thousands.
    digits = repr(value)
    return (digits + "0" if digits[-4:-3] == "." and "e" not in digits else digits).replace(
        ".", mark
    )
