"""Watches the nodes that someone else wrote, so that their mistakes are not put down to the market.

A mistake that lasts ends the run with a `NodeFault`. One that sound messages follow is a stray: its
receiver drops it, and the result warns. Whether a node meets its conditions is left to `audit`.
"""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from time import monotonic
from typing import Any

import numpy as np

from broker import Bus
from nodes.control import Ability, Message, Topics
from nodes.frames import Frame, Repeat, Unwrapper
from nodes.messages import LARGEST_VALUE, Rejected, decode
from nodes.rules import load_rule
from orchestrator.live.audit import Audit, Overheard
from orchestrator.live.member import Member, Report
from orchestrator.live.offences import Duty, NodeFault, Offence, flaw, in_market_message, loosely
from orchestrator.live.tap import Tap
from orchestrator.verdict import Snapshot
from orchestrator.world import World

IN_A_ROW, LASTING_S = 5, 1.0  # so many bad messages, with no sound one for so long, end a run
MUTE_S = 2.0  # how long a node may report messages as sent while none is overheard
IDLE_S = 5.0  # the wait for a first report, an acknowledgement, or a first lockstep message
DEAF_MESSAGES = 40  # a node is deaf if it shows no sign of so many messages that were due
FAR_AHEAD = 1_000  # a report of a round so far beyond the market's clock is a mistake
REMEMBERED_PRICES = 2_000
_SENDS = {"user": "demand", "provider": "price"}
_REPORTS, _NO_LINK = "reports", -1
# What the nodes of every release with abilities list. These are known to keep the protocol.
_OURS = {"auto_lease", "bits", "reliable", "expired", "frames", "repeats", "sparse", "pieces"}
_ALWAYS_REPORTED = {"missed", "rejected", "transit_s"}  # by the first release, which lists none


@dataclass
class _Streak:
    offence: Offence
    since_s: float
    length: int = 0


class _Watched:
    """One process in one seat."""

    def __init__(self, member: Member, audit: Audit) -> None:
        self.member, self.audit, self.token, seat = member, audit, member.token, member.seat
        ends = zip((seat.owner + seat.nodes.start).tolist(), seat.peer.tolist(), strict=True)
        self.link_of = {pair: link for link, pair in enumerate(ends)}
        self.streaks: dict[Hashable, _Streak] = {}
        self.stamps: dict[Hashable, tuple[int, int]] = {}
        self.heard, self.strays = Overheard(), 0
        self.stray: Offence | None = None
        self.echo, self.amount, self.offered, self.chances = np.zeros((4, len(seat.peer)))
        self.asked = np.zeros(len(seat.peer), dtype=bool)  # the links that it has sent on
        self.held = 0.0  # a user's largest demand, or a provider's last price
        self.answers = False  # whether it has ever bought, or raised its price
        self.spoke_s, self.sends, self.reported = -inf, 0, False
        self.started_s = self.sending_s = self.owing_s = inf


class Conduct:
    """Watches the members of `world`'s run, which has this id `run`, on `bus` and `topics`.

    `clock` gives the seconds for which the orchestrator has been awake.
    """

    def __init__(
        self, world: World, bus: Bus, topics: Topics, run: str, clock: Callable[[], float]
    ) -> None:
        self._world, self._bus, self._topics, self._run = world, bus, topics, run
        self._clock, self._lockstep = clock, world.scenario.lockstep
        self._watched: dict[Member, _Watched] = {}
        self._playing: dict[tuple[str, int], _Watched] = {}  # by role and index
        self._found: list[Offence] = []  # the findings on processes that have been replaced
        self._prices, self._turns = np.zeros(world.links.providers), Counter[int]()
        # When each provider's prices came, by sequence number: after how many of its `_turns`,
        # which are its prices and markers, and at what time.
        self._posted: dict[int, dict[int, tuple[int, float]]] = defaultdict(dict)
        self._nameless: dict[str, tuple[str, bytes]] = {}  # the last bad message with no sender
        rule = load_rule(world.scenario.algorithm, world.scenario.rule_options())
        self.extras = {"price": rule.price_extras, "demand": rule.demand_extras}
        self._unwrap = {kind: Unwrapper(run, count) for kind, count in self.extras.items()}
        self._tap: Tap | None = None
        self._listening: asyncio.Task[None] | None = None

    @property
    def ready(self) -> bool:
        """Whether the market may start without its first messages going unheard."""
        return self._tap is None or self._tap.tried

    def seated(self, member: Member, program: bool) -> None:
        """`member` has a new holder, which is a `program` of `--node` or not."""
        if gone := self._watched.pop(member, None):
            self._found += self._findings(gone)
        seat = member.seat
        names = [(seat.role, index) for index in range(seat.nodes.start, seat.nodes.stop)]
        if member.can >= _OURS and not program:
            for name in names if gone else ():
                del self._playing[name]
            return
        audit = Audit(member, self._world.terms, member.newest_round)
        audit.vouched = bool(member.can & {Ability.EMULATES, Ability.RELIABLE})
        one = self._watched[member] = _Watched(member, audit)
        self._playing |= dict.fromkeys(names, one)
        if seat.role == "user":
            one.offered = self._prices[seat.peer]
        if self._tap is None:
            place = (self._bus.endpoint, self._topics, self._world.links.providers)
            self._tap = Tap(*place, self.overheard, self._clock)

    def listen(self) -> None:
        """Open the tap, if it is needed and is not open."""
        if self._tap is not None and self._listening is None:
            self._listening = asyncio.create_task(self._tap.listen())

    async def close(self) -> None:
        """Close the tap."""
        if self._listening is not None:
            self._listening.cancel()
            with suppress(asyncio.CancelledError):
                await self._listening

    def planned(self, member: Member) -> None:
        """`member` has been given a further step."""
        if one := self._watched.get(member):
            one.audit.steps.append(member.planned[-1])

    def reported(self, member: Member, message: Message, reports: list[Report]) -> None:
        """`member` has sent this sound `message`, with new `reports`, and is yet to acknowledge."""
        if not (reports and (one := self._watched.get(member))):
            return
        now_s, audit, delivered = self._clock(), one.audit, one.audit.counts.delivered
        one.streaks.pop(_REPORTS, None)
        audit.vouched |= not member.can and message.keys() >= _ALWAYS_REPORTED
        if member.seat.role == "user":
            arrivals = (total := self._prices[member.seat.peer]) - one.offered
            one.offered = total
        else:
            arrivals, one.offered = one.offered, np.zeros(len(one.offered))
        audit.take(reports, arrivals, one.heard, monotonic())
        one.heard, one.reported = Overheard(first_demand=one.heard.first_demand), True
        running = member.conditions["present"].all() and not member.conditions["paused"].any()
        one.chances += arrivals * audit.due.sure * (running and not message.get("cut_off"))
        for report in reports:
            held = float(report.held.max(initial=0))
            one.answers |= held > one.held and (member.seat.role == "user" or one.held > 0)
            one.held, one.sends = held, one.sends + int(report.counts[0] > 0)
        if one.sends:
            one.sending_s = min(one.sending_s, now_s)
        stands = member.overdue and message["step"] <= member.acknowledged
        hears = audit.counts.delivered > delivered
        one.owing_s = min(one.owing_s, now_s) if stands and hears else inf

    def misreported(self, member: Member, found: str, payload: bytes) -> None:
        """`member` has sent the report `payload`, which has the flaw `found`."""
        if one := self._watched.get(member):
            self._offend(one, _REPORTS, Duty.REPORT, found, payload)

    def overheard(self, kind: str, provider: int, payload: bytes, users: range | None) -> None:
        """`payload` has passed on the topic of this `kind`, price or demand, and `provider`.

        If it was sent with a seat's own key, it is never put down to any but that key's `users`.
        """
        extras, unwrap = self.extras[kind], self._unwrap[kind]
        try:
            sender, row = decode(payload, self._run, extras)
            if not (row or self._lockstep):
                raise Rejected("malformed")
        except Rejected:
            match unwrap(payload):
                case Frame(senders, table, _):
                    for sender, column in zip(senders.tolist(), table.T.tolist(), strict=True):
                        if users is None or sender in users:
                            self._sound(kind, provider, sender, column, payload)
                case Repeat() if self._lockstep:
                    pass
                case _:
                    self._unsound(kind, provider, payload, users)
        else:
            if users is None or sender in users:
                self._sound(kind, provider, sender, row, payload)

    def look(self, round_: float) -> None:
        """Raise if some node's mistake has lasted. The market's clock is at `round_`."""
        for one in self._watched.values():
            if one.member.token == one.token and one.member.has_played:
                one.started_s = min(one.started_s, self._clock())
                for offence in self._lasting(one):
                    raise NodeFault.of(offence)
                if one.member.newest_round > 2 * round_ + FAR_AHEAD:
                    expected = f"about {round_:.0f}, counted on from the `clock` of its orders"
                    found = flaw("round", one.member.newest_round, expected)
                    raise NodeFault.of(Offence.of(one.member.seat.name, Duty.REPORT, found))

    def review(self, members: list[Member], last: Snapshot, invalid: bool) -> list[str]:
        """After a run of these `members` that failed at `last`: raise if a node is the cause.

        If a value was `invalid` and it is one of our nodes that held it, that is a warning, which
        is returned.
        """
        for one in self._watched.values():
            for streak in one.streaks.values():
                if streak.length >= IN_A_ROW or (invalid and streak.offence.duty is Duty.MESSAGE):
                    raise NodeFault.of(streak.offence)
            heard_s = self._tap.listened_s(one.sending_s) if self._tap else 0
            if one.spoke_s == -inf and one.sends >= IN_A_ROW and heard_s > 0:
                raise NodeFault.of(self._mute(one))
        held: list[str] = []
        for member in members if invalid else ():
            seat = member.seat
            values = last.demand[seat.link] if seat.role == "user" else last.prices[seat.nodes]
            if not ((values >= 0) & (values < inf)).all():
                found = flaw("held", values.tolist(), f"numbers from 0 to {LARGEST_VALUE:g}")
                found += f", in round {last.round:,}"
                if member in self._watched:
                    raise NodeFault.of(Offence.of(seat.name, Duty.REPORT, found))
                held.append(f"{seat.name} ended the run: {found}")
        return held[:1]

    def findings(self) -> list[Offence]:
        """At the end: what did not end the run, but belongs in its result."""
        members = sorted(self._watched, key=lambda one: (one.seat.role, one.seat.nodes.start))
        return self._found + [x for one in members for x in self._findings(self._watched[one])]

    def _findings(self, one: _Watched) -> list[Offence]:
        found = one.audit.findings()
        if one.stray is not None:
            text = f"{one.stray.text} ({one.strays:,} of its messages were dropped)"
            found.append(Offence(one.stray.duty, text))
        return found

    def _sound(self, kind: str, provider: int, sender: int, row: list[Any], payload: bytes) -> None:
        one = self._playing.get(("provider" if kind == "price" else "user", sender))
        if kind == "price" and sender != provider:
            if one:
                topic = flaw(
                    "topic", self._topics.price(provider), repr(self._topics.price(sender))
                )
                self._offend(one, None, Duty.TOPIC, topic, payload)
            elif one := self._playing.get(("provider", provider)):
                found = flaw("sender", sender, f"{provider}, its own index")
                self._offend(one, None, Duty.MESSAGE, found, payload)
            return
        if kind == "price" and provider < len(self._prices):
            self._turns[provider] += 1
            if row:
                self._prices[provider] += 1
                posted = self._posted[provider]
                posted.pop(row[0], None)
                posted[row[0]] = self._turns[provider], monotonic()
                if len(posted) > REMEMBERED_PRICES:
                    del posted[next(iter(posted))]
        elif kind == "demand" and row:
            self._demanded(one, provider, sender, row)
        if one is None:
            return
        link = None if kind == "price" else one.link_of.get((sender, provider), _NO_LINK)
        if link == _NO_LINK:
            found = flaw("topic", self._topics.demand(provider), "demand/J for a J in `peer`")
            self._offend(one, link, Duty.TOPIC, found, payload)
            return
        one.spoke_s = self._clock()
        if row:
            stamp, before = (row[1], row[0]), one.stamps.get(link, (-1, -1))
            one.stamps[link] = stamp
            if stamp <= before:
                found = flaw("sequence", row[0], f"more than the {before[1]} before it")
                self._offend(one, link, Duty.SEQUENCE, found, payload)
                return
        one.streaks.pop(link, None)
        one.streaks.pop(_NO_LINK, None)

    def _demanded(self, user: _Watched | None, provider: int, sender: int, row: list[Any]) -> None:
        """A price's age is the greater of two measures: later prices or markers, and time."""
        sequence, _, echo, amount = row[:4]
        posted = self._posted.get(provider, {})
        lag = max(next(reversed(posted), 0) - echo, 0)
        seller = self._playing.get(("provider", provider))
        if seller and (link := seller.link_of.get((provider, sender))) is not None:
            seller.offered[link], seller.amount[link] = seller.offered[link] + 1, amount
            if seller.heard.first_demand is None:
                seller.heard.first_demand = int(sequence)
            if amount > 0 and seller.reported:
                seller.heard.lags.append((link, lag))
        if user and (link := user.link_of.get((sender, provider))) is not None:
            user.heard.demands, user.asked[link] = user.heard.demands + user.reported, True
            if echo != user.echo[link] and echo in posted and user.reported:
                turn, posted_s = posted[echo]
                waited = 0 if self._lockstep else (monotonic() - posted_s) / self._world.tick_s
                age = max(self._turns[provider] - turn, waited)
                user.heard.answers.append((link, age, posted_s))
            user.echo[link] = echo or user.echo[link]

    def _unsound(self, kind: str, provider: int, payload: bytes, users: range | None) -> None:
        found, link = in_market_message(payload, self._run, self.extras[kind]), None
        one = self._playing.get(("provider", provider))
        if kind == "demand":
            one = None
            with suppress(LookupError, TypeError, ValueError, OverflowError):
                message = loosely(payload)
                sender = int(message["sender" if isinstance(message, dict) else 2])
                sender = sender if users is None or sender in users else users[0]
                one = self._playing[("user", sender)]
                link = one.link_of.get((sender, provider), _NO_LINK)
        if one is None:
            self._nameless[kind] = found, payload
        else:
            self._offend(one, link, Duty.MESSAGE, found, payload)

    def _offend(self, one: _Watched, key: Hashable, duty: Duty, found: str, payload: bytes) -> None:
        """`key` is the series that the bad message belongs to: a link, or the reports."""
        if key not in one.streaks:
            offence = Offence.of(one.member.seat.name, duty, found, payload)
            one.streaks[key] = _Streak(offence, self._clock())
        one.streaks[key].length += 1
        if duty is not Duty.SEQUENCE:  # an occasional repeat is harmless
            one.stray, one.strays = one.stray or one.streaks[key].offence, one.strays + 1

    def _lasting(self, one: _Watched) -> Iterator[Offence]:
        member, tap, now_s = one.member, self._tap, self._clock()
        name, enough = member.seat.name, 1 if self._lockstep else IN_A_ROW
        assert tap is not None
        for key, streak in one.streaks.items():
            lasted_s = now_s - streak.since_s if key == _REPORTS else tap.listened_s(streak.since_s)
            if streak.length >= enough and lasted_s > LASTING_S:
                yield streak.offence
        if one.spoke_s == -inf and self._should_have_spoken(one, tap):
            yield self._mute(one)
        idle_s = IDLE_S + 6 * self._world.tick_s
        alive_s = max(one.spoke_s, member.heard_s)
        if not (one.reported or self._lockstep) and alive_s - one.started_s > idle_s:
            found = f"no `state` with `rounds` came in {idle_s:.0f} s; expected one every 0.2 s"
            yield Offence.of(name, Duty.REPORT, found)
        if member.overdue and member.reported_s - one.owing_s > idle_s:
            expected = f"{member.overdue.number}, the highest step that its orders have brought"
            yield Offence.of(name, Duty.STEPS, flaw("step", member.acknowledged, expected))
        if (peers := self._unheard(one)).size:
            yield self._deaf(one, peers.tolist())

    def _should_have_spoken(self, one: _Watched, tap: Tap) -> bool:
        seat = one.member.seat
        if not self._lockstep:
            return one.sends >= IN_A_ROW and tap.listened_s(one.sending_s) > MUTE_S
        cued = seat.role == "provider" or all(map(self._turns.get, seat.peer.tolist()))
        if not (cued and len(seat.peer)):
            return False
        one.sending_s = min(one.sending_s, self._clock())
        return tap.since_s <= one.started_s and tap.listened_s(one.sending_s) > IDLE_S

    def _mute(self, one: _Watched) -> Offence:
        seat, topics = one.member.seat, self._topics
        kind, index = _SENDS[seat.role], seat.nodes.start
        for key, streak in one.streaks.items():
            if key != _REPORTS:
                return streak.offence
        if kind in self._nameless:
            return Offence.of(seat.name, Duty.MESSAGE, *self._nameless[kind])
        own = [topics.price(index)] if kind == "price" else map(topics.demand, seat.peer[:3])
        return Offence.of(
            seat.name,
            Duty.TOPIC,
            f"nothing with `sender` {index} has come on its `topic`; expected its {kind}s on "
            + " and ".join(own)
            + self._unless_denied(kind),
        )

    def _unheard(self, one: _Watched) -> Any:
        """The peers of which a node shows no sign of having heard, though it must have."""
        seat, counts, due = one.member.seat, one.audit.counts, one.audit.due
        deaf = one.chances > DEAF_MESSAGES + 2 * due.slack
        if not deaf.any() or self._clock() - one.started_s < MUTE_S:
            return seat.peer[:0]
        if one.echo.any():
            return np.unique(seat.peer[deaf & one.asked & (one.echo == 0)])
        idle = not (one.answers or counts.delivered or counts.dropped)
        if seat.role == "provider":
            idle &= one.amount.sum() > 1.5 * one.member.conditions["capacity"][0]
        return np.unique(seat.peer[deaf & idle])

    def _deaf(self, one: _Watched, peers: list[int]) -> Offence:
        seat, topics = one.member.seat, self._topics
        kind, topic = "demand", topics.demand(seat.nodes.start)
        if seat.role == "user":
            kind, topic = "price", " and ".join(map(topics.price, peers[:3]))
        if one.member.stand_in is not None:
            topic = topics.relayed(seat.name)
        sign = "`echo` stays 0" if one.echo.any() else "`delivered` stays 0"
        found = f"{sign} while {kind}s are sent to it; expected it to read the `topic` {topic}"
        return Offence.of(seat.name, Duty.LISTEN, found + self._unless_denied(kind))

    def _unless_denied(self, kind: str) -> str:
        """The access rules of a broker that the run has started itself are beyond suspicion."""
        own = self._world.scenario.broker in (None, "embedded")
        return "" if own else self._bus.if_denied(self._topics.every(kind))
