"""Where a table of signals begins, when its columns have no names that we could look for.

Above the data there may be titles, a header and a row of units. A row is set aside only if it
cannot be a user's; where it could be either, the user is asked for `--header`.
"""

from collections import Counter
from collections.abc import Sequence

from bandmarket.errors import InputError
from orchestrator.inputs.tables import headings
from orchestrator.inputs.tables.cells import counts_up, is_absent, is_number, is_text, is_whole
from orchestrator.inputs.tables.table import TITLE_ROWS, Cells, Table, filled_length
from orchestrator.inputs.tables.units import KNOWN, unit_key

NAME_HEADINGS = (*headings.USER, "name", "id", "index", "no", "nr", "unnamed0", "userprovider")
_SAMPLE_ROWS = 300


def split_header(table: Table) -> Table:
    """The table's rows of data, under its header if it has one."""
    wanted = table.reading.header
    if wanted == 0:
        return table.below(0, None)
    if wanted is not None:
        if wanted not in table.lines:
            raise InputError(f"{table.source}: header is {wanted}, but that row holds nothing")
        return _under(table, table.lines.index(wanted))

    rows = table.rows[:_SAMPLE_ROWS]
    data = [row for row in rows if any(map(is_number, row))] or rows
    width = Counter(len(row) for row in data[len(data) // 2 :]).most_common(1)[0][0]
    margin = min(_indent(row) for row in data)
    span = max(min(filled_length(row), width) if table.delimiter else len(row) for row in data)
    span = min(span, max(map(filled_length, data))) - margin

    header = _worded_header(table, span)
    if header is not None:
        return _under(table, header)
    start = _after_titles(table, width, margin)
    if _is_numbered_header(table, start, margin):
        return _under(table, start)
    return table.below(start, None)


def _worded_header(table: Table, span: int) -> int | None:
    """The row of words that spans the table, with nothing but titles above it."""
    found = None
    for index, row in enumerate(table.rows[:TITLE_ROWS]):
        filled = [cell for cell in row if cell]
        words = sum(map(is_text, filled))
        if any(map(is_number, filled)):
            caption = is_text(filled[0]) and (len(filled) <= 2 < span or words > len(filled) / 2)
            if found is not None or not caption or (len(filled) >= span and table.delimiter != " "):
                break
        elif _is_units(row) or not words:
            break
        elif _spans(table, index, span):
            if found is not None and sum(map(bool, table.rows[found])) >= len(filled) > 1:
                raise _doubt(table, index, f"the header, as row {table.lines[found]} could")
            found = index
    return found


def _spans(table: Table, index: int, span: int) -> bool:
    row = table.rows[index]
    if table.delimiter == " ":
        return len(row) == span
    words = sum(map(is_text, row))
    return words > span / 2 or (words == 1 and span == 2 and not row[0])


def _after_titles(table: Table, width: int, margin: int) -> int:
    """The first row that is not a title, in a table with no header of words."""
    last = table.rows[-1]
    named = len(last) > margin and is_text(last[margin])
    for index, row in enumerate(table.rows[:TITLE_ROWS]):
        filled = [cell for cell in row if cell]
        if any(map(is_number, filled)):
            prose = filled[0][0].isalpha() and is_text(filled[0]) and not named
            if not (prose and table.delimiter and len(row) != width):
                return index
        elif any(map(is_absent, filled)):
            return index
        elif named and len(filled) == 1 and (len(row) == width or not table.delimiter):
            raise _doubt(table, index, "a title, or a user who hears nobody: delete a title")
    return 0


def _is_numbered_header(table: Table, start: int, margin: int) -> bool:
    """Whether the first row numbers the providers, as pandas and spreadsheets do."""
    first = table.rows[start][: filled_length(table.rows[start])]
    below = table.rows[start + 1 : start + _SAMPLE_ROWS]
    if not below or len(first) <= margin:
        return False
    corner, side = first[margin], [row[margin] if len(row) > margin else "" for row in below]
    labels = first[margin:] if is_whole(corner) else first[margin + 1 :]
    if not labels or not all(map(is_whole, labels)) or len(set(labels)) < len(labels):
        return False
    if headings.key(corner) in NAME_HEADINGS:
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


def _under(table: Table, index: int) -> Table:
    """The table under the header in row `index`, into which a row of units is folded."""
    header, start = table.rows[index], index + 1
    if start < len(table.rows) and _is_units(table.rows[start]):
        units = (*table.rows[start], *[""] * len(header))
        header = tuple(
            f"{name} ({unit.strip('()[]')})" if unit else name
            for name, unit in zip(header, units, strict=False)
        )
        start += 1
    return table.below(start, header)


def _is_units(row: Cells) -> bool:
    units = [unit_key(cell.strip("()[]")) for cell in row if cell]
    # A single letter is more likely a name than a unit.
    return all(unit in KNOWN for unit in units) and any(len(unit) > 2 for unit in units)


def _indent(row: Cells) -> int:
    return next(column for column, cell in enumerate(row) if cell)


def _doubt(table: Table, index: int, could_be: str) -> InputError:
    line = table.lines[index]
    return InputError(
        f"{table.source}, row {line}: {' '.join(table.rows[index]).strip()[:60]!r} could be "
        f"{could_be}; name the header's row, as in --header {line}, or give --header 0 for none"
    )
