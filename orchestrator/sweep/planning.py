"""From what the user asked for to a plan, every variant of which has been checked."""

from collections.abc import Mapping
from math import inf, prod
from numbers import Integral
from pathlib import Path
from typing import Any

from bandmarket.errors import InputError
from bandmarket.market import Market
from nodes.code import Code, Watch, code_in_use
from orchestrator.inputs import MarketSettings
from orchestrator.results.code import CODE, load_code, own_digest
from orchestrator.results.fields import release
from orchestrator.scenario import Scenario, changed, load_scenario, settings_of
from orchestrator.scenario.units import seconds
from orchestrator.sweep.plan import MOST_RUNS, MOST_VARIANTS, Axis, Plan
from orchestrator.sweep.search import Search
from orchestrator.sweep.values import texts
from orchestrator.timing import DEFAULT_TICK, process_count
from orchestrator.workers.belongings import FILE_KEYS, Belongings
from orchestrator.world import World

RUNS = 20


def make_plan(
    source: Scenario | Path | str | None,
    flags: Mapping[str, Any],
    vary: Mapping[str, Any],
    runs: int | None,
    search: Search | None,
) -> tuple[Plan, Belongings]:
    """The plan, and its files and code. Raises `InputError` for any bad variant."""
    keys = [key.replace("-", "_") for key in (*flags, *vary, *([search.key] if search else []))]
    for key in keys[len(flags) :]:
        if keys.count(key) > 1:
            raise InputError(f"{key} is given twice; expected it to be set, varied or searched")
        if key == "code":
            raise InputError("code cannot be varied; give the versions names, and vary algorithm")
    axes = {key.replace("-", "_"): texts(key, values) for key, values in vary.items()}
    listed_seeds = axes.pop("seed", None)
    count = _count(runs, listed_seeds)
    _check_size(prod(map(len, axes.values())) * (search.steps + 2 if search else 1), count)

    ends = {search.key: (search.text(search.start), search.text(search.end))} if search else {}
    base = _base(source, {**flags, **{key: values[0] for key, values in (axes | ends).items()}})
    seeds = _seeds(base.seed, count, listed_seeds)
    base = changed(base, seed=seeds[0])
    if search is not None:
        search = _fitted(search, base)

    with code_in_use(base.code) as code, Watch(code.modules, base.call_timeout_s):
        _check_variants(base, axes | ends, search is not None, code)
    code.check_travels()
    belongings, settings = Belongings(code), settings_of(base)
    settings.pop("code", None)
    settings |= {"code": CODE} if code.files else {}
    belongings.keep_files_of(settings)
    kept_axes = tuple(_axis(key, values, belongings) for key, values in axes.items())
    if base.keys is not None:
        settings["keys"] = str(base.keys.resolve())
    plan = Plan(
        version=release(),
        settings=settings,
        vary=kept_axes,
        search=search,
        seeds=seeds,
        files=belongings.digests,
        code=own_digest(),
        user_code=code.digest if code.files else None,
        warnings=tuple(code.all_warnings()),
        implied={},
    )
    return plan, belongings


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


def _base(source: Scenario | Path | str | None, flags: dict[str, Any]) -> Scenario:
    """The first variant: in the simulator, unless a transport or a broker is named."""
    if isinstance(source, Scenario):
        base, named = changed(source, **flags), source.model_fields_set | flags.keys()
    else:
        base = load_scenario(source, **flags)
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


def _fitted(search: Search, base: Scenario) -> Search:
    """The schema shows whether the setting takes only whole numbers."""
    value: Any = base.model_dump(mode="json")
    for part in search.key.split("."):
        value = value[int(part)] if isinstance(value, list) else value.get(part)
    if search.key == "seed" or isinstance(value, bool):
        raise InputError(f"{search.key} cannot be searched; expected a quantity, such as loss")
    whole = isinstance(value, int) and not search.key.startswith("options.")
    return search.model_copy(update={"whole": whole})


def _axis(key: str, values: tuple[str, ...], belongings: Belongings) -> Axis:
    if key.split(".")[-1] not in FILE_KEYS or key.startswith("options."):
        return Axis(key=key, values=values)
    return Axis(key=key, values=values, copies={v: belongings.keep(Path(v)) for v in values})


def _check_variants(
    base: Scenario, axes: Mapping[str, tuple[str, ...]], searching: bool, code: Code
) -> None:
    """Take each variant, with the first seed, as far as its first round."""
    variants: list[dict[str, str]] = [{}]
    for key, values in axes.items():
        variants = [flags | {key: value} for flags in variants for value in values]
    markets: dict[str, Market] = {}  # only the last, since one may be large
    seen: dict[str, str] = {}
    for flags in variants:
        label = ", ".join(f"{key}={value}" for key, value in flags.items())
        try:
            scenario = changed(base, **flags)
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
    if scenario.transport != "sim":
        process_count(scenario, market)
    world = World(scenario, market, seconds(scenario.tick or DEFAULT_TICK))
    if searching and world.moves_until == inf:
        raise InputError("a search needs verdicts, and the channels never rest; set motion_until")
