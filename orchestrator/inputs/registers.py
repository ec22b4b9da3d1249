"""Lists of places that are no ordinary table: OpenCelliD's export, and GeoJSON points."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from bandmarket.errors import InputError
from orchestrator.inputs import coordinates
from orchestrator.inputs.input_file import InputFile
from orchestrator.inputs.place_table import PlaceTable, max_rows
from orchestrator.tables import limits
from orchestrator.tables.cells import is_number
from orchestrator.tables.delimited import Row
from orchestrator.tables.headings import key, under
from orchestrator.tables.nested import parse_json
from orchestrator.tables.table import TITLE_ROWS, Cells, Table

_OPENCELLID = (
    *("radio", "mcc", "net", "area", "cell", "unit", "lon", "lat", "range", "samples"),
    *("changeable", "created", "updated", "averageSignal"),
)
_RADIOS = ("GSM", "UMTS", "LTE", "NR", "CDMA", "NBIOT")
# The names and EPSG codes of WGS 84, and of the systems that agree with it to a few metres.
_IN_DEGREES = re.compile(r"CRS84|[:/](4326|4258|4269|4283|4171|4674|7844)$")
_NONE: dict[str, Any] = {}  # the properties of a feature that has none


def is_opencellid(file: InputFile) -> bool:
    """Whether the rows are a register's and no header names their columns."""
    rows = file.first_rows
    return any(map(_is_cell_row, rows)) and not any(map(coordinates.is_places_header, rows))


def read_opencellid(file: InputFile) -> PlaceTable:
    def split(rows: Table) -> Table:
        found = (n for n, row in enumerate(rows.rows[:TITLE_ROWS]) if any(map(is_number, row[5:])))
        return rows.below(next(found, 0), _OPENCELLID)

    return PlaceTable(file.table(split, None, max_rows(file)))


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
    file.options = replace(file.options, decimal="point")
    rows = _point_rows(file, features)
    return PlaceTable(file.table_from(rows, lambda top: under(top, 0), max_rows(file)))


def _is_cell_row(row: Cells | list[str]) -> bool:
    return (
        len(row) >= len(_OPENCELLID) - 1
        and not any(row[len(_OPENCELLID) :])
        and row[0].upper() in _RADIOS
        and all(map(is_number, (*row[1:5], *row[6:8])))
    )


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
