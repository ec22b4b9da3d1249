"""Telemetry: what a node held after each round, sent in batches, with how its machine is coping."""

from collections import Counter
from collections.abc import Collection, Sequence
from math import inf
from struct import Struct
from time import monotonic
from typing import Any

import numpy as np

from bandmarket.arrays import Floats
from broker import Bus
from broker.links import Batch
from nodes.control import Ability, Topics, pack
from nodes.follower import Follower
from nodes.messages import INDEX, NUMBER
from nodes.players import Counts, Player
from nodes.players.inbox import VALUE

MANY_VALUES = 64  # a `held` or a `heard` of at least this length is sent as its nonzero entries
PROBE_EVERY_S = 0.25
CUT_OFF_S = 1.0  # a node counts as cut off when no probe has come back for so long
_TIME = Struct("d")


class Reporter:
    """Gathers what the next report will say. `can` is what the orchestrator can read."""

    def __init__(
        self, bus: Bus, topics: Topics, token: str, rejected: Counter[str], can: Collection[str]
    ) -> None:
        self._bus, self._topic, self._token, self._rejected = bus, topics.report, token, rejected
        self._sparse, self._whole = Ability.SPARSE in can, Ability.PIECES not in can
        self._tells_heard = Ability.HEARD in can
        self.rounds: list[list[Any]] = []
        self._cut_off: list[tuple[int, int]] = []
        self._expired: list[tuple[int, list[int]]] = []
        self._follower: Follower | None = None
        self._notes: list[tuple[int, int, bytes]] = []
        self.missed = self._crowded = self._superseded = self._noted = 0
        self.heard = False  # whether any price or demand has come, sound or not

    def follow(self, player: Player, links: Sequence[int] | None) -> None:
        """Take notes on these links, if any: those under `record` in the welcome."""
        if links:
            self._follower = Follower(player, np.array(links))

    def note_sent(self, round_: int, outgoing: Batch) -> None:
        if self._follower is not None:
            self._follower.sent(round_, outgoing)

    def record(self, round_: int, player: Player, counts: Counts) -> None:
        entry = [round_, self._written(player.held), player.settled.tolist(), counts]
        if self._tells_heard and player.role == "provider":
            entry.append(self._written(player.inbox.table[VALUE]))
        self.rounds.append(entry)
        if len(player.expired):
            self._expired.append((round_, player.expired.tolist()))
        if self._follower is not None and len(notes := self._follower.take(round_)):
            self._noted += 1
            self._notes.append((round_, self._noted, notes.astype(NUMBER).tobytes()))

    def note_path(self, round_: int, cut_off_since: int | None) -> None:
        """A tick is crowded if a message had to give way to a newer one, on a path that works."""
        if cut_off_since is not None:
            self._cut_off.append((round_, cut_off_since))
        elif self._bus.outage is None:
            self._crowded += self._bus.superseded > self._superseded
        self._superseded = self._bus.superseded

    def flush(self, step: int, transits_s: Collection[float] = ()) -> bytes:
        """Send the report, and return it. `step` acknowledges the changes received so far."""
        self.heard |= bool(self._rejected)
        report = pack(
            "state",
            token=self._token,
            step=step,
            rounds=self.rounds,
            expired=self._expired,
            cut_off=self._cut_off,
            crowded=self._crowded,
            missed=self.missed,
            rejected=self._rejected,
            transit_s=transits_s,
            **({} if self.heard else {"unheard": True}),
            **({} if self._follower is None else {"notes": self._notes}),
        )
        self.send(report)
        self.rounds, self._expired, self._cut_off, self._notes = [], [], [], []
        self.missed = self._crowded = 0
        self._rejected.clear()
        return report

    def send(self, report: bytes) -> None:
        self._bus.publish(self._topic, report, whole=self._whole)

    def _written(self, values: Floats) -> Any:
        if not self._sparse or len(values) < MANY_VALUES:
            return values.tolist()
        at = (values != 0).nonzero()[0]
        return {"at": at.astype(INDEX).tobytes(), "values": values[at].astype(NUMBER).tobytes()}


class Probe:
    """A free-running node's view of its real path, from its own echo through the broker.

    A probe follows a tick's messages, so it meets the same queues, and it needs no clock but the
    node's own. `transits_s` gathers the transit times until someone clears it.
    """

    def __init__(self, bus: Bus, topic: str, tick_s: float) -> None:
        self._bus, self._topic, self._tick_s = bus, topic, tick_s
        self.transits_s: list[float] = []
        self._sent = self._settled = 0.0  # probes sent up to `_settled` are no longer awaited
        self._awake = self._unanswered_since = inf
        bus.subscribe(topic, self._echoed)

    def follow_tick(self) -> float:
        """Returns for how long the node has been cut off, or 0."""
        now = self._awake = self._notice_sleep()
        if now - self._sent >= PROBE_EVERY_S:
            self._sent, self._unanswered_since = now, min(self._unanswered_since, now)
            self._bus.publish(self._topic, _TIME.pack(now))
        waited_s = now - self._unanswered_since
        return waited_s if waited_s > CUT_OFF_S else 0.0

    def _notice_sleep(self) -> float:
        """The time. A probe that was out while this process stood still says nothing."""
        now = monotonic()
        if now - self._awake > self._tick_s + CUT_OFF_S / 2:
            self._awake, self._settled, self._unanswered_since = now, self._sent, inf
        return now

    def _echoed(self, payload: bytes) -> None:
        now = self._notice_sleep()
        sent = _TIME.unpack(payload)[0] if len(payload) == _TIME.size else 0.0
        if self._settled < sent <= self._sent:
            self.transits_s.append(now - sent)
            self._settled, self._unanswered_since = sent, inf
