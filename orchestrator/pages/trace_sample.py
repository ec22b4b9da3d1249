"""Reads a trace of any length into a bounded number of its rows.

The file is read once, a slice at a time. Of each slice the rows with the least and the greatest of
each error are kept, so thinning hides no spike and turns no oscillation into a flat line. A last
row that was cut off is ignored; any other fault raises InputError.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.errors import InputError
from orchestrator.results.trace import COLUMNS, PER_PROVIDER
from orchestrator.verdict.streak import ROUNDS_IN_A_ROW

MOST_SLICES, FEWEST_SLICES = 800, 20
MOST_PRICES = 100_000  # slices × providers
_HEAD_BYTES = 26 * len(COLUMNS)  # no float is longer than 24 characters
_ERRORS = [COLUMNS.index(f"{name}_error") for name in ("price", "clearing", "rate")]
_MESSAGES = [COLUMNS.index(name) for name in ("sent", "delivered", "dropped")]
_FRESH = COLUMNS.index("fresh")


@dataclass(frozen=True, eq=False)
class TraceSample:
    """Each group of arrays has its own rounds. The first and last rounds are always kept."""

    rounds: Floats
    errors: Floats  # (rounds, 3)
    price_rounds: Floats
    prices: Floats  # (price_rounds, J), and so are the next two
    reference: Floats
    sold: Floats
    slice_ends: Floats
    messages: Floats  # (slice_ends, 3): sent, delivered and dropped within each slice
    stale_rounds: int
    departures: list[int]  # the rounds in which the errors left the tolerance after a streak

    @property
    def last_round(self) -> int:
        return int(self.rounds[-1])

    @property
    def solved(self) -> bool:
        """Whether the run worked out an equilibrium."""
        return not np.isnan(self.reference).all()

    @property
    def thinned(self) -> bool:
        return len(self.price_rounds) < self.last_round


def read_history(path: Path, providers: int, tolerance: float = 0.0) -> TraceSample | None:
    """None if no whole row was written."""
    names = [*COLUMNS, *(f"{kind}_{j}" for kind in PER_PROVIDER for j in range(providers))]
    header = ",".join(names).encode()
    slices = min(max(MOST_PRICES // providers, FEWEST_SLICES), MOST_SLICES)
    try:
        with path.open("rb") as file:
            first = file.readline(len(header) + 2)
            if header.startswith(first):
                return None
            if first.rstrip() != header:
                raise ValueError(f"its header is not that of a trace of {providers} providers")
            size = path.stat().st_size // slices + 1
            return _thinned(_slices(file, size), len(names), tolerance)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from None


def _slices(file: BinaryIO, size: int) -> Iterator[list[bytes]]:
    while lines := file.readlines(size):
        whole = lines[-1].endswith(b"\n")
        if kept := lines if whole else lines[:-1]:
            yield kept
        if not whole:
            return  # the run may still be writing; what follows would be the rest of that row


def _thinned(slices: Iterator[list[bytes]], width: int, tolerance: float) -> TraceSample | None:
    heads: list[Floats] = []
    rows, ends, messages = [], [0], []
    stale = last_bad = 0
    departures: list[int] = []
    for lines in slices:
        first = ends[-1] + 1
        head = _heads(lines, first, width)
        errors = np.nan_to_num(head[:, _ERRORS], nan=np.inf)
        bad = np.append(last_bad, first + np.flatnonzero(errors.max(axis=1) > tolerance))
        departures += bad[1:][np.diff(bad) > ROUNDS_IN_A_ROW].tolist()
        last_bad = bad[-1]
        least, greatest, last = errors.argmin(axis=0), errors.argmax(axis=0), len(lines) - 1
        edges = {last} if heads else {0, last}
        heads.append(head[sorted({*edges, *least, *greatest})])
        for k in sorted({*edges, least[0], greatest[0]}):
            rows.append(_numbers([lines[k]], first + k, width)[0])
        ends.append(first + last)
        messages.append(head[:, _MESSAGES].sum(axis=0))
        stale += int(np.count_nonzero(head[:, _FRESH] == 0))
    if not heads:
        return None
    kept, table = np.vstack(heads), np.array(rows)
    prices, reference, sold = np.split(table[:, len(COLUMNS) :], len(PER_PROVIDER), axis=1)
    return TraceSample(
        rounds=kept[:, 0],
        errors=kept[:, _ERRORS],
        price_rounds=table[:, 0],
        prices=prices,
        reference=reference,
        sold=sold,
        slice_ends=np.array(ends[1:], dtype=np.float64),
        messages=np.array(messages),
        stale_rounds=stale,
        departures=departures,
    )


def _heads(lines: list[bytes], first: int, width: int) -> Floats:
    """The leading columns of the rows that should be rounds `first` and on."""
    for k, line in enumerate(lines, first):
        if (cells := line.count(b",") + 1) != width:
            raise ValueError(f"line {k + 1} has {cells} cells; expected {width}")
    head = _numbers([line[:_HEAD_BYTES] for line in lines], first, len(COLUMNS))
    for k in np.flatnonzero(head[:, 0] != np.arange(first, first + len(lines)))[:1]:
        raise ValueError(f"line {first + k + 1} is round {head[k, 0]:g}; expected {first + k}")
    return head


def _numbers(lines: list[bytes], first: int, columns: int) -> Floats:
    try:
        return np.loadtxt(lines, delimiter=",", comments=None, usecols=range(columns), ndmin=2)
    except ValueError:
        where = f"lines {first + 1} to {first + len(lines)}" if lines[1:] else f"line {first + 1}"
        raise ValueError(f"something in {where} is not a number") from None
