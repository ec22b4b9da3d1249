"""`bandmarket sweep`. Its exit status is about the sweep: a run that fails to converge is data."""

import inspect
import secrets
import shlex
import signal
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from bandmarket.errors import InputError
from orchestrator.cli.exits import INTERRUPTED, TESTBED_FAILED
from orchestrator.cli.flags import ALL_FLAGS, Json, assignment, option, takes_scenario, unloaded
from orchestrator.cli.streams import prints_aside
from orchestrator.cli.text import console
from orchestrator.results.fields import json_text
from orchestrator.scenario import Scenario


@takes_scenario(ALL_FLAGS, unloaded)
def sweep(
    scenario: tuple[Path | None, dict[str, Any]],
    vary: Annotated[
        list[str] | None,
        option("KEY=A,B,C", "Values of any setting, or FROM..TO:COUNT[:log]; may be repeated."),
    ] = None,
    variant: Annotated[
        list[str] | None,
        option("'NAME: KEY=VALUE …'", "Some settings under a name; may be repeated."),
    ] = None,
    runs: Annotated[int | None, option("N", "Seeds for each variant (default 20).")] = None,
    out: Annotated[
        Path | None, option("DIR", "The sweep's folder. The same command again resumes it.")
    ] = None,
    metric: Annotated[
        list[str] | None,
        option("MODULE:NAME", "A function of a result, as a column; may be repeated."),
    ] = None,
    less_is_better: Annotated[
        list[str] | None, option("NAME", "A metric of which less is better, not more.")
    ] = None,
    baseline: Annotated[
        str | None, option("KEY=VALUE", "Compare the others with this (default: the first rule).")
    ] = None,
    figures: Annotated[
        str | None, option("pdf|svg|png", "Write the figures in this form too, for a paper.")
    ] = None,
    search: Annotated[
        str | None, option("KEY=FROM..TO", "Find where it breaks; or just loss, or latency.")
    ] = None,
    target: Annotated[
        float | None, option("SHARE", "The success rate below which it is broken (default 0.5).")
    ] = None,
    steps: Annotated[int | None, option("N", "Halvings of the range (default 6).")] = None,
    jobs: Annotated[int | None, option("N", "Worker processes (default: one a core).")] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Run on this Dask cluster.")] = None,
    resume: Annotated[Path | None, option("DIR", "Finish the sweep in this folder.")] = None,
    as_json: Json = False,
) -> None:
    """Run a scenario many times with settings varied; simulated unless a transport is named."""
    from orchestrator import sweep as sweeps
    from orchestrator.cli.sweep_display import SweepBar, show_findings

    file, flags = scenario
    asked = (file, vary, variant, metric, runs, out, search, target, steps)
    if resume is not None and (flags or any(value is not None for value in asked)):
        raise InputError(
            "--resume takes only --baseline, --less-is-better, --figures, --jobs, --scheduler and "
            "--json; the folder has the rest"
        )
    varied = _varied(vary or [])
    if (
        taken := flags.keys()
        & inspect.signature(sweeps.sweep).parameters.keys() - Scenario.model_fields.keys()
    ):
        raise InputError(f"{min(taken)} is not a setting")
    fresh = Path("runs") / f"sweep-{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
    folder, interrupted = resume or out or fresh, False
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a script's `&` would ignore it
    progress = SweepBar(folder)
    how: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler or None, "progress": progress}
    how |= {
        "baseline": baseline or None,
        "less_is_better": less_is_better,
        "figures": figures or None,
    }
    try:
        with prints_aside(), progress:
            if resume is not None:
                findings = sweeps.resume(folder, **how)
            else:
                how |= {"runs": runs, "search": search, "target": target, "steps": steps}
                how |= {
                    "variants": [_variant(one) for one in variant] if variant else None,
                    "metrics": metric,
                }
                findings = sweeps.sweep(scenario=file, vary=varied, out=folder, **how, **flags)
    except KeyboardInterrupt:
        if not progress.started:
            raise
        findings, interrupted = sweeps.read_sweep(folder), True
    show_findings(findings, console(stderr=as_json))
    if as_json:
        print(json_text(findings.fields()), end="")
    if interrupted or not findings.complete:
        raise typer.Exit(INTERRUPTED if interrupted else TESTBED_FAILED)


def _variant(text: str) -> dict[str, str]:
    name, colon, settings = text.partition(":")
    try:
        pairs = [assignment(word) for word in shlex.split(settings)]
    except ValueError as error:
        raise InputError(f"the variant {name}: {error}") from None
    if not colon or "=" in name or len(own := dict([*pairs, ("name", name.strip())])) <= len(pairs):
        raise InputError(
            f"--variant is {text!r}; expected a name and each setting once, such as "
            "'far: latency=200ms loss=0.1'"
        )
    return own


def _varied(assignments: list[str]) -> dict[str, str]:
    varied: dict[str, str] = {}
    for key, values in map(assignment, assignments):
        if key in varied:
            raise InputError(f"{key} is varied twice; expected all its values in one --vary")
        varied[key] = values
    return varied
