"""What a sweep is asked to do: the `[sweep]` of its scenario, with the call's own laid over it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Self

from bandmarket.errors import InputError
from orchestrator.scenario.files import PATH_KEYS, ScenarioFile, parts_of_a_key, placed
from orchestrator.sweep.values import split

Variants = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Request:
    """The keywords of `sweep` that a scenario's file may give too. None is "not given"."""

    vary: Any = None
    variants: Any = None
    runs: Any = None
    search: Any = None
    target: Any = None
    steps: Any = None
    metrics: Any = None
    less_is_better: Any = None
    baseline: Any = None
    figures: Any = None

    def over(self, file: ScenarioFile, flags: Mapping[str, Any]) -> Self:
        """As with any setting, the call has the last word: a flag fixes what the file varies."""
        try:
            merged = _table_of(file)
        except InputError as error:
            raise InputError(f"{file.path}: {error}") from None
        given = {name: value for name, value in vars(self).items() if value is not None}
        fixed = {key.replace("-", "_") for key in flags}
        if isinstance(self.search, str):
            fixed.add(self.search.partition("=")[0].strip().replace("-", "_"))
        vary = {key: values for key, values in merged.get("vary", {}).items() if key not in fixed}
        own = {key.replace("-", "_") for key in self.vary or ()}
        if self.runs is not None:
            vary.pop("seed", None)
        if "seed" in own:
            merged.pop("runs", None)
        vary = {key: values for key, values in vary.items() if key not in own}
        return type(self)(**merged | given | {"vary": vary | dict(self.vary or {})})


def named_variants(variants: Any) -> Variants:
    """From the settings by name, or from a list of tables that each have a `name`.

    A table such as `uplink` is taken key by key, so that it keeps the scenario's other keys.
    """
    if isinstance(variants, Mapping):
        pairs = list(variants.items())
    elif isinstance(variants, list | tuple) and all(isinstance(one, Mapping) for one in variants):
        pairs = [(one.get("name"), {k: one[k] for k in one if k != "name"}) for one in variants]
    else:
        raise InputError(
            f"variants is {variants!r:.60}; expected settings by name, such as "
            "{'clean': {}, 'lossy': {'loss': 0.3}}, or tables [[sweep.variants]] with a name"
        )
    found: Variants = {}
    for name, settings in pairs:
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise InputError(f"a variant's name is {name!r:.60}; expected a line of text")
        if name in found:
            raise InputError(f"two variants are named {name}")
        if not (isinstance(settings, Mapping) and all(isinstance(key, str) for key in settings)):
            raise InputError(f"the variant {name} is {settings!r:.60}; expected its settings")
        found[name] = dict(dotted(settings))
    return found


def _table_of(file: ScenarioFile) -> dict[str, Any]:
    """With its paths relative to the file, as the scenario's own are."""
    if not isinstance(file.sweep, dict):
        raise InputError(f"sweep is {file.sweep!r:.60}; expected a table, [sweep]")
    names, table = [one.name for one in fields(Request)], dict[str, Any]()
    for key, value in file.sweep.items():
        name = "metrics" if key == "metric" else key.replace("-", "_")
        if name not in names:
            close = get_close_matches(name, names, n=1)
            hint = f"Did you mean {close[0]}?" if close else f"It takes {', '.join(names)}."
            raise InputError(
                f"sweep.{key} is not a setting. {hint} The scenario's own stand above [sweep]"
            )
        if name in table:
            raise InputError(f"sweep.{name} is given twice")
        table[name] = value
    if not isinstance(vary := table.get("vary", {}), dict):
        raise InputError(f"sweep.vary is {vary!r:.60}; expected a table, such as loss = [0, 0.3]")
    table["vary"] = {key: _beside(file.path, key, values) for key, values in dotted(vary)}
    if "variants" in table:
        table["variants"] = {
            name: placed(settings, file.path)
            for name, settings in named_variants(table["variants"]).items()
        }
    return table


def dotted(table: Mapping[str, Any], start: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `uplink.loss` as a table in a table."""
    for name, value in table.items():
        key = start + name.replace("-", "_")
        if isinstance(value, dict) and key.count(".") + 1 < parts_of_a_key(key) and value:
            yield from dotted(value, f"{key}.")
        else:
            yield key, value


def _beside(file: Path, key: str, values: Any) -> Any:
    """Files keep the names that they were given as their labels."""
    if key.split(".")[-1] not in PATH_KEYS or key.startswith("options."):
        return values
    listed = split(values) if isinstance(values, str) else values
    if isinstance(listed, list) and len({str(one) for one in listed}) == len(listed):
        listed = {str(one): one for one in listed}
    if not isinstance(listed, dict):
        return values
    return {k: str(file.parent / v) if isinstance(v, str) else v for k, v in listed.items()}
