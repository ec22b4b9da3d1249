"""The draft for a wide table of signals, which has a row a user and a column a provider.

Unless a bare list in `columns` picks the signals, `roles.py` guesses which columns they are.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bandmarket.errors import InputError
from orchestrator.inputs import bands, long
from orchestrator.inputs.declaration import Entry, entries
from orchestrator.inputs.input_file import InputFile, Options
from orchestrator.inputs.quantities import RSSI, Quantity, quantity_of
from orchestrator.inputs.roles import DOUBT, OTHER, SIGNAL, Column, Roles
from orchestrator.tables import headings
from orchestrator.tables.cells import counts_up, is_absent, is_text, split_quantity
from orchestrator.tables.header_row import NAME_HEADINGS
from orchestrator.tables.headings import PROVIDER, TIME, first_column, key
from orchestrator.tables.numbers import Numbers
from orchestrator.tables.table import Table

_DATE = re.compile(r"[0-9]{1,4}([-/.:])[0-9]{1,2}\1[0-9]{1,4}(?![0-9]{2})|[0-9]{1,2}:[0-9]{2}")


def draft(file: InputFile, table: Table) -> list[Entry]:
    """The roles of the columns of signals, and of the one that names the rows."""
    spec, turned = file.given.get("columns"), file.given.get("layout") == "transposed"
    picked = headings.select_columns(table, spec.split(",")) if spec else []
    named_by = None if table.array is not None else _name_column(table, picked, turned)
    _check_sides(table, picked, turned)
    used = range(table.width) if picked else _used_columns(table)
    used = [c for c in used if c in picked or not (c == named_by or c in file.roles)]
    roles = roles_in(table, used, quantity_of(file.given))
    unpicked = "not in --columns" if picked else ""
    file.unused |= {c: why or unpicked for c, (_, why) in roles.of.items()}
    columns = picked or _guessed(file, table, roles, named_by)

    suspect = roles.unlike(picked) if picked else [c for c in columns if roles.of[c][1]]
    if suspect:
        why = roles.of[suspect[0]][1] or "is not headed as one, as others are"
        others = f", and so with {file.labels(suspect[1:])}" if suspect[1:] else ""
        file.doubts.append(f"{table.name_of(suspect[0])} is read as a signal but {why}{others}")
    if bare := roles.bare(columns):
        file.doubts.append(f"a provider is named {bare!r}, which is the name of a measure")
    elif why_not := roles.not_providers(columns):
        file.doubts.append(why_not)
    elif len(picked) == 1 < len(used) and not turned:
        file.doubts.append("all rows are taken to be of one provider")
    names = [named_by] if turned and named_by is not None else []
    found = bands.drafted(file, table, columns, names, is_log=False)
    # Several strengths show what they are, and then a time, a label or a place is accounted for.
    known = [*roles.describing(), *headings.columns_named(table, TIME)]
    plain = file.setting == "rssi" and len(columns) > 2
    rest = entries(ignore=range(table.width) if picked else known * plain)
    return entries(user="column" * turned, name=named_by) + found + rest


def roles_in(table: Table, columns: Sequence[int], quantity: Quantity) -> Roles:
    """The finding on each of these columns, were the table to hold the quantity."""
    shown = {column: _column(table, column, quantity) for column in columns}
    return Roles(shown, quantity, len(table.rows), bool(table.header))


def _guessed(file: InputFile, table: Table, roles: Roles, named_by: int | None) -> list[int]:
    """The columns of signals, or a refusal if any column is in doubt."""
    columns, doubts = roles.having(SIGNAL), roles.having(DOUBT)
    lone = len(columns) == 1 < sum(roles.columns[c].impossible > 0 for c in doubts)
    only = lone and table.array is None and f"only {table.name_of(columns[0])} holds signals"
    if why_not := roles.not_providers(columns) or only:
        values = [c for c in columns if roles.bare([c])] or columns
        raise long.undecided(file, table, why_not, values)
    if not columns:
        doubts = [*roles.in_other_unit(), *doubts, *roles.having(OTHER)]
    if not (columns or doubts):
        raise InputError(f"{file.path}: has no column of signals; expected one a provider")
    if not doubts:
        return columns
    quantity = quantity_of(file.given)
    why = f"{file.path}: {table.name_of(doubts[0])} {roles.of[doubts[0]][1]}"
    try:
        for column in (*columns, doubts[0]):
            quantity.read(Numbers(table), column)
    except InputError as error:
        why = str(error)
    if likely := sorted({*columns} - {*roles.unlike(columns)}):
        why += f". These columns look like signals: {headings.describe_columns(likely)}"
    strengths = [] if quantity.is_dbm else headings.columns_named(table, RSSI.headings[:3])
    if strengths:
        why += f". For the strengths in {table.name_of(strengths[0])}, give the file as --rssi"
    first = [cell for column, cell in enumerate(table.rows[0]) if column != named_by and cell]
    if not table.header and all(map(is_text, first)):
        why += f". If row {table.lines[0]} is the header, give it with --header"
    options: Options = {
        "user": ["column"] * (file.given.get("layout") == "transposed" or file.is_turned),
        "name": [[named_by]] if named_by is not None else [],
        bands.open_role(file, columns): ["?"],
    }
    raise file.undecided(table, why, options)


def _column(table: Table, column: int, quantity: Quantity) -> Column:
    if table.array is not None:
        numbers = quantity.converted(table.array[:, column].astype(float))
        return Column("", numbers, quantity, Counter())
    cells, heading = quantity.cells(table, column), table.heading(column)
    values = {cell: _rough_value(cell) for cell in set(cells)}
    words = {cell for cell, value in values.items() if math.isnan(value) and not is_absent(cell)}
    texts = Counter(filter(words.__contains__, cells if words else ()))
    rough = np.fromiter(map(values.__getitem__, cells), np.float64, len(cells))
    if quantity.is_dbm:
        rough = quantity.converted(rough, quantity.unit_under(heading))
    return Column(heading, rough, quantity, texts)


def _rough_value(cell: str) -> float:
    """The number that a cell seems meant as, whatever its marks and its unit, or NaN."""
    try:
        return math.nan if is_absent(cell) else float(cell)
    except ValueError:
        digits = split_quantity(cell)[0]
    if not digits or _is_name(cell) or _DATE.match(cell):
        return math.nan
    whole, _, decimals = re.sub("[ ']", "", digits).replace(",", ".").rpartition(".")
    try:
        return float(f"{whole.replace('.', '')}.{decimals}" if whole else decimals)
    except ValueError:
        return math.nan


def _used_columns(table: Table) -> Sequence[int]:
    """The columns without the empty margin, which is no provider that nobody hears."""
    used = [c for c in range(table.width) if table.heading(c) or table.is_used(c)]
    if not table.header and used[0] > 0:
        raise InputError(
            f"{table.source}: column 1 is empty, so it could be a margin or a provider that nobody "
            f"hears; say which with --columns {used[0] + 1}-{used[-1] + 1} or 1-{used[-1] + 1}"
        )
    return used if table.header else range(used[-1] + 1)


def _name_column(table: Table, taken: Sequence[int], turned: bool) -> int | None:
    """The column of users' names: the first one if it looks so, or else one so headed."""
    first = next(c for c in range(table.width) if table.heading(c) or table.is_used(c))
    if first not in taken:
        cells, heading = table.column(first), key(table.heading(first))
        worded = all(map(_is_name, cells)) and len(set(cells)) == len(cells)
        indexed = table.header and not heading and counts_up(cells)
        if heading in NAME_HEADINGS or worded or indexed or (turned and heading in PROVIDER):
            return first
    headed = first_column(table, NAME_HEADINGS)
    # A `user` column whose values repeat tells who took the readings, and does not name the rows.
    if headed is None or headed in taken or len(set(table.column(headed))) < len(table.rows):
        return None
    return headed


def _is_name(cell: str) -> bool:
    """Text, but not a number with a unit that we do not know."""
    digits, unit = split_quantity(cell)
    if _DATE.match(cell):
        return is_text(cell)
    return is_text(cell) and not (digits.startswith("-") or (digits and re.search("[/%]", unit)))


def _check_sides(table: Table, picked: Sequence[int], turned: bool) -> None:
    """Refuse a table whose rows seem to be providers, or a list that has the users' column."""
    for column in picked:
        heading = key(table.heading(column))
        unnamed_index = table.header and not heading and counts_up(table.column(column))
        if heading in NAME_HEADINGS or unnamed_index:
            found = f"columns includes {table.name_of(column)}, which names the users"
            raise InputError(f"{table.source}: {found}; expected only signals")
    first = None if picked or turned else _used_columns(table)[0]
    if first is not None and key(table.heading(first)) in PROVIDER and long.is_worded(table, first):
        found = f"{table.name_of(first)} seems to name a provider in each row"
        raise InputError(f"{table.source}: {found}; give --layout transposed, or declare it")
