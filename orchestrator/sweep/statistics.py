"""One variant's runs in one row, by statistics that assume no distribution and never flatter.

A run that failed as a market is in every statistic, as the worst value: infinity. A run without a
verdict is in none, but is counted, and widens the interval of the success rate. So does a failure
that a faster machine might have averted. A quantile is always an observed value. The median is the
worse of two neighbours, so it is finite only if more than half of the runs succeeded.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from orchestrator.sweep.record import Record, Row

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2


def success_interval(successes: int, failures: int, unknown: int = 0) -> tuple[float, float]:
    """The exact (Clopper–Pearson) interval, wide enough for however the `unknown` would end."""
    from scipy.special import betaincinv  # slow to load, and workers have no use for it

    low = betaincinv(successes, failures + unknown + 1, _TAIL) if successes else 0.0
    high = betaincinv(successes + unknown + 1, failures, 1 - _TAIL) if failures else 1.0
    return float(low), float(high)


def quantile(ordered: Sequence[float], percent: int) -> float:
    """Of values ordered from best to worst. It rounds outwards, so no spread is understated."""
    place = Fraction(percent, 100) * (len(ordered) - 1)
    return ordered[math.floor(place) if percent < 50 else math.ceil(place)]


def median_interval(ordered: Sequence[float]) -> tuple[float, float] | None:
    """Two order statistics that enclose the true median. Fewer than six values give none."""
    from scipy.special import bdtr

    count = len(ordered)
    outside = int(np.count_nonzero(bdtr(np.arange(count), count, 0.5) <= _TAIL))
    return (ordered[outside - 1], ordered[count - outside]) if outside else None


@dataclass(frozen=True)
class Measure:
    """A column of the runs that is summarised. `kind` says which runs have failed at it."""

    name: str
    title: str
    kind: Literal["verdict", "recovery", "tracking", "floor", "steadiness", "comparison"]
    more_is_better: bool = False

    def of(self, record: Record) -> float | None:
        """None where the measure is not defined, as a ratio to a welfare below 0."""
        measures = record.measures
        failed = {
            "verdict": not record.converged,
            "recovery": measures.get("recovery_rounds") is None,
            "steadiness": measures.get(self.name) is None,  # never within the tolerance
        }.get(self.kind, measures["stopped"] == "invalid")
        value: float | None = measures.get(self.name)
        failed = failed or (self.kind == "comparison" and value is None)  # users got nothing
        if failed or (value is not None and math.isnan(value)):
            return -math.inf if self.more_is_better else math.inf
        return value


MEASURES = (
    Measure("rounds", "rounds to converge", "verdict"),
    Measure("recovery_rounds", "rounds to recover", "recovery"),
    Measure("worst_error", "worst error", "recovery"),
    Measure("welfare_lost", "welfare lost", "recovery"),
    Measure("oversold", "capacity oversold", "recovery"),
    Measure("others_welfare_lost", "others' welfare lost", "recovery"),
    Measure("tracking_price_error", "mean price error", "tracking"),
    Measure("tracking_clearing_error", "mean clearing error", "tracking"),
    Measure("tracking_rate_error", "mean rate error", "tracking"),
    Measure("tracking_welfare_ratio", "welfare / optimum", "tracking", more_is_better=True),
    Measure("tracking_oversold", "mean oversold", "tracking"),
    Measure("handovers", "handovers", "tracking"),
    Measure("strongest_handovers", "handovers, strongest signal", "tracking"),
    Measure("floor_price_error", "floor of the price error", "floor"),
    Measure("floor_rate_error", "floor of the rate error", "floor"),
    Measure("floor_welfare_lost", "welfare lost at the floor", "floor"),
    Measure("availability", "availability", "steadiness", more_is_better=True),
    Measure("relapses", "relapses", "steadiness"),
    Measure("false_expiries", "false expiries", "steadiness"),
    Measure("gain", "gain over strongest signal", "comparison", more_is_better=True),
    Measure("equilibrium_gain", "gain at equilibrium", "comparison", more_is_better=True),
    Measure("round_gain", "gain in a round", "comparison", more_is_better=True),
    Measure("gain_as_bought", "gain as bought", "comparison", more_is_better=True),
    Measure("idle", "capacity not bought", "comparison"),
    Measure("single_loss", "welfare lost to one radio", "comparison"),
    Measure("market_welfare", "welfare", "comparison", more_is_better=True),
    Measure("strongest_welfare", "welfare, strongest signal", "comparison", more_is_better=True),
    Measure("worse_off", "users worse off", "comparison"),
    *(
        Measure(prefix + name, title + suffix, "comparison", more_is_better)
        for name, title, more_is_better in (
            ("rate_p5", "5th-percentile rate", True),
            ("rate_median", "median rate", True),
            ("jain", "Jain's index", True),
            ("unserved", "users who get nothing", False),
            ("busiest_load", "users at the busiest site", False),
        )
        for prefix, suffix in (("", ""), ("strongest_", ", strongest signal"))
    ),
)


def summarise(records: Sequence[Record], planned: int, restless: bool) -> Row:
    """Channels that are `restless` never stand still, so there is nothing to converge to."""
    judged = [record for record in records if record.judged]
    converged = sum(record.converged for record in judged)
    row: Row = {
        "runs": planned,
        "converged": converged,
        "unconfirmed": sum(record.outcome == "unconfirmed" for record in judged),
        "not_converged": len(judged) - converged,
        "testbed_failures": len(records) - len(judged),
        "pending": planned - len(records),
        "warned": sum(bool(record.warnings) for record in judged),
        "machine_shaped": sum(record.machine_shaped for record in judged),
        "identical": identical(judged),
        **dict.fromkeys(("success_rate", "success_low", "success_high")),
    }
    sample = judged[:1] if row["identical"] else judged
    if sample and not restless:
        successes = sum(record.converged for record in sample)
        doubtful = sum(record.machine_shaped and not record.converged for record in sample)
        unknown = planned - len(judged) + doubtful
        row["success_rate"] = converged / len(judged)
        row["success_low"], row["success_high"] = success_interval(
            successes, len(sample) - successes - doubtful, unknown
        )
    for measure in MEASURES:
        measured = any(measure.name in record.measures for record in sample)
        if measured and not (restless and measure.kind not in ("tracking", "comparison")):
            row |= _spread(measure, [r for r in sample if measure.name in r.measures])
    return row


def identical(judged: Sequence[Record]) -> bool:
    """Whether the seed changed nothing. Such runs are one observation, not many."""
    return len(judged) > 1 and all(record.measures == judged[0].measures for record in judged)


def _spread(measure: Measure, records: Sequence[Record]) -> Row:
    names = [f"{measure.name}_{s}" for s in ("p10", "median", "p90", "median_low", "median_high")]
    values = [value for record in records if (value := measure.of(record)) is not None]
    if len(values) < len(records):
        return dict.fromkeys(names)
    ordered = sorted(values, reverse=measure.more_is_better)
    quantiles = sorted(quantile(ordered, percent) for percent in (10, 50, 90))
    interval = median_interval(sorted(values)) or (None, None)
    return dict(zip(names, (*quantiles, *interval), strict=True))
