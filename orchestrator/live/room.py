"""A room has one orchestrator. Another that comes must find that out before it answers any node."""

import asyncio
from contextlib import suppress
from time import monotonic

from bandmarket.errors import InputError
from broker import Bus
from nodes.control import Topics, pack, unpack
from orchestrator.live.keyholders import hear_reports

ASK_EVERY_S = 0.1
LISTEN_S = 0.5
LISTEN_TO_NODES_S = 4.0  # where nodes are playing, whose orchestrator may be busy or dead


async def claim_room(bus: Bus, topics: Topics, run: str, patience_s: float) -> None:
    """Raise InputError if an orchestrator answers our claim. Of two that ask at once, one yields.

    The time to listen is counted in our own claims heard back, so a slow broker lengthens it.
    """
    taken, listen_s, echoes = asyncio.Event(), LISTEN_S, 0

    def overheard(key: str, payload: bytes) -> None:
        nonlocal listen_s, echoes
        match unpack(payload):
            case {"type": "claim", "token": str(token)} if not key:
                echoes += token == run
                if token < run:
                    taken.set()
            case {"type": "ready" | "state"}:
                listen_s = LISTEN_TO_NODES_S

    bus.subscribe(topics.command(run), lambda _: taken.set())
    hear_reports(bus, topics, overheard)
    await bus.confirm(topics.probe, patience_s)
    deadline = monotonic() + LISTEN_TO_NODES_S + patience_s
    while echoes * ASK_EVERY_S < listen_s and not taken.is_set() and monotonic() < deadline:
        bus.publish(topics.report, pack("claim", token=run))
        with suppress(TimeoutError):
            await asyncio.wait_for(taken.wait(), ASK_EVERY_S)
    if taken.is_set():
        raise InputError(
            f"room {topics.room!r} at {bus.endpoint.url} is occupied by another orchestrator; "
            "wait for its run to end, or give this run and its nodes another --room"
        )
