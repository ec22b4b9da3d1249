"""The fields of `result.json`, once: `Result` has them as attributes, and reports read them back.

A new field is a line of `Outcome` and a line of `Result.of`. It needs a default, which is what a
result written before it has. In the file, null stands for a number that was not finite.
"""

import math
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, NotRequired

import numpy as np
from pydantic import (
    BeforeValidator,
    GetPydanticSchema,
    NonNegativeInt,
    StrictBool,
    TypeAdapter,
    ValidationError,
)
from pydantic_core.core_schema import no_info_after_validator_function
from typing_extensions import TypedDict  # pydantic refuses Python 3.11's own

from bandmarket.arrays import Floats, Ints
from bandmarket.errors import InputError
from orchestrator.verdict import Diagnosis

Number = Annotated[float, BeforeValidator(lambda value: math.nan if value is None else value)]
Index = NonNegativeInt


def _array(of: Any, dtype: type) -> GetPydanticSchema:
    """Checked as a list, and held as an array."""
    return GetPydanticSchema(
        lambda _, schema: no_info_after_validator_function(
            lambda values: np.array(values, dtype=dtype), schema(of)
        )
    )


class ErrorFields(TypedDict):
    price: Number
    clearing: Number
    rate: Number


class MomentFields(TypedDict):
    round: int
    errors: ErrorFields


class MessageFields(TypedDict):
    sent: int
    delivered: int
    dropped: int
    no_receiver: NotRequired[int]
    in_flight: int
    duplicated: int
    rejected: dict[str, int]


class CodeFields(TypedDict):
    bandmarket: str
    user: str | None


class AbsentFields(TypedDict):
    users: list[Index]
    providers: list[Index]


# Other parts of the testbed fill the tables from here on. Listed is what is shown of each.


class EventFields(TypedDict):
    kind: str
    node: list[str]
    at: int
    until: int | None
    worst_errors: ErrorFields | None
    recovery_rounds: int | None
    confirmed: NotRequired[bool | None]
    welfare_lost: Number


class FloorFields(TypedDict):
    rounds: int
    errors: ErrorFields
    welfare_lost: Number
    welfare_lost_share: float | None


class OutageFields(TypedDict):
    first_round: int
    last_round: int
    seconds: float
    processes: int
    hosts: NotRequired[list[str]]


class HostFields(TypedDict):
    host: str | None
    seats: list[str]
    tick_s: float | None


class TimingFields(TypedDict):
    tick_s: float
    wall_s: float
    mean_age_ticks: float | None
    mean_transit_s: float | None
    missed_ticks: int
    missed_share: float
    outages: NotRequired[list[OutageFields]]
    suggested_tick: NotRequired[str | None]
    hosts: NotRequired[list[HostFields]]


class ServiceFields(TypedDict):
    welfare: Number
    rate_p5: Number
    rate_median: Number
    jain: float | None
    unserved: int
    load: list[Number]


class QuantileFields(TypedDict):
    market: list[Number]
    strongest: list[Number]


class ComparisonFields(TypedDict):
    market: ServiceFields
    strongest: ServiceFields
    gain: float | None
    gain_as_bought: NotRequired[float | None]
    idle: NotRequired[float | None]
    better_off: int
    worse_off: int
    quantiles: QuantileFields


class TrackingFields(TypedDict):
    rounds: int
    mean_errors: ErrorFields
    worst_errors: ErrorFields
    mean_welfare: Number
    mean_optimum: Number
    welfare_ratio: float | None
    mean_oversold: Number
    handovers: int
    strongest_handovers: NotRequired[int]
    strongest_handovers_3db: NotRequired[int]
    equilibrium_gain: NotRequired[float | None]
    round_gain: NotRequired[float | None]
    equilibrium_round_gain: NotRequired[float | None]
    unserved_share: NotRequired[float]
    comparison: NotRequired[ComparisonFields | None]


@dataclass(frozen=True, eq=False)
class Reference:
    prices: Annotated[Floats, _array(list[Number], np.float64)]
    welfare: Number


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """In the order of the file. `confirmed` is None in a result from before there was a hold."""

    format: Literal[1]
    converged: StrictBool
    confirmed: StrictBool | None = None
    rounds: int | None
    held_rounds: int | None = None
    rounds_run: int
    stopped: str
    errors: ErrorFields
    relapses: int | None = None
    false_expiries: int | None = None
    availability: float | None = None
    floor: FloorFields | None = None
    diagnosis: Diagnosis | None
    version: str
    code: CodeFields | None = None
    users: int
    providers: int
    links: int | None = None
    user_names: tuple[str, ...] | None
    provider_names: tuple[str, ...] | None
    reading: list[str] = field(default_factory=list)
    prices: Annotated[Floats, _array(list[Number], np.float64)]
    allocation: list[tuple[Index, Index, Number]]
    welfare: Number
    undecided: Annotated[Ints, _array(list[Index], np.int64)]
    absent: AbsentFields = field(default_factory=lambda: AbsentFields(users=[], providers=[]))
    user_xy_m: Annotated[Floats, _array(list[tuple[float, float]], np.float64)] | None = None
    reference: Reference
    single_loss: float | None = None
    comparison: ComparisonFields | None = None
    messages: MessageFields
    paper_stop: MomentFields | None
    settled: MomentFields | None
    events: list[EventFields]
    tracking: TrackingFields | None
    timing: TimingFields
    warnings: list[str]
    tolerance: float
    algorithm: str
    transport: str
    lockstep: bool
    seed: int
    broker: str | None
    folder: Path | None

    @property
    def compared(self) -> ComparisonFields | None:
        """The comparison to quote: over the motion if there was any, else at the last round."""
        return (self.tracking.get("comparison") if self.tracking else None) or self.comparison


def read_outcome(path: Path) -> Outcome | None:
    """None if the run wrote no result."""
    try:
        return _reader().validate_json(path.read_bytes())
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        fault = f"{where + ': ' if where else ''}{first['msg']}"
    except OverflowError as error:
        fault = str(error)
    raise InputError(f"{path} is damaged, or not a run's result of format 1 ({fault})")


def outcome_of(text: str) -> Outcome:
    """From the text of a `result.json` that is known to be sound."""
    return _reader().validate_json(text)


@cache
def _reader() -> TypeAdapter[Outcome]:
    return TypeAdapter(Outcome)
