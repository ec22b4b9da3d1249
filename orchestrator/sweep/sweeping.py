"""Runs a sweep from its definition, or from its folder, to its tables and report.

Nothing is written until every variant is checked. However the runs end, short of a kill, the
tables and the report are brought up to date. No run is played while a live one is.
"""

import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Unpack

from bandmarket.errors import InputError
from bandmarket.market import Market
from nodes.rules import BUILT_IN
from orchestrator.inputs import MarketSettings, save_market
from orchestrator.results.code import CODE, own_digest
from orchestrator.scenario import Scenario, settings_of
from orchestrator.scenario.keywords import Settings, takes_settings
from orchestrator.sweep.folder import Journal, SweepFolder
from orchestrator.sweep.plan import Plan, variants
from orchestrator.sweep.planning import make_plan
from orchestrator.sweep.record import Key, Record
from orchestrator.sweep.result import SweepFindings
from orchestrator.sweep.search import parse_search
from orchestrator.sweep.trial import Trial, batches_of, play
from orchestrator.workers import Belongings, Lost, Workers, open_workers


class SweepProgress:
    """Watches a sweep. The calls come on the sweep's own thread."""

    def began(self, plan: Plan, done: int, most: int) -> None:
        """The folder is claimed. `done` runs are there already, of at most `most`."""

    def announced(self, news: str) -> None:
        """The sweep is waiting for something."""

    def recorded(self, record: Record) -> None:
        """A run is in the journal."""


@takes_settings
def sweep(
    market: Market | None = None,
    *,
    out: Path | str | None = None,
    scenario: Scenario | Path | str | None = None,
    vary: Mapping[str, Any] | None = None,
    runs: int | None = None,
    search: str | None = None,
    target: float | None = None,
    steps: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: SweepProgress | None = None,
    **flags: Unpack[Settings],
) -> SweepFindings:
    """Run every combination of some settings on the same seeds.

    The simulator is used unless a transport or a broker is named. A run that the testbed could not
    finish raises nothing, but makes the findings' `complete` false.

    Args:
        market: The market of every run. Without one, each seed draws its own.
        out: A folder for the sweep. If it holds this very sweep, only the missing runs are made.
        scenario: A scenario or its file, over which the settings are laid.
        vary: For each setting to vary, its values. Those of `algorithm` may be classes.
        runs: Seeds for each variant; by default 20.
        search: "KEY=FROM..TO", a setting to bisect for the value at which the rule breaks.
        target: The share of runs that must converge in a search; by default 0.5.
        steps: How often a search halves its range; by default 6.
        jobs: Worker processes; by default one for each core.
        scheduler: The address of a Dask scheduler, to play on its cluster.
        progress: It is told of each run.
        **flags: The settings, as `run` takes them.

    >>> found = sweep(vary={"loss": [0, 0.3]}, algorithm="proximal", users=4, runs=3, jobs=1)
    >>> [(row["loss"], row["converged"]) for row in found.summary]
    [(0, 3), (0.3, 3)]
    """
    if search is None and (target, steps) != (None, None):
        raise InputError("target and steps belong to a search; expected search too")
    if not isinstance(vary, Mapping | None):
        raise InputError(f"vary is {vary!r:.60}; expected a dict such as {{'loss': [0, 0.1]}}")
    searched = None if search is None else parse_search(search, target, steps)
    with TemporaryDirectory() as scratch:
        if market is not None:
            flags["channels"] = _saved(market, Path(scratch), flags.keys() | (vary or {}))
        plan, given = make_plan(scenario, flags, vary or {}, runs, searched)
        folder = SweepFolder(Path(scratch, "sweep") if out is None else Path(out))
        return _carry_out(plan, given, folder, jobs, scheduler, progress, out is not None)


def resume(
    folder: Path | str,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: SweepProgress | None = None,
) -> SweepFindings:
    """Finish the sweep in `folder` from what the folder holds, and repeat its testbed failures.

    Args:
        folder: The sweep's folder. The user's code that it keeps is run.
        jobs: Worker processes; by default one for each core.
        scheduler: The address of a Dask scheduler, to play on its cluster.
        progress: It is told of each run.
    """
    held = SweepFolder(Path(folder))
    plan = held.plan()
    if not SweepFindings.of(held.path, plan, held.journal()).complete:  # else no runs are pooled
        plan = plan.model_copy(update={"code": own_digest()})
        if plan.user_code:
            logging.getLogger(__name__).warning(
                "note: this runs the Python code in %r", str(held.path / CODE)
            )
    return _carry_out(plan, Belongings(), held, jobs, scheduler, progress)


def read_sweep(folder: Path | str) -> SweepFindings:
    """What the sweep in `folder` has found so far. Nothing is run or written.

    Args:
        folder: The sweep's folder.
    """
    held = SweepFolder(Path(folder))
    return SweepFindings.of(held.path, held.plan(), held.journal())


def _saved(market: Market, scratch: Path, keys: set[str]) -> Path:
    if not isinstance(market, Market):
        raise InputError(f"market is a {type(market).__name__}; expected a bandmarket.Market")
    if stray := keys & (MarketSettings.model_fields.keys() - {"seed"}):
        raise InputError(f"{', '.join(sorted(stray))} cannot change a market that is given")
    save_market(market, scratch / "channels.npz")
    return scratch / "channels.npz"


def _carry_out(
    plan: Plan,
    given: Belongings,
    folder: SweepFolder,
    jobs: int | None,
    scheduler: str | None,
    progress: SweepProgress | None,
    lasting: bool = True,
) -> SweepFindings:
    from orchestrator.sweep.report import publish  # Matplotlib, which workers have no use for

    progress = progress or SweepProgress()
    kept = Belongings.kept_in(folder.path, plan.files)
    with (
        open_workers(jobs, scheduler, kept, progress.announced) as workers,
        folder.claimed(plan, given.sources, given.code.files) as journal,
        kept.code,
    ):
        try:
            _play_all(plan, kept, journal, workers, progress)
        finally:
            workers.close()
            findings = SweepFindings.of(folder.path if lasting else None, plan, journal)
            if lasting:
                publish(findings)
    return findings


def _play_all(
    plan: Plan, kept: Belongings, journal: Journal, workers: Workers, progress: SweepProgress
) -> None:
    """A grid is one pass, and a search one for each step. No run is tried twice in one call."""
    played = {key for key, record in journal.records.items() if record.judged}
    probes = plan.search.steps + 2 if plan.search else 1
    progress.began(plan, len(played), len(list(plan.grid())) * probes * len(plan.seeds))
    while trials := list(_missing(plan, journal, played)):
        for live in (False, True):
            own = [trial for trial in trials if trial.live == live]
            batches = batches_of(own, workers, kept.sources)
            for trial, answer in workers.play(play, batches, alone=live):
                record = _lost(trial, answer) if isinstance(answer, Lost) else answer
                journal.add(record)
                played.add(record.key)
                progress.recorded(record)


def _lost(trial: Trial, lost: Lost) -> Record:
    rule = trial.settings.get("algorithm")
    own = rule is not None and rule not in BUILT_IN
    return Record.failure(trial.key, lost.reason + f" while it played the rule {rule}" * own)


def _missing(plan: Plan, journal: Journal, played: set[Key]) -> Iterator[Trial]:
    """Seed by seed, so that an interrupted sweep has something of every variant."""
    settings = {v: settings_of(plan.scenario(v)) for v in variants(plan, journal.records)}
    for seed in plan.seeds:
        for variant in settings:
            if (variant, seed) not in played:
                yield Trial(variant, seed, settings[variant])
