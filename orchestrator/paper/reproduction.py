"""Runs the studies on all cores and writes the folder: figures, their data and the claims.

The results depend on the number of runs and on nothing else, not even the number of workers.
`claims.md` is written first, empty, to claim the folder, and filled last.
"""

from collections import defaultdict
from dataclasses import dataclass
from operator import call
from pathlib import Path

from rich import table as rich_table
from rich.console import Console
from rich.progress import track

from bandmarket.errors import InputError
from bandmarket.radio.parameters import whole
from orchestrator.errors import TestbedError
from orchestrator.paper.claims import Claim, judge
from orchestrator.paper.figures import FIGURES, draw
from orchestrator.paper.studies import RATES, Study, plan
from orchestrator.paper.tables import Dataset, Datasets, Row
from orchestrator.results.folder import claim_folder
from orchestrator.workers import open_workers

MOST_RUNS = 10_000
HEADINGS = ("claim", "measured", "agrees")


@dataclass(frozen=True)
class Reproduction:
    """The folder, the claims, and the tables by the names of their files."""

    folder: Path
    claims: list[Claim]
    tables: Datasets


def reproduce(out: Path | str, runs: int = 200, *, workers: int | None = None) -> Reproduction:
    """Measure `runs` markets a point, write the folder `out`, and print the claims."""
    if whole("runs", runs, least=2) > MOST_RUNS:
        raise InputError(f"runs is {runs}; expected at most {MOST_RUNS:,}")
    workers = None if workers is None else whole("workers", workers, least=1)
    folder, studies = Path(out), list(plan(runs))
    names = [f"{name}.csv" for name, _ in studies]
    names += [f"{name}.{kind}" for name in FIGURES for kind in ("png", "pdf")]
    claim_folder(folder, ["claims.md", *names], "claims.md")
    try:
        tables = _measure(studies, workers)
        claims = judge(tables)
        _write(folder, tables, claims, _caption(runs))
    except BaseException:
        for name in ("claims.md", *names):
            (folder / name).unlink(missing_ok=True)
        raise
    shown = rich_table.Table(*HEADINGS, caption=_caption(runs), show_lines=True)
    for claim in claims:
        shown.add_row(claim.claim, claim.measured, claim.verdict)
    Console(markup=False, highlight=False).print(shown, f"Figures and data are in {folder}")
    return Reproduction(folder, claims, tables)


def _caption(runs: int) -> str:
    return (
        f"Seeds 1 to {runs} at each point. Rates are uniform within {RATES.spread:.0%} of "
        f"k^q = {RATES.demand:g} and k^p = {RATES.price:g}; the paper gives no rates or seeds."
    )


def _measure(studies: list[tuple[str, Study]], workers: int | None) -> Datasets:
    rows = defaultdict[str, list[Row]](list)
    console = Console(stderr=True)
    with open_workers(workers) as pool:
        measured = zip(studies, pool.map(call, (study for _, study in studies)), strict=True)
        quiet = not console.is_terminal
        for (name, _), own in track(
            measured, "Reproducing", len(studies), console=console, transient=True, disable=quiet
        ):
            rows[name] += own
    return {name: Dataset(own) for name, own in rows.items()}


def _write(folder: Path, tables: Datasets, claims: list[Claim], caption: str) -> None:
    lines = [HEADINGS, ("---",) * 3, *((c.claim, c.measured, c.verdict) for c in claims)]
    text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    try:
        for name, table in tables.items():
            table.write(folder / f"{name}.csv")
        for name, figure in draw(tables):
            figure.savefig(folder / f"{name}.png", dpi=110)
            figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
        (folder / "claims.md").write_text(f"{text}\n{caption}\n", encoding="utf-8")
    except OSError as error:
        raise TestbedError(f"cannot write to {folder}: {error.strerror}") from None
