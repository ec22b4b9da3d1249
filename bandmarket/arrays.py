"""Array types, and the check that turns a caller's numbers into one value for each node."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandmarket.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def positive(name: str, values: ArrayLike) -> Floats:
    """`values` as floats, refused unless every one is finite and above zero."""
    array = _numbers(name, values)
    return _checked(name, array, np.isfinite(array) & (array > 0), "a finite number above 0")


def one_each(name: str, values: Floats, count: int, noun: str) -> Floats:
    """A single value repeated `count` times, or `count` values as they are."""
    if values.ndim > 1 or values.size not in (1, count):
        raise InputError(
            f"{name} has {values.size} values; expected one, or one for each of {count} {noun}"
        )
    return np.full(count, values)


def between(name: str, values: ArrayLike, least: float, most: float, nan: bool = False) -> Floats:
    """`values` as floats, refused unless every one is within the bounds, or NaN if allowed."""
    array = _numbers(name, values)
    allowed = ((least <= array) & (array <= most)) | (nan & np.isnan(array))
    return _checked(name, array, allowed, f"a number from {least:g} to {most:g}")


def _numbers(name: str, values: ArrayLike) -> Floats:
    try:
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {values!r}; expected numbers") from None


def _checked(name: str, array: Floats, allowed: Bools, expected: str) -> Floats:
    if np.count_nonzero(allowed) < allowed.size:
        wrong = np.flatnonzero(~allowed)
        where = f"{name}[{wrong[0]}]" if array.ndim else name
        raise InputError(f"{where} is {array.flat[wrong[0]]}; expected {expected}")
    return array
