"""Everything that happens to the nodes, round by round, whatever carries their messages.

The conditions of a round follow from the scenario alone, never from what the nodes did. So the
world can be worked out ahead of the market, and is the same in the simulator and live. Files are
the exception: a user is idle once the ledger has served them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b
from typing import Any, cast

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.comparison import signal_strengths
from bandmarket.errors import Caution, InputError
from bandmarket.market import Market
from broker.links.draws import keys_of
from nodes.brief import FIRST_LEASE, ROLES, Conditions, Role, Terms
from nodes.players.deadband import HEARTBEAT
from nodes.players.pace import Pace
from orchestrator.inputs.code import with_code
from orchestrator.scenario import Event, Scenario
from orchestrator.traffic.source import Traffic
from orchestrator.world.casting import Casting
from orchestrator.world.channels import Channels
from orchestrator.world.course import Course
from orchestrator.world.effects import Effects
from orchestrator.world.estimates import Estimates
from orchestrator.world.network import Network
from orchestrator.world.standing import Standing
from orchestrator.world.timeline import Scheduled


@dataclass(frozen=True)
class Change:
    """What is new from `round` on: the entries of each role's conditions, and the market."""

    round: int
    conditions: dict[Role, Conditions]
    standing: Standing
    broker_down: bool


class World:
    """`round` is the last round worked out; `conditions` and `standing` are that round's."""

    def __init__(self, scenario: Scenario, market: Market, tick_s: float) -> None:
        market = with_code(market)
        self.scenario, self.market, self.tick_s, self.round = scenario, market, tick_s, 0
        self.casting = Casting(scenario, market)
        self.rule = self.casting.rule
        channels = Channels(scenario, market, tick_s)
        self.course = Course(channels)
        if not len(market.links) and channels.users_present is None:
            raise InputError("no user hears any provider, so there is no market to run")
        self.links, self.moves_until = channels.links, channels.moves_until
        self.moving, self.users_move = self.moves_until > 0, channels.users_move
        self._estimates = None
        if scenario.channel_error:
            self._estimates = Estimates(market, self.links, scenario.seed, scenario.channel_error)
        self.network = Network(scenario, self.casting.chosen, self.links, tick_s)
        self.events: list[Scheduled] = []
        # The round of the last scheduled change, not counting motion that never ends.
        self.last_change = int(self.moves_until) if self.moves_until < np.inf else 0
        self._effects = Effects(market, self.links, self.network)
        for event in scenario.events:
            self.schedule(event)
        self._effects.hold_back_joiners()
        self.traffic = Traffic(scenario, market, tick_s) if scenario.bursty else None
        self.solves = not scenario.bursty if scenario.equilibrium is None else scenario.equilibrium
        self.seeks_equilibrium = self.rule.seeks_equilibrium and self.solves and not self.traffic
        self.conditions = self._all_conditions()
        if self.traffic is not None:
            self.conditions["user"]["idle"] = np.ones(market.users, dtype=bool)
            self._survey()
        self.standing = self._standing(None)

    @property
    def terms(self) -> Terms:
        scenario = self.scenario
        # A hash, so that no node is handed the number that generates every other node's channels.
        seed = int.from_bytes(blake2b(str(scenario.seed).encode(), digest_size=6).digest())
        return Terms(
            scenario.algorithm,
            scenario.rule_options(),
            seed,
            FIRST_LEASE if scenario.lease == "auto" else scenario.lease,
            scenario.tolerance,
            self.tick_s,
            scenario.whole_ticks,
            scenario.tick_spread,
            scenario.skip,
            scenario.lease == "auto",
            scenario.bits,
            scenario.deadband or None,
        )

    def pace(self, role: Role) -> Pace:
        """Which nodes of `role` tick in each round, as they work it out themselves."""
        skip, period = self.casting.skip[role], self.casting.period[role]
        keys = keys_of(self.terms.seed, ROLES.index(role), np.arange(len(skip)))
        return Pace(keys, self.scenario.tick_spread, skip, period)

    @cached_property
    def least_ticks_a_round(self) -> float:
        """The mean pace of the slowest clock that any node may have."""
        each = ((1 - self.casting.skip[role]) / self.casting.period[role] for role in ROLES)
        return (1 - self.scenario.tick_spread) * min(float(own.min()) for own in each)

    @property
    def least_messages_a_round(self) -> float:
        """The mean pace at which the quietest node must speak, and at which leases run."""
        return self.least_ticks_a_round / self._heartbeat

    @property
    def _heartbeat(self) -> int:
        return HEARTBEAT if self.scenario.deadband else 1

    @cached_property
    def longest_period(self) -> int:
        """The most rounds that any node means to leave between two messages."""
        return self._heartbeat * max(int(period.max()) for period in self.casting.period.values())

    @property
    def warnings(self) -> list[str]:
        """Of the link traces, and of settings that were given and had no effect."""
        warnings = [*self.network.warnings, *self._channels.warnings]
        for table, choices, chosen in (
            ("overrides", self.scenario.overrides, self.casting.chosen),
            ("events", [one.event for one in self.events], [one.nodes for one in self.events]),
        ):
            for k, (choice, nodes) in enumerate(zip(choices, chosen, strict=True)):
                if choice.share and not any(mask.any() for mask in nodes.values()):
                    text = f"{table}[{k}] has no effect: a share of {choice.share:g} is no node"
                    warnings.append(Caution("empty_share", text))
                    break
        has = self.rule.demand_extras
        for k, one in enumerate(self.events):
            if one.extras_falsified > has:
                text = (
                    f"events[{k}] lies in extra number {one.extras_falsified - 1}, which the "
                    f"demands of {self.scenario.algorithm} lack: they have {has or 'none'}. "
                    "That part of the lie had no effect"
                )
                warnings.append(Caution("unused_lie", text))
                break
        return warnings

    @property
    def _channels(self) -> Channels:
        return self.course.channels

    def share_course(self, other: World) -> None:
        """Before round 1: use the course of `other`, which has the same market and `course_key`.

        From then on neither may advance by more than a round ahead of the other, or gain an event.
        A channel function may have other links in a run of another length, which then keeps apart.
        """
        ours, theirs = self.links, other.links
        if np.array_equal((ours.user, ours.provider), (theirs.user, theirs.provider)):
            self.course = other.course

    def check(self, event: Event) -> Scheduled:
        """Raise InputError unless the event suits this market."""
        self.network.check(event)
        where = f"events[{len(self.events)}]"
        return Scheduled.of(event, self.market, self.tick_s, where, self.scenario.seed)

    def schedule(self, event: Event) -> None:
        """Add an event. In mid-run it must start after `round`."""
        one = self.check(event)
        if one.start <= self.round:
            raise InputError(f"at is {event.at}; expected a round after {self.round}")
        self.events.append(one)
        self._effects.schedule(one)
        self.last_change = max(self.last_change, one.last)

    def advance(self) -> Change | None:
        """Work out the next round. None if it is as the last one was."""
        self.round += 1
        moved = self.round <= self.moves_until
        came_or_went = moved and self.course.move(self.round)
        if self._effects.advance(self.round) or came_or_went:
            now = self._all_conditions()
        elif moved:
            now = {role: self._channel_conditions(role) for role in ROLES}
        else:
            now = {}
        if not (now or self.traffic):
            return None
        news = {role: _differences(now.get(role, {}), self.conditions[role]) for role in ROLES}
        self.conditions = {role: self.conditions[role] | news[role] for role in ROLES}
        if self.traffic is not None:
            if now:
                self._survey()
            idle = self.traffic.idle(self.round, self.covered)
            if not np.array_equal(idle, self.conditions["user"]["idle"]):
                news["user"]["idle"] = self.conditions["user"]["idle"] = idle
            elif not now:
                return None
        if now or self.solves:
            self.standing = self._standing(self.standing)
        else:
            self.standing = replace(self.standing, conditions=self.conditions)
        if not (self.traffic and self.solves):  # or else the market is of this run's busy users
            self.course.standings = {self.round: self.standing}
        return Change(self.round, news, self.standing, self._effects.broker_down)

    def _survey(self) -> None:
        """`covered` (I,) are the users who are there and in range of a site, up or down."""
        in_range = self.links.sum_by_user(self._channels.channel) > 0
        self.covered = self.conditions["user"]["present"] & in_range

    def _standing(self, before: Standing | None) -> Standing:
        now = self._channels
        return Standing.of(
            self.market,
            self.links,
            self.conditions,
            now.user_xy_m,
            before,
            now.channel,
            now.log_snr,
            self.course.standings.get(self.round),
            self._signal(self.conditions["user"]["channel"]),
            self.casting.cheats,
            self.rule.one_radio,
            self.solves,
        )

    def _signal(self, channel: Floats) -> Floats:
        """(L,): the strengths that users measure, who take their channels for `channel`."""
        log_snr = self._channels.log_snr
        if log_snr is not None and self._estimates is not None:
            log_snr = self._estimates.of_log_snr(log_snr)
        measured = replace(self.links, channel=channel, log_snr=log_snr)
        return signal_strengths(measured, self.market.radio)

    def _all_conditions(self) -> dict[Role, Conditions]:
        self._channels.transmit(self._effects.present["provider"])
        return {role: self._conditions(role) for role in ROLES}

    def _conditions(self, role: Role) -> Conditions:
        present, incarnation = self._effects.present[role], self._effects.incarnation[role]
        if role == "user" and (traced := self._channels.users_present) is not None:
            present, incarnation = present & traced, incarnation + self._channels.arrivals
        conditions: Conditions = {"present": present, "incarnation": incarnation}
        if role in self.casting.terms:
            conditions["terms"] = self.casting.terms[role]
        return conditions | self._effects.conditions(role) | self._channel_conditions(role)

    def _channel_conditions(self, role: Role) -> Conditions:
        channel = self._channels.channel
        own: Conditions = {"extra_loss": self.network.extra_loss(role, channel)}
        if role == "user":
            estimates = self._estimates
            own["channel"] = channel if estimates is None else estimates.of(channel)
            if self.casting.reads_signal:
                own["signal"] = self._signal(own["channel"])
        return own


def _differences(now: Conditions, before: Conditions) -> Conditions:
    return cast(Conditions, {k: v for k, v in now.items() if not _equal(v, before.get(k))})


def _equal(new: Any, old: Any) -> bool:
    if new is old:
        return True
    if isinstance(new, np.ndarray) or isinstance(old, np.ndarray):
        return np.array_equal(new, old)
    return bool(new == old)
