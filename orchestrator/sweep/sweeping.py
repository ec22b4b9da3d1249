"""Runs a sweep from its definition, or from its folder, to its tables and report.

Nothing is written until every variant is checked. However the runs end, short of a kill, the
tables and the report are brought up to date. No run is played while a live one is.
"""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Unpack

from bandmarket.errors import InputError
from bandmarket.market import Market
from nodes.code.snapshot import named_afresh
from nodes.rules import BUILT_IN
from orchestrator.inputs import MarketSettings, save_market
from orchestrator.results.code import CODE, own_digest
from orchestrator.results.result import Result
from orchestrator.results.wording import counted
from orchestrator.scenario import Scenario, settings_of
from orchestrator.scenario.files import ScenarioFile
from orchestrator.scenario.keywords import Settings, takes_settings
from orchestrator.sweep.folder import Journal, SweepFolder
from orchestrator.sweep.plan import Plan, variants
from orchestrator.sweep.planning import make_plan, shown_as
from orchestrator.sweep.recheck import difference, sample
from orchestrator.sweep.record import Key, Record
from orchestrator.sweep.request import Request, named_variants
from orchestrator.sweep.result import SweepFindings
from orchestrator.sweep.search import parse_search
from orchestrator.sweep.trial import Trial, batches_of, play
from orchestrator.workers import Belongings, Lost, Workers, open_workers

Metric = Callable[[Result], Any] | str


class SweepProgress:
    """Watches a sweep. Override what you need, and give an instance as its `progress`.

    The calls come on the sweep's own thread.
    """

    def began(self, plan: Plan, done: int, most: int) -> None:
        """The folder is claimed. `done` runs are there already, of at most `most`."""

    def announced(self, news: str) -> None:
        """The sweep is waiting for something."""

    def recorded(self, record: Record) -> None:
        """A run has ended. `record` has its `variant`, `seed`, `outcome` and `measures`."""


@takes_settings
def sweep(
    market: Market | None = None,
    *,
    out: Path | str | None = None,
    scenario: Scenario | Path | str | None = None,
    vary: Mapping[str, Any] | None = None,
    variants: Mapping[str, Mapping[str, Any]] | Sequence[Mapping[str, Any]] | None = None,
    runs: int | None = None,
    metrics: Mapping[str, Metric] | Sequence[Metric] | None = None,
    less_is_better: str | Sequence[str] | None = None,
    baseline: str | Mapping[str, Any] | None = None,
    figures: str | None = None,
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
        scenario: A scenario or its file, over which the settings are laid. The file's `[sweep]`
            may give the keywords from `vary` to `steps`.
        vary: For each setting to vary, its values: a list, a dict of them by their labels, or a
            range such as "0..0.6:4". They may be classes, utilities, functions or arrays.
        variants: Settings by a name of your choice. Each is played with every combination.
        runs: Seeds for each variant; by default 20.
        metrics: Functions of a `Result` by name. Each becomes a column.
        less_is_better: The metrics of which less is better. Of the others, more is.
        baseline: "KEY=VALUE", to compare the others with; by default the first rule or variant.
        figures: "pdf" or "svg", to have the folder's figures in that form too.
        search: "KEY=FROM..TO", a setting to bisect for the value at which the rule breaks.
        target: The share of runs that must converge in a search; by default 0.5.
        steps: How often a search halves its range; by default 6.
        jobs: Worker processes; by default one for each core.
        scheduler: The address of a Dask scheduler, to play on its cluster.
        progress: An instance of your subclass of `orchestrator.sweep.SweepProgress`, whose
            `recorded(record)` is called as each run ends.
        **flags: The settings, as `run` takes them.

    >>> found = sweep(vary={"loss": [0, 0.3]}, algorithm="proximal", users=4, runs=3, jobs=1)
    >>> [(row["loss"], row["converged"]) for row in found.summary]
    [(0, 3), (0.3, 3)]
    """
    if not isinstance(vary, Mapping | None):
        raise InputError(f"vary is {vary!r:.60}; expected a dict such as {{'loss': [0, 0.1]}}")
    asked = Request(
        vary or {},
        variants,
        runs,
        search,
        target,
        steps,
        metrics,
        less_is_better,
        baseline,
        figures,
    )
    source = (
        scenario if isinstance(scenario, Scenario | None) else ScenarioFile.read(Path(scenario))
    )
    if isinstance(source, ScenarioFile):
        asked = asked.over(source, flags)
    if asked.search is None and (asked.target, asked.steps) != (None, None):
        raise InputError("target and steps belong to a search; expected search too")
    searched = (
        None if asked.search is None else parse_search(asked.search, asked.target, asked.steps)
    )
    named = named_variants(asked.variants or {})
    with TemporaryDirectory() as scratch:
        with named_afresh():  # so that the same lines give the same plan again
            if market is not None:
                keys = {*flags, *asked.vary}.union(*named.values())
                flags["channels"] = _saved(market, Path(scratch), keys)
            plan, given = make_plan(
                source, flags, asked.vary, asked.runs, searched, named, asked.metrics or ()
            )
            plan = shown_as(plan, asked.baseline, asked.less_is_better, asked.figures)
        folder = SweepFolder(Path(scratch, "sweep") if out is None else Path(out))
        return _carry_out(plan, given, folder, jobs, scheduler, progress, out is not None)


def resume(
    folder: Path | str,
    *,
    less_is_better: str | Sequence[str] | None = None,
    baseline: str | Mapping[str, Any] | None = None,
    figures: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: SweepProgress | None = None,
) -> SweepFindings:
    """Finish the sweep in `folder` from what the folder holds, and repeat its testbed failures.

    Args:
        folder: The sweep's folder. The user's code that it keeps is run.
        less_is_better: As for `sweep`, in place of the folder's.
        baseline: Likewise.
        figures: Likewise.
        jobs: Worker processes; by default one for each core.
        scheduler: The address of a Dask scheduler, to play on its cluster.
        progress: An instance of your subclass of `orchestrator.sweep.SweepProgress`, whose
            `recorded(record)` is called as each run ends.
    """
    held = SweepFolder(Path(folder))
    plan = shown_as(held.plan(), baseline, less_is_better, figures)
    complete = SweepFindings.of(held.path, plan, held.journal()).complete
    if not complete:  # else no runs are pooled
        plan = plan.model_copy(update={"code": own_digest()})
        if plan.user_code:
            logging.getLogger(__name__).warning(
                "note: this runs the Python code in %r", str(held.path / CODE)
            )
    return _carry_out(plan, Belongings(), held, jobs, scheduler, progress, True, not complete)


def read_sweep(
    folder: Path | str, *, baseline: str | Mapping[str, Any] | None = None
) -> SweepFindings:
    """What the sweep in `folder` has found so far. Nothing is run or written.

    Args:
        folder: The sweep's folder.
        baseline: As for `sweep`, in place of the folder's.
    """
    held = SweepFolder(Path(folder))
    return SweepFindings.of(held.path, shown_as(held.plan(), baseline, None, None), held.journal())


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
    checked: bool = True,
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
            _play_all(plan, kept, journal, workers, progress, checked)
        finally:
            workers.close()
            findings = SweepFindings.of(folder.path if lasting else None, plan, journal)
            if lasting:
                publish(findings)
    return findings


def _play_all(
    plan: Plan,
    kept: Belongings,
    journal: Journal,
    workers: Workers,
    progress: SweepProgress,
    checked: bool,
) -> None:
    """A grid is one pass, and a search one for each step. No run is tried twice in one call."""
    played = {key for key, record in journal.records.items() if record.judged}
    probes = plan.search.steps + 2 if plan.search else 1
    progress.began(plan, len(played), len(list(plan.grid())) * probes * len(plan.seeds))
    if checked and played:
        _recheck(plan, kept, journal, workers, progress)
    while trials := list(_missing(plan, journal, played)):
        for record in _records(trials, kept, workers):
            journal.add(record)
            played.add(record.key)
            progress.recorded(record)


def _records(trials: list[Trial], kept: Belongings, workers: Workers) -> Iterator[Record]:
    for live in (False, True):
        own = [trial for trial in trials if trial.live == live]
        for trial, answer in workers.play(play, batches_of(own, workers, kept.sources), alone=live):
            yield _lost(trial, answer) if isinstance(answer, Lost) else answer


def _recheck(
    plan: Plan, kept: Belongings, journal: Journal, workers: Workers, progress: SweepProgress
) -> None:
    """Raises `InputError` unless some of the journal's runs come out the same again."""
    finished = sample(plan, journal.records.values())
    if not finished:
        progress.announced("no finished run repeats exactly, so none is played again as a check")
        return
    progress.announced(f"playing {counted(len(finished), 'finished run')} again, as a check")
    trials = [
        Trial(one.variant, one.seed, settings_of(plan.scenario(one.variant)), plan.metrics)
        for one in finished
    ]
    for again in _records(trials, kept, workers):
        if fault := difference(journal.records[again.key], again):
            run = ", ".join(filter(None, [plan.label(again.variant), f"seed {again.seed}"]))
            raise InputError(
                f"the finished run with {run} {fault}. New runs cannot be pooled with it: your "
                "code may read a file that has changed, or draw numbers without a seed. Put that "
                "right, or choose another --out"
            )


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
                yield Trial(variant, seed, settings[variant], plan.metrics)
