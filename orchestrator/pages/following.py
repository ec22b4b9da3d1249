"""The recorded nodes in a report: their rates over time, and their messages around each upset.

A sequence diagram has a panel for each link, so that no arrow crosses another node's lifeline.
"""

from array import array
from collections import defaultdict
from itertools import islice
from math import isnan
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nodes.brief import ROLES
from orchestrator.pages import figures, page
from orchestrator.pages.fonts import name_in_figure
from orchestrator.pages.page import COLOURS, FAINT, INK
from orchestrator.pages.rows import Node, node, number, rows_of
from orchestrator.pages.saved_run import SavedRun
from orchestrator.pages.trace_sample import TraceSample
from orchestrator.results.folder import RunFolder
from orchestrator.results.wording import counted

MOST_DIAGRAMS, MOST_PANELS, MOST_LINKS = 12, 4, 2000
WINDOW = 12  # rounds in a diagram
_TROUBLE = "#b91c1c"
_ARRIVED = {"delivered": "-", "overtaken": ":", "duplicated": ":"}  # each with its line's style
_READING = (
    "Time runs down. In a round users tick first and providers half a round later. An arrow is a "
    "demand or a price, with its value beside its sender. A dotted one was overtaken or is a copy, "
    "and a cross is one that never arrived."
)


class Message(NamedTuple):
    """`round` is when its fate was settled. With the fate `expired` it is a lease that ran out."""

    sent: int
    sender: Node
    receiver: Node
    value: float
    fate: str
    arrived: float
    round: int

    @property
    def link(self) -> tuple[Node, Node]:
        """The user, then the provider."""
        return max(self.sender, self.receiver), min(self.sender, self.receiver)

    @property
    def at(self) -> int:
        return self.round if self.fate == "expired" else self.sent


class Moment(NamedTuple):
    """What a diagram is about. It starts at round `first`, and prefers the links of `nodes`."""

    at: int
    label: str
    first: int
    nodes: frozenset[Node] = frozenset()


def recorded(saved: SavedRun) -> list[str]:
    if saved.folder is None or saved.history is None:
        return []
    return [*_rates(saved, saved.history), *_diagrams(saved, saved.history)]


def _rates(saved: SavedRun, history: TraceSample) -> list[str]:
    assert saved.folder is not None

    def read(round_: str, name: str, rate: str, sold: str) -> tuple[Node, int, float]:
        return node(saved.market, name), int(round_), number(rate or sold)

    path = RunFolder(saved.folder).node_trace
    lines: dict[str, dict[int, array[float]]] = {role: {} for role in ROLES}
    left_out, columns = set(), ("round", "node", "rate", "sold")
    for (role, index), round_, value in rows_of(path, columns, read):
        if index in lines[role] or len(lines[role]) < len(COLOURS):
            lines[role].setdefault(index, array("d")).extend((round_, value))
        else:
            left_out.add((role, index))
    parts: list[str] = []
    for role, label, caption in (
        ("user", "rate, Mbit/s", "The rate that each recorded user was delivered, as bought."),
        ("provider", "sold", "The capacity that each recorded provider delivered."),
    ):
        if lines[role]:
            named = {
                name_in_figure(saved.market, role, index): np.reshape(points, (-1, 2))
                for index, points in lines[role].items()
            }
            caption += " A line breaks while its node is absent."
            if more := sum(own == role for own, _ in left_out):
                caption += f" {path.name} has {more:,} more."
            parts.append(page.picture(figures.lines_figure(saved, history, label, named), caption))
    return parts


def _diagrams(saved: SavedRun, history: TraceSample) -> list[str]:
    assert saved.folder is not None
    path, market = RunFolder(saved.folder).message_log, saved.market
    if not path.exists():
        return []

    def read(sent: str, sender: str, to: str, value: str, fate: str, came: str, at: str) -> Message:
        ends = node(market, sender), node(market, to)
        return Message(int(sent), *ends, number(value), fate, number(came), int(at))

    expiries = list(islice(rows_of(path, Message._fields, read, ",expired,"), 1000))
    moments, more = _moments(saved, history, expiries)
    windows: list[dict[tuple[Node, Node], list[Message]]] = [defaultdict(list) for _ in moments]
    shown_in = defaultdict(list)
    for moment, window in zip(moments, windows, strict=True):
        for round_ in range(moment.first, moment.first + WINDOW):
            shown_in[round_].append((moment, window))
    for message in rows_of(path, Message._fields, read):
        for moment, window in shown_in.get(message.at, ()):
            link = message.link
            if link in window or len(window) < MOST_LINKS or moment.nodes >= set(link):
                window[link].append(message)
    parts: list[str] = [page.paragraph(_READING)]
    for moment, window in zip(moments, windows, strict=True):
        caption = f"Round {moment.at:,}: {moment.label}."
        if len(window) > MOST_PANELS:
            caption += f" The {MOST_PANELS} links with the most trouble and trade are shown."
        if window:
            parts.append(page.picture(_diagram(saved, moment, window), caption))
        else:
            parts.append(page.paragraph(f"{caption} No recorded node had a message then."))
    if more:
        rest = counted(more, "more such moment")
        parts.append(page.paragraph(f"{path.name} has every message, and {rest}."))
    return parts


def _moments(
    saved: SavedRun, history: TraceSample, expiries: list[Message]
) -> tuple[list[Moment], int]:
    """Those that get a diagram, in order, and how many do not. Each kind has its turn."""
    starts = [Moment(m.at, m.label, m.at - 3, m.nodes) for m in saved.marks]
    ends = [
        Moment(m.until, f"end of {m.label}", m.until - 3, m.nodes) for m in saved.marks if m.until
    ]
    changes = {moment.at for moment in (*starts, *ends)}
    relapses = [
        Moment(at, "the errors leave the tolerance", at - WINDOW + 3)
        for at in history.departures
        if not changes & {*range(at - WINDOW + 4, at + 1)}
    ]
    leases = [
        Moment(one.at, "a lease runs out", one.at - WINDOW + 4, frozenset(one.link))
        for one in expiries
    ]
    turns = sorted(
        (turn, rank, moment)
        for rank, kind in enumerate((starts, relapses, ends, leases))
        for turn, moment in enumerate(kind)
        if moment.at <= history.last_round
    )
    chosen: list[Moment] = []
    more = set()
    for _, _, moment in turns:
        if moment in leases and any(0 <= moment.at - one.first < WINDOW for one in chosen):
            continue
        if len(chosen) < MOST_DIAGRAMS:
            chosen.append(moment._replace(first=max(moment.first, 0)))
        else:
            more.add(moment.at)
    return sorted(chosen) or [Moment(1, "the start", 0)], len(more)


def _diagram(
    saved: SavedRun, moment: Moment, window: dict[tuple[Node, Node], list[Message]]
) -> Figure:
    def interest(link: tuple[Node, Node]) -> tuple[int, bool, bool, int]:
        fates = [one.fate for one in window[link]]
        trades = any(one.value > 0 for one in window[link] if one.sender == link[0])
        trouble = sum(fate != "delivered" for fate in fates)
        return len(moment.nodes & set(link)), "expired" in fates, trades, trouble

    links = sorted(sorted(window, key=interest, reverse=True)[:MOST_PANELS])
    figure = page.new_figure(5.2, max(page.WIDTH_IN * len(links) / MOST_PANELS, 4.0))
    panels = figure.subplots(1, len(links), sharey=True, squeeze=False)[0]
    for axes, link in zip(panels, links, strict=True):
        for x, end in enumerate(link):
            axes.axvline(x, color=FAINT, lw=1.2)
            place, name = (x * 1.6 - 0.3, 1.05 - 0.04 * x), name_in_figure(saved.market, *end)
            across, side = axes.get_xaxis_transform(), ("left", "right")[x]
            axes.text(*place, name, transform=across, ha=side, size=9, color=INK)
        axes.axhspan(moment.at - 0.1, moment.at + 0.9, color=_TROUBLE, alpha=0.07, lw=0)
        for message in window[link]:
            _draw_message(axes, message)
        axes.set(xlim=(-0.5, 1.5), xticks=[])
        axes.spines[:].set_visible(False)
        axes.tick_params(left=False)
    rounds = range(moment.first, moment.first + WINDOW + 1)
    panels[0].set_yticks(rounds, [f"{round_:,}" for round_ in rounds])
    panels[0].set(ylim=(rounds[-1] + 0.3, rounds[0] - 0.4), ylabel="round")
    return figure


def _draw_message(axes: Axes, message: Message) -> None:
    """The user's lifeline is at 0, and the provider's at 1."""
    start = int(message.sender[0] == "provider")
    end, sent, colour = 1 - start, message.sent + start / 2, COLOURS[start]

    def write(text: str, x: float, y: float, side: int, colour: str) -> None:
        """To the left of `x` for side 0, and to its right for side 1."""
        looks = {"ha": ("right", "left")[side], "va": "center", "size": 7.5, "color": colour}
        axes.text(x + (0.07 if side else -0.07), y, text, looks, clip_on=True, in_layout=False)

    if message.fate == "expired":
        axes.plot(end, message.round + end / 2, "D", color=_TROUBLE, ms=6, zorder=5)
        write("lease\nran out", end, message.round + end / 2 + 0.5, end, _TROUBLE)
        return
    write(f"{message.value:.3g}", start, sent, start, colour)
    if message.fate in _ARRIVED and not isnan(message.arrived):
        x, y, head = float(end), message.arrived + end / 2, "><"[start]
    else:
        x, y, head = abs(start - 0.25), sent + 0.12, "x"
        colour = FAINT if message.fate in ("in_flight", "untraced") else _TROUBLE
        write(message.fate.replace("_", " "), x, y, end, colour)
    line = Line2D((start, x), (sent, y), color=colour, lw=0.8, marker=head, markevery=[1])
    axes.add_line(line).set(ls=_ARRIVED.get(message.fate, "-"), markersize=4.5, in_layout=False)
