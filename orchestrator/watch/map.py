"""The live map: an even sample of the nodes on the unit square, and their largest purchases.

A market without positions is drawn as two rings, each user near the provider that it hears best.
"""

from typing import Any

import numpy as np

from bandmarket.arrays import Floats, Ints
from bandmarket.market import Links
from nodes.brief import ROLES, Role
from orchestrator.pages.labels import brief, node_label
from orchestrator.verdict import Reading
from orchestrator.watch.health import away
from orchestrator.world import World

MOST_NODES, MOST_PURCHASES = 1_000, 1_500  # the first for each role
MOST_NAMES = 20
MOST_PARTNERS = 100  # of the chosen node, drawn even if they are outside the sample
SLIGHT = 1e-3  # of the mean user's share of the capacity; some rules never reach a true 0


def evenly(count: int, most: int) -> Ints:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def purchases(reading: Reading) -> Ints:
    """The links on which a user holds more than a trifle, the smallest amount first."""
    market, demand = reading.standing.market, reading.snapshot.demand
    bought = np.flatnonzero(demand > SLIGHT * market.capacity.sum() / market.users)
    return bought[np.argsort(demand[bought], kind="stable")]


class Map:
    def __init__(self, world: World) -> None:
        self._world, radio = world, world.market.radio
        self._width_m: float | None = None
        if radio is None or radio.user_xy_m is None or radio.provider_xy_m is None:
            self._xy = dict(zip(("user", "provider"), _rings(world.links), strict=True))
            self._centre, self._width = np.zeros(2), 2.0
            return
        self._xy = {"user": radio.user_xy_m, "provider": radio.provider_xy_m}
        bounds = radio.user_xy_m if radio.bounds_m is None else radio.bounds_m
        everything = np.vstack((bounds, radio.provider_xy_m))
        self._centre = (everything.min(axis=0) + everything.max(axis=0)) / 2
        self._width = self._width_m = max(float(np.ptp(everything, axis=0).max()), 1.0)

    def frame(
        self, reading: Reading, bought: Ints, chosen: tuple[Role, int] | None
    ) -> dict[str, Any]:
        """`bought` are the `purchases`. The `chosen` node is drawn with those it trades with."""
        standing, links = reading.standing, reading.standing.links
        ends = {"user": links.user[bought], "provider": links.provider[bought]}
        own = ends[chosen[0]] == chosen[1] if chosen else np.zeros(len(bought), dtype=bool)
        drawn = {}
        for role in ROLES:
            picked = [chosen[1]] if chosen and chosen[0] == role else []
            extra = np.array([*picked, *ends[role][own][-MOST_PARTNERS:]], dtype=np.int64)
            drawn[role] = np.union1d(evenly(len(self._xy[role]), MOST_NODES), extra)
        shown = np.flatnonzero(np.all([np.isin(ends[k], drawn[k]) for k in ROLES], axis=0))
        shown = np.union1d(shown[-MOST_PURCHASES:], shown[own[shown]][-MOST_PARTNERS:])
        capacity = standing.market.capacity[ends["provider"][shown]]
        return {
            "width_m": self._width_m,
            **{role: self._nodes(reading, role, drawn[role]) for role in ROLES},
            "purchases": {
                **{k: np.searchsorted(drawn[k], ends[k][shown]).tolist() for k in ROLES},
                "share": brief(np.minimum(reading.snapshot.demand[bought[shown]] / capacity, 1), 2),
            },
        }

    def _nodes(self, reading: Reading, role: Role, drawn: Ints) -> dict[str, Any]:
        standing, market = reading.standing, self._world.market
        moved = standing.user_xy_m if role == "user" and self._width_m else None
        nodes = {
            "index": drawn.tolist(),
            "xy": self._on_square((self._xy[role] if moved is None else moved)[drawn]),
            "down": np.flatnonzero(~standing.conditions[role]["present"][drawn]).tolist(),
            "away": np.flatnonzero(away(self._world, standing, role)[drawn]).tolist(),
        }
        if role == "provider" and market.provider_names and market.providers <= MOST_NAMES:
            nodes["labels"] = [node_label(market, role, j, 22) for j in range(market.providers)]
        if role == "provider" and market.radio and (cells := market.radio.cells):
            nodes["small"] = np.flatnonzero(cells.small[drawn]).tolist()
            nodes["azimuth"] = brief(cells.azimuth_deg[drawn], 4)
        return nodes

    def _on_square(self, xy: Floats) -> list[float]:
        """x and y by turns."""
        flat: list[float] = ((xy - self._centre) / self._width + 0.5).round(4).ravel().tolist()
        return flat


def _rings(links: Links) -> tuple[Floats, Floats]:
    best, rising = np.full(links.users, links.providers), np.argsort(links.channel)
    best[links.user[rising]] = links.provider[rising]  # the strongest comes last, and stays
    rank = np.argsort(np.argsort(best, kind="stable"))
    return _circle(rank, 1.0), _circle(np.arange(links.providers), 0.5)


def _circle(rank: Ints, radius: float) -> Floats:
    angle = 2 * np.pi * (rank + 0.5) / len(rank)
    return radius * np.column_stack((np.sin(angle), np.cos(angle)))
