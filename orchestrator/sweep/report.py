"""Writes what is derived from a sweep's journal: its tables, its figures and its page."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from orchestrator.pages import page
from orchestrator.results.folder import write_whole, writing
from orchestrator.results.wording import Tone, counted
from orchestrator.scenario import scenario_text
from orchestrator.sweep.figures import sheets
from orchestrator.sweep.findings import SweepTables
from orchestrator.sweep.folder import FIGURES, REPORT, TABLES, Busy, SweepFolder
from orchestrator.sweep.plan import Plan
from orchestrator.sweep.replay import BASE_FILE, sweep_words
from orchestrator.sweep.tables import csv_text, headline, limits_table, medians_table, summary_table

LISTED_RUNS = 50
_READING = (
    "Quantiles are over all runs with a verdict: one that failed counts as the worst, and "
    '"failed" is a quantile that falls among those. Each interval holds for its row alone.'
)
_STEADINESS = (
    "Medians. Availability is the share of rounds within the tolerance since first reaching it. "
    "A false expiry is a lease that ran out on a peer that was there."
)
_COMPARISON = (
    "Medians, with strongest-signal association in brackets; rates in Mbit/s. The gain is the "
    "share by which every strongest-signal rate must grow to match the market's welfare."
)


def write_sweep_report(folder: Path) -> Path:
    """Rebuild the page from the runs so far; the tables and figures too, unless a sweep runs."""
    held = SweepFolder(folder)
    plan = held.plan()
    with ExitStack() as stack:
        try:
            stack.enter_context(held.locked())
            files = True
        except Busy:
            files = False
        return publish(SweepTables.of(folder, plan, held.journal()), files)


def publish(findings: SweepTables, files: bool = True) -> Path:
    """Write the page, and with `files` all else. For that the caller holds the folder's lock."""
    folder, pictures = findings.folder, []
    assert folder is not None
    tables = [name for name in TABLES if files and getattr(findings, name)]
    for name in tables:
        write_whole(folder / f"{name}.csv", csv_text(getattr(findings, name)))
    for sheet in sheets(findings):
        drawn = page.png(sheet.figure)
        pictures.append(page.embedded(drawn, sheet.caption, sheet.figure.get_figwidth()))
        if files:
            with writing(folder / FIGURES):
                (folder / FIGURES).mkdir(exist_ok=True)
            write_whole(folder / FIGURES / f"{sheet.name}.png", drawn)
    write_whole(folder / REPORT, _page(findings, pictures, tables))
    return folder / REPORT


def _page(findings: SweepTables, pictures: Sequence[str], tables: list[str]) -> str:
    plan = findings.plan
    tone: Tone = "good" if findings.complete and not findings.counts["unconfirmed"] else "unknown"
    if findings.has_verdicts and findings.counts["not_converged"]:
        tone = "unknown" if findings.counts["converged"] or not findings.complete else "bad"
    return page.page(
        "bandmarket sweep",
        page.verdict(tone, headline(findings).capitalize(), _design(plan)),
        *map(page.note, findings.warnings),
        _limits(findings),
        page.section("Figures", *pictures),
        page.section("Summary", page.paragraph(_READING), *_summaries(findings)),
        _medians(findings, "steadiness", "Steadiness", _STEADINESS),
        _medians(findings, "comparison", "Beside strongest-signal association", _COMPARISON),
        _unconverged(findings),
        page.section(
            "Repeat it",
            page.paragraph("In this folder, the whole sweep again:"),
            page.command(*sweep_words(plan), "--out", "again"),
            "" if findings.complete else page.paragraph("Or only the runs that are missing:"),
            "" if findings.complete else page.command("bandmarket", "sweep", "--resume", "."),
            page.listing(BASE_FILE, scenario_text(plan.settings)),
            page.facts(
                [("bandmarket", plan.version), ("code", plan.code[:12])]
                + ([("your code", plan.user_code[:12])] if plan.user_code else [])
                + [(name, page.link(f"{name}.csv", f"{name}.csv")) for name in tables]
            ),
        ),
    )


def _design(plan: Plan) -> str:
    parts = [f"{axis.key} ({counted(len(axis.values), 'value')})" for axis in plan.vary]
    text = f"Varied: {' × '.join(parts)}. " if parts else ""
    base = plan.scenario(plan.first)
    fixed = {"algorithm": base.algorithm, "transport": base.transport}
    fixed |= {"tolerance": f"{base.tolerance:g}", "max_rounds": str(base.max_rounds or "default")}
    held = ", ".join(f"{key} {value}" for key, value in fixed.items() if key not in plan.keys)
    return f"{text}The same {counted(len(plan.seeds), 'seed')} for each variant; {held}."


def _limits(findings: SweepTables) -> str:
    if (search := findings.plan.search) is None:
        return ""
    reading = (
        f"A variant holds where at least {100 * search.target:g}% of its runs converge. "
        '"Surely" is where the whole 95% interval of the success rate is on that side. '
        "Bisection assumes that the rate crosses the target once."
    )
    table = page.table(*limits_table(findings))
    return page.section(f"The {search.key} at which it breaks", page.paragraph(reading), table)


def _summaries(findings: SweepTables) -> list[str]:
    """A table for each measure, since one for all would not fit the page."""
    apart = ("steadiness", "comparison")
    first, *others = [[m] for m in findings.measures if m.kind not in apart] or [[]]
    return [
        page.table(*summary_table(findings, first, spread=True)),
        *(page.table(*summary_table(findings, one, spread=True, counts=False)) for one in others),
    ]


def _medians(findings: SweepTables, kind: str, heading: str, reading: str) -> str:
    headings, rows = medians_table(findings, kind)
    return (
        page.section(heading, page.paragraph(reading), page.table(headings, rows)) if rows else ""
    )


def _unconverged(findings: SweepTables) -> str:
    rows = [
        [
            run["error"]
            or ("unconfirmed" if run["converged"] else f"{run['stopped']}, {run['trend']}"),
            run["replay"],
        ]
        for run in findings.runs
        if run["outcome"] != "converged" and run.get("trend") != "tracking"
    ]
    if not rows:
        return ""
    return page.section(
        "Runs that did not converge, are unconfirmed, or have no verdict",
        page.table(["why", "replay, in this folder"], rows, LISTED_RUNS),
    )
