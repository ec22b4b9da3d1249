"""Which figures a sweep has. Each says on its face if some runs have no verdict."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from bandmarket.comparison import ALIKE
from orchestrator.pages.page import COLOURS, FAINT, GRID, new_figure
from orchestrator.results.wording import counted
from orchestrator.sweep import leaders
from orchestrator.sweep.curves import Line, curves
from orchestrator.sweep.findings import SweepTables
from orchestrator.sweep.lettering import FONT, WIDE_IN, add_legend, wrapped
from orchestrator.sweep.maps import Panel, heat_maps
from orchestrator.sweep.measures import Measure
from orchestrator.sweep.plan import NAMED
from orchestrator.sweep.record import Row, Variant
from orchestrator.sweep.tables import basis, event_measures, headline_measures, leads_with_verdicts
from orchestrator.sweep.values import common_scale

PANELS, MOST_SHEETS, MOST_EVENTS, MOST_PAIRS = 3, 8, 4, 24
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
_PAIRS = (
    "The mean of each variant less the baseline on the same seeds, with its 95% interval. A full "
    "mark has a leader. Where runs failed there is no mean, and the wins and losses are written."
)


@dataclass(frozen=True)
class Sheet:
    name: str
    figure: Figure
    caption: str


def sheets(findings: SweepTables) -> Iterator[Sheet]:
    """Those of the report, each as wide as a paper's two columns if it has several plots."""
    measures: list[Measure | None] = [None] if leads_with_verdicts(findings) else []
    measures += [*headline_measures(findings), *_gain(findings)]
    yield from _maps(findings, measures)
    yield from _curves(findings, "curves", measures)
    yield from _curves(findings, "events", event_measures(findings)[: 2 * MOST_EVENTS])
    if compared := leaders.compared_measures(findings):
        more = f" Only the first {MOST_PAIRS} are drawn."
        more *= len({variant for variant, _ in findings.by_pair}) > MOST_PAIRS
        caption = f"{_PAIRS} {basis(findings, compared)}{more}"
        yield _sheet(
            findings, "pairs", _differences(findings, compared), caption, "mean and 95% CI"
        )
    if rates := [(findings.plan.label(v), own) for v, own in findings.rates.items() if own]:
        more = f" Only the first {len(COLOURS)} variants are drawn." * (len(rates) > len(COLOURS))
        shared = basis(findings, [one for one in findings.measures if one.name == "rate_median"])
        figure = distributions(rates[: len(COLOURS)])
        yield _sheet(findings, "rates", figure, f"{_RATES} {shared}{more}", "all users")


def measure_sheets(findings: SweepTables, measure: Measure | None, name: str) -> Iterator[Sheet]:
    """One measure by itself, a column wide unless it needs several panels."""
    return _curves(findings, name, [measure])


def _varied(findings: SweepTables) -> list[int]:
    """Quantities take the axes before words do, and otherwise the order is the user's."""
    axes = findings.plan.vary
    varied = [k for k, axis in enumerate(axes) if len(axis.values) > 1]
    return sorted(varied, key=lambda k: axes[k].key == NAMED or not common_scale(axes[k].values))


def _maps(findings: SweepTables, measures: Sequence[Measure | None]) -> Iterator[Sheet]:
    plan, varied = findings.plan, _varied(findings)
    if measures and plan.search is None and len(varied) >= 2:
        x, y = (plan.vary[k] for k in varied[:2])
        groups = _grouped(findings, findings.by_variant, varied[2:]).items()
        panels = [
            Panel(label, {(v[varied[0]], v[varied[1]]): row for v, row in rows.items()})
            for label, rows in groups
        ]
        caption = f"{_MAP} {basis(findings, measures)}"
        for name, part, rest in _pages("map", _parts(panels, PANELS)):
            yield _sheet(findings, name, heat_maps(x, y, part, measures), caption + rest, "medians")


def _curves(
    findings: SweepTables, name: str, measures: Sequence[Measure | None]
) -> Iterator[Sheet]:
    """A line for each value of the baseline's setting or the last, and panels for the others."""
    plan, varied = findings.plan, _varied(findings)
    if not (measures and (plan.search or varied)):
        return
    along, *others = [len(plan.vary), *varied] if plan.search else varied
    rival = [k for k in others if plan.keys[k] == (plan.compared_with or ("",))[0]]
    lines = others if plan.search else rival or others[-1:]
    apart = [k for k in others if k not in lines]
    panels = {
        panel: [
            Line(label, {variant[along]: row for variant, row in rows.items()})
            for label, rows in _grouped(findings, own, lines).items()
        ]
        for panel, own in _grouped(findings, findings.by_variant, apart).items()
    }
    parts = [
        {panel: panels[panel][start : start + len(COLOURS)] for panel in some}
        for some in _parts(list(panels), PANELS)
        for start in range(0, len(panels[some[0]]), len(COLOURS))
    ]
    caption, target = (
        f"{_CURVES} {basis(findings, measures)}",
        plan.search.target if plan.search else None,
    )
    spreads = ("median and 10% to 90%" if one else "share and 95% CI" for one in measures)
    shown = ", or ".join(dict.fromkeys(spreads))
    for own, part, rest in _pages(name, parts):
        yield _sheet(
            findings, own, curves(plan.keys[along], part, measures, target), caption + rest, shown
        )


def _gain(findings: SweepTables) -> list[Measure]:
    """Variants that all reach one equilibrium have one gain, which is not worth a plot."""
    gains = np.array([row.get("gain_median") for row in findings.summary], dtype=np.float64)
    varies = (gains := gains[np.isfinite(gains)]).size and np.ptp(gains) > ALIKE
    return [measure for measure in findings.measures if varies and measure.name == "gain"]


def _label(findings: SweepTables, variant: Variant, places: Sequence[int]) -> str:
    pairs = ((findings.plan.keys[k], variant[k]) for k in places)
    return ", ".join(
        text if key in ("algorithm", NAMED) else f"{key}={text}" for key, text in pairs
    )


def _grouped(
    findings: SweepTables, rows: dict[Variant, Row], by: Sequence[int]
) -> dict[str, dict[Variant, Row]]:
    groups: dict[str, dict[Variant, Row]] = {}
    for variant, row in rows.items():
        groups.setdefault(_label(findings, variant, by), {})[variant] = row
    return groups


def _parts(items: list[Any], size: int) -> list[list[Any]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _pages(name: str, parts: list[Any]) -> Iterator[tuple[str, Any, str]]:
    """Each figure's name and part, and a sentence if some parts have no figure."""
    rest = " Further variants are only in summary.csv." * (len(parts) > MOST_SHEETS)
    for page, part in enumerate(parts[:MOST_SHEETS], 1):
        yield name if page == 1 else f"{name}-{page}", part, rest


def _sheet(findings: SweepTables, name: str, figure: Figure, caption: str, shown: str) -> Sheet:
    """`shown` goes on its face, since a figure in a paper has lost the report's caption."""
    parts = [f"{shown} of {counted(len(findings.plan.seeds), 'seed')}"]
    if unknown := findings.counts["pending"] + findings.counts["testbed_failures"]:
        parts.append(f"incomplete: {counted(unknown, 'run')} without a verdict")
    if shaped := sum(row["machine_shaped"] for row in findings.summary):
        parts.append(f"{counted(shaped, 'run')} shaped by the machine's speed")
    figure.supxlabel(
        wrapped("; ".join(parts), figure.get_figwidth()),
        x=0.99,
        ha="right",
        fontsize=FONT - 2,
        color=FAINT,
    )
    return Sheet(name, figure, caption)


def _differences(findings: SweepTables, measures: Sequence[Measure]) -> Figure:
    variants = list(dict.fromkeys(variant for variant, _ in findings.by_pair))[:MOST_PAIRS]
    places = [*_varied(findings), *[len(findings.plan.vary)] * bool(findings.plan.search)]
    labels = [wrapped(_label(findings, variant, places), 2.2) for variant in variants]
    step_in = 0.06 + 0.15 * max(label.count("\n") + 1 for label in labels)
    lines, columns = -(-len(measures) // 2), min(len(measures), 2)
    figure = new_figure(0.25 + lines * (1.0 + step_in * len(variants)), WIDE_IN)
    for index, measure in enumerate(measures):
        axes, rows = (
            figure.add_subplot(lines, columns, index + 1),
            leaders.pairs_of(findings, measure),
        )
        axes.axvline(0, color=FAINT, linewidth=1)
        for y, row in enumerate(map(rows.get, variants)):
            if row and row["difference"] is None:
                tally = f"{row['wins']:,} wins, {row['losses']:,} losses"
                style: dict[str, Any] = {"ha": "center", "va": "center", "backgroundcolor": "white"}
                axes.text(
                    0.5, y, tally, size=FONT - 1, transform=axes.get_yaxis_transform(), **style
                )
            elif row:
                if row["low"] is not None:
                    axes.plot([row["low"], row["high"]], [y, y], color=COLOURS[0])
                face = COLOURS[0] if row["leader"] else "white"
                axes.plot(row["difference"], y, "o", color=COLOURS[0], mfc=face, markersize=5)
        axes.set_yticks(range(len(variants)), labels)
        axes.set_ylim(len(variants) - 0.5, -0.5)
        axes.tick_params(labelleft=index % columns == 0)
        axes.locator_params("x", nbins=4)
        axes.set_title(wrapped(measure.title, 4.4 / columns), fontsize=FONT)
        side = "right" if measure.more_is_better else "left"
        less = f"less {rows[next(iter(rows))]['baseline']}; {side} is better"
        axes.set_xlabel(wrapped(less, 4.4 / columns), fontsize=FONT)
    return figure


def distributions(variants: Sequence[tuple[str, list[dict[str, list[float]]]]]) -> Figure:
    """Each run gives equally many quantiles, so together they are a sample of all users' rates."""
    figure, shares, top = new_figure(2.6, WIDE_IN), np.linspace(0, 1, 201), 0.0
    axes = figure.add_subplot()
    for (_, runs), colour in zip(variants, COLOURS, strict=False):
        for side, line in (("market", "-"), ("strongest", "--")):
            pooled = np.array([rate for run in runs for rate in run[side]])
            if (pooled := pooled[np.isfinite(pooled)]).size:
                rates = np.quantile(pooled, shares)
                top = max(top, rates[190])
                axes.plot(rates, shares, line, color=colour, lw=1.2)
    axes.set(xlim=(-0.01 * top, top or 1), ylim=(0, 1))
    axes.set_xlabel("rate, Mbit/s", fontsize=FONT)
    axes.set_ylabel("users at or below it", fontsize=FONT)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(color=GRID)
    marks = [Line2D([], [], color=colour) for colour in COLOURS[: len(variants)]]
    labels = [label or "market" for label, _ in variants]
    add_legend(
        figure, [*marks, Line2D([], [], color=FAINT, ls="--")], [*labels, "strongest signal"]
    )
    figure.set_layout_engine(None)  # its margins are known, and a layout takes long
    height_in = figure.get_figheight()
    figure.subplots_adjust(0.11, 0.62 / height_in, 0.98, 2.45 / height_in)
    return figure
