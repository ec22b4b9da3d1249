"""Rides out a real outage, and ends the run when one outlasts `--patience`.

Time for which the orchestrator itself stood still does not count.
"""

from math import inf
from time import monotonic

from nodes.control import RECONNECTION_S
from nodes.live.clocks import STANDSTILL_S
from orchestrator.errors import TestbedError
from orchestrator.experiment import Experiment
from orchestrator.live.abilities import LISTED_SEATS, listed
from orchestrator.live.member import Member
from orchestrator.live.outages import Outages
from orchestrator.live.roster import Roster
from orchestrator.timing import OutageRounds


class Patience:
    """`out` has the processes of a free-running run that are in an outage, with its rounds."""

    def __init__(self, experiment: Experiment, roster: Roster, patience_s: float) -> None:
        self._experiment, self._roster, self._patience_s = experiment, roster, patience_s
        self._tick_s, self._found = roster.world.tick_s, experiment.timing.outages
        self.outages = Outages(roster.world, roster.members, self._found)
        self.out: dict[Member, int] = {}
        self._progressed, self._progress_s, self._last_wait_s = monotonic(), roster.awake_s, inf

    def observe(self, round_: int) -> None:
        """On a free clock, a long outage hides what the market did, so a streak begins after it."""
        self.out = self.outages.observe(round_)
        if max(self.out.values(), default=0) * self._tick_s >= self._roster.silence_s:
            self._experiment.judge.disturb(round_)
            first = self._found[-1].first_round
            self._experiment.announce(f"nodes have been out of touch since round {first}")

    def progressed(self, round_: int) -> None:
        """Lockstep loses no round to an outage. It shows as a wait far longer than the last."""
        wait_s, usual_s = monotonic() - self._progressed, max(5 * self._last_wait_s, STANDSTILL_S)
        if wait_s > usual_s + self._tick_s * self._experiment.paced:
            seats = [member.seat.name for member in self._roster.members]
            who = len(seats), seats[:LISTED_SEATS]
            self._found.append(OutageRounds(round_, round_, round(wait_s, 3), *who))
        else:
            self._last_wait_s = wait_s
        self._progressed, self._progress_s = monotonic(), self._roster.awake_s

    def check(self, judged: int) -> None:
        roster, tick_s, lockstep = self._roster, self._tick_s, self._experiment.scenario.lockstep
        limit_s = self._patience_s + RECONNECTION_S + roster.silence_s
        lost = [member.seat.name for member, n in self.out.items() if n * tick_s > limit_s]
        if not (lockstep or lost):
            self._progress_s = roster.awake_s
        allowed_s = limit_s + tick_s * self._experiment.paced if lockstep else roster.silence_s
        if roster.awake_s - self._progress_s <= allowed_s:
            return
        what = "lockstep has stood still" if lockstep else "no node has been heard"
        if 0 < len(self.out) < len(roster.members):
            what = f"{listed(lost)} had no working connection"
        cause = f". The broker: {roster.bus.trouble}" if roster.bus.trouble else ""
        if not cause and any(map(roster.silent, roster.relay.stand_ins)):
            cause = ". The relay is silent" * (not all(map(roster.silent, roster.members)))
        if lockstep and not (cause or judged):
            cause = roster.bus.if_denied(*map(roster.topics.every, ("price", "demand")))
        raise TestbedError(
            f"{what} for longer than the --patience of {self._patience_s:g} s, from round "
            f"{self._found[-1].first_round if self.out else judged}{cause}"
        )
