"""Puts a frame together from what the session kept. One thread at a time may ask for one."""

from typing import Any

import numpy as np

from nodes.brief import ROLES
from orchestrator.experiment import Experiment
from orchestrator.pages.labels import (
    brief,
    event_label,
    node_label,
    one_node,
    rules_label,
    shortened,
    traffic_label,
)
from orchestrator.results.schema import TrafficFields
from orchestrator.results.wording import traffic_sides
from orchestrator.verdict import Errors
from orchestrator.watch.actions import cheats_of
from orchestrator.watch.banner import figures, progress, verdict
from orchestrator.watch.detail import Details
from orchestrator.watch.health import Health
from orchestrator.watch.map import Map, evenly, purchases
from orchestrator.watch.network import in_force
from orchestrator.watch.session import Point, Session

MOST_LINES, MOST_EVENTS = 10, 100


class Frames:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._map: Map | None = None

    def frame(self, node: str | None, whole: bool) -> dict[str, Any]:
        """`node` is the one to give in detail; a name that is no node's raises InputError.

        Nobody answers after the last frame, so that one has the details of every node on show.
        """
        session = self._session
        closed = session.closed  # read first, so that a verdict comes with the last round
        experiment, seen = session.experiment, session.seen
        banner = verdict(session.result) if closed else progress(session, seen)
        if experiment is None or seen is None:
            return {"status": banner}
        reading, market, seats = seen.reading, experiment.market, session.health()
        chosen = one_node(market, node) if node else None
        health = {role: Health(experiment, reading, seats, role) for role in ROLES}
        bought = purchases(reading)
        details = Details(market, seen, health, bought)
        self._map = self._map or Map(experiment.world)
        drawn = self._map.frame(reading, bought, chosen)
        points = [point for point in session.history.points(whole) if point.round <= reading.round]
        picked = [chosen[1]] if chosen and chosen[0] == "provider" else []
        errors = np.array([point.errors for point in points]).reshape(-1, 3).T
        return {
            "status": banner,
            "setup": _setup(experiment),
            "round": reading.round,
            "judged": experiment.world.seeks_equilibrium,
            "solved": experiment.world.solves,
            "backlog": _backlog(seen.books.traffic, experiment.scenario.algorithm),
            "tolerance": experiment.scenario.tolerance,
            "figures": figures(experiment, seen),
            "reference": "the equilibrium" + " of its attachments" * bool(reading.standing.split),
            "network": in_force(reading.standing, experiment.world.tick_s),
            "rounds": [point.round for point in points],
            "errors": {k: brief(row, 3) for k, row in zip(Errors._fields, errors, strict=True)},
            "prices": [_line(experiment, points, j) for j in _plotted(experiment, picked)],
            "events": self._events(experiment),
            "map": drawn,
            "health": {role: health[role].summary() for role in ROLES},
            "cheats": {role: cheats_of(role) for role in ROLES},
            "node": chosen and details.of(*chosen),
            "nodes": [
                details.of(role, index)
                for role in (ROLES if closed else ())
                for index in {*health[role].tiled, *drawn[role]["index"]}
            ],
        }

    def _events(self, experiment: Experiment) -> list[dict[str, Any]]:
        """The newest ones, in order. Those from outside are known only by their announcement."""
        events: list[dict[str, Any]] = [
            {"at": one.start, "until": one.end, "label": event_label(experiment.market, one)}
            for one in experiment.events[-MOST_EVENTS:]
        ]
        for at, news in list(self._session.news):
            events.append({"at": at, "until": None, "label": shortened(news, 100)})
        return sorted(events, key=lambda event: event["at"])


def _setup(experiment: Experiment) -> str:
    scenario, market = experiment.scenario, experiment.market
    carrier = "simulator" if scenario.transport == "sim" else scenario.transport
    parts = [
        f"{market.users:,} users × {market.providers:,} providers",
        *([traffic_label(scenario)] if scenario.bursty else []),
        rules_label(scenario),
        carrier,
    ]
    return " · ".join([*parts, *["lockstep"] * scenario.lockstep, f"tick {scenario.tick}"])


def _backlog(traffic: TrafficFields | None, algorithm: str) -> dict[str, Any] | None:
    if not (traffic and traffic["backlog_rounds"]):
        return None
    sides = traffic_sides(traffic, algorithm).items()
    lines = [{"name": name, "values": brief(side["backlog"], 4)} for name, side in sides]
    return {"rounds": traffic["backlog_rounds"], "lines": lines}


def _plotted(experiment: Experiment, picked: list[int]) -> list[int]:
    """The chosen provider, then those lately hit by an event of their own, then an even sample."""
    masks = (one.nodes["provider"] for one in experiment.events[: -MOST_LINES - 1 : -1])
    hit = [int(mask.argmax()) for mask in masks if mask.sum() == 1]
    sample = evenly(experiment.market.providers, MOST_LINES).tolist()
    return sorted(list(dict.fromkeys([*picked, *hit, *sample]))[:MOST_LINES])


def _line(experiment: Experiment, points: list[Point], provider: int) -> dict[str, Any]:
    """It has a gap wherever the provider was not trading."""
    pairs = np.array([(p.prices[provider], p.reference[provider]) for p in points]).reshape(-1, 2)
    pairs[pairs[:, 1] <= 0] = np.nan
    return {
        "index": provider,
        "name": node_label(experiment.market, "provider", provider),
        "price": brief(pairs[:, 0]),
        "reference": brief(pairs[:, 1]),
    }
