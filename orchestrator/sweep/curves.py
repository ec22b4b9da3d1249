"""Curves: a measure against one setting, with its spread.

A median that falls among the failed runs is never left out: it is a cross, in a strip above the
plot.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, NullLocator, PercentFormatter

from bandmarket.arrays import Floats
from orchestrator.pages.page import COLOURS, FAINT, GRID, new_figure
from orchestrator.sweep.lettering import (
    COLUMN_IN,
    FONT,
    WIDE_IN,
    add_legend,
    tick_labels,
    title_of,
    wrapped,
)
from orchestrator.sweep.measures import Measure
from orchestrator.sweep.plan import NAMED
from orchestrator.sweep.record import Row
from orchestrator.sweep.values import common_scale

MOST_TICKS = 8
_STRIP = 0.11  # of the plot's height
_MARKERS = "os^Dv<>ph*"


@dataclass(frozen=True)
class Line:
    """`rows` are the summary's, by the value on the horizontal axis."""

    label: str
    rows: dict[str, Row]


def curves(
    key: str,
    panels: Mapping[str, Sequence[Line]],
    measures: Sequence[Measure | None],
    target: float | None,
) -> Figure:
    """A plot for each measure, None being the success rate, or a line of them for several panels.

    A search gives its `target`.
    """
    every = [one for series in panels.values() for one in series]
    values = list(dict.fromkeys(value for one in every for value in one.rows))
    scaled = None if key == NAMED else common_scale(values)
    place = dict(zip(values, scaled[0] if scaled else range(len(values)), strict=True))
    plots = list(product(measures, panels))
    columns = len(panels) if len(panels) > 1 else min(len(measures), 2)
    lines, width_in = -(-len(plots) // columns), WIDE_IN if columns > 1 else COLUMN_IN
    figure = new_figure(0.25 + 2.3 * lines, width_in)
    for index, (measure, panel) in enumerate(plots, 1):
        axes, series = figure.add_subplot(lines, columns, index), panels[panel]
        room_in = width_in / columns - 0.6
        _horizontal(axes, key, place, scaled[1] if scaled else None, target is not None, room_in)
        titles = (wrapped(text, room_in) for text in (title_of(measure), panel) if text)
        axes.set_title("\n".join(titles), fontsize=FONT)
        rows = [row for one in every for row in one.rows.values()]
        _vertical(axes, measure, _spread(rows, measure))
        failed = []
        for k, one in enumerate(series):
            order = sorted(one.rows, key=place.__getitem__)
            x = np.array([place[value] for value in order], dtype=np.float64)
            x += 0 if scaled else 0.5 * ((k + 0.5) / len(series) - 0.5)
            y = _spread([one.rows[value] for value in order], measure)
            _draw(axes, x, y, k, joined=scaled is not None)
            failed.append(x[np.isinf(y[1])])
        _mark_failed(axes, failed)
        if measure is None and target is not None:
            axes.axhline(target, color=FAINT, linestyle="--", linewidth=1)
    if any(one.label for one in series):
        marks = [Line2D([], [], color=COLOURS[k], marker=_MARKERS[k]) for k in range(len(series))]
        add_legend(figure, marks, [one.label for one in series])
    return figure


def _spread(rows: Sequence[Row], measure: Measure | None) -> Floats:
    """Shape (3, N): the low end, the estimate and the high end; NaN where there is none."""
    if measure is None:
        names = ["success_low", "success_rate", "success_high"]
    else:
        names = [f"{measure.name}_{statistic}" for statistic in ("p10", "median", "p90")]
    return np.array([[row.get(name) for row in rows] for name in names], dtype=np.float64)


def _horizontal(
    axes: Axes, key: str, place: dict[str, float], unit: str | None, searched: bool, room_in: float
) -> None:
    numbers = np.array(sorted(place.values()))
    wide = unit is not None and not searched and numbers[0] > 0 and numbers[-1] >= 20 * numbers[0]
    if wide:
        axes.set_xscale("log")
    spaced = np.log(numbers) if wide else numbers
    cramped = len(place) > MOST_TICKS or np.any(np.diff(spaced) < np.ptp(spaced) / 10)
    if unit is None or not (searched or cramped):
        labels, upright = tick_labels(list(place), room_in / len(place))
        axes.set_xticks(list(place.values()), labels, rotation=90 * upright)
        axes.xaxis.set_minor_locator(NullLocator())
        unit = None
    axes.set_xlabel(f"{key} ({unit})" if unit else key, fontsize=FONT)
    axes.grid(color=GRID)
    axes.update_datalim(np.c_[numbers, np.ones_like(numbers)], updatey=False)


def _vertical(axes: Axes, measure: Measure | None, values: Floats) -> None:
    """Fixes the limits, so that what is infinite can be drawn at them."""
    finite = values[np.isfinite(values)]
    if measure and measure.name == "gain":
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    if measure is None:
        axes.set_ylim(-0.03, 1.03)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    elif not finite.size:
        axes.set(ylim=(0, 1), yticks=[])
    elif measure.name != "gain" and finite.min() > 0 and finite.max() > 12 * finite.min():
        axes.set(yscale="log", ylim=(finite.min() / 1.3, finite.max() * 1.6))
        if finite.max() < 500 * finite.min():
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    else:
        low = finite.min() if measure.more_is_better else min(finite.min(), 0)
        margin = 0.08 * ((finite.max() - low) or 1)
        axes.set_ylim(low - margin * (low != 0), finite.max() + margin)


def _draw(axes: Axes, x: Floats, spread: Floats, index: int, joined: bool) -> None:
    colour = COLOURS[index]
    low, middle, high = np.where(np.isinf(spread[1]), np.nan, np.clip(spread, *axes.get_ylim()))
    if joined:
        axes.fill_between(x, low, high, color=colour, alpha=0.1, linewidth=0)
    axes.vlines(x, low, high, color=colour, alpha=0.35, linewidth=1)
    line = "-" if joined else ""
    axes.plot(x, middle, color=colour, marker=_MARKERS[index], markersize=4, linestyle=line)


def _mark_failed(axes: Axes, places: Sequence[Floats]) -> None:
    """`places` are, for each series, where its median is among the failed runs."""
    if not any(len(x) for x in places):
        return
    axes.add_artist(
        Rectangle((0, 1.01), 1, _STRIP, color=GRID, transform=axes.transAxes, clip_on=False)
    )
    axes.text(
        -0.015,
        1.01 + _STRIP / 2,
        "failed",
        ha="right",
        va="center",
        size=FONT,
        transform=axes.transAxes,
    )
    axes.set_title(axes.get_title(), fontsize=FONT, y=1 + _STRIP)
    for k, x in enumerate(places):
        y = np.full(len(x), 1.01 + _STRIP * (k + 1) / (len(places) + 1))
        (marks,) = axes.plot(x, y, "x", color=COLOURS[k], transform=axes.get_xaxis_transform())
        marks.set(clip_on=False, in_layout=False)
