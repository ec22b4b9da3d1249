"""A long table of signals: a row a reading, as (user, provider, value).

Readings of one pair are merged by their median. Memory follows the number of rows, never I × J.
"""

import re
import shlex
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.errors import InputError
from orchestrator.inputs import bands, coordinates, cutting
from orchestrator.inputs.input_file import InputFile, counted
from orchestrator.inputs.names import nodes_in
from orchestrator.inputs.quantities import RSSI, Quantity, Signals
from orchestrator.inputs.roles import Roles
from orchestrator.tables import headings, limits, units
from orchestrator.tables.cells import is_absent, is_text, whole_value
from orchestrator.tables.headings import columns_named, select_columns, spellings
from orchestrator.tables.numbers import Numbers
from orchestrator.tables.table import BadCellError, Table

PICK = "--layout long --columns USER,PROVIDER,VALUE"

_SPOT = spellings("scan point location position rp fingerprint", "name id no number")
_SENDER = spellings("mac macaddress apmac beacon gateway anchor pci", "name id")
_MEASURE = spellings(
    "metric measure measurement parameter quantity variable band technology earfcn"
)
_SUBSCRIBER = ("imsi", "imei")
NO_CELL = (2**28 - 1, 2**31 - 1)  # what Android reports between cells, as it does 0 and -1
# In `--columns row,PROVIDER,VALUE`, this word makes each row a user.
_EACH_ROW = "row"


@dataclass(frozen=True)
class LongColumns:
    """Several columns together may name a user or a provider. With none, each row is a user."""

    user: Sequence[int]
    provider: Sequence[int]
    value: int


def long_columns(table: Table, quantity: Quantity) -> LongColumns | None:
    """The user, provider and value columns, or None where the table is wide."""
    layout, spec = table.reading.layout, table.reading.columns
    if layout in ("wide", "transposed"):
        return None
    used = [c for c in range(table.width) if any(row[c] for row in table.rows)]
    # Only in a table of three columns are i and j the model's indices rather than providers.
    user = headings.first_column(table, (*headings.USER, *(["i"] if len(used) == 3 else [])))
    provider = headings.first_column(
        table, (*headings.PROVIDER, *(["j"] if len(used) == 3 else []))
    )
    if spec:
        return _picked(table, spec, (user, provider))
    if user is None and (scanned := _scans(table, provider, quantity)):
        return scanned
    if user is None or provider is None:
        if len(used) != 3 and layout:
            raise InputError(f"{table.source} has {len(used)} columns; pick three with {PICK}")
        if len(used) != 3 or not (layout or _holds_pairs(table, used, quantity)):
            return None
        swapped = provider == used[0] or user == used[1]
        user, provider = (used[1], used[0]) if swapped else (used[0], used[1])
    value = _value_column(table, quantity, [user], provider)
    if value is None and len(used) == 3 and (layout or not table.header):
        value = max(set(used) - {user, provider})
    if value is None or value in (user, provider):
        rest = [c for c in used if c not in (user, provider) and not _is_worded(table, c)]
        options = [_flags(table, [user], [provider], [column]) for column in rest[:3]]
        raise InputError(
            f"{table.source} seems to list users and providers, but no other column is headed "
            f"{quantity.headings[0]!r}; name the value's column last, as in "
            f"{' or '.join(options) or PICK}. If each column is a provider, give --layout wide"
        )
    return _check_repeats_alike(table, LongColumns([user], [provider], value))


def read_long(
    file: InputFile, table: Table, columns: LongColumns, quantity: Quantity, *, log: bool = False
) -> Signals:
    """The signals in the user, provider and value columns.

    A row with no provider is left out. In the `log` of a known app its user stays, as one whom
    nobody served, and nonsense for a value is no reading.
    """
    nameless = _nameless(table, columns.provider)
    named = file.without(table, nameless.tolist(), "with no provider")
    if nameless.mean() > 1 / 3:
        file.warn(
            f"{nameless.sum():,} of {len(nameless):,} rows name no provider, and are left out"
        )
    user, user_names = _users(table if log else named, columns.user)
    users = int(user.max()) + 1
    user = user[~nameless] if log else user
    provider, provider_names = nodes_in(named, columns.provider, "provider")
    shape = users, len(provider_names)
    try:
        limits.check_market(table.source, *shape, len(user))
    except InputError as error:
        raise InputError(f"{error}: {cutting.ADVICE}") from None
    numbers = Numbers(named)
    values = quantity.read(named, numbers, columns.value, strict=not log)
    numbers.settle()
    heard = ~np.isnan(values)
    if log and not heard.all():
        file.remarks.append(f"no usable value in {counted(int((~heard).sum()), 'row')}")

    parts = {"user": columns.user, "provider": columns.provider, "value": [columns.value]}
    file.roles |= {column: role for role, some in parts.items() for column in some}
    who, whose, what = ("+".join(map(file.label, some)) for some in parts.values())
    file.remarks.insert(0, f"users by {who or 'row'}, providers by {whose}, values from {what}")
    band = bands.of_log(file, named, columns.value, provider, app=log) if quantity.is_dbm else ()
    user, provider, values = user[heard], provider[heard], values[heard]
    if repeated_pair(user, provider):
        readings = len(values)
        user, provider, values = _medians(user, provider, values, quantity)
        merged = counted(readings - len(values), "repeated reading")
        file.remarks.append(f"{merged} merged by the median")
        if shape[0] == 1:
            file.warn(f"every reading is of one user; to make each scan a user, give {PICK}")
        elif not log and (other := _overlooked(named, columns, file)) is not None:
            flags = _flags(table, [*columns.user, other], columns.provider, [columns.value])
            file.warn(
                f"readings that differ in {table.name_of(other)} were merged; if it tells users "
                f"apart, give {flags}"
            )
    if shape[1] > 1 and np.bincount(user, minlength=1).max() == 1:
        file.remarks.append("no user hears more than one provider")
    return Signals(shape, user, provider, values, user_names, provider_names, *band)


def proposal(table: Table, roles: Roles) -> str:
    """The flags under which a table that is not wide could be read as a row a reading."""
    values = sorted(
        roles.measures_of_one_link(), key=lambda c: not bands.names_rsrp(table.heading(c))
    )
    others = [c for c in range(table.width) if c not in values]
    distinct = {c: len(set(table.column(c))) for c in others}
    times = columns_named(table, headings.TIME)
    senders = [c for c in others if c not in times and _is_identifier(table, c) and distinct[c] > 1]
    headed = [c for c in senders if _heads_sender(table.heading(c))]
    # Under a heading that names no sender, whole numbers are more likely a measure than an
    # identifier.
    if table.header:
        senders = [c for c in senders if _is_worded(table, c)]
    senders = headed or [c for c in senders if distinct[c] < len(table.rows)] or senders

    first = [c for c in others[:1] if not table.header or distinct[c] == len(table.rows)]

    def user(sender: int) -> list[int]:
        named = [*columns_named(table, headings.USER), *times, *first]
        return [c for c in named if c != sender and distinct.get(c, 0) > 1][:1]

    options = [
        f"{_flags(table, user(sender), [sender], [value])} (providers by {table.name_of(sender)})"
        for value, sender in product(values[:1], senders[:3])
    ]
    return PICK + (f", such as {' or '.join(options)}" if options else "")


def repeated_pair(user: Ints, provider: Ints) -> tuple[int, int] | None:
    """Two rows that hold the same pair, if any do."""
    order = np.lexsort((provider, user))
    same = np.flatnonzero((np.diff(user[order]) == 0) & (np.diff(provider[order]) == 0))
    return (int(order[same[0]]), int(order[same[0] + 1])) if same.size else None


def could_be_pairs(
    user: Sequence[Hashable], provider: Sequence[Hashable], fractional: bool
) -> bool:
    """Whether two columns of whole numbers or names could as well be links as channels.

    `fractional` says that the third column, unlike them, holds more than whole numbers.
    """
    rows, sides = len(user), (set(user), set(provider))
    repeats = [len(ids) < rows for ids in sides]
    numbered = all(
        all(isinstance(one, str) for one in ids)
        or any(ids == set(range(first, first + len(ids))) for first in (0, 1))
        for ids in sides
    )
    if fractional:
        return numbered or any(repeats)
    distinct = len(set(zip(user, provider, strict=True))) == rows
    return distinct and ((numbered and any(repeats)) or (all(repeats) and rows >= 4))


def layout_doubt(source: object) -> InputError:
    """The error for three columns that read either way."""
    return InputError(
        f"{source}: the three columns could be (user, provider, value) or a row a user; "
        "say which with --layout long or --layout wide"
    )


def _nameless(table: Table, columns: Sequence[int]) -> Bools:
    """Which rows name no provider. 0 names one where providers are numbered from 0."""
    unknown = np.ones(len(table.rows), dtype=bool)
    for cells in map(table.column, columns):
        numbers = {cell: whole_value(cell) for cell in set(cells)}
        codes = [number for number in numbers.values() if number]
        marks = (*NO_CELL, 0) if min(codes, default=0) > 1000 else NO_CELL
        none = {c for c, n in numbers.items() if n in marks or is_absent(c) or c in ("-1", "-1.0")}
        unknown &= [cell in none for cell in cells]
    return unknown


def _users(table: Table, columns: Sequence[int]) -> tuple[Ints, list[str] | None]:
    if not columns:
        return np.arange(len(table.rows)), None
    try:
        return nodes_in(table, columns, "user")
    except BadCellError as error:
        if any(table.rows[error.row][column] for column in columns):
            raise
        keep = shlex.quote(f"{_spelt(table, columns[0])}=?*")
        raise InputError(
            f"{error}: fill it in, or leave such rows out with --where {keep}"
        ) from None


def _is_worded(table: Table, column: int) -> bool:
    return all(map(is_text, set(table.column(column))))


def _is_identifier(table: Table, column: int) -> bool:
    """Whether the column holds names, or whole numbers of 0 or more."""
    cells = [cell for cell in set(table.column(column)) if not is_absent(cell)]
    return bool(cells) and all(is_text(cell) or whole_value(cell) is not None for cell in cells)


def _heads_sender(heading: str) -> bool:
    words = {headings.key(heading), *units.split_heading(heading)[0].split()[-1:]}
    return not words.isdisjoint((*headings.PROVIDER, *_SENDER))


def _overlooked(table: Table, columns: LongColumns, file: InputFile) -> int | None:
    """An unused column of identifiers that tells every repeated reading from the others."""
    rows, times = len(table.rows), columns_named(table, headings.TIME)
    for column in range(table.width):
        if column in file.roles or column in times or not _is_identifier(table, column):
            continue
        way = (*columns.user, *columns.provider, column)
        if 2 * len(set(table.column(column))) <= rows and max(_numbered(table, way)) + 1 == rows:
            return column
    return None


def _medians(
    user: Ints, provider: Ints, values: Floats, quantity: Quantity
) -> tuple[Ints, Ints, Floats]:
    """Each pair's median, over the readings that are strong enough for a link if it has any."""
    weak = quantity.too_weak(values)
    order = np.lexsort((values, weak, provider, user))
    user, provider, values, weak = user[order], provider[order], values[order], weak[order]
    first = np.flatnonzero(np.append(True, (np.diff(user) != 0) | (np.diff(provider) != 0)))
    count = np.maximum(np.add.reduceat((~weak).astype(np.int64), first), 1)
    middle = values[first + (count - 1) // 2] / 2 + values[first + count // 2] / 2
    return user[first], provider[first], middle


def _picked(table: Table, spec: str, headed: tuple[int | None, int | None]) -> LongColumns | None:
    """The columns that the setting names. `a+b` joins two, unless a heading is spelt so."""

    def select(part: str) -> list[int]:
        return select_columns(table.source, part, table.width, table.header)

    known = {heading.casefold() for heading in table.header or ()}
    parts = [part.strip().casefold() for part in spec.split(",")]
    by_row = parts[0] == _EACH_ROW and _EACH_ROW not in known
    if len(parts) == 3 and (by_row or any("+" in p and p not in known for p in parts[:2])):
        groups = [select(p if p in known else p.replace("+", ",")) for p in parts[by_row:]]
        groups = [[], *groups] if by_row else groups
    else:
        groups = [[column] for column in select(spec)]
        if not table.reading.layout:
            if not all([column] in groups for column in headed):
                return None
            groups = groups if groups[:2] == [[column] for column in headed] else []
    if len(groups) != 3 or len(groups[2]) != 1:
        raise InputError(f"{table.source}: columns is {spec!r}; expected {PICK}")
    return LongColumns(groups[0], groups[1], groups[2][0])


def _scans(table: Table, provider: int | None, quantity: Quantity) -> LongColumns | None:
    """The columns of a log that names no users, in which a user is a scan or a place."""
    senders = columns_named(table, _SENDER) if provider is None else [provider]
    times = columns_named(table, headings.TIME)
    # A simulator's trace names its subscribers. A phone's own log names only one, so it has scans.
    subscribers = [c for c in columns_named(table, _SUBSCRIBER) if len(set(table.column(c))) > 1]
    ways = [subscribers[:1]] if subscribers else [*_places(table), *([times] if times else [])]
    if len(senders) != 1 or not ways or not columns_named(table, quantity.headings):
        return None
    value = _value_column(table, quantity, ways[0], senders[0])
    assert value is not None
    # Columns that group the rows into the same users, such as a time and its place, are one choice.
    groupings = {tuple(_numbered(table, way)): way for way in reversed(ways)}
    if len(groupings) > 1:
        raise _which_user(table, list(groupings.values())[::-1], senders[0], value)
    return _check_repeats_alike(table, LongColumns(ways[0], senders, value))


def _check_repeats_alike(table: Table, columns: LongColumns) -> LongColumns:
    """Refuse to merge readings that differ in their place, their sender or what they measure."""
    user, provider, value = columns.user, columns.provider, columns.value
    pairs = max(_numbered(table, (*user, *provider))) + 1
    if pairs == len(table.rows):
        return columns

    def splits(way: Sequence[int]) -> bool:
        return max(_numbered(table, (*user, *provider, *way))) >= pairs

    for column in columns_named(table, (*headings.PROVIDER, *_SENDER, *_MEASURE)):
        if splits([column]):
            one = shlex.quote(f"{_spelt(table, column)}={max(table.column(column), key=bool)}")
            raise InputError(
                f"{table.source}: readings of one user and provider differ in "
                f"{table.name_of(column)}; keep one kind, as with --where {one}, or make each a "
                f"provider with {_flags(table, user, [*provider, column], [value])}"
            )
    if moved := next(filter(splits, _places(table)), None):
        raise _which_user(table, [(*user, *moved), user], provider[0], value)
    return columns


def _places(table: Table) -> list[list[int]]:
    """The columns, or pairs of them, that tell where a reading was taken."""
    systems = (one for one in (True, False) if coordinates.has_axes(table.header or (), one))
    axes = [coordinates.axes(table, geographic) for geographic in systems]
    return [*([column] for column in columns_named(table, _SPOT)), *axes[:1]]


def _numbered(table: Table, columns: Sequence[int]) -> list[int]:
    seen: dict[tuple[str, ...], int] = {}
    cells = zip(*map(table.column, columns), strict=True)
    return [seen.setdefault(together, len(seen)) for together in cells]


def _value_column(
    table: Table, quantity: Quantity, user: Sequence[int], provider: int
) -> int | None:
    found = columns_named(table, quantity.headings)
    by_name = {headings.key(table.heading(column)): column for column in found}
    if len(found) == 2 and by_name.keys() == {"rssi", "rsrp"}:
        # Beside RSRP, which is one cell's, RSSI is the sum of all cells and the noise.
        both = zip(
            *(quantity.cells(table, by_name[name]) for name in ("rssi", "rsrp")), strict=True
        )
        if not any(is_absent(rsrp) and not is_absent(rssi) for rssi, rsrp in set(both)):
            return by_name["rsrp"]
    if len(found) > 1:
        options = (_flags(table, user, [provider], [column]) for column in found[:3])
        raise InputError(
            f"{table.source}: {table.name_of(found[0])} and {table.name_of(found[1])} could each "
            f"be the value; give {' or '.join(options)}"
        )
    strengths = columns_named(table, RSSI.headings[:3])
    if found and strengths and headings.key(table.heading(found[0])) == "channel":
        raise InputError(
            f"{table.source}: {table.name_of(found[0])} may number a radio channel, and "
            f"{table.name_of(strengths[0])} holds strengths; give the file as --rssi, or name the "
            f"columns with {PICK}"
        )
    return found[0] if found else None


def _which_user(
    table: Table, ways: Sequence[Sequence[int]], provider: int, value: int
) -> InputError:
    options = (
        f"{_flags(table, way, [provider], [value])} for "
        + counted(max(_numbered(table, way)) + 1, "user")
        for way in ways
    )
    return InputError(
        f"{table.source} has a row a reading, and more than one way to tell its users apart; "
        f"give {', or '.join(options)}"
    )


def _spelt(table: Table, column: int) -> str:
    """A column as a flag names it: by its heading where that needs no quotes, else by number."""
    heading, known = table.heading(column), [one.casefold() for one in table.header or ()]
    plain = re.fullmatch(r"[A-Za-z]\w{0,39}", heading) and known.count(heading.casefold()) == 1
    return heading if plain else str(column + 1)


def _flags(table: Table, *groups: Sequence[int]) -> str:
    """The flags that name these columns as user, provider and value."""
    parts = ("+".join(_spelt(table, column) for column in group) or _EACH_ROW for group in groups)
    return "--layout long --columns " + ",".join(parts)


def _holds_pairs(table: Table, used: Sequence[int], quantity: Quantity) -> bool:
    first, second, third = (quantity.cells(table, column) for column in used)
    named = {cell for cell in second if cell}
    worded = all(is_text(cell) and re.search(r"\w", cell) for cell in named)
    if worded and 2 * sum(map(bool, second)) > len(second) and not all(map(is_text, third)):
        return True
    if any(whole_value(cell) is None for cell in second):
        return False
    users = [cell if is_text(cell) else whole_value(cell) for cell in first]
    providers = list(map(whole_value, second))
    if None in users or set(providers) <= set(quantity.unheard) - {0}:
        return False
    if (
        headings.key(table.heading(used[2])) in quantity.headings
        and len(table.heading(used[2])) > 1
    ):
        return True
    fractional = any(whole_value(cell) is None and not is_absent(cell) for cell in third)
    if not could_be_pairs(users, providers, fractional):
        return False
    if quantity.is_signed and not table.header and 0 not in quantity.unheard:
        # Whole numbers of 0 or more are no strengths in dBm, so they are identifiers.
        return True
    stems = {headings.key(table.heading(c)).rstrip("0123456789") for c in used[1:]}
    if table.header and (len(stems) == 1 or stems == {"b", "c"} or stems == {"a", "b"}):
        return False  # p1, p2 or A, B are providers
    raise layout_doubt(table.source)
