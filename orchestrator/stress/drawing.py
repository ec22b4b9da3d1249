"""Draws the cases of a search: markets, networks, clocks and overlapping events.

A sound rule should survive every one. The impairments that never end are moderate, and every fault
ends, though a node may leave or join and a capacity may change for good. A case depends only on
the seed, its number and the settings that are fixed, so a longer search begins as a shorter one.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from random import Random

import numpy as np

from bandmarket.errors import InputError
from bandmarket.market import Market
from orchestrator.scenario.files import PATH_KEYS
from orchestrator.scenario.network import Impairments
from orchestrator.stress.case import (
    DEFAULTS,
    MARKET_KEYS,
    Case,
    Files,
    Settings,
    Table,
    naming_nodes,
    power,
    short,
)
from orchestrator.stress.cheating import draw_cheats, vary_cheats

KINDS = (
    *("crash", "pause", "partition", "broker-restart", "leave", "join"),
    *("capacity", "stuck", "inflate", "network"),
)
DIRECTIONS = ("both", "uplink", "downlink")
LATEST_START, LONGEST_FAULT = 120, 400  # rounds
FAMILIES = ("tiny", "generated", "tied", "tiny", "sparse", "badly scaled", "generated")
CALM_EVERY, MOVING_EVERY = 3, 6  # one case in so many has no event, or starts with moving channels
# The most lasting loss and skipping drawn, which a sound rule survives with any other impairment.
SURVIVABLE = {"loss": 0.3, "skip": 0.2}
ATTEMPTS = 20
# Cases with cheats take these networks in turn, and have no fault that would add to the harm.
CHEATED_NETWORKS: tuple[Settings, ...] = ({}, {"loss": 0.3, "latency": "2ticks"})
CHEATED_ROUNDS, LATEST_CHEAT = 600, 100


class Drawing:
    """The cases around `fixed`, which is a case that holds only the settings that were given.

    With `cheats`, so many users cheat in each.
    """

    def __init__(self, fixed: Case, seed: int, files: Files, cheats: int = 0) -> None:
        self._fixed, self._seed, self._files, self.cheats = fixed, seed, files, cheats
        given = fixed.settings
        source = (MARKET_KEYS | {"speed"}) - {"users", "providers", *DEFAULTS}
        self._own_source = fixed.channels is not None or bool(source & given.keys())
        self._whole = fixed.channels is not None or bool(PATH_KEYS & MARKET_KEYS & given.keys())
        may_move = fixed.channels is None and {"channels", "channel_model"} & given.keys()
        self._has_series = bool(may_move) and fixed.market(files).series is not None
        listed = any(isinstance(given.get(key), list) for key in DEFAULTS)
        self._sized = self._own_source or listed or any(naming_nodes(given))
        most = given.get("max_rounds", 4 * LONGEST_FAULT)
        self._latest, self._longest = (
            max(min(rounds, most // 4), 1) for rounds in (LATEST_START, LONGEST_FAULT)
        )

    def case(self, number: int) -> Case:
        draw = Random(f"{self._seed} {number}")
        for _ in range(ATTEMPTS):
            case = (self._cheated if self.cheats else self._attempt)(draw, number)
            if case.channels is not None or self._whole or _trades(case.market(self._files)):
                return case
        raise InputError(f"in {ATTEMPTS} markets with these settings no user heard any provider")

    def varied(self, case: Case, draw: Random) -> Case:
        """`case`, with a change in what the drawn cheats do."""
        given = self._fixed.events
        for _ in range(ATTEMPTS):
            drawn = vary_cheats(draw, case.events[len(given) :], self._capacity)
            varied = case.using(events=given + drawn)
            with suppress(InputError):
                varied.scenario(self._files)
                return varied
        return case

    @cached_property
    def _capacity(self) -> float:
        return float(np.median(self._fixed.market(self._files).capacity))

    def _cheated(self, draw: Random, number: int) -> Case:
        fixed = self._fixed
        rounds = fixed.settings.get("max_rounds", CHEATED_ROUNDS)
        settings = {"seed": draw.randrange(10**6), "max_rounds": rounds}
        settings |= CHEATED_NETWORKS[number % len(CHEATED_NETWORKS)] | fixed.settings
        settings.setdefault("hold", rounds)  # so that a verdict does not cut the measurement short
        latest = max(min(LATEST_CHEAT, rounds // 4), 1)
        cheats = draw_cheats(draw, self.cheats, fixed.users, self._capacity, latest)
        return replace(fixed, settings=settings | {"events": fixed.events + cheats})

    def _attempt(self, draw: Random, number: int) -> Case:
        fixed, given = self._fixed, self._fixed.settings
        family = "given" if self._own_source else FAMILIES[number % len(FAMILIES)]
        users, providers = _size(draw, family)
        if self._sized or "users" in given:
            users = fixed.users
        if self._sized or "providers" in given:
            providers = fixed.providers

        settings: Settings = {"seed": draw.randrange(10**6)}
        channels = _channels(draw, family, users, providers) or fixed.channels
        if family == "generated":
            settings |= {"users": users, "providers": providers}
            if users >= 20 and draw.random() < 0.4:
                settings["range"] = draw.randint(60, 120)
        if family == "badly scaled":
            settings |= _scales(draw, users, providers)
        if not self._whole and "utility" not in given and draw.random() < 0.3:
            settings |= _utilities(draw, users, family)
        settings |= _network(draw) | _clocks(draw)

        still = 0  # the round before which no event starts
        moving = number % MOVING_EVERY == 1 or given.get("coherence") or given.get("speed")
        if moving and not self._has_series:
            still = min(draw.randint(30, 60), self._latest)
            settings |= {"coherence": draw.choice(("2s", "10s")), "motion_until": still}
            if family == "generated":
                settings["speed"] = 20.0
            if number % (4 * MOVING_EVERY) == 2 * MOVING_EVERY + 1:
                still = 0
        if number % CALM_EVERY:
            count = draw.choice((1, 2, 3) if family == "tiny" else (1, 2, 3, 5, 8))
            events = [self._event(draw, users, providers, still) for _ in range(count)]
            settings["events"] = [event for event in events if event]
        settings |= given
        if channels is not None:
            settings = {k: v for k, v in settings.items() if k not in ("users", "providers")}
        return Case(settings, users, providers, channels)

    def _event(self, draw: Random, users: int, providers: int, still: int) -> Settings:
        event = draw_event(draw, users, providers, self._latest, self._longest)
        event["at"] += still
        last_of_its_role = (users if event.get("node", "").startswith("user") else providers) == 1
        if event["kind"] in ("crash", "leave") and last_of_its_role:
            event.setdefault("duration", draw.randint(1, self._longest))
        if event["kind"] == "network":
            taken = self._fixed.settings.keys() & Impairments.model_fields.keys()
            event = {key: value for key, value in event.items() if key not in taken}
            if not event.keys() & Impairments.model_fields.keys():
                return {}
        return short(event)


def draw_impairments(draw: Random, most_loss: float, most_ticks: int) -> Settings:
    optional = {
        "burst": draw.uniform(2, 8),
        "latency": f"{draw.randint(0, most_ticks)}ticks",
        "jitter": f"{draw.randint(1, most_ticks)}ticks",
        "distribution": draw.choice(("normal", "exponential", "pareto")),
        "duplicate": draw.uniform(0, 0.3),
        "reorder": draw.uniform(0, 0.3),
    }
    chosen = {key: value for key, value in optional.items() if draw.random() < 0.4}
    return {"loss": draw.uniform(0, most_loss), **chosen}


def draw_event(
    draw: Random,
    users: int,
    providers: int,
    latest: int = LATEST_START,
    longest: int = LONGEST_FAULT,
) -> Settings:
    kind, first = draw.choice(KINDS), draw.randrange(users)
    user, provider = f"user:{first}", f"provider:{draw.randrange(providers)}"
    some_users = draw.choice((user, f"user:{first}-{draw.randrange(first, users)}", "user:*"))
    some_providers = draw.choice((provider, provider, "provider:*"))
    event: Settings = {
        "kind": kind,
        "at": draw.randint(1, latest),
        "duration": round(longest ** draw.random()),
        "node": draw.choice((some_users, some_providers)),
    }
    match kind:
        case "broker-restart":
            del event["node"]
        case "partition":
            event["direction"] = draw.choice(DIRECTIONS)
            if draw.random() < 0.5:
                event |= {"node": some_users, "peers": some_providers}
        case "capacity":
            event |= {"node": some_providers, "factor": 10 ** draw.uniform(-1.5, 1.5)}
        case "inflate":
            event |= {"node": some_users, "factor": 10 ** draw.uniform(-0.5, 2)}
        case "network":
            event["direction"] = draw.choice(DIRECTIONS)
            event |= draw_impairments(draw, most_loss=0.95, most_ticks=10)
        case "join":
            del event["duration"]
    if kind == "capacity" and draw.random() < 0.5:
        del event["duration"]
    if kind in ("crash", "leave") and draw.random() < 0.3:
        del event["duration"]
        event["node"] = draw.choice((user, provider))
    return event


def _size(draw: Random, family: str) -> tuple[int, int]:
    if family == "tiny":
        return draw.choice(((1, 1), (1, 2), (2, 1), (2, 2), (2, 2), (3, 2)))
    if family == "generated":
        return draw.choice((3, 8, 20, 20, 40)), draw.choice((2, 3, 5, 5))
    return draw.randint(2, 12), draw.randint(2, 5)


def _channels(draw: Random, family: str, users: int, providers: int) -> Table | None:
    """In Mbit/s. None for the families whose market comes from its settings."""
    if family in ("generated", "given"):
        return None
    low, high = (-2, 3) if family == "badly scaled" else (0, 1.8)
    table = [[power(draw, low, high) for _ in range(providers)] for _ in range(users)]
    if family == "tied":  # equal providers, equal users, or a few values that recur
        values = (table[0][0], 2 * table[0][0], table[-1][-1])
        table = draw.choice(
            (
                [[row[0]] * providers for row in table],
                [list(table[0]) for _ in table],
                [draw.choices(values, k=providers) for _ in table],
            )
        )
    if family == "sparse":  # some nodes are left with no link
        first = table[0][0]
        table = [[channel * (draw.random() < 0.35) for channel in row] for row in table]
        table[0][0] = first
    return table


def _scales(draw: Random, users: int, providers: int) -> Settings:
    """Each is off by up to a hundredfold as a whole, and tenfold more from node to node."""
    capacity, weight = draw.uniform(-2, 2), draw.uniform(-2, 2)
    return {
        "capacity": [power(draw, capacity - 1, capacity + 1) for _ in range(providers)],
        "weight": [power(draw, weight - 1, weight + 1) for _ in range(users)],
    }


def _utilities(draw: Random, users: int, family: str) -> Settings:
    others = draw.choices(("log", "alpha-fair"), k=users - 1)
    alphas = (0.3, 0.5, 0.8, 2.0)
    mixed = family != "tied" and draw.random() < 0.5
    return {
        "utility": ["alpha-fair", *others],
        "alpha": draw.choices(alphas, k=users) if mixed else draw.choice(alphas),
    }


def _network(draw: Random) -> Settings:
    luck = draw.random()
    if luck < 0.3:
        return {}
    if luck < 0.4:
        return {"latency": f"{draw.randint(3, 12)}ticks"}
    if luck < 0.47:
        return {"loss": round(draw.uniform(0.3, 0.7), 2)}
    return short(draw_impairments(draw, SURVIVABLE["loss"], most_ticks=2))


def _clocks(draw: Random) -> Settings:
    uneven = {"tick_spread": draw.uniform(0, 0.4), "skip": draw.uniform(0, SURVIVABLE["skip"])}
    return short(uneven) if draw.random() < 0.25 else {}


def _trades(market: Market) -> bool:
    return len(market.links) > 0
