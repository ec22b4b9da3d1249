"""The verdict: have the three errors come within the tolerance, and stayed there for the hold?

Four rules keep "converged" from being wrong. A streak starts no earlier than the last change,
scheduled or not. Only rounds with news from every node count towards it. A relapse ends it, and
the run plays on. The state that is reported is the last, and lies inside it.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from math import ceil
from typing import Any

from bandmarket.errors import Caution
from nodes.players import Counts
from nodes.players.settling import CHECK_EVERY
from orchestrator.released import ReleasedJudge
from orchestrator.scenario.units import MOST_ROUNDS
from orchestrator.verdict.accounts import Accounts
from orchestrator.verdict.attachments import Attachments
from orchestrator.verdict.expiries import Expiries
from orchestrator.verdict.floor import FLOOR_ROUNDS
from orchestrator.verdict.measures import Errors
from orchestrator.verdict.reading import Reading, Snapshot
from orchestrator.verdict.streak import (
    APPROACH_SHARE,
    NO_WAIT,
    ROUND_TRIPS,
    ROUNDS_IN_A_ROW,
    Streak,
    Wait,
)
from orchestrator.verdict.tally import Tally
from orchestrator.world import World

ROUNDS_AFTER_LAST_CHANGE = 10_000
ROUNDS_OF_ENDLESS_MOTION = 1_000
ROUNDS_OF_NO_VERDICT = 200  # after the last change, for a rule that seeks no equilibrium
SETTLING_GRACE = 40  # rounds beyond the shortest hold that a run waits for its nodes to settle
STARVED_ROUNDS = 200  # a run gives up after so many rounds if no message has ever arrived
HISTORY_ROUNDS = 2_000
NO_VERDICT = ("interrupted", "overloaded")


class Judge(ReleasedJudge):
    """Reads snapshots in order until `stopped` names a reason. `last` is the one to report.

    `relapse` is the round of the latest relapse; `left_at` of the first from a confirmed streak.
    It shows each round to its `tally` of messages and to its `accounts`.
    """

    def __init__(self, world: World) -> None:
        scenario = world.scenario
        self._world, self.tolerance = world, scenario.tolerance
        self._endless, self._limit = world.moves_until == float("inf"), scenario.max_rounds
        self._streak, self._expiries = (
            Streak(self.tolerance, scenario.hold),
            Expiries(scenario, world.least_messages_a_round),
        )
        self._measure_from = scenario.measure_from or 0
        self._seeks = world.seeks_equilibrium
        one_radio = world.rule.one_radio and self._seeks
        self._attachments = Attachments(scenario.algorithm) if one_radio else None
        self._disturbed = self._silent_rounds = self._stale_rounds = self._resting_rounds = 0
        self._good_rounds = self._rounds_since_good = self._earlier_approach = 0
        self._wait = NO_WAIT
        self.tally = Tally(world)
        self.accounts: Accounts = Accounts(world)
        self.holding = False
        self.stopped: str | None = None
        self.last: Reading | None = None
        self.history: deque[Errors] = deque(maxlen=HISTORY_ROUNDS)
        self.paper_stop: tuple[int, Errors] | None = None
        self.settled: tuple[int, Errors] | None = None
        self.relapses = 0
        self.relapse: int | None = None
        self.left_at: int | None = None

    @property
    def max_rounds(self) -> int:
        """By default a streak that is under way gets the time for its hold."""
        if self._limit or self.holding:
            return self._limit or MOST_ROUNDS
        since = max(self.last_change, self._measure_from)
        if (traffic := self._world.traffic) is not None:
            return traffic.rounds if since <= traffic.rounds else since + ROUNDS_OF_NO_VERDICT
        if self._endless or not self._seeks:
            return since + (ROUNDS_OF_ENDLESS_MOTION if self._endless else ROUNDS_OF_NO_VERDICT)
        limit, first = since + ROUNDS_AFTER_LAST_CHANGE, self._streak.first
        longest = self._world.scenario.hold or ROUNDS_AFTER_LAST_CHANGE
        return limit if first is None else limit + 2 * longest

    @property
    def last_change(self) -> int:
        return max(self._world.last_change, self._disturbed)

    @property
    def converged(self) -> bool:
        streak = self._streak
        complete = streak.complete and (streak.first or 0) >= self.last_change
        return complete and self.stopped not in NO_VERDICT

    @property
    def confirmed(self) -> bool:
        """Whether the streak has lasted for the whole hold."""
        return self._streak.confirmed and self.converged

    @property
    def rounds(self) -> int | None:
        """The first round of the streak."""
        return self._streak.first if self.converged else None

    @property
    def held_rounds(self) -> int:
        """The fresh rounds of the streak, however short it is."""
        return self._streak.length

    @property
    def hold(self) -> int:
        """The rounds that the present streak needs."""
        return self._streak.hold

    @property
    def counts(self) -> Counts:
        return self.tally.counts

    @property
    def messages(self) -> dict[str, Any]:
        """What became of the messages."""
        return self.tally.summary()

    @property
    def single_loss(self) -> float | None:
        """With one radio: the split optimum's welfare, less that of the last attachments."""
        if self.last is None or (split := self.last.standing.split) is None:
            return None
        return max(split.welfare - self.last.standing.reference.welfare, 0.0)

    @property
    def false_expiries(self) -> int:
        return self._expiries.count

    @property
    def availability(self) -> float | None:
        """The share of rounds within the tolerance, since the first that was."""
        return self._good_rounds / self._rounds_since_good if self._good_rounds else None

    @property
    def floor(self) -> dict[str, Any] | None:
        """Only where the nodes work on wrong numbers."""
        if self.accounts.floor is None or self.last is None:
            return None
        later_half = (self.last.round - self.last_change) // 2
        return self.accounts.floor.summary(self.held_rounds if self.converged else later_half)

    def warnings(self) -> list[str]:
        found: list[str] = []
        if (last := self.last) is None:
            return found
        if not (len(last.standing.market.links) or self._world.traffic):
            text = "no user heard any provider at the end, so there was no market left to judge"
            found.append(Caution("no_market", text))
        if self.converged and not self.confirmed:
            raised = "--timeout" if last.round < self.max_rounds else "--max-rounds"
            text = (
                f"unconfirmed: the run ended after {self.held_rounds} rounds within the tolerance, "
                f"of the {self.hold} that its hold needs, so it may yet leave; raise {raised}"
            )
            found.append(Caution("unconfirmed", text))
        if self.confirmed and self._streak.drifting(last):
            text = (
                "demands were still drifting between nearly tied providers at the end, so the "
                f"errors may yet leave the tolerance; use a --hold above {self.held_rounds}"
            )
            found.append(Caution("drifting", text))
        if self.relapses:
            times = "once" if self.relapses == 1 else f"{self.relapses} times"
            text = (
                f"the errors rose above the tolerance again {times} after {ROUNDS_IN_A_ROW} good "
                f"rounds or more, last at round {self.relapse}"
            )
            found.append(Caution("relapsed", text))
        risk = self._expiries.warning(last, self.last_change)
        return [*found, risk] if risk else found

    def disturb(self, round_: int) -> None:
        """Something that the scenario did not schedule has happened in `round_`.

        A stall does not make a slow market quick, so the approach before it counts in the hold.
        """
        if self.last is not None:
            arrived = min(self._streak.first or self.last.round, round_)
            self._earlier_approach += max(arrived - self.last_change, 0)
        self._disturbed = max(self._disturbed, round_)

    def reconsider(self) -> None:
        """An event has been added, so a run that was over may have more to play."""
        if self.last is not None and self.last.valid:
            self.stopped = self._reason_to_stop(self.last.round, self.last_change)

    def stop(self, reason: str) -> None:
        self.stopped = self.stopped or reason

    def observe(self, snapshot: Snapshot) -> Reading:
        reading = Reading(snapshot)
        self.follow(reading)
        return reading

    def follow(self, reading: Reading) -> None:
        """Judge a round that has been measured. With one radio, that changes its measures."""
        self.tally.observe(reading)
        if self._attachments is not None and reading.valid:
            self._attachments.measure(reading)
        self.last, last_change = reading, self.last_change
        self.history.append(reading.errors)
        if not reading.valid:
            self._streak.reset()
            self.stopped = "invalid"
            return
        good = self._seeks and reading.good(self.tolerance)
        if good or self._good_rounds:
            self._follow_streak(reading, good, last_change)
        self._note(reading, last_change)
        self.accounts.follow(reading, self._wait)
        self.stopped = self._reason_to_stop(reading.round, last_change)

    @property
    def due(self) -> int:
        """The next round that must be followed even if it brings no news.

        News is an invalid value, an expiry, a stale round, errors that cross the tolerance, and
        what `paper_stop` or `settled` still waits for. Rounds before either may be skipped.
        """
        if (last := self.last) is None or self._attachments or not self.counts.delivered:
            return 0
        if self.last_change and last.round < self.last_change + CHECK_EVERY:
            return 0
        due = int(min(self.accounts.due(last.round), self.tally.due, self.max_rounds))
        if self._streak.length and not (self.holding and self._streak.confirmed):
            return min(last.round + self._streak.lacks, due)
        return due

    def skip(self, errors: Sequence[Errors], counts: Counts) -> None:
        """Take note of rounds without news, by their errors and the sum of their counts."""
        self.tally.add(counts)
        self.history.extend(errors)
        if self._good_rounds:
            self._rounds_since_good += len(errors)
        if self._streak.length:
            self._good_rounds += len(errors)
            self._streak.lengthen(len(errors), counts)

    def _follow_streak(self, reading: Reading, good: bool, last_change: int) -> None:
        streak = self._streak
        self._good_rounds += good
        self._rounds_since_good += 1
        if not good and streak.complete and (streak.first or 0) >= last_change:
            self.relapses, self.relapse = self.relapses + 1, reading.round
            self.left_at = self.left_at or (reading.round if streak.confirmed else None)
        if good and streak.first is None and reading.round >= last_change:
            approach = reading.round - last_change + self._earlier_approach
            for_leases = self._expiries.least_hold(reading, last_change)
            # With one radio, a provider that has yet to be heard leaves the errors as they are.
            heard = self._expiries.rounds_to_hear(reading.standing) if self._attachments else 0
            sleepy = ceil(ROUND_TRIPS * self._world.longest_period)
            self._wait = Wait(
                max(ceil(APPROACH_SHARE * approach), for_leases, sleepy), last_change + heard
            )
        streak.observe(reading, last_change, wait=self._wait)
        self._stale_rounds = 0 if reading.fresh else self._stale_rounds + 1
        if self._stale_rounds >= ROUNDS_IN_A_ROW and (self._endless or self.holding):
            streak.reset()  # such a run is judged at its end, and old news will not do

    def _note(self, reading: Reading, last_change: int) -> None:
        if self._seeks and self.paper_stop is None and reading.errors.clearing <= self.tolerance:
            self.paper_stop = (reading.round, reading.errors)
        if self.settled is None or self.settled[0] < last_change:
            # Just after a change the nodes' word still rests on checks made before it.
            agreed = reading.round >= last_change + CHECK_EVERY and reading.settled
            self.settled = (reading.round, reading.errors) if agreed else None
        if reading.expired:
            self._expiries.observe(reading)
        if self._world.scenario.imperfect:
            self._resting_rounds = self._resting_rounds + reading.fresh if reading.settled else 0

    def _reason_to_stop(self, round_: int, last_change: int) -> str | None:
        if not self._seeks:
            traffic, open_ended = self._world.traffic, not (self._limit or self.holding)
            early = open_ended and traffic and traffic.exhausted and round_ >= last_change
            return "played" if early or round_ >= self.max_rounds else None
        if round_ >= (self._limit or ROUNDS_OF_ENDLESS_MOTION) and round_ >= self.max_rounds:
            return "converged" if self.converged else "max-rounds"
        if self.holding or round_ < self._measure_from:
            return None
        if self._streak.confirmed and self.converged:
            waited = (
                self.settled is not None or self.held_rounds >= ROUNDS_IN_A_ROW + SETTLING_GRACE
            )
            return "converged" if waited and not self._endless else None
        if self._limit or round_ <= last_change:
            self._silent_rounds = 0
            return None
        if not self.counts.delivered and self._starved():
            return "starved"
        return "floor" if self._rests_elsewhere(round_) else None

    def _starved(self) -> bool:
        """With nothing ever delivered and next to nothing in flight, waiting cannot help."""
        counts = self.counts
        all_lost = counts.dropped >= 0.9 * counts.sent > 0
        self._silent_rounds = self._silent_rounds + 1 if all_lost else 0
        return self._silent_rounds >= STARVED_ROUNDS

    def _rests_elsewhere(self, round_: int) -> bool:
        """The nodes have long been at the equilibrium of their wrong numbers."""
        rested = min(self._resting_rounds, round_ - self.last_change)
        long = rested >= max(FLOOR_ROUNDS, (round_ - self.last_change) / 2)
        return long and not (self._endless or self.held_rounds)
