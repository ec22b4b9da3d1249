"""What local and Dask workers share: batches go out, and each answer comes back as it is made.

A task is a function of a module, or a `partial` of one. It is called in a worker as
`task(cases, worker)`, and yields `(index, answer)` for each case, in any order. Cases and answers
must pickle. An exception that leaves a task is raised to the caller.

When a worker dies, its unanswered cases are played again in halves. Only a case that was alone in
a dying worker is given up: on Dask, one that was alone on the whole cluster.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from math import inf
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Event as Flag
from typing import Any, NamedTuple, Self, TypeVar

from nodes.code import Watch
from orchestrator.errors import TestbedError
from orchestrator.released import ReleasedWorker
from orchestrator.scenario import Scenario
from orchestrator.scenario.units import seconds

Case = TypeVar("Case")
Answer = TypeVar("Answer")
LOOK_EVERY_S = 0.5  # Windows delivers no Ctrl-C to a wait without an end


@dataclass(frozen=True)
class Worker(ReleasedWorker):
    """What a task has of its worker: where the belongings lie, and whether to give up."""

    files: Mapping[str, Path]
    stop: Flag
    watch: Watch = field(default_factory=lambda: Watch(()))

    def allow(self, scenarios: Collection[Scenario]) -> None:
        """Give a call of the user's code as long as any of the `scenarios` about to be played."""
        self.watch.limit_s = max(one.call_timeout_s for one in scenarios)
        self.watch.timeout_s = max(
            seconds(one.timeout) if one.timeout else inf for one in scenarios
        )


Task = Callable[[Sequence[Case], Worker], Iterable[tuple[int, Answer]]]


@dataclass(frozen=True)
class Lost:
    """In place of an answer. `reason` reads as "its worker process was killed by signal 9"."""

    reason: str


class Answered(NamedTuple):
    batch: int
    case: int
    answer: Any


class Ended(NamedTuple):
    """A batch is over: played out, or cut short by its worker's `death` or by an `error`.

    A `shared` death may have been the doing of another batch that the worker held.
    """

    batch: int
    death: str | None = None
    error: Exception | None = None
    shared: bool = False


class Workers(ABC):
    def __init__(self) -> None:
        self._news: SimpleQueue[Answered | Ended] = SimpleQueue()
        self._numbers = count()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    @abstractmethod
    def size(self) -> int:
        """How many batches can be played at once."""

    @abstractmethod
    def close(self) -> None:
        """End whatever still plays."""

    @abstractmethod
    def _start(self, batch: int, task: Task[Any, Any], cases: Sequence[Any], alone: bool) -> None:
        """Its answers go to `_news`, from any thread, and last its end."""

    @abstractmethod
    def _cancel(self, batches: Collection[int]) -> None: ...

    def _room(self) -> int:
        """How many batches to have in hand. Asked at least every `LOOK_EVERY_S`."""
        return self.size

    def batches(self, cases: Sequence[Case], most: int) -> list[Sequence[Case]]:
        """`cases` in even batches of at most `most`, equally many for each worker."""
        size = self.size
        parts = min(-(-len(cases) // (most * size)) * size, len(cases))
        return [
            cases[k * len(cases) // parts : (k + 1) * len(cases) // parts] for k in range(parts)
        ]

    def play(
        self, task: Task[Case, Answer], batches: Iterable[Sequence[Case]], alone: bool = False
    ) -> Iterator[tuple[Case, Answer | Lost]]:
        """Each case once, with its answer. `alone` plays one batch at a time, on one machine."""
        waiting, again = filter(None, batches), deque[Sequence[Case]]()
        in_hand: dict[int, dict[int, Case]] = {}  # the unanswered cases of each batch
        suspects, solitary = deque[Sequence[Case]](), False
        try:
            while True:
                room = self._room()
                while len(in_hand) < (1 if alone else room):
                    cases = again.popleft() if again else next(waiting, None)
                    if not cases and suspects and not in_hand:
                        cases, solitary, alone = suspects.popleft(), True, True
                    if not cases:
                        break
                    in_hand[batch := next(self._numbers)] = dict(enumerate(cases))
                    self._start(batch, task, cases, alone)
                if not in_hand:
                    return
                try:
                    news = self._news.get(timeout=LOOK_EVERY_S)
                except Empty:
                    continue
                if isinstance(news, Answered):
                    if news.case in in_hand.get(news.batch, ()):
                        yield in_hand[news.batch].pop(news.case), news.answer
                elif news.batch in in_hand:
                    left = list(in_hand.pop(news.batch).values())
                    if news.error is not None:
                        raise news.error
                    if news.death and len(left) > 1:
                        again += left[: len(left) // 2], left[len(left) // 2 :]
                    elif news.shared and left and not solitary:
                        suspects.append(left)
                    else:
                        yield from ((one, Lost(news.death or "it got no answer")) for one in left)
        finally:
            self._cancel(in_hand)

    def map(
        self, function: Callable[[Case], Answer], cases: Iterable[Case], batch: int = 1
    ) -> Iterator[Answer]:
        """`function` of each case, in their order. A case that is lost raises `TestbedError`."""
        early: dict[int, Answer] = {}
        due, batches = 0, self.batches(list(enumerate(cases)), batch)
        for (place, _), answer in self.play(partial(_each, function), batches):
            if isinstance(answer, Lost):
                raise TestbedError(f"a piece of work was lost: {answer.reason}")
            early[place] = answer
            while due in early:
                yield early.pop(due)
                due += 1


def _each(
    function: Callable[[Case], Answer], cases: Sequence[tuple[int, Case]], worker: Worker
) -> Iterator[tuple[int, Answer]]:
    for index, (_, case) in enumerate(cases):
        if not worker.stop.is_set():
            yield index, function(case)
