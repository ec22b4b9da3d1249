"""The market plane on the wire: one msgpack array for a price or a demand.

    [version, run, sender, sequence, incarnation, echo, value, extra, ...]

In lockstep a node with nothing to say sends the first three alone, so that the barrier can count.
"""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

import msgpack
from msgspec import Meta
from msgspec.msgpack import Decoder, Encoder

from nodes.players.inbox import INCARNATIONS, SEQUENCES

VERSION = 1
LARGEST_BYTES = 256
LARGEST_VALUE = 1e150  # products and sums of such values stay finite
REASONS = ("malformed", "oversized", "non_finite", "negative", "foreign_run", "unknown_sender")
INDEX, NUMBER = "<u4", "<f8"  # how arrays are laid out in bytes

pack_array = Encoder().encode


class Rejected(ValueError):
    """A message that must be dropped. Its one argument is one of `REASONS`."""

    sender: int | None = None  # known if the message's only fault is a value


def encode(run: str, sender: int, row: Sequence[float]) -> bytes:
    """`row` is a column of a batch's table, or empty for a node that has nothing to say."""
    if not row:
        return pack_array((VERSION, run, sender))
    return pack_array((VERSION, run, sender, int(row[0]), int(row[1]), int(row[2]), *row[3:]))


def decode(payload: bytes, run: str, extras: int) -> tuple[int, list[Any]]:
    """The sender and the row of a message, or `Rejected`."""
    if len(payload) > LARGEST_BYTES:
        raise Rejected("oversized")
    try:
        message = msgpack.unpackb(payload)
    except (ValueError, TypeError):
        raise Rejected("malformed") from None
    if type(message) is not list or len(message) < 3:
        raise Rejected("malformed")
    version, their_run, sender, *row = message
    if version != VERSION or type(their_run) is not str or type(sender) is not int:
        raise Rejected("malformed")
    if their_run != run:
        raise Rejected("foreign_run")
    if not row:
        return sender, row
    if len(row) != 4 + extras or not (
        type(row[0]) is type(row[1]) is type(row[2]) is int
        and 0 <= row[0] < SEQUENCES
        and 0 <= row[1] < INCARNATIONS
        and 0 <= row[2] < SEQUENCES
    ):
        raise Rejected("malformed")
    for value in row[3:]:
        if type(value) is not float and type(value) is not int:
            raise Rejected("malformed")
        if not 0 <= value <= LARGEST_VALUE:
            rejected = Rejected("negative" if -LARGEST_VALUE <= value < 0 else "non_finite")
            rejected.sender = sender
            raise rejected
    return sender, row


def quick_decoder(run: str, extras: int) -> Callable[[bytes], tuple[Any, ...]]:
    """Gives a sound price or demand whole, checked in C. For all else it raises ValueError."""
    sequence, incarnation = (Annotated[int, Meta(ge=0, lt=n)] for n in (SEQUENCES, INCARNATIONS))
    amounts = [Annotated[float, Meta(ge=0, le=LARGEST_VALUE)]] * (1 + extras)
    return decoder(run, int, sequence, incarnation, sequence, *amounts)


def decoder(run: str, *rest: Any) -> Callable[[bytes], tuple[Any, ...]]:
    """Of an array of this run whose further entries have these types."""
    literal: Any = Literal
    return Decoder(tuple.__class_getitem__((literal[VERSION], literal[run], *rest))).decode
