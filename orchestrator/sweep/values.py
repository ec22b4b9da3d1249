"""The values of a varied setting. They stay text, as a flag gives them, for the schema to read.

They are read as numbers only to place them on an axis, to bisect between them, and for tables.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from os import PathLike
from typing import Any

import numpy as np

from bandmarket.errors import InputError
from bandmarket.utilities import Utility
from nodes.code import refer
from nodes.rules.loading import name_of
from orchestrator.scenario import load_scenario
from orchestrator.scenario.units import seconds
from orchestrator.sweep.labels import label_of

MOST_IN_A_RANGE, LONGEST_LABEL = 200_000, 80
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-zµ%]*)", re.IGNORECASE)
_ITEM = re.compile(r'\s*(?:"([^"]*)"|(\[[^\]]*\])|([^,]*?))\s*(,|\Z)', re.DOTALL)
_RANGE = re.compile(r"([^:]+?)\.\.([^:]+?)(?::\s*(\d{1,9})\s*(?::\s*(log|linear))?|:.*)?")
_TICKS = dict.fromkeys(("tick", "round", "rounds"), "ticks")


def labelled(key: str, values: Any, whole: bool = False) -> dict[str, str]:
    """The text of each of a setting's values, by the label that tables give it.

    `values` is a collection, a dict of them by their labels, or `a,b,c`, where "…" or […] keeps a
    comma inside one value. A range is FROM..TO:COUNT, or FROM..TO:COUNT:log. It is rounded for a
    setting that is `whole`.
    """
    if isinstance(values, Mapping):
        pairs = [(str(name).strip(), text_of(key, value)) for name, value in values.items()]
    else:
        if isinstance(values, str):
            values = split(values)
        listed = values if isinstance(values, Iterable) else [values]
        pairs = [pair for value in listed for pair in _pairs(key, value, whole)]
    if not pairs or not all(label and text for label, text in pairs):
        raise InputError(f"{key} has an empty value; expected {key}=a,b,c")
    _check_distinct(key, [text for _, text in pairs])
    found: dict[str, str] = {}
    for label, text in pairs:
        found[f"{label} #{len(found) + 1}" if label in found else label] = text
    return found


def _pairs(key: str, value: Any, whole: bool) -> list[tuple[str, str]]:
    if isinstance(value, str | PathLike):
        return [(text, text) for text in _spread(key, str(value).strip(), whole)]
    text = text_of(key, value)
    is_code = callable(value) or isinstance(value, Utility)
    by_value = "<" in text or "#" in text
    if by_value or not (is_code or (len(text) <= LONGEST_LABEL and not _is_table(key, value))):
        label = " ".join(label_of(value).split())
        return [(label if len(label) <= LONGEST_LABEL else f"{label[: LONGEST_LABEL - 1]}…", text)]
    return [(text, text)]


def _is_table(key: str, value: Any) -> bool:
    return key == "channels" and not (callable(value) or isinstance(value, str | PathLike))


def _spread(key: str, text: str, whole: bool) -> list[str]:
    """The values of a range. Any other text stands for itself."""
    match = _RANGE.fullmatch(text)
    if not match or not (scaled := common_scale([match[1].strip(), match[2].strip()])):
        return [text]
    (start, end), unit = scaled
    if not (match[3] and 2 <= int(match[3]) <= MOST_IN_A_RANGE):
        raise InputError(
            f"{key} has the range {text:.60}; expected FROM..TO:COUNT, such as 0..0.6:4, or "
            f"FROM..TO:COUNT:log, with 2 to {MOST_IN_A_RANGE:,} values"
        )
    if match[4] == "log" and min(start, end) <= 0:
        raise InputError(f"{key} has the range {text}; a logarithmic one must stay above 0")
    numbers = (np.geomspace if match[4] == "log" else np.linspace)(start, end, int(match[3]))
    numbers[abs(numbers) < 1e-14 * abs(end - start) * (match[4] != "log")] = 0
    if whole and not unit:
        return [str(round(number)) for number in numbers.tolist()]
    inner = [f"{float(f'{n:.4g}') if match[4] == 'log' else n:.10g}{unit}" for n in numbers[1:-1]]
    return [f"{start:.15g}{unit}", *inner, f"{end:.15g}{unit}"]


def _check_distinct(key: str, found: list[str]) -> None:
    scaled = common_scale(found)
    seen: dict[object, str] = {}
    for text, same in zip(found, scaled[0] if scaled and key != "seed" else found, strict=True):
        if same in seen:
            raise InputError(f"{key} has the same value twice: {seen[same]} and {text}")
        seen[same] = text


def text_of(key: str, value: Any) -> str:
    """One value as a flag would give it."""
    if value is None or isinstance(value, dict):
        raise InputError(
            f"{key} has the value {value!r:.60}; expected a number, text or a list of them. "
            "A table is varied by one of its keys, such as events.0.duration, or by variants"
        )
    if _is_table(key, value):
        return str(load_scenario(channels=value).channels)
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


def split(text: str) -> list[str]:
    """The items of `a,b,c`."""
    found = []
    for match in _ITEM.finditer(text):
        found.append(match[1] or match[2] or match[3] or "")
        if not match[4]:
            break
    return found
