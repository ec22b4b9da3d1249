"""The settings that say how to read a file, and the sources with which each means something."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, Field

from orchestrator.inputs.values import by, declaration, each, joined, label, number, whole, word
from orchestrator.tables import limits, units
from orchestrator.tables.delimited import DELIMITERS

Given = Mapping[str, Any]  # the settings that were set, by name
Columns = Annotated[str | None, by(declaration)]

FILE_KEYS = ("encoding", "decimal", "delimiter", "sheet", "where", "within")
SIGNAL_KEYS = ("columns", "layout", "header", "unheard", "unit", "variable")

_NUMBER_MARK = number(
    "a number, such as 0 or -110, or a text, such as *", lambda _: True, units.DBM
)
_DECIMAL = by(word("point", "comma", also={".": "point", ",": "comma"}))
_DELIMITER = by(word(*DELIMITERS, also={mark: name for name, mark in DELIMITERS.items()}))
_CIRCLE = "LAT,LON,METRES with a radius above 0, such as -37.81,144.96,500"


def unheard_mark(value: Any) -> float | str:
    """A number or a text that stands for "not heard"."""
    try:
        return _NUMBER_MARK(value)
    except ValueError:
        if isinstance(value, str) and value.strip():
            return value.strip()
        raise


def _unit(value: Any) -> str:
    unit = units.unit_key(value) if isinstance(value, str) else ""
    if unit not in (*units.STRENGTHS, *units.MEGABITS):
        raise ValueError("expected dBm, unsigned-dBm, dBW, mW or W, or a rate such as kbit/s")
    return unit


def _conditions(value: Any) -> tuple[str, ...] | None:
    """Each `COLUMN=VALUE`. A comma begins another only where an equals sign follows it."""
    if isinstance(value, Mapping):
        value = [f"{column}={wanted}" for column, wanted in value.items()]
    entries = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(entry, str) for entry in entries):
        raise ValueError("expected COLUMN=VALUE, such as net=2")
    parts = [p for entry in entries if entry for p in re.split(r",(?=[^,=]+=)", entry)]
    if not all(re.fullmatch(r"\s*[^=\s][^=]*=.*", part) for part in parts):
        raise ValueError("expected COLUMN=VALUE, such as net=2")
    return tuple(part.strip() for part in parts) or None


def _circle(value: Any) -> tuple[float, float, float]:
    parts = value.strip("[]() ").split(",") if isinstance(value, str) else value
    if not isinstance(parts, list | tuple) or len(parts) != 3:
        raise ValueError(f"expected {_CIRCLE}")
    coordinate = number(_CIRCLE, lambda x: abs(x) <= 1e9, units.DEGREES)
    radius = number(_CIRCLE, lambda x: 0 < x <= 1e9, units.METRES)
    return coordinate(parts[0]), coordinate(parts[1]), radius(parts[2])


class ReadSettings(BaseModel):
    """What a file does not say for itself, and which of its rows are wanted."""

    columns: Columns = Field(
        None,
        description="Which column of --rssi or --channels is which, such as "
        "user=time,provider=mac,rssi=level; or rssi=1-7 or rate=WAP* for a column a provider.",
    )
    site_columns: Columns = Field(
        None, description="Which column of --sites is which, such as name=id,x=east,y=north."
    )
    position_columns: Columns = Field(
        None,
        description="Which column of --positions is which, such as user=1,time=2,x_km=3,y_km=4.",
    )
    where: Annotated[tuple[str, ...] | None, by(_conditions)] = Field(
        None, description="Keep the sites or readings with COLUMN=VALUE; A|B allows either value."
    )
    position_where: Annotated[tuple[str, ...] | None, by(_conditions)] = Field(
        None, description="Keep the rows of --positions with COLUMN=VALUE."
    )
    within: Annotated[tuple[float, float, float] | None, by(_circle)] = Field(
        None, description="Keep the sites or readings inside a circle: LAT,LON,METRES."
    )
    layout: Annotated[str | None, by(word("wide", "long", "transposed"))] = Field(
        None,
        description="wide (a row a user), transposed (a row a provider) or long (user, provider, "
        "value), where unclear.",
    )
    header: Annotated[int | None, by(whole(0, limits.MAX_ROWS))] = Field(
        None, description="Row that names a signal table's columns, or 0 for none, where unclear."
    )
    unheard: Annotated[float | str | tuple[float | str, ...] | None, by(each(unheard_mark))] = (
        Field(
            None,
            description="More values that mean 'not heard' in a signal table, such as -110 or *.",
        )
    )
    unit: Annotated[str | None, by(_unit)] = Field(
        None,
        description="Unit of a signal table: W, mW, dBW, unsigned-dBm (no minus sign), dBm (allows "
        "0 and above), or a rate such as kbit/s.",
    )
    signal: Annotated[str | None, by(word("rssi", "rsrp"))] = Field(
        None,
        description="What --rssi measures: rssi, the whole band's power, or rsrp, one "
        "subcarrier's (default: as the headings say, or else rssi).",
    )
    encoding: Annotated[str | None, by(label)] = Field(
        None, description="Code page of a table that is not Unicode, such as cp1252."
    )
    decimal: Annotated[str | None, _DECIMAL] = Field(
        None, description="Decimal mark in tables, point or comma, where unclear."
    )
    delimiter: Annotated[str | None, _DELIMITER] = Field(
        None, description="tab, semicolon, pipe, comma or space, where unclear."
    )
    sheet: Annotated[str | None, by(joined)] = Field(
        None, description="Sheet of a workbook, by name or number; SITES,POSITIONS for two."
    )
    variable: Annotated[str | None, by(label)] = Field(
        None, description="Matrix to read from a MATLAB file that holds several."
    )
