"""Shows each run of a stack its own rounds.

Most rounds bring a judge no news. Those are found for all runs at once, kept, and handed over
together before the next round that does.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, partial
from itertools import compress

import numpy as np

from bandmarket.arrays import Bools, Ints
from nodes.brief import Role
from nodes.players import Counts
from orchestrator.exchange import Exchange
from orchestrator.experiment import Experiment
from orchestrator.ledger.entries import Attendance, Entries, Settlement
from orchestrator.verdict import Errors, Reading, Snapshot
from orchestrator.verdict.measures import Measures, Target
from orchestrator.world import Standing

KEPT_ROUNDS = 64
_NONE_EXPIRED: Mapping[Role, Ints] = {}
_errors, _counts = partial(tuple.__new__, Errors), partial(tuple.__new__, Counts)


class Judging:
    def __init__(self, runs: Sequence[Experiment]) -> None:
        self._runs, self._tolerance = list(runs), runs[0].judge.tolerance
        self._errors = np.empty((len(runs), KEPT_ROUNDS, len(Errors._fields)))
        self._skipped = np.zeros((len(runs), len(Counts._fields)), dtype=np.int64)
        self._playing, self._good = np.ones(len(runs), dtype=bool), np.zeros(len(runs), dtype=bool)
        # Each run's last round followed, the next that is due, and whether it has seen the market
        # clear and the nodes settled.
        self._marks = np.zeros((len(runs), 4), dtype=np.int64)

    def judge(
        self, frame: StackRound, counts: Ints, without: Collection[int]
    ) -> dict[int, Exception | None]:
        """`counts` is (6, runs). Returns the runs that have ended, with their faults."""
        self._playing[list(without)] = False
        due, slot = self._with_news(frame), (frame.round - 1) % KEPT_ROUNDS
        self._errors[:, slot] = frame.measures.errors
        rows = (frame.measures.errors, counts.T, self._skipped, self._marks[:, 0])
        ended: dict[int, Exception | None] = {}
        marks = []
        for k, errors, own, skipped, seen in zip(
            due.tolist(), *(row[due].tolist() for row in rows), strict=True
        ):
            run = self._runs[k]
            judge, run.world.round = run.judge, frame.round
            try:
                if seen < frame.round - 1:
                    kept = self._errors[k, seen % KEPT_ROUNDS : slot].tolist()
                    judge.skip(list(map(_errors, kept)), _counts(skipped))
                run.follow(_Part(frame, k, run.world.standing, _errors(errors), _counts(own)))
                if judge.stopped:
                    ended[k] = None
            except Exception as error:
                ended[k] = error
            marks.append((frame.round, run.due_round, bool(judge.paper_stop), bool(judge.settled)))
        self._skipped += counts.T
        if marks:
            self._marks[due], self._skipped[due], self._playing[list(ended)] = marks, 0, False
        return ended

    def _with_news(self, frame: StackRound) -> Ints:
        """The runs whose judge must follow this round; see `Judge.due`."""
        _, due, cleared, settled = self._marks.T
        price, clearing, rate = (frame.measures.errors <= self._tolerance).T
        before, self._good = self._good, price & clearing & rate
        news = (due <= frame.round) | (self._good != before)
        news |= (clearing > cleared) | (frame.settled > settled)
        if frame.expired:
            news[list(frame.expired)] = True
        if frame.round % KEPT_ROUNDS == 0 or not all(frame.measures.valid):
            news[:] = True
        return np.flatnonzero(news & self._playing)

    def keep(self, runs: Bools) -> None:
        self._runs, self._errors = list(compress(self._runs, runs)), self._errors[runs]
        self._skipped, self._marks = self._skipped[runs], self._marks[runs]
        self._playing, self._good = self._playing[runs], self._good[runs]


class StackRound:
    """One round of the whole stack."""

    def __init__(
        self,
        round_: int,
        exchange: Exchange,
        target: Target,
        demands_sent: Ints,
        attendance: Attendance,
        baseline: Settlement | None,
    ) -> None:
        self._attendance, self._one_radio = attendance, exchange.users.rule.one_radio
        self.baseline = baseline
        users, providers = exchange.users, exchange.providers
        self.round, self.target, self._demands_sent = round_, target, demands_sent
        self._prices, self._demand = providers.held, users.held
        self._settled = users.settled, providers.settled
        self._heard = exchange.heard
        self._ticks, self._posted = providers.sequence, exchange.posted
        self.measures = Measures(target, self._prices, self._demand)
        self.expired: dict[int, dict[Role, Ints]] = {}
        for player in (users, providers):
            if len(links := player.expired):
                runs = target.starts[2].searchsorted(links, "right") - 1
                for k in set(runs.tolist()):
                    own = links[runs == k] - target.starts[2, k]
                    self.expired.setdefault(k, {})[player.role] = own
        content = np.logical_and.reduceat
        agreed = content(users.settled | ~target.connected, target.starts[0])
        agreed &= content(providers.settled | ~target.reachable, target.starts[1])
        self.settled: Bools = agreed

    @cached_property
    def settlement(self) -> Settlement:
        held = self._demand if self._one_radio else None
        return Settlement(self.target, self._attendance, self._prices, self._heard, held)

    def snapshot(self, k: int, part: Reading) -> Snapshot:
        """What a result keeps is copied, so that it does not hold on to the whole stack."""
        users, providers, links = self.target.parts[k]
        return Snapshot(
            self.round,
            self._prices[providers].copy(),
            self._demand[links].copy(),
            self._settled[0][users],
            self._settled[1][providers],
            part.counts,
            part.standing,
            True,
            part.expired,
            self._heard[links],
            self._ticks[providers],
            int(self._demands_sent[k]),
            prices_posted=None if self._posted is None else self._posted[providers],
        )


class _Part(Reading):
    """One run's share of a frame. Most rounds need no more of it than is set here."""

    fresh = True

    def __init__(
        self, frame: StackRound, k: int, standing: Standing, errors: Errors, counts: Counts
    ) -> None:
        self._frame, self._measures, self._market = frame, frame.measures, k
        self._place, self.baseline = k, Entries(frame.baseline, k) if frame.baseline else None
        self.round, self.standing, self.valid = frame.round, standing, frame.measures.valid[k]
        self.errors, self.counts = errors, counts
        self.expired = frame.expired.get(k, _NONE_EXPIRED)

    @cached_property
    def snapshot(self) -> Snapshot:  # type: ignore[override]
        return self._frame.snapshot(self._place, self)

    @cached_property
    def entries(self) -> Entries:
        return Entries(self._frame.settlement, self._place)

    @property
    def settled(self) -> bool:
        if self._measures is not self._frame.measures:  # it has been measured again, by itself
            return super().settled
        return bool(self._frame.settled[self._market])
