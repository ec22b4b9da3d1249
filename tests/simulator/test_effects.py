"""The world keeps its conditions up from round to round, and never replays what is over."""

from random import Random

import numpy as np
import pytest

from bandmarket import Market
from orchestrator.scenario import load_scenario
from orchestrator.world import Scheduled, World

MARKET = Market(np.arange(1.0, 13).reshape(4, 3))


def drawn(draw, last):
    user, provider = (f"{role}:{draw.choice(['0', '1-2', '*'])}" for role in ("user", "provider"))
    factor, direction = draw.uniform(0.5, 1), draw.choice(["both", "uplink", "downlink"])
    event = draw.choice(
        [
            {"kind": "stuck", "node": draw.choice([user, provider])},
            {"kind": "capacity", "node": provider, draw.choice(["factor", "capacity"]): factor},
            {"kind": draw.choice(["inflate", "shade", "lie"]), "node": user, "factor": factor},
            {"kind": "network", "node": user, "direction": direction, "loss": factor},
            {"kind": "network", "node": provider, "latency": f"{factor}s"},
        ]
    )
    return event | {"at": draw.randint(1, last), "duration": draw.choice([None, 1, 4, 15])}


def world_of(events):
    return World(load_scenario(transport="sim", events=events), MARKET, 0.05)


def in_force(world):
    found = {}
    for role, own in world.conditions.items():
        kinds = np.zeros(12, dtype=int) if own["profile_of"] is None else own["profile_of"]
        found[role] = [own["profiles"][kind] for kind in kinds]
        for key in ("stuck", "capacity", "inflation", "shade"):
            found[role, key] = list(own.get(key, np.ones(4)))
    return found


@pytest.mark.parametrize("seed", range(3))
def test_events_that_have_ended_leave_no_trace(seed):
    draw = Random(seed)
    events = sorted((drawn(draw, 30) for _ in range(120)), key=lambda event: event["at"])
    world = world_of(events)
    for round_ in range(1, 46):
        world.advance()
        if round_ % 5 == 0:
            holding = [e for e, one in zip(events, world.events, strict=True) if one.active(round_)]
            fresh = world_of([event | {"at": 1, "duration": None} for event in holding])
            fresh.advance()
            assert in_force(world) == in_force(fresh)


def test_the_work_of_a_round_does_not_grow_with_the_events_before_it(monkeypatch):
    calls, affect = [], Scheduled.affect
    monkeypatch.setattr(Scheduled, "affect", lambda *given: calls.append(1) or affect(*given))
    events = [
        {
            "at": at,
            "kind": "inflate",
            "node": "user:0",
            "factor": at,
            "duration": at % 2 * 4 or None,
        }
        for at in range(1, 201)
    ]
    world = world_of(
        events + [{"at": at, "kind": "network", "loss": 1 / at} for at in range(1, 201)]
    )
    for _ in range(210):
        world.advance()
    assert len(calls) < 3 * len(events)
    assert len(world.conditions["user"]["profiles"]) < 40
