"""The runs of a sweep: dealt out to workers, and played there. A fault is a testbed failure."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from threading import Event as Flag
from typing import Any

from bandmarket.errors import InputError
from bandmarket.market import Market
from orchestrator.errors import TestbedError
from orchestrator.inputs import MarketSettings
from orchestrator.recording import Recording
from orchestrator.results.result import Result
from orchestrator.scenario import Scenario, load_scenario
from orchestrator.stacking import Run, play_stacked
from orchestrator.sweep.metrics import TraceWanted, Untraced, measured
from orchestrator.sweep.record import Key, Record, Variant
from orchestrator.workers import Worker, Workers
from orchestrator.workers.belongings import relocated
from orchestrator.world.course import course_key, moves

LOT_LINKS = 100_000  # markets are built ahead of play until they have this many links
# Runs whose settings differ only in their loss keep to the link emulator's fast paths in one stack,
# and share its last, nearly empty rounds. They are faster without others, from this many links on.
OWN_STACK_LINKS = 8_000


@dataclass(frozen=True)
class Trial:
    """`settings` are the variant's, and name files as the sweep's folder does."""

    variant: Variant
    seed: int
    settings: dict[str, Any]
    metrics: dict[str, str] = field(default_factory=dict)

    @property
    def key(self) -> Key:
        return self.variant, self.seed

    @property
    def live(self) -> bool:
        return self.settings.get("transport") != "sim"


def play(trials: Sequence[Trial], worker: Worker) -> Iterator[tuple[int, Record]]:
    """The workers' task: one live trial, or simulated ones. One cut short gets no record."""
    variants = {trial.variant: trial.settings for trial in trials}
    kinds = {v: repr([s for s in own.items() if s[0] != "loss"]) for v, own in variants.items()}
    for prepared in _prepared(trials, worker):
        stacks: dict[str | None, dict[int, Run]] = {}
        links = Counter[str | None]()
        for index, run in prepared.items():
            if isinstance(run, Exception):
                yield index, _record(trials[index], run)
            else:
                stacks.setdefault(kind := kinds[trials[index].variant], {})[index] = run
                # Moving runs stay together, since those of a seed share their channels' course.
                if run.market and not moves(run.scenario, run.market):
                    links[kind] += len(run.market.links)
        for small in [kind for kind in stacks if links[kind] < OWN_STACK_LINKS]:
            stacks.setdefault(None, {}).update(stacks.pop(small))
        for stack in stacks.values():
            worker.allow([run.scenario for run in stack.values()])
            yield from _played(dict(sorted(stack.items())), trials, worker.stop)


def _played(
    runs: dict[int, Run], trials: Sequence[Trial], stop: Flag, traced: bool = False
) -> Iterator[tuple[int, Record]]:
    """When a metric first asks for a trace, the runs without a record start again with one."""
    indices = list(runs)
    alone = trials[0].live or any(run.scenario.record for run in runs.values())
    traces = {index: Recording(None) for index in runs if traced}
    played = [run._replace(observers=[traces[k]]) if traced else run for k, run in runs.items()]
    try:
        for place, answer in (_play_alone if alone else play_stacked)(played, stop):
            trial = trials[index := indices[place]]
            if trial.metrics and not alone and isinstance(answer, Result):
                vars(answer)["recorded"] = traces.pop(index, None) or Untraced()
            yield index, _record(trial, answer)
            del runs[index]
            played[place] = played[place]._replace(observers=())
        return
    except TraceWanted:
        pass
    yield from _played(runs, trials, stop, traced=True)


def _prepared(trials: Sequence[Trial], worker: Worker) -> Iterator[dict[int, Run | Exception]]:
    """In lots of bounded size. A variant is checked once, and those of a seed share its market."""
    scenarios: dict[Variant, tuple[Scenario, str]] = {}
    markets: dict[tuple[str, int], Market] = {}
    lot: dict[int, Run | Exception] = {}
    links = 0
    for index, trial in enumerate(trials):
        if worker.stop.is_set():
            return
        try:
            if trial.variant not in scenarios:
                scenario = load_scenario(**relocated(trial.settings, worker.files))
                wanted = scenario.model_dump_json(include=set(MarketSettings.model_fields))
                scenarios[trial.variant] = scenario, wanted
            scenario, wanted = scenarios[trial.variant]
            worker.allow([scenario])
            scenario, key = scenario.model_copy(update={"seed": trial.seed}), (wanted, trial.seed)
            if key not in markets:
                if links > LOT_LINKS:
                    yield lot
                    markets, lot, links = {}, {}, 0
                markets[key] = scenario.build()
                links += len(markets[key].links)
            lot[index] = Run(scenario, markets[key])
        except Exception as error:
            lot[index] = error
    yield lot


def _play_alone(runs: Iterable[Run], stop: Flag) -> Iterator[tuple[int, Result | Exception]]:
    """Live runs, and those that follow messages, which a stack does not."""
    from orchestrator.running import execute  # with the transports, which a stack has no use for

    for index, run in enumerate(runs):
        try:
            yield index, execute(run.scenario, run.market, stop=stop)
        except KeyboardInterrupt:
            return
        except Exception as error:
            yield index, error


def _record(trial: Trial, answer: Result | Exception) -> Record:
    key = trial.key
    if isinstance(answer, Result):
        return measured(Record.of(key, answer), answer, trial.metrics)
    ours = isinstance(answer, InputError | TestbedError)
    return Record.failure(key, str(answer) if ours else f"{type(answer).__name__}: {answer}")


# A handful of runs gain little from a stack, and more from going to whichever worker is free.
FEWEST_STACKED, MOST_STACKED = 8, 2_000


def batches_of(
    trials: Sequence[Trial], workers: Workers, files: Mapping[str, Path]
) -> list[Sequence[Trial]]:
    """`trials`, all live or all simulated, in batches for `workers`. `files` has their inputs.

    Runs that share a course are parted only if a worker would otherwise have nothing to do.
    """
    if not trials or trials[0].live:
        return workers.batches(trials, 1)
    groups = _by_course(trials, files)
    if not workers.size <= len(groups) < len(trials):
        return workers.batches(trials, 1 if len(trials) < FEWEST_STACKED else MOST_STACKED)
    most = max(MOST_STACKED // max(map(len, groups)), 1)
    return [list(chain.from_iterable(some)) for some in workers.batches(groups, most)]


def _by_course(trials: Sequence[Trial], files: Mapping[str, Path]) -> list[list[Trial]]:
    """No groups where nothing moves. The first trial stands for all in that."""

    def scenario_of(trial: Trial) -> Scenario:
        return load_scenario(**relocated(trial.settings, files))

    try:
        first = scenario_of(trials[0])
        if not (first.moving or moves(first, first.build())):
            return []
        variants = {trial.variant: trial for trial in trials}
        keys = {variant: course_key(scenario_of(one)) for variant, one in variants.items()}
    except InputError:  # each run will say so itself
        return []
    groups: dict[Hashable, list[Trial]] = {}
    for trial in trials:
        groups.setdefault((trial.seed, keys[trial.variant]), []).append(trial)
    return list(groups.values())
