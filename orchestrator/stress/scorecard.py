"""Sums up how each rule fared on the same cases. A failure stays in every median, as the worst."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from nodes.messages import encode
from nodes.rules import Rule, load_rule
from orchestrator.stress.case import Case, Files
from orchestrator.stress.playing import Attempt, CaseEnd
from orchestrator.sweep.statistics import median_interval, quantile, success_interval

HEADINGS = ("rule", "success", "rounds", "kB", "recovery", "availability", "tracking")
HARM_HEADINGS = ("rule", "success", "harm", "paid")


class Estimate(NamedTuple):
    """A value with its 95% interval. Too few cases give none, and `inf` stands for a failure."""

    value: float
    low: float | None
    high: float | None
    cases: int


@dataclass(frozen=True)
class Score:
    """All but `success` are medians. A measure that no case suits is None."""

    algorithm: str
    success: Estimate | None
    rounds: Estimate | None
    bytes: Estimate | None
    recovery: Estimate | None
    availability: Estimate | None
    tracking: Estimate | None
    harm: Estimate | None = None  # these two take the place of all but `success` among cheats
    paid: Estimate | None = None

    @classmethod
    def of(cls, fields: dict[str, Any]) -> "Score":
        """From `stress.json`, in which infinity is null."""
        rest = {key: one and _estimate(**one) for key, one in fields.items() if key != "algorithm"}
        return cls(fields["algorithm"], **rest)

    def row(self) -> dict[str, Any]:
        row: dict[str, Any] = {"algorithm": self.algorithm}
        for name, estimate in list(vars(self).items())[1:]:
            value, low, high, _ = estimate or (None,) * 4
            row |= {name: value, f"{name}_low": low, f"{name}_high": high}
        return row

    def cells(self) -> list[str]:
        if self.harm is not None:
            shares = (_cell(one, "{:,.1f}", 100, "%") for one in (self.harm, self.paid))
            return [self.algorithm, _cell(self.success, "{:.0f}", 100, "%"), *shares]
        return [
            self.algorithm,
            _cell(self.success, "{:.0f}", 100, "%"),
            _cell(self.rounds, "{:,.0f}"),
            _cell(self.bytes, "{:,.0f}", 1e-3),
            _cell(self.recovery, "{:,.0f}"),
            _cell(self.availability, "{:.0f}", 100, "%"),
            _cell(self.tracking, "{:,.1f}", 100, "%"),
        ]


class Entry(Attempt):
    """A case as one rule plays it for the scorecard. `label` is the rule's row."""


class Scorecard:
    """`unplayed` has the batches that no worker has taken. A row is scored once all of it is in."""

    def __init__(self, files: Files, of_harm: bool = False) -> None:
        self._files, self._of_harm = files, of_harm
        self.unplayed: deque[Sequence[Attempt]] = deque()
        self._rows: list[tuple[str, int, list[tuple[Case, CaseEnd]]]] = []
        self._scores: dict[int, Score] = {}

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def scores(self) -> list[Score]:
        return [self._scores[row] for row in sorted(self._scores)]

    def enter(self, name: str, attempts: Sequence[Attempt], batch: int) -> None:
        entries = [Entry(one.case, one.length, len(self._rows)) for one in attempts]
        self._rows.append((name, len(entries), []))
        self.unplayed.extend(entries[k : k + batch] for k in range(0, len(entries), batch))

    def record(self, entry: Entry, outcome: CaseEnd) -> None:
        name, cases, played = self._rows[entry.label]
        played.append((entry.case, outcome))
        if len(played) == cases:
            scenario = entry.case.scenario(self._files)
            rule = load_rule(scenario.algorithm, scenario.rule_options())
            found = score(name, rule, played)
            self._scores[entry.label] = _of_harm(found, played) if self._of_harm else found


def score(algorithm: str, rule: Rule, played: Sequence[tuple[Case, CaseEnd]]) -> Score:
    judged = [(case, one) for case, one in played if one.error is None]
    eventful = [one for case, one in judged if case.events]
    calm = [one for case, one in judged if not case.events and not _moves(case)]
    calm = calm or [one for _, one in judged]
    moving = [one for case, one in judged if _moves(case) and _undisturbed(case)]
    price, demand = _size(rule.price_extras), _size(rule.demand_extras)
    passed = sum(one.failure is None for _, one in judged)
    interval = success_interval(passed, len(judged) - passed, len(played) - len(judged))
    return Score(
        algorithm,
        Estimate(passed / len(judged), *interval, len(judged)) if judged else None,
        _median([_unless_failed(one, one.rounds or 0) for one in calm]),
        _median([_unless_failed(o, price * o.prices_sent + demand * o.demands_sent) for o in calm]),
        _median([_unless_failed(one, (one.rounds or 0) - one.last_change) for one in eventful]),
        _median([one.availability for one in eventful], best_is_high=True),
        _median([math.inf if one.tracking is None else one.tracking for one in moving]),
    )


def _of_harm(plain: Score, played: Sequence[tuple[Case, CaseEnd]]) -> Score:
    ends = [one for _, one in played if one.error is None]
    harm = _median([one.harm.harm if one.harm else _unless_failed(one, 0.0) for one in ends])
    paid = _median([one.harm.paid for one in ends if one.harm])
    return Score(plain.algorithm, plain.success, None, None, None, None, None, harm, paid)


def _estimate(value: float | None, low: float | None, high: float | None, cases: int) -> Estimate:
    high = math.inf if high is None and low is not None else high
    return Estimate(math.inf if value is None else value, low, high, cases)


def _moves(case: Case) -> bool:
    return "motion_until" in case.settings


def _undisturbed(case: Case) -> bool:
    """Whether no event is known to start while the channels move."""
    until, starts = case.settings["motion_until"], [event["at"] for event in case.events]
    return not any(isinstance(at, int) and isinstance(until, int) and at <= until for at in starts)


def _size(extras: int) -> int:
    """The bytes of a message early in a run, without what its transport adds."""
    return len(encode("0" * 8, 0, [0.0] * (4 + extras)))


def _unless_failed(outcome: CaseEnd, value: float) -> float:
    return math.inf if outcome.failure else value


def _median(values: list[float], best_is_high: bool = False) -> Estimate | None:
    if not (ordered := sorted(values, reverse=best_is_high)):
        return None
    interval = median_interval(ordered)
    low, high = sorted(interval) if interval else (None, None)
    return Estimate(quantile(ordered, 50), low, high, len(ordered))


def _cell(estimate: Estimate | None, form: str, scale: float = 1.0, unit: str = "") -> str:
    def text(value: float) -> str:
        if value == math.inf:
            return "failed"
        if unit == "%" and 0 < value < 1 and form.format(scale * value) in ("0", "100"):
            return "<0.1" if value < 5e-4 else f"{min(scale * value, 99.9):.1f}"
        return form.format(scale * value) if scale * value < 1e6 else f"{scale * value:.0e}"

    if estimate is None:
        return "–"
    value, low, high, _ = estimate
    middle = text(value) + unit * (value < math.inf)
    if low is None or high is None or low == math.inf:
        return middle
    return f"{middle} ({text(low)}–{text(high)})"
