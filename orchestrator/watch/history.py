"""The rounds that the page plots, in bounded memory and at a constant cost a round.

The recent rounds are all kept. The whole run is kept as buckets that double in width; each holds
its rounds of least and greatest error, so no spike is lost. Only the run's thread adds; any thread
may read.
"""

from collections import deque
from math import inf, isfinite
from typing import NamedTuple

from bandmarket.arrays import Floats
from orchestrator.verdict import Errors, Reading

MOST_POINTS = 400
MOST_PRICES = 1_000_000  # points × providers


class Point(NamedTuple):
    """The arrays are the reading's own, not copies."""

    worst: float
    round: int
    errors: Errors
    prices: Floats
    reference: Floats


class History:
    def __init__(self, providers: int) -> None:
        points = min(MOST_POINTS, MOST_PRICES // providers)
        self._recent: deque[Point] = deque(maxlen=points)
        self._buckets: list[tuple[Point, ...]] = []
        self._most_buckets, self._width, self._filled = max(points // 4, 1) * 2, 1, 0

    def add(self, reading: Reading) -> None:
        errors, reference = reading.errors, reading.standing.reference.prices
        worst = max(errors) if isfinite(sum(errors)) else inf
        point = Point(worst, reading.round, errors, reading.snapshot.prices, reference)
        self._recent.append(point)
        if self._filled:
            self._buckets[-1] = _extremes(*self._buckets[-1], point)
        else:
            self._buckets.append((point,))
        self._filled = (self._filled + 1) % self._width
        if not self._filled and len(self._buckets) == self._most_buckets:
            pairs = zip(self._buckets[::2], self._buckets[1::2], strict=True)
            self._buckets = [_extremes(*one, *other) for one, other in pairs]
            self._width *= 2

    def points(self, whole: bool) -> list[Point]:
        """In order, and ending with the newest round."""
        recent = list(self._recent)
        if not (whole and recent) or recent[0].round == 1:
            return recent
        newest = recent[-1]
        kept = {point.round: point for bucket in self._buckets[:] for point in bucket}
        return [*(kept[round_] for round_ in sorted(kept) if round_ < newest.round), newest]


def _extremes(*points: Point) -> tuple[Point, Point]:
    """Rounds differ, so the comparison never reaches the arrays."""
    return min(points), max(points)
