"""A setting's value as a flag, a scenario file or Python gives it, made into one plain form.

Each parser accepts its own result, so dumped settings load again unchanged. Its `ValueError`
states what was expected; pydantic adds the key and the value.
"""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
from pydantic import BeforeValidator

from orchestrator.tables.cells import PLAIN, split_quantity

T = TypeVar("T")
Parser = Callable[[Any], T]


def by(parse: Parser[Any]) -> BeforeValidator:
    """A field's validator. None stays None, which means "not given"."""
    return BeforeValidator(lambda value: None if value is None else parse(value))


def number(
    expected: str, allowed: Callable[[float], bool], units: Mapping[str, float] | None = None
) -> Parser[float]:
    """One finite number, which as a string may carry one of `units`."""

    def parse(value: Any) -> float:
        found = math.nan
        if isinstance(value, str):
            digits, unit = split_quantity(value.strip())
            factor = (units or {}).get(unit, math.nan) if unit else 1.0
            found = float(digits) * factor if PLAIN.fullmatch(digits) else math.nan
        elif isinstance(value, Real) and not isinstance(value, bool):
            with suppress(OverflowError):
                found = float(value)
        if not (math.isfinite(found) and allowed(found)):
            raise ValueError(f"expected {expected}")
        return found

    return parse


def whole(least: int, most: int) -> Parser[int]:
    """A whole number between two bounds. `1e5`, `100_000` and `100,000` are the same."""

    def parse(value: Any) -> int:
        found = value
        if isinstance(value, str):
            text = value.strip()
            if re.fullmatch(r"\d{1,30}|[1-9]\d{0,2}([,_]\d{3}){1,9}", text):
                found = int(re.sub("[,_]", "", text))
            elif PLAIN.fullmatch(text) and not re.fullmatch(r"\d+\.\d{3}", text):
                found = float(text)
        if isinstance(found, float) and found.is_integer():
            found = int(found)
        if isinstance(found, Integral) and not isinstance(found, bool):
            count = int(found)
            if least <= count <= most:
                return count
        raise ValueError(f"expected a whole number from {least} to {most:,}")

    return parse


def word(*choices: str, also: Mapping[str, str] | None = None) -> Parser[str]:
    """One of `choices` in any letter case, or a spelling that `also` maps to one."""

    def parse(value: Any) -> str:
        if isinstance(value, str):
            spelt = re.sub(r"[\s_-]", "", value.lower())
            for choice in choices:
                if choice.replace("-", "") == spelt or (also or {}).get(value) == choice:
                    return choice
        raise ValueError(f"expected {', '.join(choices[:-1])} or {choices[-1]}")

    return parse


def label(value: Any) -> str:
    """A name or a number, as text."""
    if isinstance(value, bool) or not isinstance(value, str | Integral) or not str(value).strip():
        raise ValueError("expected a name or a number")
    return str(value).strip()


def joined(value: Any) -> str:
    """One label or a list of them, as one comma-separated string."""
    if isinstance(value, list | tuple) and value:
        return ",".join(map(label, value))
    return label(value)


def declaration(value: Any) -> str:
    """A table's declaration as text, also from a list of its parts or a mapping of its roles."""
    if isinstance(value, Mapping):
        value = [f"{role}={declaration(columns)}" for role, columns in value.items()]
    elif isinstance(value, float):
        return repr(value)
    return joined(value)


def each(parse_one: Parser[T]) -> Parser[T | tuple[T, ...]]:
    """One value for all nodes, or a list or comma-separated string with one for each."""

    def parse(value: Any) -> T | tuple[T, ...]:
        if isinstance(value, str):
            value = value.strip().removeprefix("[").removesuffix("]").split(",")
        elif isinstance(value, np.ndarray):
            value = value.tolist()
        if not isinstance(value, list | tuple):
            return parse_one(value)
        if not value:
            raise ValueError("expected at least one value")
        if len(value) == 1:
            return parse_one(value[0])
        return tuple(parse_entry(place, entry) for place, entry in enumerate(value, 1))

    def parse_entry(place: int, entry: Any) -> T:
        try:
            return parse_one(entry)
        except ValueError as error:
            raise ValueError(f"{error}, but value {place} is {entry!r:.60}") from None

    return parse


def arguments(given: Mapping[str, Any], *same: str, **renamed: str) -> dict[str, Any]:
    """Those of the named settings that were given, as a function's keyword arguments."""
    names = dict(zip(same, same, strict=True)) | renamed
    return {argument: given[name] for name, argument in names.items() if name in given}
