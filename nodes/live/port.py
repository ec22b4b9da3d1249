"""A player's place on the market plane: messages become batches, and batches messages."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from time import monotonic

import numpy as np

from bandmarket.arrays import Floats
from broker import Bus
from broker.links import Batch
from nodes.control import Topics
from nodes.messages import Rejected, decode, encode
from nodes.players import Player
from nodes.players.inbox import VALUE


class Port:
    """Gathers arrivals between ticks. In lockstep it calls `on_complete` once every peer spoke."""

    def __init__(self, bus: Bus, topics: Topics, run: str, player: Player) -> None:
        self._publish, self._run, self._nothing = bus.publish, run, player.nothing
        self._lockstep, self._every = player.terms.whole_ticks, player.inbox.every
        self._extras = len(player.nothing.table) - VALUE - 1
        self.rejected: Counter[str] = Counter()
        self.on_complete: Callable[[], None] = lambda: None
        self._links_to: dict[int, list[int]] = {}
        for link, peer in enumerate(player.peer.tolist()):
            self._links_to.setdefault(peer, []).append(link)
        self._packed = len(self._links_to) < len(player.peer)
        self._spoke: set[int] = set()
        self._links: list[int] = []
        self._rows: list[list[float]] = []
        self._times: list[float] = []
        self._fan_out: list[int] = []

        if player.role == "user":
            senders = player.nodes[player.owner].tolist()
            names = {peer: topics.demand(peer) for peer in self._links_to}
            self._outlets = [
                (names[peer], sender)
                for peer, sender in zip(player.peer.tolist(), senders, strict=True)
            ]
            for peer, links in self._links_to.items():
                bus.subscribe(topics.price(peer), partial(self._receive, {peer: links}))
        else:
            (provider,) = player.nodes.tolist()
            self._outlets = [(topics.price(provider), provider)]
            bus.subscribe(topics.demand(provider), partial(self._receive, self._links_to))

    @property
    def complete(self) -> bool:
        return len(self._spoke) == len(self._links_to)

    def take(self) -> tuple[Batch, Floats | None]:
        """All that came since the last call and, on a free clock, when each came, in seconds."""
        self._spoke.clear()
        if not self._rows:
            return self._nothing, None
        rows, links = self._rows, self._links
        if (
            self._lockstep
            and not self._packed
            and len(set(links)) == len(links) == len(self._every)
        ):
            rows, link = [row for _, row in sorted(zip(links, rows, strict=True))], self._every
        else:
            link = np.array(links)
        table = np.array(rows, dtype=np.float64, order="F").T
        times = None if self._lockstep else np.array(self._times)
        if self._packed:  # one price serves several handsets, each on a link of its own
            table = table.repeat(self._fan_out, axis=1)
            times = None if times is None else times.repeat(self._fan_out)
        self._links, self._rows, self._times, self._fan_out = [], [], [], []
        return Batch(link, table), times

    def send(self, batch: Batch) -> None:
        publish, run = self._publish, self._run
        rows = dict(zip(batch.link.tolist(), batch.table.T.tolist(), strict=True))
        for outlet in range(len(self._outlets)) if self._lockstep else rows:
            topic, sender = self._outlets[outlet]
            publish(topic, encode(run, sender, rows.get(outlet, ())))

    def _receive(self, senders: dict[int, list[int]], payload: bytes) -> None:
        try:
            sender, row = decode(payload, self._run, self._extras)
            links = senders.get(sender)
            if links is None:
                raise Rejected("unknown_sender")
            if not (row or self._lockstep):
                raise Rejected("malformed")
        except Rejected as rejected:
            self.rejected[rejected.args[0]] += 1
            return
        if row:
            self._links += links
            self._rows.append(row)
            self._fan_out.append(len(links))
        if not self._lockstep:
            self._times.append(monotonic())
            return
        self._spoke.add(sender)
        if len(self._spoke) == len(self._links_to):
            self.on_complete()
