"""A wide table of signals: a row a user, a column a provider.

Unless `columns` picks the signals, `roles.py` decides which columns they are.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from bandmarket.arrays import Floats, Ints
from bandmarket.errors import InputError
from orchestrator.inputs.input_file import InputFile
from orchestrator.inputs.long import PICK, proposal
from orchestrator.inputs.names import names_in, tidy
from orchestrator.inputs.quantities import Quantity, Signals
from orchestrator.inputs.roles import Column, Finding, Roles
from orchestrator.tables import limits
from orchestrator.tables.cells import counts_up, is_absent, is_text, split_quantity
from orchestrator.tables.header_row import NAME_HEADINGS
from orchestrator.tables.headings import PROVIDER, first_column, key, select_columns
from orchestrator.tables.numbers import Numbers
from orchestrator.tables.table import Table

_DATE = re.compile(r"[0-9]{1,4}([-/.:])[0-9]{1,2}\1[0-9]{1,4}(?![0-9]{2})|[0-9]{1,2}:[0-9]{2}")


def read_wide(file: InputFile, table: Table, quantity: Quantity) -> Signals:
    """The signals in a table whose header, if any, has been split off."""
    spec, numbers = table.reading.columns, Numbers(table)
    across, down = (
        ("user", "provider") if table.reading.layout == "transposed" else ("provider", "user")
    )
    picked = select_columns(table.source, spec, table.width, table.header) if spec else []
    named_by = _name_column(table, taken=picked)
    if picked:
        _check_not_names(table, picked)
    elif down == "user":
        _check_not_transposed(table)
    used = [
        column
        for column in (range(table.width) if picked else _used_columns(table))
        if column in picked or not (column == named_by or column in file.roles)
    ]
    roles = roles_in(table, used, quantity)

    heard: dict[int, tuple[Ints, Floats]] = {}

    def read(column: int) -> None:
        values = quantity.read(table, numbers, column)
        users = np.flatnonzero(~np.isnan(values))
        heard[column] = users, values[users]

    try:
        columns = choose_columns(
            file, roles, picked, read, table.name_of, lambda: proposal(table, roles)
        )
    except InputError as error:
        if table.header or picked or not _may_be_header(table, named_by):
            raise
        raise InputError(
            f"{error}. If row {table.lines[0]} is the header, give it with --header"
        ) from None
    numbers.settle()
    limits.check_market(table.source, 1, 1, sum(len(users) for users, _ in heard.values()))
    if named_by is not None:
        file.roles[named_by] = f"names the {down}s"

    users_of, values_of = zip(*map(heard.__getitem__, columns), strict=True)
    return Signals(
        (len(table.rows), len(columns)),
        np.concatenate(users_of),
        np.repeat(np.arange(len(columns)), [len(users) for users in users_of]),
        np.concatenate(values_of),
        None if named_by is None else names_in(table, named_by, down),
        _provider_names(table, columns, across),
    )


def roles_in(table: Table, columns: Sequence[int], quantity: Quantity) -> Roles:
    """The finding on each of these columns, were the table to hold the quantity."""
    shown = {column: _column(table, column, quantity) for column in columns}
    return Roles(shown, quantity, len(table.rows), bool(table.header))


def choose_columns(
    file: InputFile,
    roles: Roles,
    picked: Sequence[int],
    read: Callable[[int], None],
    name_of: Callable[[int], str],
    as_long: Callable[[], str] = lambda: PICK,
) -> Sequence[int]:
    """The signal columns, each passed to `read`, which refuses a value that is no signal.

    `as_long` gives the flags to advise where the table seems to have a row a reading.
    """
    columns = picked or roles.having(Finding.SIGNAL)
    not_providers = roles.not_providers(columns)
    if not_providers and not picked:
        as_wide = "if not, list one column for each provider in --columns"
        if len(columns) == 1 and roles.bare(columns):
            as_wide = f"give --columns {columns[0] + 1} if all rows are of one provider"
        raise InputError(
            f"{file.path}: {not_providers}. If each row is one reading, name its columns with "
            f"{as_long()}; {as_wide}"
        )
    for column in columns:
        read(column)
    if not picked:
        doubts = [*roles.having(Finding.UNCLEAR), *roles.having(Finding.UNLIKELY)]
        doubts = doubts if columns else [*roles.in_other_unit(), *doubts]
        for column in doubts if columns else [*doubts, *roles.having(Finding.OTHER)]:
            try:
                read(column)
            except InputError as error:
                raise roles.question(str(error)) from None
            raise roles.question(f"{file.path}: {name_of(column)} {roles.of[column][1]}")
        if not columns:
            raise InputError(f"{file.path}: has no column of signals; expected one a provider")
        if suspect := [column for column in columns if roles.of[column][1]]:
            others = f", and so with {file.labels(suspect[1:])}" if suspect[1:] else ""
            file.warn(
                f"{name_of(suspect[0])} is read as a provider but {roles.of[suspect[0]][1]}"
                f"{others}; name the providers' columns in --columns"
            )

    odd = [c for c in picked if roles.of[c][0] in (Finding.OTHER, Finding.UNLIKELY)]
    if odd:
        others = f", and so with {file.labels(odd[1:])}" if odd[1:] else ""
        file.warn(f"{name_of(odd[0])} is read as a signal but {roles.of[odd[0]][1]}{others}")
    if bare := roles.bare(columns):
        not_providers = f"a provider is named {bare!r}, which is the name of a measure"
    if not_providers:
        file.warn(f"{not_providers}; if each row is one reading, name its columns with {PICK}")
    across = "user" if file.options.layout == "transposed" else "provider"
    file.kind += f", a column a {across}"
    file.roles |= dict.fromkeys(columns, across)
    file.unused |= {c: why or "not in --columns" for c, (_, why) in roles.of.items()}
    return columns


def _column(table: Table, column: int, quantity: Quantity) -> Column:
    cells, heading = quantity.cells(table, column), table.heading(column)
    values = {cell: _rough_value(cell) for cell in set(cells)}
    words = {cell for cell, value in values.items() if math.isnan(value) and not is_absent(cell)}
    texts = Counter(filter(words.__contains__, cells)) if words else None
    rough = np.fromiter(map(values.__getitem__, cells), np.float64, len(cells))
    if quantity.is_dbm:
        rough = quantity.converted(rough, quantity.unit_under(heading))
    return Column.of(heading, rough, quantity, texts)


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


def _may_be_header(table: Table, named_by: int | None) -> bool:
    """Whether the first row has text above every column's numbers."""
    first = [cell for column, cell in enumerate(table.rows[0]) if column != named_by and cell]
    return all(map(is_text, first))


def _used_columns(table: Table) -> list[int]:
    """The columns without the empty margin, which is no provider that nobody hears."""
    used = [
        column
        for column in range(table.width)
        if table.heading(column) or any(row[column] for row in table.rows)
    ]
    if table.header:
        return used
    if used[0] > 0:
        raise InputError(
            f"{table.source}: column 1 is empty, so it could be a margin or a provider that nobody "
            f"hears; say which with --columns {used[0] + 1}-{used[-1] + 1} or 1-{used[-1] + 1}"
        )
    return list(range(used[-1] + 1))


def _name_column(table: Table, taken: Sequence[int]) -> int | None:
    """The column of users' names: the first one if it looks so, or else one so headed."""
    first = next(c for c in range(table.width) if table.heading(c) or any(table.column(c)))
    if first not in taken:
        cells, heading = table.column(first), key(table.heading(first))
        worded = all(map(_is_name, cells)) and len(set(cells)) == len(cells)
        sideways = table.reading.layout == "transposed" and heading in PROVIDER
        if heading in NAME_HEADINGS or worded or sideways:
            return first
        if table.header and not heading and counts_up(cells):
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


def _check_not_transposed(table: Table) -> None:
    first = _used_columns(table)[0]
    if key(table.heading(first)) in PROVIDER and all(map(is_text, table.column(first))):
        raise InputError(
            f"{table.source}: {table.name_of(first)} seems to name a provider in each row; "
            "expected a row a user: give --layout transposed, or confirm it with --columns"
        )


def _check_not_names(table: Table, columns: Sequence[int]) -> None:
    for column in columns:
        heading = key(table.heading(column))
        unnamed_index = table.header and not heading and counts_up(table.column(column))
        if heading in NAME_HEADINGS or unnamed_index:
            raise InputError(
                f"{table.source}: columns includes {table.name_of(column)}, which names the users; "
                "expected only signals, counted from the table's first column"
            )


def _provider_names(table: Table, columns: Sequence[int], role: str) -> list[str] | None:
    if not table.header:
        return None
    units = r"\s*[(\[](dBm?|[kMG]?(bps|bit/s|b/s))[)\]]$"
    names = tidy([re.sub(units, "", table.heading(c), flags=re.I) for c in columns], role)
    seen: dict[str, int] = {}
    for column, name in zip(columns, names, strict=True):
        if seen.setdefault(name, column) != column:
            raise InputError(
                f"{table.source}: {table.name_of(seen[name])} and {table.name_of(column)} have the "
                f"same heading; expected a name of its own for each {role}"
            )
    return names
