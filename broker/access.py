"""What the holder of each key may read and publish. Both brokers enforce this one table.

A key is known by its name: `orchestrator`, `node` for the key that nodes share, or a seat such as
`provider-0`, `user-3` and, for packed handsets, `user-0-99`. A seat publishes only on topics that
name it, so a receiver learns from the topic who has spoken. The `relay` has a key like a seat's,
but is trusted with the whole market plane.
"""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

NODE, ORCHESTRATOR, BROKER = "node", "orchestrator", "broker"
CLIENTS = (NODE, ORCHESTRATOR)
RELAY = "relay"

_INDEX = "(0|[1-9][0-9]{0,8})"
SEAT = re.compile(f"provider-{_INDEX}|user-{_INDEX}(?:-{_INDEX})?|{RELAY}")

# The kinds of topic that have a level more when a seat's own key is in use.
_NESTED = ("demand/+", "command/+", "probe/+")


class Rights(NamedTuple):
    """MQTT topic filters, each below `bandmarket/ROOM/`."""

    read: tuple[str, ...]
    write: tuple[str, ...]


def rights_of(name: str) -> Rights:
    """The rights of the key called `name`, which are the same in every room."""
    if name == ORCHESTRATOR:
        return Rights(("#",), ("#",))
    if name == NODE:
        both = ("price/+", "demand/+", "probe/+")
        return Rights((*both, "demand/+/+", "command/+"), (*both, "report"))
    read = ("price/+", f"command/{name}/+", f"probe/{name}/+")
    write = (f"report/{name}", f"probe/{name}/+")
    if name == RELAY:
        return Rights(("demand/+/+", "demand/+", *read), ("price/+", "demand/+", *write))
    role, _, index = name.partition("-")
    if role == "user":
        return Rights(read, (f"demand/+/{name}", *write))
    demands = (f"demand/{index}/+", f"demand/{index}", f"demand/{name}")  # the last is the relay's
    return Rights((*demands, *read), (f"price/{index}", *write))


def users_of(name: str) -> range:
    """The users for whom the key called `name` may speak."""
    found = SEAT.fullmatch(name)
    if found is None or found[2] is None:
        return range(0)
    return range(int(found[2]), int(found[3] or found[2]) + 1)


def seat_names(providers: int, users: int, users_per_process: int = 1) -> list[str]:
    """The names of the keys for a market of so many `providers` and `users`, packed so."""
    firsts = range(0, users, users_per_process)
    packs = ((first, min(first + users_per_process, users) - 1) for first in firsts)
    return [
        *(f"provider-{j}" for j in range(providers)),
        *(f"user-{first}" + f"-{last}" * (last > first) for first, last in packs),
    ]


def mosquitto_acl(name: str) -> str:
    """The lines of Mosquitto's `acl_file` for the key called `name`."""
    lines = (
        f"topic {access} bandmarket/+/{topic}\n"
        for access, topics in rights_of(name)._asdict().items()
        for topic in topics
    )
    return f"user {name}\n{''.join(lines)}\n"


def frame_pattern(topics: Iterable[str]) -> re.Pattern[bytes]:
    """Matches the start of a ZeroMQ frame on one of these `topics`, which are filters."""
    return _pattern(f"{topic}\0" for topic in topics)


def subscription_pattern(topics: Collection[str]) -> re.Pattern[bytes]:
    """Matches the start of each ZeroMQ subscription that lets only these `topics` through.

    ZeroMQ subscribes by prefix, which covers any number of levels where `+` covers one. So a
    wildcard at the end is left open only if all that lies below it may be read too.
    """

    def is_open(topic: str) -> bool:
        return topic[-1] in "+#" and (topic not in _NESTED or f"{topic}/+" in topics)

    return _pattern(topic[:-1] if is_open(topic) else f"{topic}\0" for topic in topics)


def _pattern(starts: Iterable[str]) -> re.Pattern[bytes]:
    choices = "|".join(starts).replace("+", "[^/\0]+").replace("#", "[^\0]*")
    return re.compile(f"bandmarket/[^/\0]+/(?:{choices})".encode())
