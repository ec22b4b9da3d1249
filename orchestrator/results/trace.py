"""The trace: one CSV row a round, all numbers, written as the run goes."""

from pathlib import Path
from time import monotonic
from typing import BinaryIO, Protocol

from orchestrator.results.folder import append, writing
from orchestrator.verdict import Reading
from orchestrator.world import World

FLUSH_EVERY_S = 0.25
COLUMNS = (
    *("round", "time_s", "fresh", "price_error", "clearing_error", "rate_error"),
    *("welfare", "optimum", "oversold", "sent", "delivered", "dropped"),
)
PER_PROVIDER = ("price", "reference", "sold")
WHOLE_NUMBERS = ("round", "fresh", "sent", "delivered", "dropped")


class _Begun(Protocol):
    world: World


def header(providers: int) -> list[str]:
    return [*COLUMNS, *(f"{kind}_{j}" for kind in PER_PROVIDER for j in range(providers))]


def row_of(reading: Reading, tick_s: float) -> tuple[float, ...]:
    snapshot, reference = reading.snapshot, reading.standing.reference
    return (
        *(reading.round, round(reading.round * tick_s, 6), int(snapshot.fresh)),
        *(*reading.errors, reading.welfare, reference.welfare, reading.oversold),
        *snapshot.counts[:3],
        *(*snapshot.prices.tolist(), *reference.prices.tolist(), *reading.sold.tolist()),
    )


class Trace:
    """A writer with an observer's methods."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: BinaryIO | None = None
        self._tick_s = self._flushed = 0.0
        self._rows: list[str] = []

    def announced(self, news: str) -> None:
        """News is no part of the trace."""

    def began(self, experiment: _Begun) -> None:
        world = experiment.world
        self._tick_s = world.tick_s
        with writing(self._path):
            self._file = self._path.open("xb", buffering=0)
        append(self._file, f"{','.join(header(world.market.providers))}\n".encode())

    def observed(self, reading: Reading) -> None:
        self._rows.append(",".join(map(str, row_of(reading, self._tick_s))))
        if monotonic() - self._flushed > FLUSH_EVERY_S:
            self._flush()

    def ended(self) -> None:
        if self._file is not None:
            with self._file:
                self._flush()

    def _flush(self) -> None:
        """Only whole rows are written, so the file can be read at any time."""
        rows, self._rows, self._flushed = self._rows, [], monotonic()
        if self._file is not None and rows:
            append(self._file, ("\n".join(rows) + "\n").encode())
