"""The values of a varied setting. They stay text, as a flag gives them, for the schema to read.

They are read as numbers only to place them on an axis, to bisect between them, and for tables.
"""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import Any

from bandmarket.errors import InputError
from bandmarket.utilities import Utility
from nodes.code import refer
from nodes.rules.loading import name_of
from orchestrator.scenario.units import seconds

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-zµ%]*)", re.IGNORECASE)
_ITEM = re.compile(r'\s*(?:"([^"]*)"|(\[[^\]]*\])|([^,]*?))\s*(,|\Z)', re.DOTALL)
_TICKS = dict.fromkeys(("tick", "round", "rounds"), "ticks")


def texts(key: str, values: Any) -> tuple[str, ...]:
    """`values` is a collection, or `a,b,c`, where "…" or […] keeps a comma inside one value."""
    if isinstance(values, str):
        found = _split(values)
    elif isinstance(values, Iterable):
        found = [text_of(key, value) for value in values]
    else:
        found = [text_of(key, values)]
    if not found or not all(found):
        raise InputError(f"{key} has an empty value; expected {key}=a,b,c")
    scaled = common_scale(found)
    seen: dict[object, str] = {}
    for text, same in zip(found, scaled[0] if scaled and key != "seed" else found, strict=True):
        if same in seen:
            raise InputError(f"{key} has the same value twice: {seen[same]} and {text}")
        seen[same] = text
    return tuple(found)


def text_of(key: str, value: Any) -> str:
    """One value as a flag would give it."""
    if value is None or isinstance(value, dict):
        raise InputError(
            f"{key} has the value {value!r:.60}; expected a number, text or a list of them. "
            "A table is varied by one of its keys, such as events.0.duration"
        )
    if callable(value) or isinstance(value, Utility):
        return str(name_of(value)) if key == "algorithm" else refer(value)
    if isinstance(value, timedelta):
        return f"{value.total_seconds()}s"
    if isinstance(value, Iterable) and not isinstance(value, str):
        return f"[{','.join(text_of(key, item) for item in value)}]"
    return str(value).lower() if isinstance(value, bool) else str(value).strip()


def common_scale(values: Sequence[str]) -> tuple[list[float], str] | None:
    """The values as numbers in one unit, or None if they are words or their units do not mix."""
    quantities = [quantity for text in values if (quantity := _quantity(text))]
    if len(quantities) < len(values):
        return None
    units = {unit for number, unit in quantities if number} or {quantities[0][1]}
    if len(units) == 1:
        return [number for number, _ in quantities], units.pop()
    if "ticks" in units:
        return None
    try:
        return [round(seconds(text), 12) for text in values], "s"
    except ValueError:
        return None


def cell(text: str) -> int | float | str:
    """A value for a table: a number unless it has a unit. 10% is 0.1."""
    quantity = _quantity(text)
    if quantity is None or quantity[1]:
        return text
    return int(quantity[0]) if quantity[0].is_integer() else quantity[0]


def _quantity(text: str) -> tuple[float, str] | None:
    match = _QUANTITY.fullmatch(text)
    if not match or not math.isfinite(number := float(match[1])):
        return None
    unit = match[2].lower()
    return (float(f"{number / 100:.15g}"), "") if unit == "%" else (number, _TICKS.get(unit, unit))


def _split(text: str) -> list[str]:
    found = []
    for match in _ITEM.finditer(text):
        found.append(match[1] or match[2] or match[3] or "")
        if not match[4]:
            break
    return found
