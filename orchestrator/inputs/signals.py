"""The one builder of signals: from a declared table, of any kind, to the pairs that were heard.

A user or a provider is named by columns, or is each row, each column of values, or one for all.
Readings of one pair are merged by their median. Memory follows the readings, never I × J.
"""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.errors import InputError
from orchestrator.inputs import bands, cutting, forms, logs, long, sense, wide
from orchestrator.inputs.declaration import VALUES, Declared, spelt
from orchestrator.inputs.input_file import InputFile, counted
from orchestrator.inputs.names import NO_CELL, names_in, nodes_in, tidy
from orchestrator.inputs.quantities import Quantity, Signals, quantity_of
from orchestrator.inputs.reading import Given
from orchestrator.tables import limits, units
from orchestrator.tables.cells import is_absent, whole_value
from orchestrator.tables.numbers import Numbers
from orchestrator.tables.table import BadCellError, Table

_SIDES = ("user", "provider")


def signals_of(given: Given) -> Signals:
    """The signals in the file that `rssi` or `channels` names."""
    setting = "rssi" if "rssi" in given else "channels"
    file = InputFile.of(given[setting], setting, given, given.get("columns"))
    quantity = quantity_of(file.given)
    if "variable" in given and file.container != "mat":
        raise InputError(f"variable has no effect on {file.path}; it goes with MATLAB files")
    signals = _built(file, forms.read(file, _declared), quantity)
    sizes = *signals.shape, len(signals.value)
    file.counts = ", ".join(map(counted, sizes, ("user", "provider", "link")))
    if quantity.is_dbm and file.has_header(logs.is_wigle):
        file.warn("partial_scans", logs.PARTIAL_SCANS)
    return signals.read_from(file)


def _declared(file: InputFile) -> Declared:
    table = file.table()
    return file.declared(table, lambda: long.draft(file, table) or wide.draft(file, table))


def _built(file: InputFile, declared: Declared, quantity: Quantity) -> Signals:
    """In an app's own log a user whom nobody served stays, and nonsense is no reading."""
    whole, words = declared.table, _words(file, declared)
    values = declared.needed(*VALUES[:3]) if quantity.is_dbm else declared.needed("rate")
    nameless = _nameless(whole, declared.columns("provider"))
    table = file.without(whole, nameless.tolist(), "with no provider") if nameless.any() else whole
    if nameless.mean() > 1 / 3:
        many = f"{nameless.sum():,} of {len(nameless):,} rows"
        file.warn("rows_without_provider", f"{many} name no provider, and are left out")
    declared, all_rows = replace(declared, table=table), file.is_exact and words["user"] != "column"
    user, users, user_names = _nodes(declared, whole if all_rows else table, "user", words)
    user = user[~nameless] if all_rows and user is not None else user
    provider, providers, provider_names = _nodes(declared, table, "provider", words)

    numbers, parts, links, weak = Numbers(table), [], 0, 0
    merges = "row" not in words.values()
    for place, column in enumerate(values):
        own = quantity.in_unit(table.unit(column) if column in table.units else "")
        read = own.read(numbers, column, strict=not file.is_exact)
        if file.is_exact and (unusable := int(np.isnan(read).sum())):
            file.remarks.append(f"no usable value in {counted(unusable, 'row')}")
        faint = quantity.too_weak(read) & (not merges)
        rows = np.flatnonzero(~(np.isnan(read) | faint))
        links, weak = links + len(rows), weak + int(faint.sum())
        try:
            limits.check_market(file.path, users, providers, links)
        except InputError as error:
            raise InputError(f"{error}: {cutting.ADVICE}") from None
        pair = (np.full(len(rows), place) if of is None else of[rows] for of in (user, provider))
        parts.append((*(side.astype(np.int32) for side in pair), read[rows]))
    numbers.settle()
    i, j, value = map(np.concatenate, zip(*parts, strict=True))
    del parts
    order = np.argsort(i, kind="stable")  # here it takes less memory than in `Links`
    i, j, value = i[order], j[order], value[order]
    del order
    if merges and links:
        i, j, value = _medians(i, j, value, quantity)
        if merged := links - len(value):
            file.remarks.append(f"{counted(merged, 'repeated reading')} merged by the median")
            if users == 1 and not file.declaration.roles:
                file.warn("users_merged", "every reading is of one user; declare scans as user")
        faint = quantity.too_weak(value)
        i, j, value, weak = i[~faint], j[~faint], value[~faint], int(faint.sum())

    _describe(file, declared, words)
    if weak:
        file.remarks.append(f"{counted(weak, 'reading')} below {own.lowest:g} dBm taken as no link")
    if (unit := units.STRENGTHS.get(own.unit, own.unit)) not in ("", "dBm"):
        file.remarks.append(f"the values were converted from {unit}")
    pairs = i.astype(np.int64), j.astype(np.int64)
    signals = Signals((users, providers), *pairs, value, user_names, provider_names)
    sense.of_signals(file, declared, signals, own)
    if quantity.is_dbm:
        signals = bands.with_measure(file, declared, signals, provider)
    return bands.with_bands(file, declared, signals, provider)


def _words(file: InputFile, declared: Declared) -> dict[str, str]:
    """For users and for providers: `row`, `column` or `one`, or "" where columns name them."""
    user = declared.word("user") or ("" if declared.columns("user") else "row")
    provider = declared.word("provider") or ("row" if user == "column" else "column")
    provider = "" if declared.columns("provider") else provider
    across = "column" in (user, provider)
    if user == provider in ("row", "column"):
        raise InputError(f"{file.path}: a {user} cannot be both a user and a provider")
    if not across and len(declared.columns(*VALUES)) > 1:
        raise InputError(f"{file.path}: expected one column of values, unless provider=column")
    if declared.columns("name") and "row" not in (user, provider):
        raise InputError(f"{file.path}: name has no effect here, since no row is a node of its own")
    layout = "long" if not across else "wide" if provider == "column" else "transposed"
    if file.given.get("layout", layout) != layout:
        raise InputError(f"{file.path}: columns declares a {layout} table; leave out layout")
    return {"user": user, "provider": provider}


def _nodes(
    declared: Declared, table: Table, role: str, words: dict[str, str]
) -> tuple[Ints | None, int, list[str] | None]:
    """Each row's node, or None where each column is one; then their number, and their names."""
    columns, rows = declared.columns(role), len(table.rows)
    if words[role] == "column":
        values = declared.columns(*VALUES)
        return None, len(values), _headed_names(table, values, role)
    if words[role] == "row":
        return np.arange(rows), rows, names_in(table, declared.columns("name"), role)
    if words[role] == "one":
        return np.zeros(rows, dtype=np.int64), 1, None
    try:
        node, names = nodes_in(table, columns, role)
    except BadCellError as error:
        if any(table.rows[error.row][column] for column in columns):
            raise
        keep = "leave such rows out with --where " + shlex.quote(f"{spelt(table, columns[:1])}=?*")
        raise InputError(f"{error}: fill it in, or {keep}") from None
    return node, len(names), names


def _headed_names(table: Table, columns: Sequence[int], role: str) -> list[str] | None:
    if not table.header:
        return None
    unit = r"\s*[(\[](dBm?|[kMG]?(bps|bit/s|b/s))[)\]]$"
    names = tidy([re.sub(unit, "", table.heading(c), flags=re.I) for c in columns], role)
    seen: dict[str, int] = {}
    for column, name in zip(columns, names, strict=True):
        if seen.setdefault(name, column) != column:
            both = f"{table.name_of(seen[name])} and {table.name_of(column)} have the same heading"
            raise InputError(f"{table.source}: {both}; expected a name of its own for each {role}")
    return names


def _nameless(table: Table, columns: Sequence[int]) -> Bools:
    """Which rows name no provider. 0 names one where providers are numbered from 0."""
    unknown = np.full(len(table.rows), bool(columns) and table.array is None)
    for cells in map(table.column, columns if table.array is None else ()):
        numbers = {cell: whole_value(cell) for cell in set(cells)}
        codes = [number for number in numbers.values() if number]
        marks = (*NO_CELL, 0) if min(codes, default=0) > 1000 else NO_CELL
        none = {c for c, n in numbers.items() if n in marks or is_absent(c) or c in ("-1", "-1.0")}
        unknown &= [cell in none for cell in cells]
    return unknown


def _medians(
    user: Ints, provider: Ints, values: Floats, quantity: Quantity
) -> tuple[Ints, Ints, Floats]:
    """Each pair's median, over the readings that are strong enough for a link if it has any."""
    weak = quantity.too_weak(values)
    order = np.lexsort((values, weak, provider, user))
    user, provider, values, weak = user[order], provider[order], values[order], weak[order]
    first = np.flatnonzero(np.append(True, (np.diff(user) != 0) | (np.diff(provider) != 0)))
    count = np.maximum(np.add.reduceat((~weak).astype(np.int64), first), 1)
    low, high = values[first + (count - 1) // 2], values[first + count // 2]
    return user[first], provider[first], np.where(count % 2, low, low / 2 + high / 2)


def _describe(file: InputFile, declared: Declared, words: dict[str, str]) -> None:
    what = "strengths in dBm" if file.setting == "rssi" else "channels in Mbit/s"
    across = next((role for role in _SIDES if words[role] == "column"), None)
    file.kind = file.kind or f"a {'' if across else 'long '}table of {what}"
    file.kind += f", a column a {across}" if across else ""
    if not across or "row" not in words.values():
        who, whose = (words[r] or "+".join(map(file.label, declared.columns(r))) for r in _SIDES)
        values = file.labels(declared.columns(*VALUES))
        file.remarks.insert(0, f"users by {who}, providers by {whose}, values from {values}")
