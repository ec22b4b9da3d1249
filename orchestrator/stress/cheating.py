"""Draws what cheating users do, as events that last to the end of the run.

Stated amounts are powers of ten over a wide range, so that the draw suits any rule's extras.
"""

from random import Random
from typing import Any

from orchestrator.stress.case import Settings, power, short

PLOYS = ("scaled", "stated", "noise", "bursts", "echo", "offers", "shade", "inflate", "stuck")
AMOUNTS = ("factor", "random", "extras", "demand", "every", "lasting")
TOGETHER = 0.5  # the share of cases in which all cheats do the same
OLD_ECHO = 0.25  # the share of cheats that lie in their echo as well


def draw_cheats(
    draw: Random, cheats: int, users: int, capacity: float, latest: int
) -> list[Settings]:
    """The events of `cheats` of the `users`, none of which starts after round `latest`."""
    names = [f"user:{k}" for k in sorted(draw.sample(range(users), cheats))]
    gangs = [names] if draw.random() < TOGETHER else [[name] for name in names]
    events = []
    for gang in gangs:
        ploy = draw.choice(PLOYS)
        # Every provider starts closed, so an offer is surest to be heard in the first round.
        early = ploy == "offers" or (ploy != "stuck" and draw.random() < 0.5)
        who = {"kind": "lie", "node": gang, "at": 1 if early else draw.randint(1, latest)}
        events.append(who | short(_ploy(draw, ploy, capacity)))
        if ploy != "echo" and draw.random() < OLD_ECHO:
            events.append(who | short(_ploy(draw, "echo", capacity)))
    return events


def vary_cheats(draw: Random, events: list[Settings], capacity: float) -> list[Settings]:
    """`events` with one changed: in its numbers, by a part of another ploy, or for another ploy.

    That reaches mixtures which are never drawn. The result need not be a valid event.
    """
    event, luck = events[k := draw.randrange(len(events))], draw.random()
    other = _ploy(draw, draw.choice(PLOYS), capacity)
    if luck < 0.6:
        change = {key: _nudged(draw, event[key]) for key in AMOUNTS if key in event}
    elif luck < 0.9 and (keys := [key for key in AMOUNTS if key in other]):
        change = {(key := draw.choice(keys)): other[key]}
    else:
        event, change = {"kind": "lie", "node": event["node"], "at": event["at"]}, other
    return [*events[:k], event | short(change), *events[k + 1 :]]


def _nudged(draw: Random, value: Any) -> Any:
    if isinstance(value, list):
        return [float(f"{_nudged(draw, one):.2g}") for one in value]
    moved = value * 10 ** draw.gauss(0, 0.25) if draw.random() < 0.6 else value
    return max(round(moved), 1) if isinstance(value, int) else moved


def _ploy(draw: Random, ploy: str, capacity: float) -> Settings:
    at_random = {"random": power(draw, 0.3, 3)} if draw.random() < 0.3 else {}
    match ploy:
        case "scaled":
            one = {"extra": draw.randrange(2)} if draw.random() < 0.5 else {}
            return {"factor": power(draw, -6, 6), **one, **at_random}
        case "stated":
            extras = [power(draw, -3, 6), power(draw, -6, 9)]
            return {"demand": capacity * power(draw, -6, -1), "extras": extras}
        case "noise":
            most, random = capacity * power(draw, -3, 0), power(draw, 0.3, 3)
            return {"demand": most, "extras": [1.0, 1.0], "random": random}
        case "bursts":
            every = round(power(draw, 0.3, 2))
            rhythm = {"every": every, "lasting": round((every / 2) ** draw.random())}
            return {"demand": capacity * power(draw, -1, 4), **rhythm}
        case "echo":
            return {"about": "echo", "factor": power(draw, -2, 0.3), **at_random}
        case "offers":
            offer = power(draw, -9, 9)
            return {"about": "offers", "extras": draw.choice(([0.0, offer], [offer, offer]))}
        case "shade":
            return {"kind": ploy, "factor": power(draw, -1, 1)}
        case "inflate":
            return {"kind": ploy, "factor": power(draw, -0.5, 2)}
    return {"kind": ploy}
