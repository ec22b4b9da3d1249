"""A run's result in words, verdict first."""

from collections.abc import Iterator, Mapping
from typing import Any

from rich.console import Console

from orchestrator.cli.text import printable
from orchestrator.results.result import Result

LISTED_EVENTS = 12


def errors_text(errors: Mapping[str, float]) -> str:
    return "  ".join(f"{name} {value:.1e}" for name, value in errors.items())


def show_result(result: Result, out: Console) -> None:
    out.print(_verdict(result), style="bold green" if result.converged else "bold red")
    for label, text in _details(result):
        out.print(printable(f"  {label:<12}{text}"))
    for warning in result.warnings:
        out.print(printable(f"warning: {warning}"), style="yellow")


def _verdict(result: Result) -> str:
    tolerance = result.scenario.tolerance
    if result.diagnosis is None:
        return f"converged at round {result.rounds}, to within {tolerance:g}"
    error, trend = result.diagnosis.error, result.diagnosis.trend
    if result.stopped == "interrupted":
        return f"interrupted after {result.rounds_run} rounds, with no verdict"
    return (
        f"not converged after {result.rounds_run} rounds: the {error} error is "
        f"{result.errors[error]:.1e} against a tolerance of {tolerance:g} ({trend})"
    )


def _details(result: Result) -> Iterator[tuple[str, str]]:
    messages, timing = result.messages, result.timing
    if result.diagnosis:
        yield "next", result.diagnosis.advice
    yield "errors", errors_text(result.errors)
    if len(result.prices) <= 10:
        yield "prices", "  ".join(f"{price:.5g}" for price in result.prices)
    yield "welfare", f"{result.welfare:.7g} of {result.reference.welfare:.7g}"
    for label, moment in (("settled", result.settled), ("paper's stop", result.paper_stop)):
        if moment:
            yield label + " ", f"round {moment['round']}, at {errors_text(moment['errors'])}"
    rejected = sum(messages["rejected"].values())
    yield (
        "messages",
        (
            f"{messages['sent']:,} sent, {messages['delivered']:,} delivered, "
            f"{messages['dropped']:,} dropped" + (f", {rejected:,} rejected" if rejected else "")
        ),
    )
    yield "timing", _timing(timing)
    for event in result.events[:LISTED_EVENTS]:
        yield "event", _event(event)
    if len(result.events) > LISTED_EVENTS:
        yield "event", f"and {len(result.events) - LISTED_EVENTS} more in result.json"
    if tracking := result.tracking:
        yield "tracking", f"mean errors {errors_text(tracking['mean_errors'])}"
        yield (
            "",
            (
                f"mean welfare {tracking['mean_welfare']:.5g} of {tracking['mean_optimum']:.5g}, "
                f"{tracking['handovers']:,} handovers"
            ),
        )
    if result.folder:
        yield "folder", str(result.folder)


def _timing(timing: Mapping[str, Any]) -> str:
    parts = [f"{timing['wall_s']:.1f} s"]
    if timing["mean_age_ticks"] is not None:
        parts.append(f"demands {timing['mean_age_ticks']:.2f} ticks old")
    if timing["mean_transit_s"] is not None:
        parts.append(f"{1000 * timing['mean_transit_s']:.1f} ms through the broker")
        parts.append(f"{timing['missed_ticks']:,} ticks missed ({timing['missed_share']:.1%})")
    return ", ".join(parts)


def _event(event: Mapping[str, Any]) -> str:
    what = " ".join([event["kind"], *event["node"], f"at round {event['at']}"])
    if event["worst_errors"] is None:
        return f"{what}: not reached"
    back = event["recovery_rounds"]
    return (
        f"{what}: worst error {max(event['worst_errors'].values()):.2g}, "
        + ("did not recover" if back is None else f"recovered in {back} rounds")
        + f", welfare lost {event['welfare_lost']:.3g}"
    )
