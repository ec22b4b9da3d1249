"""The course of a market: its channels and its equilibrium, round by round.

They follow from the market, the seed, the motion and who is there, and never from the rule or the
network. So runs that differ only in those can share one course, and each round is worked out once.
Only the present round is kept: runs that share a course must advance together.
"""

from collections.abc import Hashable

from bandmarket.market import Market
from orchestrator.scenario import Scenario
from orchestrator.scenario.events import Kind
from orchestrator.scenario.network import Impairments
from orchestrator.world.channels import Channels
from orchestrator.world.standing import Standing

# The settings that leave a course alone. One that is not listed keeps runs apart, which is safe.
_BESIDE_THE_COURSE = {
    *Impairments.model_fields,
    *("uplink", "downlink", "overrides", "tick_spread", "skip", "bits", "channel_error", "lease"),
    *("algorithm", "options", "rates", "demand_rate", "price_rate", "rate_spread"),
    *("load", "file_size", "busy", "idle"),
    *("tolerance", "hold", "max_rounds", "measure_from", "events", "deadband"),
}


def moves(scenario: Scenario, market: Market) -> bool:
    """Whether `scenario`, a series or a trace moves the channels of `market`."""
    return bool(scenario.moving or market.series or (market.radio and market.radio.movement))


def course_key(scenario: Scenario) -> Hashable:
    """Equal for two scenarios that give the same market the same course."""
    events = [
        e for e in scenario.events if e.traits.presence is not None or e.kind == Kind.CAPACITY
    ]
    return scenario.model_dump_json(exclude=_BESIDE_THE_COURSE), *map(repr, events)


class Course:
    """`channels` are those of the last round that any of its runs has asked for.

    `standings` has the latest that any of them has worked out, by its round.
    """

    def __init__(self, channels: Channels) -> None:
        self.channels, self._round = channels, 0
        self._came_or_went = False
        self._fault: Exception | None = None
        self.standings: dict[int, Standing] = {}

    def move(self, round_: int) -> bool:
        """Bring the channels to `round_`. Returns whether any user has entered or left in it."""
        if round_ != self._round and self._fault is None:
            assert round_ == self._round + 1, "runs that share a course must advance together"
            try:
                self._round, self._came_or_went = round_, self.channels.advance()
            except Exception as error:
                self._fault = error
        if self._fault is not None:
            raise self._fault
        return self._came_or_went
