"""Turns the scenario's schema into flags, so that the file and the command line cannot differ.

Every flag is taken as text and checked by the schema. An empty one counts as not given, which
lets a compose file pass variables that may be unset.
"""

import inspect
from collections.abc import Callable, Collection
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import BaseModel

from bandmarket.errors import InputError
from orchestrator.cli.help import HelpAll
from orchestrator.inputs import MarketSettings
from orchestrator.inputs.radio import RadioSettings
from orchestrator.inputs.reading import ReadSettings
from orchestrator.scenario import Scenario, load_scenario
from orchestrator.scenario.motion import MotionSettings
from orchestrator.scenario.network import Impairments
from orchestrator.scenario.schema import meaning_of
from orchestrator.scenario.traffic import TrafficSettings

Command = Callable[..., None]
MARKET_FLAGS = tuple(MarketSettings.model_fields)
ALL_FLAGS = tuple(key for key, field in Scenario.model_fields.items() if field.description)
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]

PANELS: dict[str, type[BaseModel]] = {  # a setting goes under the first that has it
    "Reading files": ReadSettings,
    "Radio": RadioSettings,
    "Market": MarketSettings,
    "Links": Impairments,
    "Motion": MotionSettings,
    "Traffic": TrafficSettings,
    "Run": Scenario,
}
_VALUES = {
    "N": "users providers seed sectors small_cells hotspots users_per_process bits grid",
    "SIZE": "file_size",
    "FILE": "traffic_file channels rssi sites positions link_trace",
    "DIR": "keys code",
    "TIME": "busy idle latency jitter coherence tick timeout call_timeout movement_start average",
    "ROUNDS": "hold max_rounds measure_from motion_until lease",
    "MESSAGES": "burst",
    "SHARE": "loss duplicate reorder hotspot_share rate_spread tick_spread skip tolerance deadband",
    "METRES": "area range height spacing hotspot_radius",
    "M/S": "speed",
    "MBPS": "load shift scale half_loss_channel",
    "MHZ": "bandwidth",
    "FREQUENCY": "carrier small_carrier",
    "DBM": "power small_power noise",
    "DB": "antenna_gain channel_error",
    "DEGREES": "azimuth downtilt",
    "NUMBER": "capacity alpha weight rician_k path_loss playback demand_rate price_rate",
    "KIND": "traffic utility fading radio los layout signal distribution transport rates",
    "RULE": "algorithm",
    "MODULE:NAME": "channel_model",
    "NAME": "sheet variable encoding",
    "MARK": "decimal delimiter unheard",
    "UNIT": "unit",
    "ROW": "header",
    "COLUMN=VALUE": "where position_where",
    "ROLE=COLUMN": "columns site_columns position_columns trace_columns traffic_columns",
    "LAT,LON,METRES": "within",
    "URL": "broker",
    "SEAT=COMMAND": "node",
    "SEATS": "record",
}
_NOT_GIVEN: tuple[Any, ...] = (None, "", [], [""])
_FILE = Annotated[
    Path | None,
    typer.Argument(
        metavar="SCENARIO.toml", show_default=False, help="Settings, which the flags override."
    ),
]
_NO_FADING = Annotated[
    bool, typer.Option("--no-fading", help="Short for --fading none.", rich_help_panel="Market")
]
_SET = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Any setting, such as uplink.loss=0.2."),
]


def takes_scenario(
    keys: Collection[str], load: Callable[..., object] = load_scenario
) -> Callable[[Command], Command]:
    """Give a command a scenario file and flags for `keys`. Its `scenario` is `load` of them."""

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.name != "scenario"]
        added = [
            _parameter("scenario_file", _FILE, None),
            *(_parameter(key, _flag(key), None) for key in sorted(keys, key=_place)),
            _parameter("no_fading", _NO_FADING, False),
            _parameter("assignments", _SET, None),
            _parameter("help_all", HelpAll, False),
        ]

        @wraps(command)
        def with_scenario(**given: Any) -> None:
            flags = {key: value for key in keys if (value := given.pop(key)) not in _NOT_GIVEN}
            if given.pop("no_fading"):
                flags["fading"] = "none"
            flags |= dict(map(assignment, given.pop("assignments") or ()))
            del given["help_all"]
            file = given.pop("scenario_file")
            command(scenario=load(file if file != Path() else None, **flags), **given)

        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in own] + added
        with_scenario.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_scenario.__annotations__ = {p.name: p.annotation for p in parameters}
        return with_scenario

    return decorate


def unloaded(file: Path | None, /, **flags: Any) -> tuple[Path | None, dict[str, Any]]:
    """A `load` for a scenario that may be valid only together with the settings yet to vary."""
    return file, flags


def option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key.strip() and equals):
        raise InputError(f"{text!r} is no setting; expected KEY=VALUE, such as loss=0.1")
    return key.strip(), value.strip()


def _parameter(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _place(key: str) -> int:
    """The run's own settings come first in the help, and those for reading files last."""
    return -next(k for k, part in enumerate(PANELS.values()) if key in part.model_fields)


def _flag(key: str) -> Any:
    field, name = Scenario.model_fields[key], key.replace("_", "-")
    panel = next(title for title, part in PANELS.items() if key in part.model_fields)
    looks: dict[str, Any] = {"help": meaning_of(key), "rich_help_panel": panel}
    if field.annotation in (bool, bool | None):
        switch = typer.Option(f"--{name}/--no-{name}", **looks)
        return Annotated[bool | None, switch]
    repeatable = key in ("where", "position_where", "node", "record")
    value = typer.Option(f"--{name}", metavar=value_name(key), **looks)
    return Annotated[list[str] | None, value] if repeatable else Annotated[str | None, value]


def value_name(key: str) -> str:
    return next((name for name, keys in _VALUES.items() if key in keys.split()), "VALUE")
