"""The draft for a long table of signals, which has a row a reading."""

import re
import shlex
from collections.abc import Hashable, Sequence
from itertools import chain

from bandmarket.errors import InputError
from orchestrator.inputs import bands, coordinates
from orchestrator.inputs.declaration import Entry, entries, parts_of, spelt
from orchestrator.inputs.input_file import InputFile, counted
from orchestrator.inputs.quantities import RSSI, Quantity, quantity_of
from orchestrator.tables import headings
from orchestrator.tables.cells import is_absent, is_number, is_text, whole_value
from orchestrator.tables.headings import columns_named, select_columns, spellings
from orchestrator.tables.table import Table

_SPOT = spellings("scan point location position rp fingerprint", "name id no number")
_SENDER = spellings("mac macaddress apmac beacon gateway anchor pci", "name id")
_MEASURE = spellings(
    "metric measure measurement parameter quantity variable band technology earfcn"
)
_SUBSCRIBER = ("imsi", "imei")

Ways = Sequence[Sequence[int] | str]  # several choices, each of columns or a word


def draft(file: InputFile, table: Table) -> list[Entry] | None:
    """The roles of a user's, a provider's and a value's column, or None where the table is wide."""
    layout, quantity = file.given.get("layout"), quantity_of(file.given)
    if layout in ("wide", "transposed"):
        return None
    used = list(filter(table.is_used, range(table.width)))
    # Only in a table of three columns are i and j the model's indices rather than providers.
    user = headings.first_column(table, (*headings.USER, *["i"] * (len(used) == 3)))
    provider = headings.first_column(table, (*headings.PROVIDER, *["j"] * (len(used) == 3)))
    if "columns" in file.given:
        return listed(file, table, file.given["columns"], None if layout else [user, provider])
    if user is None and (scanned := _scans(file, table, provider)):
        return scanned
    if user is None or provider is None:
        if len(used) != 3 and layout:
            raise undecided(file, table, f"it has {len(used)} columns, not 3", [])
        if len(used) != 3 or not (layout or _holds_pairs(table, used, quantity)):
            return None
        swapped = provider == used[0] or user == used[1]
        user, provider = (used[1], used[0]) if swapped else (used[0], used[1])
    value = _value_column(file, table, [user], provider)
    if value is None and len(used) == 3 and (layout or not table.header):
        value = max(set(used) - {user, provider})
    if value is None or value in (user, provider):
        rest = [c for c in used if c not in (user, provider) and not is_worded(table, c)]
        why = "it seems to list users and providers (if not, give --layout wide), but no values"
        raise undecided(file, table, why, rest, [[user]], [[provider]])
    return _alike(file, table, [[user]], provider, value)


def drafted(
    file: InputFile, table: Table, user: Sequence[int], provider: Sequence[int], value: int
) -> list[Entry]:
    """The draft with these columns. With no column of users, each row is one."""
    measure = bands.drafted(file, table, [value], provider, is_log=True)
    return entries(user=user or "row", provider=provider) + measure


def listed(
    file: InputFile, table: Table, spec: str, headed: Sequence[int | None] | None = None
) -> list[Entry]:
    """The draft for a bare `USER,PROVIDER,VALUE`, in which `a+b` joins two columns.

    Without a layout it is that only if it has the columns `headed` as users and providers.
    """
    known = {heading.casefold() for heading in table.header or ()}
    parts = [part.strip().casefold() for part in spec.split(",")]
    by_row = parts[0] == "row" and "row" not in known
    if len(parts) == 3 and (by_row or any("+" in p and p not in known for p in parts[:2])):
        groups = [select_columns(table, parts_of(part, known)) for part in parts[by_row:]]
        groups = [[], *groups] if by_row else groups
    else:
        groups = [[column] for column in select_columns(table, spec.split(","))]
        if headed and not all([column] in groups for column in headed):
            return []
        groups = groups if not headed or groups[:2] == [[column] for column in headed] else []
    if len(groups) != 3 or len(groups[2]) != 1:
        raise undecided(file, table, f"columns is {spec!r}, and not USER,PROVIDER,VALUE", [])
    user, provider, (value,) = groups
    unread = table.width > sum(map(len, groups)) and not {"signal", "noise"} & file.given.keys()
    if file.setting == "rssi" and unread and not bands.says_measure(table.heading(value)):
        file.doubts.append("nothing says whether the values are RSSI or RSRP")
    pair, rows = (*user, *provider), len(table.rows)
    for column in range(table.width) if user and count_of(table, pair) < rows else ():
        apart = column != value and count_of(table, (*pair, column)) == rows
        if apart and 2 * count_of(table, [column]) <= rows:
            file.doubts.append(f"readings that differ in {table.name_of(column)} were merged")
    return drafted(file, table, user, provider, value) + entries(ignore=range(table.width))


def undecided(
    file: InputFile, table: Table, why: str, values: Sequence[int], *sides: Ways
) -> InputError:
    """The refusal of a table that may have a row a reading, with the columns each role may take.

    `sides` are the choices for the user and for the provider, where headings have told them.
    """
    if not sides:
        varied = [c for c in range(table.width) if c not in values and count_of(table, [c]) > 1]
        times = columns_named(table, headings.TIME)
        headed = columns_named(table, (*headings.PROVIDER, *_SENDER))
        senders = [c for c in varied if c not in times and all(map(_is_id, set(table.column(c))))]
        senders.sort(key=lambda c: (c not in headed, not is_worded(table, c)))
        named = dict.fromkeys((*columns_named(table, headings.USER), *times, *varied[:1]))
        users: Ways = ["row", "one", *([c] for c in named if c in varied)]
        sides = users[:4], [*([c] for c in senders[:3]), "column", "?"]
    sure = len(values) > 1 or (values and len(sides[0]) > 1)  # some other choice is open
    value: Ways = [*([column] for column in values[:3]), *["?"] * (not sure)]
    options = {"user": sides[0], "provider": sides[1], bands.open_role(file, values): value}
    return file.undecided(table, f"{file.path}: {why}", options)


def count_of(table: Table, columns: Sequence[int]) -> int:
    """How many different rows these columns have."""
    return len(set(zip(*map(table.column, columns), strict=True)))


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
    doubt = "the three columns could be (user, provider, value) or a row a user"
    return InputError(f"{source}: {doubt}; say which with --layout long or --layout wide")


def _is_id(cell: str) -> bool:
    return not is_number(cell) or whole_value(cell) is not None


def is_worded(table: Table, column: int) -> bool:
    return all(map(is_text, set(table.column(column))))


def _scans(file: InputFile, table: Table, provider: int | None) -> list[Entry] | None:
    """The draft for a log that names no users, in which a user is a scan or a place."""
    senders = columns_named(table, _SENDER) if provider is None else [provider]
    times = columns_named(table, headings.TIME)
    # A simulator's trace names its subscribers. A phone's own log names only one, so it has scans.
    subscribers = [c for c in columns_named(table, _SUBSCRIBER) if len(set(table.column(c))) > 1]
    ways = [subscribers[:1]] if subscribers else [*_places(table), *([times] if times else [])]
    value = _value_column(file, table, ways[0], senders[0]) if len(senders) == 1 and ways else None
    return None if value is None else _alike(file, table, ways, senders[0], value)


def _alike(
    file: InputFile, table: Table, ways: list[list[int]], provider: int, value: int
) -> list[Entry]:
    """The draft with the first of these `ways` to tell users apart, if the others agree with it.

    Nor may it merge readings that differ in their place, their sender or their measure.
    """
    user, pairs = ways[0], count_of(table, (*ways[0], provider))
    for column in columns_named(table, (*headings.PROVIDER, *_SENDER, *_MEASURE)):
        if count_of(table, (*user, provider, column)) > pairs:
            one = shlex.quote(f"{spelt(table, [column])}={max(table.column(column), key=bool)}")
            why = f"readings of one user and provider differ in {table.name_of(column)}; keep one "
            why += f"kind, as with --where {one}, or make each a provider"
            raise undecided(file, table, why, [value], [user], [[provider, column]])
    moved = [way for way in _places(table) if count_of(table, (*user, provider, *way)) > pairs]
    ways = [*(user + way for way in moved if way not in ways), *ways]
    if len({count_of(table, way) for way in (*ways, list(chain(*ways)))}) > 1:
        counts = ", or ".join(counted(count_of(table, way), "user") for way in ways)
        why = f"there is more than one way to tell its users apart, for {counts}"
        raise undecided(file, table, why, [value], ways, [[provider]])
    return drafted(file, table, user, [provider], value)


def _places(table: Table) -> list[list[int]]:
    """The columns, or pairs of them, that tell where a reading was taken."""
    axes = [coordinates.axes(table, one) for one in coordinates.systems_in(table.header)]
    return [*([column] for column in columns_named(table, _SPOT)), *axes[:1]]


def _value_column(file: InputFile, table: Table, user: Sequence[int], provider: int) -> int | None:
    quantity = quantity_of(file.given)
    found = columns_named(table, quantity.headings)
    by_name = {headings.key(table.heading(column)): column for column in found}
    if len(found) == 2 and by_name.keys() == {"rssi", "rsrp"}:
        # Beside RSRP, which is one cell's, RSSI is the sum of all cells and the noise.
        both = zip(*(quantity.cells(table, by_name[n]) for n in ("rssi", "rsrp")), strict=True)
        if not any(is_absent(rsrp) and not is_absent(rssi) for rssi, rsrp in set(both)):
            return by_name["rsrp"]
    if len(found) > 1:
        why = f"{table.name_of(found[0])} and {table.name_of(found[1])} could each be the value"
    elif "channel" in by_name and columns_named(table, RSSI.headings[:3]):
        why = f"{table.name_of(found[0])} may number a radio channel; give strengths as --rssi"
    else:
        return found[0] if found else None
    raise undecided(file, table, why, found, [user], [[provider]])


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
    if headings.key(last := table.heading(used[2])) in quantity.headings and len(last) > 1:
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
