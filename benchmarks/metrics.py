"""The metrics that `benchmarks.sweep` times. A sweep keeps this file, so it imports nothing."""

from typing import Any


def least_rate(result: Any) -> float:
    return float(result.rates.min())


def mean_price_error(result: Any) -> float:
    return float(result.trace["price_error"].mean())
