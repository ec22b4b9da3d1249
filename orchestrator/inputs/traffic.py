"""The user's own traffic: a table with a row a file, which has a time, a user and a size."""

import re
from os import PathLike
from pathlib import Path

import numpy as np

from bandmarket.arrays import Floats, Ints
from bandmarket.market import Market
from orchestrator.inputs.declaration import Entry, entries
from orchestrator.inputs.input_file import InputFile, Options, counted
from orchestrator.inputs.kept import said_of
from orchestrator.inputs.names import joined_cells, tidy
from orchestrator.tables import headings
from orchestrator.tables.cells import is_number, whole_value
from orchestrator.tables.numbers import Numbers, read_seconds
from orchestrator.tables.table import Table

_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "ki": 2**10, "mi": 2**20, "gi": 2**30}
_BITS = {"bit": 1, "bits": 1, "byte": 8, "bytes": 8}
_MBIT = {p + unit: n * bits / 1e6 for p, n in _PREFIXES.items() for unit, bits in _BITS.items()}
_SIZE = re.compile(r"(?i:size)(?:(?:[ _/-]in)?[ _/(\[-]*(\w+)[)\]]?)?")
_A_SIZE = (
    "a size above 0 with a unit (B, kB, MB, GB, KiB, bit, kbit, Mbit and so on) in the cell, the "
    "heading or --traffic-columns, as in size_kB"
)
_UNIX_S = 1e9


def read_traffic(
    path: str | PathLike[str], columns: str | None, market: Market
) -> tuple[Floats, Ints, Floats, tuple[str, ...], tuple[str, ...]]:
    """Each file's time in seconds, user and size in Mbit, in order of time; notes; and warnings.

    Seconds count from the run's start. Dates, times of day and Unix times count from the earliest.
    """
    file = InputFile.of(Path(path), "traffic", {}, columns)
    table = file.table(lambda row: any(map(_SIZE.fullmatch, row)))
    declared = file.declared(table, lambda: _draft(file, table))
    table, numbers, clock = declared.table, Numbers(declared.table), declared.needed("time")
    time_s = read_seconds(numbers, clock)
    if not is_number(table.rows[0][clock[-1]]) or time_s.min() > _UNIX_S:
        time_s = time_s - time_s.min()
        file.remarks.append("times count from the first file")
    table.require(clock[-1], time_s >= 0, "a time of 0 or more")
    size = declared.needed("size")[0]
    headed = re.search(r"[^\W_]*(?=[)\]]?$)", re.sub("^(?i:size)", "", table.heading(size)))
    unit = _spelt_out(table.units.get(size) or (headed[0] if headed else "")).lower()
    numbers.cells[size] = list(map(_spelt_out, table.column(size)))
    size_mbit = numbers.column(size, _A_SIZE, _MBIT, _MBIT.get(unit, np.nan), small=False)
    table.require(size, size_mbit > 0, _A_SIZE)
    numbers.settle()
    user = _users(table, declared.needed("user"), market)
    file.kind, users = "a table of traffic", counted(len(np.unique(user)), "user")
    file.counts = f"{counted(len(user), 'file')} of {users}, {size_mbit.sum():.6g} Mbit in all"
    order = np.argsort(time_s, kind="stable")
    return time_s[order], user[order], size_mbit[order], *said_of(file)


def _draft(file: InputFile, table: Table) -> list[Entry]:
    time, user = (headings.columns_named(table, names) for names in (headings.TIME, headings.USER))
    size = [column for column in range(table.width) if _SIZE.fullmatch(table.heading(column))]
    found = {"time": time, "user": user, "size": size}
    if any(len(columns) != 1 for columns in found.values()):
        options: Options = {role: [[c] for c in some] or ["?"] for role, some in found.items()}
        why = f"{file.path}: expected one column each headed time, user and size"
        raise file.undecided(table, why, options)
    return entries(**found)


def _spelt_out(size: str) -> str:
    """A capital B is a byte. A small one is written for both, so it is no unit."""
    return re.sub("B$", "byte", size)


def _users(table: Table, columns: list[int], market: Market) -> Ints:
    """By name, or as `user:3`. A bare number is an index only if no user's name is a number."""
    named: dict[str, int] = {}
    for index, name in enumerate(market.user_names or ()):
        named[name] = -1 if name in named else index
    numbered = not any(whole_value(name) is not None for name in named)

    def user_of(cell: str) -> int:
        index = whole_value(cell.removeprefix("user:")) if numbered or "user:" in cell else None
        return named.get(tidy([cell], "")[0], -1) if index is None else index

    cells = joined_cells(table, columns)
    found = {cell: user_of(cell) for cell in set(cells)}
    user = np.array([found[cell] for cell in cells], dtype=np.int64)
    expected = f"the name of one user, or user:0 to user:{market.users - 1}"
    table.require(columns[0], (user >= 0) & (user < market.users), expected)
    return user
