"""From what the user asked for to a plan, every variant of which has been checked."""

import os
import re
from collections.abc import Iterator, Mapping
from itertools import product
from math import inf, prod
from numbers import Integral
from pathlib import Path
from typing import Any

from bandmarket.errors import InputError
from bandmarket.market import Market
from nodes.code import Code, Watch, code_in_use
from orchestrator.experiment import prepare
from orchestrator.following.seats import refuse_record
from orchestrator.inputs import MarketSettings
from orchestrator.results.code import CODE, load_code, own_digest
from orchestrator.results.fields import release
from orchestrator.scenario import Scenario, changed, load_scenario, settings_of
from orchestrator.scenario.files import ScenarioFile
from orchestrator.sweep.metrics import load_metrics, references
from orchestrator.sweep.plan import MOST_RUNS, MOST_VARIANTS, NAMED, Axis, Plan
from orchestrator.sweep.request import Variants
from orchestrator.sweep.search import Search
from orchestrator.sweep.values import common_scale, labelled
from orchestrator.workers.belongings import FILE_KEYS, Belongings

RUNS = 20
Source = Scenario | ScenarioFile | None
Values = dict[str, str]  # texts, by their labels


def make_plan(
    source: Source,
    flags: Mapping[str, Any],
    vary: Mapping[str, Any],
    runs: int | None,
    search: Search | None,
    variants: Variants | None = None,
    metrics: Any = (),
) -> tuple[Plan, Belongings]:
    """The plan, and its files and code. Raises `InputError` for any bad variant."""
    given = [key.replace("-", "_") for key in (*flags, *vary, *([search.key] if search else []))]
    keys, variants = given[len(flags) :], variants or {}
    _check_keys(keys, given, variants)
    vary = {k.replace("-", "_"): list(v) if isinstance(v, Iterator) else v for k, v in vary.items()}
    axes = {key: labelled(key, values, whole=key == "seed") for key, values in vary.items()}
    listed_seeds = tuple(axes.pop("seed").values()) if "seed" in axes else None
    count = _count(runs, listed_seeds)
    probes = search.steps + 2 if search else 1
    _check_size(prod(map(len, axes.values())) * (len(variants) or 1) * probes, count)

    ends = (
        {search.key: labelled("", map(search.text, (search.start, search.end)))} if search else {}
    )
    firsts = _as_flags({key: next(iter(own.values())) for key, own in (axes | ends).items()})
    bases = _bases(source, flags, variants, firsts)
    base = next(iter(bases.values()))
    seeds = _seeds(base.seed, count, listed_seeds)
    bases = {name: changed(one, seed=seeds[0]) for name, one in bases.items()}
    for key in axes:
        if _is_whole(key, base):
            axes[key] = labelled(key, vary[key], whole=True)
    if search is not None:
        search = _fitted(search, base)

    metrics = references(metrics, keys)
    if not metrics and any(one.record for one in bases.values()):
        raise InputError(
            "a sweep keeps no run's messages, so record serves only a --metric that reads them; "
            "to see them, add it to a row's replay command"
        )
    with code_in_use(base.code) as code, Watch(code.modules, base.call_timeout_s):
        _check_variants(bases, axes | ends, search is not None, code)
        load_metrics(metrics, code)
    code.check_travels()
    belongings = Belongings(code)
    kept = {name: _kept(one, belongings) for name, one in bases.items()}
    kept_axes = [Axis(key=NAMED, values=tuple(kept), settings=kept)] if variants else []
    kept_axes += [_axis(key, values, belongings) for key, values in axes.items()]
    plan = Plan(
        version=release(),
        settings=next(iter(kept.values())),
        vary=tuple(kept_axes),
        search=search,
        seeds=seeds,
        files=belongings.digests,
        code=own_digest(),
        user_code=code.digest if code.files else None,
        warnings=tuple(code.all_warnings()),
        implied={},
        metrics=metrics,
    )
    return plan, belongings


def shown_as(plan: Plan, baseline: Any, less_is_better: Any, figures: Any) -> Plan:
    """`plan` with those of its choices that change no run. None leaves one as it is."""
    chosen: dict[str, Any] = {}
    if baseline is not None:
        chosen["baseline"] = _baseline(plan, baseline)
    if less_is_better is not None:
        names = less_is_better if isinstance(less_is_better, list | tuple) else [less_is_better]
        if stray := [name for name in names if name not in list(plan.metrics)]:
            own = ", ".join(plan.metrics) or "this sweep has none"
            raise InputError(f"less_is_better names {stray[0]!r:.60}; expected a metric: {own}")
        chosen["less_is_better"] = tuple(names)
    if figures is not None:
        if figures not in ("pdf", "svg", "png"):
            raise InputError(f"figures is {figures!r:.60}; expected pdf, svg or png")
        chosen["figures"] = figures
    return plan.model_copy(update=chosen)


def _baseline(plan: Plan, asked: Any) -> tuple[str, str]:
    """From KEY=VALUE, a dict of one entry, or a variant's name. A value may be given any way."""
    if isinstance(asked, str) and asked in plan.named:
        return NAMED, asked
    if isinstance(asked, str) and "=" in asked:
        key, value = (part.strip() for part in asked.split("=", 1))
    elif isinstance(asked, Mapping) and len(asked) == 1:
        ((key, value),) = asked.items()
    else:
        raise InputError(f"baseline is {asked!r:.60}; expected KEY=VALUE, such as algorithm=bids")
    axes = {axis.key: axis for axis in plan.vary if len(axis.values) > 1}
    if (axis := axes.get(str(key).replace("-", "_"))) is None:
        varied = ", ".join(axes) or "this sweep has none"
        raise InputError(f"the baseline names {key}; expected a setting that is varied: {varied}")
    (label, text), *_ = labelled(axis.key, [value]).items()
    found = [one for one in axis.values if text in (one, axis.copies.get(one))]
    found = found or [one for one in axis.values if _alike(label, one)]
    if len(found) != 1:
        raise InputError(
            f"the baseline is {axis.key}={label}; expected one of {', '.join(axis.values):.400}"
        )
    return axis.key, found[0]


def _alike(asked: str, label: str) -> bool:
    if scaled := common_scale([asked, label]):
        return scaled[0][0] == scaled[0][1]
    return asked in (label, label.rpartition(":")[2], label.rpartition(" #")[0])


def _check_keys(varied: list[str], given: list[str], variants: Variants) -> None:
    for key in varied:
        if given.count(key) > 1:
            raise InputError(f"{key} is given twice; expected it to be set, varied or searched")
        if key == "code":
            raise InputError("code cannot be varied; give the versions names, and vary algorithm")
    for name, settings in variants.items():
        for key in settings:
            if key in varied or key in ("seed", "code"):
                why = "is varied too" if key in varied else "all variants share"
                raise InputError(f"the variant {name} sets {key}, which {why}")


def _count(runs: int | None, listed_seeds: tuple[str, ...] | None) -> int:
    if listed_seeds is not None:
        if runs is not None:
            raise InputError("runs and a list of seeds each say which runs to make; give only one")
        return len(listed_seeds)
    if runs is not None and (isinstance(runs, bool) or not isinstance(runs, Integral) or runs < 1):
        raise InputError(f"runs is {runs!r}; expected a whole number of 1 or more")
    return RUNS if runs is None else int(runs)


def _check_size(variants: int, runs: int) -> None:
    if variants > MOST_VARIANTS or variants * runs > MOST_RUNS:
        raise InputError(
            f"this sweep has {variants:,} variants and {variants * runs:,} runs, and the limits "
            f"are {MOST_VARIANTS:,} variants and {MOST_RUNS:,} runs; split it up"
        )


def _as_flags(texts: Mapping[str, str]) -> dict[str, str]:
    """A function among the values of `channels` is a channel model."""
    return {"channel_model" if _is_model(k, v) else k: v for k, v in texts.items()}


def _is_model(key: str, text: str) -> bool:
    reference = key == "channels" and re.fullmatch(r"[\w.]+:[^/\\]+", text)
    return bool(reference) and not os.path.lexists(text)


def _bases(
    source: Source, flags: Mapping[str, Any], variants: Variants, firsts: Mapping[str, str]
) -> dict[str, Scenario]:
    """The first combination of the varied values, for each named variant or else for ""."""
    bases = {}
    for name, own in (variants or {"": {}}).items():
        try:
            bases[name] = _base(source, {**_copied(flags), **_copied(own), **firsts})
        except InputError as error:
            raise InputError(f"with {NAMED}={name}: {error}" if name else str(error)) from None
    return bases


def _copied(value: Any) -> Any:
    """A dotted key writes into the table that it names, which must not be the caller's own."""
    if isinstance(value, Mapping):
        return {key: _copied(item) for key, item in value.items()}
    is_tables = isinstance(value, list | tuple) and any(isinstance(v, Mapping) for v in value[:1])
    return [_copied(item) for item in value] if is_tables else value


def _base(source: Source, flags: dict[str, Any]) -> Scenario:
    """The first variant: in the simulator, unless a transport or a broker is named."""
    if isinstance(source, Scenario):
        base, named = changed(source, **flags), source.model_fields_set | flags.keys()
    else:
        base = source.load(**flags) if source else load_scenario(**flags)
        named = base.model_fields_set
    if "broker" in flags and base.transport == "sim":
        raise InputError("broker has no effect on transport sim; expected one or the other")
    return base if named & {"transport", "broker"} else changed(base, transport="sim")


def _seeds(first: int, count: int, listed: tuple[str, ...] | None) -> tuple[int, ...]:
    if listed is None:
        load_scenario(seed=first + count - 1)
        return tuple(range(first, first + count))
    seeds = tuple(load_scenario(seed=text).seed for text in listed)
    if len(set(seeds)) < len(seeds):
        raise InputError("seed has the same value twice")
    return seeds


def _value_of(key: str, base: Scenario) -> Any:
    value: Any = base.model_dump(mode="json")
    for part in key.split("."):
        value = value[int(part)] if isinstance(value, list) else value.get(part)
    return value


def _is_whole(key: str, base: Scenario) -> bool:
    """The schema shows whether the setting takes only whole numbers."""
    return type(_value_of(key, base)) is int and not key.startswith("options.")


def _fitted(search: Search, base: Scenario) -> Search:
    if search.key == "seed" or isinstance(_value_of(search.key, base), bool):
        raise InputError(f"{search.key} cannot be searched; expected a quantity, such as loss")
    return search.model_copy(update={"whole": _is_whole(search.key, base)})


def _kept(scenario: Scenario, belongings: Belongings) -> dict[str, Any]:
    """Its settings, with files and code named as in the sweep's folder."""
    settings = settings_of(scenario)
    settings.pop("code", None)
    settings |= {"code": CODE} if belongings.code.files else {}
    belongings.keep_files_of(settings)
    if scenario.keys is not None:
        settings["keys"] = str(scenario.keys.resolve())
    return settings


def _axis(key: str, values: Values, belongings: Belongings) -> Axis:
    if key.split(".")[-1] in FILE_KEYS and not key.startswith("options."):
        values = {
            label: text if _is_model(key, text) else belongings.keep(Path(text))
            for label, text in values.items()
        }
    plain = list(values) == list(values.values())
    return Axis(key=key, values=tuple(values), copies={} if plain else values)


def _check_variants(
    bases: Mapping[str, Scenario], axes: Mapping[str, Values], searching: bool, code: Code
) -> None:
    """Take each variant, with the first seed, as far as its first round."""
    markets: dict[str, Market] = {}  # only the last, since one may be large
    seen: dict[str, str] = {}
    for name, *labels in product(bases, *axes.values()):
        own = dict(zip(axes, labels, strict=True))
        label = ", ".join(f"{k}={v}" for k, v in ({NAMED: name} | own).items() if v)
        try:
            scenario = changed(bases[name], **_as_flags({k: axes[k][v] for k, v in own.items()}))
            if (twin := seen.setdefault(scenario.model_dump_json(), label)) != label:
                raise InputError(f"it is the same scenario as {twin}")
            load_code(scenario, code)
            wanted = scenario.model_dump_json(include=set(MarketSettings.model_fields))
            if wanted not in markets:
                markets = {wanted: scenario.build()}
            _check_world(scenario, markets[wanted], searching)
        except InputError as error:
            raise InputError(f"with {label}: {error}" if label else str(error)) from None


def _check_world(scenario: Scenario, market: Market, searching: bool) -> None:
    refuse_record(scenario, "sweep")
    world = prepare(scenario, market).world
    if searching and not world.seeks_equilibrium:
        raise InputError("a search needs verdicts, and this run seeks no equilibrium; use --vary")
    if searching and world.moves_until == inf:
        raise InputError("a search needs verdicts, and the channels never rest; set motion_until")
