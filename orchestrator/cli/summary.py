"""A run's result in the terminal, verdict first."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rich.console import Console

from orchestrator.cli.text import printable
from orchestrator.results import wording
from orchestrator.results.folder import RunFolder
from orchestrator.results.schema import (
    ComparisonFields,
    ErrorFields,
    EventFields,
    Outcome,
    TimingFields,
    TrackingFields,
)

LISTED_EVENTS, LISTED_OUTAGES, LISTED_PROVIDERS = 12, 5, 10
_STYLES = {"good": "bold green", "bad": "bold red", "unknown": "bold yellow", "moving": "bold blue"}


def errors_text(errors: ErrorFields | dict[str, float]) -> str:
    return wording.errors_text(errors, 1, "  ")


def show_result(result: Outcome, out: Console, verbose: bool = False) -> None:
    """The verdict, what it rests on, any warning and the report; with `verbose`, every figure."""
    verdict = wording.verdict_of(result)
    out.print(f"{verdict.clause}: {verdict.reason}", style=_STYLES[verdict.tone])
    for label, text in [
        ("next", verdict.advice),
        *_grounds(result),
        *(_details(result) if verbose else ()),
    ]:
        if text:
            out.print(printable(f"  {label:<13}{text}"))
    for warning in result.warnings:
        out.print(printable(f"warning: {warning}"), style="yellow")
    if result.folder:
        page = RunFolder(result.folder).report
        out.print(printable(f"report  {page}" if page.exists() else f"folder  {result.folder}"))


def comparison_lines(
    comparison: ComparisonFields, tracking: TrackingFields | None = None
) -> list[str]:
    """What the market gains over strongest-signal association, and both side by side."""
    table = _table(wording.COMPARED[1:], wording.comparison_rows(comparison, tracking))
    return [*table, *wording.gain_text(comparison, tracking).split("; ")]


def _table(sides: Iterable[str], rows: Iterable[Sequence[Any]]) -> list[str]:
    cells = [("", *sides), *((name, *map(_figure, values)) for name, *values in rows)]
    widths = [max(len(side) + 2, 10) for side in cells[0][1:]]
    return [f"{name:<28}" + "".join(map(str.rjust, values, widths)) for name, *values in cells]


def _figure(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1e4 and abs(value) < 1e8 else f"{value:.4g}"


def _grounds(result: Outcome) -> Iterator[tuple[str, str | None]]:
    judged = wording.is_judged(result)
    tracking = result.tracking if result.algorithm != "strongest" else None
    yield "replay", wording.replay_text(result)
    yield "free-running", result.traffic and wording.lateness_text(result.traffic)
    yield "cheats", wording.passing_cheats_text(result)
    yield "one radio", wording.one_radio_text(result)
    for k, (label, text) in enumerate(wording.tracking_facts(tracking) if tracking else ()):
        yield "" if k else "tracking", f"{label}: {text}"
    for note in result.reading:
        yield "read", note
    yield "errors", errors_text(result.errors) if judged else None
    yield "error floor", result.floor and wording.floor_text(result.floor)
    yield from _listed("event", [_event(one, judged) for one in result.events], LISTED_EVENTS)


def _details(result: Outcome) -> Iterator[tuple[str, str | None]]:
    messages, tracking = result.messages, result.tracking
    yield "steadiness", wording.steadiness_text(result)
    if wording.is_judged(result) and result.providers <= LISTED_PROVIDERS:
        yield "prices", "  ".join(f"{price:.5g}" for price in result.prices)
    for k, line in enumerate(wording.welfare_lines(result)):
        yield "" if k else "welfare", line
    for label, moment in (("settled", result.settled), ("paper's stop", result.paper_stop)):
        if moment and wording.is_judged(result):
            yield label, f"round {moment['round']}, at {errors_text(moment['errors'])}"
    rejected = sum(messages["rejected"].values())
    fates = [f"{messages[fate]:,} {fate}" for fate in ("sent", "delivered", "dropped")]
    if missed := messages.get("no_receiver"):
        fates.append(f"{missed:,} for users absent or out of range")
    yield "messages", ", ".join(fates + [f"{rejected:,} rejected"] * bool(rejected))
    yield "bytes sent", wording.bytes_text(messages)
    yield "timing", _timing(result.timing)
    outages = list(map(wording.outage_text, result.timing.get("outages", ())))
    yield from _listed("outage", outages, LISTED_OUTAGES)
    if result.traffic:
        sides = wording.traffic_sides(result.traffic, result.algorithm)
        for k, line in enumerate(_table(sides, wording.traffic_rows(sides.values()))):
            yield "" if k else "throughput", line
    if compared := wording.comparable(result):
        yield "comparison", wording.comparison_basis(result)
        yield from (("", line) for line in comparison_lines(compared, tracking))


def _listed(label: str, lines: list[str], most: int) -> Iterator[tuple[str, str]]:
    yield from ((label, line) for line in lines[:most])
    if len(lines) > most:
        yield label, f"and {len(lines) - most} more in result.json"


def _timing(timing: TimingFields) -> str:
    parts = [f"{timing['wall_s']:.1f} s"]
    if timing["mean_age_ticks"] is not None:
        parts.append(f"demands {timing['mean_age_ticks']:.2f} ticks old")
    if timing["mean_transit_s"] is not None:
        parts.append(f"{1000 * timing['mean_transit_s']:.1f} ms through the broker")
        parts.append(f"{timing['missed_ticks']:,} ticks missed ({timing['missed_share']:.1%})")
    return ", ".join(parts)


def _event(event: EventFields, judged: bool) -> str:
    what = " ".join([event["kind"], *event["node"], f"at round {event['at']}"])
    if (worst := event["worst_errors"]) is None:
        return f"{what}: not reached"
    largest = max(worst["price"], worst["clearing"], worst["rate"])
    recovery = f"worst error {largest:.2g}, {wording.recovery_text(event)}, " if judged else ""
    return f"{what}: {recovery}welfare lost {wording.loss_text(event)}"
