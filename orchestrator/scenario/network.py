"""The settings of links. They stand at the top of a scenario, and again in what overrides it."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from nodes.rules.loading import name_of
from orchestrator.inputs.reading import Columns
from orchestrator.inputs.settings import TableFile
from orchestrator.scenario.units import Duration, Positive, Share

LONGEST_PERIOD = 200  # rounds
Options = dict[str, bool | int | float | str]
Direction = Literal["both", "uplink", "downlink"]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Nodes = Annotated[tuple[str, ...], BeforeValidator(_listed)]


class Impairments(BaseModel):
    """Each setting left out is taken from the level below; at the bottom the network is clean."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    loss: Share | None = Field(
        None, description="Share of messages lost, such as 0.1 or 10% (default 0)."
    )
    burst: Annotated[float, Field(ge=0, le=1000)] | None = Field(
        None, description="Mean length of a run of losses (default 0: they are independent)."
    )
    latency: Duration | None = Field(
        None, description="One-way delay, such as 20ms or 2ticks (default 0)."
    )
    jitter: Duration | None = Field(
        None, description="Size of the random part of the delay (default 0)."
    )
    distribution: Literal["uniform", "normal", "exponential", "pareto"] | None = Field(
        None, description="Jitter's law: uniform (default), normal, exponential or pareto."
    )
    duplicate: Share | None = Field(
        None, description="Share of messages that arrive twice (default 0)."
    )
    reorder: Share | None = Field(
        None, description="Share of messages held back 2 to 4 ticks (default 0)."
    )
    half_loss_channel: Positive | None = Field(
        None, description="Make weak links lossy: the channel, in Mbit/s, that loses half."
    )
    link_trace: TableFile = Field(None, description="A recorded delay and loss trace to replay.")
    trace_columns: Columns = Field(
        None, description="Which column of --link-trace is which, such as rtt_ms=3 or delay=owd."
    )
    reliable: bool | None = Field(
        None, description="As over TCP: a lost message is sent again, and holds up those behind it."
    )
    duplex: bool | None = Field(
        None, description="Reliable, on one connection for both directions, as MQTT has."
    )

    @model_validator(mode="after")
    def _columns_are_of_a_trace(self) -> Self:
        if self.trace_columns is not None and self.link_trace is None:
            raise ValueError("trace_columns has no effect here; it goes beside its link_trace")
        return self

    def impairments(self) -> dict[str, Any]:
        """The link settings that are given here."""
        given = {key: getattr(self, key) for key in Impairments.model_fields}
        return {key: value for key, value in given.items() if value is not None}


def reliability(settings: dict[str, Any]) -> Literal["reliable", "duplex"] | None:
    """Which model of TCP these `impairments` ask for. `reliable = false` turns both off."""
    if not settings.get("reliable", settings.get("duplex")):
        return None
    return "duplex" if settings.get("duplex") else "reliable"


class Choice(Impairments):
    """Settings for the nodes in `node`, or for a seeded `share` of them.

    A larger share takes in a smaller one of the same `draw`. Different draws are independent.
    """

    node: Nodes = ()
    share: Share | None = None
    draw: Annotated[int, Field(ge=0, lt=2**32)] | None = None

    @model_validator(mode="after")
    def _a_draw_is_of_a_share(self) -> Self:
        if self.draw is not None and self.share is None:
            raise ValueError("draw needs share")
        return self


class Override(Choice):
    """Other settings for some nodes: for their links, their rule or their clock.

    `options` without `algorithm` are laid over those of the scenario's own rule.
    """

    node: Nodes = Field(min_length=1)
    direction: Direction = "both"
    algorithm: Annotated[str | None, BeforeValidator(name_of)] = None
    options: Options | None = None
    skip: Annotated[Share, Field(lt=1)] | None = None
    period: Annotated[int, Field(ge=1, le=LONGEST_PERIOD)] | None = None
    cheat: bool | None = None

    @model_validator(mode="after")
    def _a_direction_is_of_links(self) -> Self:
        own = (self.algorithm, self.options, self.skip, self.period, self.cheat)
        if self.direction != "both" and not self.impairments() and own != (None,) * len(own):
            raise ValueError("direction has no effect here; it goes with a link setting")
        return self
