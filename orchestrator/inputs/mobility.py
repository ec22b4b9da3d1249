"""The movement files of two simulators, ns-2 and SUMO, as tables of time, user and coordinates."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from bandmarket.errors import InputError
from orchestrator.inputs.input_file import InputFile
from orchestrator.inputs.place_table import PlaceTable
from orchestrator.tables import limits
from orchestrator.tables.cells import PLAIN
from orchestrator.tables.delimited import Row
from orchestrator.tables.headings import under
from orchestrator.tables.nested import CHUNK_BYTES, root_of, start_tags

Waypoint = tuple[float, float, float]  # seconds, x, y
Order = tuple[float, int, str, list[float]]  # seconds, line, verb, arguments

_NS2 = re.compile(
    r'(?:\$ns_? at (?P<time>\S+) "? ?)?\\?\$node_? ?\((?P<node>[^\s)]+)\) '
    r'(?P<verb>setdest|set [XYZ]_|\S+)(?P<arguments>[^";]*)"? ?(;.*)?'
)
_JUMP_S = 1e-6  # a waypoint has one place, so a jump takes an instant
_SUMO_USERS = ("vehicle", "person")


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

    file.options = replace(file.options, decimal="point")
    return PlaceTable(file.table_from(rows(), lambda top: under(top, 0)), waypoints=True)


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

    file.options = replace(file.options, decimal="point")
    return PlaceTable(file.table_from(rows(), lambda top: under(top, 0)), steps_s=steps_s)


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
    return all(
        max(map(float, axis)) - min(map(float, axis)) < 3 for axis in zip(*places, strict=True)
    )


def _sumo_seconds(where: str, time: str) -> float:
    """Seconds, or [days:]hours:minutes:seconds as `--human-readable-time` writes them."""
    if not re.fullmatch(r"(\d{1,9}:){0,3}\d{1,12}(\.\d+)?", time):
        raise InputError(f"{where}: the step's time is {time[:40]!r}; expected seconds")
    parts = reversed(time.split(":"))
    return sum(float(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))
