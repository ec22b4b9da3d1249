"""The runs of a sweep, wherever they are played. Whatever goes wrong becomes a testbed failure."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from threading import Event as Flag
from typing import Any

from bandmarket.errors import InputError
from bandmarket.market import Market
from orchestrator.errors import TestbedError
from orchestrator.inputs import MarketSettings
from orchestrator.results.result import Result
from orchestrator.scenario import Scenario, load_scenario
from orchestrator.stacking import Run, play_stacked
from orchestrator.sweep.record import Key, Record, Variant
from orchestrator.workers import Worker
from orchestrator.workers.belongings import relocated
from orchestrator.world.course import moves

LOT_LINKS = 100_000  # of the markets that are built before any of them is played
# One variant's runs have one network and end at about the same round, so they are faster without
# others, once they have this many links.
OWN_STACK_LINKS = 8_000


@dataclass(frozen=True)
class Trial:
    """`settings` are the variant's, and name files as the sweep's folder does."""

    variant: Variant
    seed: int
    settings: dict[str, Any]

    @property
    def key(self) -> Key:
        return self.variant, self.seed

    @property
    def live(self) -> bool:
        return self.settings.get("transport") != "sim"


def play(trials: Sequence[Trial], worker: Worker) -> Iterator[tuple[int, Record]]:
    """The workers' task: one live trial, or simulated ones. One cut short gets no record."""
    engine = _play_live if trials[0].live else play_stacked
    for prepared in _prepared(trials, worker):
        stacks: dict[Variant | None, dict[int, Run]] = {}
        links = Counter[Variant | None]()
        for index, run in prepared.items():
            if isinstance(run, Exception):
                yield index, _record(trials[index].key, run)
            else:
                stacks.setdefault(trials[index].variant, {})[index] = run
                # Moving runs stay together, since those of a seed share their channels' course.
                if run.market and not moves(run.scenario, run.market):
                    links[trials[index].variant] += len(run.market.links)
        for variant in [variant for variant in stacks if links[variant] < OWN_STACK_LINKS]:
            stacks.setdefault(None, {}).update(stacks.pop(variant))
        for stack in stacks.values():
            indices = sorted(stack)
            worker.allow([run.scenario for run in stack.values()])
            for place, answer in engine([stack[index] for index in indices], worker.stop):
                yield indices[place], _record(trials[indices[place]].key, answer)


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


def _play_live(runs: Iterable[Run], stop: Flag) -> Iterator[tuple[int, Result | Exception]]:
    from orchestrator.running import execute  # with the transports, which a stack has no use for

    for index, run in enumerate(runs):
        try:
            yield index, execute(run.scenario, run.market, stop=stop)
        except KeyboardInterrupt:
            return
        except Exception as error:
            yield index, error


def _record(key: Key, answer: Result | Exception) -> Record:
    if isinstance(answer, Result):
        return Record.of(key, answer)
    ours = isinstance(answer, InputError | TestbedError)
    return Record.failure(key, str(answer) if ours else f"{type(answer).__name__}: {answer}")
