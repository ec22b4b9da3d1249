"""The columns of a run that a sweep summarises, compares and draws, and what each one means."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from orchestrator.sweep.record import Record

Kind = Literal[
    "verdict",
    "recovery",
    "event",
    "floor",
    "steadiness",
    "tracking",
    "totals",
    "cheats",
    "traffic",
    "comparison",
    "messages",
    "own",
]
OF_AN_EQUILIBRIUM: set[Kind] = {"verdict", "recovery", "event", "floor", "steadiness"}
_RECOVERY = (
    "An event's welfare lost is as bought, and is a sum over the rounds from the event's start "
    "until the market has recovered."
)
BASIS: dict[Kind, str] = {  # {rounds} is the ledger's span, and {span} a mean over it
    "verdict": "Convergence is judged on what users hold.",
    "recovery": _RECOVERY,
    "event": _RECOVERY,
    "floor": "A floor is a mean over the last rounds, at most 100.",
    "steadiness": "Availability is the share of rounds within the tolerance since first reaching "
    "it. A false expiry is a lease that ran out on a peer that was there.",
    "tracking": "Tracking is a mean over the rounds of motion after the cold start; its welfare "
    "is as bought.",
    "totals": "The ledger's totals are over all nodes, of {span}, and as bought unless shared.",
    "cheats": "Harm and payment are as bought, and means a round while a node cheated.",
    "traffic": "Throughput is in Mbit/s, on shared rates, of the files or sessions that arrived in "
    "{rounds}; unfinished ones count as they stand.",
    "comparison": "Gains and users' rates in Mbit/s are of {span}, with each site's capacity "
    "shared out unless they say as bought.",
    "messages": "Messages are counted over the whole run, however long it was.",
}


@dataclass(frozen=True)
class Measure:
    """`kind` says which runs have failed at it. `event` is a place among the scenario's events.

    A sum of welfare leaves out the rounds at −∞. `apart` is the column that counts those.
    """

    name: str
    title: str
    kind: Kind
    more_is_better: bool = False
    event: int | None = None
    apart: str | None = None

    @property
    def worst(self) -> float:
        return -math.inf if self.more_is_better else math.inf

    def of(self, record: Record) -> float | None:
        """None where the measure is not defined, as a ratio to a welfare below 0."""
        measures = record.measures
        value: float | None = measures.get(self.name)
        match self.kind:
            case "verdict":
                failed = not record.converged
            case "recovery" | "event":
                failed = measures.get(event_column(self.event, "recovery_rounds")) is None
            case "steadiness" | "own":  # never within the tolerance; gave no number
                failed = value is None
            case "comparison" | "traffic":  # without a value, users got nothing
                failed = value is None or measures["stopped"] == "invalid"
            case _:
                failed = measures["stopped"] == "invalid"
        return self.worst if failed or (value is not None and math.isnan(value)) else value


def event_column(event: int | None, name: str) -> str:
    return name if event is None else f"event_{event}_{name}"


def _with_the_baseline(kind: Kind, *measures: tuple[str, str, bool]) -> list[Measure]:
    """Each name, title and direction, for the market and for strongest-signal association."""
    return [
        Measure(prefix + name, title + suffix, kind, more_is_better)
        for name, title, more_is_better in measures
        for prefix, suffix in (("", ""), ("strongest_", ", strongest signal"))
    ]


OF_AN_EVENT = (
    Measure("recovery_rounds", "rounds to recover", "recovery"),
    Measure("worst_error", "worst error", "recovery"),
    Measure(
        "welfare_lost", "welfare lost, summed over rounds", "recovery", apart="unserved_rounds"
    ),
    Measure("oversold", "capacity oversold, summed over rounds", "recovery"),
    Measure(
        "others_welfare_lost",
        "others' welfare lost, summed over rounds",
        "recovery",
        apart="unserved_rounds",
    ),
    Measure("unserved_rounds", "rounds at a utility of −∞", "recovery"),
)
MEASURES = (
    Measure("rounds", "rounds to converge", "verdict"),
    *OF_AN_EVENT,
    Measure("tracking_price_error", "mean price error", "tracking"),
    Measure("tracking_clearing_error", "mean clearing error", "tracking"),
    Measure("tracking_rate_error", "mean rate error", "tracking"),
    Measure(
        "tracking_welfare_ratio",
        "welfare / optimum",
        "tracking",
        True,
        apart="tracking_unserved_rounds",
    ),
    Measure("tracking_unserved_rounds", "rounds of motion at a utility of −∞", "tracking"),
    Measure("tracking_oversold", "mean oversold", "tracking"),
    Measure("handovers", "handovers", "tracking"),
    Measure("strongest_handovers", "handovers, strongest signal", "tracking"),
    Measure("floor_price_error", "floor of the price error", "floor"),
    Measure("floor_rate_error", "floor of the rate error", "floor"),
    Measure("floor_welfare_lost", "welfare lost at the floor", "floor"),
    Measure("availability", "availability", "steadiness", more_is_better=True),
    Measure("relapses", "relapses", "steadiness"),
    Measure("false_expiries", "false expiries", "steadiness"),
    Measure("totals_welfare", "welfare a round", "totals", True, apart="totals_unserved_rounds"),
    Measure(
        "totals_welfare_lost", "welfare lost a round", "totals", apart="totals_unserved_rounds"
    ),
    Measure("totals_surplus", "users' surplus", "totals", True, apart="totals_unserved_rounds"),
    Measure("totals_paid", "users' payments", "totals"),
    Measure("totals_rate", "total rate, Mbit/s", "totals", more_is_better=True),
    Measure("totals_rate_shared", "total rate shared, Mbit/s", "totals", more_is_better=True),
    Measure("totals_sold", "capacity sold", "totals", more_is_better=True),
    Measure("totals_unserved_rounds", "rounds of the span at a utility of −∞", "totals"),
    Measure("harm", "harm to the honest", "cheats", apart="cheats_unserved_rounds"),
    Measure("cheats_paid", "the cheats' payment", "cheats", more_is_better=True),
    Measure("harm_unpaid", "harm less payment", "cheats", apart="cheats_unserved_rounds"),
    Measure("cheats_surplus", "the cheats' surplus", "cheats"),
    Measure("cheats_gain", "gain from cheating", "cheats"),
    Measure("cheats_unserved_rounds", "rounds of cheating at a utility of −∞", "cheats"),
    *_with_the_baseline(
        "traffic",
        ("throughput_p5", "5th-percentile throughput in Mbit/s", True),
        ("throughput_median", "median throughput in Mbit/s", True),
        ("mean_time_s", "mean seconds a file", False),
        ("unfinished", "files unfinished", False),
    ),
    Measure("sent", "messages sent", "messages"),
    Measure("bytes", "bytes sent", "messages"),
    Measure("uplink_bytes", "bytes of demands", "messages"),
    Measure("downlink_bytes", "bytes of prices", "messages"),
    Measure("bytes_per_handset_s", "bytes a handset and second", "messages"),
    Measure("gain", "gain over strongest signal", "comparison", more_is_better=True),
    Measure("equilibrium_gain", "gain at equilibrium", "comparison", more_is_better=True),
    Measure("round_gain", "gain in a round", "comparison", more_is_better=True),
    Measure("gain_as_bought", "gain as bought", "comparison", more_is_better=True),
    Measure("idle", "capacity not bought", "comparison"),
    Measure("single_loss", "welfare lost to one radio", "comparison"),
    Measure("market_welfare", "welfare, shared", "comparison", more_is_better=True),
    Measure("strongest_welfare", "welfare, strongest signal", "comparison", more_is_better=True),
    Measure("worse_off", "users worse off", "comparison"),
    *_with_the_baseline(
        "comparison",
        ("rate_p5", "5th-percentile rate", True),
        ("rate_median", "median rate", True),
        ("jain", "Jain's index", True),
        ("unserved", "users who get nothing", False),
        ("busiest_load", "users at the busiest site", False),
    ),
)


def measures_of(
    metrics: Sequence[str], less_is_better: Sequence[str], events: dict[int, str]
) -> list[Measure]:
    """All that a sweep may have. `events` names those to show one by one, if there are several."""
    own = [Measure(name, name, "own", name not in less_is_better) for name in metrics]
    built_in = [
        replace(one, title=f"worst event: {one.title}") if events and one in OF_AN_EVENT else one
        for one in MEASURES
    ]
    each = [
        Measure(
            event_column(k, one.name),
            f"{name}: {one.title}",
            "event",
            event=k,
            apart=one.apart and event_column(k, one.apart),
        )
        for k, name in events.items()
        for one in OF_AN_EVENT
    ]
    return own + built_in + each
