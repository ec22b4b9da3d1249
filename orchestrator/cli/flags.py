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

from bandmarket.errors import InputError
from orchestrator.inputs import MarketSettings
from orchestrator.scenario import Scenario, load_scenario
from orchestrator.scenario.files import PATH_KEYS
from orchestrator.scenario.network import Impairments

Command = Callable[..., None]
MARKET_FLAGS = tuple(MarketSettings.model_fields)
ALL_FLAGS = tuple(key for key, field in Scenario.model_fields.items() if field.description)
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]

_NOT_GIVEN: tuple[Any, ...] = (None, "", [], [""])
_FILE = Annotated[Path | None, typer.Argument(metavar="[SCENARIO.toml]", show_default=False)]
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
            *(_parameter(key, _flag(key), None) for key in keys),
            _parameter("no_fading", _NO_FADING, False),
            _parameter("assignments", _SET, None),
        ]

        @wraps(command)
        def with_scenario(**given: Any) -> None:
            flags = {key: value for key in keys if (value := given.pop(key)) not in _NOT_GIVEN}
            if given.pop("no_fading"):
                flags["fading"] = "none"
            flags |= dict(map(assignment, given.pop("assignments") or ()))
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


def _flag(key: str) -> Any:
    field, name = Scenario.model_fields[key], key.replace("_", "-")
    panel = (
        "Market" if key in MARKET_FLAGS else "Links" if key in Impairments.model_fields else "Run"
    )
    looks: dict[str, Any] = {"help": field.description, "rich_help_panel": panel}
    if field.annotation in (bool, bool | None):
        return Annotated[bool | None, typer.Option(f"--{name}/--no-{name}", **looks)]
    if key == "where":  # several conditions narrow each other
        return Annotated[list[str] | None, typer.Option("--where", metavar="COLUMN=VALUE", **looks)]
    if key == "node":
        return Annotated[list[str] | None, typer.Option("--node", metavar="SEAT=COMMAND", **looks)]
    metavar = "PATH" if key in PATH_KEYS else "VALUE"
    return Annotated[str | None, typer.Option(f"--{name}", metavar=metavar, **looks)]
