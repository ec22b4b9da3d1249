"""The rounds over which a changing market's figures are means.

They follow from the scenario alone, so rules that are compared are measured over the same rounds.
"""

import math

from orchestrator.world import World

WARM_UP_ROUNDS = 100
COLD_ROUNDS = 20  # no market is over its cold start before this round


class Span:
    """From the first change, but not within the warm-up, until the last state has had its turn.

    The warm-up is 100 rounds, or half the span's end if that is less. The last state's turn is as
    long as the states before it lasted on average, which in motion is one round. So changes get
    the same span as events and as a series. `first` is inf for a market that stands still.
    Traffic is measured throughout.
    """

    def __init__(self, world: World) -> None:
        self._world, self._known = world, 0
        self._motion_ends = world.moves_until
        self._endless = self._motion_ends == math.inf or world.standing.misbehaving
        self._endless |= world.traffic is not None
        self._earliest = 1 if world.moves_until or self._endless else math.inf
        self._after_motion: set[int] = set()  # the rounds of the changes that come after it
        self._plan()

    @property
    def changes(self) -> bool:
        """Whether the market is to change, or has a cheat."""
        return self._earliest < math.inf

    def follow_events(self) -> None:
        """Take in those that have been injected."""
        if self._known != len(self._world.events):
            self._plan()

    def _plan(self) -> None:
        world, scenario = self._world, self._world.scenario
        for one in world.events[self._known :]:
            self._earliest = min(self._earliest, one.start)
            self._endless |= one.end is None and one.event.traits.misbehaviour
            self._after_motion |= {at for at in (one.start, one.last) if at > self._motion_ends}
        self._known = len(world.events)
        self.last: float = math.inf if self._endless or not self.changes else world.last_change
        if self._after_motion:
            turn = (world.last_change - self._motion_ends) / len(self._after_motion)
            self.last += math.ceil(turn) - 1
        warm_up = min(WARM_UP_ROUNDS, min(self.last, scenario.max_rounds or math.inf) // 2)
        self.first: float = 1 if world.traffic else max(self._earliest, warm_up + 1)
        if scenario.measure_from is not None:
            self.first = scenario.measure_from
            if self._after_motion or self.first > self.last:
                self.last = math.inf
