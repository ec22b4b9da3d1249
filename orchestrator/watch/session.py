"""Follows a run for the page, and holds it open until the page lets it finish.

On the run's thread it stores references, settles the round's ledger, and once a second reads the
judge's accounts. The page's threads do all other work.
"""

from collections import deque
from math import inf, isfinite
from time import monotonic
from typing import Any, NamedTuple

from bandmarket.arrays import Floats
from orchestrator.experiment import Experiment, Observer
from orchestrator.ledger.sums import Sums
from orchestrator.results.result import Result
from orchestrator.results.schema import CheatFields, TrackingFields, TrafficFields
from orchestrator.verdict import Errors, Reading
from orchestrator.verdict.streak import ROUNDS_IN_A_ROW

MOST_POINTS = 400
MOST_PRICES = 1_000_000  # points × providers
MOST_NEWS = 100
_STEADINESS = ("availability", "relapses", "false_expiries")


class Point(NamedTuple):
    """The arrays are the reading's own, not copies."""

    worst: float
    round: int
    errors: Errors
    prices: Floats
    reference: Floats


class History:
    """The rounds that the page plots, in bounded memory and at a constant cost a round.

    The recent rounds are all kept. The whole run is kept as buckets that double in width; each
    holds its rounds of least and greatest error, so no spike is lost. Only the run's thread adds.
    """

    def __init__(self, providers: int) -> None:
        points = min(MOST_POINTS, MOST_PRICES // providers)
        self._recent: deque[Point] = deque(maxlen=points)
        self._buckets: list[tuple[Point, ...]] = []
        self._most_buckets, self._width, self._filled = max(points // 4, 1) * 2, 1, 0

    def add(self, reading: Reading) -> None:
        errors, reference = reading.errors, reading.standing.reference.prices
        worst = max(errors) if isfinite(sum(errors)) else inf
        point = Point(worst, reading.round, errors, reading.snapshot.prices, reference)
        self._recent.append(point)
        if self._filled:
            self._buckets[-1] = _extremes(*self._buckets[-1], point)
        else:
            self._buckets.append((point,))
        self._filled = (self._filled + 1) % self._width
        if not self._filled and len(self._buckets) == self._most_buckets:
            pairs = zip(self._buckets[::2], self._buckets[1::2], strict=True)
            self._buckets = [_extremes(*one, *other) for one, other in pairs]
            self._width *= 2

    def points(self, whole: bool) -> list[Point]:
        """In order, and ending with the newest round."""
        recent = list(self._recent)
        if not (whole and recent) or recent[0].round == 1:
            return recent
        newest = recent[-1]
        kept = {point.round: point for bucket in self._buckets[:] for point in bucket}
        return [*(kept[round_] for round_ in sorted(kept) if round_ < newest.round), newest]


def _extremes(*points: Point) -> tuple[Point, Point]:
    """Rounds differ, so the comparison never reaches the arrays."""
    return min(points), max(points)


class Books(NamedTuple):
    """The judge's accounts as they stood at `summed_s`."""

    sums: Sums
    tracking: TrackingFields | None
    cheats: CheatFields | None
    traffic: TrafficFields | None
    summed_s: float

    @classmethod
    def of(cls, experiment: Experiment, reading: Reading) -> "Books":
        accounts, traffic = experiment.judge.accounts, experiment.world.traffic
        sums, tracking = accounts.sums(reading), None
        if accounts.tracking and not traffic:
            tracking = accounts.tracked(reading, sums.comparison(reading.standing.market))
        fields: Any = tracking, accounts.cheats(), traffic.summary() if traffic else None
        return cls(sums, fields[0], fields[1], fields[2], monotonic())


class Seen(NamedTuple):
    """A round, with what the judge then thought. `since` starts the streak, if it is whole."""

    reading: Reading
    since: int | None
    messages: dict[str, int]
    confirmed: bool
    steadiness: dict[str, float | None]
    books: Books


class Session(Observer):
    """`result` is the only source of a verdict; it is set by whoever ran the experiment."""

    def __init__(self) -> None:
        self.experiment: Experiment | None = None
        self.history = History(1)
        self.seen: Seen | None = None
        self.setting_up = "setting the run up"
        self.news: deque[tuple[int, str]] = deque(maxlen=MOST_NEWS)
        self.finishing = self.over = self.closed = False
        self.result: Result | None = None
        self._last_health: list[dict[str, Any]] = []
        self._last_fresh = 0

    def announced(self, news: str) -> None:
        if self.experiment is None:
            self.setting_up = news
        else:
            self.news.append((self.seen.reading.round if self.seen else 1, news))

    def began(self, experiment: Experiment) -> None:
        experiment.hold(True)
        experiment.paced = True
        self.history = History(experiment.market.providers)
        self.experiment = experiment

    def observed(self, reading: Reading) -> None:
        if self.experiment is None:
            return
        judge = self.experiment.judge
        if reading.snapshot.fresh:
            self._last_fresh = reading.round
        heard = reading.round - self._last_fresh < ROUNDS_IN_A_ROW
        self.history.add(reading)
        steadiness = {name: getattr(judge, name) for name in _STEADINESS}
        since = judge.rounds if heard else None
        _ = reading.entries  # what providers have heard holds only until the next round
        books = self._books(self.experiment, reading)
        self.seen = Seen(reading, since, judge.messages, judge.confirmed, steadiness, books)

    def _books(self, experiment: Experiment, reading: Reading) -> Books:
        accounts, before = experiment.judge.accounts, self.seen
        if (
            before is None
            or monotonic() > before.books.summed_s + 1
            or reading.round in (accounts.span.first, experiment.world.moves_until)
            or reading.standing.misbehaving != before.reading.standing.misbehaving
        ):
            return Books.of(experiment, reading)
        return before.books

    def ended(self) -> None:
        if self.experiment and (seen := self.seen) and seen.reading is self.experiment.judge.last:
            self.seen = seen._replace(books=Books.of(self.experiment, seen.reading))
        self._last_health = self.health()
        self.over = True

    def health(self) -> list[dict[str, Any]]:
        """Of each process. Empty in the simulator."""
        running = None if self.over else self.experiment
        return running.health() if running else self._last_health
