"""Small-scale fading: a complex gain h for each link, whose power |h|² multiplies the SNR.

h is a fixed line of sight plus circular Gaussian scatter. The paper's ξ, Rayleigh of parameter 1,
has E ξ² = 2. Rician fading keeps that mean, so K = 0 is the paper's model.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bandmarket.arrays import Floats
from bandmarket.errors import InputError
from bandmarket.radio.parameters import magnitude

FADINGS = ("rayleigh", "rician", "none")
Gains = NDArray[np.complex128]


@dataclass(frozen=True)
class Fading:
    """h = sight + scatter · (X + iY), with X and Y standard normal."""

    sight: float
    scatter: float

    @classmethod
    def named(cls, kind: str, rician_k: float) -> Fading | None:
        """The law of a kind, or None for `none`. K is the power of sight over that of scatter."""
        if kind not in FADINGS:
            raise InputError(f"fading is {kind!r}; expected rayleigh, rician or none")
        if kind == "none":
            return None
        k = magnitude("rician_k", rician_k, zero=True) if kind == "rician" else 0.0
        return cls(math.sqrt(2 * (k / (k + 1))), math.sqrt(1 / (k + 1)))

    def draw(self, rng: np.random.Generator, count: int) -> Gains:
        """Independent gains. Drawing them in pieces gives the same gains as drawing at once."""
        return self.sight + self.scatter * _circular(rng, count)

    def with_power(self, rng: np.random.Generator, power: Floats) -> Gains:
        """Gains of the given |h|². The phase has its law given the power, which is von Mises."""
        size = np.sqrt(power)
        phase = rng.vonmises(0.0, size * self.sight / self.scatter**2)
        return np.asarray(size * np.exp(1j * phase))

    def drift(self, rng: np.random.Generator, gains: Gains, coherence_times: float) -> Gains:
        """The gains some time later: a Gauss–Markov step, exact for a step of any length.

        The scatter's autocorrelation halves with each coherence time, and the law of h is kept.
        """
        kept = 0.5**coherence_times
        fresh = self.scatter * math.sqrt(-math.expm1(-math.log(4) * coherence_times))
        scattered: Gains = kept * (gains - self.sight) + fresh * _circular(rng, len(gains))
        return self.sight + scattered


UNIT_RAYLEIGH = Fading(0.0, math.sqrt(0.5))  # E |h|² = 1: fades around a known mean SNR


def log_power(gains: Gains) -> Floats:
    """ln |h|², kept finite so that a fade never removes a link."""
    return np.log(np.maximum(gains.real**2 + gains.imag**2, 1e-300))


def _circular(rng: np.random.Generator, count: int) -> Gains:
    return rng.standard_normal(2 * count).view(np.complex128)
