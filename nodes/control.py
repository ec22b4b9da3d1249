"""The topics of a room, and the control plane's envelope: a msgpack map with a version and a type.

Control messages carry state too, and are repeated until answered, so any one of them may be lost.
"""

import re
from dataclasses import dataclass, fields
from enum import StrEnum
from typing import Any, TypeVar

import msgpack
import numpy as np

from bandmarket.errors import InputError
from nodes.messages import VERSION

Message = dict[str, Any]
WORD = re.compile(r"[A-Za-z0-9_.-]{1,64}")  # what may become a level of a topic
REPEAT_S = 0.5
RECONNECTION_S = 12.0  # the longest that two ends take to hear each other after an outage
DEFAULT_ROOM = "main"
RELAY = "relay"  # the role of the process that emulates links for others
LAUNCHED = "launched"  # the name under which a run's own local nodes apply
_Record = TypeVar("_Record")


class Ability(StrEnum):
    """What a party can do beyond the first form of protocol 1. It lists them under `can`."""

    AUTO_LEASE = "auto_lease"
    BITS = "bits"
    RELIABLE = "reliable"
    EXPIRED = "expired"
    FRAMES = "frames"
    REPEATS = "repeats"
    SPARSE = "sparse"
    PIECES = "pieces"
    EMULATES = "emulates"
    GAUGE = "gauge"
    SEAT_KEYS = "seat_keys"
    UTILITY_KINDS = "utility_kinds"
    UTILITY_CODE = "utility_code"
    HEARD = "heard"
    DEADBAND = "deadband"
    # Conditions, each under its own name.
    SIGNAL = "signal"
    TERMS = "terms"
    IDLE = "idle"
    LIE = "lie"
    SHADE = "shade"
    WITHHOLD = "withhold"
    MARKUP = "markup"
    # The built-in rules that the first nodes do not have.
    STRONGEST = "strongest"
    GUARDED = "guarded"


@dataclass(frozen=True)
class Topics:
    """Runs in different rooms share a broker without meeting.

    `seat` is `Endpoint.seat`. A node whose key names one has these topics with that name added.
    """

    room: str
    seat: str | None = None

    def __post_init__(self) -> None:
        if not WORD.fullmatch(self.room):
            raise InputError(
                f"room is {self.room!r}; expected up to 64 letters, digits, dots, - and _"
            )

    def price(self, provider: int) -> str:
        return f"bandmarket/{self.room}/price/{provider}"

    def demand(self, provider: int) -> str:
        own = self._own if self.seat and self.seat.startswith("user") else ""
        return f"bandmarket/{self.room}/demand/{provider}{own}"

    def relayed(self, seat: str) -> str:
        """Where the relay passes on what reaches the `seat` of this name."""
        kind = "price" if seat.startswith("user") else "demand"
        return f"bandmarket/{self.room}/{kind}/{seat.replace(':', '-')}"

    def command(self, token: str) -> str:
        return f"bandmarket/{self.room}/command{self._own}/{token}"

    @property
    def report(self) -> str:
        return f"bandmarket/{self.room}/report{self._own}"

    @property
    def probe(self) -> str:
        """The prefix of the topics on which a client hears its own echo."""
        return f"bandmarket/{self.room}/probe{self._own}"

    @property
    def _own(self) -> str:
        return f"/{self.seat}" if self.seat else ""

    def every(self, kind: str) -> str:
        """The MQTT filter for all prices, demands or commands."""
        return f"bandmarket/{self.room}/{kind}/+"

    def samples(self) -> list[str]:
        """A topic of each kind, on which a broker's permissions can be tried."""
        kinds = ("price", "demand", "command")
        return [self.report, *(f"bandmarket/{self.room}/{kind}/check" for kind in kinds)]


def pack(kind: str, **entries: Any) -> bytes:
    packed: bytes = msgpack.packb({"version": VERSION, "type": kind, **entries}, default=_plain)
    return packed


def unpack(payload: bytes) -> Message | None:
    """None for anything that is not a control message of this version."""
    try:
        message = msgpack.unpackb(payload)
    except (ValueError, TypeError):
        return None
    ours = isinstance(message, dict) and message.get("version") == VERSION
    return message if ours and isinstance(message.get("type"), str) else None


def known(kind: type[_Record], entries: Message) -> _Record:
    """A dataclass from a map, leaving out the keys that a later release has added."""
    names = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{key: value for key, value in entries.items() if key in names})


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"cannot send a {type(value).__name__}")
