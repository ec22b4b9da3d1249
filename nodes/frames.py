"""The two market messages that hold others. They are sent only where every node can read them.

    [version, run, "frame", senders, sequence, incarnation, echo, buyers, amounts, quiet]
    [version, run, "repeat", round, message]

A frame has many users' demands to one provider. Most of those are 0 and share their counters, so
amounts are sent only for `buyers`, and a counter that is the same for all is sent once.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from bandmarket.arrays import Floats, Ints
from nodes.messages import INDEX, NUMBER, VERSION, decoder, pack_array, row_fields
from nodes.players.inbox import SEQUENCE, VALUE

MOST_SENDERS = 1_000  # with 8 extras each, a frame is then at most 96 KB


class Frame(NamedTuple):
    """`table` has a column for each of `senders`. In lockstep, `quiet` have nothing to say."""

    senders: Ints
    table: Floats
    quiet: Ints


class Repeat(NamedTuple):
    """In lockstep, a message of that round that may have been lost."""

    round: int
    payload: bytes


def encode_frames(run: str, frame: Frame) -> Iterator[bytes]:
    """As many frames as it takes, each whole in itself."""
    for first in range(0, max(len(frame.senders), len(frame.quiet)), MOST_SENDERS):
        senders, table, quiet = (array[..., first : first + MOST_SENDERS] for array in frame)
        counters = (
            int(row[0]) if len(row) and row.min() == row.max() else _bytes(row)
            for row in table[:VALUE]
        )
        buyers = (table[VALUE:] != 0).any(axis=0).nonzero()[0]
        amounts = table[VALUE:, buyers].astype(NUMBER, copy=False).tobytes()
        parts = (_bytes(senders), *counters, _bytes(buyers), amounts, _bytes(quiet))
        yield pack_array((VERSION, run, "frame", *parts))


def encode_repeat(run: str, repeat: Repeat) -> bytes:
    return pack_array((VERSION, run, "repeat", *repeat))


class Unwrapper:
    def __init__(self, run: str, extras: int) -> None:
        counter = row_fields(extras)[SEQUENCE].annotation | bytes  # the widest of the three
        self._frame = decoder(run, Literal["frame"], bytes, *[counter] * VALUE, *[bytes] * 3)
        self._repeat = decoder(run, Literal["repeat"], int, bytes)
        self._amounts = 1 + extras

    def __call__(self, payload: bytes) -> Frame | Repeat | None:
        """None for anything else, and for a frame whose parts do not fit together."""
        try:
            senders, *counters, buyers, amounts, quiet = self._frame(payload)[3:]
        except ValueError:
            try:
                return Repeat(*self._repeat(payload)[3:])
            except ValueError:
                return None
        try:
            senders, buyers, quiet = (np.frombuffer(b, INDEX) for b in (senders, buyers, quiet))
            if len(senders) > MOST_SENDERS:
                return None
            table = np.zeros((VALUE + self._amounts, len(senders)))
            for row, counter in zip(table, counters, strict=False):
                same = type(counter) is int
                row[:] = counter if same else np.frombuffer(counter, INDEX).reshape(row.shape)
            table[VALUE:, buyers] = np.frombuffer(amounts, NUMBER).reshape(
                self._amounts, len(buyers)
            )
        except (ValueError, IndexError):
            return None
        return Frame(senders, table, quiet)


def sound_columns(table: Floats, rejected: Counter[str]) -> Ints | slice:
    """The demands that would be taken one by one. The others are counted by their reason."""
    fields = row_fields(len(table) - VALUE - 1)
    most = np.array([field.most for field in fields])
    if table.min(initial=0) >= 0 and (table.max(axis=1, initial=0) <= most).all():
        return slice(None)
    within = (table >= 0) & (table <= most[:, None])
    sound = within.all(axis=0)
    for row, column in zip(within.argmin(axis=0)[~sound], np.flatnonzero(~sound), strict=True):
        rejected[str(fields[row].fault(float(table[row, column])))] += 1
    return np.flatnonzero(sound)


def _bytes(whole_numbers: Ints | Floats) -> bytes:
    return whole_numbers.astype(INDEX, copy=False).tobytes()
