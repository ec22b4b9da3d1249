"""The findings as CSV for programs, and as short text for people."""

import csv
import math
from collections.abc import Collection, Iterable
from io import StringIO

from orchestrator.results.wording import counted, share_text
from orchestrator.sweep.events import varied_events
from orchestrator.sweep.findings import SweepTables
from orchestrator.sweep.measures import BASIS, Measure, event_column
from orchestrator.sweep.record import Row

Readable = tuple[list[str], list[list[str]]]  # headings and rows
FAILED = "failed"
BASELINE = "strongest_"
_GAINS = ("gain", "equilibrium_gain", "round_gain", "gain_as_bought")
_OF_AN_EVENT = ("recovery_rounds", "welfare_lost")
_HEADLINE = (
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
    for line in (*rows[:1], *(row.values() for row in rows)):
        writer.writerow([_inert(one) if isinstance(one, (str, bool)) else one for one in line])
    return file.getvalue()


def _inert(value: str | bool) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    text = value.replace("\r", " ").encode(errors="replace").decode()
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def headline(findings: SweepTables) -> str:
    counts = findings.counts
    judged = counts["converged"] + counts["not_converged"] + counts["played"]
    if not findings.complete:
        return f"incomplete: {judged:,} of {counted(counts['runs'], 'run')} have a verdict"
    start = f"{counted(judged, 'run')} of {counted(len(findings.by_variant), 'variant')}"
    if findings.cheated and (cost := _medians(findings, "harm", "cheats_paid")):
        return f"{start}: a lasting cheat does harm of {cost[0]} a round, and pays {cost[1]}"
    if speed := _medians(findings, "throughput_median"):
        return f"{start}: a median throughput of {speed[0]} Mbit/s"
    if counts["played"] == judged and (welfare := _medians(findings, "totals_welfare")):
        return f"{start}: a welfare of {welfare[0]} a round; no equilibrium is sought"
    if any(row["success_rate"] is None and not row["played"] for row in findings.summary):
        return f"{start} on moving channels"
    doubt = f", {counts['unconfirmed']:,} of them unconfirmed" * bool(counts["unconfirmed"])
    played = f"; {counts['played']:,} sought no equilibrium" * bool(counts["played"])
    return f"{start}: {counts['converged']:,} converged{doubt}{played}"


def _medians(findings: SweepTables, *names: str) -> list[str]:
    """The range of each measure's median over the variants, or nothing if one has none."""
    columns = [[row.get(f"{name}_median") for row in findings.summary] for name in names]
    known = [[value for value in column if value is not None] for column in columns]
    return [range_text(min(own), max(own)) for own in known] if all(known) else []


def headline_measures(findings: SweepTables) -> list[Measure]:
    """The few that are drawn. After events, `rounds` says little but when the last one was."""
    have = {measure.name: measure for measure in findings.measures}
    cheats = ["harm", "cheats_paid"]
    names = [*cheats * bool(findings.cheated), "throughput_p5", "throughput_median"]
    names += findings.plan.metrics
    if findings.counts["played"] and "throughput_median" not in have:
        names += ["totals_welfare", "totals_rate_shared"]
    varied = [event_column(k, name) for k in varied_events(findings.plan) for name in _OF_AN_EVENT]
    events = [name for name in varied if name in have] or _OF_AN_EVENT
    disturbed = any(measure.kind in ("recovery", "tracking") for measure in have.values())
    names += [*["rounds"] * (not (disturbed or findings.cheated)), *events, *cheats, *_HEADLINE]
    names += ["bytes_per_handset_s"] * ("deadband" in findings.plan.keys)
    chosen = [have[name] for name in dict.fromkeys(names) if name in have]
    aparts = dict.fromkeys(one.apart for one in chosen if one.apart)
    return chosen + [have[k] for k in aparts if k in have and any(r[k] for r in findings.runs)]


def event_measures(findings: SweepTables) -> list[Measure]:
    """The two main ones of each event, where there are several events."""
    events = (one for one in findings.measures if one.kind == "event")
    return [one for one in events if one.name in (event_column(one.event, n) for n in _OF_AN_EVENT)]


def basis(findings: SweepTables, measures: Iterable[Measure | None]) -> str:
    """Sentences on what `measures` count, and over which rounds."""
    spans = {(run.get("first_round"), run.get("last_round")) for run in findings.runs}
    spans -= {(None, None)}
    rounds, mean = "each run's span (first_round to last_round in runs.csv)", ", as means a round"
    if not spans:  # an earlier release's
        rounds, mean = "the last round, or of the motion", ""
    elif all(first == last for first, last in spans):
        rounds, mean = "each run's last round", ""
    elif len(spans) == 1:
        rounds = "rounds {:,} to {:,}".format(*spans.pop())
    kinds = (measure.kind if measure else "verdict" for measure in measures)
    return " ".join(
        dict.fromkeys(
            BASIS[k].format(rounds=rounds, span=rounds + mean) for k in kinds if k in BASIS
        )
    )


def number_text(value: float | None) -> str:
    if value is None:
        return "–"
    if math.isinf(value):
        return FAILED
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def leads_with_verdicts(findings: SweepTables) -> bool:
    """A market with a lasting cheat is not expected to reach the honest equilibrium."""
    return findings.has_verdicts and findings.cheated != findings.by_variant.keys()


def summary_table(
    findings: SweepTables, measures: list[Measure], spread: bool, counts: bool = True
) -> Readable:
    """With `spread`, a median comes with its interval and its deciles."""
    verdicts = ["converged", "success (95% CI)"] * (counts and leads_with_verdicts(findings))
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
                cells.append(range_text(row[f"{name}_median_low"], row[f"{name}_median_high"]))
                cells.append(range_text(row[f"{name}_p10"], row[f"{name}_p90"]))
        rows.append(cells)
    return headings, rows


def medians_table(findings: SweepTables, kind: str, names: Collection[str] = ()) -> Readable:
    """The measures of one kind, or those named, by their medians. The baseline's is in brackets."""
    measures = [m for m in findings.measures if m.kind == kind and not m.name.startswith(BASELINE)]
    measures = [m for m in measures if m.name in names or not names]

    def cell(row: Row, name: str) -> str:
        ours = row[f"{name}_median"]
        theirs = row.get(f"{BASELINE}{name.removeprefix('market_')}_median")
        return measure_text(name, ours) + ("" if theirs is None else f" ({number_text(theirs)})")

    rows = [
        [*variant, *(cell(row, measure.name) for measure in measures)]
        for variant, row in findings.by_variant.items()
    ]
    return [*findings.plan.keys, *(measure.title for measure in measures)], rows if measures else []


def measure_text(name: str, value: float | None) -> str:
    if value is None or math.isinf(value) or name not in (*_GAINS, "availability", "idle"):
        return number_text(value)
    return f"{value:+.1%}" if name in _GAINS else share_text(value)


def events_table(findings: SweepTables) -> Readable:
    """A row for each event of each variant."""
    measures, rows = event_measures(findings), []
    for variant, row in findings.by_variant.items():
        for k in sorted({measure.event for measure in measures if measure.event is not None}):
            values = [row.get(f"{event_column(k, name)}_median") for name in _OF_AN_EVENT]
            title = next(one.title for one in measures if one.event == k).partition(":")[0]
            rows += [[*variant, title, *map(number_text, values)]] * (values != [None, None])
    return [
        *findings.plan.keys,
        "event",
        "rounds to recover",
        "welfare lost, summed over rounds",
    ], rows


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


def range_text(low: float | None, high: float | None) -> str:
    ends = number_text(low), number_text(high)
    return ends[0] if ends[0] == ends[1] else " to ".join(ends)
