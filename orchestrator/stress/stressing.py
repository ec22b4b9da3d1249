"""`stress`: checks what it is given, takes a search through its stages, and writes the findings."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from bandmarket.errors import InputError
from bandmarket.market import Market
from nodes.code import Watch, code_in_use
from orchestrator.experiment import prepare
from orchestrator.following.seats import refuse_record
from orchestrator.results.code import load_code, own_digest
from orchestrator.scenario import Scenario, load_scenario
from orchestrator.scenario.keywords import Settings, takes_settings
from orchestrator.stress import report
from orchestrator.stress.case import MARKET_KEYS, Case, tabulated
from orchestrator.stress.counterexample import Counterexample, replay
from orchestrator.stress.drawing import Drawing
from orchestrator.stress.findings import EXAMPLES, StressFindings
from orchestrator.stress.harm import HarmSearch
from orchestrator.stress.search import MOST_WAYS, FailureSearch, StressProgress
from orchestrator.stress.shrinking import size
from orchestrator.workers import Belongings, Lost, Workers, open_workers

RUNS, COMPARED, MOST_RUNS = 200, 48, 1_000_000
_LIVE_KEYS = ("broker", "keys", "lockstep", "users_per_process", "timeout", "node")


class Interrupted(KeyboardInterrupt):
    """Ctrl-C. The `findings` until then are written as usual."""

    def __init__(self, findings: StressFindings) -> None:
        self.findings = findings


@takes_settings
def stress(
    market: Market | None = None,
    *,
    scenario: Scenario | Path | str | None = None,
    out: Path | str | None = None,
    runs: int = RUNS,
    cheats: int = 0,
    compare: int | None = None,
    shrink: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: StressProgress | None = None,
    **flags: Unpack[Settings],
) -> StressFindings:
    """Find where a rule breaks, on drawn markets, networks and faults.

    What the market, the scenario and the settings give is kept, and the rest is drawn from `seed`.

    Args:
        market: The market of every case.
        scenario: A scenario or its file, over which the settings are laid.
        out: A folder for the counterexamples and the report. Without one nothing is written.
        runs: How many cases to draw.
        cheats: How many users cheat in each case. A case then fails if they harm the others by
            more than they pay, and the search goes on to the most such harm.
        compare: How many of them the built-in rules play too, for the scorecard; by default 48.
        shrink: Whether to cut each failure down to the smallest case that shows it.
        jobs: Worker processes; by default one for each core.
        scheduler: The address of a Dask scheduler, to play on its cluster.
        progress: An instance of your subclass of `orchestrator.stress.StressProgress`, whose
            `began(stage, steps)` and `advanced(failures)` are called as the search goes on.
        **flags: The settings, as `run` takes them.

    >>> stress(algorithm="proximal", runs=3, compare=0, jobs=1).headline
    'proximal passed 3 runs'
    """
    _check_count("runs", runs, 1, MOST_RUNS)
    compare = min(runs, COMPARED) if compare is None else compare
    _check_count("compare", compare, 0, runs)
    given = _given(market, scenario, flags)
    with code_in_use(given.code) as code:
        kept, progress = Belongings(code), progress or StressProgress()
        with Watch(code.modules, given.call_timeout_s):
            fixed = _fixed(market, given, kept)
        code.check_travels()
        _check_count("cheats", cheats, 0, fixed.users - 1)
        drawing = Drawing(fixed, given.seed, kept.sources, cheats)
        drawing.case(0)
        workers = open_workers(jobs, scheduler, kept, progress.announced)
        stages = _Stages(given.algorithm, given.seed, runs, compare, shrink)
        return _carry_out(drawing, stages, kept, workers, progress, out)


class _Stages(NamedTuple):
    algorithm: str
    seed: int
    runs: int
    compare: int
    shrink: bool


def _carry_out(
    drawing: Drawing,
    stages: _Stages,
    kept: Belongings,
    workers: Workers,
    progress: StressProgress,
    out: Path | str | None,
) -> StressFindings:
    algorithm, seed, runs, compare, shrink = stages
    folder, interrupted = None if out is None else Path(out), False
    examples: dict[str, Counterexample] = {}
    with workers:
        if folder is not None:
            report.claim(folder, bool(kept.code.files))
        search = (HarmSearch if drawing.cheats else FailureSearch)(
            drawing, kept.sources, workers, progress
        )
        try:
            search.check_locality(runs)
            search.screen(runs)
            search.enter_rivals(compare)
            search.confirm()
            search.worsen()
            search.group()
            if shrink:
                search.shrink()
            search.prove_and_compare()
            if examples := _examples(search):
                progress.began("replaying the counterexamples", len(examples))
            for example, replayed in workers.play(replay, [[one] for one in examples.values()]):
                examples[example.name] = example if isinstance(replayed, Lost) else replayed
                progress.advanced(search.failures)
        except KeyboardInterrupt:
            interrupted = True
            if not search.groups:
                search.group()
            examples = examples or _examples(search)
        except Exception:
            if folder is not None:
                with suppress(OSError):
                    (folder / EXAMPLES).rmdir()
            raise
    outcomes = search.outcomes
    errors = [f"case {k}: {one.error}" for k, one in sorted(outcomes.items()) if one.error]
    kinds = Counter(str(one.failure.kind) for one in outcomes.values() if one.failure)
    findings = StressFindings(
        algorithm=algorithm,
        seed=seed,
        runs=len(outcomes) - len(errors),
        failures=kinds.total(),
        kinds=dict(sorted(kinds.items(), key=lambda pair: (-pair[1], pair[0]))),
        late=search.late,
        presumed=search.presumed,
        errors=errors,
        examples=list(examples.values()),
        scorecard=search.scorecard.scores,
        interrupted=interrupted,
        folder=folder,
        code={"bandmarket": own_digest(), "user": kept.code.digest},
        warnings=kept.code.all_warnings(),
        harm=search.harm(),
        started_in=str(Path.cwd()) if kept.code.files else None,
    )
    if folder is not None:
        report.publish(findings, folder, kept)
    if interrupted:
        raise Interrupted(findings)
    return findings


def _given(
    market: Market | None, source: Scenario | Path | str | None, flags: Mapping[str, Any]
) -> Scenario:
    if market is not None:
        if not isinstance(market, Market):
            raise InputError(f"market is a {type(market).__name__}; expected a bandmarket.Market")
        if stray := flags.keys() & MARKET_KEYS:
            raise InputError(f"{', '.join(sorted(stray))} cannot change a market that is given")
    live = [key for key in _LIVE_KEYS if flags.get(key)]
    if live := live + ["transport"] * (flags.get("transport", "sim") != "sim"):
        raise InputError(
            f"{live[0]} has no effect on stress, which plays in the simulator; "
            "it goes with `bandmarket run` on a counterexample"
        )
    if isinstance(source, Scenario):
        return load_scenario(**source.model_dump(mode="json", exclude_unset=True) | dict(flags))
    return load_scenario(source, **flags)


def _fixed(market: Market | None, given: Scenario, kept: Belongings) -> Case:
    """The case of only the settings that were given, checked as a run would be."""
    refuse_record(given, "stress run")
    load_code(given, kept.code)
    left_out = {"format", "seed", "code", *_LIVE_KEYS}
    settings = given.model_dump(
        mode="json", exclude_unset=True, exclude_none=True, exclude=left_out
    )
    settings |= {"algorithm": given.algorithm, "transport": "sim"}
    built = given.build() if market is None else market
    if not prepare(given.model_copy(update={"transport": "sim"}), built).world.seeks_equilibrium:
        why = "equilibrium = false" if given.equilibrium is False else given.algorithm
        why = "traffic" if given.traffic or given.traffic_file else why
        raise InputError(
            f"stress looks for runs that fail to converge, and one with {why} has no verdict; "
            "use `bandmarket sweep`"
        )
    kept.keep_files_of(settings)
    if market is None:
        return Case(settings, built.users, built.providers)
    if market.series is not None:
        raise InputError("a market that is given cannot have a series; give that as channels=")
    if given.speed:
        raise InputError("speed cannot move a market that is given; describe it by its settings")
    case = tabulated(settings, market)
    return case.using(events=case.events) if "events" in settings else case


def _examples(search: FailureSearch) -> dict[str, Counterexample]:
    groups = sorted(search.groups[:MOST_WAYS], key=lambda group: size(group.case))
    examples = (Counterexample.of(place, group) for place, group in enumerate(groups, 1))
    return {example.name: example for example in examples}


def _check_count(name: str, value: Any, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int) or not least <= value <= most:
        raise InputError(f"{name} is {value!r}; expected a whole number from {least} to {most:,}")
