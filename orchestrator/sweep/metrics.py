"""A user's own measures: functions of a run's result, each of which becomes a column.

They are called in the worker that played the run. One that fails leaves the run its other columns.
A stack keeps no trace, since most of its speed comes from passing over uneventful rounds, so a run
is traced only once a metric has asked for that.
"""

import math
import re
from collections.abc import Collection, Mapping
from inspect import signature
from numbers import Real
from pathlib import PurePath
from typing import Any, NoReturn

import numpy as np

from bandmarket.errors import InputError
from nodes.code import FAULTS, Code, describe, find, place_of, refer
from orchestrator.results.result import Result
from orchestrator.sweep.measures import MEASURES
from orchestrator.sweep.record import OTHER_COLUMNS, Record

MOST_METRICS, LONGEST_NAME = 50, 60


class TraceWanted(BaseException):
    """Raised through a metric, and so not an `Exception`, which the metric might catch."""


class Untraced:
    """In place of a run's trace."""

    wanted = False

    def columns(self, *_: Any) -> NoReturn:
        self.wanted = True
        raise TraceWanted

    figure = columns


def references(metrics: Any, keys: Collection[str]) -> dict[str, str]:
    """Each metric's reference by its name. `keys` are the varied settings.

    `metrics` has functions or references by name, or lists them, a reference also as NAME=….
    """
    if isinstance(metrics, Mapping):
        pairs = list(metrics.items())
    else:
        listed = metrics if isinstance(metrics, list | tuple) else [metrics]
        pairs = [_named(metric) for metric in listed]
    if len(pairs) > MOST_METRICS:
        raise InputError(f"there are {len(pairs):,} metrics, and the limit is {MOST_METRICS}")
    taken = {*keys, *OTHER_COLUMNS, *(measure.name for measure in MEASURES)}
    found: dict[str, str] = {}
    for name, metric in pairs:
        if not (isinstance(name, str) and name.isprintable() and name.strip()):
            raise InputError(f"a metric is named {name!r:.60}; expected a line of text")
        if len(name) > LONGEST_NAME:
            raise InputError(f"the metric {name:.30}… has a name of over {LONGEST_NAME} characters")
        if name in taken or name in found or re.match(r"event_\d+_", name):
            raise InputError(
                f"there is already a column {name}; give the metric another name, "
                f"as in --metric my_{name}=MODULE:NAME"
            )
        if not (callable(metric) or (isinstance(metric, str) and ":" in metric)):
            raise InputError(
                f"the metric {name} is {metric!r:.60}; expected a function of a result, "
                "or its MODULE:NAME"
            )
        found[name] = metric.strip() if isinstance(metric, str) else refer(metric)
    return found


def _named(metric: Any) -> tuple[Any, Any]:
    if isinstance(metric, str):
        name, equals, reference = metric.rpartition("=")
        return (name.strip(), reference) if equals else (metric.rpartition(":")[2].strip(), metric)
    if not getattr(metric, "__name__", "").isidentifier():
        raise InputError(
            f"the metric {metric!r:.60} has no name; expected metrics={{'name': function}}"
        )
    return metric.__name__, metric


def load_metrics(metrics: Mapping[str, str], code: Code) -> None:
    """Have `code` take them in. Raises `InputError` for one that cannot be given a result."""
    for name, reference in metrics.items():
        function = code.find(reference)
        try:
            signature(function).bind("a result")
        except TypeError as error:
            raise InputError(
                f"the metric {name} cannot be called with a result alone: {error}"
            ) from None
        except ValueError:  # a compiled function may have no signature
            pass


def measured(record: Record, result: Result, metrics: Mapping[str, str]) -> Record:
    """`record` with a column for each metric. Raises `TraceWanted` if `result` lacks its trace."""
    if not (metrics and record.judged):
        return record
    values: dict[str, float | None] = dict.fromkeys(metrics)
    faults: dict[str, str] = {}
    for name, reference in metrics.items():
        function = find(reference)
        try:
            answer = function(result)
        except FAULTS as error:
            faults[name] = f"{describe(error)} ({PurePath(place_of(error)).name})"
        else:
            values[name] = _number(answer)
            if values[name] is None:
                said = " ".join(repr(answer)[:60].split())
                faults[name] = f"it returned {said}; expected a finite number ({_place(function)})"
        if isinstance(result.recorded, Untraced) and result.recorded.wanted:
            raise TraceWanted
    faults = {name: text.encode(errors="replace").decode() for name, text in faults.items()}
    return record.model_copy(update={"measures": record.measures | values, "faults": faults})


def _number(answer: Any) -> float | None:
    if isinstance(answer, np.ndarray | np.generic) and answer.ndim == 0:
        answer = answer.item()
    try:
        return float(answer) if isinstance(answer, Real) and math.isfinite(answer) else None
    except OverflowError:
        return None


def _place(function: Any) -> str:
    """Without the folder, so that a sweep's tables do not depend on where it lies."""
    code = getattr(getattr(function, "func", function), "__code__", None)
    if code is None:
        return type(function).__name__
    return f"{PurePath(code.co_filename).name}, line {code.co_firstlineno}"
