"""Utilities that are no power of the rate: the interface, and the saturating exponential.

A curve is one function f of one number. A user with weight a and scale s has u(x) = a f(x / s).
Every method works entry by entry, so a user's result never depends on who shares the array.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from bandmarket.arrays import Floats

HIGHEST_LOG_RATE = 400.0
"""No equilibrium has a larger ln(rate); capping it there keeps far-off prices from overflowing."""


class Curve(ABC):
    """An increasing, strictly concave f on [0, ∞)."""

    @abstractmethod
    def value(self, x: Floats) -> Floats:
        """f(x)."""

    @abstractmethod
    def slope(self, x: Floats) -> Floats:
        """f'(x)."""

    @abstractmethod
    def log_slope(self, x: Floats) -> Floats:
        """ln f'(x), which stays finite where f'(x) underflows."""

    @abstractmethod
    def inverse(self, log_slope: Floats) -> Floats:
        """The x at which ln f' is `log_slope`, and 0 where that is above ln f'(0)."""

    @abstractmethod
    def curvature(self, x: Floats) -> Floats:
        """−f''(x) / f'(x). It only steers searches, so it may be approximate."""

    @abstractmethod
    def most_aversion(self, x: Floats) -> Floats:
        """The largest −y f''(y) / f'(y) for y up to x."""

    @abstractmethod
    def peaks(self) -> Floats:
        """The x at which x f'(x) has a local maximum."""

    def fault(self) -> tuple[float, str] | None:
        """The x from which f is not known to be a utility, and why; None if it always is.

        The reason is a format string, with a place for that `rate`.
        """
        return None

    def stamp(self) -> bytes:
        """A few values of f and f', by which a saved market knows its function again."""
        return b""

    def refresh(self) -> bytes:
        """Forget all that was worked out from f if f has changed, as when it reads a variable.

        Returns something that changes when f does.
        """
        return b""


@dataclass(frozen=True)
class Exponential(Curve):
    """1 − exp(−x)."""

    def __str__(self) -> str:
        return "exponential"

    def value(self, x: Floats) -> Floats:
        return -np.expm1(-x)

    def slope(self, x: Floats) -> Floats:
        return np.exp(-x)

    def log_slope(self, x: Floats) -> Floats:
        return -x

    def inverse(self, log_slope: Floats) -> Floats:
        return np.maximum(-log_slope, 0.0)

    def curvature(self, x: Floats) -> Floats:
        return np.ones_like(x)

    def most_aversion(self, x: Floats) -> Floats:
        return x

    def peaks(self) -> Floats:
        return np.ones(1)


CURVES: dict[str, Curve] = {str(curve): curve for curve in (Exponential(),)}
"""The built-in kinds, by the name that settings give them."""
