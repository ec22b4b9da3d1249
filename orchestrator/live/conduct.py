"""Watches the nodes that someone else wrote, so that their mistakes are not put down to the market.

A mistake that lasts ends the run with a `NodeFault`. One that sound messages follow is a stray: its
receiver drops it, and the result warns. Whether a node meets its conditions is left to `audit`.
"""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from math import inf

from bandmarket.errors import Caution
from nodes.control import Ability, Message
from nodes.messages import LARGEST_VALUE
from orchestrator.live.audit import Audit
from orchestrator.live.member import Member, Report
from orchestrator.live.offences import Duty, NodeFault, Offence, flaw
from orchestrator.live.overhearing import Overhearing
from orchestrator.live.roster import Roster
from orchestrator.live.tap import Tap
from orchestrator.live.watched import REPORTS, Watched
from orchestrator.verdict import Snapshot

IN_A_ROW, LASTING_S = 5, 1.0  # so many bad messages, with no sound one for so long, end a run
MUTE_S = 2.0  # how long a node may report messages as sent while none is overheard
IDLE_S = 5.0  # the wait for a first report, an acknowledgement, or a first lockstep message
FAR_AHEAD = 1_000  # a report of a round so far beyond the market's clock is a mistake
# What the nodes of every release with abilities list. These are known to keep the protocol.
_OURS = {"auto_lease", "bits", "reliable", "expired", "frames", "repeats", "sparse", "pieces"}


class Conduct:
    """The tap is opened only once there is a node to watch."""

    def __init__(self, roster: Roster) -> None:
        self._roster, self._lockstep = roster, roster.world.scenario.lockstep
        self._watched: dict[Member, Watched] = {}
        self._found: list[Offence] = []  # the findings on processes that have been replaced
        self._overheard = Overhearing(roster)
        self._tap = Tap(roster, self._overheard)
        self._listening: asyncio.Task[None] | None = None

    @property
    def ready(self) -> bool:
        """Whether the market may start without its first messages going unheard."""
        return self._tap.tried or not self._watched

    def seated(self, member: Member, program: bool) -> None:
        """`member` has a new holder, which is a `program` of `--node` or not."""
        seat, playing = member.seat, self._overheard.playing
        names = [(seat.role, index) for index in range(seat.nodes.start, seat.nodes.stop)]
        if gone := self._watched.pop(member, None):
            self._found += gone.findings()
            for name in names:
                del playing[name]
        if program or not member.can >= _OURS:
            world = self._roster.world
            ticking = (1 - world.casting.skip[seat.role]) / world.casting.period[seat.role]
            terms = replace(world.terms, skip=1 - float(ticking[seat.nodes].min()))
            audit = Audit(member, terms, member.newest_round)
            audit.vouched = bool(member.can & {Ability.EMULATES, Ability.RELIABLE})
            self._watched[member] = Watched(member, audit, self._overheard.prices)
            playing |= dict.fromkeys(names, self._watched[member])

    def listen(self) -> None:
        """Open the tap, if it is needed and is not open."""
        if self._watched and self._listening is None:
            self._listening = asyncio.create_task(self._tap.listen())

    async def close(self) -> None:
        if self._listening is not None:
            self._listening.cancel()
            with suppress(asyncio.CancelledError):
                await self._listening

    def planned(self, member: Member) -> None:
        """`member` has been given a further step."""
        if one := self._watched.get(member):
            one.audit.steps.append(member.planned[-1])

    def reported(self, member: Member, message: Message, reports: list[Report]) -> None:
        if one := self._watched.get(member):
            one.take(message, reports, self._roster.awake_s)

    def misreported(self, member: Member, found: str, payload: bytes) -> None:
        """`member` has sent the report `payload`, which has the flaw `found`."""
        if one := self._watched.get(member):
            one.offend(REPORTS, Duty.REPORT, found, payload, self._roster.awake_s)

    def look(self, round_: float) -> None:
        """Raise if some node's mistake has lasted. The market's clock is at `round_`."""
        for one in self._watched.values():
            if one.member.token == one.token and one.member.has_played:
                one.started_s = min(one.started_s, self._roster.awake_s)
                for offence in self._lasting(one, round_):
                    raise NodeFault.of(offence)

    def review(self, last: Snapshot, invalid: bool) -> list[Caution]:
        """After a run that failed at `last`: raise if a node is the cause.

        If a value was `invalid` and it is one of our nodes that held it, that is only a warning.
        """
        for one in self._watched.values():
            for streak in one.streaks.values():
                if streak.length >= IN_A_ROW or (invalid and streak.offence.duty is Duty.MESSAGE):
                    raise NodeFault.of(streak.offence)
            heard_s = self._tap.listened_s(one.sending_s)
            if one.spoke_s == -inf and one.sends >= IN_A_ROW and heard_s > 0:
                raise NodeFault.of(self._mute(one))
        held = []
        for member in self._roster.members if invalid else ():
            seat = member.seat
            values = last.demand[seat.link] if seat.role == "user" else last.prices[seat.nodes]
            if not ((values >= 0) & (values < inf)).all():
                found = flaw("held", values.tolist(), f"numbers from 0 to {LARGEST_VALUE:g}")
                found += f", in round {last.round:,}"
                if member in self._watched:
                    raise NodeFault.of(Offence.of(seat.name, Duty.REPORT, found))
                held.append(Caution("invalid_held", f"{seat.name} ended the run: {found}"))
        return held[:1]

    def findings(self) -> list[Offence]:
        """At the end: what did not end the run, but belongs in its result."""
        watched = filter(None, map(self._watched.get, self._roster.members))
        return self._found + [offence for one in watched for offence in one.findings()]

    def _lasting(self, one: Watched, round_: float) -> Iterator[Offence]:
        member, tap, now_s = one.member, self._tap, self._roster.awake_s
        name, enough = member.seat.name, 1 if self._lockstep else IN_A_ROW
        for key, streak in one.streaks.items():
            lasted_s = now_s - streak.since_s if key == REPORTS else tap.listened_s(streak.since_s)
            if streak.length >= enough and lasted_s > LASTING_S:
                yield streak.offence
        if one.spoke_s == -inf and self._should_have_spoken(one):
            yield self._mute(one)
        idle_s = IDLE_S + 6 * self._roster.world.tick_s
        alive_s = max(one.spoke_s, member.heard_s)
        if not (one.reported or self._lockstep) and alive_s - one.started_s > idle_s:
            found = f"no `state` with `rounds` came in {idle_s:.0f} s; expected one every 0.2 s"
            yield Offence.of(name, Duty.REPORT, found)
        if member.overdue and member.reported_s - one.owing_s > idle_s:
            expected = f"{member.overdue.number}, the highest step that its orders have brought"
            yield Offence.of(name, Duty.STEPS, flaw("step", member.acknowledged, expected))
        if now_s - one.started_s >= MUTE_S and (peers := one.unheard()).size:
            yield self._deaf(one, peers.tolist())
        if member.newest_round > 2 * round_ + FAR_AHEAD:
            expected = f"about {round_:.0f}, counted on from the `clock` of its orders"
            yield Offence.of(name, Duty.REPORT, flaw("round", member.newest_round, expected))

    def _should_have_spoken(self, one: Watched) -> bool:
        seat, tap = one.member.seat, self._tap
        if not self._lockstep:
            return one.sends >= IN_A_ROW and tap.listened_s(one.sending_s) > MUTE_S
        cued = seat.role == "provider" or all(map(self._overheard.turns.get, seat.peer.tolist()))
        if not (cued and len(seat.peer)):
            return False
        one.sending_s = min(one.sending_s, self._roster.awake_s)
        return tap.since_s <= one.started_s and tap.listened_s(one.sending_s) > IDLE_S

    def _mute(self, one: Watched) -> Offence:
        seat, topics = one.member.seat, self._roster.topics
        kind, index = "demand" if seat.role == "user" else "price", seat.nodes.start
        for key, streak in one.streaks.items():
            if key != REPORTS:
                return streak.offence
        if kind in self._overheard.nameless:
            return Offence.of(seat.name, Duty.MESSAGE, *self._overheard.nameless[kind])
        own = [topics.price(index)] if kind == "price" else map(topics.demand, seat.peer[:3])
        found = f"nothing with `sender` {index} has come on its `topic`; expected its {kind}s on "
        found += " and ".join(own)
        return Offence.of(seat.name, Duty.TOPIC, found + self._unless_denied(kind))

    def _deaf(self, one: Watched, peers: list[int]) -> Offence:
        seat, topics = one.member.seat, self._roster.topics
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
        own = self._roster.world.scenario.broker in (None, "embedded")
        return "" if own else self._roster.bus.if_denied(self._roster.topics.every(kind))
