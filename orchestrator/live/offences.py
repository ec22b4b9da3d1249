"""Says what is wrong with a node's message: the field, what came, and what was expected."""

import json
import reprlib
from collections import Counter
from contextlib import suppress
from enum import StrEnum
from typing import Any, NamedTuple

import msgpack

from bandmarket.errors import Caution, InputError
from nodes.brief import ROLES
from nodes.control import WORD, Message
from nodes.messages import VERSION, Rejected
from nodes.players import Counts
from orchestrator.live.abilities import LISTED_SEATS, listed
from orchestrator.live.member import Member

IF_NEEDED = "if needed"  # a hello's `relay`, from a node that can do without one on clean links
_SHORT = reprlib.Repr()
_SHORT.maxlist = _SHORT.maxdict = 12
_SHORT.maxstring = _SHORT.maxother = 100
_MOST_SHOWN = 300  # characters of a message


class Duty(StrEnum):
    """What the protocol asks of a node."""

    JOIN = "joins: a sound hello, then ready"
    REPORT = "reports its rounds"
    MESSAGE = "sends sound messages"
    TOPIC = "sends on its own topic"
    SEQUENCE = "raises its sequence number"
    LISTEN = "hears its peers"
    RULE = "plays the rule to equilibrium"
    LINKS = "meets the loss and delay of its links"
    PARTITION = "is cut off by a partition"
    PAUSE = "is silent while paused or absent"
    STUCK = "repeats its value while stuck"
    INFLATE = "inflates its demand when told to"
    PACE = "skips ticks when told to"
    STEPS = "acknowledges changes"
    FOLLOW = "follows changes, and forgets a lost peer"
    RESTART = "comes back after a crash"
    STOP = "ends when told to stop"


class Offence(NamedTuple):
    """`who` is a seat's name, once the node has a seat. With `did` it makes a whole sentence."""

    duty: Duty
    who: str
    did: str

    @classmethod
    def of(cls, who: str, duty: Duty, flaw: str, payload: bytes | None = None) -> "Offence":
        """`who` has broken `duty` by this `flaw`, in the message `payload` if there is one."""
        quoted = "" if payload is None else f". The message: {shown(payload)}"
        return cls(duty, who, f"broke the protocol: {flaw}{quoted}")

    @property
    def text(self) -> str:
        return f"{self.who} {self.did}"


class NodeFault(InputError):
    """A node has broken the protocol so that the run says nothing of the market."""

    def __init__(self, text: str, duty: Duty = Duty.JOIN) -> None:
        super().__init__(text)
        self.duty = duty

    @classmethod
    def of(cls, offence: Offence) -> "NodeFault":
        return cls(offence.text, offence.duty)


class NoShow(NodeFault):
    """A program has ended, or used up its time, without joining."""


def summary(findings: list[Offence], rejected: Counter[str]) -> list[Caution]:
    """A result's warnings, from these `findings` and the numbers of messages `rejected`."""
    warnings = []
    for duty in Duty:
        own = [one for one in findings if one.duty is duty]
        texts = [one.text for one in own[:LISTED_SEATS]]
        if more := own[LISTED_SEATS:]:
            texts.append(f"the same holds for {listed([one.who for one in more])}")
        warnings += [Caution(f"duty_{duty.name.lower()}", text) for text in texts]
    if total := rejected.total():
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in rejected.items() if count)
        were = "message was" if total == 1 else "messages were"
        warnings.append(Caution("rejected_messages", f"{total:,} bad {were} rejected: {reasons}"))
    return warnings


def loosely(payload: bytes) -> Any:
    """What `payload` holds as MessagePack or as JSON, or else None."""
    for read in (msgpack.unpackb, json.loads):
        with suppress(ValueError, TypeError, RecursionError):
            return read(payload)
    return None


def shown(payload: bytes) -> str:
    """The message `payload`, short enough to quote."""
    try:
        return _SHORT.repr(msgpack.unpackb(payload))[:_MOST_SHOWN]
    except (ValueError, TypeError):
        return _SHORT.repr(payload.decode(errors="replace"))


def flaw(field: str, came: Any, expected: str) -> str:
    """The one wording: in `field` this value `came`, and that was `expected`."""
    return _worded(f"`{field}`", came, expected)


def _worded(part: str, came: Any, expected: str) -> str:
    return (
        f"{part} is {'missing or nil' if came is None else _SHORT.repr(came)}; expected {expected}"
    )


def in_market_message(payload: bytes, rejected: Rejected) -> str:
    """The flaw for which the price or demand `payload` was `rejected`."""
    return _in_encoding(payload, list) or _worded(rejected.part, rejected.came, rejected.expected)


def in_envelope(payload: bytes) -> str:
    """The flaw in a `payload` on `report` that is not a control message with a token."""
    if found := _in_encoding(payload, dict):
        return found
    message = msgpack.unpackb(payload)
    if message.get("version") != VERSION:
        return flaw("version", message.get("version"), f"the integer {VERSION}")
    if not isinstance(message.get("type"), str):
        return flaw("type", message.get("type"), "a string, such as 'hello'")
    return flaw("token", message.get("token"), f"a string that matches {WORD.pattern}")


def in_hello(hello: Message) -> str | None:
    """The flaw in a node's `hello`, if it has one."""
    role, index, can, relay = map(hello.get, ("role", "index", "can", "relay"))
    if role not in ROLES:
        return flaw("role", role, "'user' or 'provider'")
    if not (index is None or type(index) is int):
        return flaw("index", index, "an integer or nil")
    if can and not (isinstance(can, list | dict) and all(type(one) is str for one in can)):
        return flaw("can", can, "a list of strings")
    if not (relay is None or type(relay) is bool or relay == IF_NEEDED):
        return flaw("relay", relay, f"true, false or {IF_NEEDED!r}")
    return None


def in_report(report: Message, member: Member) -> str:
    """The flaw in an unreadable `report` from the holder of `member`."""
    if report["type"] != "state":
        return flaw("error", report.get("error"), "a string, beside the boolean `rule`")
    if type(report.get("step")) not in (int, float):
        return flaw("step", report.get("step"), "an integer")
    if not isinstance(rounds := report.get("rounds"), list):
        return flaw("rounds", rounds, "a list")
    for entry in rounds:
        if not (isinstance(entry, list) and len(entry) in (4, 5)):
            return flaw("rounds", [entry], "a list of [round, held, settled, counts]")
        if type(entry[0]) is not int:
            return flaw("round", entry[0], "an integer")
        seat = member.seat
        lists = [("held", member.values, "number"), ("settled", seat.size, "boolean")]
        lists += [("counts", len(Counts._fields), "integer"), ("heard", len(seat.peer), "number")]
        for (name, length, kind), came in zip(lists, entry[1:], strict=False):
            numbers = isinstance(came, list) and all(isinstance(x, int | float) for x in came)
            if not (numbers and len(came) == length) and not isinstance(came, dict):
                return flaw(name, came, f"a list of {length} {kind}{'s' * (length != 1)}")
    rest = {key: report[key] for key in report.keys() - {"version", "type", "token", "rounds"}}
    return (
        f"`heard`, a sparse `held` or one of {_SHORT.repr(rest)} is not as docs/protocol.md has it"
    )


def _in_encoding(payload: bytes, kind: type) -> str | None:
    expected = f"expected one MessagePack {'array' if kind is list else 'map'}"
    try:
        message = msgpack.unpackb(payload)
    except (ValueError, TypeError):
        return f"the payload is {'unreadable' if loosely(payload) is None else 'JSON'}; {expected}"
    return (
        None if type(message) is kind else f"the payload is a {type(message).__name__}; {expected}"
    )
