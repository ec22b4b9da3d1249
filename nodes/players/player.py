"""A tick of a group of nodes: let due messages in, run the rule, say what to send.

Rows are independent. What happens to a node never depends on which others share its group.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Set
from dataclasses import fields
from math import ceil
from operator import add
from typing import Any, NamedTuple, Self, cast

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from broker.links import Batch, Emulator, Profile
from broker.links.draws import keys_of
from nodes.brief import PER_LINK, PER_NODE, ROLES, Brief, Conditions, Terms
from nodes.code import FAULTS
from nodes.players.deadband import HEARTBEAT, Band, CalmInbox, Deadband
from nodes.players.inbox import VALUE, Inbox
from nodes.players.leases import LONGEST_LEASE, REVIEW_EVERY, SHORTEST_LEASE, Leases
from nodes.players.mixture import (
    Mixture,
    RuleMaker,
    check_shapes,
    copy_of,
    inherited,
    masks_of,
    memories,
    parts_of,
    plain_rule,
)
from nodes.players.pace import Pace
from nodes.players.settling import CHECK_EVERY, CHECKS_IN_A_ROW
from nodes.players.steering import Steering
from nodes.rules import Heard, Rule, RuleError, State
from nodes.rules.constants import ONE
from nodes.rules.faults import rule_fault
from nodes.rules.interface import Group

TICK = np.array(1)  # NumPy adds it faster than a Python number
_MANY = 5_000  # entries
STALL_S = 0.25  # a busy machine can keep a healthy process waiting for this long
_ARRAYS, _PROFILE = PER_NODE | PER_LINK, {field.name for field in fields(Profile)}


class Counts(NamedTuple):
    """One round's messages, counted per receiver. `age` sums the lag of `aged` demands in use."""

    sent: int = 0
    delivered: int = 0
    dropped: int = 0
    duplicated: int = 0
    age: int = 0
    aged: int = 0

    def plus(self, other: Counts) -> Counts:
        return Counts._make(map(add, self, other))


class RunTerms(NamedTuple):
    """For a group with nodes of several runs: the terms that differ, with an entry a node."""

    seed: Ints
    tick_spread: Floats
    skip: Floats


class Player(ABC):
    """What both sides do alike. `passage`, `heard` and `counts` are those of the last tick."""

    def __init__(
        self,
        brief: Brief,
        terms: Terms,
        own: RunTerms | None = None,
        rule: Rule | RuleMaker | None = None,
    ) -> None:
        self.terms, self.role = terms, brief.role
        self.nodes, self.owner, self.peer = (
            np.asarray(indices, dtype=np.int64)
            for indices in (brief.nodes, brief.owner, brief.peer)
        )
        side, mine = ROLES.index(brief.role), own or terms
        given, group = brief.conditions.get("terms"), Group(len(self.nodes), self.owner)
        self._parts = parts_of(terms, given, group)
        rule = rule or plain_rule
        rules = [rule if isinstance(rule, Rule) else rule(part) for part in self._parts]
        self.rule = rules[0] if len(rules) == 1 else Mixture(self._parts, rules)
        self.node_keys = keys_of(mine.seed, side, self.nodes)
        self.link_keys = keys_of(self.node_keys[self.owner], self.peer)
        self.emulator = Emulator(self.link_keys, terms.whole_ticks)
        self.pace = Pace(self.node_keys, mine.tick_spread, *_clocks(given, mine.skip))
        extras = self.rule.price_extras if brief.role == "user" else self.rule.demand_extras
        self._leases = None
        if terms.auto_lease:
            stall = 0 if terms.whole_ticks else min(ceil(STALL_S / terms.tick_s), LONGEST_LEASE)
            unit = HEARTBEAT if terms.deadband else 1
            self._leases = Leases(group, max(SHORTEST_LEASE, stall // unit), LONGEST_LEASE // unit)
        inbox = len(self.owner), extras, self._leases or terms.lease
        band = Band.of(terms.deadband, self.rule) if terms.deadband else None
        self.inbox = CalmInbox(*inbox, band) if band else Inbox(*inbox)
        self.nothing = Batch(np.zeros(0, dtype=np.int64), self.inbox.table[:, :0].copy())
        self.sequence = np.zeros(len(self.nodes))
        self.settled = np.zeros(len(self.nodes), dtype=bool)
        self._outgoing: Batch | None = None
        self.expired = self.nothing.link  # the links whose lease ran out on a value in this tick
        self._quiet = np.zeros(len(self.nodes), dtype=np.int64)
        self._zeros = np.zeros(len(self.owner))
        self.conditions: Conditions = {}
        self._prepare(brief)
        self._deadband = Deadband(band, *self._sends) if band else None
        self._adopt(brief.conditions)
        self.state = self._guarded(self._start)

    def apply(self, changes: Conditions, round_: int) -> None:
        """Take on new conditions before the tick of `round_`. A new incarnation starts afresh."""
        before = self.conditions["incarnation"]
        self._adopt(changes)
        if "incarnation" not in changes:
            return
        reborn = self.conditions["incarnation"] != before
        if reborn.any():
            self._keep(self._guarded(self._start), reborn)
            self.inbox.forget(reborn[self.owner])
            self.emulator.forget(reborn[self.owner])
            if self._leases is not None:
                self._leases.forget(reborn)
            if self._deadband is not None:
                self._deadband.forget(reborn[self.owner] if self.role == "user" else reborn)
            self.sequence[reborn], self._quiet[reborn], self.settled[reborn] = round_ - 1, 0, False
            self._restarted(reborn)

    def tick(
        self, round_: int, arrivals: Batch, arrived: Floats | None = None, now: float | None = None
    ) -> Batch:
        """Play `round_` and return what to send. On a free clock, pass the times in ticks."""
        self.passage = passage = self.emulator.carry(
            arrivals, round_ if arrived is None else arrived, round_ if now is None else now
        )
        self.inbox.accept(passage.batch)
        awake = _both(self._running, self.pace.ticking(round_))
        thinking = _both(awake, self._willing)
        self.heard = heard = self._read()
        self.expired = self.inbox.expired
        before = None if thinking is None else copy_of(self.state)
        self._guarded(self._answer, heard)
        if self.steering is not None and self.steering.values is not None:
            self._guarded(self._obey, heard, self.steering.values)
        if before is not None and thinking is not None:
            self._keep(before, ~thinking)
        self.sequence += ONE if awake is None else awake
        if round_ % CHECK_EVERY == 0:
            self._quiet = (self._quiet + 1) * self._content(heard)
            self.settled = self._quiet >= CHECKS_IN_A_ROW
        if round_ % REVIEW_EVERY == 0:
            self.inbox.review()
        outgoing = self.post(awake)
        if self._deadband is not None:
            outgoing = self._deadband.thin(outgoing)
        self._outgoing = outgoing
        self.inbox.age(TICK if awake is None else awake[self.owner])
        return outgoing

    @property
    def counts(self) -> Counts:
        if self._outgoing is None:
            return Counts()
        return Counts(self.receivers(self._outgoing), *self.passage[1:4], *self._ages(self.heard))

    def inherit(self, other: Self, nodes: Ints, links: Ints) -> None:
        """Go on from where these nodes and links of `other` are. It cannot go on itself."""
        self.state = inherited(self.view, self._parts, other._parts, other.state, nodes, links)
        self.sequence, self.settled = other.sequence[nodes], other.settled[nodes]
        self._quiet, self.emulator = other._quiet[nodes], other.emulator
        self.emulator.select(links)
        self.inbox.inherit(other.inbox, links)
        if self._leases is not None and other._leases is not None:
            self._leases.inherit(other._leases, nodes, links)
        if self._deadband is not None and other._deadband is not None:
            self._deadband.inherit(other._deadband, links if self.role == "user" else nodes)
        self._adopt(self.conditions)

    def _rounded(self, table: Floats) -> Floats:
        """`table`, with what the rule sends cut to the terms' significant bits."""
        if bits := self.terms.bits:
            fraction, exponent = np.frexp(table[VALUE:])
            table[VALUE:] = np.ldexp(np.rint(np.ldexp(fraction, bits)), exponent - bits)
        return table

    def _adopt(self, changes: Conditions) -> None:
        """What a later release may add to conditions or to a profile is ignored."""
        conditions = self.conditions
        arrays = {k: np.asarray(v) for k, v in changes.items() if v is not None and k in _ARRAYS}
        conditions.update(cast(Conditions, {**changes, **arrays}))
        if changes.keys() & {"present", "paused", "stuck"}:
            self._running = _unless_all(conditions["present"] & ~conditions["paused"])
            self._willing = _unless_all(~conditions["stuck"])
        if "profiles" in changes:
            self._profiles = [
                Profile(**{key: value for key, value in given.items() if key in _PROFILE})
                for given in conditions["profiles"]
            ]
        self._notice(changes.keys())
        cut = conditions["cut"].astype(bool) | ~conditions["present"][self.owner]
        self.emulator.configure(
            self._profiles,
            conditions["profile_of"],
            conditions["extra_loss"],
            cut if self._in_range is None else cut | ~self._in_range,
        )

    def _keep(self, other: State, nodes: Bools) -> None:
        """Give `nodes` their part of `other` in place of their present state."""
        state, links = self.state, nodes[self.owner]
        own = links if self.role == "user" else nodes
        state.value = _where(own, other.value, state.value)
        state.extras = _where(own, other.extras, state.extras)
        parts = self._parts
        each = zip(
            parts, memories(state), memories(other), masks_of(parts, nodes, links), strict=True
        )
        for part, now, then, masks in each:
            for mine, theirs, mask in (
                (now.node, then.node, masks[0]),
                (now.link, then.link, masks[1]),
            ):
                if mine.keys() != theirs.keys():
                    raise RuleError(
                        f"{part.algorithm} must create {sorted(mine.keys() ^ theirs.keys())} "
                        f"in start_{self.role}s, so that a node can sleep and restart"
                    )
                for key in mine:
                    mine[key] = _where(mask, theirs[key], mine[key])

    def _guarded(self, call: Any, *arguments: Any) -> State:
        """Run the rule's code, and put any fault of its into one clear line."""
        try:
            state: State = call(*arguments)
            check_shapes(state, *self._sends)
        except FAULTS as error:
            rule = self.rule
            algorithm = rule.playing if isinstance(rule, Mixture) else self._parts[0].algorithm
            raise rule_fault(algorithm, self.role, error) from error
        return state

    view: Group
    steering: Steering | None = None  # for the next tick, from whoever steps a simulation
    _in_range: Bools | None = None
    _sends: tuple[int, int]  # the number of values, and of extras with each

    def _obey(self, heard: Heard, given: Floats) -> State:
        """Send what is `given` in place of the rule's answer, but where that is NaN."""
        self.state.value = np.where(np.isnan(given), self.state.value, given)
        return self.state

    def _restarted(self, nodes: Bools) -> None:  # noqa: B027
        """Reset what a side keeps outside the rule's state."""

    def _ages(self, heard: Heard) -> tuple[int, int]:
        return 0, 0

    @property
    @abstractmethod
    def held(self) -> Floats:
        """The demands (L,) or the prices (n,) that stand now; 0 for a node that is absent."""

    @abstractmethod
    def post(self, awake: Bools | None) -> Batch:
        """The messages of the `awake` nodes. `link` is a link for users, a row for providers."""

    @abstractmethod
    def receivers(self, outgoing: Batch) -> int:
        """How many receivers `outgoing` has."""

    @abstractmethod
    def _prepare(self, brief: Brief) -> None:
        """Make the view that the rule is given."""

    @abstractmethod
    def _notice(self, changed: Set[str]) -> None:
        """Bring that view up to date with the conditions, of which these have `changed`."""

    @abstractmethod
    def _start(self) -> State: ...

    @abstractmethod
    def _read(self) -> Heard: ...

    @abstractmethod
    def _answer(self, heard: Heard) -> State: ...

    @abstractmethod
    def _content(self, heard: Heard) -> Bools: ...


def _clocks(own: Any, skip: Floats | float) -> tuple[Floats | float, Floats | float]:
    """Each node's `skip` and `period`, given the condition `terms`."""
    if own is None:
        return skip, 1.0
    given = np.array([((one or {}).get("skip", -1), (one or {}).get("period", 1)) for one in own])
    return np.where(given[:, 0] < 0, skip, given[:, 0]), given[:, 1]


def _where(mask: Bools, chosen: Any, others: Any) -> Any:
    """As `np.where` on the last axis, and faster for a few entries among many."""
    alike = (np.shape(chosen), np.result_type(chosen)) == (np.shape(others), np.result_type(others))
    if len(mask) < _MANY or not alike or np.shape(others)[-1:] != mask.shape:
        return np.where(mask, chosen, others)
    merged, some = np.array(others), mask.nonzero()[0]
    merged[..., some] = chosen[..., some]
    return merged


def _unless_all(mask: Bools) -> Bools | None:
    """None stands for every node, which lets the common case skip all masking."""
    return None if mask.all() else mask


def _both(first: Bools | None, second: Bools | None) -> Bools | None:
    if first is None or second is None:
        return second if first is None else first
    return first & second
