"""The one schema behind the scenario file, the flags and the Python call."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bandmarket.market import Market
from broker.endpoint import Endpoint
from broker.transports import EMBEDDED_TRANSPORT, TRANSPORTS
from nodes.code import Watch, code_in_use
from nodes.code.faults import CALL_S
from nodes.rules.loading import BUILT_IN, name_of
from orchestrator.inputs import MarketSettings
from orchestrator.scenario.events import Event
from orchestrator.scenario.motion import MotionSettings
from orchestrator.scenario.network import Impairments, Options, Override
from orchestrator.scenario.traffic import TrafficSettings
from orchestrator.scenario.units import (
    MOST_ROUNDS,
    ClockTime,
    Positive,
    Share,
    seconds,
)

if TYPE_CHECKING:
    TransportName = str
else:
    TransportName = Literal[(*TRANSPORTS, "sim")]

FORMAT = 1
MOST_ENTRIES = 10_000
_FIXED_RATES = ("demand_rate", "price_rate", "rate_spread")
MOST_LEASE = 100_000
SHORTEST_HOLD = 20
TABLES = {  # the settings that have no flag of their own
    "options": "Keyword arguments for the rule.",
    "uplink": "Link settings for the demands alone.",
    "downlink": "Link settings for the prices alone.",
    "overrides": "Other link settings, another rule or another clock for some nodes.",
    "events": "Crashes, partitions and other changes, each with its round.",
}


def _lease(value: Any) -> int | str:
    text = str(value).strip().lower()
    if text == "auto":
        return text
    with suppress(ValueError):
        if 1 <= (ticks := float(text)) <= MOST_LEASE and ticks.is_integer():
            return int(ticks)
    raise ValueError(f"expected auto, or a whole number of ticks from 1 to {MOST_LEASE:,}")


def _decibels(value: Any) -> Any:
    return value.strip().lower().removesuffix("db").strip() if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return (value,) if isinstance(value, str) else value


class Scenario(TrafficSettings, MotionSettings, Impairments, MarketSettings):
    """A market, a network, a rule, and what happens to them."""

    format: Literal[1] = 1

    transport: TransportName = Field(
        "zmq", description=f"{', '.join(TRANSPORTS)}, or sim for the simulator."
    )
    broker: str | None = Field(
        None, description="Use this broker: tcp://HOST:PORT, mqtt://…, mqtts://…, or embedded."
    )
    keys: Path | None = Field(None, description="The folder that `bandmarket keys` made.")
    tick: ClockTime | None = Field(
        None,
        description="Length of a round, 1ms to 1h (default: fits the load; 50ms in virtual time).",
    )
    lockstep: bool = Field(False, description="Advance by a barrier; equals the simulator.")
    users_per_process: int = Field(1, ge=1, description="Pack this many handsets in a process.")
    node: Annotated[tuple[str, ...], BeforeValidator(_listed)] = Field(
        (), description="Start this program in a seat, such as user:0=COMMAND. Repeatable."
    )

    algorithm: Annotated[str, BeforeValidator(name_of)] = Field(
        "primal-dual", description=f"The update rule: {', '.join(BUILT_IN)} or MODULE:NAME."
    )
    code: Path | None = Field(
        None, description="Look for your own modules in this folder before any other."
    )
    call_timeout: ClockTime | None = Field(
        None, description=f"How long one call of your own code may take (default {CALL_S:g}s)."
    )
    rates: Literal["auto", "fixed"] = Field(
        "auto", description="primal-dual's rates: auto or fixed."
    )
    demand_rate: Positive | None = Field(None, description="Mean k^q of fixed rates.")
    price_rate: Positive | None = Field(None, description="Mean k^p of fixed rates.")
    rate_spread: Annotated[Share, Field(lt=1)] | None = Field(
        None, description="Fixed rates are drawn within this share of their means."
    )
    options: Options = Field(default_factory=dict)
    lease: Annotated[int | Literal["auto"], BeforeValidator(_lease)] = Field(
        "auto", description="Ticks until a silent peer is forgotten, or auto to learn them."
    )
    bits: int | None = Field(
        None, ge=1, le=53, description="Round prices and demands to this many significant bits."
    )
    deadband: Annotated[Share, Field(lt=1)] | None = Field(
        None,
        description="Nodes send only a heartbeat while their numbers move by less "
        "than this share (default: off).",
    )
    channel_error: Annotated[float, BeforeValidator(_decibels)] = Field(
        0.0, ge=0, le=60, description="Users misjudge each SNR, with this deviation in dB."
    )
    tick_spread: Annotated[Share, Field(lt=1)] = Field(
        0.0, description="Nodes tick up to this share slower than the round."
    )
    skip: Annotated[Share, Field(lt=1)] = Field(0.0, description="Share of ticks a node skips.")

    uplink: Impairments = Impairments()
    downlink: Impairments = Impairments()
    overrides: tuple[Override, ...] = Field((), max_length=MOST_ENTRIES)
    events: tuple[Event, ...] = Field((), max_length=MOST_ENTRIES)

    equilibrium: bool | None = Field(
        None,
        description="Solve for the equilibrium, and give the errors against it (default: unless "
        "there is traffic). Without it there is no verdict.",
    )
    tolerance: float = Field(
        1e-3, ge=1e-8, lt=1, description="Largest error that counts as converged."
    )
    hold: int | None = Field(
        None,
        ge=SHORTEST_HOLD,
        le=MOST_ROUNDS,
        description="Rounds within the tolerance that confirm it; by default it fits the run.",
    )
    max_rounds: int | None = Field(
        None,
        ge=1,
        le=MOST_ROUNDS,
        description="Give up after this round (default: 10,000 after the last event, "
        "1,000 in endless motion, and 60 s of traffic).",
    )
    measure_from: int | None = Field(
        None,
        ge=1,
        le=MOST_ROUNDS,
        description="Take the ledger's means from this round on (default: after the warm-up, "
        "and the last round alone in a still market).",
    )
    timeout: ClockTime | None = Field(
        None, description="Give up after this much wall time, from the first round."
    )
    record: Annotated[tuple[str, ...], BeforeValidator(_listed)] = Field(
        (),
        max_length=MOST_ENTRIES,
        description="Log these nodes' messages and rounds, such as user:3,provider:0. Repeatable.",
    )

    @model_validator(mode="before")
    @classmethod
    def _broker_implies_transport(cls, settings: Any) -> Any:
        if isinstance(settings, dict) and isinstance(settings.get("broker"), str):
            return {"transport": _transport_of(settings["broker"])} | settings
        return settings

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        if self.broker is not None and self.transport not in ("sim", _transport_of(self.broker)):
            raise ValueError(f"the broker {self.broker} does not speak transport {self.transport}")
        if self.node and self.transport == "sim":
            raise ValueError("node needs a live transport: a program cannot be simulated")
        if self.rates == "fixed" and self.algorithm in BUILT_IN.keys() - {"primal-dual"}:
            raise ValueError(f"rates = fixed belongs to primal-dual, not to {self.algorithm}")
        if self.rates == "auto" and any(getattr(self, key) is not None for key in _FIXED_RATES):
            raise ValueError("demand_rate, price_rate and rate_spread need rates = fixed")
        if self.max_rounds and (self.measure_from or 0) > self.max_rounds:
            raise ValueError(
                f"measure_from is {self.measure_from}, after the max_rounds of {self.max_rounds}"
            )
        if self.tick is not None and not 1e-3 <= seconds(self.tick) <= 3600:
            raise ValueError(f"tick is {self.tick}; expected 1ms to 1h")
        return self

    @property
    def whole_ticks(self) -> bool:
        """Whether time is virtual, so that the run is exactly repeatable."""
        return self.lockstep or self.transport == "sim"

    @property
    def imperfect(self) -> bool:
        """Whether the nodes work on wrong numbers, so that the errors have a floor."""
        return bool(self.bits or self.channel_error)

    @property
    def call_timeout_s(self) -> float:
        return seconds(self.call_timeout) if self.call_timeout else CALL_S

    def build(self) -> Market:
        """The market. Raises `InputError` for a bad file or settings that do not go together."""
        with code_in_use(self.code) as code, Watch(code.modules, self.call_timeout_s):
            return super().build()

    def rule_options(self) -> dict[str, Any]:
        """The keyword arguments that the rule is made with."""
        if self.rates == "auto":
            return dict(self.options)
        given = {key: getattr(self, key) for key in _FIXED_RATES if getattr(self, key) is not None}
        return {"rates": "fixed", **given, **self.options}

    def rule_of(self, override: Override) -> tuple[str, dict[str, Any]] | None:
        """The algorithm and the options that `override` gives to its nodes, if it gives any."""
        if override.algorithm is not None:
            return override.algorithm, dict(override.options or {})
        if override.options is not None:
            return self.algorithm, self.rule_options() | override.options
        return None

    def rules(self) -> list[tuple[str, dict[str, Any]]]:
        """Each algorithm that is named, with its options, once. The scenario's own comes first."""
        named = [(self.algorithm, self.rule_options()), *map(self.rule_of, self.overrides)]
        return list({repr(rule): rule for rule in named if rule}.values())


def meaning_of(key: str) -> str:
    """A setting in a sentence or two, with its default."""
    field = Scenario.model_fields[key]
    text = field.description or TABLES[key]
    if type(field.default) in (int, float, str) and "default" not in text:
        return f"{text.removesuffix('.')} (default {field.default})."
    return text


def _transport_of(broker: str) -> str:
    return EMBEDDED_TRANSPORT if broker == "embedded" else Endpoint.parse(broker).transport
