"""A link trace: what each message met on each way. Also the reader of ordinary tables of them.

A delay needs a unit, and a blank line is never taken for a lost message.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from bandmarket.arrays import Bools, Floats
from bandmarket.errors import InputError
from orchestrator.inputs.declaration import Declared, Entry, entries
from orchestrator.inputs.input_file import FromFiles, InputFile, Options
from orchestrator.tables import headings, limits, units
from orchestrator.tables.cells import is_absent, is_whole, whole_value
from orchestrator.tables.delimited import TITLE_ROWS
from orchestrator.tables.headings import spellings
from orchestrator.tables.numbers import Numbers
from orchestrator.tables.table import Table

_DELAYS = "delay latency owd onewaydelay onewaylatency"
_LOSSES = "lost loss dropped drop islost isdropped packetlost packetloss"
_WAYS = {"uplink": "uplink up ul upstream", "downlink": "downlink down dl downstream"}


def _of_way(way: str, nouns: str) -> tuple[str, ...]:
    """Each noun with a word for the way before it or after it."""
    pairs = [(word, noun) for word in _WAYS[way].split() for noun in nouns.split()]
    return tuple(name for word, noun in pairs for name in (word + noun, noun + word))


_MEASURES = ("delay", "rtt", *_WAYS)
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
    "a delay of 0 or more with a unit in the cell, the heading or --trace-columns (delay_ms for "
    "one way, rtt_ms for a round trip), or 'lost'"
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
    return file.setting == "link_trace" and bool(lines) and rising and not file.declaration.roles


def refuse_mahimahi(file: InputFile) -> LinkTrace:
    raise InputError(f"{file.path} looks like a {_MAHIMAHI}; record delays with ping in mm-link")


def read_delay_table(file: InputFile) -> LinkTrace:
    """The one builder of traces from a table: of one-way delays, each way's, or round trips."""
    first = file.start.lstrip().partition("\n")[0].strip('" ')
    if first.casefold() in _NO_DELAY and not file.has_header(is_delay_header):  # it is no heading
        file.options = replace(file.options, header=file.options.header or 0)
    one_way = partial(headings.has_any, names=_DELAY)
    table = file.table(one_way, is_delay_header, max_rows=limits.MAX_TRACE_ROWS + TITLE_ROWS)
    limits.at_most(file.path, len(table.rows), "messages", limits.MAX_TRACE_ROWS)
    declared = file.declared(table, lambda: _draft(file, table))
    columns = declared.needed(*_MEASURES)
    roles = [role for role in _MEASURES if declared.columns(role)]
    if roles[1:] and roles != list(_WAYS):
        raise InputError(f"{file.path}: {' and '.join(roles)} are declared; expected one of them")
    if table.width == 1:
        _check_no_blank_rows(table)
    for column in declared.columns("sequence"):
        _check_in_sequence(table, column)
    for column in headings.columns_named(table, _PATH):
        if len(set(table.column(column))) > 1:
            varies = f"{table.name_of(column)} varies"
            file.warn("several_paths", f"{varies}, but all rows are replayed as one path's")
    each = [_delays(declared, role) for role in roles]
    if roles == ["rtt"]:
        file.kind = "a table of round trips"
        return halved(file, each[0])
    file.kind = f"a table of {'one-way' if roles == ['delay'] else ' and '.join(roles)} delays"
    if len(roles) == 1 and roles[0] in _WAYS:
        file.remarks.append("they stand for every way that replays this trace")
    steps = np.diff(each[0]) if np.isfinite(each[0]).all() else np.array([-1])
    counting = table.width == 1 and all(map(is_whole, table.column(columns[0]))) and len(steps) >= 4
    if counting and steps.min() >= 0 and np.count_nonzero(steps) >= 3:
        file.warn("not_delays", f"the delays never fall, as in a {_MAHIMAHI}")
    return LinkTrace(each[0], each[-1])


def is_delay_header(row: Iterable[str]) -> bool:
    names = (*_DELAY, *_ROUND_TRIP, *_ONE_WAY["uplink"], *_ONE_WAY["downlink"])
    return headings.has_any(row, names)


def _draft(file: InputFile, table: Table) -> list[Entry]:
    """One-way delays, failing that each way's, and failing that round trips."""

    def found(role: str, names: Sequence[str]) -> dict[str, int]:
        column = headings.find_column(table, role, names)
        return {} if column is None else {role: column}

    roles = {"delay": 0} if table.width == 1 and not table.header else found("delay", _DELAY)
    if not roles:
        roles = found("uplink", _ONE_WAY["uplink"]) | found("downlink", _ONE_WAY["downlink"])
        roles = roles if len(roles) == 2 else found("rtt", _ROUND_TRIP) or roles
    if not roles:
        timed = [[c] for c in range(table.width) if table.unit(c) in units.SECONDS]
        why = f"{file.path}: is not ping's output, and has no heading such as delay_ms or rtt_ms"
        options: Options = {"delay|rtt" if timed else "delay_?|rtt_?": [*timed[:3], "?"]}
        raise file.undecided(table, f"{why} (delay is one way, and ms its unit)", options)
    for way in [way for way in _WAYS if way in roles]:
        roles |= found(f"{way}_lost", _of_way(way, _LOSSES))
    roles |= found("lost", spellings(_LOSSES))
    # A `received` column that is not yes or no holds times of arrival.
    roles |= {r: c for r, c in found("received", _ARRIVED).items() if _are_flags(table, c).all()}
    numbered = headings.first_column(table, (*_SEQUENCE, *_PROBE * ("delay" not in roles)))
    return entries(sequence=numbered, **roles)


def _delays(declared: Declared, role: str) -> Floats:
    """A column that says which messages were lost must agree with the missing delays."""
    table, column = declared.table, declared.columns(role)[0]
    cells = ["" if cell.casefold() in _NO_DELAY else cell for cell in table.column(column)]
    lost = no_delay = np.array([is_absent(cell) for cell in cells])
    for flagged in declared.columns("lost", f"{role}_lost", "received"):
        table.require(flagged, _are_flags(table, flagged), "1 or 0, yes or no")
        flags = np.char.lower(table.column(flagged))
        gone = np.isin(flags, list(_NO if flagged == declared.column("received") else _YES))
        agree = gone | (flags == "") | ~no_delay
        table.require(flagged, agree, "a lost message, as the row has no delay")
        lost = lost | gone
    numbers = Numbers(table)
    numbers.cells[column] = ["" if gone else cell for cell, gone in zip(cells, lost, strict=True)]
    delays = numbers.measured(column, _EXPECTED, units.SECONDS, bare=math.nan)
    numbers.settle()
    table.require(column, lost | (delays >= 0), _EXPECTED)
    return np.where(lost, np.inf, delays)


def _are_flags(table: Table, column: int) -> Bools:
    known = {"", *_YES, *_NO}
    return np.array([cell.lower() in known for cell in table.column(column)])


def _check_no_blank_rows(table: Table) -> None:
    gaps = np.flatnonzero(np.diff(table.lines) > 1)
    if gaps.size:
        raise InputError(
            f"{table.source}, row {table.lines[gaps[0]] + 1}: holds no delay, which could mean a "
            "lost message or nothing; write 'lost' there, or delete the row"
        )


def _check_in_sequence(table: Table, column: int) -> None:
    """Refuse a receiver's log, which has no row for the messages that were lost."""
    for row, (before, number) in enumerate(pairwise(map(whole_value, table.column(column))), 1):
        # A counter that starts again has wrapped round, or begun another recording.
        if before is not None and number not in (None, 0, 1, before + 1):
            raise table.refusal(row, column, f"{before + 1}: one row a message sent, lost ones too")
