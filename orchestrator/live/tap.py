"""The orchestrator's ear on the market plane, for runs with nodes that someone else wrote.

It only listens, on a connection of its own, so that it can hold up neither the market nor the
reports. On a busy market it listens for part of the time.
"""

import asyncio
import secrets
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import inf

from broker import TransportError, connect
from broker.access import users_of
from orchestrator.live.roster import Roster

MOST_PER_S = 1_000  # messages, on average over the time that it listens and rests
SHORTEST_S = 5.0  # of listening
ECHO_EVERY_S = 0.1
CONNECT_S = 10.0

# Takes "price" or "demand", the provider, the payload, and the users for whom its key may speak.
Listener = Callable[[str, int, bytes, range | None], None]


class Tap:
    """All that the broker passed on from `since_s` to `until_s` has gone to `listener`.

    Those times are on the clock of `roster`.
    """

    def __init__(self, roster: Roster, listener: Listener) -> None:
        self._roster, self._listener = roster, listener
        self.since_s, self.until_s = inf, -inf
        self.tried = False  # whether its first connection has been made, or has failed
        self._messages = 0

    def listened_s(self, start_s: float) -> float:
        """For how long it has heard everything, counted from `start_s` at the earliest."""
        return self.until_s - max(self.since_s, start_s)

    async def listen(self) -> None:
        """Until it is cancelled."""
        while True:
            self._messages = 0
            with suppress(TransportError):  # the run's own connection reports such trouble
                await self._spell()
            self.since_s, self.tried = inf, True
            await asyncio.sleep(min(max(self._messages / MOST_PER_S - SHORTEST_S, 1), 60))

    async def _spell(self) -> None:
        bus, topics = connect(self._roster.bus.endpoint), self._roster.topics
        echo = f"{topics.probe}/{secrets.token_hex(6)}"
        try:
            for j in range(
                self._roster.world.links.providers + 1
            ):  # one more, for those who count from 1
                bus.subscribe(topics.price(j), partial(self._hear, "price", j, None))
                bus.subscribe(topics.demand(j), partial(self._hear, "demand", j, None))
                if self._roster.bus.endpoint.keys is not None:
                    bus.subscribe_below(topics.demand(j), partial(self._keyed, j))
            bus.subscribe(echo, self._echoed)
            await bus.confirm(topics.probe, CONNECT_S)
            began_s = self.since_s = self._roster.awake_s
            self.tried = True
            while (spell_s := self._roster.awake_s - began_s) < SHORTEST_S or (
                self._messages < MOST_PER_S * spell_s
            ):
                if bus.outage is not None:
                    self.since_s = self._roster.awake_s
                bus.publish(echo, repr(self._roster.awake_s).encode())
                await asyncio.sleep(ECHO_EVERY_S)
        finally:
            await bus.close()

    def _keyed(self, provider: int, key: str) -> Callable[[bytes], None]:
        return partial(self._hear, "demand", provider, users_of(key))

    def _hear(self, kind: str, provider: int, users: range | None, payload: bytes) -> None:
        self._messages += 1
        self._listener(kind, provider, payload, users)

    def _echoed(self, payload: bytes) -> None:
        with suppress(ValueError):
            self.until_s = min(float(payload), self._roster.awake_s)
