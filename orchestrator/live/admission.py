"""Answers each `hello`, with a welcome to a seat or with the reason why there is none.

A seat goes to a new node only when it is empty or its holder has fallen silent, and a holder that
was replaced is dismissed, so no two processes play the same node for long.
"""

from collections import Counter
from collections.abc import Callable, Collection

from bandmarket.errors import Caution
from nodes.code.serving import welcome_fields
from nodes.control import LAUNCHED, RELAY, REPEAT_S, Message
from orchestrator.following.seats import recorded_links
from orchestrator.live import abilities, keyholders, offences, relaying
from orchestrator.live.abilities import LISTED_SEATS, listed
from orchestrator.live.keyholders import MOST_APPLICANTS
from orchestrator.live.member import Member
from orchestrator.live.offences import Duty, NodeFault, Offence
from orchestrator.live.programs import misplaced
from orchestrator.live.roster import Roster
from orchestrator.world.seats import folded

RELAY_S = 5.0  # how long a node that asks for a relay waits for one to come


class Admission:
    """In a run that starts its own processes, `programs` names the seats of `--node`, if any.

    A call raises NodeFault when it refuses one of those programs, since no other will come.
    """

    def __init__(self, roster: Roster, programs: Collection[str] | None) -> None:
        self._roster, self._local = roster, programs is not None
        self.programs = [one.seat for one in roster.members if one.seat.name in (programs or ())]
        self._code = welcome_fields()  # now: MQTT calls back outside the context that offers it
        self._recorded = recorded_links(roster.world)
        self.applicants: dict[str, tuple[float, str]] = {}  # since when, and for which role
        self._surplus: Counter[str] = Counter()
        self.unable: list[str] = []  # why nodes were refused for what they cannot do
        self.misapplied: Offence | None = None  # the first hello that could not be read
        self.on_replaced: Callable[[Member], None] = lambda _: None

    def warnings(self) -> list[Caution]:
        """A short run ends before the processes with no seat have been refused."""
        surplus = self._surplus + Counter(role for _, role in self.applicants.values())
        return [
            Caution("surplus_nodes", f"{n} {role} processes had no seat and were turned away")
            for role, n in surplus.items()
        ] + [Caution("node_refused", reason) for reason in self.unable]

    def hello(self, token: str, holder: Member | None, hello: Message, payload: bytes) -> bool:
        """`holder` is the seat that `token` has already. Returns whether a node was seated now."""
        roster = self._roster
        if hello.get("role") == RELAY:
            self._relay_hello(token, holder, hello)
        elif holder is not None:
            if not holder.ready and roster.awake_s - holder.ordered_s >= REPEAT_S / 2:
                self._welcome(token, holder)  # an earlier hello may just have crossed the welcome
        elif found := offences.in_hello(hello) or self._misplaced(hello):
            self.turn_away(token, found, payload)
        else:
            return self._consider(token, hello)
        return False

    def turn_away(self, token: str | None, found: str, payload: bytes) -> None:
        """Refuse a hello for the flaw `found`."""
        empty = [m.seat for m in self._roster.members if m.token is None]
        programs = [seat.name for seat in empty if seat in self.programs]
        who = f"a node that applied, with {listed([s.name for s in empty])} still empty,"
        if programs:
            who = f"the program for {' or '.join(programs[:LISTED_SEATS])}"
        offence = Offence.of(who if empty else "a node that applied", Duty.JOIN, found, payload)
        if token is not None:
            self._roster.tell(token, "refuse", reason=found)
        if programs:
            raise NodeFault.of(offence)
        if self.misapplied is None:
            self.misapplied = offence
            self.unable.append(offence.text)

    def _misplaced(self, hello: Message) -> str | None:
        foreign = self.programs and hello.get("name") != LAUNCHED
        return misplaced(hello, self.programs) if foreign else None

    def _consider(self, token: str, hello: Message) -> bool:
        role, index, name = hello["role"], hello.get("index"), str(hello.get("name", ""))
        if index is None and self.programs:
            index = next(seat.nodes.start for seat in self.programs if seat.role == role)
        relayed = self._relayed(token, role, hello.get("relay"))
        if relayed is None or (member := self._find_seat(token, role, index, name)) is None:
            return False
        del self.applicants[token]
        roster, seat, can = self._roster, member.seat, frozenset(hello.get("can") or ())
        can = relaying.with_relay(can) if relayed else can
        reason = keyholders.mismatch(token, seat, can, roster.members)
        if relayed and seat.size > 1:
            reason = f"the relay serves no packed seat such as {seat.name}; "
            reason += "use --users-per-process 1"
        if lacking := abilities.lacking_for(member, roster.world, can):
            who = f"the node {name[:64]!r} that applied for {seat.name}"
            reason = abilities.inability(who, lacking)
        if reason:
            self._refuse(token, reason)
            if seat in self.programs:
                raise NodeFault(reason)
            return False
        if member.token:
            self.on_replaced(member)
        roster.seat(member, token, name, can)
        roster.relay.place(member, relayed)
        self._welcome(token, member)
        return True

    def _waited_s(self, token: str, role: str) -> float:
        if len(self.applicants) > MOST_APPLICANTS:
            self.applicants.clear()
        now_s = self._roster.awake_s
        return now_s - self.applicants.setdefault(token, (now_s, role))[0]

    def _find_seat(self, token: str, role: str, index: int | None, name: str) -> Member | None:
        """An applicant waits a while for a holder to fall silent before it is turned away."""
        roster, waited_s = self._roster, self._waited_s(token, role)
        asked = [one for one in roster.members if keyholders.suits(one.seat, token, role, index)]
        own = [member for member in asked if member.name == name]
        for member in asked:
            if member.token is None:
                return member
        for member in own if own and waited_s < 2 * roster.silence_s else own + asked:
            if roster.silent(member):
                return member
        if not asked or waited_s > 3 * roster.silence_s:
            self._surplus[role] += 1
            del self.applicants[token]
            seats = sum(member.seat.role == role for member in roster.members)
            reason = f"the scenario has {seats} {role} seats, and all are taken"
            if index is not None:
                reason = f"{role}:{index} is {'taken' if asked else 'not in the scenario'}"
            if keyholders.key_of(token):
                reason = keyholders.why_unseated(token, role, index, roster.members)
            roster.tell(token, "refuse", reason=reason)
        return None

    def _relayed(self, token: str, role: str, wish: object) -> bool | None:
        """Whether an applicant with this `wish` for a relay gets it. None if it is not seated yet.

        The relay may be about to come, so the node waits a while before it is refused.
        """
        roster = self._roster
        roster.relay.wanted |= bool(wish)
        if not wish or roster.awake_s - roster.relay.heard_s <= roster.silence_s:
            return bool(wish)
        if self._local:
            return None
        if wish == offences.IF_NEEDED and not relaying.impaired(roster.world):
            return False
        if self._waited_s(token, role) > RELAY_S:
            del self.applicants[token]
            self._refuse(token, f"a {role} was refused: {relaying.NO_RELAY}")
        return None

    def _relay_hello(self, token: str, holder: Member | None, hello: Message) -> None:
        """The relay offers itself all the time, and applies apart for each seat that it serves."""
        roster, stand_ins = self._roster, self._roster.relay.stand_ins
        if keyholders.key_of(token) not in ("", RELAY):
            roster.tell(token, "refuse", reason="this node's key is for a seat, not for the relay")
        elif "seat" not in hello:
            in_charge = roster.relay.offered(token, roster.awake_s, roster.silence_s)
            unserved = (one for one in stand_ins if not one.ready or roster.silent(one))
            roster.tell(token, "serve", seats=[one.seat.name for one in unserved if in_charge])
        elif holder is not None:
            if not holder.ready:
                self._welcome(token, holder)
        elif asked := [one for one in stand_ins if one.seat.name == hello["seat"]]:
            roster.seat(asked[0], token, RELAY, abilities.OFFERED)
            self._welcome(token, asked[0])
        else:
            roster.tell(token, "refuse", reason="that seat is not relayed")

    def _refuse(self, token: str, reason: str) -> None:
        if reason not in self.unable and len(self.unable) < LISTED_SEATS:
            self.unable.append(reason)
        self._roster.tell(token, "refuse", reason=reason)

    def _welcome(self, token: str, member: Member) -> None:
        roster, world, seat = self._roster, self._roster.world, member.seat
        member.heard_s = member.ordered_s = roster.awake_s
        step, node = member.welcomed(), member
        terms, conditions = folded(world.terms, member.conditions)
        if member.relays:  # it keeps leases as its node does
            node = next(one for one in roster.members if one.stand_in is member)
            own = relaying.stand_in_welcome(member, conditions, world.rule)
        else:
            own = {"brief": vars(seat.brief(world.market.utility, member.told(conditions)))}
        if member.stand_in is not None:
            own["relayed"] = roster.topics.relayed(seat.name)
        if self._recorded is not None and self._recorded[seat.link].any():
            own["record"] = self._recorded[seat.link].nonzero()[0]
        own |= {"run": roster.run, "seat": seat.name, "can": sorted(abilities.OFFERED)}
        own["terms"] = abilities.terms_for(terms, node.can)
        roster.tell(token, "welcome", step=step, **own, **self._code)
