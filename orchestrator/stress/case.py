"""A case: one scenario of a stress test, in a form that can be cut down and sent to a worker."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Any

import numpy as np

from bandmarket.market import Market
from bandmarket.utilities import DEFAULT_ALPHA
from nodes.brief import ROLES, Role
from nodes.utilities import NUMBERS, described, from_description, idle_numbers, loaded
from orchestrator.inputs import MarketSettings
from orchestrator.scenario import Scenario, load_scenario
from orchestrator.scenario.motion import MotionSettings
from orchestrator.workers.belongings import relocated
from orchestrator.world.selection import select

Settings = dict[str, Any]
Table = list[list[float]]
Files = Mapping[str, Path]

MARKET_KEYS = frozenset(MarketSettings.model_fields) - {"seed"}
MOTION_KEYS = tuple(MotionSettings.model_fields)
PER_NODE: dict[Role, tuple[str, ...]] = {
    "user": ("utility", *NUMBERS),
    "provider": ("capacity",),
}
DEFAULTS: Settings = {"capacity": 1.0, "weight": 1.0, "utility": "log", "alpha": DEFAULT_ALPHA}
DEFAULTS |= {"shift": 0.0, "scale": None}  # the scale's default depends on the kind


@dataclass(frozen=True)
class Case:
    """`settings` are a scenario's. The market is theirs, unless `channels` holds its table.

    Files go by their kept names, and `files` says where those lie on this machine.
    """

    settings: Settings
    users: int
    providers: int
    channels: Table | None = None

    @property
    def nodes(self) -> int:
        return self.users + self.providers

    @property
    def events(self) -> list[Settings]:
        return list(self.settings.get("events", ()))

    def count(self, role: Role) -> int:
        return self.users if role == "user" else self.providers

    def scenario(self, files: Files) -> Scenario:
        return load_scenario(**relocated(self.settings, files))

    def market(self, files: Files) -> Market:
        if self.channels is None:
            return self.scenario(files).build()
        given = {key: self.settings[key] for key in PER_NODE["user"] if key in self.settings}
        utility = loaded(from_description(self.users, **given))
        return Market(self.channels, self.settings.get("capacity", 1.0), utility)

    def using(self, **settings: Any) -> Case:
        return Case(self.settings | settings, self.users, self.providers, self.channels)


def tabulated(settings: Mapping[str, Any], market: Market) -> Case:
    """`market` written out node by node, under the rest of `settings`. Positions are lost."""
    lost = MARKET_KEYS | ({"speed", "playback"} if "coherence" in settings else set(MOTION_KEYS))
    kept = {key: deepcopy(value) for key, value in settings.items() if key not in lost}
    for table, key in naming_nodes(kept):
        chosen = select(market, _listed(table[key]), key)
        table[key] = [f"{role}:{k}" for role in ROLES for k in np.flatnonzero(chosen[role])]
    kept["capacity"] = market.capacity.tolist()
    kept |= {key: values.tolist() for key, values in described(market.utility).items()}
    return Case(tidied(kept), market.users, market.providers, market.channels.tolist())


def tidied(settings: Settings) -> Settings:
    """With one value for a list of equal ones, and without what is empty or as by default."""
    tidy = {key: value for key, value in settings.items() if value not in ([], {})}
    for key in DEFAULTS.keys() & tidy.keys():
        if isinstance(tidy[key], list) and len(set(tidy[key])) == 1:
            tidy[key] = tidy[key][0]
        if tidy[key] == DEFAULTS[key]:
            del tidy[key]
    for key in idle_numbers(tidy.get("utility", "log")):
        tidy.pop(key, None)
    return tidy


def naming_nodes(settings: Settings) -> Iterator[tuple[Settings, str]]:
    """Each event or override with each of its keys that names nodes."""
    for table in (*settings.get("events", ()), *settings.get("overrides", ())):
        yield from ((table, key) for key in ("node", "peers") if table.get(key))


def power(draw: Random, low: float, high: float) -> float:
    """A number of three digits, from 10^low to 10^high."""
    return float(f"{10 ** draw.uniform(low, high):.3g}")


def short(settings: Settings) -> Settings:
    """With two digits in each float."""
    return {k: float(f"{v:.2g}") if isinstance(v, float) else v for k, v in settings.items()}


def _listed(names: str | list[str]) -> list[str]:
    return [names] if isinstance(names, str) else names
