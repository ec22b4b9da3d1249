"""A sweep in the terminal: its progress on standard error, and then its findings."""

import shlex
from pathlib import Path
from time import monotonic
from typing import Self

from rich import box, progress
from rich.console import Console
from rich.table import Table

from broker import TRANSPORTS
from orchestrator.cli.text import console, printable
from orchestrator.results.wording import counted
from orchestrator.sweep import SweepFindings, SweepProgress, leaders, tables
from orchestrator.sweep.folder import REPORT
from orchestrator.sweep.plan import Plan
from orchestrator.sweep.record import Record

LISTED_VARIANTS, TOLD_FAILURES = 40, 5
PLAIN_EVERY_S = 5.0
_MEDIANS = (
    ("traffic", "traffic, medians, with strongest-signal association in brackets:", ()),
    ("steadiness", "steadiness, medians:", ()),
    (
        "comparison",
        "medians, with strongest-signal association in brackets:",
        ("gain", "single_loss", "worse_off", "rate_p5", "rate_median", "jain", "idle"),
    ),
)


class SweepBar(SweepProgress):
    """A bar on a terminal, and a line every few seconds elsewhere."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._console, self.started = folder, console(stderr=True), False
        self._bar = progress.Progress(
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TextColumn("runs"),
            progress.TimeRemainingColumn(),
            console=self._console,
            transient=True,
        )
        self._task = self._bar.add_task("")
        self._done = self._most = self._failures = 0
        self._shown, self._news = monotonic(), ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def began(self, plan: Plan, done: int, most: int) -> None:
        self._plan, self._done, self._most, self.started = plan, done, most, True
        transport = plan.scenario(plan.first).transport
        if {"transport", "broker"} & set(plan.keys) or any(
            own.get("transport") != plan.settings.get("transport") for own in plan.named.values()
        ):
            where = "with the live ones played one at a time"
        elif transport == "sim":
            where = f"in the simulator (--transport {' or '.join(TRANSPORTS)} makes them live)"
        else:
            where = f"live on {transport}, one at a time"
        self.announced(f"{'at most ' * bool(plan.search)}{counted(most, 'run')} {where}")
        if done:
            self.announced(f"resuming: {self._folder} already has {done:,} of them")
        self._bar.reset(self._task, total=most, completed=done)
        if self._console.is_terminal:
            self._bar.start()

    def announced(self, news: str) -> None:
        if news != self._news:
            self._news = news
            self._console.print(printable(news))

    def recorded(self, record: Record) -> None:
        self._done += 1
        self._failures += not record.judged
        self._bar.advance(self._task)
        if not record.judged and self._failures <= TOLD_FAILURES:
            run = ", ".join(filter(None, [self._plan.label(record.variant), f"seed {record.seed}"]))
            self.announced(f"testbed failure at {run}: {record.error}")
        if not self._console.is_terminal and monotonic() - self._shown >= PLAIN_EVERY_S:
            self._shown = monotonic()
            failures = f", {counted(self._failures, 'testbed failure')}" * bool(self._failures)
            self.announced(f"{self._done:,} of {self._most:,} runs{failures}")


def show_findings(findings: SweepFindings, out: Console) -> None:
    assert findings.folder is not None
    out.print(tables.headline(findings), style="bold" if findings.complete else "bold yellow")
    if (search := findings.plan.search) is not None:
        out.print(printable(f"{search.key} up to which {100 * search.target:g}% converge:"))
        show_table(*tables.limits_table(findings), out)
    else:
        measures = tables.headline_measures(findings)
        show_table(*tables.summary_table(findings, measures, spread=len(measures) == 1), out)
        headings, rows = tables.events_table(findings)
        if rows:
            out.print("\neach event, medians:")
            show_table(headings, rows, out)
        for kind, title, names in _MEDIANS:
            headings, rows = tables.medians_table(findings, kind, names)
            if rows:
                out.print(f"\n{title}")
                show_table(headings, rows, out)
    if compared := leaders.compared_measures(findings):
        out.print()
        out.print(printable(f"{leaders.title(findings)}:"))
        show_table(*leaders.pairs_table(findings, compared), out)
        out.print(printable(leaders.reading(findings)), style="dim")
        for sentence in leaders.sentences(findings):
            out.print(printable(sentence), style="bold")
    for warning in findings.warnings:
        out.print(printable(f"warning: {warning}"), style="yellow")
    out.print(printable(f"table   {findings.folder / 'runs.csv'}"))
    out.print(printable(f"report  {findings.folder / REPORT}"))
    if not findings.complete:
        words = ["bandmarket", "sweep", "--resume", str(findings.folder)]
        out.print(printable(f"resume  {shlex.join(words)}"))


def show_table(headings: list[str], rows: list[list[str]], out: Console) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    cells = [[printable(text) for text in row] for row in rows[:LISTED_VARIANTS]]
    for k, heading in enumerate(map(printable, headings)):
        width = max(map(len, [*heading.split(), *(row[k] for row in cells)]))
        table.add_column(heading, justify="right", width=width)
    for row in cells:
        table.add_row(*row)
    # A number is never cut short, even where the terminal is too narrow for the table.
    out.width = max(out.width, sum((column.width or 0) + 3 for column in table.columns))
    out.print(table, soft_wrap=False)
    if len(rows) > LISTED_VARIANTS:
        out.print(f"and {len(rows) - LISTED_VARIANTS:,} more rows in the folder")
