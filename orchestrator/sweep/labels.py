"""What tables and figures call a value from Python: a utility, a function, a class or an array.

A label shows the value's parameters, and is the same whenever the same lines are run.
"""

import ast
import linecache
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from inspect import signature
from numbers import Real
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from bandmarket.custom import Custom
from bandmarket.utilities import Mixed, Utility

LISTED_NUMBERS = 8


def label_of(thing: Any) -> str:
    if isinstance(thing, Utility):
        return _utility(thing)
    if isinstance(thing, partial):
        inner = getattr(thing.func, "__name__", type(thing.func).__name__)
        return _call(inner, thing.keywords, thing.args)
    if isinstance(thing, FunctionType):
        return _function(thing)
    if isinstance(thing, type):
        parameters = dict(vars(thing))
        for method in vars(thing).values():
            parameters |= _parameters(method) if isinstance(method, FunctionType) else {}
        return _call(thing.__name__, parameters)
    if isinstance(thing, str | bool | Real):
        return f"{thing:g}" if isinstance(thing, float) else str(thing)
    if (numbers := _numbers(thing)) is not None:
        return _array(numbers)
    if isinstance(thing, list | tuple):
        kinds = list(dict.fromkeys(map(label_of, thing)))
        return f"[{','.join(kinds[:3])}{',…' * (len(thing) > len(kinds[:3]))}]"
    name = getattr(thing, "__name__", type(thing).__name__)
    return _call(name, getattr(getattr(thing, "__self__", thing), "__dict__", {}))


def _call(name: str, parameters: Mapping[str, Any], unnamed: Iterable[Any] = ()) -> str:
    shown = [label_of(value) for value in unnamed if _is_plain(value)]
    shown += [
        f"{key}={label_of(value)}"
        for key, value in parameters.items()
        if key[0] != "_" and _is_plain(value)
    ]
    return f"{name}({', '.join(shown)})" if shown else name


def _is_plain(value: Any) -> bool:
    return isinstance(value, str | bool | Real) or _numbers(value) is not None


def _numbers(thing: Any) -> Any:
    """`thing` as an array, if it is one of numbers."""
    if isinstance(thing, list | tuple) or hasattr(type(thing), "__array__"):
        with suppress(ValueError, TypeError):
            if (array := np.asarray(thing)).dtype.kind in "iuf" and array.size:
                return array
    return None


def _array(array: Any) -> str:
    if array.ndim == 0:
        return f"{array:g}"
    if array.size <= LISTED_NUMBERS:
        return f"[{','.join(map(_array, array))}]"
    return f"{'×'.join(map(str, array.shape))} values of mean {array.mean():.4g}"


def _function(function: FunctionType) -> str:
    name, parameters = function.__name__, _parameters(function)
    if name != "<lambda>":
        return _call(name, parameters)
    body = _lambda_body(function.__code__) or "lambda"
    return body + _call("", parameters).replace("(", " (", 1)


def _parameters(function: FunctionType) -> dict[str, Any]:
    """Its defaults, and what it has of the function that made it."""
    found = {name: one.default for name, one in signature(function).parameters.items()}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # a cell that is still empty
            found[name] = cell.cell_contents
    return found


def _lambda_body(code: CodeType) -> str | None:
    """A lambda's body is the expression whose span some instruction of its code has."""
    spans = set(code.co_positions())
    with suppress(SyntaxError):
        for node in ast.walk(ast.parse("".join(linecache.getlines(code.co_filename)))):
            if isinstance(node, ast.Lambda) and node.lineno == code.co_firstlineno:
                body = node.body
                if (body.lineno, body.end_lineno, body.col_offset, body.end_col_offset) in spans:
                    return ast.unparse(body)
    return None


def _utility(utility: Utility) -> str:
    if type(utility) not in (Utility, Mixed):
        return _call(type(utility).__name__, vars(utility))
    weight, alpha, shift = utility.power.fields
    parameters = {"weight": weight} if np.any(weight != 1) else {}
    if isinstance(utility, Mixed):
        names = [
            label_of(one.functions[0]) if isinstance(one, Custom) else str(one)
            for one in utility.curves
        ]
        names = [one if " " not in one else f"custom[{one}]" for one in names]
        name = " or ".join(names + ["power"] * (not np.all(utility.curved)))
        if np.any(utility.scale != 1) or not isinstance(utility.curves[0], Custom):
            parameters = {"scale": utility.scale} | parameters
    elif np.all(alpha == 1) and np.all(shift == 1):
        name = "log"
    else:
        name = "alpha-fair"
        parameters = {"alpha": alpha} | ({"shift": shift} if np.any(shift) else {}) | parameters
    return _call(name, parameters)
