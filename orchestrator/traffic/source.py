"""A run's traffic: its arrivals, and the downloads of the market and of the baseline beside it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from bandmarket.arrays import Bools, Floats
from bandmarket.errors import Caution
from bandmarket.market import Market
from orchestrator.inputs.traffic import read_traffic
from orchestrator.scenario import Scenario
from orchestrator.scenario.traffic import FILE_SIZE, megabits
from orchestrator.scenario.units import MOST_ROUNDS, seconds
from orchestrator.traffic.arrivals import Arrivals, Listed, Poisson, Sessions, Want
from orchestrator.traffic.downloads import Download, Downloads
from orchestrator.traffic.throughputs import Throughputs

PLAYED_S = 60.0  # the default length of a run, or of its rest after a table's last file
FILES_FOR_P5 = 200  # ten of them then lie below the 5th percentile
MOST_SAMPLES = 200  # of the backlog over time
GROWING = 0.01  # a backlog grows if each third of the later run adds this share of what arrived


class Traffic:
    """`on_done` is told of each download of the market's that ends."""

    def __init__(self, scenario: Scenario, market: Market, tick_s: float) -> None:
        self._scenario, self._tick_s = scenario, tick_s
        self.notes: list[str] = []
        self._doubts: list[str] = []
        self.arrivals = self._arrivals(market)
        self.depends_on_ledger = scenario.traffic != "sessions"
        since_s = ((scenario.measure_from or 1) - 1) * tick_s
        self._ours, self._theirs = Throughputs(since_s), Throughputs(since_s)
        self.downloads = Downloads(market.users, tick_s, self._done)
        self._baseline = Downloads(market.users, tick_s, self._theirs.add)
        self._for_baseline: deque[list[Want]] = deque()
        self.on_done: Callable[[Download], None] | None = None
        # A round, what had arrived, and both sides' backlogs, at every so many rounds.
        self._samples: list[tuple[int, float, float, float]] = []
        self._every = 1
        self._told = self._emptied = self._late = self._latest = 0

    @property
    def rounds(self) -> int:
        """The default length of the run."""
        last_s = self.arrivals.last_s if self.arrivals.last_s < math.inf else 0.0
        return min(math.ceil(round((last_s + PLAYED_S) / self._tick_s, 9)), MOST_ROUNDS)

    @property
    def exhausted(self) -> bool:
        """Whether a table has been played to its end, and both sides have fetched it all."""
        over = self.arrivals.last_s <= (self.downloads.round - 1) * self._tick_s
        return over and not (self.downloads.waiting.any() or self._baseline.waiting.any())

    def idle(self, round_: int, there: Bools) -> Bools:
        """(I,): who wants nothing in `round_`, by the rounds served so far. Call it once each."""
        wants = self.arrivals.until((round_ - 1) * self._tick_s, there)
        self._for_baseline.append(wants)
        self._told = round_
        return self.downloads.tell(round_, wants)

    def baseline_idle(self, round_: int) -> Bools:
        """The same under strongest signal, once its round before has been served."""
        return self._baseline.tell(round_, self._for_baseline.popleft())

    def serve(self, round_: int, rate: Floats, baseline: Floats | None, there: Bools) -> None:
        """By the ledger's shared rates. Without those of a `baseline`, it has not been played."""
        if emptied := self.downloads.serve(round_, rate):
            late = self._told - round_
            self._emptied, self._late = self._emptied + emptied, self._late + emptied * late
            self._latest = max(self._latest, late)
        if baseline is None:
            self._for_baseline.popleft()
        else:
            self._baseline.serve(round_, baseline)
        if self.depends_on_ledger and round_ % self._every == 0:
            backlogs = self.downloads.backlog_mbit(there), self._baseline.backlog_mbit(there)
            self._samples.append((round_, self.downloads.arrived_mbit, *backlogs))
            if len(self._samples) == MOST_SAMPLES:
                self._samples, self._every = self._samples[1::2], 2 * self._every

    def summary(self) -> dict[str, Any]:
        ours, beside = self._side(self._ours, self.downloads, 2), self._baseline.round > 0
        theirs = self._side(self._theirs, self._baseline, 3) if beside else None
        late = not self._scenario.whole_ticks and self._emptied
        return ours | {
            "kind": self._scenario.traffic or "files",
            "first_round": self._scenario.measure_from or 1,
            "last_round": self.downloads.round,
            "arrived_mbit": self.downloads.arrived_mbit if self.depends_on_ledger else None,
            "backlog_rounds": [sample[0] for sample in self._samples],
            "strongest": ours if self._scenario.algorithm == "strongest" else theirs,
            "done_late_s": self._tick_s * self._late / self._emptied if late else None,
            "worst_done_late_s": self._tick_s * self._latest if late else None,
        }

    def warnings(self, summary: dict[str, Any]) -> list[str]:
        found, arrivals = list(self._doubts), self.arrivals
        noun = "files" if self.depends_on_ledger else "sessions"
        if summary["files"] < FILES_FOR_P5:
            text = (
                f"only {summary['files']:,} {noun} were measured, and a 5th percentile needs "
                f"{FILES_FOR_P5} or more; raise --max-rounds"
            )
            found.append(Caution("few_files", text))
        for column, code, side in (
            (2, "backlog_growing", self._scenario.algorithm),
            (3, "baseline_backlog_growing", "strongest signal beside it"),
        ):
            if self._grows(column):
                text = (
                    f"the backlog of {side} was still growing at the end: that load is not carried "
                    "everywhere, and the longer the run, the lower its throughputs"
                )
                found.append(Caution(code, text))
        if isinstance(arrivals, Listed) and (left := len(arrivals.columns[0]) - arrivals.played):
            text = (
                f"the run ended before the last {left:,} of the table's files arrived; raise "
                f"--max-rounds to {math.ceil(arrivals.last_s / self._tick_s) + 1:,} or more"
            )
            found.append(Caution("files_not_played", text))
        return found

    def _side(self, figures: Throughputs, downloads: Downloads, column: int) -> dict[str, Any]:
        return figures.summary(downloads.unfinished()) | {
            "served_mbit": downloads.served_mbit,
            "backlog_mbit": downloads.backlog_mbit() if self.depends_on_ledger else None,
            "backlog": [float(f"{sample[column]:.5g}") for sample in self._samples],
        }

    def _grows(self, column: int) -> bool:
        """By the means of four quarters of the run, each of which must be above the one before."""
        if len(self._samples) < 20:
            return False
        means = np.array([q.mean(axis=0) for q in np.array_split(np.array(self._samples), 4)])
        arrived, added = np.diff(means[:, 1]), np.diff(means[:, column])
        return bool(np.all((added > GROWING * arrived) & (arrived > 0)))

    def _done(self, download: Download) -> None:
        self._ours.add(download)
        if self.on_done is not None:
            self.on_done(download)

    def _arrivals(self, market: Market) -> Arrivals:
        given, tick_s = self._scenario, self._tick_s
        if given.traffic_file is not None:
            time_s, user, size_mbit, notes, doubts = read_traffic(
                given.traffic_file, given.traffic_columns, market
            )
            self.notes, self._doubts = list(notes), list(doubts)
            return Listed(time_s, user, size_mbit)
        if given.load is not None:
            return Poisson(given.seed, given.load, megabits(given.file_size or FILE_SIZE), tick_s)
        busy_s, idle_s = seconds(str(given.busy)), seconds(str(given.idle))
        return Sessions(given.seed, market.users, busy_s, idle_s, tick_s)
