"""Checks that a node met the conditions of its seat, from what it reports and sends.

The run is cut into stretches in which those conditions stand still. A node is named for a stretch
when what it had is too far from them to be chance. A run may be too short, or a delay too small,
for that. So a node is also named if it has never shown a sign of an emulator, and claims none.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import ceil, log
from statistics import median

import numpy as np

from bandmarket.arrays import Floats
from broker.links import Profile
from nodes.brief import Conditions, Terms
from nodes.control import known
from nodes.players import Counts
from orchestrator.live.member import Member, Report, Step
from orchestrator.live.offences import Duty, Offence

SURPRISE = 14.0  # a shortfall counts if its probability is below exp(−this), about 1e-6
LEAST_SHARE = 0.8  # a node must have at least this share of the configured loss and delay
LEAST_SAMPLES, MOST_SAMPLES = 8, 2_000
_BOUNDS = {"profiles", "profile_of", "cut", "present", "paused", "stuck", "inflation"}
_BOUNDS |= {"lie", "markup"}
_CURE = "The result is not that of the configured network; have the node ask for the relay"


class Due:
    """What `conditions` are to do to each of a seat's inbound links. Arrays have shape (L,).

    `loss` and `delay` are the least that can be counted on, and `mean_…` what is configured.
    `sure` is what a message counts for as a chance of getting through, apart from its neighbours.
    """

    def __init__(self, conditions: Conditions, links: int) -> None:
        profiles = [known(Profile, given) for given in conditions["profiles"]]
        which = conditions["profile_of"]
        table = np.array([_figures(one) for one in profiles])
        rows = table[np.zeros(links, dtype=int) if which is None else which].T
        loss, traced, self.delay, self.mean_delay, slack, burst, stalls, self.copies = rows
        if conditions["extra_loss"] is not None:
            loss = loss + (1 - loss) * conditions["extra_loss"]
        self.cut = np.asarray(conditions["cut"])
        self.in_range = np.asarray(conditions.get("channel", np.ones(links))) > 0
        self.loss = np.where(self.cut, 1.0, loss * (1 - stalls))
        self.mean_loss = self.loss + (1 - self.loss) * traced * (1 - stalls)
        steady = (traced == 0) & (stalls * loss == 0) & self.in_range
        self.sure = (1 - self.loss) / burst * steady
        self.slack, self.burst = ceil(slack.max(initial=0)), burst.max(initial=1)
        self.stalls = bool(stalls.any())


def _figures(one: Profile) -> tuple[float, ...]:
    passed = one.trace[np.isfinite(one.trace)]
    traced = 1 - len(passed) / len(one.trace) if len(one.trace) else 0.0
    passed = one.latency_ticks + (passed if len(passed) else np.zeros(1))
    early = 2 * one.jitter_ticks * (one.distribution == "normal")
    jitter = one.jitter_ticks * {"uniform": 0.5, "normal": 0.0}.get(one.distribution, 1.0)
    return (
        *(one.loss, traced, max(passed.min() - early, 0), passed.mean() + jitter + 3 * one.reorder),
        passed.max() + 3 * one.jitter_ticks + 4 * bool(one.reorder),
        *(max(2 * one.burst, 1), bool(one.rto_ticks), one.duplicate * (not one.rto_ticks)),
    )


@dataclass
class Overheard:
    """What the tap has shown of a seat since its last report.

    `answers` has, for each demand that echoes a new price: its link, the age of that price in
    ticks, and when the price was posted. `lags` has the link and the lag of each demand that is
    sent to a provider.
    """

    demands: int = 0
    answers: list[tuple[int, float, float]] = field(default_factory=list)
    lags: list[tuple[int, float]] = field(default_factory=list)
    # The sequence number of the first demand ever sent to a provider.
    first_demand: int | None = None


@dataclass
class _Stretch:
    step: int  # the number of the step that began the stretch
    first: int
    settled: int  # the round by which messages of the stretch before have arrived
    conditions: Conditions
    last: int = 0
    rounds: int = 0
    seen_s: float = np.inf  # when its first settled round was reported
    counts: Counts = field(default_factory=Counts)  # summed from round `settled` on
    spoke: int = 0  # rounds in which it sent
    moved: int = 0  # rounds in which it changed what it held
    unscaled: bool = False
    # The number of inbound messages, then their summed `loss`, `mean_loss` and `mean_delay`.
    offered: Floats = field(default_factory=lambda: np.zeros(4))
    demands: int = 0
    # Each echoed price's age, and its link's least delay.
    answers: list[tuple[float, float]] = field(default_factory=list)
    leaks: int = 0  # answers to prices that a partition was to keep away
    lags: list[tuple[int, float]] = field(default_factory=list)


class Audit:
    """Follows the holder of `member` under `terms`, from round `round_` on.

    Their `skip` is the share of rounds in which it takes no tick, for its period too.
    """

    def __init__(self, member: Member, terms: Terms, round_: int) -> None:
        self._member, self._terms, self._seat = member, terms, member.seat.name
        self._relayed = member.stand_in is not None
        self._conditions, self.steps = member.conditions, deque[Step](member.planned)
        self.due = Due(self._conditions, len(member.seat.peer))
        self._stretch = _Stretch(0, round_ + 1, 0, self._conditions)
        self._found: dict[Duty, Offence] = {}
        self._doubt: Offence | None = None
        self._sums: deque[float] = deque(maxlen=2)  # the sums of `held` in the last two rounds
        self._held: Floats | None = None
        self._rescaled = 1.0  # the factor by which the last step changed `inflation`
        self._pace = (1 - terms.skip) * (1 - terms.tick_spread)
        self._first_delay: float | None = None
        self._emulates = False  # whether the node has shown any sign of an emulator
        self.vouched = False  # whether the node claims to have an emulator
        self.counts = Counts()

    def take(self, reports: list[Report], arrivals: Floats, heard: Overheard, now_s: float) -> None:
        """Note one message's `reports`, which came at `now_s`, before its acknowledgement.

        Since the last one, each link has had so many `arrivals`, and the tap has `heard` this.
        """
        stretch, whole = self._stretch, True
        for report in reports:
            self._reach(report.round)
            whole &= self._round(report, heard.first_demand) and self._stretch is stretch
        due, near = self.due, self.steps and self.steps[0].round <= reports[-1].round + 2
        weights = arrivals * due.in_range
        if whole or not self._stretch.offered[0]:
            columns = (np.ones(len(weights)), due.loss, due.mean_loss, due.mean_delay)
            self._stretch.offered += np.array(columns) @ (weights if whole else 1e-6 * due.in_range)
        if not whole or (near and self.steps[0].changes.keys() & _BOUNDS):
            return
        stretch.demands += heard.demands
        stretch.leaks += sum(due.cut[k] and at_s > stretch.seen_s for k, _, at_s in heard.answers)
        stretch.seen_s = min(stretch.seen_s, now_s)
        if len(stretch.answers) + len(stretch.lags) < MOST_SAMPLES:
            stretch.answers += [(age, due.delay[link]) for link, age, _ in heard.answers]
            stretch.lags += heard.lags
        else:  # a new stretch bounds the memory that the samples take
            self._begin(stretch.step, reports[-1].round + 1, 0)

    def findings(self) -> list[Offence]:
        """At the end: the first offence against each duty."""
        self._close()
        stand_in, counts = self._member.stand_in, self.counts
        if stand_in is not None and counts.delivered > 1.2 * stand_in.delivered + 20:
            self._found[Duty.LINKS] = Offence(
                Duty.LINKS,
                self._seat,
                f"heard {counts.delivered:,} messages, and its relay passed on "
                f"{stand_in.delivered:,}. The result is not that of the configured network; the "
                "node must subscribe to the welcome's `relayed` topic and to no other",
            )
        if self._doubt and not (self._emulates or self.vouched or self._relayed):
            self._found.setdefault(self._doubt.duty, self._doubt)
        return list(self._found.values())

    def _reach(self, round_: int) -> None:
        while self.steps and self.steps[0].round <= round_:
            step, before = self.steps.popleft(), self._conditions
            self._conditions = before | step.changes
            if step.changes.keys() & _BOUNDS or "incarnation" in step.changes:
                self._begin(step.number, step.round, self.due.slack + 1)
                self._held = None
                if step.changes.keys() == {"inflation"} and self._member.seat.size == 1:
                    self._rescaled = step.changes["inflation"][0] / before["inflation"][0]
            self.due = Due(self._conditions, len(self._member.seat.peer))
            if self._stretch.first == step.round:
                self._stretch.settled = max(self._stretch.settled, step.round + self.due.slack + 1)

    def _begin(self, step: int, round_: int, slack: int) -> None:
        self._close()
        self._stretch = _Stretch(step, round_, round_ + slack, self._conditions)

    def _round(self, report: Report, first_demand: int | None) -> bool:
        """Returns whether the round lies well inside the stretch."""
        stretch, counts = self._stretch, Counts(*report.counts.tolist())
        if counts.delivered and not self.counts.delivered and first_demand is not None:
            self._first_delay = max(report.round - first_demand, 0) + 1
        self.counts = self.counts.plus(counts)
        self._emulates |= bool(counts.dropped or counts.duplicated)
        total, sums, factor = float(report.held.sum()), self._sums, self._rescaled
        informed = self._terms.whole_ticks or self._member.acknowledged >= stretch.step
        steady = len(sums) == 2 and abs(sums[0] - sums[1]) < 0.01 * sums[1]
        if informed and steady and abs(factor - 1) > 0.1:
            stretch.unscaled = abs(total - sums[1]) < 0.02 * sums[1]
        self._rescaled = 1.0
        sums.append(total)
        if not informed or report.cut_off_since is not None:
            return False
        stretch.rounds, stretch.last = stretch.rounds + 1, report.round
        stretch.spoke += counts.sent > 0
        stretch.moved += self._held is not None and not np.array_equal(self._held, report.held)
        self._held = report.held
        if report.round >= stretch.settled:
            stretch.counts = stretch.counts.plus(counts)
        return report.round >= stretch.settled

    def _close(self) -> None:
        stretch = self._stretch
        if stretch.rounds:
            for offence in self._offences(stretch):
                self._found.setdefault(offence.duty, offence)

    def _offences(self, stretch: _Stretch) -> Iterator[Offence]:
        conditions, seat, skip = stretch.conditions, self._seat, self._terms.skip
        when = f"in rounds {stretch.first:,} to {stretch.last:,}"

        def unlike(duty: Duty, did: str, sign: str) -> Offence:
            so = "so the result is not that of the scenario"
            return Offence(duty, seat, f"{did}: {when} {sign}, {so}")

        running = conditions["present"] & ~conditions["paused"]
        if not running.any():
            if stretch.spoke > 1:
                what = "a pause" if conditions["present"].any() else "its absence"
                yield unlike(Duty.PAUSE, f"ignored {what}", f"it sent in {stretch.spoke:,} rounds")
            return
        honest = not any(conditions.get("lie", ()))  # a lie may change what it holds
        if honest and conditions["stuck"].all() and stretch.moved > 1:
            yield unlike(
                Duty.STUCK, "ignored `stuck`", f"its value changed {stretch.moved:,} times"
            )
        if honest and stretch.unscaled:
            yield unlike(Duty.INFLATE, "ignored `inflation`", "its demand was not scaled")
        if len(running) == 1 and stretch.spoke == stretch.rounds:
            chance = (1 - skip) ** stretch.rounds
            odd = log(chance + 1e-300) < -SURPRISE or not self.vouched
            if odd and stretch.rounds * (1 - self._pace) > LEAST_SAMPLES / 2:
                yield unlike(Duty.PACE, "ignored its pace", "it left out no tick")
        if running.all() and stretch.offered[0]:
            yield from self._on_links(stretch, when)

    def _on_links(self, stretch: _Stretch, when: str) -> Iterator[Offence]:
        due, counts = Due(stretch.conditions, len(self._member.seat.peer)), stretch.counts
        least_loss, mean_loss, mean_delay = stretch.offered[1:] / stretch.offered[0]
        counted = counts.delivered + counts.dropped
        loss: float | None = None
        if counted and not self._relayed:
            loss = counts.dropped / counted
        elif stretch.demands:
            loss = max(1 - len(stretch.answers) / stretch.demands, 0)
        lossless = False
        if counted and not (self._relayed or due.stalls):
            lossless = _too_few(counts.dropped / counted, least_loss, counted / due.burst)
        delay, too_quick = self._delay(stretch, due)
        self._emulates |= delay is not None and delay >= 2 and not too_quick and mean_delay >= 2
        had = (
            "a loss that it did not count" if loss is None else f"{loss:.0%} loss",
            "a delay that could not be told"
            if delay is None
            else f"at most {delay:.1f} ticks of delay",
        )
        figures = (
            f"{when} it had {' and '.join(had)}, where the scenario gives {mean_loss:.0%} and "
            f"{mean_delay:.3g} ticks"
        )
        duty, did = Duty.LINKS, "did not emulate its inbound links"
        if due.cut.any() and not too_quick:
            duty, did = Duty.PARTITION, "ignored a partition"
        leaked = stretch.leaks >= max(LEAST_SAMPLES / 2, (stretch.last - stretch.settled) / 8)
        if lossless or too_quick or leaked:
            cure = _CURE + (", and read only its topic" if self._relayed else "")
            yield Offence(duty, self._seat, f"{did}: {figures}. {cure}")
        elif self._doubt is None and (mean_loss or mean_delay or due.copies.any()):
            self._doubt = Offence(
                duty,
                self._seat,
                f"showed no sign of emulating its inbound links: {figures}. The "
                "result may not be that of the configured network; have the node ask for the "
                "relay, or list `emulates` under `can` if it does",
            )

    def _delay(self, stretch: _Stretch, due: Due) -> tuple[float | None, bool]:
        """The most that the seat's messages were late by, and whether that is surely too little.

        A user's demands show how old the prices are that it answers. A provider reports how old
        the demands are that it uses, and the tap shows how old they were before its links.
        """
        # Lags are counted in the provider's own ticks, which `skip` thins out at random.
        counts, share = stretch.counts, LEAST_SHARE * self._pace**2
        if stretch.answers:
            timed = [age / (least // 1) for age, least in stretch.answers if least >= 1]
            too_quick = len(timed) >= LEAST_SAMPLES and median(timed) < LEAST_SHARE
            return median(age for age, _ in stretch.answers), too_quick
        least = due.delay.min(initial=np.inf) // 1
        if counts.aged >= LEAST_SAMPLES and len(stretch.lags) >= LEAST_SAMPLES:
            ticked = stretch.rounds / (stretch.last - stretch.first + 1)
            # The provider may have used only the link with the least lag.
            link, lag = np.array(stretch.lags).T
            before = min(lag[link == one].mean() for one in np.unique(link))
            delay = max(counts.age / counts.aged - float(before), 0) / ticked
            return delay + (not self._terms.whole_ticks), delay < share * least - 1
        if self._first_delay is not None and stretch.first == 1 and not self.counts.aged:
            return self._first_delay, self._first_delay < share * least
        return None, False


def _too_few(share: float, due: float, trials: float) -> bool:
    """By Chernoff's bound, for losing only `share` of independent `trials` at the rate `due`."""
    due = min(due, 0.99)
    if share >= LEAST_SHARE * due:
        return False
    rarity = (1 - share) * log((1 - share) / (1 - due)) + (share and share * log(share / due))
    return trials * rarity > SURPRISE
