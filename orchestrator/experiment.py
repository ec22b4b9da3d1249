"""One run in progress: its world, its judge, and those who watch it.

`prepare` makes one. It steps itself in the simulator, or a stack or the live coordinator drives it.
Other threads may call only `inject`, `hold` and `health`, and set `stop` and `paced`.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from functools import cached_property
from threading import Event as Flag
from time import monotonic
from typing import Any

from bandmarket.errors import Caution
from bandmarket.market import Market
from orchestrator.following.recorder import Recorder
from orchestrator.following.seats import check_size
from orchestrator.results.downloads import DownloadLog
from orchestrator.results.folder import RunFolder
from orchestrator.results.reproduction import Reproduction
from orchestrator.results.result import Result, Traced
from orchestrator.scenario import Event, Scenario, changed
from orchestrator.scenario.units import MOST_ROUNDS, rounds, seconds
from orchestrator.simulator import Simulator
from orchestrator.timing import DEFAULT_TICK, Timing, process_count
from orchestrator.verdict import Judge, Reading, Snapshot
from orchestrator.world import Scheduled, World

PATIENCE_S = 60.0  # the longest outage that a live run rides out


class Observer:
    """Watches a run. Override what you need, and give an instance to `run` among its `observers`.

    The calls come on the run's own thread, and should be quick. To act on a run, use `Simulation`.

    >>> import bandmarket as bm
    >>> class Errors(bm.Observer):
    ...     every = 10
    ...     def observed(self, reading):
    ...         print(reading.round, reading.errors.price < 0.001)
    >>> _ = bm.run(algorithm="proximal", transport="sim", max_rounds=20, observers=[Errors()])
    10 False
    20 True
    """

    every = 1
    """`observed` is called in the rounds that are a multiple of this."""

    def announced(self, news: str) -> None:
        """The set-up has moved on, or something unplanned has happened."""

    def began(self, experiment: Experiment) -> None:
        """The market is about to play its first round."""

    def observed(self, reading: Reading) -> None:
        """A round has been judged, and `reading` has its state."""

    def ended(self) -> None:
        """Called last, however the run ended."""


class _Recorder(Recorder, Observer):
    """The record of the nodes that the scenario names, as an observer."""


class Experiment:
    """`scenario` has its tick settled. It gains the events that are injected in mid-run."""

    def __init__(
        self, scenario: Scenario, market: Market, observers: Sequence[Observer], stop: Flag
    ) -> None:
        self.scenario, self.market, self.stop = scenario, market, stop
        self.observers = list(observers)
        self.world = World(scenario, market, seconds(str(scenario.tick)))
        self.judge = Judge(self.world)
        self.recorder: Recorder | None = None
        if scenario.record:
            check_size(self.world, self.judge.max_rounds)
            self.recorder = recorder = _Recorder()
            self.observers.append(recorder)
        self.timing = Timing()
        self.warnings: list[str] = []
        self.folder: RunFolder | None = None
        self.downloads: DownloadLog | None = None
        self.reproduction: Reproduction | None = None
        self.broker: str | None = None
        self.health: Callable[[], list[dict[str, Any]]] = list
        self._timeout_s = seconds(scenario.timeout) if scenario.timeout else float("inf")
        self._began = monotonic()
        self._injected: deque[Event] = deque()
        self._announced = ""
        self.wall_s = 0.0
        self.tick_is_default, self.patience_s = False, PATIENCE_S
        self.paced = False  # whether virtual time keeps to the wall clock, for those who watch

    @property
    def elapsed_s(self) -> float:
        return monotonic() - self._began

    @property
    def due(self) -> int:
        """The last round that the simulator or a lockstep run may have played by now."""
        return int(self.elapsed_s / self.world.tick_s) + 1 if self.paced else MOST_ROUNDS

    def retime(self, tick: str) -> None:
        """Before the first round: take the tick that a live run has measured."""
        self.scenario = self.scenario.model_copy(update={"tick": tick})
        self.world, holding = World(self.scenario, self.market, seconds(tick)), self.judge.holding
        self.judge = Judge(self.world)
        self.judge.holding = holding
        if self.downloads is not None:
            self.keep_files()
        if self.folder is not None:
            self.folder.write_scenario(self.scenario)

    def inject(self, **fields: Any) -> None:
        """Schedule an event for the next round not yet worked out, or `at` a later one.

        Bad fields raise InputError.
        """
        self._injected.append(self.event_of(fields))

    def event_of(self, fields: dict[str, Any]) -> Event:
        (event,) = changed(Scenario(), events=[{"at": 0} | fields]).events
        self.world.check(event)
        return event

    def keep_files(self) -> None:
        """Before the first round: list the downloads, in the folder if there is one."""
        if self.world.traffic is not None:
            self.downloads = DownloadLog(self.folder.files if self.folder else None)
            self.world.traffic.on_done = self.downloads.add

    def hold(self, holding: bool) -> None:
        """While held, the run goes on past its verdict, so that more events can be injected."""
        self.judge.holding = holding

    def announce(self, news: str) -> None:
        if news != self._announced:
            self._announced = news
            for observer in self.observers:
                observer.announced(news)

    def begin(self, health: Callable[[], list[dict[str, Any]]] = list) -> None:
        self.health, self._began = health, monotonic()
        for observer in self.observers:
            observer.began(self)

    def admit_events(self) -> None:
        """Make injected events part of the scenario, so that its file replays them."""
        while self._injected:
            event = self._injected.popleft()
            at = max(rounds(event.at, self.world.tick_s), self.world.round + 1)
            event = event.model_copy(update={"at": at})
            self.world.schedule(event)
            self.scenario = self.scenario.model_copy(
                update={"events": (*self.scenario.events, event)}
            )
            if self.folder is not None:
                self.folder.write_scenario(self.scenario)

    def unplanned(self, kind: str, node: str, round_: int) -> None:
        self.judge.disturb(round_)
        self.judge.accounts.recoveries.unplanned(kind, node, round_)
        text = f"{node} was {kind} from outside near round {round_}, and restarted"
        self.warnings.append(Caution("killed", text))
        self.announce(text)

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.world)

    def step(self) -> Reading:
        """Simulate the next round, and judge it."""
        simulator = self.simulator
        self.admit_events()
        self.follow(reading := Reading(simulator.step()))
        return reading

    def simulate(self) -> None:
        """Step until the run is over, keeping to the wall clock while it is `paced`."""
        while not self.over():
            if self.world.round >= self.due:
                self.stop.wait(min(self.world.tick_s / 2, 0.05))
            else:
                self.step()

    def record(self, snapshot: Snapshot) -> None:
        self.follow(Reading(snapshot))

    def follow(self, reading: Reading) -> None:
        self.judge.follow(reading)
        for observer in self.observers:
            if not reading.round % observer.every:
                observer.observed(reading)

    @property
    def due_round(self) -> int:
        """The next round that the judge or an observer must see, even if it brings no news."""
        due, round_ = self.judge.due, self.world.round
        for observer in self.observers if due else ():
            due = min(due, round_ + observer.every - round_ % observer.every)
        return 0 if self.scenario.timeout else due

    def result(self, recorded: Traced | None = None) -> Result:
        """Of a run that has played a round."""
        assert self.judge.last is not None
        return Result.of(self, self.judge.last, recorded, self.recorder)

    def interrupted(self) -> bool:
        if self.stop.is_set():
            self.judge.stop("interrupted")
        return self.judge.stopped == "interrupted"

    def overdue(self) -> bool:
        """Whether the run should have ended by now. Any thread may ask."""
        return self.stop.is_set() or self.elapsed_s > self._timeout_s

    def over(self) -> bool:
        if not self.interrupted() and self.elapsed_s > self._timeout_s:
            self.judge.stop("converged" if self.judge.converged else "timeout")
        self.wall_s = self.elapsed_s
        return self.judge.stopped is not None

    @property
    def events(self) -> list[Scheduled]:
        return self.world.events


def prepare(
    scenario: Scenario,
    market: Market | None = None,
    observers: Sequence[Observer] = (),
    stop: Flag | None = None,
) -> Experiment:
    """A run that is ready for its first round. All its input has then been checked.

    Without a `market` the scenario builds one, and without a tick it gets the default.
    """
    market = scenario.build() if market is None else market
    if scenario.transport != "sim":
        process_count(scenario, market)
    if tick_is_default := scenario.tick is None:
        scenario = scenario.model_copy(update={"tick": DEFAULT_TICK})
    experiment = Experiment(scenario, market, observers, stop or Flag())
    experiment.tick_is_default = tick_is_default
    return experiment
