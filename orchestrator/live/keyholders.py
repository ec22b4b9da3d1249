"""The orchestrator's side of keys that name a seat.

The broker lets such a key publish reports on one topic, which bears its name. So the topic says who
has spoken, and a node is known by that name and its token together, as `user-3/TOKEN`. That is also
the end of the topic for its commands.
"""

from collections.abc import Callable, Collection
from functools import partial

from broker import Bus
from nodes.control import WORD, Ability, Message, Topics
from orchestrator.live.member import Member
from orchestrator.world import Seat

MOST_APPLICANTS = 10_000  # that are remembered


def hear_reports(bus: Bus, topics: Topics, handler: Callable[[str, bytes], None]) -> None:
    """Call `handler` with each report, after its sender's own key and a slash, or after ""."""
    bus.subscribe(topics.report, partial(handler, ""))
    if bus.endpoint.keys is not None:
        bus.subscribe_below(topics.report, lambda key: partial(handler, f"{key}/"))


def token_of(key: str, message: Message) -> str | None:
    """What the sender of `message` is known by, if it has a sound token."""
    token = message.get("token")
    return key + token if isinstance(token, str) and WORD.fullmatch(token) else None


def key_of(token: str) -> str:
    """The name of the key in a `token`, or "" for the shared key."""
    return token.rpartition("/")[0]


def admits(token: str, seat: Seat) -> bool:
    """Whether the key in `token` may take this `seat`."""
    return key_of(token) in ("", seat.name.replace(":", "-"))


def suits(seat: Seat, token: str, role: str, index: int | None) -> bool:
    """Whether `seat` is open to the key in `token`, and has the `role` and `index` asked for."""
    asked = index is None or seat.nodes.start <= index < seat.nodes.stop
    return asked and seat.role == role and admits(token, seat)


def why_unseated(token: str, role: str, index: int | None, members: list[Member]) -> str:
    """Why the key in `token` got none of the `members`' seats for the `role` and `index` asked."""
    said = f"this node's key is for {key_of(token)}"
    for seat in (member.seat for member in members if admits(token, member.seat)):
        if suits(seat, token, role, index):
            return f"{said}, and that seat is taken"
        return f"{said}, so it cannot play {'a ' + role if index is None else f'{role}:{index}'}"
    return (
        f"{said}, which is not a seat of this scenario; keys must be made with its --providers, "
        "--users and --users-per-process"
    )


def mismatch(token: str, seat: Seat, can: Collection[str], members: list[Member]) -> str | None:
    """Why the node with this `token` and the abilities `can` may not take `seat` among `members`.

    An older provider does not listen where users with keys of their own send their demands.
    """
    seated = [(m.token, m.seat, m.can) for m in members if m.token and m.seat is not seat]
    for other in seated if key_of(token) or Ability.SEAT_KEYS not in can else ():
        provider, user = sorted([(token, seat, can), other], key=lambda node: node[1].role)
        deaf = not key_of(provider[0]) and Ability.SEAT_KEYS not in provider[2]
        if deaf and key_of(user[0]) and provider[1].role != user[1].role:
            return (
                f"the node for {provider[1].name} cannot hear {user[1].name}, which has a key of "
                "its own; update that provider, or give every user the shared key"
            )
    return None
