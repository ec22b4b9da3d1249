"""When a live node ticks: on its own clock, or as soon as every peer has spoken."""

import asyncio
from abc import ABC, abstractmethod
from collections import deque
from math import floor
from time import monotonic

from bandmarket.arrays import Floats
from broker.links import Batch
from nodes.brief import Conditions
from nodes.control import Ability, Message
from nodes.live.inlets import FreeInlet, LockstepInlet
from nodes.live.outlet import Outlet
from nodes.live.reporter import Probe, Reporter
from nodes.players import Player

REPORT_EVERY_S = 0.2
BEHIND_S = 0.5  # a node resets its clock if the orchestrator's leads it by more than this
LOCKSTEP_REPORT_ROUNDS = 16
STANDSTILL_S = 2.5  # a lockstep node that stands still repeats its last messages this often


class Clock(ABC):
    """Holds the orchestrator's changes until their round, and plays the rounds."""

    def __init__(self, player: Player, outlet: Outlet, reporter: Reporter, step: int) -> None:
        self._player, self._outlet, self._reporter = player, outlet, reporter
        self._step, self._round, self._opening = step, 0, 0
        self._changes: deque[tuple[int, Conditions]] = deque()
        self._timer: asyncio.TimerHandle | None = None
        self.started = False

    def obey(self, orders: Message) -> None:
        """The first orders start the node; later ones only bring changes and a later barrier."""
        self._outlet.shared = orders.get("shared", ())
        for step, round_, changes in orders["steps"]:
            if step > self._step:
                self._step = step
                self._changes.append((round_, changes))
        if not self.started:
            self.started = True
            self._start(orders["clock"])
            self._open()

    def stop(self) -> None:
        """Take no more ticks."""
        if self._timer is not None:
            self._timer.cancel()

    def _open(self) -> None:
        if self._player.role == "provider":
            opening = self._player.post(None)
            self._opening = self._player.receivers(opening)
            self._outlet.send(0, opening)
            self._reporter.note_sent(self._round, opening)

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
        self._reporter.heard |= len(batch.link) > 0
        self._outlet.send(round_, outgoing := player.tick(round_, batch, arrived, now))
        self._reporter.note_sent(round_, outgoing)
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

    def __init__(
        self,
        player: Player,
        inlet: FreeInlet,
        outlet: Outlet,
        reporter: Reporter,
        probe: Probe,
        step: int,
    ) -> None:
        super().__init__(player, outlet, reporter, step)
        self._inlet, self._probe = inlet, probe
        self._tick_s, self._phase = player.terms.tick_s, float(player.pace.phase[0])

    def obey(self, orders: Message) -> None:
        """Orders can only be late, so the earliest origin that they give is the best."""
        super().obey(orders)
        self._report_s = orders.get("report_s", REPORT_EVERY_S)
        origin = monotonic() - orders["clock"] * self._tick_s
        if origin < self._origin - BEHIND_S:
            self._origin: float = origin

    def _start(self, clock: float) -> None:
        self._origin = monotonic() - clock * self._tick_s
        self._round, self._reported = floor(clock), monotonic()
        self._player.sequence[:] = self._round
        self._wait()

    def _wait(self) -> None:
        due = self._origin + (self._round + 1 + self._phase) * self._tick_s
        self._timer = asyncio.get_running_loop().call_later(due - monotonic(), self._tick)

    def _tick(self) -> None:
        probe, reporter = self._probe, self._reporter
        now = (monotonic() - self._origin) / self._tick_s
        round_ = max(floor(now - self._phase), self._round + 1)
        if not self._take_changes(round_):
            reporter.missed += round_ - self._round - 1
        batch, times = self._inlet.take()
        arrived = None if times is None else (times - self._origin) / self._tick_s
        self._play(round_, batch, arrived, now)
        cut_off_s = probe.follow_tick()
        reporter.note_path(round_, round_ - floor(cut_off_s / self._tick_s) if cut_off_s else None)
        if monotonic() - self._reported >= self._report_s:
            self._reported = monotonic()
            reporter.flush(self._step, probe.transits_s)
            probe.transits_s.clear()
        self._wait()


class Lockstep(Clock):
    """The barrier is between neighbours: a node plays when it has one message from each peer.

    No peer can be two messages ahead, since its next one waits on this node's. The orchestrator
    only says how far the market may go, so that every change is here before its round.

    So whatever an outage loses is some node's last messages, or reports that the orchestrator has
    not confirmed. A node that stands still says both again. From then on, as from the first repeat
    that it hears, it sends and takes only messages that name their round: a plain one might be a
    late original from a connection that was given up.
    """

    def __init__(
        self, player: Player, inlet: LockstepInlet, outlet: Outlet, reporter: Reporter, step: int
    ) -> None:
        super().__init__(player, outlet, reporter, step)
        self._inlet, self._until, inlet.on_first_repeat = inlet, 0, self._repeat
        self._unconfirmed: dict[int, bytes] = {}  # unconfirmed reports, by their last round

    def obey(self, orders: Message) -> None:
        super().obey(orders)
        confirmed = orders.get("reported", 0) if Ability.REPEATS in self._outlet.shared else None
        for round_ in list(self._unconfirmed):
            if confirmed is None or round_ <= confirmed:
                del self._unconfirmed[round_]
        self._until = max(self._until, orders["until"])
        self._advance()

    def stop(self) -> None:
        super().stop()
        self._until = 0

    def _start(self, clock: float) -> None:
        self._inlet.on_complete = self._advance
        self._watch(-1)

    def _advance(self) -> None:
        while self._round < self._until and not self._inlet.awaited:
            round_ = self._round + 1
            if self._changes:
                self._take_changes(round_)
            self._play(round_, self._inlet.take(), None, None)
            if round_ == self._until or len(self._reporter.rounds) >= LOCKSTEP_REPORT_ROUNDS:
                self._unconfirmed[round_] = self._reporter.flush(self._step)

    def _watch(self, round_before: int) -> None:
        if self._round == round_before and Ability.REPEATS in self._outlet.shared:
            self._repeat()
            for report in self._unconfirmed.values():
                self._reporter.send(report)
        self._timer = asyncio.get_running_loop().call_later(STANDSTILL_S, self._watch, self._round)

    def _repeat(self) -> None:
        self._inlet.take_only_repeats()
        self._outlet.repeat()
