"""A stress test in the terminal: its progress on standard error, and then its findings."""

import shlex
from pathlib import Path
from time import monotonic
from typing import Self

from rich import progress
from rich.console import Console

from orchestrator.cli.sweep_display import PLAIN_EVERY_S, show_table
from orchestrator.cli.text import console, printable
from orchestrator.stress import StressFindings, StressProgress
from orchestrator.stress.findings import REPORT, origin


class StressBar(StressProgress):
    """A bar for each stage on a terminal, and a line every few seconds elsewhere."""

    def __init__(self) -> None:
        self._console, self._shown = console(stderr=True), monotonic()
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}"),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TextColumn("{task.fields[failures]:,} failed"),
            progress.TimeElapsedColumn(),
            console=self._console,
            transient=True,
            disable=not self._console.is_terminal,
        )
        self._task = self._bar.add_task("starting", failures=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def began(self, stage: str, steps: int) -> None:
        self._bar.update(self._task, description=stage, total=steps, completed=0)
        self._bar.start()

    def advanced(self, failures: int) -> None:
        self._bar.update(self._task, advance=1, failures=failures)
        if self._bar.disable and monotonic() - self._shown >= PLAIN_EVERY_S:
            self._shown, (task,) = monotonic(), self._bar.tasks
            done = f"{task.completed:,.0f} of {task.total:,.0f}"
            self.announced(f"{task.description}: {done}; {failures:,} failed")

    def announced(self, news: str) -> None:
        self._console.print(printable(news))


def show_findings(findings: StressFindings, folder: Path, out: Console) -> None:
    out.print(printable(findings.headline), style="bold red" if findings.failed else "bold")
    for remark in findings.remarks:
        out.print(printable(remark), style="yellow")
    for example, file in zip(findings.fields()["examples"], findings.counterexamples, strict=True):
        out.print(f"\n{printable(example['sentence'])}")
        out.print(printable(f"  {origin(example)}"), style="dim")
        out.print(printable(f"  {shlex.join(['bandmarket', 'run', str(folder / file)])}"))
    if findings.scorecard:
        out.print()
        show_table(list(findings.headings), [score.cells() for score in findings.scorecard], out)
    out.print()
    out.print(printable(f"report  {folder / REPORT}"))
