"""The logs of two survey apps, WiGLE and G-NetTrack, drafted so that a user is a scan."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from bandmarket.errors import InputError
from orchestrator.inputs import coordinates, long
from orchestrator.inputs.declaration import Declared
from orchestrator.inputs.input_file import InputFile
from orchestrator.inputs.names import NO_CELL
from orchestrator.tables.cells import is_absent, whole_value
from orchestrator.tables.delimited import Row
from orchestrator.tables.headings import USER, first_column, key, under
from orchestrator.tables.table import Table

_ONLY_G_NETTRACK = ("rawcellid", "networktech", "networkmode", "operatorname", "nrxrsrp", "lterssi")
_BLUETOOTH = ("BT", "BLE")

PARTIAL_SCANS = (
    "WiGLE logs a network again only when it is much stronger or the phone has moved far, so the "
    "rows of one time are only part of a scan. Users lack most of their links, often the "
    "strongest: they have less choice and meet less interference than they really had, so rates, "
    "prices and the gain over strongest-signal association are not those of the place"
)


def read_wigle(file: InputFile) -> Declared:
    """A provider is a MAC address or a cell. Bluetooth devices sell nothing, unless asked for."""
    # Only the networks' names, which are not used, can be outside ASCII.
    file.options = replace(file.options, encoding=file.options.encoding or "latin-1")
    if any(line.upper().startswith("MAC,SSID,") for line in file.start.split("\n", 3)[:3]):
        table = file.table_from(_wigle_rows(file.lines()), partial(under, index=0), mark=",")
    else:
        table = file.table(is_wigle)
    mac, seen, rssi = (_column(table, name) for name in ("mac", "firstseen", "rssi"))
    table = _without_headers(file, table, rssi)
    unset = [cell[:4] in ("", "1969", "1970") for cell in table.column(seen)]
    table = file.without(table, unset, "with no time")
    if (kind := first_column(table, ("type",))) is not None and kind not in file.roles:
        near = [cell.upper() in _BLUETOOTH for cell in table.column(kind)]
        table = table if all(near) else file.without(table, near, "of Bluetooth devices")
    table = _rewritten(table, mac, [cell.lower() for cell in table.column(mac)])
    scan = [seen]
    to_the_minute = all(re.search(r"(^|[ T])\d\d?:\d\d( ?[AP]M)?$", c) for c in table.column(seen))
    if to_the_minute and True in coordinates.systems_in(table.header):
        file.remarks.append("the times have lost their seconds, as in a spreadsheet")
        scan += coordinates.axes(table, geographic=True)
    return file.declared(table, lambda: long.drafted(file, table, scan, [mac], rssi))


def read_drive_test(file: InputFile) -> Declared:
    """A provider is the serving cell. Its neighbours are logged by codes that are not unique."""
    table = file.table(is_drive_test)
    level = _column(table, "rsrp", "level")
    table = _without_headers(file, table, level)

    def present(*names: str) -> list[int]:
        found = (first_column(table, (name,)) for name in names)
        return [c for c in found if c is not None and not all(map(is_absent, table.column(c)))]

    # On LTE, CellID only numbers the sectors of one node.
    raw = [c for c in present("rawcellid") if any(map(_is_cell, table.column(c)))]
    identity = raw or present("node", "cellid")
    if not (raw or present("cellid")):
        raise InputError(f"{file.path}: no row names a cell; expected CellID or RAWCELLID")
    scope = present("operator") or present("operatorname")
    scope = [c for c in scope if len(set(table.column(c))) > 1] + ([] if raw else present("lac"))
    known = [any(_is_cell(row[c]) for c in identity) for row in table.rows]
    for column in (*scope, *identity):
        cells = zip(table.column(column), known, strict=True)
        table = _rewritten(table, column, [cell if named else "" for cell, named in cells])
    user = [*present("sessionid"), _column(table, "timestamp")]
    return file.declared(table, lambda: long.drafted(file, table, user, scope + identity, level))


def is_wigle(row: Iterable[str]) -> bool:
    return {"mac", "firstseen", "rssi"} <= set(map(key, row))


def is_drive_test(row: Iterable[str]) -> bool:
    keys = set(map(key, row))
    needed = (("timestamp",), ("cellid", "rawcellid"), ("rsrp", "level"), _ONLY_G_NETTRACK)
    return all(keys.intersection(names) for names in needed) and keys.isdisjoint(USER)


def _wigle_rows(lines: Iterable[tuple[int, str]]) -> Iterator[Row]:
    """Some loggers write a network's name, the second cell, with bare commas and quotes."""
    width = 0
    for number, line in lines:
        cells = line.split(",")
        if not width and is_wigle(cells):
            width = len(cells)
        elif not width or line.startswith(("WigleWifi", "#")):
            continue
        elif '"' in line and len(quoted := next(csv.reader([line[:100_000]]))) == width:
            cells = quoted
        elif len(cells) > width > 2:
            cells[1 : len(cells) - width + 2] = [",".join(cells[1 : len(cells) - width + 2])]
        if any(cells := [cell.strip() for cell in cells]):
            yield number, cells


def _column(table: Table, *names: str) -> int:
    if (column := first_column(table, names)) is None:
        raise InputError(f"{table.source}: its header does not split; expected another delimiter")
    return column


def _without_headers(file: InputFile, table: Table, column: int) -> Table:
    """Logs that were joined repeat their header."""
    again = [cell == table.heading(column) for cell in table.column(column)]
    return file.without(table, again, "repeating the header")


def _is_cell(cell: str) -> bool:
    return not (is_absent(cell) or cell.startswith("-") or whole_value(cell) in (0, *NO_CELL))


def _rewritten(table: Table, column: int, cells: list[str]) -> Table:
    pairs = zip(table.rows, cells, strict=True)
    return replace(table, rows=[(*row[:column], cell, *row[column + 1 :]) for row, cell in pairs])
