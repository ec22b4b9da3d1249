"""The settings that make channels move."""

from pydantic import BaseModel, ConfigDict, Field

from orchestrator.scenario.units import ClockTime, Moment


class MotionSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    coherence: ClockTime | None = Field(None, description="Let the fading drift, this slowly.")
    speed: float = Field(0.0, ge=0, le=1e4, description="Let users walk, in metres a second.")
    playback: float | None = Field(
        None, ge=1e-3, le=1e3, description="Play a movement file this many times as fast."
    )
    average: Moment | None = Field(
        None, description="Trade on each channel's mean over this long, such as 200ms or 10 rounds."
    )
    motion_until: Moment | None = Field(
        None, description="The round after which channels stand still."
    )
    all_pairs: bool | None = Field(
        None, description="Link every pair of a channel function, and spare the search for links."
    )

    @property
    def moving(self) -> bool:
        """Whether these settings move the channels. A movement file or a series needs none."""
        modelled = getattr(self, "channel_model", None) is not None
        return self.coherence is not None or self.speed > 0 or modelled
