"""`messages.csv` and `nodes.csv`: written as the run goes, and read back as columns."""

from __future__ import annotations

import os
import sys
import weakref
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain, islice
from math import nan
from pathlib import Path
from tempfile import mkstemp
from time import monotonic
from typing import Any

import numpy as np

from orchestrator.results.folder import append, writing
from orchestrator.results.trace import FLUSH_EVERY_S

MESSAGE_COLUMNS = (
    *("sent", "sender", "receiver", "sequence", "value", "fate", "arrived"),
    *("round", "incarnation"),
)
_TEXT, _WHOLE = {"sender", "receiver", "fate", "node"}, {"sent", "sequence", "round", "incarnation"}
_MOST_UNWRITTEN = 5000  # rows

Columns = dict[str, Any]


class Table:
    """With no `path`, its file is a temporary one that lasts as long as it does."""

    def __init__(self, path: Path | None, names: Sequence[str]) -> None:
        if path is None:
            descriptor, name = mkstemp(".csv", "bandmarket-")
            os.close(descriptor)
            weakref.finalize(self, Path(name).unlink, missing_ok=True)
        self._path = Path(name) if path is None else path.absolute()
        self._unwritten, self._lines, self._flushed = [_line(names)], 1, monotonic()

    def add(self, rows: Sequence[Sequence[object]]) -> None:
        self._unwritten += map(_line, rows)
        self._lines += len(rows)
        if len(self._unwritten) > _MOST_UNWRITTEN or monotonic() - self._flushed > FLUSH_EVERY_S:
            self.flush()

    def flush(self) -> None:
        lines, self._unwritten, self._flushed = self._unwritten, [], monotonic()
        with writing(self._path), self._path.open("ab", buffering=0) as file:
            append(file, "".join(lines).encode())

    def so_far(self, more: Sequence[Sequence[object]] = ()) -> Callable[[], Columns]:
        """Reads the rows that it has now, and `more`, whatever is added later."""
        self.flush()
        return _Reader(self, self._lines, list(map(_line, more)))


class _Reader:
    def __init__(self, table: Table, lines: int, more: list[str]) -> None:
        self._table, self._lines, self._more = table, lines, more

    def __call__(self) -> Columns:
        with self._table._path.open() as file:
            return _columns(chain(islice(file, self._lines), self._more))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy in another process must not depend on the file."""
        return partial, (dict, self())


def read_table(path: Path) -> Columns:
    """An array for each column of either file. An empty cell is NaN."""
    with path.open() as file:
        return _columns(file)


def _line(cells: Sequence[object]) -> str:
    return ",".join(["" if cell is None else str(cell) for cell in cells]) + "\n"


def _columns(lines: Iterable[str]) -> Columns:
    lines = iter(lines)
    names = next(lines).strip().split(",")
    kinds = [(name, "O" if name in _TEXT else "i8" if name in _WHOLE else "f8") for name in names]
    table = np.zeros(0, kinds)
    if first := next(lines, None):
        readers: dict[int | str, Any] = {
            k: sys.intern if kind == "O" else _number
            for k, (_, kind) in enumerate(kinds)
            if kind != "i8"
        }
        table = np.loadtxt(chain([first], lines), kinds, delimiter=",", converters=readers, ndmin=1)
    return {name: table[name].copy() for name in names}


def _number(cell: str) -> float:
    return float(cell) if cell else nan
