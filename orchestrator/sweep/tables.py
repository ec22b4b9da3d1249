"""The findings as CSV for programs, and as short text for people."""

import csv
import math
from collections.abc import Collection
from io import StringIO
from typing import Any

from orchestrator.results.wording import counted, share_text
from orchestrator.sweep.findings import SweepTables
from orchestrator.sweep.record import Row
from orchestrator.sweep.statistics import Measure

Readable = tuple[list[str], list[list[str]]]  # headings and rows
FAILED = "failed"
_BASELINE = "strongest_"
_HEADLINE = (
    *("rounds", "recovery_rounds", "welfare_lost"),
    *("tracking_price_error", "tracking_rate_error", "tracking_welfare_ratio"),
    *("floor_rate_error", "floor_welfare_lost"),
)
_ASIDE = {
    "unconfirmed": "unconfirmed",
    "testbed_failures": "testbed failures",
    "pending": "pending",
    "warned": "warned",
}


def csv_text(rows: list[Row]) -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    file = StringIO()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerows([map(_inert, line) for line in (*rows[:1], *(r.values() for r in rows))])
    return file.getvalue()


def _inert(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    text = value.replace("\r", " ").encode(errors="replace").decode()
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def headline(findings: SweepTables) -> str:
    counts = findings.counts
    judged = counts["converged"] + counts["not_converged"]
    if not findings.complete:
        return f"incomplete: {judged:,} of {counted(counts['runs'], 'run')} have a verdict"
    start = f"{counted(judged, 'run')} of {counted(len(findings.by_variant), 'variant')}"
    if all(row["success_rate"] is not None for row in findings.summary):
        doubt = f", {counts['unconfirmed']:,} of them unconfirmed" * bool(counts["unconfirmed"])
        return f"{start}: {counts['converged']:,} converged{doubt}"
    return f"{start} on moving channels"


def headline_measures(findings: SweepTables) -> list[Measure]:
    """The few that are drawn. After events, `rounds` says little but when the last one was."""
    chosen = [measure for measure in findings.measures if measure.name in _HEADLINE]
    disturbed = any(measure.kind in ("recovery", "tracking") for measure in chosen)
    return [measure for measure in chosen if not (disturbed and measure.kind == "verdict")]


def number_text(value: float | None) -> str:
    if value is None:
        return "–"
    if math.isinf(value):
        return FAILED
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def summary_table(
    findings: SweepTables, measures: list[Measure], spread: bool, counts: bool = True
) -> Readable:
    """With `spread`, a median comes with its interval and its deciles."""
    verdicts = ["converged", "success (95% CI)"] if counts and findings.has_verdicts else []
    aside = [key for key in _ASIDE if counts and any(row[key] for row in findings.summary)]
    headings = [*findings.plan.keys, *verdicts, *(_ASIDE[key] for key in aside)]
    for measure in measures:
        headings += [f"{measure.title}, median", *["its 95% CI", "10% to 90%"] * spread]
    rows = []
    for variant, row in findings.by_variant.items():
        cells = [*variant, *(_success(row) if verdicts else []), *(f"{row[k]:,}" for k in aside)]
        for name in (measure.name for measure in measures):
            cells.append(number_text(row[f"{name}_median"]))
            if spread:
                cells.append(_range(row[f"{name}_median_low"], row[f"{name}_median_high"]))
                cells.append(_range(row[f"{name}_p10"], row[f"{name}_p90"]))
        rows.append(cells)
    return headings, rows


def medians_table(findings: SweepTables, kind: str, names: Collection[str] = ()) -> Readable:
    """The measures of one kind, or those named, by their medians. The baseline's is in brackets."""
    measures = [m for m in findings.measures if m.kind == kind and not m.name.startswith(_BASELINE)]
    measures = [m for m in measures if m.name in names or not names]

    def cell(row: Row, name: str) -> str:
        ours = row[f"{name}_median"]
        theirs = row.get(f"{_BASELINE}{name.removeprefix('market_')}_median")
        return measure_text(name, ours) + ("" if theirs is None else f" ({number_text(theirs)})")

    rows = [
        [*variant, *(cell(row, measure.name) for measure in measures)]
        for variant, row in findings.by_variant.items()
    ]
    return [*findings.plan.keys, *(measure.title for measure in measures)], rows if measures else []


def measure_text(name: str, value: float | None) -> str:
    if (
        value is None
        or math.isinf(value)
        or not ("gain" in name or name in ("availability", "idle"))
    ):
        return number_text(value)
    return f"{value:+.1%}" if "gain" in name else share_text(value)


def limits_table(findings: SweepTables) -> Readable:
    keys = findings.plan.keys[:-1]
    columns = [*keys, "status", "holds_at", "breaks_at", "surely_holds_at", "surely_breaks_at"]
    headings = [*keys, *(column.replace("_", " ") for column in columns[len(keys) :])]
    rows = [["–" if row[k] is None else str(row[k]) for k in columns] for row in findings.limits]
    return headings, rows


def _success(row: Row) -> list[str]:
    if row["success_rate"] is None:
        return ["–", "–"]
    low, high = math.floor(100 * row["success_low"]), math.ceil(100 * row["success_high"])
    return [
        f"{row['converged']:,} of {row['converged'] + row['not_converged']:,}",
        f"{share_text(row['success_rate'])} ({low}–{high})",
    ]


def _range(low: float | None, high: float | None) -> str:
    ends = number_text(low), number_text(high)
    return ends[0] if ends[0] == ends[1] else " to ".join(ends)
