"""All that a run's folder says, read and checked against itself.

The verdict comes from `result.json` alone, and only if the scenario, the market and the trace
beside it agree with it. Nothing that the scenario names, such as a rule's module, is loaded.
"""

from collections import defaultdict, deque
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bandmarket.arrays import Floats, Ints
from bandmarket.errors import InputError
from bandmarket.market import Market
from nodes.brief import ROLES
from orchestrator.inputs import read_text
from orchestrator.inputs.archive import load_market
from orchestrator.pages.labels import event_label, nodes_label, shortened
from orchestrator.pages.rows import Node
from orchestrator.pages.trace_sample import TraceSample, read_history
from orchestrator.results.fields import json_text
from orchestrator.results.folder import RunFolder
from orchestrator.results.result import Result
from orchestrator.results.schema import (
    ErrorFields,
    EventFields,
    Outcome,
    TrafficFields,
    outcome_of,
    read_outcome,
)
from orchestrator.results.wording import is_judged, traffic_sides
from orchestrator.scenario import Scenario, load_scenario
from orchestrator.scenario.units import seconds
from orchestrator.verdict.streak import ROUNDS_IN_A_ROW
from orchestrator.world import Scheduled

FEW_NODES = 100
SLIGHT = 1e-3  # of the mean user's purchase; some rules never reach a true 0


class Mark(NamedTuple):
    """An event. `by_index` is its label without names, and `recovery` None without a result."""

    label: str
    by_index: str
    at: int
    until: int | None
    recovery: EventFields | None
    nodes: frozenset[Node] = frozenset()  # those that it names, if they are few


class Purchases(NamedTuple):
    user: Ints
    provider: Ints
    amount: Floats


@dataclass(frozen=True, eq=False)
class SavedRun:
    name: str
    scenario: Scenario
    scenario_text: str
    market: Market
    history: TraceSample | None
    outcome: Outcome | None
    marks: list[Mark]
    folder: Path | None = None

    @property
    def judged(self) -> bool:
        """False for a run that sought no equilibrium."""
        if self.outcome is None:
            return self.priced and not self.scenario.bursty
        return is_judged(self.outcome)

    @property
    def priced(self) -> bool:
        return self.scenario.algorithm != "strongest"

    @property
    def solved(self) -> bool:
        """Whether its prices have an equilibrium to be measured against."""
        if self.history is None:
            return self.judged
        return self.priced and self.history.solved

    @property
    def traffic(self) -> TrafficFields | None:
        return self.outcome.traffic if self.outcome else None

    @property
    def absent(self) -> tuple[list[int], list[int]]:
        """The users and the providers that were down at the end."""
        absent = self.outcome and self.outcome.absent
        return (absent["users"], absent["providers"]) if absent else ([], [])

    @property
    def undecided(self) -> Ints:
        return np.array(self.outcome.undecided if self.outcome else [], dtype=np.int64)

    @property
    def user_xy_m(self) -> Floats | None:
        """Where users stood at the end, if they moved."""
        return self.outcome.user_xy_m if self.outcome else None

    @cached_property
    def purchases(self) -> Purchases:
        """What users held at the end, less the slightest amounts. Empty without a result."""
        table = np.array(self.outcome.allocation if self.outcome else []).reshape(-1, 3)
        table = table[np.isfinite(table[:, 2])]
        table = table[table[:, 2] > SLIGHT * np.sum(table[:, 2] / self.market.users)]
        return Purchases(table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2])


def in_order(errors: ErrorFields) -> tuple[float, float, float]:
    return errors["price"], errors["clearing"], errors["rate"]


def read_run(path: Path) -> SavedRun:
    folder = RunFolder(path)
    _check_is_ours(folder)
    scenario, market = load_scenario(folder.scenario), load_market(folder.channels)
    if scenario.tick is None:
        raise InputError(f"{folder.scenario} has no tick, so no run wrote it")
    outcome = read_outcome(folder.result)  # before the trace, which is whole once there is a result
    history = read_history(folder.trace, market.providers, scenario.tolerance)
    if outcome and (conflict := _conflict(outcome, scenario, market, history)):
        raise InputError(f"{folder.result} does not fit the rest of its folder: {conflict}")
    marks = _marks(_events(scenario, market, f"{folder.scenario}: "), outcome, market)
    name, text = path.resolve().name, read_text(folder.scenario)
    return SavedRun(name, scenario, text, market, history, outcome, marks, path)


def run_of(result: Result, trace: Path) -> SavedRun:
    """The same of a result in memory, whose rounds are in the file `trace`."""
    scenario, market, outcome = (
        result.scenario,
        result.market,
        outcome_of(json_text(result.fields())),
    )
    marks, history = (
        _marks(_events(scenario, market), outcome, market),
        read_history(trace, market.providers),
    )
    return SavedRun("", scenario, "", market, history, outcome, marks)


def _events(scenario: Scenario, market: Market, where: str = "") -> list[Scheduled]:
    return [
        Scheduled.of(
            event, market, seconds(str(scenario.tick)), f"{where}events[{k}]", scenario.seed
        )
        for k, event in enumerate(scenario.events)
    ]


def _check_is_ours(folder: RunFolder) -> None:
    expected = "expected the folder that `bandmarket run` or `bandmarket sweep` wrote"
    if not folder.path.is_dir():
        what = "is not a folder" if folder.path.exists() else "does not exist"
        raise InputError(f"{folder.path} {what}; {expected}")
    if missing := [file.name for file in (folder.scenario, folder.channels) if not file.is_file()]:
        raise InputError(f"{folder.path} holds no {' or '.join(missing)}; {expected}")


def _conflict(
    outcome: Outcome, scenario: Scenario, market: Market, history: TraceSample | None
) -> str | None:
    if (outcome.users, outcome.providers) != (market.users, market.providers):
        return f"it is of {outcome.users} × {outcome.providers}, and channels.npz of {market}"
    if not _fits(outcome, market):
        return "it lists nodes that the market does not have"
    if traffic := outcome.traffic:
        sides = traffic_sides(traffic, outcome.algorithm).values()
        if any(len(side["backlog"]) != len(traffic["backlog_rounds"]) for side in sides):
            return "its backlogs are not of its backlog_rounds"
    if outcome.tolerance != scenario.tolerance:
        return f"its tolerance is {outcome.tolerance:g}, and the scenario's {scenario.tolerance:g}"
    if history and history.last_round != outcome.rounds_run:
        return f"it ends at round {outcome.rounds_run}, and the trace at {history.last_round}"
    if history and not np.allclose(
        _finite(history.errors[-1]), _finite(in_order(outcome.errors)), 0, 0
    ):
        return "its errors are not those of the trace's last round"
    if outcome.converged and not _streak_holds(outcome, history):
        return f"it says converged, but not after {ROUNDS_IN_A_ROW} rounds within the tolerance"
    streak = outcome.rounds_run - outcome.rounds + 1 if outcome.converged and outcome.rounds else 0
    if outcome.confirmed and not (scenario.hold or ROUNDS_IN_A_ROW) <= streak:
        return f"it says confirmed, but after {streak} rounds within the tolerance"
    return None


def _fits(outcome: Outcome, market: Market) -> bool:
    users, compared = [*outcome.undecided, *outcome.absent["users"]], outcome.compared
    loads = [compared["market"]["load"], compared["strongest"]["load"]] if compared else []
    return (
        len(outcome.prices) == len(outcome.reference.prices) == market.providers
        and (outcome.user_xy_m is None or len(outcome.user_xy_m) == market.users)
        and all(i < market.users and j < market.providers for i, j, _ in outcome.allocation)
        and all(i < market.users for i in users)
        and all(j < market.providers for j in outcome.absent["providers"])
        and all(len(load) == market.providers for load in loads)
    )


def _streak_holds(outcome: Outcome, history: TraceSample | None) -> bool:
    first = outcome.rounds
    if first is None or outcome.rounds_run - first + 1 < ROUNDS_IN_A_ROW:
        return False
    errors = (
        history.errors[history.rounds >= first] if history else np.array(in_order(outcome.errors))
    )
    return bool(np.all(errors <= outcome.tolerance))


def _finite(errors: Floats | tuple[float, ...]) -> Floats:
    return np.where(np.isfinite(errors), errors, -1.0)


def _marks(events: list[Scheduled], outcome: Outcome | None, market: Market) -> list[Mark]:
    """A result also lists the faults that came from outside, but only the scenario has details."""

    def of(one: Scheduled, recovery: EventFields | None) -> Mark:
        labels = event_label(market, one), event_label(market, one, by_index=True)
        named = (role for role in ROLES if one.event.node and one.nodes[role].sum() <= FEW_NODES)
        nodes = {(role, int(k)) for role in named for k in np.flatnonzero(one.nodes[role])}
        return Mark(*labels, one.start, one.end, recovery, frozenset(nodes))

    if outcome is None:
        return sorted((of(one, None) for one in events), key=lambda mark: mark.at)
    planned: dict[object, deque[Scheduled]] = defaultdict(deque)
    for one in events:
        planned[one.event.kind, tuple(one.describe()["node"]), one.start].append(one)

    def mark(one: EventFields) -> Mark:
        if known := planned[one["kind"], tuple(one["node"]), one["at"]]:
            return of(known.popleft(), one)
        named, plain = (
            f"{shortened(one['kind'])} {nodes_label(market, one['node'], by_index)}"
            for by_index in (False, True)
        )
        return Mark(named, plain, one["at"], one["until"], one)

    return list(map(mark, outcome.events))
