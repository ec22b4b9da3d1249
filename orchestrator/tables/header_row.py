"""Where a table begins, when its columns have no names that we could look for.

Above the data there may be titles, a header and a row of units. A row is set aside only if it
cannot be a user's; where it could be either, the user is asked for `--header`.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from bandmarket.errors import InputError
from orchestrator.tables import headings
from orchestrator.tables.cells import counts_up, is_number, is_text, is_whole
from orchestrator.tables.delimited import TITLE_ROWS
from orchestrator.tables.table import Cells, Table, filled_length

NAME_HEADINGS = (*headings.USER, "name", "id", "index", "no", "nr", "unnamed0", "userprovider")
_SAMPLE_ROWS = 300


@dataclass(frozen=True)
class _Shape:
    """The rows of data: their usual length, empty margin, columns in use and columns of text."""

    width: int
    margin: int
    span: int
    worded: frozenset[int]

    def heads_values(self, row: Cells) -> bool:
        """Whether the row has a word where the data has values, as no row of data can."""
        return any(is_text(cell) for column, cell in enumerate(row) if column not in self.worded)


def split_header(table: Table) -> Table:
    """The table's rows of data, under its header if it has one."""
    wanted = table.reading.header
    if wanted == 0:
        return table.below(0, None)
    if wanted is not None:
        if wanted not in table.lines:
            raise InputError(f"{table.source}: header is {wanted}, but that row holds nothing")
        return headings.under(table, table.lines.index(wanted))

    numeric = (row for row in table.rows if any(map(is_number, row)))
    data = list(islice(numeric, _SAMPLE_ROWS))
    if not data:
        raise InputError(
            f"{table.source}: has no numbers, and ends with {table.cell(-1, 0)!r} in row "
            f"{table.lines[-1]}; expected a table of numbers"
        )
    width = Counter(len(row) for row in data[len(data) // 2 :]).most_common(1)[0][0]
    margin = min(_indent(row) for row in data)
    end = max(map(filled_length, data))
    span = (min(end, width) if table.delimiter else end) - margin
    late = data[len(data) // 2 :]
    worded = {c for c in range(end) if all(c < len(row) and is_text(row[c]) for row in late)}
    shape = _Shape(width, margin, span, frozenset(worded))

    header = _worded_header(table, shape)
    if header is not None:
        return headings.under(table, header)
    start = _after_titles(table, shape)
    if _is_numbered_header(table, start, margin):
        return headings.under(table, start)
    return table.below(start, None)


def _worded_header(table: Table, shape: _Shape) -> int | None:
    """The row of words that spans the table, with nothing but titles above it."""
    found = None
    for index, row in enumerate(table.rows[:TITLE_ROWS]):
        filled = [cell for cell in row if cell]
        words = sum(map(is_text, filled))
        full = len(row) == shape.width if table.delimiter == " " else len(filled) >= shape.span
        if any(map(is_number, filled)):
            caption = is_text(filled[0]) and (len(filled) <= 2 or 2 * words >= len(filled))
            if found is not None or full or not caption:
                break
        elif headings.is_units(row) or not words:
            break
        elif shape.heads_values(row) and (full or _nearly_full(table, words, shape)):
            if found is not None and sum(map(bool, table.rows[found])) >= len(filled) > 1:
                other = f"the header instead of row {table.lines[found]}"
                could_be = f"data with a value that is no number, or {other}"
                raise _doubt(table, index, could_be, otherwise=table.lines[found])
            found = index
    return found


def _nearly_full(table: Table, words: int, shape: _Shape) -> bool:
    """Whether a header leaves only a few columns, or the column of names, without a heading."""
    return table.delimiter != " " and 2 * words + len(shape.worded) > shape.span


def _after_titles(table: Table, shape: _Shape) -> int:
    """The first row that is not a title, in a table with no header of words."""
    named = shape.margin in shape.worded
    for index, row in enumerate(table.rows[:TITLE_ROWS]):
        filled = [cell for cell in row if cell]
        fits = len(row) == shape.width or not table.delimiter
        if any(map(is_number, filled)):
            if fits or named or not (filled[0][0].isalpha() and is_text(filled[0])):
                return index
        elif headings.is_units(row):
            raise InputError(
                f"{table.source}, row {table.lines[index]}: gives units such as {filled[0]!r} with "
                "no header above; expected a name for each column"
            )
        elif not any(map(is_text, filled)):
            return index
        elif named and fits and not shape.heads_values(row):
            if len(filled) > 1:
                return index
            raise _doubt(table, index, "a user who hears nobody, or a title to delete")
        elif fits and len(filled) > 1 and table.delimiter != " ":
            raise _doubt(table, index, "a header, or a title to delete")
    return 0


def _is_numbered_header(table: Table, start: int, margin: int) -> bool:
    """Whether the first row numbers the providers, as pandas and spreadsheets do."""
    first = table.rows[start][: filled_length(table.rows[start])]
    below = table.rows[start + 1 : start + _SAMPLE_ROWS]
    if not below or len(first) <= margin:
        return False
    corner, side = first[margin], [row[margin] if len(row) > margin else "" for row in below]
    labels = first[margin:] if is_whole(corner) else first[margin + 1 :]
    if is_number(corner) and not is_whole(corner):
        return False
    if not labels or not all(map(is_whole, labels)) or len(set(labels)) < len(labels):
        return False
    if headings.key(corner) in (*NAME_HEADINGS, *headings.PROVIDER):
        return True
    if not corner and (all(map(is_text, side)) or (counts_up(side) and counts_up(labels))):
        return True
    if _unlike_data(labels, [cell for row in below for cell in row[len(first) - len(labels) :]]):
        raise _doubt(table, start, "the providers' numbers, or the first user")
    return False


def _unlike_data(labels: Cells, cells: Sequence[str]) -> bool:
    values = [cell for cell in cells if is_number(cell) and cell != "0"]
    if counts_up(labels) and len(labels) >= (3 if labels[0] == "0" else 4):
        return True
    unlike = sum(not is_whole(cell) for cell in values)
    return (
        (len(labels) > 1 or labels == ("0",)) and "100" not in labels and unlike > 0.9 * len(values)
    )


def _indent(row: Cells) -> int:
    return next(column for column, cell in enumerate(row) if cell)


def _doubt(table: Table, index: int, could_be: str, otherwise: int = 0) -> InputError:
    line = table.lines[index]
    this, other = (table.reading.flag("header", row) for row in (line, otherwise))
    flags = f"{other} or {this}" if otherwise else f"{this}, or give {other} for none"
    return InputError(
        f"{table.source}, row {line}: {' '.join(table.rows[index]).strip()[:60]!r} could be "
        f"{could_be}; name the header's row, as in {flags}"
    )
