"""When a live node ticks: on its own clock, or as soon as every peer has spoken."""

import asyncio
from abc import ABC, abstractmethod
from collections import deque
from math import floor
from time import monotonic

from bandmarket.arrays import Floats
from broker.links import Batch
from nodes.brief import Conditions
from nodes.control import Message
from nodes.live.port import Port
from nodes.live.reporter import Reporter
from nodes.players import Player

REPORT_EVERY_S = 0.2
LOCKSTEP_REPORT_ROUNDS = 16


class Clock(ABC):
    """Holds the orchestrator's changes until their round, and plays the rounds."""

    def __init__(self, player: Player, port: Port, reporter: Reporter, step: int) -> None:
        self._player, self._port, self._reporter = player, port, reporter
        self._step, self._round, self._opening = step, 0, 0
        self._changes: deque[tuple[int, Conditions]] = deque()
        self.started = False

    def obey(self, orders: Message) -> None:
        """The first orders start the node; later ones only bring changes and a later barrier."""
        for step, round_, changes in orders["steps"]:
            if step > self._step:
                self._step = step
                self._changes.append((round_, changes))
        if not self.started:
            self.started = True
            self._start(orders["clock"])
            if self._player.role == "provider":
                opening = self._player.post(None)
                self._opening = self._player.receivers(opening)
                self._port.send(opening)

    def stop(self) -> None:  # noqa: B027
        """Take no more ticks."""

    def _take_changes(self, round_: int) -> bool:
        """Returns whether they told of a pause."""
        paused = False
        while self._changes and self._changes[0][0] <= round_:
            _, changes = self._changes.popleft()
            self._player.apply(changes, round_)
            paused |= "paused" in changes
        return paused

    def _play(self, round_: int, batch: Batch, arrived: Floats | None, now: float | None) -> None:
        player, self._round = self._player, round_
        self._port.send(player.tick(round_, batch, arrived, now))
        counts = player.counts
        if self._opening:
            counts, self._opening = counts._replace(sent=counts.sent + self._opening), 0
        self._reporter.record(round_, player, counts)

    @abstractmethod
    def _start(self, clock: float) -> None: ...


class FreeClock(Clock):
    """Round r comes r ticks after the start, plus a phase of the node's own.

    A round that the machine made the node sleep through is counted as missed, not made up for.
    """

    def stop(self) -> None:
        if self.started:
            self._timer.cancel()

    def _start(self, clock: float) -> None:
        self._tick_s, self._phase = self._player.terms.tick_s, float(self._player.pace.phase[0])
        self._origin = monotonic() - clock * self._tick_s
        self._round, self._reported = floor(clock), monotonic()
        self._player.sequence[:] = self._round
        self._wait()

    def _wait(self) -> None:
        due = self._origin + (self._round + 1 + self._phase) * self._tick_s
        self._timer = asyncio.get_running_loop().call_later(due - monotonic(), self._tick)

    def _tick(self) -> None:
        now = (monotonic() - self._origin) / self._tick_s
        round_ = max(floor(now - self._phase), self._round + 1)
        if not self._take_changes(round_):
            self._reporter.missed += round_ - self._round - 1
        batch, times = self._port.take()
        self._play(
            round_, batch, None if times is None else (times - self._origin) / self._tick_s, now
        )
        self._reporter.probe()
        if monotonic() - self._reported >= REPORT_EVERY_S:
            self._reported = monotonic()
            self._reporter.flush(self._step)
        self._wait()


class Lockstep(Clock):
    """The barrier is between neighbours: a node plays when it has one message from each peer.

    No peer can be two messages ahead, since its next one waits on this node's. The orchestrator
    only says how far the market may go, so that every change is here before its round.
    """

    _until = 0

    def obey(self, orders: Message) -> None:
        super().obey(orders)
        self._until = max(self._until, orders["until"])
        self._advance()

    def stop(self) -> None:
        self._until = 0

    def _start(self, clock: float) -> None:
        self._port.on_complete = self._advance

    def _advance(self) -> None:
        while self._round < self._until and self._port.complete:
            round_ = self._round + 1
            self._take_changes(round_)
            self._play(round_, self._port.take()[0], None, None)
            if round_ == self._until or self._reporter.waiting >= LOCKSTEP_REPORT_ROUNDS:
                self._reporter.flush(self._step)
