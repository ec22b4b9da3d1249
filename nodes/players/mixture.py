"""A group whose nodes play different rules of one format. Each rule sees only its own nodes.

What is sent stands in one `State` for the whole group. What a rule remembers stays with its part.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bandmarket.arrays import Bools, Ints
from nodes.brief import OwnTerms, Terms
from nodes.rules import Heard, Rule, State, Users, load_rule
from nodes.rules.interface import Group
from nodes.rules.parts import Nodes, Wrapper, answer, copied, group_part, start, state_part


class Part(NamedTuple):
    """The nodes in `rows`, with their links, play `algorithm`."""

    algorithm: str
    options: dict[str, Any]
    rows: Ints
    link: Ints

    @property
    def key(self) -> str:
        return _key(self.algorithm, self.options)


RuleMaker = Callable[[Part], Rule]


def plain_rule(part: Part) -> Rule:
    return load_rule(part.algorithm, part.options)


def parts_of(terms: Terms, own: Sequence[OwnTerms | None] | None, group: Group) -> list[Part]:
    """A part for each rule that any node plays. `own` is the condition `terms`."""
    shared = _key(terms.algorithm, terms.options)
    rules, rows = {shared: (terms.algorithm, terms.options)}, dict[str, list[int]]()
    if own is None:
        return [Part(*rules[shared], np.arange(group.count), np.arange(group.links))]
    for row, one in enumerate(own):
        key = shared
        if one and "algorithm" in one:
            rule = one["algorithm"], one["options"]
            rules.setdefault(key := _key(*rule), rule)
        rows.setdefault(key, []).append(row)
    return [
        Part(*rules[key], np.array(mine), np.isin(group.owner, mine).nonzero()[0])
        for key, mine in rows.items()
    ]


@dataclass(eq=False)
class MixedState(State):
    """`memories` has a state for each part, whose `value` and `extras` are out of date."""

    memories: list[State] = field(default_factory=list)


class Mixture(Wrapper):
    """The rules of one player. `playing` names the one that was called last."""

    def __init__(self, parts: Sequence[Part], rules: Sequence[Rule]) -> None:
        super().__init__(rules[0])
        self.parts, self._rules, self.playing = parts, rules, parts[0].algorithm
        self._views: list[Any] = []
        self._known: tuple[Any, Any] = None, None

    def _start(self, group: Nodes) -> State:
        self._look_at(group)
        uses = isinstance(group, Users)
        size, extras = (
            (group.links, self.demand_extras) if uses else (group.count, self.price_extras)
        )
        state = MixedState(np.zeros(size), np.zeros((extras, size)))
        for part, rule, view in zip(self.parts, self._rules, self._views, strict=True):
            self.playing = part.algorithm
            state.memories.append(start(rule, view))
            _hand_in(state, state.memories[-1], part.link if uses else part.rows)
        return state

    def _answer(self, group: Nodes, heard: Heard, state: State) -> None:
        assert isinstance(state, MixedState)
        self._look_at(group)
        uses = isinstance(group, Users)
        each = zip(self.parts, self._rules, self._views, state.memories, strict=True)
        for (self.playing, _, rows, link), rule, view, own in each:
            sent = link if uses else rows
            own.value, own.extras = state.value[sent], state.extras.take(sent, axis=1)
            its = Heard(
                heard.value[link],
                heard.extras.take(link, axis=1),
                heard.live[link],
                heard.silence[link],
                heard.sequence[link],
                heard.lag[link],
            )
            answer(rule, view, its, own)
            _hand_in(state, own, sent)

    def _look_at(self, group: Nodes) -> None:
        """Bring each part's view up to date. A player replaces an array that has changed."""
        amounts, utility = (
            (group.channel, group.utility) if isinstance(group, Users) else (group.capacity, None)
        )
        if not self._views or utility is not self._known[1]:
            self._views = [
                group_part(group, rows, link, rows.searchsorted(group.owner[link]))
                for _, _, rows, link in self.parts
            ]
        elif amounts is not self._known[0]:
            for (_, _, rows, link), view in zip(self.parts, self._views, strict=True):
                if isinstance(group, Users):
                    view.channel = amounts[link]
                    view.signal = None if group.signal is None else group.signal[link]
                else:
                    view.capacity = amounts[rows]
        self._known = amounts, utility


def memories(state: State) -> list[State]:
    """The states that hold what the rules remember, one for each part."""
    return state.memories if isinstance(state, MixedState) else [state]


def copy_of(state: State) -> State:
    if isinstance(state, MixedState):
        value, extras = state.value.copy(), state.extras.copy()
        return MixedState(value, extras, memories=list(map(copied, state.memories)))
    return copied(state)


def inherited(
    view: Group, parts: Sequence[Part], old: Sequence[Part], state: State, nodes: Ints, links: Ints
) -> State:
    """The `state` of a group with the parts `old`, cut down to these of its nodes and links."""
    before = {part.key: (part, own) for part, own in zip(old, memories(state), strict=True)}
    whole, kept = state_part(view, State(state.value, state.extras), nodes, links), []
    for part in parts:
        was, own = before[part.key]
        places = was.rows.searchsorted(nodes[part.rows]), was.link.searchsorted(links[part.link])
        kept.append(state_part(view, own, *places))
    if len(kept) == 1:
        return State(whole.value, whole.extras, kept[0].node, kept[0].link)
    return MixedState(whole.value, whole.extras, memories=kept)


def masks_of(parts: Sequence[Part], nodes: Bools, links: Bools) -> list[tuple[Bools, Bools]]:
    """Each part's share of a mask over the nodes, and of one over the links."""
    if len(parts) == 1:
        return [(nodes, links)]
    return [(nodes[part.rows], links[part.link]) for part in parts]


def check_shapes(state: State, size: int, extras: int) -> None:
    if state.value.shape != (size,) or state.extras.shape != (extras, size):
        raise ValueError(
            f"value and extras have shapes {state.value.shape} and {state.extras.shape}; "
            f"expected {(size,)} and {(extras, size)}"
        )


def _hand_in(state: State, own: State, sent: Ints) -> None:
    check_shapes(own, len(sent), len(state.extras))
    state.value[sent] = own.value
    for row, theirs in zip(state.extras, own.extras, strict=True):
        row[sent] = theirs


def _key(algorithm: str, options: dict[str, Any]) -> str:
    return repr((algorithm, sorted(options.items())))
