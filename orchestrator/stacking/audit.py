"""Keeps a user's own rule from carrying anything from one run of a stack to another.

The runs take turns to be played alone too, by a second copy of the rule, and must come out the
same to the last bit. When the rule raises, each run is played alone, to find whose fault it is.
"""

from collections.abc import Sequence

import numpy as np

from bandmarket.arrays import Ints
from nodes.players.mixture import Part
from nodes.rules import Heard, State, Users, load_rule
from nodes.rules.faults import rule_fault
from nodes.rules.parts import (
    STRIDE,
    Nodes,
    Wrapper,
    answer,
    copied,
    group_part,
    heard_part,
    start,
    state_part,
)

EVERY_TICK_UNTIL, THEN_EVERY = 100, 4


class NotStackableError(Exception):
    """The rule does not do in a stack what it does alone."""


class Audited(Wrapper):
    """A rule of one side. `faults` gains the runs in which it raises."""

    def __init__(self, part: Part) -> None:
        super().__init__(load_rule(part.algorithm, part.options))
        self._algorithm, self._twin = part.algorithm, load_rule(part.algorithm, part.options)
        self.parts: list[tuple[slice, slice]] = []  # of the runs in which any node plays it
        self._runs: list[int] = []
        self.faults: dict[int, Exception] = {}
        self._ticks = self._turn = 0

    def lay_out(self, part: Part, runs: Sequence[tuple[slice, slice]]) -> None:
        """`runs` has each run's nodes and links in the whole side, of which `part` plays this."""
        own = [(_within(part.rows, nodes), _within(part.link, links)) for nodes, links in runs]
        self._runs = [k for k, (nodes, _) in enumerate(own) if nodes.stop > nodes.start]
        self.parts = [own[k] for k in self._runs]

    def _start(self, group: Nodes) -> State:
        state = start(self._rule, group)
        own, rows, link = self._part(group, len(self.parts) - 1)
        _compare(start(self._twin, own), state_part(group, state, rows, link))
        return state

    def _answer(self, group: Nodes, heard: Heard, state: State) -> None:
        before = copied(state)
        try:
            answer(self._rule, group, heard, state)
        except Exception:
            self._answer_apart(group, heard, before, state)
            return
        self._ticks += 1
        if self._ticks <= EVERY_TICK_UNTIL or self._ticks % THEN_EVERY == 0:
            self._turn += STRIDE
            own, rows, link = self._part(group, self._turn % len(self.parts))
            alone = state_part(group, before, rows, link)
            answer(self._twin, own, heard_part(heard, link), alone)
            _compare(alone, state_part(group, state, rows, link))

    def _answer_apart(self, group: Nodes, heard: Heard, before: State, state: State) -> None:
        each = []
        for k in range(len(self.parts)):
            own, rows, link = self._part(group, k)
            each.append(state_part(group, before, rows, link))
            try:
                answer(self._twin, own, heard_part(heard, link), each[k])
            except Exception as error:
                role = "user" if isinstance(group, Users) else "provider"
                self.faults[self._runs[k]] = rule_fault(self._algorithm, role, error)
                each[k] = state_part(group, before, rows, link)
        if not self.faults:
            raise NotStackableError
        state.value = np.concatenate([one.value for one in each])
        state.extras = np.concatenate([one.extras for one in each], axis=-1)
        for memory, apart in (
            (state.node, [s.node for s in each]),
            (state.link, [s.link for s in each]),
        ):
            memory.clear()
            for name in set().union(*apart):
                memory[name] = np.concatenate([one[name] for one in apart], axis=-1)

    def _part(self, group: Nodes, k: int) -> tuple[Nodes, Ints, Ints]:
        rows, link = (np.arange(part.start, part.stop) for part in self.parts[k])
        return group_part(group, rows, link, group.owner[link] - rows[0]), rows, link


def _within(chosen: Ints, span: slice) -> slice:
    return slice(*chosen.searchsorted((span.start, span.stop)).tolist())


def _compare(alone: State, stacked: State) -> None:
    ours, theirs = (
        (s.value, s.extras, *s.node.values(), *s.link.values()) for s in (alone, stacked)
    )
    if not all(one.tobytes() == other.tobytes() for one, other in zip(ours, theirs, strict=True)):
        raise NotStackableError
