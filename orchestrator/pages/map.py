"""The map: where the nodes are at the end of a run, and who buys how much from whom."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from bandmarket.arrays import Floats, Ints
from bandmarket.deployment import Cells
from orchestrator.pages.fonts import name_in_figure
from orchestrator.pages.page import COLOURS, INK
from orchestrator.pages.saved_run import SavedRun

MOST_LINKS, MOST_USERS, MOST_NAMES = 20_000, 50_000, 20
_IDLE = "#94a3b8"
_WEDGE_DEG = 65


def positions(saved: SavedRun) -> tuple[Floats, Floats] | None:
    """Of the users and the providers, or None where they are unknown."""
    radio = saved.market.radio
    if radio is None or radio.user_xy_m is None or radio.provider_xy_m is None:
        return None
    return radio.user_xy_m if saved.user_xy_m is None else saved.user_xy_m, radio.provider_xy_m


def map_caption(saved: SavedRun) -> str:
    if saved.outcome is None:
        return "Providers (triangles) and users (dots) at the start. The run left no allocation."
    caption = (
        "Who buys from whom in the last round. Triangles are providers; thicker lines carry more "
        "of a provider's capacity. Grey users buy nothing, ringed users buy from several "
        "providers, and crosses are nodes that are down."
    )
    radio = saved.market.radio
    if radio and radio.cells and not np.isnan(radio.cells.azimuth_deg).all():
        caption += " A wedge is a sector, and opens the way it faces."
    if radio and radio.cells and radio.cells.small.any():
        caption += " Squares are small cells."
    if radio and radio.movement:
        caption += " Users who are not there are left out."
    if len(saved.purchases.user) > MOST_LINKS:
        caption += f" Only the {MOST_LINKS:,} largest purchases have lines."
    if saved.market.users > MOST_USERS:
        caption += f" An even sample of {MOST_USERS:,} users is drawn."
    return caption


def draw_map(axes: Axes, saved: SavedRun, users: Floats, providers: Floats) -> None:
    market, radio = saved.market, saved.market.radio
    palette = to_rgba_array(COLOURS)[np.arange(market.providers) % len(COLOURS)]
    dot = float(np.clip(4000 / market.users, 2, 22))
    site = float(np.clip(4000 / market.providers, 12, 110))

    order = np.argsort(saved.purchases.amount, kind="stable")
    user, provider, amount = (column[order] for column in saved.purchases)
    colours = np.tile(to_rgba_array(_IDLE, 1.0 if market.users < 1000 else 0.45), (market.users, 1))
    colours[user] = palette[provider]  # the largest purchase comes last, and stays
    user, provider, amount = user[-MOST_LINKS:], provider[-MOST_LINKS:], amount[-MOST_LINKS:]
    share = np.minimum(amount, market.capacity[provider]) / market.capacity[provider]
    lines = LineCollection(
        list(np.stack((users[user], providers[provider]), axis=1)),
        colors=palette[provider],
        linewidths=0.3 + 4 * share * site / 110,
        alpha=0.6,
    )
    axes.add_collection(lines)

    down_users, down_providers = saved.absent
    sample = np.linspace(0, market.users - 1, min(market.users, MOST_USERS)).astype(np.int64)
    sample = np.setdiff1d(sample, np.array(down_users, dtype=np.int64))
    _scatter(axes, users[sample], s=dot, c=colours[sample], lw=0, zorder=2)
    undecided = users[saved.undecided]
    _scatter(axes, undecided, s=3.5 * dot, fc="none", ec=INK, lw=0.3 + dot / 40, zorder=3)
    up = np.setdiff1d(np.arange(market.providers), np.array(down_providers, dtype=np.int64))
    for own, marker, scale in _markers(radio.cells if radio else None, up):
        looks = {"s": scale * site, "c": palette[own], "marker": marker}
        _scatter(axes, providers[own], ec=INK, lw=0.5, zorder=4, **looks)
    crossed = [] if radio and radio.movement else down_users
    for places, size in ((users[crossed], dot), (providers[down_providers], site)):
        _scatter(axes, places, s=size, c="#b91c1c", marker="x", zorder=5)
    if market.providers <= MOST_NAMES:
        _name_providers(axes, saved, providers, np.ptp(np.vstack((users, providers)), axis=0).max())
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.07)
    geographic = radio is not None and radio.origin_deg is not None
    axes.set_xlabel("metres east" if geographic else "x, metres")
    axes.set_ylabel("metres north" if geographic else "y, metres")


def _markers(cells: Cells | None, sites: Ints) -> Iterator[tuple[Ints, Any, float]]:
    """The sites that look alike, with their marker and its relative area."""
    if cells is None:
        yield sites, "^", 1.0
        return
    small, facing = cells.small[sites], np.round(cells.azimuth_deg[sites] / 5) * 5 % 360
    yield sites[np.isnan(facing) & ~small], "^", 1.0
    yield sites[np.isnan(facing) & small], "s", 0.4
    for azimuth in np.unique(facing[~np.isnan(facing)]):
        wedge = Path.wedge(90 - azimuth - _WEDGE_DEG / 2, 90 - azimuth + _WEDGE_DEG / 2)
        for tier, scale in ((~small, 6.0), (small, 2.5)):
            yield sites[(facing == azimuth) & tier], wedge, scale


def _scatter(axes: Axes, places: Floats, **looks: Any) -> None:
    axes.scatter(places[:, 0], places[:, 1], **looks)


def _name_providers(axes: Axes, saved: SavedRun, providers: Floats, extent_m: float) -> None:
    """Above each provider, or else below it; a name with no room is left to the tables."""
    letter_m, line_m = 0.021 * extent_m, 0.045 * extent_m
    taken = [(x, y, 2 * letter_m) for x, y in providers]
    for j, (x, y) in enumerate(providers):
        named = saved.market.provider_names
        name = name_in_figure(saved.market, "provider", j) if named else str(j)
        width_m = len(name) * letter_m
        for side in (1, -1):
            at = y + side * line_m
            if any(
                abs(x - u) < (width_m + w) / 2 and abs(at - v) < 0.8 * line_m for u, v, w in taken
            ):
                continue
            taken.append((x, at, width_m))
            axes.annotate(
                name,
                (x, y),
                (0, 11 * side),
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=8.5,
                color=INK,
                zorder=6,
                path_effects=[withStroke(linewidth=2.5, foreground="white")],
            )
            break
