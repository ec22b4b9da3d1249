"""A sweep's whole definition, as `sweep.json` holds it.

A plan names no place on any machine but a `keys` folder, and nothing of how it is run: neither the
workers nor the scheduler.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import product
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from orchestrator.scenario import Scenario, changed, load_scenario
from orchestrator.sweep.record import Key, Record, Variant
from orchestrator.sweep.search import Bracket, Search
from orchestrator.workers.belongings import KEPT_NAME

FORMAT = 1
MOST_VARIANTS, MOST_RUNS = 2_000, 200_000
NAMED = "variant"  # the key of the named variants
Records = Mapping[Key, Record]


class Axis(BaseModel):
    """A varied setting. `values` are labels, and `copies` has what they stand for, if not for
    themselves: a file's name in the folder, a reference to code, or a long list.

    The named variants are an axis too. `settings` has the whole scenario of each.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    key: str
    values: tuple[str, ...] = Field(min_length=1)
    copies: dict[str, str] = {}
    settings: dict[str, dict[str, Any]] = {}


class Plan(BaseModel):
    """`settings` are those of the first variant. `files` has the digest of each kept input.

    `code` is the digest of our source, and `user_code` that of the folder `code`, if there is one.
    `implied` are the defaults of the release that made the sweep, where they are not today's.
    `metrics` has references by name. `less_is_better`, `baseline` and `figures` change no run.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal[1] = 1
    version: str
    settings: dict[str, Any]
    vary: tuple[Axis, ...]
    search: Search | None
    seeds: tuple[int, ...] = Field(min_length=1)
    files: dict[Annotated[str, Field(pattern=KEPT_NAME)], str]
    installed_rules: tuple[str, ...] = ()  # only in the plans of 0.1
    code: str
    user_code: str | None = None
    warnings: tuple[str, ...] = ()  # about the user's code
    implied: dict[str, str] = {
        "lease": "60",
        "hold": "20",
    }  # a file without it is the first release's
    metrics: dict[str, str] = {}
    less_is_better: tuple[str, ...] = ()
    baseline: tuple[str, str] | None = None
    figures: Literal["png", "pdf", "svg"] = "png"

    @model_validator(mode="after")
    def _links_are_as_they_were(self) -> Self:
        """Before plans had metrics, a channel model made every pair a link."""
        modelled = "channel_model" in (*self.settings, *self.keys)
        if modelled and "metrics" not in self.model_fields_set:
            vars(self)["implied"] = self.implied | {"all_pairs": "true"}
        return self

    @property
    def keys(self) -> list[str]:
        """The varied settings, and last the searched one."""
        return [axis.key for axis in self.vary] + ([self.search.key] if self.search else [])

    @property
    def first(self) -> Variant:
        start = (self.search.text(self.search.start),) if self.search else ()
        return (*next(self.grid()), *start)

    @property
    def old_defaults(self) -> dict[str, str]:
        """What is implied, and neither set nor varied."""
        return {k: v for k, v in self.implied.items() if k not in (*self.settings, *self.keys)}

    @property
    def choices(self) -> tuple[object, ...]:
        """Those that change no run, and so may differ from one call to the next."""
        return self.baseline, self.less_is_better, self.figures

    @property
    def compared_with(self) -> tuple[str, str] | None:
        """The baseline's key and value: by default the first rule, or the first named variant."""
        firsts = {axis.key: axis.values[0] for axis in self.vary if len(axis.values) > 1}
        key = next((key for key in ("algorithm", NAMED) if key in firsts), None)
        return self.baseline or (None if key is None else (key, firsts[key]))

    @property
    def named(self) -> dict[str, dict[str, Any]]:
        """The settings of each named variant. Theirs is the first axis."""
        return self.vary[0].settings if self.vary else {}

    def grid(self) -> Iterator[Variant]:
        """Every combination of the varied values. A search adds its own value to each."""
        return product(*(axis.values for axis in self.vary))

    def flags(self, variant: Variant) -> dict[str, str]:
        """What makes `variant` of the settings, or of its named variant's."""
        flags = self.old_defaults | dict(zip(self.keys, variant, strict=True))
        flags |= {a.key: a.copies[flags[a.key]] for a in self.vary if a.copies}
        if "channels" in flags and flags["channels"] not in self.files:
            flags["channel_model"] = flags.pop("channels")
        return {key: value for key, value in flags.items() if key != NAMED}

    def scenario(self, variant: Variant) -> Scenario:
        """With the first seed, and files named as in the sweep's folder."""
        settings = self.named[variant[0]] if self.named else self.settings
        return changed(load_scenario(**settings), **self.flags(variant))

    def label(self, variant: Variant) -> str:
        """Also of a variant's first values only."""
        return ", ".join(f"{key}={value}" for key, value in zip(self.keys, variant, strict=False))


def brackets(plan: Plan, records: Records) -> dict[Variant, Bracket]:
    """How far the search has come for each combination of the varied values."""
    if (search := plan.search) is None:
        return {}

    def holds_at(varied: Variant, value: str) -> bool | None:
        """Known once every run is played, unless testbed failures could tip it either way."""
        played = [records.get(((*varied, value), seed)) for seed in plan.seeds]
        if None in played:
            return None
        least = sum(record.converged for record in played if record)
        most = least + sum(not record.judged for record in played if record)
        verdicts = {count / len(played) >= search.target for count in (least, most)}
        return verdicts.pop() if len(verdicts) == 1 else None

    return {varied: search.bisect(partial(holds_at, varied)) for varied in plan.grid()}


def variants(plan: Plan, records: Records) -> list[Variant]:
    """In the order of the tables: as the values were given, and a search's from its easy end."""
    if (search := plan.search) is None:
        return list(plan.grid())
    return [
        (*varied, value)
        for varied, bracket in brackets(plan, records).items()
        for value in sorted(bracket.probes, key=search.number, reverse=search.start > search.end)
    ]
