"""Intervals, and one variant's runs in one row, by statistics that never flatter.

A run that failed as a market is in every statistic, as the worst value: infinity. A run without a
verdict is in none, but is counted, and widens the interval of the success rate. So does a failure
that a faster machine might have averted. A quantile is always an observed value. The median is the
worse of two neighbours, so it is finite only if more than half of the runs succeeded.
"""

import math
from collections.abc import Collection, Sequence
from fractions import Fraction

import numpy as np

from bandmarket.arrays import Floats
from orchestrator.sweep.measures import Kind, Measure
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


def mean_interval(values: Floats) -> tuple[float, float] | None:
    """Student's interval, lengthened on the side of the longer tail. One value gives none.

    The length added is the Cornish–Fisher term for the skewness (Johnson, 1978). A sample that has
    missed its tail, which is when an interval misses the mean, also understates its skewness, and
    the more so the smaller it is. The factor that makes up for that, and the limit past which
    more length gains next to nothing, were chosen by simulation.
    """
    from scipy.special import stdtrit

    if (count := len(values)) < 2:
        return None
    mean, deviation = float(values.mean()), float(values.std(ddof=1))
    if not np.ptp(values) or not deviation:
        return mean, mean
    third = float(np.sum(((values - mean) / deviation) ** 3))
    skewness = third * count / ((count - 1) * (count - 2)) if count > 2 else 0.0
    t, root = float(stdtrit(count - 1, 1 - _TAIL)), math.sqrt(count)
    more = (2 + 40 / count) * skewness * (2 * t * t + 1) / (6 * root)
    more = min(max(more, -1.5 * t), 1.5 * t)
    return mean - (t + max(-more, 0)) * deviation / root, mean + (
        t + max(more, 0)
    ) * deviation / root


def sign_test(wins: int, losses: int) -> float:
    """The chance of a split at least so uneven, if either side were as likely to win."""
    from scipy.special import bdtr

    return (
        min(1.0, 2 * float(bdtr(min(wins, losses), wins + losses, 0.5))) if wins + losses else 1.0
    )


def summarise(
    records: Sequence[Record],
    planned: int,
    judging: bool,
    measures: Sequence[Measure],
    blank: Collection[Kind] = (),
) -> Row:
    """Without `judging` there is nothing to converge to, and so no success rate.

    The kinds of measure in `blank` have no meaning here, and get empty columns.
    """
    judged = [record for record in records if record.judged]
    converged = sum(record.converged for record in judged)
    row: Row = {
        "runs": planned,
        "converged": converged,
        "unconfirmed": sum(record.outcome == "unconfirmed" for record in judged),
        "not_converged": sum(record.outcome == "not converged" for record in judged),
        "played": sum(record.outcome == "played" for record in judged),
        "testbed_failures": len(records) - len(judged),
        "pending": planned - len(records),
        "warned": sum(bool(record.warnings) for record in judged),
        "machine_shaped": sum(record.machine_shaped for record in judged),
        "identical": identical(judged),
        **dict.fromkeys(("success_rate", "success_low", "success_high")),
    }
    sample = judged[:1] if row["identical"] else judged
    if sample and judging:
        successes = sum(record.converged for record in sample)
        doubtful = sum(record.machine_shaped and not record.converged for record in sample)
        unknown = planned - len(judged) + doubtful
        row["success_rate"] = converged / len(judged)
        row["success_low"], row["success_high"] = success_interval(
            successes, len(sample) - successes - doubtful, unknown
        )
    columns = set().union(*(record.measures for record in sample))
    for measure in measures:
        if measure.name in columns:
            measured = [record for record in sample if measure.name in record.measures]
            row |= _spread(measure, [] if measure.kind in blank else measured)
    return row


def identical(judged: Sequence[Record]) -> bool:
    """Whether the seed changed nothing. Such runs are one observation, not many."""
    return len(judged) > 1 and all(record.measures == judged[0].measures for record in judged)


def _spread(measure: Measure, records: Sequence[Record]) -> Row:
    names = [f"{measure.name}_{s}" for s in ("p10", "median", "p90", "median_low", "median_high")]
    values = [value for record in records if (value := measure.of(record)) is not None]
    if not values or len(values) < len(records):
        return dict.fromkeys(names)
    ordered = sorted(values, reverse=measure.more_is_better)
    quantiles = sorted(quantile(ordered, percent) for percent in (10, 50, 90))
    interval = median_interval(sorted(values)) or (None, None)
    return dict(zip(names, (*quantiles, *interval), strict=True))
