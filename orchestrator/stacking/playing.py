"""Sorts runs into stacks of bounded size, and plays each stack until its last run has ended.

A stack that cannot go on, as when its rule turns out not to be local, gives up its unfinished
runs. They are played again from the start, each by itself.

Runs whose channels move alike share one course. Their stacks, one for each rule, take turns round
by round, so that nothing of a past round need be kept.
"""

from collections.abc import Generator, Hashable, Iterable, Iterator, Sequence
from itertools import chain, zip_longest
from threading import Event as Flag
from time import perf_counter
from typing import NamedTuple

from bandmarket.errors import InputError
from bandmarket.market import Market
from nodes.code import in_one_code
from orchestrator.experiment import Experiment, Observer, prepare
from orchestrator.results.result import Result
from orchestrator.scenario import Scenario
from orchestrator.stacking.stack import Baselines, Stack
from orchestrator.world.course import course_key

# The most links and runs that are held at one time. So that the runs of one course stay together,
# they may fill twice that, and the links of all but the first count at a reduced weight.
MOST_LINKS, MOST_RUNS = 64_000, 640
SHARER_WEIGHT = 0.125
HELD_S = 0.2

Answer = tuple[int, Result | Exception]


class Run(NamedTuple):
    """An observer's `began` is called a second time if its run has to start again."""

    scenario: Scenario
    market: Market | None = None
    observers: Sequence[Observer] = ()


def play_stacked(runs: Iterable[Run], stop: Flag | None = None) -> Iterator[Answer]:
    """Each run's place in `runs`, with its result or the exception that ended it, as they end.

    `runs` is read a stack ahead. Once `stop` is set, the unfinished runs get no answer.
    """
    return in_one_code(_stacked(runs, stop or Flag()))


def _stacked(runs: Iterable[Run], stop: Flag) -> Generator[Answer, None, None]:
    waiting = _Waiting()
    for index, given in enumerate(runs):
        try:
            run = Run(*given)
            experiment = _experiment(run, stop)
            course = _course(experiment, run.market)
        except Exception as error:
            yield index, error
            continue
        while waiting.full(course):  # the runs of the previous course may have overfilled it
            yield from _in_turns(waiting.take(), stop)
        waiting.add(index, experiment, course)
        while waiting.full(course):
            yield from _in_turns(waiting.take(), stop)
        if stop.is_set():
            return
    while waiting.stacks:
        yield from _in_turns(waiting.take(), stop)


class _Waiting:
    """The runs that have been read and not played, in `stacks` by their kind."""

    def __init__(self) -> None:
        self.stacks: dict[Hashable, dict[int, Experiment]] = {}
        self._sharing: dict[Hashable, list[int]] = {}  # the runs of each course
        self._runs: dict[int, tuple[Hashable, Hashable | None, float]] = {}  # kind, course, links
        self._links = 0.0

    def full(self, course: Hashable | None) -> bool:
        """Whether there is no room for a run with this `course`. One that can share gets more."""
        room = 2 if course in self._sharing else 1
        return self._links >= room * MOST_LINKS or len(self._runs) >= room * MOST_RUNS

    def add(self, index: int, experiment: Experiment, course: Hashable | None) -> None:
        kind, links = _kind(experiment, index), float(len(experiment.world.links))
        if course is not None:
            if sharers := self._sharing.setdefault(course, []):
                first = self.stacks[self._runs[sharers[0]][0]][sharers[0]]
                experiment.world.share_course(first.world)
                links *= SHARER_WEIGHT
            sharers.append(index)
        self.stacks.setdefault(kind, {})[index] = experiment
        self._runs[index] = kind, course, links
        self._links += links

    def take(self) -> list[dict[int, Experiment]]:
        """The largest stack, and as further stacks all the runs that share a course with it."""
        taken: dict[Hashable, dict[int, Experiment]] = {}
        largest = max(self.stacks.values(), key=len)
        sharers = [self._sharing.pop(self._runs[index][1], []) for index in largest]
        for index in sorted({*largest, *chain.from_iterable(sharers)}):
            kind, _, links = self._runs.pop(index)
            taken.setdefault(kind, {})[index] = self.stacks[kind].pop(index)
            self._links -= links
        self.stacks = {kind: stack for kind, stack in self.stacks.items() if stack}
        return list(taken.values())


def _experiment(run: Run, stop: Flag) -> Experiment:
    scenario = run.scenario
    if not scenario.whole_ticks:
        raise InputError(f"transport is {scenario.transport}; only simulated runs can be stacked")
    if scenario.code is not None:
        raise InputError("stacked runs share their code, so one cannot have a code folder")
    if scenario.record:
        raise InputError("a stack takes no notes, so a run with record must be played by itself")
    return prepare(*run, stop)


def _kind(experiment: Experiment, index: int) -> Hashable:
    """Runs of one kind can share players. One that is judged by the wall clock shares with none."""
    scenario = experiment.scenario
    if scenario.timeout:
        return index
    options = repr(sorted(scenario.rule_options().items()))
    terms = scenario.lease, scenario.tolerance, scenario.bits, scenario.deadband
    return scenario.algorithm, options, *terms


def _course(experiment: Experiment, given: Market | None) -> Hashable | None:
    """Equal for runs that can share a course, and None for one with nothing to share."""
    if not experiment.world.moving or experiment.scenario.timeout:
        return None
    return course_key(experiment.scenario), id(given)


def _in_turns(stacks: list[dict[int, Experiment]], stop: Flag) -> Iterator[Answer]:
    """Each stack plays a round, and then each plays the next.

    Answers go out a few together, since each delivery wakes the process that waits for them.
    """
    held, due = list[Answer](), 0.0
    baselines: Baselines = {}
    for turn in zip_longest(*(_play(stack, stop, baselines) for stack in stacks), fillvalue=()):
        held += chain.from_iterable(turn)
        if held and perf_counter() >= due:
            yield from held
            held, due = [], perf_counter() + HELD_S
    yield from held


def _play(
    unfinished: dict[int, Experiment], stop: Flag, baselines: Baselines
) -> Iterator[Sequence[Answer]]:
    """For each round, the answers of the runs that ended in it."""
    alone = len(unfinished) == 1
    try:
        for ended in _endings(dict(unfinished), stop, baselines):
            yield [(index, _answer(unfinished.pop(index), error)) for index, error in ended]
        return
    except Exception as error:
        if alone:
            index, experiment = unfinished.popitem()
            yield [(index, _answer(experiment, error))]
    finally:
        if stop.is_set():
            for experiment in unfinished.values():
                _answer(experiment, InterruptedError())
    while unfinished and not stop.is_set():
        index = next(iter(unfinished))
        old = unfinished.pop(index)
        yield from _play({index: prepare(old.scenario, old.market, old.observers, stop)}, stop, {})


def _endings(
    runs: dict[int, Experiment], stop: Flag, baselines: Baselines
) -> Iterator[list[tuple[int, Exception | None]]]:
    """A run's wall time is its share of each round that it took part in."""
    if stop.is_set():
        return
    indices = {experiment: index for index, experiment in runs.items()}
    runs.clear()
    stack, share_s = Stack(list(indices), baselines), 0.0
    for experiment in indices:
        experiment.begin()
    timed = next((one for one in indices if one.scenario.timeout), None)
    while indices and not stop.is_set():
        began = perf_counter()
        ended = stack.step()
        share_s += (perf_counter() - began) / len(indices)
        if timed is not None and not ended and timed.over():
            ended = [(timed, None)]
        for experiment, _ in ended:
            experiment.wall_s = share_s
        yield [(indices.pop(experiment), error) for experiment, error in ended]


def _answer(experiment: Experiment, error: Exception | None) -> Result | Exception:
    try:
        for observer in experiment.observers:
            observer.ended()
        return error or experiment.result()
    except Exception as another:
        return error or another
