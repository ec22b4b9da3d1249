"""All that a sweep has found, as tidy tables: a function of its plan and its journal alone."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any, Self

from orchestrator.results.wording import counted
from orchestrator.sweep.folder import Journal
from orchestrator.sweep.plan import FORMAT, Plan, brackets, variants
from orchestrator.sweep.record import Record, Row, Variant
from orchestrator.sweep.replay import Replay
from orchestrator.sweep.search import Bracket
from orchestrator.sweep.statistics import MEASURES, Measure, summarise
from orchestrator.sweep.values import cell

LISTED_MESSAGES = 5
COUNTS = ("runs", "converged", "unconfirmed", "not_converged", "testbed_failures", "pending")


@dataclass(frozen=True, eq=False)
class SweepTables:
    """`runs`, `summary`, `events` and `limits` are the rows of the CSV files of those names.

    Each is a list of dicts with the same keys, which `pandas.DataFrame` takes as it is.
    `warnings` is what a reader must know before quoting a number. `rates` has each run's
    quantiles of the users' rates.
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

    @property
    def summary(self) -> list[Row]:
        return list(self.by_variant.values())

    @property
    def complete(self) -> bool:
        """Whether every run has a verdict."""
        return not (self.counts["pending"] or self.counts["testbed_failures"])

    @property
    def measures(self) -> list[Measure]:
        """Those that some variant has a median of."""
        rows = self.summary
        return [m for m in MEASURES if any(r.get(f"{m.name}_median") is not None for r in rows)]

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
            "limits": self.limits,
            "warnings": self.warnings,
            "folder": self.folder and str(self.folder),
        }

    @classmethod
    def of(cls, folder: Path | None, plan: Plan, journal: Journal) -> Self:
        runs: list[Row] = []
        events: list[Row] = []
        summary: dict[Variant, Row] = {}
        kept: list[Record] = []
        rates, restless = {}, 0
        for variant in variants(plan, journal.records):
            records = [r for seed in plan.seeds if (r := journal.records.get((variant, seed)))]
            scenario, replay = plan.scenario(variant), Replay(plan, variant)
            endless = scenario.moving and scenario.motion_until is None
            # Runs that all end before their trace or series does never saw the channels rest.
            trends = {record.measures.get("trend") for record in records if record.judged}
            endless = endless or trends == {"tracking"}
            values = dict(zip(plan.keys, map(cell, variant), strict=True))
            summary[variant] = values | summarise(records, len(plan.seeds), endless)
            restless += endless
            kept += records
            rates[variant] = [record.rates for record in records if record.rates]
            for record in records:
                run = values | {"seed": record.seed}
                runs.append(run | _run(record, replay))
                events += [run | {"event": k} | event for k, event in enumerate(record.events)]
        summary = dict(zip(summary, _aligned(list(summary.values())), strict=True))
        counts = {name: sum(row[name] for row in summary.values()) for name in COUNTS}
        limits = [
            _limit(plan, varied, bracket, summary)
            for varied, bracket in brackets(plan, journal.records).items()
        ]
        warnings = [*plan.warnings]
        warnings += _warnings(list(summary.values()), kept, len(journal.repeated), restless)
        runs = _aligned(runs, last=("warnings", "error", "replay"))
        return cls(folder, counts, warnings, plan, runs, events, limits, summary, rates)


def _run(record: Record, replay: Replay) -> Row:
    return {
        "outcome": record.outcome,
        "converged": record.converged if record.judged else None,
        **record.measures,
        "warnings": " | ".join(record.warnings) or None,
        "error": record.error,
        "replay": replay.command(record.seed, record.measures.get("tick_s")),
    }


def _aligned(rows: list[Row], last: tuple[str, ...] = ()) -> list[Row]:
    """Give every row every column."""
    columns = [*dict.fromkeys(key for row in rows for key in row if key not in last), *last]
    return [{key: row.get(key) for key in columns} for row in rows]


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
        **dict(zip(plan.keys, map(cell, varied), strict=False)),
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
    for count, noun, text in (
        (total("pending"), "run", "still to be made. Slow runs end last, so the rest may flatter"),
        (
            total("testbed_failures"),
            "run",
            "without a verdict because the testbed failed: counted neither way, and repeated "
            "when the sweep is resumed",
        ),
        (
            total("unconfirmed"),
            "run",
            "converged but not confirmed: max_rounds or the timeout cut the hold short",
        ),
        (
            sum(record.converged and "confirmed" not in record.measures for record in records),
            "run",
            "judged by an earlier release, which asked for only 20 rounds within the tolerance",
        ),
        (
            sum(any(map(_unconfirmed, record.events)) for record in records),
            "run",
            "with a recovery that is not confirmed: the next event or the end cut its hold short",
        ),
        (repeated, "run", "repeated after a testbed failure"),
        (
            total("machine_shaped"),
            "run",
            "shaped by the machine's speed (missed ticks, a slow broker or the timeout), "
            "each counted by its verdict",
        ),
        (unfinished, "run", "stopped before the last event, and counted as not converged"),
        (
            total("identical"),
            "variant",
            "with the same result for every seed, each counted as one run in its intervals",
        ),
        (restless, "variant", "with channels that never rest: no success rate, only tracking"),
    ):
        if count:
            yield f"{counted(count, noun)} {text}"
    yield from _commonest([record.error for record in records if record.error], "failed")
    yield from _commonest([text for record in records for text in record.warnings], "warned")


def _unconfirmed(event: Row) -> bool:
    return event["recovery_rounds"] is not None and event.get("confirmed") is False


def _commonest(messages: list[str], verb: str) -> Iterator[str]:
    """Messages that differ only in their numbers are told once."""
    shapes = [re.sub(r"\d[\d.,]*", "#", message) for message in messages]
    for shape, count in Counter(shapes).most_common(LISTED_MESSAGES):
        example = ", for example" if count > 1 else ""
        yield f"{counted(count, 'run')} {verb}{example}: {messages[shapes.index(shape)]}"
