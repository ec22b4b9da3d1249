"""How one kind of link treats messages. Times are in ticks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from broker.links.draws import Floats


@dataclass(frozen=True)
class Profile:
    """`burst` is the mean run of losses, or 0 for independent ones.

    `trace` holds recorded delays, with inf for a loss; it adds to the other impairments.
    """

    loss: float = 0.0
    burst: float = 0.0
    latency_ticks: float = 0.0
    jitter_ticks: float = 0.0
    distribution: str = "uniform"
    duplicate: float = 0.0
    reorder: float = 0.0
    trace_ticks: Sequence[float] = ()

    @cached_property
    def trace(self) -> Floats:
        return np.asarray(self.trace_ticks, dtype=np.float64)

    @cached_property
    def delays(self) -> bool:
        """Whether any message can be late."""
        return bool(self.latency_ticks or self.jitter_ticks or self.reorder or len(self.trace))

    @cached_property
    def clean(self) -> bool:
        return not (self.delays or self.loss or self.duplicate)
