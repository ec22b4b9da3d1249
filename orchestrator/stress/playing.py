"""Plays a batch of cases in one stack, in a worker, and says how each one ended."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.errors import InputError, SolverError
from nodes.rules import RuleError
from orchestrator.experiment import Experiment, Observer
from orchestrator.results.result import Result
from orchestrator.scenario.units import MOST_ROUNDS
from orchestrator.stacking import Run, play_stacked
from orchestrator.stress import failure
from orchestrator.stress.case import Case
from orchestrator.stress.failure import IMPROVING, Failure, Harm, Phantoms
from orchestrator.verdict import Reading
from orchestrator.verdict.diagnosis import trend_of
from orchestrator.verdict.judge import ROUNDS_AFTER_LAST_CHANGE
from orchestrator.workers import Worker

PLAY_ON = 200  # rounds past a confirmed verdict, in which a relapse would show
# Rounds allowed after the last change in the first pass, on the scorecard and in a replay.
SHORT_ROUNDS = 2_000
# A run that makes no progress this many rounds after the last change is stuck.
STUCK_ROUNDS = 4_000
FAR = 0.05  # a smaller error may rest for thousands of rounds, while nearly tied users drift
PROGRESS = 0.8  # a run is nearer if its peak error is below this share of the last check's
FIRST_CHECK = 500  # rounds after the last change; a run is checked again at each double


@dataclass(frozen=True)
class Length:
    """How long a run may take to converge. A case's own `max_rounds` always ends it.

    An `impatient` run also ends at a check that finds its errors no longer falling. A
    `strict` one gets no further rounds for a hold that is under way.
    """

    after_change: int = ROUNDS_AFTER_LAST_CHANGE
    impatient: bool = False
    strict: bool = False
    in_all: int = MOST_ROUNDS


@dataclass(frozen=True)
class Attempt:
    """`label` is the caller's own."""

    case: Case
    length: Length
    label: int = 0


@dataclass(frozen=True)
class CaseEnd:
    """`error` is a failure of the testbed, which says nothing of the rule."""

    failure: Failure | None = None
    error: str | None = None
    rounds_run: int = 0  # or, for a relapse, the round of it
    past_verdict: bool = False  # whether a plain run might have ended by then
    last_change: int = 0
    rounds: int | None = None
    prices_sent: float = 0.0  # both until `rounds`
    demands_sent: float = 0.0
    availability: float = 0.0
    tracking: float | None = None  # the mean price error while channels moved
    harm: Harm | None = None  # only of a run that was played for it


def play(attempts: Sequence[Attempt], worker: Worker) -> Iterator[tuple[int, CaseEnd]]:
    """A task for the workers."""
    return _play(attempts, worker, _Examiner)


def play_for_harm(attempts: Sequence[Attempt], worker: Worker) -> Iterator[tuple[int, CaseEnd]]:
    """Another, which asks what the cheats cost. Each case must have its own `max_rounds`."""
    return _play(attempts, worker, _Assessor)


def _play(
    attempts: Sequence[Attempt], worker: Worker, kind: type["_Examiner"]
) -> Iterator[tuple[int, CaseEnd]]:
    examiners = [kind(attempt.length) for attempt in attempts]
    worker.allow([attempts[0].case.scenario(worker.files)])
    runs = (
        Run(one.case.scenario(worker.files), one.case.market(worker.files), [examiner])
        for one, examiner in zip(attempts, examiners, strict=True)
    )
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a flawed rule's, by the thousand
        for index, end in play_stacked(runs, worker.stop):
            yield index, examiners[index].outcome(end)


class _Examiner(Observer):
    """Holds a run past its verdict, and ends it when there is no more to learn."""

    every = 20

    def __init__(self, length: Length) -> None:
        self._length, self._round = length, 0

    def began(self, experiment: Experiment) -> None:
        self._round, self._check, self._peak = 0, FIRST_CHECK, np.inf
        self._confirmed: int | None = None  # the round in which it was seen to be
        self._sent = [(0, 0, 0)]  # the round, and the prices and demands until then
        self._judge, self._phantoms = experiment.judge, Phantoms(experiment.world)
        self._judge.accounts.give_up()  # dear, and not used here
        experiment.hold(True)

    def observed(self, reading: Reading) -> None:
        judge, demands, self._round = self._judge, reading.snapshot.demands_sent or 0, reading.round
        self._phantoms.observe(reading.snapshot)
        self._sent.append((reading.round, judge.counts.sent - demands, demands))
        if self._confirmed is None and judge.confirmed:
            self._confirmed = reading.round
        if self._over(reading.round):
            judge.stop("converged" if judge.converged else "max-rounds")

    def _over(self, round_: int) -> bool:
        judge, length = self._judge, self._length
        if judge.left_at or self._phantoms.outlived is not None or round_ >= length.in_all:
            return True
        if self._confirmed is not None:
            return round_ >= self._confirmed + PLAY_ON
        waited = round_ - judge.last_change
        if judge.converged:
            return length.strict and waited >= length.after_change
        if waited >= self._check:
            self._check *= 2
            if self._hopeless(round_, waited):
                return True
        return waited >= length.after_change

    def _hopeless(self, round_: int, waited: int) -> bool:
        trend, errors = self._trend(round_)
        before, self._peak = self._peak, errors[len(errors) // 2 :].max()
        if self._length.impatient:
            return trend != IMPROVING
        # A market that has come and gone may yet stay, and one with a limit of its own keeps it.
        if (
            waited < STUCK_ROUNDS
            or self._judge.relapses
            or self._length.after_change == MOST_ROUNDS
        ):
            return False
        nearer = self._peak < min(PROGRESS * before, 1.0)
        return self._peak > FAR and not nearer and failure.steady_trend(trend, errors) != IMPROVING

    def _trend(self, round_: int) -> tuple[str, Floats]:
        """Of the errors since the last change, and those errors."""
        judge = self._judge
        since = max(round_ - judge.last_change, 1)
        errors = np.array(list(islice(reversed(judge.history), since))[::-1])
        return trend_of(errors.max(axis=1), judge.tolerance), errors

    def outcome(self, end: Result | Exception) -> CaseEnd:
        if isinstance(end, RuleError):
            late = self._round > 0 and bool(self._judge.converged or self._judge.left_at)
            return CaseEnd(failure.raised(end), None, self._round + self.every, late)
        if isinstance(end, Exception):
            known = isinstance(end, InputError | SolverError)
            return CaseEnd(error=str(end) if known else repr(end))
        judge = self._judge
        when, prices, demands = np.array(self._sent).T
        return CaseEnd(
            self._failure(end),
            rounds_run=judge.left_at or end.rounds_run,
            past_verdict=bool(judge.left_at or self._confirmed),
            last_change=judge.last_change,
            rounds=end.rounds,
            prices_sent=float(np.interp(end.rounds or 0, when, prices)),
            demands_sent=float(np.interp(end.rounds or 0, when, demands)),
            availability=judge.availability or 0.0,
            tracking=end.tracking["mean_errors"]["price"] if end.tracking else None,
        )

    def _failure(self, result: Result) -> Failure | None:
        if result.stopped == "invalid":
            return failure.invalid(result)
        if (link := self._phantoms.found(result.converged)) is not None:
            return failure.phantom(result, link, self._phantoms.outlived is not None)
        if left_at := self._judge.left_at:
            return failure.relapse(left_at)
        if not result.converged:
            return failure.unconverged(result, *self._trend(result.rounds_run))
        return None


class _Assessor(_Examiner):
    """Lets a run with cheats play all its rounds. It need not converge."""

    def began(self, experiment: Experiment) -> None:
        self._round, self._judge = 0, experiment.judge

    def observed(self, reading: Reading) -> None:
        self._round = reading.round
        if reading.round >= self._length.in_all:
            self._judge.stop("max-rounds")

    def outcome(self, end: Result | Exception) -> CaseEnd:
        if isinstance(end, Exception):
            return super().outcome(end)
        if end.stopped == "invalid":
            return CaseEnd(failure.invalid(end), rounds_run=end.rounds_run)
        return CaseEnd(failure.harmed(end), rounds_run=end.rounds_run, harm=failure.harm_of(end))
