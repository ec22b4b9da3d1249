"""Where users and providers differ: what they know, and what they send."""

from collections.abc import Set
from dataclasses import replace
from functools import cache
from typing import Self

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.utilities import Mixed, Utility
from broker.links import Batch
from broker.links.draws import Draw, uniform
from nodes.brief import FIRST_LEASE, Brief, Conditions, Terms
from nodes.players.deadband import HEARTBEAT
from nodes.players.inbox import NEVER, VALUE
from nodes.players.leases import LONGEST_LEASE
from nodes.players.lying import Lies, Said
from nodes.players.mixture import RuleMaker
from nodes.players.player import TICK, Player, RunTerms
from nodes.players.settling import providers_content, users_content
from nodes.rules import Heard, Providers, Rule, State, Users
from nodes.rules.constants import ZERO
from nodes.utilities import loaded, unpacked

# A demand that falls to 0 is repeated every tick at first, then now and again until the lease has
# run out. After that the provider has forgotten the old demand even if every repeat was lost.
# A user cannot know what lease its provider has learnt, so it thins out until the longest.
ZERO_REPEATS, ZERO_REMINDER = 8, 4
LATE_REMINDERS = ((FIRST_LEASE, 8), (200, 32))  # after so many ticks, once in so many


class UserSide(Player):
    """Users: each link carries its own demand to one provider.

    An idle user keeps the prices that reach it, but its rule is shown none, so it demands nothing.
    When it wakes, its rule starts afresh on those prices.
    """

    view: Users
    _lies: Lies | None = None
    _false_demand: Floats | None = None  # what was last said, while any user lies
    _idle: Bools | None = None
    all_heard: Heard | None = None  # in a tick with `steering`, whatever the rule was shown

    def _prepare(self, brief: Brief) -> None:
        self._utility = utility = loaded(unpacked(brief.utility or {}))
        links, draw = len(self.owner), uniform(self.link_keys, Draw.RULE)
        self.view = Users(len(self.nodes), self.owner, np.zeros(links), utility, draw)
        self._sends = (links, self.rule.demand_extras)
        reborn = np.asarray(brief.conditions["incarnation"])[self.owner] > 0
        self._unwanted: Ints = np.where(reborn, 0, NEVER)  # ticks since the link wanted anything
        self._all_wanted = np.zeros(links, dtype=np.int64)
        lease = None if self.terms.auto_lease else self.terms.lease
        self._repeats = _zero_repeats(lease, HEARTBEAT if self.terms.deadband else 1)

    def inherit(self, other: Self, nodes: Ints, links: Ints) -> None:
        super().inherit(other, nodes, links)
        self._unwanted = other._unwanted[links]

    def apply(self, changes: Conditions, round_: int) -> None:
        was_idle = self._idle
        if changes.keys() == {"idle"}:  # this may come in every round, and touches no link
            self.conditions["idle"] = np.asarray(changes["idle"])
            self._notice_idle()
        else:
            super().apply(changes, round_)
        if was_idle is not None and "idle" in changes:
            woken = was_idle > self.conditions["idle"]
            if np.count_nonzero(
                woken if self._willing is None else (woken := woken & self._willing)
            ):
                self._keep(self._guarded(self._start), woken)

    def _notice_idle(self) -> None:
        self._idle, self._listening = None, self._in_range
        if np.count_nonzero(idle := self.conditions.get("idle", False)):
            self._idle = np.array(idle, dtype=bool)
            busy = self.view.spread(~self._idle)
            self._listening = busy if self._in_range is None else busy & self._in_range

    def _notice(self, changed: Set[str]) -> None:
        if "shade" in changed:
            self.view.utility = _shaded(self._utility, self.conditions["shade"])
        if "lie" in changed:
            told, extras = self.conditions["lie"], self.rule.demand_extras
            self._lies = Lies(told, self.owner, self.link_keys, extras) or None
        self.view.channel = self.conditions["channel"].astype(float)
        self.view.signal = self.conditions.get("signal")
        self._in_range = None if self.view.channel.all() else self.view.channel > 0
        scale = (self.conditions["inflation"] * self.conditions["present"])[self.owner]
        self._scale = None if (scale == 1).all() else scale
        self._incarnation = self.conditions["incarnation"][self.owner].astype(float)
        self._plain = self._scale is None and self._in_range is None
        self._notice_idle()

    def _restarted(self, nodes: Bools) -> None:
        # Withdraw whatever the last incarnation asked for.
        self._unwanted = self._unwanted * ~nodes[self.owner]

    def _start(self) -> State:
        return self.rule.start_users(self.view)

    def _read(self) -> Heard:
        if self.steering is None:
            return self.inbox.read(self._zeros, self._listening)
        self.all_heard = heard = self.inbox.read(self._zeros, self._in_range)
        live = heard.live
        for shown in (self._listening, self.steering.allowed):
            live = live if shown is None else live & shown
        return replace(heard, live=live, value=heard.value * live, extras=heard.extras * live)

    def _obey(self, heard: Heard, given: Floats) -> State:
        free, demand = np.isnan(given), np.nan_to_num(given)
        if self._listening is not None:  # out of range, or idle
            demand *= self._listening
        extras = self.rule.extras_of_demand(demand, heard, self.state)
        self.state.extras = np.where(free, self.state.extras, extras)
        self.state.value = np.where(free, self.state.value, demand)
        return self.state

    def _answer(self, heard: Heard) -> State:
        state = self.state
        self.rule.answer_prices(self.view, heard, state)
        if np.count_nonzero(heard.live) < len(heard.live):
            state.value = np.where(heard.live, state.value, 0.0)
            state.extras = np.where(heard.live, state.extras, 0.0)
        return state

    def _content(self, heard: Heard) -> Bools:
        if self.rule.one_radio:  # a user who is attached has no use for its other links
            holds = self.state.value > 0
            free = ~self.view.spread(self.view.total(holds) > 0)
            heard = replace(heard, live=heard.live & (holds | free))
        content = users_content(self.view, heard, self.state.value, self.terms.tolerance)
        return content if self._idle is None else content | self._idle

    @property
    def held(self) -> Floats:
        demand = self.state.value if self._false_demand is None else self._false_demand
        return demand.copy() if self._scale is None else demand * self._scale

    def post(self, awake: Bools | None) -> Batch:
        sequence, self._false_demand = self.view.spread(self.sequence), None
        echo, demand, extras = self.inbox.sequence, self.state.value, self.state.extras
        if self._lies is not None:
            truth = Said(echo, demand, extras)
            echo, demand, extras = self._lies.tell(truth, self.heard.live, sequence)
            self._false_demand = demand
        rows, unwanted = (sequence, self._incarnation, echo, demand, *extras), demand == ZERO
        if awake is None and self._plain and not np.count_nonzero(unwanted):
            self._unwanted = self._all_wanted
            return Batch(self.inbox.every, self._rounded(np.array(rows)))
        for extra in extras:
            unwanted &= extra == ZERO
        self._unwanted = self._unwanted + (TICK if awake is None else awake[self.owner])
        self._unwanted *= unwanted
        speaks = self._repeats.take(self._unwanted, mode="clip")
        if awake is not None:
            speaks &= awake[self.owner]
        if self._in_range is not None:
            speaks &= self._in_range
        link = speaks.nonzero()[0]
        if len(link) == len(speaks):
            link, table = self.inbox.every, np.array(rows)
        else:
            table = np.array([row.take(link) for row in rows])
        if self._scale is not None:
            table[VALUE:] *= self._scale[link]
        return Batch(link, self._rounded(table))

    def receivers(self, outgoing: Batch) -> int:
        return len(outgoing.link)


class ProviderSide(Player):
    """Providers: one price goes out to every user in range."""

    view: Providers

    def _prepare(self, brief: Brief) -> None:
        count, draw = len(self.nodes), uniform(self.node_keys, Draw.RULE)
        self.view = Providers(count, self.owner, np.zeros(count), draw)
        self._sends = (count, self.rule.price_extras)
        self._checked_price, self._every_row = np.zeros(count), np.arange(count)

    def inherit(self, other: Self, nodes: Ints, links: Ints) -> None:
        super().inherit(other, nodes, links)
        self._checked_price = other._checked_price[nodes]

    def _notice(self, changed: Set[str]) -> None:
        self.view.capacity = self.conditions["capacity"] * self.conditions.get("withhold", 1.0)
        self._markup = self.conditions.get("markup")
        self._trading = self.conditions["present"] & (self.view.degree > 0)
        self._all_trade = bool(self._trading.all())
        incarnation = self.conditions["incarnation"].astype(float)
        self._incarnation_and_echo = (incarnation, np.zeros(len(self.nodes)))

    def _start(self) -> State:
        return self.rule.start_providers(self.view)

    def _read(self) -> Heard:
        lag = self.view.spread(self.sequence)
        lag -= self.inbox.echo
        return self.inbox.read(np.maximum(lag, self._zeros, out=lag), None)

    def _answer(self, heard: Heard) -> State:
        self.rule.answer_demands(self.view, heard, self.state)
        return self.state

    def _content(self, heard: Heard) -> Bools:
        last, self._checked_price = self._checked_price, self.state.value.copy()
        return providers_content(self.view, heard, self.state.value, last, self.terms.tolerance)

    def _ages(self, heard: Heard) -> tuple[int, int]:
        lags = heard.lag[(heard.value > ZERO).nonzero()[0]]
        return int(np.add.reduce(lags)), len(lags)

    @property
    def _posted(self) -> Floats:
        return self.state.value if self._markup is None else self.state.value * self._markup

    @property
    def held(self) -> Floats:
        price = self._posted
        return price.copy() if self._all_trade else np.where(self._trading, price, 0.0)

    def post(self, awake: Bools | None) -> Batch:
        state = self.state
        table = np.array((self.sequence, *self._incarnation_and_echo, self._posted, *state.extras))
        self._rounded(table)
        if awake is None and self._all_trade:
            return Batch(self._every_row, table)
        rows = (self._trading if awake is None else self._trading & awake).nonzero()[0]
        return Batch(rows, table.take(rows, axis=1))

    def receivers(self, outgoing: Batch) -> int:
        if outgoing.link is self._every_row:
            return len(self.owner)
        return int(self.view.degree[outgoing.link].sum())


def _shaded(utility: Utility, factor: Floats) -> Utility:
    weight, alpha, shift = utility.power.fields
    power = Utility(weight * factor, alpha, shift)
    if isinstance(utility, Mixed):
        return Mixed(power, utility.scale, utility.curve, utility.curves)
    return power


@cache
def _zero_repeats(lease: int | None, unit: int) -> Bools:
    """Whether a link speaks, by the ticks since it last wanted anything.

    None is a learnt lease. Leases are counted in a `unit` of so many ticks.
    """
    idle = np.arange((unit * lease if lease else LONGEST_LEASE) + 2)
    every = np.full(len(idle), ZERO_REMINDER)
    for after, period in () if lease else LATE_REMINDERS:
        every[unit * after + 1 :] = period
    repeats: Bools = (idle <= ZERO_REPEATS) | (idle % (unit * every) == 0)
    repeats[-1] = False
    return repeats


def make_player(
    brief: Brief, terms: Terms, own: RunTerms | None = None, rule: Rule | RuleMaker | None = None
) -> Player:
    return (UserSide if brief.role == "user" else ProviderSide)(brief, terms, own, rule)
