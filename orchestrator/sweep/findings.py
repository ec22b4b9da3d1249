"""All that a sweep has found, as tidy tables: a function of its plan and its journal alone."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, takewhile
from pathlib import Path
from typing import Any, Self

from bandmarket.errors import Caution, code_of
from orchestrator.results.wording import counted
from orchestrator.sweep.events import has_lasting_cheat, shown_events, with_each_event
from orchestrator.sweep.folder import Journal
from orchestrator.sweep.measures import MEASURES, OF_AN_EQUILIBRIUM, Kind, Measure, measures_of
from orchestrator.sweep.pairs import Pairs, paired, span_warnings
from orchestrator.sweep.plan import FORMAT, NAMED, Plan, brackets, variants
from orchestrator.sweep.record import Record, Row, Variant
from orchestrator.sweep.replay import Replay
from orchestrator.sweep.search import Bracket
from orchestrator.sweep.statistics import summarise
from orchestrator.sweep.values import cell

LISTED_MESSAGES = 5
_APART = {measure.apart for measure in MEASURES if measure.apart}
_FREE = ("other", "run_error")  # the codes that say nothing of their text
COUNTS = (
    "runs",
    "converged",
    "unconfirmed",
    "not_converged",
    "played",
    "testbed_failures",
    "pending",
)


@dataclass(frozen=True, eq=False)
class SweepTables:
    """`runs`, `summary`, `pairs`, `events` and `limits` are the rows of the CSV files so named.

    Each is a list of dicts with the same keys, which `pandas.DataFrame` takes as it is.
    `warnings` is what a reader must know before quoting a number. `rates` has each run's
    quantiles of the users' rates. `measures` are those that some variant has a median of, and
    `cheated` the variants with a lasting cheat.
    """

    folder: Path | None
    counts: dict[str, int]
    warnings: list[str]
    plan: Plan = field(repr=False)
    runs: list[Row] = field(repr=False)
    events: list[Row] = field(repr=False)
    limits: list[Row] = field(repr=False)
    by_variant: dict[Variant, Row] = field(repr=False)
    rates: dict[Variant, list[dict[str, list[float]]]] = field(repr=False, default_factory=dict)
    measures: list[Measure] = field(repr=False, default_factory=list)
    by_pair: Pairs = field(repr=False, default_factory=dict)
    cheated: set[Variant] = field(repr=False, default_factory=set)

    @property
    def summary(self) -> list[Row]:
        return list(self.by_variant.values())

    @property
    def complete(self) -> bool:
        """Whether every run has a verdict."""
        return not (self.counts["pending"] or self.counts["testbed_failures"])

    @property
    def pairs(self) -> list[Row]:
        """Each variant less the baseline, for each measure."""
        pairs = self.by_pair.items()
        return [_values(self.plan, variant) | row for (variant, _), row in pairs]

    @property
    def warning_codes(self) -> list[str]:
        return list(map(code_of, self.warnings))

    @property
    def has_verdicts(self) -> bool:
        return any(row["success_rate"] is not None for row in self.summary)

    def fields(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {
            "format": FORMAT,
            "version": self.plan.version,
            "code": {"bandmarket": self.plan.code, "user": self.plan.user_code},
            "complete": self.complete,
            **self.counts,
            "varied": self.plan.keys,
            "seeds": self.plan.seeds,
            "summary": self.summary,
            "pairs": self.pairs,
            "limits": self.limits,
            "warnings": self.warnings,
            "warning_codes": self.warning_codes,
            "folder": self.folder and str(self.folder),
        }

    @classmethod
    def of(cls, folder: Path | None, plan: Plan, journal: Journal) -> Self:
        runs: list[Row] = []
        events: list[Row] = []
        summary: dict[Variant, Row] = {}
        kept: dict[Variant, list[Record]] = {}
        scenarios = {variant: plan.scenario(variant) for variant in variants(plan, journal.records)}
        shown = shown_events(plan, scenarios)
        measures = measures_of(list(plan.metrics), plan.less_is_better, shown)
        cheated: set[Variant] = set()
        restless = 0
        for variant, scenario in scenarios.items():
            found = (journal.records.get((variant, seed)) for seed in plan.seeds)
            kept[variant] = records = [with_each_event(r, scenario, shown) for r in found if r]
            # Runs that all end before their trace or series does never saw the channels rest.
            trends = {record.measures.get("trend") for record in records if record.judged}
            endless = (scenario.moving and scenario.motion_until is None) or trends == {"tracking"}
            seeking = not any(record.outcome == "played" for record in records)
            restless += endless and seeking
            if has_lasting_cheat(scenario) and any("harm" in one.measures for one in records):
                cheated.add(variant)
            blank: set[Kind] = {"recovery", "event", "steadiness"} if variant in cheated else set()
            judging = seeking and not endless
            own = [one for one in measures if judging or one.kind not in OF_AN_EQUILIBRIUM]
            values, replay = _values(plan, variant), Replay(plan, variant, scenario)
            summary[variant] = values | summarise(records, len(plan.seeds), judging, own, blank)
            for record in records:
                run = values | {"seed": record.seed}
                runs.append(run | _run(record, replay))
                events += [run | {"event": k} | event for k, event in enumerate(record.events)]
        summary = dict(zip(summary, _aligned(list(summary.values())), strict=True))
        rows, records = list(summary.values()), [one for own in kept.values() for one in own]
        measures = [m for m in measures if any(r.get(f"{m.name}_median") is not None for r in rows)]
        return cls(
            folder,
            {name: sum(row[name] for row in rows) for name in COUNTS},
            [
                *(Caution("user_code", text) for text in plan.warnings),
                *_warnings(rows, records, len(journal.repeated), restless),
                *_metric_warnings(plan, records),
                *span_warnings(plan, kept),
            ],
            plan,
            _aligned(runs, last=("warnings", "warning_codes", "error", "replay")),
            events,
            [_limit(plan, *one, summary) for one in brackets(plan, journal.records).items()],
            summary,
            {variant: [one.rates for one in own if one.rates] for variant, own in kept.items()},
            measures,
            paired(plan, kept, summary, measures),
            cheated,
        )


def _values(plan: Plan, variant: Variant) -> Row:
    """A variant's name stays text, whatever it looks like."""
    pairs = zip(plan.keys, variant, strict=False)
    return {key: text if key == NAMED else cell(text) for key, text in pairs}


def _run(record: Record, replay: Replay) -> Row:
    return {
        "outcome": record.outcome,
        "converged": record.converged if record.judged and record.outcome != "played" else None,
        **record.measures,
        "warnings": " | ".join(record.warnings) or None,
        "warning_codes": " ".join(record.warning_codes) or None,
        "error": record.error or " | ".join(map(": ".join, record.faults.items())) or None,
        "replay": replay.command(record.seed, record.measures.get("tick_s")),
    }


def _aligned(rows: list[Row], last: tuple[str, ...] = ()) -> list[Row]:
    """Give every row every column."""
    columns = [key for key in dict.fromkeys(chain.from_iterable(rows)) if key not in last]
    empty = dict.fromkeys([*columns, *last])
    return [empty | row for row in rows]


def _limit(plan: Plan, varied: Variant, bracket: Bracket, summary: dict[Variant, Row]) -> Row:
    """`surely` is as far as every probe from that end has its whole interval on its side."""
    assert plan.search is not None
    target = plan.search.target
    probes = [(v[-1], row) for v, row in summary.items() if v[:-1] == varied]
    above = list(takewhile(lambda probe: (probe[1]["success_low"] or 0) >= target, probes))
    below = list(takewhile(lambda probe: (probe[1]["success_high"] or 1) < target, probes[::-1]))
    found = {
        "holds_at": bracket.holds,
        "breaks_at": bracket.breaks,
        "surely_holds_at": above[-1][0] if above else None,
        "surely_breaks_at": below[-1][0] if below else None,
    }
    return {
        **_values(plan, varied),
        "setting": plan.search.key,
        "target": target,
        "status": bracket.status,
        **{name: text and cell(text) for name, text in found.items()},
    }


def _warnings(
    summary: list[Row], records: list[Record], repeated: int, restless: int
) -> Iterator[str]:
    def total(column: str) -> int:
        return sum(row[column] for row in summary)

    unfinished = sum(record.measures.get("trend") == "unfinished" for record in records)
    for code, count, noun, text in (
        (
            "pending",
            total("pending"),
            "run",
            "still to be made. Slow runs end last, so the rest may flatter",
        ),
        (
            "testbed_failure",
            total("testbed_failures"),
            "run",
            "without a verdict because the testbed failed: counted neither way, and repeated "
            "when the sweep is resumed",
        ),
        (
            "unconfirmed",
            total("unconfirmed"),
            "run",
            "converged but not confirmed: max_rounds or the timeout cut the hold short",
        ),
        (
            "earlier_verdict",
            sum(record.converged and "confirmed" not in record.measures for record in records),
            "run",
            "judged by an earlier release, which asked for only 20 rounds within the tolerance",
        ),
        (
            "earlier_outcome",
            sum(record.judged and "totals_welfare" not in record.measures for record in records),
            "run",
            "measured by an earlier release, whose welfare, gains and rates count what users asked "
            "for, delivered or not: do not set them beside today's",
        ),
        (
            "unconfirmed_recovery",
            sum(any(map(_unconfirmed, r.events)) for r in records if r.outcome != "played"),
            "run",
            "with a recovery that is not confirmed: the next event or the end cut its hold short",
        ),
        (
            "unserved_rounds",
            sum(any(record.measures.get(name) for name in _APART) for record in records),
            "run",
            "with rounds in which a user's utility was −∞. Sums and means of welfare leave those "
            "out, so read them beside the columns of unserved_rounds",
        ),
        ("repeated", repeated, "run", "repeated after a testbed failure"),
        (
            "machine_shaped",
            total("machine_shaped"),
            "run",
            "shaped by the machine's speed (missed ticks, a slow broker or the timeout), "
            "each counted by its verdict",
        ),
        (
            "unfinished",
            unfinished,
            "run",
            "stopped before the last event, and counted as not converged",
        ),
        (
            "identical",
            total("identical"),
            "variant",
            "with the same result for every seed, each counted as one run in its intervals",
        ),
        (
            "restless",
            restless,
            "variant",
            "with channels that never rest: no success rate, only tracking",
        ),
    ):
        if count:
            yield Caution(code, f"{counted(count, noun)} {text}")
    errors = [Caution("run_error", record.error) for record in records if record.error]
    yield from _commonest(errors, "failed")
    yield from _commonest([one for record in records for one in _each_code(record)], "warned")


def _each_code(record: Record) -> Iterable[Caution]:
    """So that a run counts once for a code."""
    return {one if one.code == "other" else one.code: one for one in record.cautions}.values()


def _metric_warnings(plan: Plan, records: list[Record]) -> Iterator[str]:
    for name in plan.metrics:
        if faults := [record.faults[name] for record in records if name in record.faults]:
            worst = "highest" if name in plan.less_is_better else "lowest"
            yield Caution(
                "metric_failed",
                f"the metric {name} failed in {counted(len(faults), 'run')}, where it counts as "
                f"the worst value, the {worst}{'; for example' * (len(faults) > 1)}: {faults[0]}",
            )


def _unconfirmed(event: Row) -> bool:
    return event["recovery_rounds"] is not None and event.get("confirmed") is False


def _commonest(messages: list[Caution], verb: str) -> Iterator[str]:
    """Those of one code are told once. Free texts are, if they differ only in their numbers."""
    groups: dict[str, list[Caution]] = {}
    for one in messages:
        free = one.code in _FREE
        groups.setdefault(re.sub(r"\d[\d.,]*", "#", one) if free else one.code, []).append(one)
    listed = 0
    for own in sorted(groups.values(), key=len, reverse=True):
        listed += (free := own[0].code in _FREE)
        if not free or listed <= LISTED_MESSAGES:
            example = ", for example" if len(own) > 1 else ""
            yield Caution(own[0].code, f"{counted(len(own), 'run')} {verb}{example}: {own[0]}")
