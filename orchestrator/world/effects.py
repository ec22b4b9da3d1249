"""What the events that hold have made of the nodes' conditions, kept up from round to round.

Each condition is a pile of events over its plain value, in the order of their starts. A start lays
one event on top. An end takes one out and lays those above it again. So a round costs no more for
all that has happened before it. Values are replaced and never changed, so one that is the same
object is the same.
"""

from collections import defaultdict
from collections.abc import Callable, Collection
from functools import partial
from typing import Any, cast

import numpy as np

from bandmarket.arrays import Bools, Ints
from bandmarket.market import Links, Market
from nodes.brief import PLAIN, ROLES, Conditions, Role
from orchestrator.scenario.events import Kind
from orchestrator.world.network import Network
from orchestrator.world.timeline import Scheduled

_CONDITION = {  # that each kind changes; the other kinds name theirs in their traits
    Kind.PAUSE: "paused",
    Kind.STUCK: "stuck",
    Kind.PARTITION: "cut",
    Kind.BROKER_RESTART: "cut",
    Kind.INFLATE: "inflation",
    Kind.CAPACITY: "capacity",
    Kind.NETWORK: "network",
}


class Pile:
    """`lay` gives a value with one more event on it. `top` has them all."""

    def __init__(self, plain: Any, lay: Callable[[Scheduled, Any], Any]) -> None:
        self.top, self._lay = plain, lay
        self._events: list[Scheduled] = []  # from the lowest that will end
        self._beneath: dict[Scheduled, tuple[int, Any]] = {}  # of those that will: place and value

    def add(self, one: Scheduled) -> None:
        if one.end is not None:
            self._beneath[one] = len(self._events), self.top
        if self._beneath:
            self._events.append(one)
        self.top = self._lay(one, self.top)

    def remove(self, ended: Collection[Scheduled]) -> None:
        place, self.top = min((self._beneath[one] for one in ended), key=lambda pair: pair[0])
        above, self._events[place:] = self._events[place:], []
        for one in above:
            self._beneath.pop(one, None)
        for one in above:
            if one not in ended:
                self.add(one)


class Effects:
    """`present` and `incarnation` are as the events alone have left them."""

    def __init__(self, market: Market, links: Links, network: Network) -> None:
        self._links, self._network = links, network
        self._counts: dict[Role, int] = {"user": market.users, "provider": market.providers}
        self._starts: dict[int, list[Scheduled]] = defaultdict(list)
        self._ends: dict[int, list[Scheduled]] = defaultdict(list)
        self._piles: dict[Role, dict[str, Pile]] = {role: {} for role in ROLES}
        self.present: dict[Role, Bools] = {}
        self.incarnation: dict[Role, Ints] = {}
        self._outages = 0
        for role, count in self._counts.items():
            self.present[role] = np.ones(count, dtype=bool)
            self.incarnation[role] = np.zeros(count, dtype=np.int64)
            self._pile(role, "paused", np.zeros(count, dtype=bool))
            self._pile(role, "stuck", np.zeros(count, dtype=bool))
            self._pile(role, "cut", np.zeros(len(links), dtype=bool))
            self._piles[role]["network"] = Pile(network.plain(role), partial(network.lay, role))
        self._pile("user", "inflation", np.ones(market.users))
        self._pile("provider", "capacity", market.capacity.copy())

    @property
    def broker_down(self) -> bool:
        return self._outages > 0

    def schedule(self, one: Scheduled) -> None:
        self._starts[one.start].append(one)
        if one.end is not None:
            self._ends[one.end].append(one)
        traits = one.event.traits
        if (key := traits.condition) and traits.only and key not in self._piles[traits.only[0]]:
            self._pile(traits.only[0], key, np.full(self._counts[traits.only[0]], PLAIN[key]))

    def hold_back_joiners(self) -> None:
        """Before round 1: a node whose first event is a join is absent until then."""
        for round_ in sorted(self._starts.keys() | self._ends.keys(), reverse=True):
            turns = _turns(self._starts.get(round_, []), self._ends.get(round_, []))
            for arrives, one in reversed(turns):
                for role in ROLES:
                    self.present[role][one.nodes[role]] = not arrives

    def advance(self, round_: int) -> bool:
        """Returns whether any event starts or ends in `round_`."""
        if round_ not in self._starts and round_ not in self._ends:
            return False
        started, ended = self._starts.pop(round_, []), self._ends.pop(round_, [])
        for arrives, one in _turns(started, ended):
            for role in ROLES:
                present, nodes = self.present[role], one.nodes[role]
                self.incarnation[role] = self.incarnation[role] + (arrives & nodes & ~present)
                self.present[role] = np.where(nodes, arrives, present)
        leaving: dict[Pile, set[Scheduled]] = defaultdict(set)
        for one in ended:
            self._outages -= one.event.kind == Kind.BROKER_RESTART
            for pile in self._piles_of(one):
                leaving[pile].add(one)
        for pile, events in leaving.items():
            pile.remove(events)
        for one in started:
            self._outages += one.event.kind == Kind.BROKER_RESTART
            for pile in self._piles_of(one):
                pile.add(one)
        return True

    def conditions(self, role: Role) -> Conditions:
        """All that the events decide, but for who is there."""
        tops = {key: pile.top for key, pile in self._piles[role].items()}
        profiles = self._network.profiles(role, tops.pop("network"))
        return cast(Conditions, tops) | profiles

    def _pile(self, role: Role, key: str, plain: Any) -> None:
        links = self._links  # `lay` must not hold `self`, or only the cycle collector could free it

        def lay(one: Scheduled, old: Any) -> Any:
            conditions: Any = {key: old.copy()}
            one.affect(conditions, role, links)
            return conditions[key]

        self._piles[role][key] = Pile(plain, lay)

    def _piles_of(self, one: Scheduled) -> list[Pile]:
        key = _CONDITION.get(one.event.kind) or one.event.traits.condition
        return [piles[key] for piles in self._piles.values() if key in piles]


def _turns(started: list[Scheduled], ended: list[Scheduled]) -> list[tuple[bool, Scheduled]]:
    """The comings and goings of one round, with whether each is a coming. Goings are first."""
    turns = [
        (one.event.traits.presence == starts, one)
        for starts, events in ((True, started), (False, ended))
        for one in events
        if one.event.traits.presence is not None
    ]
    return sorted(turns, key=lambda turn: turn[0])
