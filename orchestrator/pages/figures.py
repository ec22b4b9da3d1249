"""A run's figures: prices, errors and messages over time, the comparison, and an overview."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any
from unicodedata import east_asian_width

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bandmarket.arrays import Floats
from bandmarket.errors import InputError
from orchestrator.pages.fonts import legible, name_in_figure
from orchestrator.pages.labels import shortened
from orchestrator.pages.map import draw_map, positions
from orchestrator.pages.page import COLOURS, FAINT, GRID, INK, WIDTH_IN, new_figure
from orchestrator.pages.saved_run import Mark, SavedRun
from orchestrator.pages.trace_sample import TraceSample
from orchestrator.pages.words import headline, setup
from orchestrator.results.schema import ComparisonFields
from orchestrator.results.wording import COMPARED, traffic_sides
from orchestrator.verdict import Errors

_LEFT_IN, _LEGEND_IN, _BELOW_IN, _ABOVE_IN = 0.85, 2.05, 0.5, 0.35
FEW_PROVIDERS = len(COLOURS)
CROWDED_MARKS = 100
DEPTH = 1e-5  # errors are drawn down to this share of the tolerance
LARGEST = 1e30  # a diverging run's numbers would overflow the axes' arithmetic
_EVENT, _GOOD, _DOUBT = "#b91c1c", "#16a34a", "#ca8a04"
_SIDE_COLOURS = dict(zip(COMPARED[1:], COLOURS, strict=False))
_ERROR_COLOURS = ("#1e293b", "#0d9488", "#d97706")


def timeline_figure(
    draw: Callable[[Axes, SavedRun, TraceSample], None],
    saved: SavedRun,
    history: TraceSample,
    height_in: float,
) -> Figure:
    """Margins are fixed, so that the rounds of all such figures line up down the page."""
    figure = new_figure(height_in)
    figure.set_layout_engine(None)
    width, height = WIDTH_IN - _LEFT_IN - _LEGEND_IN, height_in - _BELOW_IN - _ABOVE_IN
    axes = figure.add_axes(
        (_LEFT_IN / WIDTH_IN, _BELOW_IN / height_in, width / WIDTH_IN, height / height_in)
    )
    draw(axes, saved, history)
    label_marks(axes, saved.marks, history.last_round, characters=100)
    return figure


def lines_figure(
    saved: SavedRun, history: TraceSample, label: str, lines: Mapping[str, Floats]
) -> Figure:
    """Each line is rows of a round and a value, and breaks where a round is missing."""

    def draw(axes: Axes, *_: object) -> None:
        for (name, points), colour in zip(lines.items(), COLOURS, strict=False):
            gaps = np.flatnonzero(np.diff(points[:, 0]) > 1) + 1
            rounds, values = np.insert(_drawable(points), gaps, np.nan, axis=0).T
            axes.plot(rounds, values, color=colour, lw=1.2, label=name, **_dot(rounds))
        axes.set(ylabel=label, ylim=(-0.03 * axes.get_ylim()[1], None))
        _legend(axes, axes.get_lines())
        _timeline(axes, saved.marks, history)

    return timeline_figure(draw, saved, history, 2.8)


def map_figure(saved: SavedRun) -> Figure | None:
    if (places := positions(saved)) is None:
        return None
    wide, tall = np.ptp(np.vstack(places), axis=0) + 1.0
    height_in = 5.0 if saved.market.users + saved.market.providers < 300 else 8.0
    width_in = float(np.clip(height_in * wide / tall + 0.6, 6.0, WIDTH_IN))
    figure = new_figure(float(np.clip(width_in * tall / wide, 3.5, height_in)), width_in)
    draw_map(figure.add_subplot(), saved, *places)
    return figure


def comparison_figure(compared: ComparisonFields) -> Figure:
    """Both distributions of the users' rates, and both of the sites' loads, busiest first."""
    figure = new_figure(3.1)
    rates, loads = figure.subplots(1, 2, width_ratios=[3, 2])
    quantiles, services = compared["quantiles"], (compared["market"], compared["strongest"])
    sides = dict(zip(COMPARED[1:], (quantiles["market"], quantiles["strongest"]), strict=True))
    _draw_distributions(rates, sides, "rate", "users")
    for service, colour in zip(services, _SIDE_COLOURS.values(), strict=True):
        load = np.sort(_drawable(np.array(service["load"])))[::-1]
        loads.stairs(load, np.arange(len(load) + 1) + 0.5, baseline=None, color=colour, lw=1.5)
    loads.set(xlabel="sites, busiest first", ylabel="users", ylim=(0, 1.05 * loads.get_ylim()[1]))
    loads.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    loads.grid(color=GRID, lw=0.6)
    return figure


def _draw_distributions(axes: Axes, sides: Mapping[str, list[float]], of: str, who: str) -> None:
    """Each side has its percentiles, in Mbit/s."""
    every = _drawable(np.concatenate(list(sides.values())))
    served = every[every > 0]
    wide = served.size > 0 and served.max() > 20 * np.median(served)
    least = max(served.min() / 1.5, np.median(served) / 1e3) if wide else 0.0
    for name, quantiles in sides.items():
        drawn = np.maximum(_drawable(np.array(quantiles)), least)
        shares = np.linspace(0, 1, len(drawn))
        axes.plot(drawn, shares, color=_SIDE_COLOURS[name], lw=1.5, label=name)
    axes.set(xscale="log" if wide else "linear", ylim=(0, 1), ylabel=f"{who} at or below it")
    axes.set_xlabel(f"{of}, Mbit/s" + (f" (less than {least:.2g} is drawn there)" if wide else ""))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.05), frameon=False, fontsize=8.5)
    axes.grid(color=GRID, lw=0.6)


def throughput_figure(saved: SavedRun) -> Figure:
    figure = new_figure(3.1, 7.0)
    draw_throughputs(figure.add_subplot(), saved)
    return figure


def draw_throughputs(axes: Axes, saved: SavedRun) -> None:
    assert saved.traffic is not None
    sides = traffic_sides(saved.traffic, saved.scenario.algorithm)
    quantiles = {name: side["quantiles"] for name, side in sides.items()}
    _draw_distributions(axes, quantiles, "throughput", saved.traffic["kind"])
    axes.axhline(0.05, color=FAINT, lw=0.9, ls=(0, (4, 3)))


def draw_backlog(axes: Axes, saved: SavedRun, history: TraceSample) -> None:
    assert saved.traffic is not None
    rounds = np.array(saved.traffic["backlog_rounds"], dtype=np.float64)
    for name, side in traffic_sides(saved.traffic, saved.scenario.algorithm).items():
        backlog = _drawable(np.array(side["backlog"], dtype=np.float64))
        axes.plot(rounds, backlog, color=_SIDE_COLOURS[name], lw=1.2, label=name, **_dot(rounds))
    axes.set(ylabel="backlog, Mbit", ylim=(0, None))
    _legend(axes)
    _timeline(axes, saved.marks, history)


def overview_figure(saved: SavedRun) -> Figure:
    """The verdict, the map, the prices and the errors; with traffic, throughputs and backlog."""
    if (history := saved.history) is None:
        raise InputError(f"the run {saved.name} has no round in its trace, so nothing to draw")
    figure, places = new_figure(4.0), positions(saved)
    beside = ["map"] if places else []
    panels = figure.subplot_mosaic(
        [[*beside, "prices"], [*beside, "errors"]], width_ratios=[2, 3] if places else [1]
    )
    if places:
        draw_map(panels["map"], saved, *places)
    upper, lower = panels["prices"], panels["errors"]
    if saved.traffic:
        draw_throughputs(upper, saved)
        (draw_backlog if saved.traffic["backlog_rounds"] else draw_prices)(lower, saved, history)
    else:
        (draw_prices if saved.priced else _draw_sites_in_use)(upper, saved, history)
        (draw_errors if saved.solved else draw_messages)(lower, saved, history)
        upper.set_xlabel("")
        upper.tick_params(labelbottom=False)
    label_marks(lower if saved.traffic else upper, saved.marks, history.last_round, characters=68)
    title = headline(saved)
    how = " · ".join(value for key, value in setup(saved) if key not in ("Tick", "Seed"))
    if 1.5 * len(title) + len(how) > 150:  # the two do not fit on one line
        figure.suptitle(title, x=0.008, ha="left", color=INK, weight="bold", size=10)
        figure.supxlabel(how, x=0.008, ha="left", color=FAINT, size=8.5)
    else:
        top = figure.suptitle(title, x=0.008, ha="left", color=INK, weight="bold").get_position()[1]
        figure.text(0.992, top, how, ha="right", va="top", color=FAINT, size=8.5)
    return figure


def draw_prices(axes: Axes, saved: SavedRun, history: TraceSample) -> None:
    """Each provider's price and its reference; with many providers, the spread of their ratio."""
    trading = (history.reference if history.solved else history.prices) > 0
    prices = np.where(trading, _drawable(history.prices), np.nan)
    reference = np.where(trading, history.reference, np.nan)
    rounds = history.price_rounds
    if saved.market.providers > FEW_PROVIDERS:
        _draw_spread(
            axes,
            rounds,
            _drawable(prices / reference) if history.solved else prices,
            history.solved,
        )
    else:
        for j, colour in enumerate(COLOURS[: saved.market.providers]):
            name = name_in_figure(saved.market, "provider", j)
            axes.plot(rounds, prices[:, j], color=colour, lw=1.3, label=name, **_dot(rounds))
            axes.step(rounds, reference[:, j], where="post", color=colour, lw=0.9, ls=(0, (4, 3)))
        axes.set_ylabel("price")
        if history.solved:  # otherwise a site with no customer would stretch a log scale to 1e-30
            _scale_to(axes, np.concatenate((prices, reference)))
        dashed = Line2D([], [], color=FAINT, lw=0.9, ls=(0, (4, 3)), label="equilibrium")
        _legend(axes, [*axes.get_lines()[::2], *[dashed] * history.solved])
    _timeline(axes, saved.marks, history)


def _draw_sites_in_use(axes: Axes, saved: SavedRun, history: TraceSample) -> None:
    """For a rule that has no prices."""
    rounds, busy = history.price_rounds, np.count_nonzero(history.sold > 0, axis=1)
    axes.plot(rounds, busy, color=COLOURS[0], lw=1.3, **_dot(rounds))
    axes.set(ylabel="sites with a user", ylim=(0, 1.05 * saved.market.providers))
    _timeline(axes, saved.marks, history)


def _draw_spread(axes: Axes, rounds: Floats, ratio: Floats, relative: bool) -> None:
    traded = np.isfinite(ratio).any(axis=1)
    levels = np.full((5, len(rounds)), np.nan)
    if traded.any():
        levels[:, traded] = np.nanpercentile(ratio[traded], [0, 10, 50, 90, 100], axis=1)
    blue = COLOURS[0]
    axes.fill_between(rounds, levels[0], levels[4], color=blue, alpha=0.15, lw=0, label="all")
    axes.fill_between(
        rounds, levels[1], levels[3], color=blue, alpha=0.35, lw=0, label="middle 80%"
    )
    axes.plot(rounds, levels[2], color=blue, lw=1.3, label="median", **_dot(rounds))
    if relative:
        axes.axhline(1, color=INK, lw=0.9, ls=(0, (4, 3)), label="equilibrium")
        _scale_to(axes, levels)
    axes.set_ylabel("price ÷ equilibrium price" if relative else "price")
    _legend(axes)


def draw_errors(axes: Axes, saved: SavedRun, history: TraceSample) -> None:
    """Only the streak that a result calls converged is shaded."""
    tolerance, outcome = saved.scenario.tolerance, saved.outcome
    errors = np.maximum(_drawable(history.errors), DEPTH * tolerance)
    for name, values, colour in zip(Errors._fields, errors.T, _ERROR_COLOURS, strict=True):
        axes.plot(history.rounds, values, color=colour, lw=1.1, label=name, **_dot(history.rounds))
    axes.axhline(tolerance, color=FAINT, lw=0.9, ls=(0, (4, 3)), label="tolerance")
    if outcome and outcome.converged and outcome.rounds:
        span = (outcome.rounds, outcome.rounds_run)
        colour, name = (
            (_DOUBT, "unconfirmed") if outcome.confirmed is False else (_GOOD, "converged")
        )
        axes.axvspan(*span, color=colour, alpha=0.15, lw=0, label=name)
    if outages := outcome.timing.get("outages") if outcome else None:
        spans = [(one["first_round"], one["last_round"] - one["first_round"]) for one in outages]
        across = axes.get_xaxis_transform()
        axes.broken_barh(spans, (0, 1), transform=across, color=FAINT, alpha=0.25, label="outage")
    drawn = np.append(errors[np.isfinite(errors)], tolerance)
    axes.set(yscale="log", ylim=(drawn.min() / 3, max(drawn.max() * 3, 1)), ylabel="relative error")
    _legend(axes)
    _timeline(axes, saved.marks, history)


def draw_messages(axes: Axes, saved: SavedRun, history: TraceSample) -> None:
    ends = history.slice_ends
    each_round = _drawable(history.messages / np.diff(ends, prepend=0)[:, None])
    only_losses = saved.outcome is not None and saved.outcome.messages.get("no_receiver") == 0
    lost = "dropped" if only_losses else "dropped, or for\nabsent users"
    looks = (("sent", FAINT, 2.2), ("delivered", COLOURS[0], 1.0), (lost, COLOURS[1], 1.0))
    for values, (name, colour, width) in zip(each_round.T, looks, strict=True):
        axes.plot(ends, values, color=colour, lw=width, label=name, **_dot(ends))
    axes.set_ylim(bottom=-0.03 * axes.get_ylim()[1])
    axes.set_ylabel("messages a round")
    _legend(axes)
    _timeline(axes, saved.marks, history)


def label_marks(axes: Axes, marks: Sequence[Mark], last_round: int, characters: int) -> None:
    """Names above the plot, where there is room. About `characters` fit across it."""
    free = [0.0, 0.0]  # in each of two rows, where the last label ends
    for mark in marks:
        if mark.at > last_round:
            continue
        text = shortened(legible(mark.label, mark.by_index), 32)
        wide = sum(east_asian_width(letter) in "WF" for letter in text)
        width = (len(text) + wide + 2) / characters
        left = min(mark.at / last_round, 1 - width + 2 / characters)
        for row in [row for row, end in enumerate(free) if end <= left][:1]:
            free[row] = left + width
            axes.annotate(
                text,
                (left, 1),
                (0, 3 + 10 * row),
                xycoords="axes fraction",
                textcoords="offset points",
                color=_EVENT,
                fontsize=8,
            )


def _timeline(axes: Axes, marks: Sequence[Mark], history: TraceSample) -> None:
    last = history.last_round
    reached = [mark for mark in marks if mark.at <= last]
    across = axes.get_xaxis_transform()
    limits = axes.get_ylim()
    width = 0.8 if len(reached) <= CROWDED_MARKS else 0.1
    axes.vlines([mark.at for mark in reached], 0, 1, transform=across, color=_EVENT, lw=width)
    spans = [(mark.at, mark.until - mark.at) for mark in reached if mark.until]
    axes.broken_barh(spans, (0, 1), transform=across, color=_EVENT, alpha=0.07, lw=0)
    axes.set(xlim=(0, last * 1.005), ylim=limits, xlabel="round")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.minorticks_off()
    axes.grid(axis="y", color=GRID, lw=0.6)


def _legend(axes: Axes, lines: Sequence[Line2D] | None = None) -> None:
    given = () if lines is None else (lines, [line.get_label() for line in lines])
    axes.legend(*given, loc="upper left", bbox_to_anchor=(1.005, 1), frameon=False, fontsize=8.5)


def _scale_to(axes: Axes, values: Floats) -> None:
    """A log scale where a linear one would flatten most of the lines."""
    positive = values[values > 0]
    if positive.size and positive.max() > 50 * positive.min():
        axes.set_yscale("log")
        axes.set_ylim(max(positive.min(), positive.max() / LARGEST) / 1.5, positive.max() * 1.5)


def _drawable(values: Floats) -> Floats:
    return np.where(np.isfinite(values), np.clip(values, -LARGEST, LARGEST), np.nan)


def _dot(rounds: Floats) -> dict[str, Any]:
    """A line of one point would be invisible."""
    return {"marker": "o"} if len(rounds) == 1 else {}
