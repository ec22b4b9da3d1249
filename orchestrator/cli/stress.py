"""`bandmarket stress`. Its exit status is 1 if the rule failed in any run."""

import inspect
import secrets
import signal
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from bandmarket.errors import InputError
from orchestrator.cli.exits import INTERRUPTED, NOT_CONVERGED, TESTBED_FAILED
from orchestrator.cli.flags import ALL_FLAGS, Json, option, takes_scenario, unloaded
from orchestrator.cli.streams import prints_aside
from orchestrator.cli.text import console
from orchestrator.results.fields import json_text
from orchestrator.scenario import Scenario


@takes_scenario(ALL_FLAGS, unloaded)
def stress(
    scenario: tuple[Path | None, dict[str, Any]],
    runs: Annotated[int | None, option("N", "Cases to draw and play (default 200).")] = None,
    out: Annotated[Path | None, option("DIR", "The folder; by default a new one in runs/.")] = None,
    cheats: Annotated[
        int | None, option("N", "Have so many users cheat, and seek the most harm beyond payment.")
    ] = None,
    compare: Annotated[
        int | None, option("N", "Cases on the scorecard (default 48); 0 for no scorecard.")
    ] = None,
    shrink: Annotated[bool, typer.Option(help="Cut each failure down.")] = True,
    jobs: Annotated[int | None, option("N", "Worker processes (default: one a core).")] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Run on this Dask cluster.")] = None,
    as_json: Json = False,
) -> None:
    """Find where a rule breaks, and write the smallest scenarios that show it."""
    from orchestrator import stress as stresses
    from orchestrator.cli.stress_display import StressBar, show_findings

    file, flags = scenario
    if (
        taken := flags.keys()
        & inspect.signature(stresses.stress).parameters.keys() - Scenario.model_fields.keys()
    ):
        raise InputError(f"{min(taken)} is not a setting")
    out = out or Path("runs") / f"stress-{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
    how: dict[str, Any] = {
        "compare": compare,
        "shrink": shrink,
        "jobs": jobs,
        "cheats": cheats or 0,
    }
    how |= {"scheduler": scheduler or None} | ({} if runs is None else {"runs": runs})
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a script's `&` would ignore it
    try:
        with prints_aside(), StressBar() as progress:
            findings = stresses.stress(scenario=file, out=out, progress=progress, **how, **flags)
    except stresses.Interrupted as interrupt:
        findings = interrupt.findings
    show_findings(findings, out, console(stderr=as_json))
    if as_json:
        print(json_text(findings.fields()), end="")
    if findings.interrupted:
        raise typer.Exit(INTERRUPTED)
    if findings.failed or findings.errors:
        raise typer.Exit(NOT_CONVERGED if findings.failed else TESTBED_FAILED)
