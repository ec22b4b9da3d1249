"""A link trace: what each message met on each way. Also the reader of ordinary tables of them.

A delay needs a unit, and a blank line is never taken for a lost message.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bandmarket.arrays import Bools, Floats
from bandmarket.errors import InputError
from orchestrator.inputs.input_file import FromFiles, InputFile
from orchestrator.tables import headings, limits, units
from orchestrator.tables.cells import is_absent, is_number, is_whole, whole_value
from orchestrator.tables.headings import spellings
from orchestrator.tables.numbers import Numbers
from orchestrator.tables.table import TITLE_ROWS, Table

_DELAYS = "delay latency owd onewaydelay onewaylatency"
_LOSSES = "lost loss dropped drop islost isdropped packetlost packetloss"
_WAYS = {"uplink": "uplink up ul upstream", "downlink": "downlink down dl downstream"}


def _of_way(way: str, nouns: str) -> tuple[str, ...]:
    """Each noun with a word for the way before it or after it."""
    pairs = [(word, noun) for word in _WAYS[way].split() for noun in nouns.split()]
    return tuple(name for word, noun in pairs for name in (word + noun, noun + word))


_DELAY = spellings(_DELAYS)
_ONE_WAY = {way: (*_of_way(way, _DELAYS), *words.split()) for way, words in _WAYS.items()}
_ROUND_TRIP = spellings("rtt roundtrip ping icmprtt pingrtt", "time delay latency")
_ARRIVED = spellings("received delivered arrived success ok")
_SEQUENCE = spellings("seq sequence icmpseq", "no num number")
_PROBE = spellings("probe", "no num number")
_PATH = spellings("protocol host target destination dst server")
_NO_DELAY = frozenset(("lost", "loss", "dropped", "drop", "timeout", "inf", "infinity", "∞", "*"))
_YES = frozenset(("1", "1.0", "1,0", "true", "t", "yes", "y", "x", "lost", "dropped"))
_NO = frozenset(("0", "0.0", "0,0", "false", "f", "no", "n"))
_EXPECTED = (
    "a delay of 0 or more with a unit in the cell or the heading (delay_ms for one way, rtt_ms for "
    "a round trip), or 'lost'"
)
_MAHIMAHI = "Mahimahi trace, whose numbers are the times of delivery opportunities and not delays"


@dataclass(frozen=True)
class LinkTrace(FromFiles):
    """Shape (messages,) each: one-way delays in seconds, with inf for a message that was lost."""

    uplink: Floats
    downlink: Floats


def halved(file: InputFile, round_trips: Floats) -> LinkTrace:
    """The trace of both ways, from round trips."""
    file.remarks.append("round trips were halved for one way")
    if lost := np.isinf(round_trips).mean():
        each = 1 - math.sqrt(1 - lost)
        file.remarks.append(
            "a lost round trip does not show which way lost it, so both ways replay the whole "
            f"loss of {100 * lost:.3g}% (shared evenly it would be {100 * each:.3g}% a way)"
        )
    return LinkTrace(round_trips / 2, round_trips / 2)


def is_mahimahi(file: InputFile) -> bool:
    """Bare whole numbers that never fall. Under another setting they could be anything."""
    lines = file.start.split()
    # The start of a long file may end in the middle of a number.
    lines = lines[:-1] if len(file.start) > 10_000 else lines
    rising = all(map(is_whole, lines)) and all(int(a) <= int(b) for a, b in pairwise(lines))
    return file.setting == "link_trace" and bool(lines) and rising


def refuse_mahimahi(file: InputFile) -> LinkTrace:
    raise InputError(
        f"{file.path} looks like a {_MAHIMAHI}; record delays, as with ping inside mm-link"
    )


def read_delay_table(file: InputFile) -> LinkTrace:
    """A table of one-way delays, failing that of each way's, and failing that of round trips."""
    most = limits.MAX_TRACE_ROWS
    table = file.table(_split_header, is_delay_header, most + TITLE_ROWS)
    limits.at_most(file.path, len(table.rows), "messages", most)
    if table.width == 1:
        _check_no_blank_rows(table)
    one_way = headings.find_column(table, "delay", _DELAY) if table.header else 0
    _check_in_sequence(table, _SEQUENCE if one_way is not None else (*_SEQUENCE, *_PROBE))
    for column in headings.columns_named(table, _PATH):
        if len(set(table.column(column))) > 1:
            file.warn(f"{table.name_of(column)} varies, but all rows are replayed as one path's")
    if one_way is not None:
        file.kind = "a table of one-way delays"
        delays = _delays(file, table, one_way, "delay")
        steps = np.diff(delays) if np.isfinite(delays).all() else np.array([-1])
        counting = table.width == 1 and all(map(is_whole, table.column(0))) and len(steps) >= 4
        if counting and steps.min() >= 0 and np.count_nonzero(steps) >= 3:
            file.warn(f"the delays never fall, as in a {_MAHIMAHI}")
        return LinkTrace(delays, delays)

    found = {way: headings.find_column(table, f"{way} delay", _ONE_WAY[way]) for way in _WAYS}
    ways = {way: column for way, column in found.items() if column is not None}
    round_trip = None if len(ways) == 2 else headings.find_column(table, "round trip", _ROUND_TRIP)
    if round_trip is not None:
        file.kind = "a table of round trips"
        return halved(file, _delays(file, table, round_trip, "round trip"))
    if not ways:
        raise InputError(f"{file.path}: a delay's heading has two units; expected one")
    file.kind = f"a table of {' and '.join(ways)} delays"
    each = [_delays(file, table, column, way) for way, column in ways.items()]
    if len(each) == 1:
        file.remarks.append("they stand for every way that replays this trace")
    return LinkTrace(each[0], each[-1])


def _delays(file: InputFile, table: Table, column: int, role: str) -> Floats:
    file.roles[column] = role
    cells = ["" if cell.casefold() in _NO_DELAY else cell for cell in table.column(column)]
    lost = _flagged_lost(file, table, np.array([is_absent(cell) for cell in cells]), role)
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


def is_delay_header(row: Iterable[str]) -> bool:
    names = (*_DELAY, *_ROUND_TRIP, *_ONE_WAY["uplink"], *_ONE_WAY["downlink"])
    return headings.has_any(row, names)


def _split_header(rows: Table) -> Table:
    for is_header in (lambda row: headings.has_any(row, _DELAY), is_delay_header):
        if table := headings.under_header(rows, is_header):
            return table
    first = rows.rows[0]
    if len(first) > 1 or not (is_number(first[0]) or first[0].casefold() in _NO_DELAY):
        raise InputError(
            f"{rows.source}, row {rows.lines[0]}: found {' | '.join(first)[:80]!r}; expected "
            "ping's output, or a header with delay_ms (one way), rtt_ms, or uplink_ms,downlink_ms"
        )
    return rows.below(0, None)


def _check_no_blank_rows(table: Table) -> None:
    gaps = np.flatnonzero(np.diff(table.lines) > 1)
    if gaps.size:
        raise InputError(
            f"{table.source}, row {table.lines[gaps[0]] + 1}: holds no delay, which could mean a "
            "lost message or nothing; write 'lost' there, or delete the row"
        )


def _check_in_sequence(table: Table, names: tuple[str, ...]) -> None:
    """Refuse a receiver's log, which has no row for the messages that were lost."""
    column = headings.first_column(table, names)
    numbers = [] if column is None else list(map(whole_value, table.column(column)))
    for row, (before, number) in enumerate(pairwise(numbers), 1):
        # A counter that starts again has wrapped round, or begun another recording.
        if column is not None and before is not None and number not in (None, 0, 1, before + 1):
            raise table.refusal(row, column, f"{before + 1}: one row a message sent, lost ones too")


def _flagged_lost(file: InputFile, table: Table, no_delay: Bools, way: str) -> Bools:
    """Which messages were lost. A column that says so must agree with the missing delays."""
    lost = no_delay
    losses = (*spellings(_LOSSES), *(_of_way(way, _LOSSES) if way in _WAYS else ()))
    for role, names, gone_if in (("loss", losses, _YES), ("arrival", _ARRIVED, _NO)):
        column = headings.find_column(table, role, names)
        if column is None:
            continue
        flags = [cell.casefold() for cell in table.column(column)]
        gone = np.array([flag in gone_if for flag in flags])
        known = np.array([flag in _YES or flag in _NO or not flag for flag in flags])
        if role == "arrival" and not known.all():
            # A `received` column that is not yes or no holds times of arrival.
            continue
        table.require(column, known, "1 or 0, yes or no")
        blank = np.array([not flag for flag in flags])
        table.require(column, gone | blank | ~no_delay, "a lost message, as the row has no delay")
        lost, file.roles[column] = lost | gone, role
    return lost
