"""Random-waypoint mobility: walk straight to a uniform point of a rectangle, then pick another.

Everyone keeps one speed and never pauses, so the mean speed does not decay as a run goes on.
"""

import numpy as np

from bandmarket.arrays import Floats

# A walk of this many diagonals has forgotten where it began, so a longer step is cut to it.
_LONGEST_STEP = 50
_SMALLEST_SIDE_M = 1.0


class Walkers:
    """Positions `xy_m`, of shape (I, 2), that move inside `bounds_m` (lower and upper corner)."""

    def __init__(self, xy_m: Floats, bounds_m: Floats, rng: np.random.Generator) -> None:
        self.xy_m = xy_m
        self._corner = bounds_m[0]
        self._sides = np.maximum(bounds_m[1] - bounds_m[0], _SMALLEST_SIDE_M)
        self._rng = rng
        self._goal = self._waypoints(len(xy_m))

    def walk(self, distance_m: float) -> None:
        """Move everyone this far along their path. `xy_m` becomes a new array."""
        xy = self.xy_m.copy()
        walking = np.arange(len(xy))
        left = np.full(len(xy), min(distance_m, _LONGEST_STEP * float(np.hypot(*self._sides))))
        while walking.size:
            ahead = self._goal[walking] - xy[walking]
            gap = np.hypot(ahead[:, 0], ahead[:, 1])
            arrives = gap <= left
            share = np.divide(left, gap, out=np.ones_like(gap), where=~arrives)
            xy[walking] += share[:, None] * ahead
            walking, left = walking[arrives], (left - gap)[arrives]
            self._goal[walking] = self._waypoints(len(walking))
        self.xy_m = xy

    def _waypoints(self, count: int) -> Floats:
        return np.asarray(self._corner + self._sides * self._rng.random((count, 2)))
