"""A file of sites and a file of users, of any kind, as places and movement."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.errors import InputError
from bandmarket.movement import Movement
from bandmarket.radio import geometry
from orchestrator.inputs import coordinates, cutting, forms
from orchestrator.inputs.input_file import FromFiles, InputFile, counted
from orchestrator.inputs.names import any_repeated, joined_cells, names_in, nodes_in, tidy
from orchestrator.inputs.node_columns import site_values, user_values
from orchestrator.inputs.place_tables import PlaceTable, read_place_table
from orchestrator.inputs.reading import Given, read_options
from orchestrator.tables import headings, limits
from orchestrator.tables.cells import is_absent
from orchestrator.tables.headings import first_column, spellings
from orchestrator.tables.numbers import Numbers, read_seconds
from orchestrator.tables.table import Table

_MOVER = (*headings.USER, *spellings("vehicle node person pedestrian agent taxi track", "name id"))
_CLOCK = (*headings.TIME, *spellings("t timestep timesteptime simtime seconds"))
_CELL = (("radio",), ("mcc",), ("net", "mnc"), ("area", "lac", "tac"), ("cell", "cellid", "cid"))
_FAR_M = 100e3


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
            raise InputError(f"{name} has no effect on positions; it goes with sites")
    files = [
        InputFile(given[setting], setting, given, read_options(given, sheet=sheet))
        for setting, sheet in (("sites", sheets[0]), ("positions", sheets[-1]))
        if setting in given
    ]
    read = list(map(_read, files))
    tables = [each.table for each in read]
    geographic = _shared_system(tables)
    places = Places(None, None, geographic, None, None, {}, files=tuple(files))
    for file, each in zip(files, read, strict=True):
        add = _with_sites if file.setting == "sites" else _with_users
        places = add(places, file, each)
    if not geographic:
        known = [at for at in (places.providers, places.users) if at is not None]
        coordinates.check_not_degrees(tables, np.vstack(known))
    _point_out_distance(places)
    return places.read_from(*files)


def _read(file: InputFile) -> PlaceTable:
    try:
        read: PlaceTable = forms.read(file, read_place_table)
        if file.setting == "sites":
            limits.at_most(file.path, len(read.table.rows), "sites", limits.MAX_PROVIDERS)
    except limits.TooManyError as error:
        if file.setting != "sites" or not error.noun.startswith(("rows", "sites")):
            raise
        raise InputError(
            f"{file.path}: has more sites than the limit of {limits.MAX_PROVIDERS:,} providers; "
            + cutting.ADVICE
        ) from None
    return read


def _shared_system(tables: Sequence[Table]) -> bool:
    for geographic in (True, False):
        if all(coordinates.has_axes(table.header or (), geographic) for table in tables):
            return geographic
    raise InputError(
        f"one of {tables[0].source} and {tables[-1].source} has latitude and longitude and the "
        "other x and y; expected the same kind in both"
    )


def _located(file: InputFile, table: Table, geographic: bool) -> tuple[Table, Numbers, Floats]:
    """The rows that have a place, and those places."""
    first, second = axes = coordinates.axes(table, geographic)
    file.roles |= zip(axes, ("latitude", "longitude") if geographic else ("x", "y"), strict=True)
    blank = [is_absent(row[first]) and is_absent(row[second]) for row in table.rows]
    table = file.without(table, blank, "with no coordinates")
    numbers = Numbers(table)
    at = coordinates.read_coordinates(table, numbers, geographic)
    if geographic and coordinates.no_fix(at).any():
        table = file.without(table, coordinates.no_fix(at).tolist(), "at 0, 0, which means no fix")
        numbers = Numbers(table)
        at = coordinates.read_coordinates(table, numbers, geographic)
    return table, numbers, at


def _with_sites(places: Places, file: InputFile, read: PlaceTable) -> Places:
    table, numbers, at = _located(file, read.table, places.geographic)
    values = site_values(file, table, numbers)
    numbers.settle()
    cell = [column for names in _CELL if (column := first_column(table, names)) is not None]
    if len(cell) == len(_CELL) and first_column(table, ("name",)) is None:
        file.kind = "an OpenCelliD register"
        file.roles |= dict.fromkeys(cell, "names the sites")
        names: list[str] | None = tidy(joined_cells(table, cell), "provider")
    else:
        names = _names(file, table, headings.PROVIDER, "provider")
    file.counts = counted(len(at), "site")
    return replace(places, providers=at, provider_names=names, values=values)


def _with_users(places: Places, file: InputFile, read: PlaceTable) -> Places:
    table, numbers, at = _located(file, read.table, places.geographic)
    values, movement = user_values(file, table, numbers), None
    who, clock = first_column(table, (*_MOVER, "name", "id")), first_column(table, _CLOCK)
    repeats = who is not None and any_repeated(table.column(who))
    traced = read.waypoints or read.steps_s is not None
    if who is not None and clock is not None and (repeats or traced):
        user, user_names = nodes_in(table, [who], "user")
        seconds = read_seconds(table, numbers, _CLOCK)
        file.roles |= {who: "user"} | dict.fromkeys(headings.columns_named(table, _CLOCK), "time")
        try:
            if read.waypoints:
                movement = Movement.of(user, seconds, at)
            else:
                movement = Movement.sampled(user, seconds, at, read.steps_s)
        except InputError as error:
            raise InputError(f"{file.path}: {error}") from None
        first = np.unique(user, return_index=True)[1]
        for name, column in values.items():
            if (changed := np.flatnonzero(column != column[first][user])).size:
                raise InputError(
                    f"{file.path}, row {table.lines[changed[0]]}: the {name} of "
                    f"{user_names[user[changed[0]]]!r} changes; expected one for each user"
                )
        at, values = movement.first_at, {name: column[first] for name, column in values.items()}
        names: list[str] | None = user_names
        file.kind = file.kind.replace("of positions", "of movement")
        file.remarks.append(f"they move for {np.ptp(movement.time_s):.6g} s")
    else:
        names = _names(file, table, headings.USER, "user")
        if repeats and who is not None:
            file.warn(
                f"{table.name_of(who)} repeats, but each row is a user of its own; "
                "for movement, add a column headed time_s"
            )
        elif clock is not None:
            file.remarks.append("each row is a user who stands still, as no user has two times")
    numbers.settle()
    limits.at_most(file.path, len(at), "users", limits.MAX_USERS)
    file.counts = counted(len(at), "user")
    values = places.values | values
    return replace(places, users=at, user_names=names, values=values, movement=movement)


def _names(file: InputFile, table: Table, own: Sequence[str], role: str) -> list[str] | None:
    worded = [name for name in own if name.endswith("name")]
    if (column := first_column(table, ("name", *worded, "label", *own, "id"))) is None:
        return None
    file.roles[column] = f"names the {'sites' if role == 'provider' else 'users'}"
    return names_in(table, column, role)


def _point_out_distance(places: Places) -> None:
    """Exchanged axes, another town's file or a whole country's give a market of distant nodes."""
    if places.providers is None:
        return
    known = [places.providers] + ([] if places.users is None else [places.users])
    points = [geometry.on_earth(at) if places.geographic else at for at in known]
    low, high = [at.min(axis=0) for at in points], [at.max(axis=0) for at in points]
    gap = np.linalg.norm(np.maximum(np.maximum(low[0] - high[-1], low[-1] - high[0]), 0))
    span = np.linalg.norm(high[0] - low[0])
    if gap > _FAR_M:
        places.files[-1].warn(
            f"every user is over {gap / 1e3:,.0f} km from every site; check the order of the axes"
        )
    elif places.users is None and span > _FAR_M and "within" not in places.files[0].given:
        places.files[0].warn(
            f"the sites span about {span / 1e3:,.0f} km; pick a district with "
            "--within LAT,LON,METRES"
        )
