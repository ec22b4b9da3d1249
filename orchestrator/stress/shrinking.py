"""Proposes smaller cases, many at a time, since a stack plays many for little more than one.

A cut takes something away or makes it plainer. None makes a fault last for good, so what a sound
rule should survive stays so. The rule, its options and the terms of the verdict are never cut.
"""

import json
import math
import re
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import asdict
from functools import partial
from random import Random
from typing import Any

from bandmarket.errors import InputError
from nodes.brief import ROLES, Role
from orchestrator.scenario.files import PATH_KEYS
from orchestrator.scenario.network import Impairments
from orchestrator.stress.case import (
    DEFAULTS,
    MOTION_KEYS,
    PER_NODE,
    Case,
    Files,
    Settings,
    Table,
    naming_nodes,
    tabulated,
    tidied,
)
from orchestrator.stress.drawing import SURVIVABLE

Cut = Callable[[], Case]

_LINKS = (*Impairments.model_fields, "uplink", "downlink", "overrides")
_CLOCKS = ("tick_spread", "skip")
_REMOVABLE = (*_LINKS, *MOTION_KEYS, *_CLOCKS, *DEFAULTS, "range")
_GROUPS = (_REMOVABLE, _LINKS, MOTION_KEYS, _CLOCKS, tuple(DEFAULTS))
_LOWERED = (
    *("at", "duration", "motion_until", "latency", "jitter", "every", "lasting"),
    *("loss", "burst", "duplicate", "reorder", *_CLOCKS),
)
_STATED = ("factor", "random", "demand", "extras")
_BY_CHANCE = ("loss", "jitter", "reorder", *_CLOCKS)
_AMOUNT = re.compile(r"(\d+\.?\d*)\s*([a-zµ]+)")
MOST_CELLS = 200_000  # a larger market is not written out as a table, and keeps its nodes
FEW_NODES = 12  # in a market up to this size, leaving out each single node is tried
MOST_CUTS_AT_ONCE = 10


def size(case: Case) -> tuple[float, ...]:
    """Smaller is simpler: nodes and events, then settings, then digits, then amounts."""
    tables = [case.settings, *case.events]
    numbers = [
        *(value for row in case.channels or () for value in row),
        *(number for table in tables for number in _numbers(table)),
    ]
    return (
        case.nodes + len(case.events),
        case.channels is None,
        sum(map(len, tables)) + sum(len(table[key]) for table, key in naming_nodes(case.settings)),
        sum(len(f"{number:.15e}".split("e")[0].rstrip("0")) for number in numbers),
        sum(math.log1p(_amount(table[key])) for table in tables for key in _LOWERED if key in table)
        + sum(abs(math.log(number)) for number in numbers if number > 0) / 1000,
    )


class Shrinker:
    """`best` is the smallest case that is known to fail. The caller moves it on."""

    def __init__(self, case: Case, files: Files) -> None:
        self.best, self._files = case, files
        self._tried: set[str] = set()
        self._draw = Random(0)

    def candidates(self, most: int) -> list[Case]:
        """Untried cases below the smallest so far: fewer nodes, runs of cuts, and single cuts."""
        best = self.best
        starts = [best]
        if best.channels is None and best.users * best.providers <= MOST_CELLS:
            starts.insert(0, tabulated(best.settings, best.market(self._files)))
        singles = (case for start in starts for case in (start, *(cut() for cut in _cuts(start))))
        draw, tries = self._draw, range(2 * most)
        chosen = self._untried((self._fewer_nodes(starts[0]) for _ in tries), most * 2 // 5)
        runs = (self._run_of_cuts(draw.choice(starts)) for _ in tries)
        chosen += self._untried(runs, (most - len(chosen)) // 2)
        return chosen + self._untried(singles, most - len(chosen))

    def _fewer_nodes(self, case: Case) -> Case:
        """Some nodes of each role at random, most often one or two, and with other luck."""
        draw, before = self._draw, case.nodes
        if case.channels is None:
            return case
        for role in ROLES:
            count = case.count(role)
            left = min(draw.choice((1, 2, 2, draw.randint(1, count))), count)
            case = _with_nodes(case, role, sorted(draw.sample(range(count), left)))
        return self._with_other_luck(case) if case.nodes < before else case

    def _run_of_cuts(self, case: Case) -> Case:
        for _ in range(self._draw.randint(2, MOST_CUTS_AT_ONCE)):
            if cuts := list(_cuts(case)):
                # The deep cuts come first, and are drawn most often.
                case = cuts[int(len(cuts) * self._draw.random() ** 2)]()
        return self._draw.choice((case, self._with_other_luck(case)))

    def _with_other_luck(self, case: Case) -> Case:
        """Fewer links meet fewer losses, and other ones. More of them and another seed make up."""
        if not case.settings.keys() & set(_BY_CHANCE) or self._draw.random() < 0.2:
            return case
        worse = {k: most for k, most in SURVIVABLE.items() if 0 < case.settings.get(k, 0) < most}
        return case.using(seed=self._draw.randint(2, 99), **worse)

    def _untried(self, cases: Iterator[Case], most: int) -> list[Case]:
        chosen: list[Case] = []
        bound = size(self.best)
        while len(chosen) < most and (case := next(cases, None)):
            name = json.dumps(asdict(case), sort_keys=True)
            if name not in self._tried and size(case) < bound and self._playable(case):
                chosen.append(case)
            self._tried.add(name)
        return chosen

    def _playable(self, case: Case) -> bool:
        try:
            scenario = case.scenario(self._files)
        except InputError:
            return False
        endless = scenario.moving and scenario.motion_until is None
        return not endless and (case.channels is None or any(map(any, case.channels)))


def _cuts(case: Case) -> Iterator[Cut]:
    """Every cut that applies, the deepest first."""
    settings, events = case.settings, case.events
    for kept in _subsets(len(events), empty=True):
        yield partial(_with, case, events=[events[k] for k in kept])
    for role in ROLES:
        if case.channels is not None:
            for kept in _subsets(case.count(role), empty=False):
                yield partial(_with_nodes, case, role, kept)
        elif f"{role}s" in settings and not PATH_KEYS & settings.keys():
            for count in {case.count(role) // 2, case.count(role) - 1} - {0}:
                yield partial(_with_nodes, case, role, list(range(count)))
    for keys in (*_GROUPS, *((key,) for key in _REMOVABLE)):
        if settings.keys() & set(keys):
            yield partial(_with, case, **dict.fromkeys(keys))
    for k, event in enumerate(events):
        for change in _event_cuts(event):
            plainer = {key: value for key, value in (event | change).items() if value is not None}
            yield partial(_with, case, events=[*events[:k], plainer, *events[k + 1 :]])
    for change in _lowered(settings):
        yield partial(_with, case, **change)
    for key in ("capacity", "weight"):
        for value in _plainer(settings.get(key, [])):
            yield partial(_with, case, **{key: value})
    if settings.get("seed", 1) != 1:
        yield partial(_with, case, seed=None)
    for table in _plainer(case.channels or []):
        yield partial(Case, settings, case.users, case.providers, table)


def _subsets(count: int, empty: bool) -> Iterator[list[int]]:
    """Parts of range(count) to keep: none, halves, each one alone, and all but a few."""
    every = list(range(count))
    step = 1 if count <= FEW_NODES else count // 6
    parts = [[], every[: count // 2], every[count // 2 :]]
    parts += [every[k : k + step] for k in every[::step]]
    parts += [every[:k] + every[k + step :] for k in every[::step]]
    for part in dict.fromkeys(map(tuple, parts)):
        if len(part) < count and (part or empty):
            yield list(part)


def _event_cuts(event: Settings) -> Iterator[Settings]:
    for key in ("peers", "direction", "random", "extra", "extras", *Impairments.model_fields):
        if key in event:
            yield {key: None}
    for key in ("node", "peers"):
        if isinstance(event.get(key), list):
            for kept in _subsets(len(event[key]), empty=False):
                yield {key: [event[key][k] for k in kept]}
    yield from _lowered(event)
    for key in (key for key in _STATED if key in event):
        yield from ({key: value} for value in _plainer(event[key]))


def _lowered(table: Settings) -> Iterator[Settings]:
    """Rounds, delays and shares, each brought a long way or a short way towards 0."""
    for key in _LOWERED:
        amount = _amount(table.get(key, 0))
        for less in dict.fromkeys(_digit(amount * share) for share in (0.1, 0.5, 0.75, 1)):
            if isinstance(table.get(key), float) and 0.01 <= less < amount:
                yield {key: less}
            elif 1 <= less < amount:
                unit = _AMOUNT.fullmatch(str(table[key]))
                yield {key: f"{int(less)}{unit[2]}" if unit else int(less)}


def _plainer(values: Any) -> Iterator[Any]:
    """A number, list or table with one digit for each value, or nearer to 1."""
    for plain in (_digit, lambda value: _digit(math.sqrt(value)), lambda value: float(value > 0)):
        if (changed := _each(plain, values)) != values:
            yield changed


def _each(change: Callable[[float], float], values: Any) -> Any:
    return [_each(change, one) for one in values] if isinstance(values, list) else change(values)


def _with(case: Case, **changes: Any) -> Case:
    """None takes a setting away."""
    settings = {key: value for key, value in (case.settings | changes).items() if value is not None}
    return Case(_tidied(case, settings), case.users, case.providers, case.channels)


def _with_nodes(case: Case, role: Role, kept: list[int]) -> Case:
    """Only the `kept` nodes of `role`, numbered afresh. What named only the others goes too."""
    settings = deepcopy(case.settings)
    for key in PER_NODE[role]:
        if isinstance(settings.get(key), list):
            settings[key] = [settings[key][k] for k in kept]
    numbers = {old: new for new, old in enumerate(kept)}
    for table, key in naming_nodes(settings):
        names = [table[key]] if isinstance(table[key], str) else table[key]
        table[key] = [new for name in names for new in _renumbered(name, role, numbers)]
    for key in {"events", "overrides"} & settings.keys():
        settings[key] = [one for one in settings[key] if [] not in one.values()]
    channels: Table | None = case.channels
    if channels is None:
        settings[f"{role}s"] = len(kept)
    elif role == "user":
        channels = [channels[k] for k in kept]
    else:
        channels = [[row[k] for k in kept] for row in channels]
    users, providers = (len(kept) if one == role else case.count(one) for one in ROLES)
    return Case(_tidied(case, settings), users, providers, channels)


def _renumbered(name: str, role: Role, numbers: dict[int, int]) -> list[str]:
    if not (match := re.fullmatch(rf"{role}:(\d+)(?:-(\d+))?", name)):
        return [name]
    named = range(int(match[1]), int(match[2] or match[1]) + 1)
    return [f"{role}:{numbers[k]}" for k in named if k in numbers]


def _tidied(case: Case, settings: Settings) -> Settings:
    """A default may override what a file holds, so beside a file it has to stay."""
    return settings if case.channels is None and PATH_KEYS & settings.keys() else tidied(settings)


def _numbers(table: Settings) -> Iterator[float]:
    for key, value in table.items():
        if key in ("capacity", "weight", "alpha", *_STATED):
            yield from value if isinstance(value, list) else [value]
        elif key in _LOWERED:
            yield _amount(value)


def _amount(value: Any) -> float:
    """A number, or the number in a duration. Other forms count as 0, and are left alone."""
    if isinstance(value, str):
        return float(match[1]) if (match := _AMOUNT.fullmatch(value)) else 0.0
    return float(value)


def _digit(value: float) -> float:
    return float(f"{value:.0e}")
