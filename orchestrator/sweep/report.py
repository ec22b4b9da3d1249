"""Writes what is derived from a sweep's journal: its tables, its figures and its page."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from orchestrator.pages import page
from orchestrator.results.folder import write_whole, writing
from orchestrator.results.wording import Tone, counted
from orchestrator.scenario import scenario_text
from orchestrator.sweep import leaders, tables
from orchestrator.sweep.figures import Sheet, measure_sheets, sheets
from orchestrator.sweep.findings import SweepTables
from orchestrator.sweep.folder import FIGURES, REPORT, TABLES, Busy, SweepFolder
from orchestrator.sweep.latex import latex_tables
from orchestrator.sweep.measures import Kind
from orchestrator.sweep.plan import Plan
from orchestrator.sweep.replay import BASE_FILE, sweep_words

LISTED_RUNS, MOST_COLUMNS = 50, 6
_READING = (
    "Quantiles are over all runs with a verdict: one that failed counts as the worst, and "
    '"failed" is a quantile that falls among those. Each interval holds for its row alone.'
)
_MEDIANS: dict[Kind, tuple[str, str]] = {  # a section's heading, and its first words
    "cheats": ("Cheats", "Medians."),
    "traffic": ("Traffic", "Medians, with strongest-signal association in brackets."),
    "steadiness": ("Steadiness", "Medians."),
    "totals": ("The ledger", "Medians."),
    "comparison": (
        "Beside strongest-signal association",
        "Medians, with strongest-signal association in brackets. The gain is the share by which "
        "every strongest-signal rate must grow to match the market's welfare.",
    ),
    "messages": ("Messages", "Medians."),
}
_SHEETS = r"(curves|map|events|pairs|rates)(-\d+)?"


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
    written = {
        f"{name}.csv": rows for name in TABLES if files and (rows := getattr(findings, name))
    }
    texts = {name: tables.csv_text(rows) for name, rows in written.items()}
    if files:
        texts |= {f"{name}.tex": text for name, text in latex_tables(findings).items()}
    for name, text in texts.items():
        write_whole(folder / name, text)
    drawings = list((folder / FIGURES).glob("*.*")) if files else []
    if files and not findings.by_pair:  # an earlier call may have named a baseline
        own = [folder / FIGURES / f"pairs.{kind}" for kind in page.KINDS]
        for stale in (folder / "pairs.csv", folder / "pairs.tex", *own):
            with writing(stale):
                stale.unlink(missing_ok=True)
    # Those that an earlier call asked for are kept up to date too.
    kinds = {findings.plan.figures, *(path.suffix[1:] for path in drawings)} & {"pdf", "svg"}
    for sheet in sheets(findings):
        drawn = page.png(sheet.figure)
        pictures.append(page.embedded(drawn, sheet.caption, sheet.figure.get_figwidth()))
        if files:
            _write_figure(folder, sheet, kinds, drawn)
    for measure in tables.headline_measures(findings) if files and kinds else ():
        for sheet in measure_sheets(findings, measure, _file_name(findings.plan, measure.name)):
            _write_figure(folder, sheet, kinds)
    write_whole(folder / REPORT, _page(findings, pictures, list(texts)))
    return folder / REPORT


def _file_name(plan: Plan, measure: str) -> str:
    """A metric's name may be no name for a file, or be another figure's."""
    if re.fullmatch(r"[a-z][a-z0-9_]*", measure) and not re.fullmatch(_SHEETS, measure):
        return measure
    return f"metric-{list(plan.metrics).index(measure)}-{re.sub(r'[^A-Za-z0-9]+', '_', measure)}"


def _write_figure(folder: Path, sheet: Sheet, kinds: set[str], png: bytes | None = None) -> None:
    with writing(folder / FIGURES):
        (folder / FIGURES).mkdir(exist_ok=True)
    drawn = {kind: page.rendered(sheet.figure, kind) for kind in sorted(kinds)}
    for kind, content in (drawn | ({"png": png} if png else {})).items():
        write_whole(folder / FIGURES / f"{sheet.name}.{kind}", content)


def _tone(findings: SweepTables) -> Tone:
    counts = findings.counts
    if findings.cheated:
        return "unknown"
    if findings.has_verdicts and counts["not_converged"]:
        return "unknown" if counts["converged"] or not findings.complete else "bad"
    return "good" if findings.complete and not counts["unconfirmed"] else "unknown"


def _page(findings: SweepTables, pictures: Sequence[str], files: list[str]) -> str:
    plan, headline = findings.plan, tables.headline(findings)
    return page.page(
        "bandmarket sweep",
        page.verdict(_tone(findings), headline[0].upper() + headline[1:], _design(plan)),
        *map(page.note, findings.warnings),
        _limits(findings),
        _pairs(findings),
        page.section("Figures", *pictures),
        page.section("Summary", *_summaries(findings)),
        _events(findings),
        *(_medians(findings, kind, *words) for kind, words in _MEDIANS.items()),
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
                + [(name.partition(".")[0], page.link(name, name)) for name in files]
            ),
        ),
    )


def _pairs(findings: SweepTables) -> str:
    if not (measures := leaders.compared_measures(findings)):
        return ""
    return page.section(
        "Who leads",
        *map(page.paragraph, leaders.sentences(findings)),
        page.paragraph(f"{leaders.title(findings)}. {tables.basis(findings, measures)}"),
        page.table(*leaders.pairs_table(findings, measures)),
        page.paragraph(leaders.reading(findings)),
    )


def _events(findings: SweepTables) -> str:
    if not (measures := tables.event_measures(findings)):
        return ""
    reading = "Medians. Events that overlap are each charged the rounds that they share. "
    reading += tables.basis(findings, measures)
    table = page.table(*tables.events_table(findings))
    return page.section("Each event", page.paragraph(reading), table)


def _design(plan: Plan) -> str:
    parts = [f"{axis.key} ({counted(len(axis.values), 'value')})" for axis in plan.vary]
    text = f"Varied: {' × '.join(parts)}. " if parts else ""
    base = plan.scenario(plan.first)
    fixed = {"algorithm": base.algorithm, "transport": base.transport}
    fixed |= {"tolerance": f"{base.tolerance:g}", "max_rounds": str(base.max_rounds or "default")}
    varied = {*plan.keys}
    varied |= {key for key in fixed if len({own.get(key) for own in plan.named.values()}) > 1}
    held = ", ".join(f"{key} {value}" for key, value in fixed.items() if key not in varied)
    return f"{text}The same {counted(len(plan.seeds), 'seed')} for each variant; {held}."


def _limits(findings: SweepTables) -> str:
    if (search := findings.plan.search) is None:
        return ""
    reading = (
        f"A variant holds where at least {100 * search.target:g}% of its runs converge. "
        '"Surely" is where the whole 95% interval of the success rate is on that side. '
        "Bisection assumes that the rate crosses the target once."
    )
    table = page.table(*tables.limits_table(findings))
    return page.section(f"The {search.key} at which it breaks", page.paragraph(reading), table)


def _summaries(findings: SweepTables) -> list[str]:
    """A table for each measure, since one for all would not fit the page."""
    leading = tables.headline_measures(findings)
    measures = leading + [
        one
        for one in findings.measures
        if one not in leading and one.kind not in (*_MEDIANS, "event")
    ]
    if "unserved_rounds" not in findings.warning_codes:
        measures = [
            one for one in measures if not one.name.endswith("unserved_rounds") or one.kind == "own"
        ]
    first, *others = [[measure] for measure in measures] or [[]]
    return [
        page.paragraph(f"{_READING} {tables.basis(findings, measures)}"),
        page.table(*tables.summary_table(findings, first, spread=True)),
        *(page.table(*tables.summary_table(findings, one, True, counts=False)) for one in others),
    ]


def _medians(findings: SweepTables, kind: Kind, heading: str, reading: str) -> str:
    """In tables that are narrow enough to print."""
    measures = [one for one in findings.measures if one.kind == kind]
    names = [one.name for one in measures if not one.name.startswith(tables.BASELINE)]
    parts = (names[start : start + MOST_COLUMNS] for start in range(0, len(names), MOST_COLUMNS))
    shown = [page.table(*tables.medians_table(findings, kind, part)) for part in parts]
    reading += " " + tables.basis(findings, measures)
    return page.section(heading, page.paragraph(reading), *shown) if shown else ""


def _unconverged(findings: SweepTables) -> str:
    rows = [
        [
            run["error"]
            if run["converged"] is None
            else ("unconfirmed" if run["converged"] else f"{run['stopped']}, {run['trend']}"),
            run["replay"],
        ]
        for run in findings.runs
        if run["outcome"] not in ("converged", "played") and run.get("trend") != "tracking"
    ]
    if not rows:
        return ""
    return page.section(
        "Runs that did not converge, are unconfirmed, or have no verdict",
        page.table(["why", "replay, in this folder"], rows, LISTED_RUNS),
    )
