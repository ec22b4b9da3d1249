"""A file of sites and a file of users, of any kind, as places and movement."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.errors import InputError
from bandmarket.movement import Movement
from orchestrator.inputs import coordinates, cutting, forms, node_columns, sense
from orchestrator.inputs.declaration import KINDS, Declared, Entry, entries
from orchestrator.inputs.input_file import FromFiles, InputFile, counted
from orchestrator.inputs.names import any_repeated, names_in, nodes_in
from orchestrator.inputs.place_tables import PlaceTable, read_place_table
from orchestrator.inputs.reading import Given
from orchestrator.tables import headings, limits
from orchestrator.tables.cells import is_absent
from orchestrator.tables.headings import first_column, spellings
from orchestrator.tables.numbers import OF_DAY, Numbers, read_seconds
from orchestrator.tables.table import Table

_MOVER = (*headings.USER, *spellings("vehicle node person pedestrian agent taxi track", "name id"))
_CLOCK = (*headings.TIME, *spellings("t timestep timesteptime simtime seconds"))
_CELL = (("radio",), ("mcc",), ("net", "mnc"), ("area", "lac", "tac"), ("cell", "cellid", "cid"))


@dataclass(frozen=True)
class Places(FromFiles):
    """Rows of (latitude, longitude) if `geographic`, else of (x, y); None without that file.

    `values` holds the optional columns that were there, by the name of their setting. With
    `movement`, `users` are where each first appears.
    """

    users: Floats | None
    providers: Floats | None
    geographic: bool
    user_names: Sequence[str] | None
    provider_names: Sequence[str] | None
    values: dict[str, Any]
    movement: Movement | None = None


def places_of(given: Given) -> Places:
    """The places in the files that `sites` and `positions` name."""
    sheets = given["sheet"].split(",") if "sheet" in given else [None]
    if len(sheets) > 2:
        raise InputError(f"sheet is {given['sheet']!r}; expected one sheet, or SITES,POSITIONS")
    for name in ("where", "within"):
        if name in given and "sites" not in given:
            raise InputError(f"{name} goes with sites; cut positions down with position_where")
    own: dict[str, Given] = {
        "sites": {"sheet": sheets[0]},
        "positions": {"sheet": sheets[-1], "where": given.get("position_where"), "within": None},
    }
    own = {key: {**given, **own[key]} for key in own if key in given}
    files = [InputFile.of(given[key], key, own[key], given.get(KINDS[key][0])) for key in own]
    read = list(map(_read, files))
    geographic = _shared_system(files, [each.table for each in read])
    places, tables = Places(None, None, geographic, None, None, {}, files=tuple(files)), []
    for file, each in zip(files, read, strict=True):
        tables.append(file.declared(each.table, partial(_draft, file, each, geographic)))
        places = _added(places, file, tables[-1], each)
    known = [at for at in (places.providers, places.users) if at is not None]
    if not geographic:
        coordinates.check_not_degrees(tables, np.vstack(known))
    if places.providers is not None:
        sense.of_distances(files[-1], known, geographic)
    return places.read_from(*files)


def is_register(header: Iterable[str]) -> bool:
    """Whether the header is OpenCelliD's."""
    cells = list(header)
    return all(headings.has_any(cells, names) for names in _CELL)


def _read(file: InputFile) -> PlaceTable:
    try:
        read: PlaceTable = forms.read(file, read_place_table)
        if file.setting == "sites":
            limits.at_most(file.path, len(read.table.rows), "sites", limits.MAX_PROVIDERS)
    except limits.TooManyError as error:
        if file.setting != "sites" or not error.noun.startswith(("rows", "sites")):
            raise
        many = f"has more sites than the limit of {limits.MAX_PROVIDERS:,} providers"
        raise InputError(f"{file.path}: {many}; {cutting.ADVICE}") from None
    return read


def _shared_system(files: Sequence[InputFile], tables: Sequence[Table]) -> bool:
    """Whether both files are read in degrees."""
    shared = {True, False}
    for file, table in zip(files, tables, strict=True):
        if file.declaration.roles:
            declared = file.declaration.on(table)
            declared.needed("x", "latitude")
            shared &= {coordinates.axes_in(declared)[1]}
        elif systems := coordinates.systems_in(table.header):
            shared &= set(systems)
        else:
            why = f"{file.path}: no header names the columns latitude and longitude, or x and y"
            raise file.undecided(table, why, {"x|longitude": ["?"], "y|latitude": ["?"]})
    if not shared:
        both = " and ".join(table.source for table in tables)
        raise InputError(f"{both} mix degrees with x and y; expected the same kind in both")
    return max(shared)


def _draft(file: InputFile, read: PlaceTable, geographic: bool) -> list[Entry]:
    table, is_sites = read.table, file.setting == "sites"
    names = ("latitude", "longitude") if geographic else ("x", "y")
    found = entries(**dict(zip(names, coordinates.axes(table, geographic), strict=True)))
    found += node_columns.drafted(file, table)
    if is_sites and is_register(table.header or ()) and first_column(table, ("name",)) is None:
        file.kind, file.is_exact = "an OpenCelliD register", True
        return entries(name=[first_column(table, names) or 0 for names in _CELL]) + found
    who, clock = first_column(table, (*_MOVER, "name", "id")), first_column(table, _CLOCK)
    if not is_sites and who is not None:
        repeats = any_repeated(table.column(who))
        if clock is not None and (repeats or read.waypoints or read.steps_s is not None):
            days = headings.columns_named(table, ("date",))[:1]
            dated = OF_DAY.fullmatch(table.rows[0][clock]) and days != [clock]
            return entries(user=who, time=[*days, clock] if dated else clock) + found
        if repeats:
            file.doubts.append(f"{table.name_of(who)} repeats, but each row is a user of its own")
    if not is_sites and clock is not None:
        file.remarks.append("each row is a user who stands still, as no user has two times")
    own = headings.PROVIDER if is_sites else headings.USER
    worded = [name for name in own if name.endswith("name")]
    return entries(name=first_column(table, ("name", *worded, "label", *own, "id"))) + found


def _added(places: Places, file: InputFile, declared: Declared, read: PlaceTable) -> Places:
    """The one builder of places: `places` with the sites or the users of a declared table."""
    table, axes = declared.table, coordinates.axes_in(declared)[0]
    blank = [all(is_absent(row[axis]) for axis in axes) for row in table.rows]
    numbers = Numbers(table := file.without(table, blank, "with no coordinates"))
    at = coordinates.read_coordinates(numbers, axes, places.geographic)
    if places.geographic and (unfixed := coordinates.no_fix(at)).any():
        table = file.without(table, unfixed.tolist(), "at 0, 0, which means no fix")
        at = coordinates.read_coordinates(numbers := Numbers(table), axes, True)
    declared, movement = replace(declared, table=table), None
    values = node_columns.values_of(file, declared, numbers)
    role, who = "provider" if file.setting == "sites" else "user", declared.columns("user")
    sectors = "azimuth" in values or "azimuth" in file.given
    sense.of_places(file, at, places.geographic, sectors and role == "provider")
    if declared.columns("name") and (who or declared.columns("time")):
        raise InputError(f"{file.path}: name is for users who stand still; declare only user")
    if declared.columns("time"):
        movement, names = _moving(file, declared, numbers, read, at, values)
        at = movement.first_at
    else:
        names = names_in(table, who or declared.columns("name"), role)
        if who and any_repeated(names or ()):
            raise InputError(f"{file.path}: a user has several rows; declare the column of time")
    numbers.settle()
    file.counts = counted(len(at), "site" if role == "provider" else "user")
    if role == "provider":
        return replace(places, providers=at, provider_names=names, values=values)
    limits.at_most(file.path, len(at), "users", limits.MAX_USERS)
    values = places.values | values
    return replace(places, users=at, user_names=names, values=values, movement=movement)


def _moving(
    file: InputFile, declared: Declared, numbers: Numbers, read: PlaceTable, at: Floats, values: Any
) -> tuple[Movement, list[str] | None]:
    """The movement and the users' names. `values` are cut down to one entry a user."""
    table, who = declared.table, declared.columns("user")
    user, names = nodes_in(table, who, "user") if who else (np.zeros(len(at), np.int64), None)
    seconds = read_seconds(numbers, declared.columns("time"))
    try:
        if read.waypoints:
            movement = Movement.of(user, seconds, at)
        else:
            movement = Movement.sampled(user, seconds, at, read.steps_s)
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from None
    first = np.unique(user, return_index=True)[1]
    for name, column in values.items():
        same = f"the {name} of the user's first row"
        table.require(declared.columns(name)[0], column == column[first][user], same)
        values[name] = column[first]
    file.kind = file.kind.replace("of positions", "of movement")
    file.remarks.append(f"they move for {np.ptp(movement.time_s):.6g} s")
    return movement, names
