"""How well the testbed kept up with a live run, and how large a run it will take."""

import math
import re
from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any

from bandmarket.errors import Caution, InputError
from bandmarket.market import Market
from nodes.control import Message
from nodes.messages import REASONS
from orchestrator.scenario import Scenario

DEFAULT_TICK = "50ms"  # of virtual time. A free-running run is checked with it, then measures one
MOST_PROCESSES = 2_000
MOST_LIVE_LINKS = 1_000_000

_STEPS_MS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)

MISSED_SHARE = 0.05  # beyond which the testbed is said to have shaped the result
LISTED_OUTAGES = 3
MACHINE_WARNING = "the machine, not only the emulated network, shaped this result"
PATH_WARNING = "the broker or the real network, not only the emulated one, shaped this result"
OUTAGE_WARNING = "a real outage or stall, which the scenario did not plan, shaped this result"
TESTBED_CODES = ("slow_machine", "slow_path", "outage")  # the testbed shaped the result


def process_count(scenario: Scenario, market: Market) -> int:
    """The node processes of a live run. Refuses more than one orchestrator can follow."""
    count = market.providers + math.ceil(market.users / scenario.users_per_process)
    if count > MOST_PROCESSES:
        raise InputError(
            f"this run needs {count:,} processes, and the limit is {MOST_PROCESSES:,}; "
            "raise --users-per-process, or use --transport sim"
        )
    if len(market.links) > MOST_LIVE_LINKS:
        raise InputError(
            f"this market has {len(market.links):,} links, and a live run's limit is "
            f"{MOST_LIVE_LINKS:,}; use --range, or --transport sim"
        )
    return count


def round_tick(seconds: float) -> str:
    """The next round figure up."""
    needed_ms = min(round(1000 * seconds, 6), 3_000_000)
    decade = 10 ** math.floor(math.log10(needed_ms))
    return f"{next(step * decade for step in _STEPS_MS if step * decade >= needed_ms):.10g}ms"


def host_name(hello: Message) -> str | None:
    """The host that a node names in its `hello`, made fit to print."""
    host = hello.get("host")
    return re.sub(r"[^\w.-]", "?", host[:253]) if host and isinstance(host, str) else None


@dataclass
class OutageRounds:
    """`processes` on `hosts` were out of touch at some time in it. `seats` names the first."""

    first_round: int
    last_round: int
    seconds: float = 0.0
    processes: int = 0
    seats: list[str] = field(default_factory=list)
    hosts: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        who = ", ".join(self.seats) if self.processes <= 3 else f"{self.processes:,} node processes"
        rounds = f"rounds {self.first_round} to {self.last_round}"
        if self.first_round == self.last_round:
            rounds = f"round {self.first_round}"
        return f"{who} out of touch for {self.seconds:.1f} s in {rounds}"


@dataclass
class Timing:
    """Running totals from the nodes' reports. Transit is the real time through the broker.

    A tick is crowded if a message gave way to a newer one because the broker or the node was
    behind. By role, `played` counts all ticks that were due, and `spoilt` the missed or crowded.
    """

    ticks: int = 0
    missed: int = 0
    crowded: int = 0
    played: Counter[str] = field(default_factory=Counter)
    spoilt: Counter[str] = field(default_factory=Counter)
    stale_rounds: int = 0
    late_changes: int = 0
    uninformed: int = 0  # under file traffic: ticks taken before a change that was due had come
    transits: int = 0
    transit_sum_s: float = 0.0
    transit_worst_s: float = 0.0
    rejected: Counter[str] = field(default_factory=Counter)
    outages: list[OutageRounds] = field(default_factory=list)
    overload: str | None = None  # why the testbed could not carry the run, and the tick to use
    suggested_tick: str | None = None
    measured_tick_s: float = 0.0  # what the default would be, if that was measured
    host_ticks_s: dict[str | None, float] = field(default_factory=dict)  # what each host needs
    seats_of: dict[str | None, set[str]] = field(default_factory=dict)  # by host

    def seated(self, seat: str, hello: Message) -> str | None:
        """Note that the node that sent `hello` plays `seat`. Returns its host."""
        self.seats_of.setdefault(host := host_name(hello), set()).add(seat)
        return host

    def add(self, report: Message, role: str) -> None:
        ticks = len(report["rounds"])
        missed, crowded = int(report.get("missed", 0)), int(report.get("crowded", 0))
        self.ticks += ticks
        self.missed += missed
        self.crowded += crowded
        self.played[role] += ticks + missed
        self.spoilt[role] += missed + crowded
        for transit_s in map(float, report.get("transit_s", ())):
            self.transits += 1
            self.transit_sum_s += transit_s
            self.transit_worst_s = max(self.transit_worst_s, transit_s)
        for reason, count in report.get("rejected", {}).items():
            if reason in REASONS:
                self.rejected[reason] += int(count)

    def summary(self) -> dict[str, Any]:
        measured = self.transits > 0
        return {
            "missed_ticks": self.missed,
            "missed_share": self.missed / max(self.ticks + self.missed, 1),
            "crowded_ticks": self.crowded,
            "stale_rounds": self.stale_rounds,
            "mean_transit_s": self.transit_sum_s / self.transits if measured else None,
            "worst_transit_s": self.transit_worst_s if measured else None,
            "outages": [asdict(outage) for outage in self.outages],
            "suggested_tick": self.suggested_tick,
            "hosts": [
                {
                    "host": host,
                    "seats": sorted(self.seats_of[host], key=_seat_order),
                    "tick_s": self.host_ticks_s.get(host),
                }
                for host in sorted(self.seats_of, key=str)
            ],
        }

    def warnings(self, tick_s: float) -> list[Caution]:
        overload = (
            Caution("overloaded", f"{self.overload}, or --lockstep") if self.overload else None
        )
        warnings = [overload, self._strain(tick_s), self._outages()]
        return [warning for warning in warnings if warning]

    def _strain(self, tick_s: float) -> Caution | None:
        summary, machine, path = self.summary(), [], []
        if summary["missed_share"] > MISSED_SHARE:
            machine.append(f"nodes missed {summary['missed_share']:.0%} of their ticks")
        if self.late_changes:
            machine.append(f"{self.late_changes} scheduled changes went out after their round")
        if (share := self.uninformed / max(self.ticks, 1)) > MISSED_SHARE / 5:
            machine.append(f"in {share:.0%} of the ticks a node had yet to learn of a change")
        if (summary["mean_transit_s"] or 0) > tick_s / 2:
            path.append(
                f"messages really took {1000 * summary['mean_transit_s']:.0f} ms through the broker"
            )
        if (share := self.crowded / max(self.ticks, 1)) > MISSED_SHARE:
            path.append(f"in {share:.0%} of the ticks a message was overtaken by a newer one")
        if not (machine or path):
            return None
        tick = self.suggested_tick or f"longer than {1000 * tick_s:g}ms"
        return Caution(
            "slow_machine" if machine else "slow_path",
            f"{MACHINE_WARNING if machine else PATH_WARNING}: {'; '.join(machine + path)}. "
            f"Use a --tick {'of ' * bool(self.suggested_tick)}{tick}, or --lockstep",
        )

    def _outages(self) -> Caution | None:
        if not self.outages:
            return None
        told = [
            f"{outage}, on {_some(outage.hosts)}"
            if outage.hosts and len(self.seats_of) > 1
            else str(outage)
            for outage in self.outages[:LISTED_OUTAGES]
        ]
        if more := len(self.outages) - len(told):
            told.append(f"and {more:,} more")
        return Caution(
            "outage",
            f"{OUTAGE_WARNING}: {'; '.join(told)}. The count of rounds runs on through an outage "
            "on a free clock, but no round of one counts towards the verdict",
        )


def _seat_order(seat: str) -> tuple[str, int]:
    role, _, nodes = seat.partition(":")
    return role, int(nodes.partition("-")[0])


def _some(hosts: list[str]) -> str:
    return " and ".join(hosts) if len(hosts) <= 3 else f"{len(hosts):,} hosts"
