"""Scenarios in and out of TOML, with flags laid over them, and errors that name the key."""

import logging
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from shlex import quote
from typing import Any, Self

import tomli_w
from pydantic import BaseModel, ValidationError

from bandmarket.errors import InputError
from orchestrator.inputs import read_text, superseded
from orchestrator.scenario.events import Event
from orchestrator.scenario.network import Impairments, Override
from orchestrator.scenario.schema import FORMAT, Scenario
from orchestrator.tables.nested import parse_toml

_TABLES: dict[Any, type[BaseModel]] = {
    "events": Event,
    "overrides": Override,
    "uplink": Impairments,
    "downlink": Impairments,
}
PATH_KEYS = frozenset(
    key for key, field in Scenario.model_fields.items() if field.annotation == Path | None
)


def load_scenario(path: Path | str | None = None, /, **flags: Any) -> Scenario:
    """The scenario in the file at `path`, if any, with `flags` in place of its own settings.

    Args:
        path: A TOML file. The paths in it are relative to it.
        **flags: Settings. A key may be dotted, as `uplink.loss` is.

    >>> load_scenario(users=8, loss="10%").loss
    0.1
    """
    if path is None:
        return _validate(_lay_over({}, flags), None, flags)
    file = ScenarioFile.read(Path(path))
    if file.sweep:
        logging.getLogger(__name__).warning(
            "note: this is the scenario of %r without its [sweep]; `bandmarket sweep` plays that",
            str(path),
        )
    return file.load(**flags)


@dataclass(frozen=True)
class ScenarioFile:
    """A file that has been read once. `sweep` is its table of that name, not yet checked."""

    path: Path
    settings: dict[str, Any]
    sweep: Any

    @classmethod
    def read(cls, path: Path) -> Self:
        settings = _read(path)
        return cls(path, settings, settings.pop("sweep", {}))

    def load(self, /, **flags: Any) -> Scenario:
        return _validate(_lay_over(deepcopy(self.settings), flags), self.path, flags)


def changed(scenario: Scenario, /, **flags: Any) -> Scenario:
    """`scenario` with some settings replaced. A key may be dotted: `uplink.loss`, `events.0.at`."""
    return _validate(_lay_over(settings_of(scenario), flags), None, flags)


def settings_of(scenario: Scenario) -> dict[str, Any]:
    """What differs from the defaults, as plain values that `load_scenario` takes back."""
    return scenario.model_dump(mode="json", exclude_defaults=True)


def scenario_text(settings: Mapping[str, Any]) -> str:
    """Settings as a scenario file."""
    return tomli_w.dumps({"format": FORMAT, **settings})


def tables_in(settings: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """`settings` itself and each table in it that may name a file."""
    yield settings
    for key in _TABLES:
        found = settings.get(key, [])
        for table in found if isinstance(found, list) else [found]:
            if isinstance(table, dict):
                yield table


def parts_of_a_key(dotted: str) -> int:
    """How many parts a dotted key that starts like this one has, as `events.0.at` has three."""
    table = _TABLES.get(head := dotted.partition(".")[0])
    if table in (Event, Override):
        return 4 if dotted.split(".")[2:3] == ["options"] else 3
    return 2 if table or head == "options" else 1


def placed(settings: dict[str, Any], file: Path) -> dict[str, Any]:
    """`settings`, with each path in them taken as relative to `file`. A key may be dotted."""
    for table in tables_in(settings):
        for key, value in table.items():
            is_path = key.rpartition(".")[2] in PATH_KEYS and not key.startswith("options.")
            if is_path and isinstance(value, str) and "\0" not in value:
                table[key] = str(file.parent / Path(value))
    return settings


def _read(path: Path) -> dict[str, Any]:
    try:
        settings = _with_underscores(parse_toml(path, text := read_text(path)))
    except tomllib.TOMLDecodeError as error:
        if path.suffix.lower() != ".toml":
            raise InputError(f"{_not_a_scenario(path)} (as TOML: {error})") from None
        raise InputError(f"{path} is not valid TOML: {error}. {_hint(text, error)}") from None
    except ValueError as error:
        if path.suffix.lower() != ".toml" and path.is_file():
            raise InputError(f"{_not_a_scenario(path)} ({error})") from None
        raise InputError(
            str(error) if isinstance(error, InputError) else f"{path}: {error}"
        ) from None
    if isinstance(settings.get("format"), int) and settings["format"] > FORMAT:
        raise InputError(
            f"{path} has format {settings['format']}, from a later release; this one reads {FORMAT}"
        )
    return placed(settings, path)


def _hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Text pasted from a page may hold a character that looks like a space, or like nothing."""
    if place := re.search(r"line (\d+), column (\d+)", str(error)):
        line = "".join(text.split("\n")[int(place[1]) - 1 : int(place[1])])
        odd = line[int(place[2]) - 1 : int(place[2])]
        if odd and not odd.isascii() and unicodedata.category(odd) in ("Zs", "Zl", "Zp", "Cf"):
            name = f"{unicodedata.name(odd, 'invisible character').lower()} (U+{ord(odd):04X})"
            return f"There is a {name} there: retype it as a plain space, or delete it"
    return 'Text needs straight quotes, as in latency = "20ms" and loss = "10%"'


def _not_a_scenario(path: Path) -> str:
    return (
        f"{path} is not a scenario. Give signal strengths with --rssi and rates with --channels; "
        f"`bandmarket inspect {quote(str(path))}` says which suits it"
    )


def _with_underscores(settings: dict[str, Any]) -> dict[str, Any]:
    """Keys may be spelled as their flags are: `max-rounds` for `max_rounds`."""
    for table in tables_in(settings):
        for key in [key for key in table if "-" in key]:
            if key.replace("-", "_") in table:
                raise ValueError(f"{key} is given twice, once as {key.replace('-', '_')}")
            table[key.replace("-", "_")] = table.pop(key)
    return _without_shorthand(settings)


def _without_shorthand(settings: dict[str, Any]) -> dict[str, Any]:
    if isinstance(settings.get("no_fading"), bool) and settings.pop("no_fading"):
        settings["fading"] = "none"
    return settings


def _lay_over(settings: dict[str, Any], flags: Mapping[str, Any]) -> dict[str, Any]:
    flags = _without_shorthand(dict(flags))
    dropped = superseded(flags, settings)  # a flag may give the market another way than the file
    settings = {key: value for key, value in settings.items() if key not in dropped}
    for dotted, value in flags.items():
        *parents, key = dotted.replace("-", "_").split(".")
        table: Any = settings
        try:
            for parent in parents:
                table = (
                    table[int(parent)] if isinstance(table, list) else table.setdefault(parent, {})
                )
            table[key] = _option(value) if parents[-1:] == ["options"] else value
        except (AttributeError, IndexError, TypeError, ValueError):
            raise InputError(f"the scenario has no place for {dotted}") from None
    return settings


def _option(value: Any) -> Any:
    """A rule's options have no schema, so a flag's text is read as the file would read it."""
    try:
        typed = parse_toml("", f"value = {value}")["value"] if isinstance(value, str) else value
    except ValueError:
        return value
    return typed if isinstance(typed, bool | int | float | str) else value


def _validate(settings: dict[str, Any], path: Path | None, flags: Mapping[str, Any]) -> Scenario:
    try:
        return Scenario(**settings)
    except ValidationError as error:
        problem: Mapping[str, Any] = error.errors()[0]
        in_file = path is not None and not (problem["loc"] and problem["loc"][0] in flags)
        raise InputError((f"{path}: " if in_file else "") + _explain(problem)) from None


def _explain(problem: Mapping[str, Any]) -> str:
    place = problem["loc"]
    model = _TABLES.get(place[0], Scenario) if len(place) > 1 else Scenario
    if problem["type"] == "extra_forbidden":
        close = get_close_matches(str(place[-1]).lower(), model.model_fields, n=1)
        hint = f" Did you mean {close[0]}?" if close else ""
        if isinstance(problem["input"], dict) and not close:
            hint = " Settings stand at the top of the file, under no heading."
        elif model is not Scenario and place[-1] in Scenario.model_fields:
            start = " Otherwise it" if close else " It"
            hint += f"{start} belongs at the top of the file, above the first table."
        return f"{_dotted(place)} is not a setting.{hint}"
    # Past the setting's own name, pydantic lists the branches of a union.
    named = place[: 1 if model is Scenario else 3 if isinstance(place[1], int) else 2]
    if problem["type"] == "missing":
        return f"{_dotted(named)} is missing"
    message: str = problem["msg"].removeprefix("Value error, ")
    message = message.replace("Input should be", "expected")
    if isinstance(problem["input"], dict) and problem["type"] == "value_error":
        return f"{_dotted(named)}: {message}" if named else message
    return f"{_dotted(named)} is {repr(problem['input'])[:80]}; {message}"


def _dotted(place: tuple[str | int, ...]) -> str:
    return "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in place).lstrip(".")
