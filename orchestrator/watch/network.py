"""The link settings in force in a round, read from what the nodes' emulators were told."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bandmarket.arrays import Floats
from nodes.brief import Conditions
from orchestrator.world import Standing

_ALWAYS = ("Loss", "Latency")


def in_force(standing: Standing, tick_s: float) -> list[list[str]]:
    """Rows of a setting, its value on the uplinks, and its value on the downlinks."""
    up, down = (_settings(standing.conditions[role], tick_s) for role in ("provider", "user"))
    return [
        [name, up[name] or "none", down[name] or "none"]
        for name in up
        if name in _ALWAYS or up[name] or down[name]
    ]


def _settings(conditions: Conditions, tick_s: float) -> dict[str, str]:
    """Where links differ, a value is a range. It is empty where no link has the setting."""
    profiles, profile_of = conditions["profiles"], conditions["profile_of"]
    cut, weak = conditions["cut"], conditions["extra_loss"]
    if profile_of is None:
        profile_of = np.zeros(len(cut), dtype=np.int64)

    def each(key: str, read: Callable[[Any], float] = float) -> Floats:
        return np.array([read(one.get(key) or 0) for one in profiles], dtype=np.float64)[profile_of]

    def some(having: Any) -> str:
        count = np.count_nonzero(having)
        return (
            "" if not count else "all links" if count == len(cut) else f"{count:,} of {len(cut):,}"
        )

    return {
        "Loss": _range(100 * each("loss"), "%"),
        "Loss on weak links": "" if weak is None else _range(100 * weak, "%"),
        "Burst": _range(each("burst"), " messages"),
        "Latency": _range(1000 * tick_s * each("latency_ticks"), " ms"),
        "Jitter": _range(1000 * tick_s * each("jitter_ticks"), " ms"),
        "Duplicated": _range(100 * each("duplicate"), "%"),
        "Reordered": _range(100 * each("reorder"), "%"),
        "Link trace": some(each("trace_ticks", bool)),
        "Reliable": some(each("rto_ticks")),
        "Cut": some(cut),
    }


def _range(values: Floats, unit: str) -> str:
    if not values.any():
        return ""
    ends = (f"{float(f'{end:.4g}'):,g}" for end in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends)) + unit
