"""The numbers of the built-in rules: constants, and options with the range that each allows.

Both are held as arrays of no dimension. NumPy converts a Python number anew in every operation,
and on the few entries of a live node that adds more than half to the operation's time.
"""

from dataclasses import Field, field, fields
from numbers import Real
from typing import Any

import numpy as np

from bandmarket.arrays import Floats


def constant(value: float) -> Floats:
    array = np.array(value, dtype=np.float64)
    array.flags.writeable = False
    return array


ZERO, ONE = constant(0), constant(1)
TINY = constant(1e-100)  # stands in for 0 where that would be a divisor or decay into subnormals
HUGE = constant(1 / 1e-100)  # the highest price


def option(default: float, least: float, most: float) -> Any:
    """A numeric field of a rule that is a dataclass, and that calls `adopt_options`."""
    return field(default=default, metadata={"range": (least, most)})


def options_of(rule: Any) -> list[Field[Any]]:
    """The fields that `option` made."""
    return [one for one in fields(rule) if "range" in one.metadata]


def adopt_options(rule: Any) -> None:
    """Refuse any option that is not a number within its range, and make the others constants.

    A subclass may give an option another default, as a plain attribute of the class.
    """
    for one in options_of(rule):
        value, (least, most) = getattr(rule, one.name), one.metadata["range"]
        if value is one.default:  # the very object, so the caller gave none
            value = getattr(type(rule), one.name)
        number = value[()] if isinstance(value, np.ndarray) else value
        real = type(number) is float or (isinstance(number, Real) and not isinstance(number, bool))
        if not (real and least <= number <= most):
            raise ValueError(
                f"{one.name} is {value!r}; expected a number from {least:g} to {most:g}"
            )
        setattr(rule, one.name, constant(float(number)))
