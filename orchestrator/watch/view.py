"""Puts a frame together from what the session kept. One thread at a time may ask for one.

The word "converged" in its banner comes from a result, and from nothing else.
"""

from typing import Any

import numpy as np

from nodes.brief import ROLES
from orchestrator.experiment import Experiment
from orchestrator.pages.labels import brief, event_label, node_label, shortened
from orchestrator.results.result import Result
from orchestrator.results.wording import floor_text, one_radio_text, steadiness_text, verdict_of
from orchestrator.scenario.units import ticks
from orchestrator.verdict import Errors
from orchestrator.watch.actions import one_node
from orchestrator.watch.health import Health
from orchestrator.watch.map import Map, evenly
from orchestrator.watch.session import Point, Seen, Session

MOST_LINES, MOST_EVENTS = 10, 100


class Frames:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._map: Map | None = None

    def frame(self, node: str | None, whole: bool) -> dict[str, Any]:
        """`node` is the one to give in detail; a name that is no node's raises InputError."""
        session = self._session
        closed = session.closed  # read first, so that a verdict comes with the last round
        experiment, seen = session.experiment, session.seen
        banner = verdict(session.result) if closed else progress(session, seen)
        if experiment is None or seen is None:
            return {"status": banner}
        reading, market, seats = seen.reading, experiment.market, session.health()
        chosen = one_node(market, node) if node else None
        health = {role: Health(experiment, reading, seats, role) for role in ROLES}
        self._map = self._map or Map(market, experiment.world.links)
        points = [point for point in session.history.points(whole) if point.round <= reading.round]
        picked = [chosen[1]] if chosen and chosen[0] == "provider" else []
        errors = np.array([point.errors for point in points]).reshape(-1, 3).T
        return {
            "status": banner,
            "setup": _setup(experiment),
            "round": reading.round,
            "tolerance": experiment.scenario.tolerance,
            "welfare": brief((reading.welfare, reading.standing.reference.welfare), 6),
            "messages": {
                "sent": int(seen.messages["sent"] - seen.messages["no_receiver"]),
                "dropped": int(seen.messages["dropped"]),
            },
            "steadiness": seen.steadiness,
            "network": _network(experiment),
            "rounds": [point.round for point in points],
            "errors": {k: brief(row, 3) for k, row in zip(Errors._fields, errors, strict=True)},
            "prices": [_line(experiment, points, j) for j in _plotted(experiment, picked)],
            "events": self._events(experiment),
            "map": self._map.frame(reading),
            "health": {role: health[role].summary() for role in ROLES},
            "node": chosen and health[chosen[0]].detail(chosen[1]),
        }

    def _events(self, experiment: Experiment) -> list[dict[str, Any]]:
        """The newest ones, in order. Those from outside are known only by their announcement."""
        events: list[dict[str, Any]] = [
            {"at": one.start, "until": one.end, "label": event_label(experiment.market, one.event)}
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
        scenario.algorithm,
        carrier,
    ]
    return " · ".join([*parts, *["lockstep"] * scenario.lockstep, f"tick {scenario.tick}"])


def _network(experiment: Experiment) -> dict[str, float]:
    """The loss and latency last set for all links. Some links may have their own."""
    world = experiment.world
    settings = world.scenario.impairments()
    for one in sorted(world.events[:], key=lambda one: one.start):
        everywhere = not one.event.node and one.event.direction == "both"
        if everywhere and one.active(world.round + 1):
            settings |= one.event.impairments()
    latency_s = ticks(settings.get("latency", "0"), world.tick_s) * world.tick_s
    return {
        "loss": round(100 * settings.get("loss", 0), 3),
        "latency": round(1000 * latency_s, 3),
        "tick": 1000 * world.tick_s,
    }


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


def verdict(result: Result | None) -> dict[str, str]:
    return _banner("ended", *_verdict(result))


def progress(session: Session, seen: Seen | None) -> dict[str, str]:
    experiment = session.experiment
    if session.over:
        return _banner("ending", "plain", "Ending", "Writing the result and the report.")
    if experiment is None or seen is None:
        return _banner("starting", "plain", "Starting", f"{session.setting_up}…")
    if session.finishing:
        limit = (
            f"until it reaches a verdict, at the latest in round {experiment.judge.max_rounds:,}"
        )
        return _banner("finishing", "plain", "Finishing", f"The market plays on {limit}.")
    coming, tolerance = experiment.judge.last_change, experiment.scenario.tolerance
    if seen.since is not None and seen.since >= coming:
        headline = f"Within {tolerance:g} of the equilibrium since round {seen.since:,}"
        held = "It has lasted for its hold" if seen.confirmed else "Its hold is not over yet"
        line = f"{held}. Disturb it, or press Finish for the verdict."
        return _banner("running", "steady", headline, line)
    if seen.reading.round < coming:
        line = f"A change is due in round {coming:,}."
    elif not seen.reading.snapshot.fresh:
        line = "Some nodes were not heard from in this round."
    else:
        line = f"The errors have not yet stayed within {tolerance:g}."
    return _banner("running", "plain", "Running", line)


def _verdict(result: Result | None) -> tuple[str, str, str]:
    if result is None:
        return "unknown", "No verdict", "The run failed or was cut short; its terminal says why."
    lines = [f"Warning: {warning}." for warning in result.warnings[:3]]
    if result.folder is not None:
        lines.append(f"Its files are in {result.folder}.")
    words = verdict_of(result)
    steadiness = [f"Steadiness: {text}."] if (text := steadiness_text(result)) else []
    floor = [f"Error floor: {floor_text(result.floor)}."] if result.floor else []
    radio = [f"One radio: {text}."] if (text := one_radio_text(result)) else []
    sentences = [*words.sentences(), *radio, *steadiness, *floor, *lines]
    return words.tone, words.headline, " ".join(sentences)


def _banner(phase: str, tone: str, headline: str, line: str) -> dict[str, str]:
    return {"phase": phase, "tone": tone, "headline": headline, "line": line}
