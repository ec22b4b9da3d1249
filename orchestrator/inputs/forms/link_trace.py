"""A recorded network trace: one row a message, with its one-way delay or its loss.

A delay needs a unit. Round-trip times are refused rather than halved, and a blank line is never
taken for a lost message.
"""

import math
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import numpy as np

from bandmarket.arrays import Bools, Floats
from bandmarket.errors import InputError
from orchestrator.inputs import limits
from orchestrator.inputs.tables import headings, units
from orchestrator.inputs.tables.cells import is_absent, is_number
from orchestrator.inputs.tables.numbers import Numbers
from orchestrator.inputs.tables.table import TITLE_ROWS, Reading, Table, read_table

_DELAY = headings.spellings("delay latency owd onewaydelay onewaylatency")
_LOST = headings.spellings("lost loss dropped drop islost isdropped packetlost packetloss")
_ARRIVED = headings.spellings("received delivered arrived success ok")
_NO_DELAY = frozenset(("lost", "loss", "dropped", "drop", "timeout", "inf", "infinity", "∞", "*"))
_YES = frozenset(("1", "1.0", "1,0", "true", "t", "yes", "y", "x", "lost", "dropped"))
_NO = frozenset(("", "0", "0.0", "0,0", "false", "f", "no", "n"))
_EXPECTED = "a delay of 0 or more with a unit in the cell or the heading (delay_ms), or 'lost'"


def read_link_trace(path: str | PathLike[str]) -> Floats:
    """Shape (messages,): one-way delays in seconds, with inf for a message that was lost."""
    most = limits.MAX_TRACE_ROWS
    rows = read_table(
        Path(path), Reading(flags=False), is_header=_is_header, max_rows=most + TITLE_ROWS
    )
    table = headings.under_header(rows, _is_header) or _headerless(rows)
    limits.at_most(path, len(table.rows), "messages", most)
    if table.width == 1:
        _check_no_gaps(table)
    column = headings.find_column(table, "delay", _DELAY) or 0

    cells = ["" if cell.casefold() in _NO_DELAY else cell for cell in table.column(column)]
    lost = _flagged_lost(table, np.array([is_absent(cell) for cell in cells]))
    numbers = Numbers(table)
    delays = numbers.column(
        column,
        _EXPECTED,
        units.SECONDS,
        bare=headings.heading_factor(table, column, units.SECONDS, bare=math.nan),
        cells=["" if gone else cell for cell, gone in zip(cells, lost, strict=True)],
    )
    numbers.settle()
    table.require(column, lost | (delays >= 0), _EXPECTED)
    return np.where(lost, np.inf, delays)


def _is_header(row: Iterable[str]) -> bool:
    return headings.has_any(row, _DELAY)


def _headerless(rows: Table) -> Table:
    first = rows.rows[0]
    if len(first) > 1 or not (is_number(first[0]) or first[0].casefold() in _NO_DELAY):
        raise InputError(
            f"{rows.source}, row {rows.lines[0]}: found {' | '.join(first)[:80]!r}; expected a "
            "header with a column of one-way delays, such as delay_ms (halve round-trip times)"
        )
    return rows.below(0, None)


def _check_no_gaps(table: Table) -> None:
    gaps = np.flatnonzero(np.diff(table.lines) > 1)
    if gaps.size:
        raise InputError(
            f"{table.source}, row {table.lines[gaps[0]] + 1}: holds no delay, so it could be a lost "
            "message or nothing; write 'lost' there, or delete the row"
        )


def _flagged_lost(table: Table, no_delay: Bools) -> Bools:
    """Which messages were lost. A column that says so must agree with the missing delays."""
    lost = no_delay
    for role, names, means_lost in (("loss", _LOST, True), ("arrival", _ARRIVED, False)):
        column = headings.find_column(table, role, names)
        if column is None:
            continue
        flags = [cell.casefold() for cell in table.column(column)]
        table.require(column, np.array([f in _YES or f in _NO for f in flags]), "1 or 0, yes or no")
        gone = np.array([flag in _YES for flag in flags]) == means_lost
        blank = np.array([not flag for flag in flags])
        table.require(column, gone | blank | ~no_delay, "a lost message, as the row has no delay")
        lost = lost | gone
    return lost
