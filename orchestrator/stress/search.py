"""The stages of a stress test. Each leaves what it has learnt here, so any may be cut short."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from nodes.rules.loading import BUILT_IN, load_rule
from orchestrator.scenario.units import MOST_ROUNDS
from orchestrator.stress.case import Case, Files
from orchestrator.stress.drawing import Drawing
from orchestrator.stress.failure import Failure, Flaw
from orchestrator.stress.playing import FIRST_CHECK, SHORT_ROUNDS, Attempt, CaseEnd, Length, play
from orchestrator.stress.scorecard import Entry, Scorecard
from orchestrator.stress.shrinking import Shrinker, size
from orchestrator.workers import Lost, Workers

STACK = 500  # runs in a batch
LOCALITY_CASES, LOCALITY_ROUNDS = 14, 200
SAMPLE = (
    6  # runs played to the end, for each way of failing, to test the first pass's early verdict
)
MOST_WAYS = 6  # ways of failing that get a counterexample each
# Smaller cases tried in a wave of shrinking: in all, and at least for each failure.
CANDIDATES, FEWEST_CANDIDATES = 48, 16
QUICK = 200  # a failure that shows within this many rounds gets twice the candidates
MOST_WAVES, MOST_IDLE_WAVES = 8, 2
_RULE_KEYS = ("options", "rates", "demand_rate", "price_rate", "rate_spread")
_CHOOSING_KEYS = {"node", "share", "draw", "direction"}

Way = tuple[Flaw, str]


class StressProgress:
    """Watches a stress search. Override what you need, and give an instance as its `progress`.

    The calls come on the caller's thread.
    """

    def began(self, stage: str, steps: int) -> None:
        """A stage of at most `steps` starts."""

    def advanced(self, failures: int) -> None:
        """A step is done, and so many runs have failed until now."""

    def announced(self, news: str) -> None:
        """Something has happened to the workers."""


@dataclass
class FailureGroup:
    """The runs that failed in one way. `found` is the smallest, and `case` what is left of it."""

    numbers: list[int]
    found: Case
    case: Case
    outcome: CaseEnd
    screened: CaseEnd  # how `found` looked in the first pass, which is what its cuts must keep
    unproved: list[Case] = field(default_factory=list)

    def consider(self, case: Case, outcome: CaseEnd) -> None:
        """Take a case that was played to its end, if it is smaller and fails in kind."""
        same = outcome.failure and outcome.failure.kind == _failure(self.outcome).kind
        if same and size(case) < size(self.case):
            self.case, self.outcome = case, outcome


class FailureSearch:
    task = staticmethod(play)

    def __init__(self, drawing: Drawing, files: Files, workers: Workers, progress: StressProgress):
        self._drawing, self._files = drawing, files
        self._workers, self._progress = workers, progress
        self._local, self._cleared = True, 0
        self._screened: dict[int, CaseEnd] = {}  # of the runs that did not pass the first pass
        self._presumed: set[int] = set()
        self._failing: dict[int, Case] = {}
        self.outcomes: dict[int, CaseEnd] = {}
        self.groups: list[FailureGroup] = []
        self.scorecard = Scorecard(files, of_harm=bool(drawing.cheats))

    @property
    def failures(self) -> int:
        return len(self._screened) - self._cleared

    @property
    def presumed(self) -> int:
        """How many failures were given up early, and never played to the end."""
        return len(self._presumed)

    @property
    def late(self) -> int:
        """How many runs converged only when they were played to the end."""
        ends = (self.outcomes[number] for number in self._screened)
        return sum(not (one.failure or one.error) for one in ends)

    def check_locality(self, runs: int) -> None:
        """The check is dear, so all runs get it only if one of the first few fails it."""
        length = Length(in_all=LOCALITY_ROUNDS)
        cases = map(self._drawing.case, range(min(runs, LOCALITY_CASES)))
        attempts = [Attempt(_checked(case), length) for case in cases]
        self._progress.began("checking that the rule is local", len(attempts))
        ends = [one.failure for _, one in self._play(self._batches(attempts))]
        self._local = not any(one and one.kind == Flaw.NOT_LOCAL for one in ends)

    def screen(self, runs: int) -> None:
        def attempt(number: int) -> Attempt:
            case = self._drawing.case(number)
            return Attempt(case if self._local else _checked(case), _first_pass(case), number)

        self._progress.began("searching", runs)
        batches = self._workers.batches(range(runs), STACK)
        for one, outcome in self._play([*map(attempt, numbers)] for numbers in batches):
            self.outcomes[one.label] = outcome
            if outcome.failure:
                self._screened[one.label], self._failing[one.label] = outcome, one.case
                if _unproved(one.case, outcome):
                    self._presumed.add(one.label)

    def confirm(self) -> None:
        """Play runs that were given up to their end: a sample, and the rest unless it all fails."""
        ways = self._by_way(self._presumed)
        self._play_out([number for numbers in ways.values() for number in numbers[:SAMPLE]])
        doubted = []
        for numbers in ways.values():
            ends = [self.outcomes[number].failure for number in numbers[:SAMPLE]]
            if not all(ends):
                doubted += numbers[SAMPLE:]
                continue
            usual = Counter(end.way for end in ends if end).most_common(1)[0][0]
            like = next(end for end in ends if end and end.way == usual)
            for number in numbers[SAMPLE:]:
                self.outcomes[number] = replace(self.outcomes[number], failure=like)
        self._play_out(doubted)

    def worsen(self) -> None:
        """Look for worse cases than were drawn, where failures have degrees."""

    def harm(self) -> dict[str, Any] | None:
        """The findings' field of that name."""

    def group(self) -> None:
        failed = (number for number, one in self.outcomes.items() if one.failure)
        for numbers in self._by_way(failed).values():
            first = min(numbers, key=lambda number: number in self._presumed)
            case, outcome = self._failing[first], self.outcomes[first]
            self.groups.append(FailureGroup(numbers, case, case, outcome, self._screened[first]))
        self.groups.sort(key=lambda group: -len(group.numbers))

    def shrink(self) -> None:
        """A rule that hangs is left as it was found, since every try would wait for it."""
        groups = [one for one in self.groups[:MOST_WAYS] if _failure(one.outcome).kind != Flaw.HANG]
        shrinkers = [Shrinker(group.case, self._files) for group in groups]
        lengths = [_as_long_as(group.found, group.screened) for group in groups]
        idle = [0] * len(groups)
        for wave in range(1, MOST_WAVES + 1):
            active = [k for k, waves in enumerate(idle) if waves < MOST_IDLE_WAVES]
            most = max(CANDIDATES // max(len(active), 1), FEWEST_CANDIDATES)
            attempts = [
                Attempt(case, lengths[k], k)
                for k in active
                for case in shrinkers[k].candidates(most * (2 if lengths[k].in_all < QUICK else 1))
            ]
            if not attempts:
                return
            self._progress.began(f"shrinking, wave {wave}", len(attempts))
            ends = list(self._play(self._batches(attempts)))
            for k in active:
                group = groups[k]
                same = [(a.case, o) for a, o in ends if a.label == k and self._alike(group, o)]
                idle[k] += 1
                if same:
                    case, outcome = min(same, key=lambda end: (size(end[0]), repr(end[0])))
                    if size(case)[:-1] < size(shrinkers[k].best)[:-1]:  # not only in its amounts
                        idle[k] = 0
                    shrinkers[k].best = case
                    lengths[k] = _as_long_as(case, outcome)
                    if _unproved(case, outcome):
                        group.unproved.append(case)
                    else:
                        group.consider(case, outcome)

    def enter_rivals(self, count: int) -> None:
        """Every rule is to play the first `count` cases, for equally long, on idle workers."""
        for name, cases in self._rivals(count).items():
            self.scorecard.enter(name, [Attempt(case, _scored(case)) for case in cases], STACK)

    def prove_and_compare(self) -> None:
        """Of the cuts that only looked stuck, the smallest that fails to the end is kept."""
        proofs = [
            Attempt(case, Length(), k)
            for k, group in enumerate(self.groups)
            for case in group.unproved
        ]
        batches = [proofs, *self.scorecard.unplayed]
        self.scorecard.unplayed.clear()
        self._progress.began("comparing" if self.scorecard else "checking", sum(map(len, batches)))
        for one, outcome in self._play(batches):
            self.groups[one.label].consider(one.case, outcome)

    def _alike(self, group: FailureGroup, outcome: CaseEnd) -> bool:
        """Whether a smaller case that ended so may stand for `group`."""
        return _way(outcome) == _failure(group.screened).way

    def _rivals(self, count: int) -> dict[str, list[Case]]:
        """The cases as each rule on the scorecard plays them, our own first."""
        if not (cases := [self._drawing.case(number) for number in range(count)]):
            return {}
        own = cases[0].scenario(self._files)
        rivals = {own.algorithm: [case if self._local else _checked(case) for case in cases]}
        # A rule with one radio is judged against another equilibrium, so it meets only its kind.
        kind = load_rule(own.algorithm, own.rule_options()).one_radio
        for name, rule in ((name, load_rule(name)) for name in BUILT_IN):
            if rule.one_radio != kind or not rule.seeks_equilibrium:
                continue
            if name != own.algorithm or own.rule_options() or len(own.rules()) > 1:
                label = f"{name} (defaults)" if name == own.algorithm else name
                rivals[label] = [played_by(name, case) for case in cases]
        return rivals

    def _play_out(self, numbers: Sequence[int]) -> None:
        if numbers:
            self._progress.began("telling slow from stuck", len(numbers))
        attempts = [Attempt(self._failing[number], Length(), number) for number in numbers]
        batches = [attempts] if len(attempts) < CANDIDATES else self._batches(attempts)
        for one, outcome in self._play(batches, awaited=len(attempts)):
            self.outcomes[one.label] = outcome
            self._presumed.remove(one.label)
            self._cleared += outcome.failure is None

    def _by_way(self, numbers: Iterable[int]) -> dict[Way, list[int]]:
        """Failed runs, the smallest first."""
        ways: dict[Way, list[int]] = {}
        for number in sorted(numbers, key=lambda number: (size(self._failing[number]), number)):
            ways.setdefault(_failure(self.outcomes[number]).way, []).append(number)
        return ways

    def _batches(self, attempts: Sequence[Attempt]) -> list[Sequence[Attempt]]:
        return self._workers.batches(attempts, STACK)

    def _play(
        self, batches: Iterable[Sequence[Attempt]], awaited: int = 0
    ) -> Iterator[tuple[Attempt, CaseEnd]]:
        """Until `awaited` runs have ended, workers with nothing to do play for the scorecard."""
        filling = bool(awaited)

        def work() -> Iterator[Sequence[Attempt]]:
            yield from batches
            while awaited > 0 and self.scorecard.unplayed:
                yield self.scorecard.unplayed.popleft()

        for attempt, end in self._workers.play(self.task, work()):
            outcome = CaseEnd(error=end.reason) if isinstance(end, Lost) else end
            if isinstance(attempt, Entry):
                self.scorecard.record(attempt, outcome)
            else:
                awaited -= 1
                yield attempt, outcome
            if not (filling and isinstance(attempt, Entry)):
                self._progress.advanced(self.failures)


def played_by(algorithm: str, case: Case) -> Case:
    """`case` under a built-in rule with its defaults, at every node but those marked as cheats."""
    settings = {key: value for key, value in case.settings.items() if key not in _RULE_KEYS}
    if "overrides" in settings:
        tables = (
            {k: v for k, v in one.items() if one.get("cheat") or k not in ("algorithm", "options")}
            for one in settings["overrides"]
        )
        settings["overrides"] = [one for one in tables if one.keys() - _CHOOSING_KEYS]
    return replace(case, settings=settings | {"algorithm": algorithm})


def _checked(case: Case) -> Case:
    return case.using(options=case.settings.get("options", {}) | {"check_local": True})


def _first_pass(case: Case) -> Length:
    return Length(MOST_ROUNDS) if "max_rounds" in case.settings else Length(SHORT_ROUNDS, True)


def _scored(case: Case) -> Length:
    return replace(_first_pass(case), impatient=False, strict=True)


def _as_long_as(case: Case, outcome: CaseEnd) -> Length:
    """Long enough for a cut of `case` to fail as it did."""
    if _unproved(case, outcome):
        return Length(
            (outcome.rounds_run - outcome.last_change) // FIRST_CHECK * FIRST_CHECK, True, True
        )
    return Length(MOST_ROUNDS, in_all=outcome.rounds_run * 3 // 2 + 40)


def _unproved(case: Case, outcome: CaseEnd) -> bool:
    return _failure(outcome).unconverged and "max_rounds" not in case.settings


def _failure(outcome: CaseEnd) -> Failure:
    assert outcome.failure is not None
    return outcome.failure


def _way(outcome: CaseEnd) -> Way | None:
    return outcome.failure.way if outcome.failure else None
