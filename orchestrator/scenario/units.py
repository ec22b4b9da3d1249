"""Quantities as people write them: `10%`, `20ms`, `3 ticks`.

A duration keeps its text, because the length of a tick may be settled only when the run starts.
"""

import math
import re
from datetime import timedelta
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

_SECONDS = {"us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "sec": 1.0, "min": 60.0, "h": 3600.0}
_TICKS = ("tick", "ticks", "round", "rounds")
_DURATION = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-zµ]*)")
MOST_ROUNDS = 10**9


def ticks(duration: str, tick_s: float) -> float:
    """A duration in ticks. 150ms is exactly 3 ticks of 50ms, whatever floats make of it."""
    number, unit = _split(duration)
    return number if unit in _TICKS else round(number * _SECONDS[unit] / tick_s, 9)


def seconds(duration: str) -> float:
    """A `ClockTime` in seconds."""
    number, unit = _split(duration)
    return number * _SECONDS[unit]


def rounds(moment: int | str, tick_s: float) -> int:
    """A `Moment` as a whole number of rounds."""
    return moment if isinstance(moment, int) else math.ceil(ticks(moment, tick_s))


def _split(duration: str) -> tuple[float, str]:
    match = _DURATION.fullmatch(duration.strip().lower())
    if not match or not float(match[1]) <= MOST_ROUNDS:
        raise ValueError('expected a duration such as "20ms", "1.5s" or "3 ticks"')
    number, unit = float(match[1]), match[2]
    if not unit and number:
        raise ValueError(f'a duration needs a unit, such as "{match[1]}ms" or "{match[1]}s"')
    if unit and unit not in _SECONDS and unit not in _TICKS:
        raise ValueError("expected one of the units us, ms, s, min, h and ticks")
    return number, unit or "s"


def _duration(value: Any) -> str:
    text = f"{value.total_seconds()}s" if isinstance(value, timedelta) else str(value).strip()
    _split(text)
    return text


def _clock_time(value: Any) -> str:
    text = _duration(value)
    number, unit = _split(text)
    if unit in _TICKS or not number:
        raise ValueError('expected a time above zero, such as "50ms" or "60s"')
    return text


def _moment(value: Any) -> int | str:
    if re.fullmatch(r"\d+(\.0*)?", str(value).strip()):
        count = int(float(value)) if len(str(value)) < 20 else MOST_ROUNDS + 1
        if count <= MOST_ROUNDS:
            return count
    try:
        return _duration(value)
    except ValueError:
        raise ValueError('expected a whole number of rounds, or a time such as "5s"') from None


def _share(value: Any) -> float:
    text = str(value).strip()
    try:
        share = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        share = math.nan
    if not 0 <= share <= 1:
        raise ValueError('expected a share from 0 to 1, or a percentage such as "10%"')
    return share


Duration = Annotated[str, BeforeValidator(_duration)]
ClockTime = Annotated[str, BeforeValidator(_clock_time)]
Moment = Annotated[int | str, BeforeValidator(_moment)]
Share = Annotated[float, BeforeValidator(_share)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
