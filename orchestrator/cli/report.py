"""`bandmarket report`: builds a folder's page again."""

from pathlib import Path
from typing import Annotated

import typer

from bandmarket.errors import InputError
from orchestrator.cli.text import printable
from orchestrator.report import write_report
from orchestrator.results.folder import write_whole


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder of a run, a sweep or a stress test.")
    ],
    picture: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also draw its main figure, as .png, .pdf or .svg."),
    ] = None,
) -> None:
    """Write report.html for a run, a sweep or a stress test, even an interrupted one."""
    if picture is not None:
        _draw(folder, picture)
    print(printable(str(write_report(folder))))


def _draw(folder: Path, picture: Path) -> None:
    from orchestrator.pages.figures import overview_figure
    from orchestrator.pages.page import KINDS, rendered
    from orchestrator.pages.saved_run import read_run
    from orchestrator.sweep import read_sweep

    if (kind := picture.suffix.lower()[1:]) not in KINDS:
        raise InputError(f"--picture is {picture}; expected a name that ends in .png, .pdf or .svg")
    if (folder / "sweep.json").is_file():
        read_sweep(folder).save(picture)
        return
    if (folder / "stress.json").is_file():
        raise InputError(f"{folder} holds a stress test; its pictures are in counterexamples/")
    drawn = rendered(overview_figure(read_run(folder)), kind)
    try:
        write_whole(picture, drawn)
    except OSError as error:
        raise InputError(str(error)) from None
