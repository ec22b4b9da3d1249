"""The settings that make users' wants come and go."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from orchestrator.inputs.reading import Columns
from orchestrator.inputs.settings import TableFile
from orchestrator.scenario.units import ClockTime, Positive

FILE_SIZE = "0.5MB"  # as in 3GPP TR 36.814
_SIZE = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([kKMG]i?|)(B|bytes?|bits?)")
_PREFIXES = {"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "Ki": 2**10, "Mi": 2**20, "Gi": 2**30}


def megabits(size: str) -> float:
    """A `Size` in Mbit."""
    match = _SIZE.fullmatch(size)
    if not (match and match[2] in _PREFIXES and 0 < float(match[1]) < 1e15):
        raise ValueError('expected a size above zero with its unit, such as "0.5MB" or "4Mbit"')
    return float(match[1]) * _PREFIXES[match[2]] * (1 if "bit" in match[3] else 8) / 1e6


def _size(value: Any) -> str:
    megabits(text := str(value).strip())
    return text


def _kind(value: Any) -> Any:
    if value not in (None, "files", "sessions"):
        raise ValueError("expected files or sessions; a table of your own is a traffic_file")
    return value


def _megabits_a_second(value: Any) -> Any:
    return re.sub(r"\s*(Mbit/s|Mbps)\s*$", "", value) if isinstance(value, str) else value


class TrafficSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    traffic: Annotated[Literal["files", "sessions"] | None, BeforeValidator(_kind)] = Field(
        None, description="Bursty traffic: files or sessions (default: users always want more)."
    )
    load: Annotated[Positive | None, BeforeValidator(_megabits_a_second)] = Field(
        None, description="What the files of all users offer together, in Mbit/s."
    )
    file_size: Annotated[str, BeforeValidator(_size)] | None = Field(
        None, description=f"The size of each file (default {FILE_SIZE})."
    )
    busy: ClockTime | None = Field(None, description="The mean length of a session.")
    idle: ClockTime | None = Field(None, description="The mean time between a user's sessions.")
    traffic_file: TableFile = Field(
        None, description="Your own files: a table with a time, a user and a size in each row."
    )
    traffic_columns: Columns = Field(
        None, description="That table's columns, such as time_ms=1,user=ue,size_kB=4."
    )

    @model_validator(mode="after")
    def _keys_suit_the_traffic(self) -> Self:
        kind = "traffic_file" if self.traffic_file else f"traffic = {self.traffic}"
        if self.traffic_file and self.traffic == "sessions":
            raise ValueError("a traffic_file holds files, so traffic cannot be sessions")
        for owner, needed, others in (
            ("traffic = files", ("load",), ("file_size",)),
            ("traffic = sessions", ("busy", "idle"), ()),
            ("traffic_file", (), ("traffic_columns",)),
        ):
            for key in (*needed, *others):
                given = getattr(self, key) is not None
                if given and kind != owner:
                    unused = " has no effect with a traffic_file; it" * (kind == "traffic_file")
                    raise ValueError(f"{key}{unused} needs {owner}")
                if not given and kind == owner and key in needed:
                    raise ValueError(f"{owner} needs {' and '.join(needed)}")
        return self

    @property
    def bursty(self) -> bool:
        """Whether users fall idle."""
        return bool(self.traffic or self.traffic_file)
