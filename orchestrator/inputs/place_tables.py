"""Every kind of file of places, read into one shape: a table with columns of coordinates.

The kinds are an ordinary table, OpenCelliD's export, GeoJSON points, and the movement files of ns-2
and SUMO, which also give columns of time and user.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bandmarket.errors import InputError
from orchestrator.inputs import coordinates
from orchestrator.inputs.input_file import InputFile
from orchestrator.tables import limits
from orchestrator.tables.cells import PLAIN, is_number
from orchestrator.tables.delimited import TITLE_ROWS, Row
from orchestrator.tables.headings import key, under
from orchestrator.tables.nested import CHUNK_BYTES, parse_json, root_of, start_tags
from orchestrator.tables.table import Cells, Table

_OPENCELLID = (
    *("radio", "mcc", "net", "area", "cell", "unit", "lon", "lat", "range", "samples"),
    *("changeable", "created", "updated", "averageSignal"),
)
_RADIOS = ("GSM", "UMTS", "LTE", "NR", "CDMA", "NBIOT")
# The names and EPSG codes of WGS 84, and of the systems that agree with it to a few metres.
_IN_DEGREES = re.compile(r"CRS84|[:/](4326|4258|4269|4283|4171|4674|7844)$")
_NONE: dict[str, Any] = {}  # the properties of a feature that has none

Waypoint = tuple[float, float, float]  # seconds, x, y
Order = tuple[float, int, str, list[float]]  # seconds, line, verb, arguments

_NS2 = re.compile(
    r'(?:\$ns_? at (?P<time>\S+) "? ?)?\\?\$node_? ?\((?P<node>[^\s)]+)\) '
    r'(?P<verb>setdest|set [XYZ]_|\S+)(?P<arguments>[^";]*)"? ?(;.*)?'
)
_JUMP_S = 1e-6  # a waypoint has one place, so a jump takes an instant
_SUMO_USERS = ("vehicle", "person")


@dataclass(frozen=True)
class PlaceTable:
    """`waypoints` says that the rows are a plan for users who all stay. `steps_s` are the times
    at which everybody present has a row.
    """

    table: Table
    waypoints: bool = False
    steps_s: Sequence[float] | None = None


def _max_rows(file: InputFile) -> int | None:
    """So that a register far past the limit on providers is refused at once."""
    return limits.MAX_PROVIDERS + TITLE_ROWS if file.setting == "sites" else None


def read_place_table(file: InputFile) -> PlaceTable:
    """An ordinary table."""
    file.kind = f"a table of {file.setting}"
    return PlaceTable(file.table(coordinates.systems_in, max_rows=_max_rows(file)))


def is_cells(file: InputFile) -> bool:
    """Whether the rows are OpenCelliD's and no header names their columns."""
    rows = file.first_rows
    return any(map(_is_cell_row, rows)) and not any(map(coordinates.systems_in, rows))


def read_cells(file: InputFile) -> PlaceTable:
    def split(rows: Table) -> Table:
        found = (n for n, row in enumerate(rows.rows[:TITLE_ROWS]) if any(map(is_number, row[5:])))
        return rows.below(next(found, 0), _OPENCELLID)

    rows, mark = file.split_rows(None)
    return PlaceTable(file.table_from(rows, split, _max_rows(file), mark))


def is_json(file: InputFile) -> bool:
    return bool(re.match(r'\s*(\{\s*["}]|\[\s*[\[{])', file.start))


def is_geojson(file: InputFile) -> bool:
    return is_json(file) and bool(re.search(r'"(features|geometry|coordinates)"\s*:', file.start))


def read_geojson(file: InputFile) -> PlaceTable:
    """A row for each point, with its feature's properties as columns. Rows count the features."""
    try:
        document = parse_json(file.path, file.text())
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{file.path} is damaged ({error}); expected GeoJSON") from None
    features = document.get("features", [document]) if isinstance(document, dict) else document
    if not isinstance(features, list) or not all(isinstance(one, dict) for one in features):
        raise InputError(f"{file.path}: expected a GeoJSON FeatureCollection of points")
    limits.at_most(file.path, len(features), "features", limits.MAX_USERS)
    system = _inside(_inside(_inside(document, "crs"), "properties"), "name")
    if system and not _IN_DEGREES.search(str(system)):
        raise InputError(
            f"{file.path}: the coordinates are in {str(system)[:60]}; expected longitude and "
            "latitude: convert them, as `ogr2ogr -t_srs EPSG:4326 out.geojson FILE` does"
        )
    return PlaceTable(_made_of(file, _point_rows(file, features)))


def _made_of(file: InputFile, rows: Iterator[Row]) -> Table:
    file.options = replace(file.options, decimal="point")
    return file.table_from(rows, lambda top: under(top, 0), _max_rows(file))


def _is_cell_row(row: Cells | list[str]) -> bool:
    fits = len(row) >= len(_OPENCELLID) - 1 and not any(row[len(_OPENCELLID) :])
    return fits and row[0].upper() in _RADIOS and all(map(is_number, (*row[1:5], *row[6:8])))


def _text(value: Any) -> str:
    return "" if value is None else str(value).strip()


def _inside(parent: Any, name: str) -> Any:
    return parent.get(name) if isinstance(parent, dict) else None


def _point_rows(file: InputFile, features: list[dict[str, Any]]) -> Iterator[Row]:
    properties = [one if isinstance(one := f.get("properties"), dict) else _NONE for f in features]
    held = dict.fromkeys(name for each in properties for name in each)
    limits.at_most(file.path, len(held), "properties", limits.MAX_COLUMNS)
    # The geometry says where a point is, and a copy among its properties may be stale.
    names = [name for name in held if not coordinates.is_axis(name)]
    with_id = "id" not in map(key, names) and any("id" in feature for feature in features)
    yield 0, ["longitude", "latitude", *names, *["id"] * with_id]
    pointless = 0
    for number, (feature, own) in enumerate(zip(features, properties, strict=True), 1):
        geometry = feature.get("geometry", feature)
        shape, at = _inside(geometry, "type"), _inside(geometry, "coordinates")
        points = [at] if shape == "Point" and at else at if shape == "MultiPoint" else None
        if not points:
            pointless += 1
            continue
        values = list(map(_text, (*map(own.get, names), *[feature.get("id")] * with_id)))
        for point in points if isinstance(points, list) else [points]:
            if not isinstance(point, list) or len(point) < 2:
                raise InputError(
                    f"{file.path}, feature {number}: the point is {str(point)[:60]}; expected "
                    "[longitude, latitude]"
                )
            yield number, [*map(_text, point[:2]), *values]
    if pointless == len(features):
        raise InputError(
            f"{file.path}: has no points; expected Point or MultiPoint features: export the "
            "centroids of any areas or lines"
        )
    if pointless:
        file.left_out.append((pointless, "whose geometry is no point"))


def is_ns2(file: InputFile) -> bool:
    return bool(re.search(r"^[^#\n]{0,60}\$node_? ?\(\S+\)\s+set(dest|\s+[XY]_)", file.start, re.M))


def read_ns2(file: InputFile) -> PlaceTable:
    """Each `setdest` starts from where the node then is, and a later one interrupts it."""
    starts: dict[str, dict[str, float]] = defaultdict(dict)
    orders: dict[str, list[Order]] = defaultdict(list)
    for number, raw in file.lines():
        line = " ".join(raw[:1000].split())
        if line.startswith("#") or not re.search("setdest|set [XY]_", line):
            continue  # $god_ and the like say nothing of movement
        found = _NS2.fullmatch(line)
        words = [found["time"] or "0", *found["arguments"].split()] if found else [""]
        time, *values = (float(word) if PLAIN.fullmatch(word) else math.nan for word in words)
        wanted = 3 if "setdest" in line else 1
        sound = all(abs(value) < 1e15 for value in (time, *values)) and len(values) == wanted
        if not found or not sound or min(time, *values[2:], 0) < 0:
            raise InputError(
                f"{file.path}, line {number}: found {line[:80]!r}; expected plain numbers in "
                '$node_(N) set X_ METRES, or $ns_ at SECONDS "$node_(N) setdest X Y SPEED"'
            )
        node, verb = found["node"], found["verb"]
        if verb == "setdest" or time > 0:
            orders[node].append((time, number, verb, values))
        else:
            starts[node][verb] = values[0]

    def rows() -> Iterator[Row]:
        yield 0, ["time_s", "user", "x_m", "y_m"]
        for node in starts | orders:
            if len(starts.get(node, ())) < 2:
                raise InputError(
                    f"{file.path}: node {node[:40]} has no start; expected 'set X_' and 'set Y_'"
                )
            line = orders[node][0][1] if orders.get(node) else 1
            start = 0.0, starts[node]["set X_"], starts[node]["set Y_"]
            for time, x, y in _waypoints(start, sorted(orders.get(node, ()))):
                yield line, [repr(time), node, repr(x), repr(y)]

    return PlaceTable(_made_of(file, rows()), waypoints=True)


def is_sumo(file: InputFile) -> bool:
    return root_of(file.start) == "fcd-export"


def read_sumo(file: InputFile) -> PlaceTable:
    """Vehicles and persons. With `--fcd-output.geo`, x is a longitude and y a latitude."""
    text, steps_s = file.text(), list[float]()
    elements = text.count("<") - text.count("</")
    limits.at_most(file.path, elements, "elements", limits.MAX_XML_ELEMENTS)
    # SUMO copies its options into a comment, and writes metres with two decimals, degrees with six.
    geographic = re.search(r'fcd-output\.geo value="true"', file.start) or (
        "fcd-output" not in file.start and _in_degrees(file.start)
    )

    def rows() -> Iterator[Row]:
        yield 0, ["time_s", "user", *(("longitude", "latitude") if geographic else ("x_m", "y_m"))]
        chunks = (text[at : at + CHUNK_BYTES] for at in range(0, len(text), CHUNK_BYTES))
        kinds: dict[str, str] = {}
        for line, _, tag, values in start_tags(file.path, chunks):
            if tag == "timestep":
                steps_s.append(_sumo_seconds(f"{file.path}, line {line}", values.get("time", "")))
            elif tag in _SUMO_USERS and steps_s:
                name = values.get("id", "")
                name = name if kinds.setdefault(name, tag) == tag else f"{tag} {name}"
                yield line, [repr(steps_s[-1]), name, values.get("x", ""), values.get("y", "")]

    return PlaceTable(_made_of(file, rows()), steps_s=steps_s)


def _waypoints(start: Waypoint, orders: list[Order]) -> list[Waypoint]:
    path = [start]  # its last entry lies ahead while the node is under way
    for time, _, verb, values in orders:
        end, x, y = path[-1]
        if end > time:
            begun, from_x, from_y = path[-2]
            share = max(time - begun, 0) / (end - begun)
            x, y = from_x + share * (x - from_x), from_y + share * (y - from_y)
            path.pop()
        if verb == "setdest":
            if time > path[-1][0]:
                path.append((time, x, y))
            metres, speed = math.dist((x, y), values[:2]), values[2]
            if speed > 0 and time < (arrival := time + metres / speed) < math.inf:
                path.append((arrival, values[0], values[1]))
            continue
        if time > path[-1][0]:
            if time - _JUMP_S > path[-1][0]:
                path.append((time - _JUMP_S, x, y))
        else:
            path.pop()
        path.append((time, values[0], y) if verb == "set X_" else (time, x, values[0]))
    return path


def _in_degrees(start: str) -> bool:
    places = re.findall(r' x="(-?\d{1,3}\.\d{5,})" y="(-?\d{1,2}\.\d{5,})"', start)
    if not places or len(places) < start.count(' y="') - 1:
        return False
    return bool(np.ptp(np.array(places, dtype=float), axis=0).max() < 3)


def _sumo_seconds(where: str, time: str) -> float:
    """Seconds, or [days:]hours:minutes:seconds as `--human-readable-time` writes them."""
    if not re.fullmatch(r"(\d{1,9}:){0,3}\d{1,12}(\.\d+)?", time):
        raise InputError(f"{where}: the step's time is {time[:40]!r}; expected seconds")
    parts = reversed(time.split(":"))
    return sum(float(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))
