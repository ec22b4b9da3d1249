"""The topics of a room, and the control plane's envelope: a msgpack map with a version and a type.

Control messages carry state too, and are repeated until answered, so any one of them may be lost.
"""

import re
from dataclasses import dataclass
from typing import Any

import msgpack
import numpy as np

from bandmarket.errors import InputError
from nodes.messages import VERSION

Message = dict[str, Any]
WORD = re.compile(r"[A-Za-z0-9_.-]{1,64}")  # what may become a level of a topic
REPEAT_S = 0.5
DEFAULT_ROOM = "main"


@dataclass(frozen=True)
class Topics:
    """Runs in different rooms share a broker without meeting."""

    room: str

    def __post_init__(self) -> None:
        if not WORD.fullmatch(self.room):
            raise InputError(
                f"room is {self.room!r}; expected up to 64 letters, digits, dots, - and _"
            )

    def price(self, provider: int) -> str:
        return f"bandmarket/{self.room}/price/{provider}"

    def demand(self, provider: int) -> str:
        return f"bandmarket/{self.room}/demand/{provider}"

    def command(self, token: str) -> str:
        return f"bandmarket/{self.room}/command/{token}"

    @property
    def report(self) -> str:
        return f"bandmarket/{self.room}/report"

    @property
    def probe(self) -> str:
        """The prefix of the topics on which a client hears its own echo."""
        return f"bandmarket/{self.room}/probe"


def pack(kind: str, **fields: Any) -> bytes:
    packed: bytes = msgpack.packb({"version": VERSION, "type": kind, **fields}, default=_plain)
    return packed


def unpack(payload: bytes) -> Message | None:
    """None for anything that is not a control message of this version."""
    try:
        message = msgpack.unpackb(payload)
    except (ValueError, TypeError):
        return None
    known = isinstance(message, dict) and message.get("version") == VERSION
    return message if known and isinstance(message.get("type"), str) else None


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"cannot send a {type(value).__name__}")
