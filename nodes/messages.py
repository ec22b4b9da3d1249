"""The market plane on the wire: one msgpack array for a price or a demand.

    [version, run, sender, sequence, incarnation, echo, value, extra, ...]

In lockstep a node with nothing to say sends the first three alone, so that the barrier can count.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple

import msgpack
from msgspec import Meta
from msgspec.msgpack import Decoder, Encoder

from nodes.players.inbox import INCARNATIONS, SEQUENCES, VALUE

VERSION = 1
LARGEST_BYTES = 256
LARGEST_VALUE = 1e150  # products and sums of such values stay finite
REASONS = ("malformed", "oversized", "non_finite", "negative", "foreign_run", "unknown_sender")
INDEX, NUMBER = "<u4", "<f8"  # how arrays are laid out in bytes

pack_array = Encoder().encode


class Field(NamedTuple):
    """An entry after `sender`: a counter or an amount, from 0 to `most`."""

    name: str
    kind: type
    most: float

    @property
    def annotation(self) -> Any:
        return Annotated[self.kind, Meta(ge=0, le=self.most)]

    def fault(self, value: Any) -> str | None:
        """The reason for which `value` is rejected, if it is."""
        numeric = type(value) in (int, self.kind)
        if numeric and 0 <= value <= self.most:
            return None
        if not numeric or self.kind is int:
            return "malformed"
        return "negative" if -self.most <= value < 0 else "non_finite"


@cache
def row_fields(extras: int) -> tuple[Field, ...]:
    """The one table by which a price or a demand is checked, in the order of a batch's rows."""
    return (
        Field("sequence", int, SEQUENCES - 1),
        Field("incarnation", int, INCARNATIONS - 1),
        Field("echo", int, SEQUENCES - 1),
        Field("value", float, LARGEST_VALUE),
        *[Field("extra", float, LARGEST_VALUE)] * extras,
    )


@dataclass(eq=False)
class Rejected(ValueError):
    """A message that is dropped for one of `REASONS`: as its `part`, this `came`."""

    reason: str
    part: str
    came: Any
    expected: str
    sender: int | None = None  # known if the fault is the size of an amount


def encode(run: str, sender: int, row: Sequence[float]) -> bytes:
    """`row` is a column of a batch's table, or empty for a node that has nothing to say."""
    if not row:
        return pack_array((VERSION, run, sender))
    return pack_array((VERSION, run, sender, int(row[0]), int(row[1]), int(row[2]), *row[3:]))


def decode(payload: bytes, run: str, extras: int, markers: bool = True) -> tuple[int, list[Any]]:
    """The sender and the row of a message, or `Rejected`. A marker has an empty row."""
    if len(payload) > LARGEST_BYTES:
        raise Rejected("oversized", "the length", len(payload), f"at most {LARGEST_BYTES} bytes")
    try:
        message = msgpack.unpackb(payload)
    except (ValueError, TypeError):
        message = None
    if type(message) is not list:
        raise Rejected("malformed", "the payload", message, "one MessagePack array")
    version, their_run, sender, *row = message + [None] * (3 - len(message))
    if version != VERSION:
        raise Rejected("malformed", "`version`", version, f"the integer {VERSION}")
    if type(sender) is not int:
        raise Rejected("malformed", "`sender`", sender, "an integer")
    if their_run != run:
        why = "foreign_run" if type(their_run) is str else "malformed"
        raise Rejected(why, "`run`", their_run, f"{run!r}, from the welcome")
    if markers and not row:
        return sender, row
    if len(row) <= VALUE:
        expected = f"{7 + extras}, with `value` seventh"
        raise Rejected("malformed", "the number of entries", len(message), expected)
    if (given := len(row) - VALUE - 1) != extras:
        part = "the number of `extra` entries"
        raise Rejected("malformed", part, given, f"{extras} for this rule")
    for field, value in zip(row_fields(extras), row, strict=True):
        if reason := field.fault(value):
            expected = f"{'an integer' if field.kind is int else 'a number'} from 0 to {field.most}"
            known = None if reason == "malformed" else sender
            raise Rejected(reason, f"`{field.name}`", value, expected, known)
    return sender, row


def quick_decoder(run: str, extras: int) -> Callable[[bytes], tuple[Any, ...]]:
    """Gives a sound price or demand whole, checked in C. For all else it raises ValueError."""
    return decoder(run, int, *(field.annotation for field in row_fields(extras)))


def decoder(run: str, *rest: Any) -> Callable[[bytes], tuple[Any, ...]]:
    """Of an array of this run whose further entries have these types."""
    literal: Any = Literal
    return Decoder(tuple.__class_getitem__((literal[VERSION], literal[run], *rest))).decode
