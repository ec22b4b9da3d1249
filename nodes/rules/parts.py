"""What it takes to play a rule on some nodes of a group, beside the whole. Parts are copies."""

from abc import abstractmethod
from copy import copy
from dataclasses import fields, replace
from typing import Any, TypeVar

from bandmarket.arrays import Floats, Ints
from nodes.rules.interface import Group, Heard, Providers, Rule, State, Users

Nodes = TypeVar("Nodes", Users, Providers)
STRIDE = 1_000_003  # a prime, so that turns taken with it reach every part and lie far apart


class Wrapper(Rule):
    """A rule around another, which treats both sides alike."""

    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self.price_extras, self.demand_extras = rule.price_extras, rule.demand_extras
        self.one_radio, self.reads_signal = rule.one_radio, rule.reads_signal
        self.format, self.seeks_equilibrium = rule.format, rule.seeks_equilibrium

    def start_users(self, users: Users) -> State:
        return self._start(users)

    def start_providers(self, providers: Providers) -> State:
        return self._start(providers)

    def answer_prices(self, users: Users, prices: Heard, state: State) -> None:
        self._answer(users, prices, state)

    def answer_demands(self, providers: Providers, demands: Heard, state: State) -> None:
        self._answer(providers, demands, state)

    def extras_of_demand(self, demand: Floats, prices: Heard, state: State) -> Floats:
        return self._rule.extras_of_demand(demand, prices, state)

    @abstractmethod
    def _start(self, group: Nodes) -> State: ...

    @abstractmethod
    def _answer(self, group: Nodes, heard: Heard, state: State) -> None: ...


def group_part(group: Nodes, rows: Ints, link: Ints, owner: Ints) -> Nodes:
    """The nodes in `rows` with the links in `link`, which belong to the new rows `owner`."""
    own: dict[str, Any]
    if isinstance(group, Users):
        utility = group.utility.take(rows)
        own = {"channel": group.channel[link], "utility": utility, "draw": group.draw[link]}
        own["signal"] = None if group.signal is None else group.signal[link]
    else:
        own = {"capacity": group.capacity[rows], "draw": group.draw[rows]}
    return replace(group, count=len(rows), owner=owner, **own)


def heard_part(heard: Heard, link: Ints) -> Heard:
    return Heard(*(getattr(heard, field.name).take(link, axis=-1) for field in fields(heard)))


def state_part(group: Group, state: State, rows: Ints, link: Ints) -> State:
    sent = link if isinstance(group, Users) else rows
    return State(
        state.value[sent],
        state.extras.take(sent, axis=-1),
        {name: array.take(rows, axis=-1) for name, array in state.node.items()},
        {name: array.take(link, axis=-1) for name, array in state.link.items()},
    )


def copied(state: State) -> State:
    node, link = (
        {name: copy(array) for name, array in d.items()} for d in (state.node, state.link)
    )
    return State(state.value.copy(), state.extras.copy(), node, link)


def start(rule: Rule, group: Nodes) -> State:
    return rule.start_users(group) if isinstance(group, Users) else rule.start_providers(group)


def answer(rule: Rule, group: Nodes, heard: Heard, state: State) -> None:
    if isinstance(group, Users):
        rule.answer_prices(group, heard, state)
    else:
        rule.answer_demands(group, heard, state)
