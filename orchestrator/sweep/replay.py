"""The commands that repeat one run of a sweep, and the whole of it.

A run's is all flags where flags can say it, and then works anywhere. Otherwise it names files by
their place in the sweep's folder. Either way it does not depend on where that folder is.
"""

import shlex
from collections.abc import Mapping
from contextlib import suppress

from bandmarket.errors import InputError
from orchestrator.scenario import Scenario, load_scenario, scenario_text, settings_of
from orchestrator.sweep.plan import Plan
from orchestrator.sweep.record import Variant
from orchestrator.sweep.request import dotted
from orchestrator.sweep.values import text_of

BASE_FILE, VARIANTS_FILE = "base.toml", "variants.toml"
_LIVE = {"transport": "zmq"}  # a scenario's default, so that its settings do not name it


def scenario_files(plan: Plan) -> dict[str, str]:
    """The text of each file that the commands name: a named variant has one of its own."""
    files = {BASE_FILE: scenario_text(plan.settings)}
    files |= {_file_of(plan, name): scenario_text(own) for name, own in plan.named.items()}
    if plan.named:
        shared = {k: v for k, v in plan.settings.items() if k in ("code", "seed")}
        varied = {*plan.keys, *shared, *["channel_model"] * ("channels" in plan.keys)}
        tables = [
            {"name": name} | {k: v for k, v in dotted(_LIVE | own) if k not in varied}
            for name, own in plan.named.items()
        ]
        files[VARIANTS_FILE] = scenario_text(shared | {"sweep": {"variants": tables}})
    return files


def _file_of(plan: Plan, name: str) -> str:
    place = list(plan.named).index(name)
    return f"base-{place + 1}.toml" if place else BASE_FILE


class Replay:
    """The commands of one variant."""

    def __init__(self, plan: Plan, variant: Variant, scenario: Scenario | None = None) -> None:
        scenario = scenario or plan.scenario(variant)
        self._tick_fits_machine = scenario.tick is None and not scenario.whole_ticks
        flags = _as_flags(scenario)
        old = plan.old_defaults
        own = {k: v for k, v in (flags or plan.flags(variant)).items() if k not in old}
        file = _file_of(plan, variant[0]) if plan.named else BASE_FILE
        words = [*[file] * (flags is None), *_words(own | old)]
        self._start = shlex.join(["bandmarket", "run", *words])

    def command(self, seed: int, tick_s: float | None) -> str:
        tick = f" --tick {1000 * tick_s:g}ms" if tick_s and self._tick_fits_machine else ""
        return f"{self._start}{tick} --seed {seed}"


def sweep_words(plan: Plan) -> list[str]:
    """The command that makes the whole sweep again, from its folder."""
    words = ["bandmarket", "sweep", VARIANTS_FILE if plan.named else BASE_FILE]
    words += _words(plan.old_defaults)
    if not (plan.named or {"transport", "broker"} & {*plan.keys, *plan.settings}):
        words += _words(_LIVE)
    for axis in plan.vary[bool(plan.named) :]:
        values = (axis.copies.get(value, value) for value in axis.values)
        quoted = (f'"{value}"' if "," in value else value for value in values)
        words += ["--vary", f"{axis.key}={','.join(quoted)}"]
    if search := plan.search:
        words += [
            "--search",
            f"{search.key}={search.text(search.start)}..{search.text(search.end)}",
        ]
        words += ["--target", str(search.target), "--steps", str(search.steps)]
    for name, reference in plan.metrics.items():
        words += ["--metric", f"{name}={reference}"]
    for name in plan.less_is_better:
        words += ["--less-is-better", name]
    if plan.baseline:
        key, value = plan.baseline
        copies = next(axis.copies for axis in plan.vary if axis.key == key)
        words += ["--baseline", f"{key}={copies.get(value, value)}"]
    words += ["--figures", plan.figures] * (plan.figures != "png")
    first, count = plan.seeds[0], len(plan.seeds)
    if plan.seeds == tuple(range(first, first + count)):
        return [*words, "--runs", str(count)]
    return [*words, "--vary", f"seed={','.join(map(str, plan.seeds))}"]


def _as_flags(scenario: Scenario) -> dict[str, str] | None:
    """All settings but the seed, if they load back as the same scenario."""
    with suppress(InputError):
        flags = {"transport": str(scenario.transport)}
        for key, value in settings_of(scenario).items():
            table = value if isinstance(value, dict) else {"": value}
            flags |= {f"{key}.{k}".rstrip("."): text_of(key, v) for k, v in table.items()}
        flags.pop("seed", None)
        if load_scenario(**flags, seed=scenario.seed) == scenario:
            return flags
    return None


def _words(flags: Mapping[str, str]) -> list[str]:
    words = []
    for key, value in flags.items():
        field = Scenario.model_fields.get(key)
        if field is not None and field.description and field.annotation not in (bool, bool | None):
            words += [f"--{key.replace('_', '-')}", value]
        else:
            words += ["--set", f"{key}={value}"]
    return words
