"""Nodes' names from a table, as one line of text each."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandmarket.arrays import Bools, Ints
from orchestrator.tables.cells import is_whole, whole_value
from orchestrator.tables.table import Table

_CONTROL = re.compile("[\\x00-\\x1f\\x7f-\\x9f\\u200b\\u200e\\u200f\\u202a-\\u202e\\u2060-\\u2069]")
_SUMMARIES = frozenset(("total", "totals", "grand total", "subtotal", "sum", "mean", "average"))
NO_CELL = (2**28 - 1, 2**31 - 1)  # what Android reports between cells, as it does 0 and -1


def tidy(names: Sequence[str], role: str) -> list[str]:
    """The names without line breaks or control characters. An empty one becomes `role:N`."""
    printable = (_CONTROL.sub(" ", name) for name in names)
    return [" ".join(name.split()) or f"{role}:{index}" for index, name in enumerate(printable)]


def check_no_last_summary(table: Table) -> None:
    """Refuse totals under a first column that names nobody, such as one of dates."""
    last = table.rows[-1][0]
    if last.casefold().rstrip(":") in _SUMMARIES and table.column(0).count(last) == 1:
        raise table.refusal(len(table.rows) - 1, 0, "data: delete a summary row")


def any_repeated(names: Sequence[str]) -> bool:
    """Whether a name comes twice, perhaps with a slip in typing."""
    given = [name for name in names if name]
    return len(set(map(likeness, set(given)))) < len(given)


def check_no_summary(table: Table, column: int, role: str) -> None:
    """Refuse a row of totals, which would otherwise become one more node."""
    for row, cell in enumerate(table.column(column)):
        if cell.casefold().rstrip(":") in _SUMMARIES:
            raise table.refusal(row, column, f"a {role}: delete a summary row")


def names_in(table: Table, columns: Sequence[int], role: str) -> list[str] | None:
    """The names in these columns, if there are any, one a row."""
    if not columns:
        return None
    check_no_summary(table, columns[0], role)
    return tidy(joined_cells(table, columns), role)


def joined_cells(table: Table, columns: Sequence[int]) -> list[str]:
    """Each row's cells in these columns as one identifier, such as `LTE-505-2-100-5001`."""
    if len(columns) == 1:
        return table.column(columns[0])
    rows = zip(*map(table.column, columns), strict=True)
    return ["-".join(cells) if any(cells) else "" for cells in rows]


def nodes_in(table: Table, columns: Sequence[int], role: str) -> tuple[Ints, list[str]]:
    """Each row's node, and the nodes' names, from identifiers that repeat.

    Nodes are ordered by number where every identifier is a whole number, and by first appearance
    otherwise.
    """
    column = columns[0]
    if table.array is not None and len(columns) == 1:
        table.require(column, are_whole(table.array[:, column]), "a whole number of 0 or more")
        found, node = np.unique(table.array[:, column].astype(np.int64), return_inverse=True)
        return node, list(map(str, found.tolist()))
    cells = [unicodedata.normalize("NFC", cell) for cell in joined_cells(table, columns)]
    if "" in cells:
        raise table.refusal(cells.index(""), column, f"a {role}")
    check_no_summary(table, column, role)
    distinct = list(dict.fromkeys(cells))
    numbers = {cell: n for cell in distinct if (n := whole_value(cell)) is not None}
    if len(numbers) == len(distinct):
        distinct.sort(key=numbers.__getitem__)
        names = [cell if is_whole(cell) else str(numbers[cell]) for cell in distinct]
    else:
        names = tidy(distinct, role)
    spelt: dict[str | int, str] = {}
    for cell, name in zip(distinct, names, strict=True):
        other = spelt.setdefault(numbers.get(cell, likeness(name)), cell)
        if other != cell:
            raise table.refusal(cells.index(cell), column, f"{other!r}, or a clearly other name")
    index = {cell: node for node, cell in enumerate(distinct)}
    return np.fromiter(map(index.__getitem__, cells), np.int64, len(cells)), names


def are_whole(values: NDArray[Any]) -> Bools:
    """Which of a matrix's values could be identifiers."""
    numbers = values.astype(np.float64)
    return np.asarray((numbers >= 0) & (numbers < 2**53) & (numbers == np.floor(numbers)))


def likeness(name: str) -> str:
    """What stays of a name without the differences that a slip in typing makes."""
    return unicodedata.normalize("NFKC", name).casefold().replace(" ", "").rstrip(".,;:")
