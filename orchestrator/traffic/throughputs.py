"""The figures of many downloads, in memory that does not grow with their number."""

from __future__ import annotations

from array import array
from collections.abc import Iterable
from copy import deepcopy
from typing import Any

import numpy as np

from orchestrator.traffic.downloads import Download

KEPT_EXACT = 10_000  # beyond so many, throughputs are counted in bins
BITS = 12  # the significant bits of a bin, so that a percentile is then within 0.03%


class Throughputs:
    """Of the downloads that arrived from `since_s` on."""

    def __init__(self, since_s: float) -> None:
        self._since_s, self.files, self._unfinished, self._time_s = since_s, 0, 0, 0.0
        self._exact = array("d")
        self._bins: Any = np.zeros(0)
        self._counts: Any = np.zeros(0)

    def add(self, download: Download) -> None:
        if download.arrived_s < self._since_s:
            return
        self.files, self._time_s = self.files + 1, self._time_s + download.time_s
        self._unfinished += not download.finished
        self._exact.append(download.throughput)
        if len(self._exact) > KEPT_EXACT:
            fraction, exponent = np.frexp(self._exact)
            self._merge(np.ldexp(np.rint(np.ldexp(fraction, BITS)), exponent - BITS))

    def summary(self, unfinished: Iterable[Download]) -> dict[str, Any]:
        """With the `unfinished` ones counted at their time and throughput so far."""
        whole = deepcopy(self)
        for download in unfinished:
            whole.add(download)
        whole._merge(np.array(whole._exact))
        files, quantiles = whole.files, np.full(101, np.nan)
        if files:
            ranks, ends = np.linspace(0, files - 1, 101), whole._counts.cumsum()
            below, above = (whole._bins[ends.searchsorted(f(ranks), "right")] for f in _SIDES)
            quantiles = below + (above - below) * (ranks % 1)
        return {
            "files": files,
            "unfinished": whole._unfinished,
            "mean_time_s": whole._time_s / files if files else np.nan,
            "throughput_p5": float(quantiles[5]),
            "throughput_median": float(quantiles[50]),
            "throughput_mean": float(whole._bins @ whole._counts) / files if files else np.nan,
            "quantiles": [float(f"{value:.5g}") for value in quantiles] if files else [],
        }

    def _merge(self, values: Any) -> None:
        self._bins, place = np.unique(np.append(self._bins, values), return_inverse=True)
        self._counts = np.bincount(place, np.append(self._counts, np.ones(len(values))))
        self._exact = array("d")


_SIDES = (np.floor, np.ceil)
