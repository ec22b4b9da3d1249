"""A sweep's figures: curves against one setting, and heat maps over two.

A median that falls among the failed runs is never left out: it is a cross, in a strip above a
curve's plot or on a grey cell. Each figure says on its face if some runs have no verdict.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, NullLocator, PercentFormatter

from bandmarket.arrays import Floats
from bandmarket.comparison import ALIKE
from orchestrator.pages.labels import shortened
from orchestrator.pages.page import COLOURS, FAINT, GRID, INK, WIDTH_IN, new_figure
from orchestrator.results.wording import counted, share_text
from orchestrator.sweep.findings import SweepTables
from orchestrator.sweep.plan import Axis
from orchestrator.sweep.record import Row
from orchestrator.sweep.statistics import MEASURES, Measure
from orchestrator.sweep.tables import headline_measures, measure_text
from orchestrator.sweep.values import common_scale

PANELS, MOST_SHEETS = 3, 8
_CURVES = (
    "A success rate has its 95% confidence interval. Any other measure is the median over all "
    "runs, failed ones included, with the range from 10% to 90%; a cross above the plot is a "
    "median among the failed runs."
)
_MAP = (
    "Light is good. A median is over all runs, failed ones included; a grey cross is a median "
    "among the failed runs, and a blank cell has no verdict."
)
_RATES = (
    "The users' rates over all of a variant's runs: in the market (solid), and under "
    "strongest-signal association (dashed). Further right is better."
)
MOST_TICKS = 8
_STRIP = 0.11  # of the plot's height
_MARKERS = "os^Dv<>ph*"
MOST_LABELS = 12
_FAILED = to_rgba("#cbd5e1")


@dataclass(frozen=True)
class Sheet:
    name: str
    figure: Figure
    caption: str


def sheets(findings: SweepTables) -> Iterator[Sheet]:
    yield from _measured(findings)
    if rates := [(findings.plan.label(v), own) for v, own in findings.rates.items() if own]:
        more = f" Only the first {len(COLOURS)} variants are drawn." * (len(rates) > len(COLOURS))
        yield _sheet(findings, "rates", distributions(rates[: len(COLOURS)]), _RATES + more)


def _measured(findings: SweepTables) -> Iterator[Sheet]:
    """Curves for one or two settings or a search, and heat maps for two settings or more."""
    plan = findings.plan
    measures: list[Measure | None] = [None] if findings.has_verdicts else []
    measures += headline_measures(findings)
    if not measures:
        return
    # Quantities take the axes before words do, and otherwise the order is the user's.
    varied = [k for k, axis in enumerate(plan.vary) if len(axis.values) > 1]
    varied.sort(key=lambda k: common_scale(plan.vary[k].values) is None)
    if plan.search is None and len(varied) >= 2:
        x, y = (plan.vary[k] for k in varied[:2])
        panels = [Panel(*group) for group in _grouped(findings, varied[:2], varied[2:])]
        for name, part, rest in _pages("map", panels, PANELS):
            yield _sheet(findings, name, heat_maps(x, y, part, measures + _gain(part)), _MAP + rest)
    along = [len(plan.vary), *varied] if plan.search else varied
    if plan.search or len(along) in (1, 2):
        series = [
            Line(label, {values[0]: row for values, row in rows.items()})
            for label, rows in _grouped(findings, along[:1], along[1:])
        ]
        key, target = plan.keys[along[0]], plan.search.target if plan.search else None
        for name, part, rest in _pages("curves", series, len(COLOURS)):
            yield _sheet(
                findings, name, curves(key, part, measures + _gain(part), target), _CURVES + rest
            )


def _gain(drawn: Sequence[Panel | Line]) -> list[Measure | None]:
    """Variants that all reach one equilibrium have one gain, which is not worth a plot."""
    rows = [row for one in drawn for row in one.rows.values()]
    gains = np.array([row.get("gain_median") for row in rows], dtype=np.float64)
    varies = (gains := gains[np.isfinite(gains)]).size and np.ptp(gains) > ALIKE
    return [measure for measure in MEASURES if varies and measure.name == "gain"]


def _grouped(findings: SweepTables, inner: list[int], outer: list[int]) -> list[tuple[str, Any]]:
    """The summary's rows by their `inner` values, for each combination of the `outer` ones."""
    keys = findings.plan.keys
    groups: dict[str, dict[tuple[str, ...], Row]] = {}
    for variant, row in findings.by_variant.items():
        label = ", ".join(
            variant[k] if keys[k] == "algorithm" else f"{keys[k]}={variant[k]}" for k in outer
        )
        groups.setdefault(label, {})[tuple(variant[k] for k in inner)] = row
    return list(groups.items())


def _pages(name: str, items: list[Any], size: int) -> Iterator[tuple[str, list[Any], str]]:
    """Each figure's name and items, and a sentence on those that no figure has room for."""
    undrawn = len(items) - size * MOST_SHEETS
    rest = f" Another {undrawn:,} are only in summary.csv." if undrawn > 0 else ""
    for page, start in enumerate(range(0, len(items), size)[:MOST_SHEETS], 1):
        yield name if page == 1 else f"{name}-{page}", items[start : start + size], rest


def _sheet(findings: SweepTables, name: str, figure: Figure, caption: str) -> Sheet:
    parts = [f"{counted(len(findings.plan.seeds), 'seed')} a point"]
    if unknown := findings.counts["pending"] + findings.counts["testbed_failures"]:
        parts.append(f"incomplete: {counted(unknown, 'run')} without a verdict")
    if shaped := sum(row["machine_shaped"] for row in findings.summary):
        parts.append(f"{counted(shaped, 'run')} shaped by the machine's speed")
    figure.supxlabel("; ".join(parts), x=0.99, ha="right", fontsize=8, color=FAINT)
    return Sheet(name, figure, caption)


@dataclass(frozen=True)
class Line:
    """`rows` are the summary's, by the value on the horizontal axis."""

    label: str
    rows: dict[str, Row]


def distributions(variants: Sequence[tuple[str, list[dict[str, list[float]]]]]) -> Figure:
    """Each run gives equally many quantiles, so together they are a sample of all users' rates."""
    figure, shares, top = new_figure(3.2), np.linspace(0, 1, 201), 0.0
    figure.set_layout_engine(None)
    axes = figure.add_axes((0.08, 0.2, 0.6, 0.76))
    for (label, runs), colour in zip(variants, COLOURS, strict=False):
        for side, line, name in (("market", "-", label or "market"), ("strongest", "--", "")):
            pooled = np.array([rate for run in runs for rate in run[side]])
            if (pooled := pooled[np.isfinite(pooled)]).size:
                rates = np.quantile(pooled, shares)
                top = max(top, rates[190])
                axes.plot(rates, shares, line, color=colour, lw=1.2, label=shortened(name))
    axes.plot([], [], "--", color=FAINT, lw=1.2, label="strongest signal")
    axes.set(xlim=(-0.01 * top, top or 1), ylim=(0, 1), xlabel="rate, Mbit/s")
    axes.set_ylabel("users at or below it")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(color=GRID)
    axes.legend(loc="upper left", bbox_to_anchor=(1.005, 1), frameon=False, fontsize=8.5)
    return figure


def curves(
    key: str, series: Sequence[Line], measures: Sequence[Measure | None], target: float | None
) -> Figure:
    """A plot for each measure, None being the success rate. A search gives its `target`."""
    values = list(dict.fromkeys(value for one in series for value in one.rows))
    scaled = common_scale(values)
    place = dict(zip(values, scaled[0] if scaled else range(len(values)), strict=True))
    columns = len(measures) if len(measures) <= 3 else (2 if len(measures) == 4 else 3)
    lines = -(-len(measures) // columns)
    figure = new_figure(0.5 + 2.9 * lines)
    for index, measure in enumerate(measures, 1):
        axes = figure.add_subplot(lines, columns, index)
        _horizontal(axes, key, place, scaled[1] if scaled else None, target is not None)
        spreads = []
        for k, one in enumerate(series):
            order = sorted(one.rows, key=place.__getitem__)
            x = np.array([place[value] for value in order], dtype=np.float64)
            x += 0 if scaled else 0.5 * ((k + 0.5) / len(series) - 0.5)
            spreads.append((x, _spread([one.rows[value] for value in order], measure)))
        _vertical(axes, measure, np.concatenate([y.ravel() for _, y in spreads]))
        for k, (x, y) in enumerate(spreads):
            _draw(axes, x, y, k, joined=scaled is not None)
        _mark_failed(axes, [x[np.isinf(y[1])] for x, y in spreads])
        if measure is None and target is not None:
            axes.axhline(target, color=FAINT, linestyle="--", linewidth=1)
    if len(series) > 1:
        marks = [Line2D([], [], color=COLOURS[k], marker=_MARKERS[k]) for k in range(len(series))]
        labels = [one.label for one in series]
        figure.legend(
            marks, labels, loc="outside upper center", ncols=min(len(series), 4), frameon=False
        )
    return figure


def _spread(rows: Sequence[Row], measure: Measure | None) -> Floats:
    """Shape (3, N): the low end, the estimate and the high end; NaN where there is none."""
    if measure is None:
        names = ["success_low", "success_rate", "success_high"]
    else:
        names = [f"{measure.name}_{statistic}" for statistic in ("p10", "median", "p90")]
    return np.array([[row.get(name) for row in rows] for name in names], dtype=np.float64)


def _horizontal(
    axes: Axes, key: str, place: dict[str, float], unit: str | None, searched: bool
) -> None:
    numbers = np.array(sorted(place.values()))
    wide = unit is not None and not searched and numbers[0] > 0 and numbers[-1] >= 20 * numbers[0]
    if wide:
        axes.set_xscale("log")
    spaced = np.log(numbers) if wide else numbers
    cramped = len(place) > MOST_TICKS or np.any(np.diff(spaced) < np.ptp(spaced) / 10)
    if unit is None or not (searched or cramped):
        slanted = sum(map(len, place)) > 36
        labels = [text[-24:] for text in place]
        axes.set_xticks(list(place.values()), labels, rotation=30 * slanted)
        axes.xaxis.set_minor_locator(NullLocator())
        unit = None
    axes.set_xlabel(f"{key} ({unit})" if unit else key)
    axes.grid(color=GRID)
    axes.update_datalim(np.c_[numbers, np.ones_like(numbers)], updatey=False)


def _vertical(axes: Axes, measure: Measure | None, values: Floats) -> None:
    """Fixes the limits, so that what is infinite can be drawn at them."""
    axes.set_title(measure.title if measure else "runs that converged", fontsize=11)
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
        size=9,
        transform=axes.transAxes,
    )
    axes.set_title(axes.get_title(), fontsize=11, y=1 + _STRIP)
    for k, x in enumerate(places):
        y = np.full(len(x), 1.01 + _STRIP * (k + 1) / (len(places) + 1))
        (marks,) = axes.plot(x, y, "x", color=COLOURS[k], transform=axes.get_xaxis_transform())
        marks.set(clip_on=False, in_layout=False)


@dataclass(frozen=True)
class Panel:
    """`rows` are the summary's, by the horizontal and the vertical value."""

    label: str
    rows: dict[tuple[str, str], Row]


def heat_maps(
    x: Axis, y: Axis, panels: Sequence[Panel], measures: Sequence[Measure | None]
) -> Figure:
    """A line of panels for each measure, None being the success rate."""
    beside = len(panels) == 1 and len(measures) == 2
    lines, columns = (1, 2) if beside else (len(measures), len(panels))
    height = 1.1 + 0.32 * min(max(len(y.values), 4), MOST_LABELS)
    figure = new_figure(0.2 + height * lines, WIDTH_IN if columns > 1 else 6.4)
    grid = figure.subplots(lines, columns, squeeze=False).reshape(len(measures), len(panels))
    for measure, line in zip(measures, grid, strict=True):
        name = f"{measure.name}_median" if measure else "success_rate"
        tables = np.array(
            [[[p.rows[a, b].get(name) for a in x.values] for b in y.values] for p in panels],
            dtype=np.float64,
        )
        colours = _colours(measure, tables[np.isfinite(tables)])
        for panel, table, axes in zip(panels, tables, line, strict=True):
            _paint(axes, table, colours, measure, written=len(x.values) * columns <= 21)
            _label(axes, x, y, columns, first=axes is line[0])
            axes.set_title(panel.label, fontsize=10)
        title = f"{measure.title}, median" if measure else "runs that converged"
        bar = figure.colorbar(colours, ax=list(line), pad=0.015, aspect=14)
        bar.set_label(title, fontsize=9)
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


def _label(axes: Axes, x: Axis, y: Axis, columns: int, first: bool) -> None:
    for axis, varied in ((axes.xaxis, x), (axes.yaxis, y)):
        step = -(-len(varied.values) // MOST_LABELS)
        labels = [text[-24:] for text in varied.values[::step]]
        axis.set_ticks(range(0, len(varied.values), step), labels)
    if (max(map(len, x.values)) + 1) * min(len(x.values), MOST_LABELS) * columns > 100:
        axes.tick_params("x", labelrotation=45)
    axes.tick_params(labelleft=first)
    axes.set(xlabel=x.key, ylabel=y.key if first else "")
