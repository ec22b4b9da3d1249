"""A long table of signals: a row a link, as (user, provider, value).

Identifiers become names. Nodes are ordered by number where every identifier is a whole number,
and by first appearance otherwise. Memory follows the number of rows, never I × J.
"""

from collections.abc import Sequence

import numpy as np

from bandmarket.arrays import Ints
from bandmarket.errors import InputError
from orchestrator.inputs import limits
from orchestrator.inputs.forms.names import names_in, tidy
from orchestrator.inputs.forms.quantities import Quantity, Signals
from orchestrator.inputs.tables import headings
from orchestrator.inputs.tables.cells import is_absent, is_text, is_whole
from orchestrator.inputs.tables.numbers import Numbers
from orchestrator.inputs.tables.selection import select_columns
from orchestrator.inputs.tables.table import Table

_PICK = "--layout long --columns USER,PROVIDER,VALUE"


def long_columns(table: Table, quantity: Quantity) -> Sequence[int] | None:
    """The user, provider and value columns, or None where the table is wide."""
    layout, spec = table.reading.layout, table.reading.columns
    if layout == "wide":
        return None
    user = headings.first_column(table, (*headings.USER, "i"))
    provider = headings.first_column(table, (*headings.PROVIDER, "j"))
    headed = user is not None and provider is not None
    if spec:
        picked = select_columns(table.source, spec, table.width, table.header)
        if layout is None and provider not in picked:
            return None
        if layout is None and not (headed and list(picked[:2]) == [user, provider]):
            return None
        if len(picked) != 3:
            raise InputError(f"{table.source}: columns picks {len(picked)}; expected {_PICK}")
        return picked
    if user is not None and provider is not None:
        value = headings.find_column(table, "value", quantity.headings)
        if value is None:
            raise InputError(
                f"{table.source} names users and providers but has no column "
                f"{quantity.headings[0]!r}; pick the columns with {_PICK}, or give --layout wide"
            )
        return user, provider, value

    used = [c for c in range(table.width) if any(row[c] for row in table.rows)]
    if len(used) == 3 and (layout or _holds_pairs(table, used, quantity)):
        return used
    if layout:
        raise InputError(f"{table.source} has {len(used)} columns; pick three with {_PICK}")
    return None


def read_long(table: Table, columns: Sequence[int], quantity: Quantity) -> Signals:
    """The signals in the user, provider and value columns."""
    user, user_names = _nodes(table, columns[0], "user")
    provider, provider_names = _nodes(table, columns[1], "provider")
    shape = len(user_names), len(provider_names)
    limits.check_market(table.source, *shape, len(user))
    numbers = Numbers(table)
    values = quantity.read(table, numbers, columns[2])
    numbers.settle()
    if repeat := repeated_pair(user, provider):
        first, second = repeat
        raise InputError(
            f"{table.source}, row {table.lines[second]}: {user_names[user[first]]!r} and "
            f"{provider_names[provider[first]]!r} are also in row {table.lines[first]}; "
            "expected one value for each pair: average repeated readings first"
        )
    heard = ~np.isnan(values)
    return Signals(shape, user[heard], provider[heard], values[heard], user_names, provider_names)


def repeated_pair(user: Ints, provider: Ints) -> tuple[int, int] | None:
    """Two rows that hold the same pair, if any do."""
    order = np.lexsort((provider, user))
    same = np.flatnonzero((np.diff(user[order]) == 0) & (np.diff(provider[order]) == 0))
    return (int(order[same[0]]), int(order[same[0] + 1])) if same.size else None


def could_be_pairs(user: Sequence[object], provider: Sequence[int], fractional: bool) -> bool:
    """Whether two columns of identifiers are as likely links as they are channels.

    `fractional` says that the third column, unlike them, holds more than whole numbers.
    """
    rows, users, providers = len(user), set(user), set(provider)
    repeats = len(users) < rows, len(providers) < rows
    distinct = len(set(zip(user, provider, strict=True))) == rows
    counted = all(
        not isinstance(next(iter(ids)), int)
        or any(ids == set(range(n, n + len(ids))) for n in (0, 1))
        for ids in (users, providers)
    )
    if fractional:
        return counted or any(repeats)
    return distinct and rows > 1 and ((counted and any(repeats)) or (all(repeats) and rows >= 8))


def layout_doubt(source: object) -> InputError:
    """The error for three columns that read either way."""
    return InputError(
        f"{source}: the three columns could be (user, provider, value) or a row a user; "
        "say which with --layout long or --layout wide"
    )


def _holds_pairs(table: Table, used: Sequence[int], quantity: Quantity) -> bool:
    first, second, third = map(table.column, used)
    if all(map(is_text, second)) and not all(map(is_text, third)):
        return True
    if not all(map(is_whole, second)) or not all(is_whole(c) or is_text(c) for c in first):
        return False
    users = [int(cell) for cell in first] if all(map(is_whole, first)) else first
    providers = [int(cell) for cell in second]
    fractional = any(not (is_whole(cell) or is_absent(cell)) for cell in third)
    if not quantity.heard(np.array(providers, float)).any() and quantity.below == 0:
        return False  # an access point that nobody hears
    if not could_be_pairs(users, providers, fractional):
        return False
    if quantity.below == 0 and not table.header:
        return True  # identifiers cannot be dBm
    stems = {headings.key(table.heading(c)).rstrip("0123456789") for c in used[1:]}
    if table.header and (len(stems) == 1 or max(map(len, stems)) == 1):
        return False  # p1, p2 or A, B are providers
    raise layout_doubt(table.source)


def _nodes(table: Table, column: int, role: str) -> tuple[Ints, list[str]]:
    """Each row's node, and the nodes' names."""
    cells = table.column(column)
    if "" in cells:
        raise table.refusal(cells.index(""), column, f"a {role}")
    names_in(table, column, role)
    names = list(dict.fromkeys(cells))
    if all(map(is_whole, names)):
        names.sort(key=int)
    spelt: dict[str, str] = {}
    for name, clean in zip(names, tidy(names, role), strict=True):
        other = spelt.setdefault(clean.casefold().removesuffix(".0").lstrip("0"), name)
        if other != name:
            raise table.refusal(cells.index(name), column, f"{other!r}, or a clearly other name")
    index = {name: number for number, name in enumerate(names)}
    return np.fromiter(map(index.__getitem__, cells), np.int64, len(cells)), tidy(names, role)
