"""Heat maps: a measure over two settings. A median among the failed runs is a grey cross."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bandmarket.arrays import Floats
from orchestrator.pages.page import INK, new_figure
from orchestrator.results.wording import share_text
from orchestrator.sweep.lettering import COLUMN_IN, FONT, WIDE_IN, tick_labels, title_of, wrapped
from orchestrator.sweep.measures import Measure
from orchestrator.sweep.plan import Axis
from orchestrator.sweep.record import Row
from orchestrator.sweep.tables import measure_text

MOST_LABELS = 12
_FAILED = to_rgba("#cbd5e1")


@dataclass(frozen=True)
class Panel:
    """`rows` are the summary's, by the horizontal and the vertical value."""

    label: str
    rows: dict[tuple[str, str], Row]


def heat_maps(
    x: Axis, y: Axis, panels: Sequence[Panel], measures: Sequence[Measure | None]
) -> Figure:
    """A line of panels for each measure, None being the success rate."""
    columns = len(panels) if len(panels) > 1 else min(len(measures), 2)
    lines = -(-len(measures) * len(panels) // columns)
    height = 1.2 + 0.25 * min(max(len(y.values), 4), MOST_LABELS)
    each_in = 1.8 * min(2 / columns, 1) / min(len(x.values), MOST_LABELS)
    labels, upright = tick_labels(x.values, each_in)
    height += upright * min(max(map(len, labels)) / 13, 1.2)
    figure = new_figure(0.25 + height * lines, WIDE_IN if columns > 1 else COLUMN_IN)
    places = count(1)
    for measure in measures:
        line = [figure.add_subplot(lines, columns, next(places)) for _ in panels]
        name = f"{measure.name}_median" if measure else "success_rate"
        tables = np.array(
            [[[p.rows[a, b].get(name) for a in x.values] for b in y.values] for p in panels],
            dtype=np.float64,
        )
        title = title_of(measure) + ", median" * bool(measure)
        colours = _colours(measure, tables[np.isfinite(tables)])
        for panel, table, axes in zip(panels, tables, line, strict=True):
            _paint(axes, table, colours, measure, written=len(x.values) * columns <= 14)
            _label(axes, x, y, labels, upright, first=axes is line[0])
            axes.set_title(wrapped(panel.label or title, 5 / max(columns, 2)), fontsize=FONT)
        bar = figure.colorbar(colours, ax=list(line), pad=0.015, aspect=14)
        if panels[0].label:
            bar.set_label(wrapped(title, height - 0.6), fontsize=FONT)
        if measure is None:
            bar.ax.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _colours(measure: Measure | None, finite: Floats) -> ScalarMappable:
    """Light is good."""
    low, high = (finite.min(), finite.max()) if measure and finite.size else (0, 1)
    scale = LogNorm if low > 0 and high > 12 * low else Normalize
    rising = measure is None or measure.more_is_better
    colours = colormaps["viridis" if rising else "viridis_r"]
    return ScalarMappable(scale(low, high if high > low else low + 1), colours)


def _written(measure: Measure | None, value: float) -> str:
    return measure_text(measure.name, value) if measure else share_text(value)


def _paint(
    axes: Axes, table: Floats, colours: ScalarMappable, measure: Measure | None, written: bool
) -> None:
    image = np.array(colours.to_rgba(np.ma.masked_invalid(table)))
    image[np.isinf(table)] = _FAILED
    axes.imshow(image, origin="lower", aspect="auto", interpolation="nearest")
    written = written and len(table) <= MOST_LABELS
    for (row, column), value in np.ndenumerate(table):
        if np.isinf(value) or (written and not np.isnan(value)):
            text = "×" if np.isinf(value) else _written(measure, value)
            ink = INK if image[row, column, :3] @ (0.3, 0.6, 0.1) > 0.5 else "white"
            axes.text(column, row, text, ha="center", va="center", fontsize=8, color=ink)


def _label(axes: Axes, x: Axis, y: Axis, below: list[str], upright: bool, first: bool) -> None:
    beside = [wrapped(text, 1.0) for text in y.values]
    for axis, labels in ((axes.xaxis, below), (axes.yaxis, beside)):
        step = -(-len(labels) // MOST_LABELS)
        axis.set_ticks(range(0, len(labels), step), labels[::step])
    axes.tick_params("x", labelrotation=90 * upright)
    axes.tick_params(labelleft=first)
    axes.set_xlabel(x.key, fontsize=FONT)
    axes.set_ylabel(y.key if first else "", fontsize=FONT)
