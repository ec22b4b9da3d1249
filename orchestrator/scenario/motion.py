"""The settings that make channels move."""

from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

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

    @model_validator(mode="after")
    def _motion_is_there_to_end(self) -> Self:
        # Whether a file holds movement is known only once it has been read.
        files = (getattr(self, key, None) for key in ("positions", "channels"))
        if self.motion_until is not None and not (self.moving or any(files)):
            raise ValueError("motion_until needs coherence or speed, or a movement file")
        return self

    @property
    def moving(self) -> bool:
        """Whether these settings move the channels. A movement file or a series needs none."""
        modelled = getattr(self, "channel_model", None) is not None
        return self.coherence is not None or self.speed > 0 or modelled
