"""A counterexample in one picture: its sentence, its market, and how its run went."""

from collections.abc import Sequence
from io import BytesIO
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import imread

from bandmarket.market import Market
from orchestrator.pages.figures import draw_errors, draw_prices, label_marks
from orchestrator.pages.labels import shortened
from orchestrator.pages.page import COLOURS, FAINT, INK, WIDTH_IN, new_figure
from orchestrator.pages.saved_run import SavedRun
from orchestrator.stress.scorecard import Score

# The most nodes of a role that are drawn, and the most links that get a label.
MOST_DRAWN, MOST_LABELLED = 10, 6
_SCORED = {
    "success": "runs passed (%)",
    "rounds": "median rounds to converge",
    "recovery": "median rounds to recover",
}
_SCORED_HARM = {"success": "runs passed (%)", "harm": "median harm (%)", "paid": "median paid (%)"}


def figure_of(sentence: str, market: Market, saved: SavedRun | None) -> Figure:
    """`saved` is None for a run that failed before its first round was over."""
    history = saved.history if saved else None
    beside = ["market"] * (max(market.users, market.providers) <= MOST_DRAWN)
    figure = new_figure(4.2 if history else 2.6)
    figure.suptitle(fill(shortened(sentence, 330), 118), x=0.008, ha="left", color=INK, size=10)
    if saved and history:
        panels = figure.subplot_mosaic(
            [[*beside, "prices"], [*beside, "errors"]], width_ratios=[1, 2] if beside else [1]
        )
        draw_prices(panels["prices"], saved, history)
        draw_errors(panels["errors"], saved, history)
        label_marks(panels["prices"], saved.marks, history.last_round, characters=70)
        panels["prices"].set_xlabel("")
        panels["prices"].tick_params(labelbottom=False)
        if beside:
            _draw_market(panels["market"], market)
    elif beside:
        _draw_market(figure.add_subplot(), market)
    return figure


def scorecard_figure(title: str, scores: Sequence[Score]) -> Figure:
    """Each rule's success, rounds and recovery, with their 95% intervals."""
    figure = new_figure(1.3 + 0.3 * len(scores))
    figure.suptitle(shortened(title, 118), x=0.008, ha="left", color=INK, size=10)
    scored = _SCORED_HARM if scores[0].harm else _SCORED
    panels = figure.subplots(1, len(scored), sharey=True)
    for axes, (name, label) in zip(panels, scored.items(), strict=True):
        scale = 100 if name in _SCORED_HARM else 1
        for row, score in enumerate(scores):
            value, low, high, _ = getattr(score, name) or (np.nan,) * 4
            if np.isfinite(value):
                colour = COLOURS[row > 0]
                axes.plot(scale * value, row, "o", color=colour, clip_on=False)
                ends = [scale * (end if end and np.isfinite(end) else value) for end in (low, high)]
                axes.plot(ends, [row, row], color=colour)
            else:
                word, place = "failed" if value == np.inf else "–", axes.get_yaxis_transform()
                axes.text(1, row, word, ha="right", va="center", color=FAINT, transform=place)
        axes.set(xlabel=label, xlim=(0, 100 if name == "success" else None))
    panels[0].set_yticks(range(len(scores)), [shortened(one.algorithm, 28) for one in scores])
    panels[0].set_ylim(len(scores) - 0.5, -0.5)
    return figure


def shown(picture: bytes) -> Figure:
    """A PNG that a worker drew, as a figure again."""
    pixels = imread(BytesIO(picture))
    figure = new_figure(WIDTH_IN * pixels.shape[0] / pixels.shape[1])
    axes = figure.add_axes((0, 0, 1, 1))
    axes.imshow(pixels)
    axes.set_axis_off()
    return figure


def _draw_market(axes: Axes, market: Market) -> None:
    """Users on the left, providers on the right, and each link with its channel."""
    left, right = (1 - (np.arange(n) + 0.5) / n for n in (market.users, market.providers))
    links = market.links
    for i, j, channel in zip(links.user, links.provider, links.channel, strict=True):
        axes.plot((0, 1), (left[i], right[j]), color=COLOURS[j], lw=1, alpha=0.6)
        if len(links) <= MOST_LABELLED:
            backing = {"facecolor": "white", "lw": 0, "pad": 1}
            height = 0.7 * left[i] + 0.3 * right[j]
            axes.text(0.3, height, f"{channel:.3g}", ha="center", va="center", size=8, bbox=backing)
    axes.scatter(np.zeros(market.users), left, 40, INK, zorder=3)
    axes.scatter(np.ones(market.providers), right, 70, COLOURS[: len(right)], marker="^", zorder=3)
    for i, height in enumerate(left):
        axes.text(-0.1, height, f"user {i}", ha="right", va="center", size=8.5)
    for j, height in enumerate(right):
        label = f"provider {j}\nQ = {market.capacity[j]:.3g}"
        axes.text(1.1, height, label, va="center", size=8.5)
    axes.text(0.5, -0.06, "channels in Mbit/s", ha="center", size=8, color=FAINT)
    axes.set(xlim=(-0.55, 1.85), ylim=(-0.08, 1))
    axes.set_axis_off()
