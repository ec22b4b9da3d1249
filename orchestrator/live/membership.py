"""The orchestrator's side of the control plane: it seats nodes, gives orders and takes reports.

A seat goes to a new node only when it is empty or its holder has fallen silent, and a holder that
was replaced is dismissed, so no two processes play the same node for long. A node that another
orchestrator has seated is left alone.
"""

from collections import Counter
from collections.abc import Callable, Collection
from math import inf

from bandmarket.errors import InputError
from broker import Bus
from nodes.brief import Conditions
from nodes.code.serving import welcome_fields
from nodes.control import LAUNCHED, RELAY, REPEAT_S, WORD, Ability, Message, Topics, pack, unpack
from orchestrator.errors import TestbedError
from orchestrator.live import abilities, keyholders, offences, relaying
from orchestrator.live.conduct import Conduct
from orchestrator.live.member import Member
from orchestrator.live.offences import Duty, NodeFault, Offence
from orchestrator.live.programs import misplaced
from orchestrator.timing import Timing
from orchestrator.world import World, process_seats

MOST_APPLICANTS = 10_000
RELAY_S = 5.0  # how long a node that asks for a relay waits for one to come
OFFERED = frozenset(Ability)


class Membership:
    """`awake_s` is a clock that stands still while the orchestrator is frozen or busy.

    In a run that starts its own processes, `programs` names the seats of `--node`, if any.
    """

    def __init__(
        self,
        world: World,
        bus: Bus,
        topics: Topics,
        run: str,
        timing: Timing,
        programs: Collection[str] | None = None,
    ) -> None:
        self._world, self._local = world, programs is not None
        self._bus, self._topics, self._run, self._timing = bus, topics, run, timing
        self._terms, self._utility = world.terms, world.market.utility
        self._code = welcome_fields()  # now: MQTT calls back outside the context that offers it
        self._needs = abilities.needed_from_start(world.scenario, self._terms)
        self._lacking: dict[Ability, list[str]] = {ability: [] for ability in Ability}
        self.unable: list[str] = []  # why nodes were refused for what they cannot do
        self.members = [
            Member(seat, seat.share(world.conditions[seat.role]))
            for seat in process_seats(world.links, world.scenario.users_per_process)
        ]
        self._programs = [one.seat for one in self.members if one.seat.name in (programs or ())]
        self.relay = relaying.Relay()
        self.stand_ins = self.relay.stand_ins
        self.conduct = Conduct(world, bus, topics, run, lambda: self.awake_s)
        self.misapplied: Offence | None = None  # the first hello that could not be read
        self._lockstep = world.scenario.lockstep
        self._shared = OFFERED  # what every node so far can do
        self.strangers: set[str] = set()  # nodes that were seated by another orchestrator
        self.awake_s = 0.0
        self.silence_s = max(2.0, 0 if self._lockstep else 6 * world.tick_s)
        self.failure: Exception | None = None
        self._refused: Counter[str] = Counter()
        self.on_news: Callable[[], None] = lambda: None
        self.on_ready: Callable[[Member], None] = lambda _: None
        self.on_replaced: Callable[[Member], None] = lambda _: None
        self._holders: dict[str, Member] = {}  # past ones too, whose last reports may still come
        self._applicants: dict[str, tuple[float, str]] = {}  # since when, and for which role
        keyholders.hear_reports(bus, topics, self._heard)

    @property
    def surplus(self) -> Counter[str]:
        """The processes with no seat, by role. A short run ends before they have been refused."""
        return self._refused + Counter(role for _, role in self._applicants.values())

    def warnings(self) -> list[str]:
        surplus = self.surplus.items()
        return [
            *(f"{n} {role} processes had no seat and were turned away" for role, n in surplus),
            *self.unable,
            *abilities.shortcomings(self._terms, self._lacking),
        ]

    def shortfall(
        self, wanted: list[Member], ready: list[Member], waited_s: float, full: str | None
    ) -> str:
        """Why the run cannot start. `full` is the broker's refusal of further connections."""

        def tally(members: list[Member]) -> str:
            users = sum(member.seat.role == "user" for member in members)
            return f"{len(members) - users} provider and {users} user"

        surplus = self.surplus.items()
        facts = [
            f"the scenario needs {tally(wanted)} processes, but {tally(ready)} processes joined, "
            f"and no more for {waited_s:.3g} s",
            *(f"{n} surplus {role}s were turned away" for role, n in surplus),
            *self.unable,
        ]
        if self.strangers:
            facts.append(f"{len(self.strangers)} nodes in this room still play an earlier run")
        asking = [m.seat.name for m in wanted if m.token and not (m.ready or self.silent(m))]
        unserved = [m.seat.name for m in wanted if m.stand_in and not m.stand_in.ready]
        awaited = self.awaited_programs(wanted)
        if full:
            advice = f"The rest cannot connect: {full}"
        elif self._bus.trouble:
            advice = f"The broker cannot be reached: {self._bus.trouble}"
        elif unserved:
            advice = f"The relay has not begun to serve {abilities.listed(unserved)}"
        elif awaited:
            lacks = "`ready` after its welcome" if asking else "`hello`"
            advice = (
                f"The program for {abilities.listed(awaited)} sent no {lacks}. It must join "
                f"BANDMARKET_ROOM at BANDMARKET_BROKER, which was {self._bus.endpoint.url}"
            )
        elif asking:
            advice = (
                f"{abilities.listed(asking)} applied, but got no welcome: the broker may not let "
                "nodes read their commands (ACL), or may not carry so large a message"
            )
        else:
            advice = "Start the rest, or change the scenario's counts"
            advice += self._bus.if_denied(self._topics.report)
        return f"{'; '.join(facts)}. {advice}"

    def awaited_programs(self, wanted: list[Member]) -> list[str]:
        """The seats of those `wanted` members whose programs have not joined."""
        return [one.seat.name for one in wanted if one.seat in self._programs and not one.ready]

    def plan(self, member: Member, round_: int, changes: Conditions) -> None:
        """An event that is injected in mid-run may ask more of a node than it can do."""
        if member.token and (lacking := abilities.needed_by(changes) - member.can):
            raise InputError(abilities.inability(member.seat.name, lacking))
        member.plan(round_, changes)
        self.conduct.planned(member)

    def silent(self, member: Member) -> bool:
        return self.awake_s - member.heard_s > self.silence_s

    def stalled(self, member: Member) -> bool:
        """Whether `member` has reported no new round for long, whatever else it has said."""
        return self.awake_s - member.reported_s > 2 * self.silence_s

    def order(self, member: Member, clock: float, until: int) -> None:
        """Start the node if it has not started, and send what it has not acknowledged."""
        if member.token and member.ready:
            if not member.has_played:
                member.reported_s = self.awake_s
            member.ordered_s, member.has_played = self.awake_s, True
            self._tell(
                member.token,
                "orders",
                steps=member.owed(),
                clock=float(clock),
                until=until,
                reported=member.newest_round,
                shared=sorted(self._shared),
            )

    def reassure(self) -> None:
        """Let nodes that wait for the start know that the orchestrator is still there."""
        for member in self.members + self.stand_ins:
            if member.token and self.awake_s - member.ordered_s > 4 * REPEAT_S:
                member.ordered_s = self.awake_s
                self._tell(member.token, "wait")

    def dismiss_all(self, reason: str) -> None:
        holders = {member.token for member in self.members + self.stand_ins}
        for token in holders | self._applicants.keys() | self.relay.offering:
            if token:
                self._tell(token, "stop", reason=reason)

    def _tell(self, token: str, kind: str, **fields: object) -> None:
        whole = token not in self._holders or Ability.PIECES not in self._holders[token].can
        self._bus.publish(self._topics.command(token), pack(kind, **fields), whole=whole)

    def _heard(self, key: str, payload: bytes) -> None:
        message = unpack(payload)
        token = message and message.get("token")
        if not (message and isinstance(token, str) and WORD.fullmatch(token)):
            self._unreadable(key, payload)
            return
        member = self._holders.get(token := key + token)
        if member is not None and member.token != token:
            member = None
        try:
            if message["type"] == "hello" and message.get("role") == RELAY:
                self._relay_hello(token, member, message)
            elif message["type"] == "hello":
                if member is None and (found := self._flaw_in_hello(message)):
                    self._turn_away(token, found, payload)
                else:
                    self._hello(token, member, message)
            elif message["type"] == "claim":
                if token != self._run:
                    self._tell(token, "occupied")
            elif member is not None:
                self._from_holder(member, message)
            elif token in self._holders:
                self._tell(token, "refuse", reason="this node holds no seat in the present run")
            else:
                self._timing.rejected["unknown_sender"] += 1
                if len(self.strangers) < MOST_APPLICANTS:
                    self.strangers.add(token)
        except (LookupError, TypeError, ValueError, OverflowError, AttributeError):
            self._timing.rejected["malformed"] += 1
            if member is not None:
                found = offences.in_report(message, member.values, member.seat.size)
                self.conduct.misreported(member, found, payload)
        self.on_news()

    def _unreadable(self, key: str, payload: bytes) -> None:
        """A node may yet be recognised in what is not a control message, as in JSON."""
        self._timing.rejected["malformed"] += 1
        message, token = offences.loosely(payload), None
        if isinstance(message, dict) and WORD.fullmatch(str(message.get("token"))):
            token = f"{key}{message.get('token')}"
        if token in self._holders:
            self.conduct.misreported(self._holders[token], offences.in_envelope(payload), payload)
        elif isinstance(message, dict) and "role" in message:
            self._turn_away(token, offences.in_envelope(payload), payload)

    def _flaw_in_hello(self, hello: Message) -> str | None:
        found = offences.in_hello(hello)
        if self._programs and not found and hello.get("name") != LAUNCHED:
            return misplaced(hello, self._programs)
        return found

    def _turn_away(self, token: str | None, found: str, payload: bytes) -> None:
        """Refuse a hello for the flaw `found`. From a program of this run, that ends the run."""
        empty = [m.seat for m in self.members if m.token is None]
        programs = [seat.name for seat in empty if seat in self._programs]
        who = f"a node that applied, with {abilities.listed([s.name for s in empty])} still empty,"
        if programs:
            who = f"the program for {' or '.join(programs[: abilities.LISTED_SEATS])}"
        offence = Offence.of(who if empty else "a node that applied", Duty.JOIN, found, payload)
        if token is not None:
            self._tell(token, "refuse", reason=found)
        if programs:
            self.failure = self.failure or NodeFault.of(offence)
        if self.misapplied is None:
            self.misapplied = offence
            self.unable.append(offence.text)

    def _relay_hello(self, token: str, member: Member | None, message: Message) -> None:
        """The relay offers itself all the time, and applies apart for each seat that it serves."""
        if not relaying.may_relay(token):
            self._tell(token, "refuse", reason="this node's key is for a seat, not for the relay")
        elif "seat" not in message:
            in_charge = self.relay.offered(token, self.awake_s, self.silence_s)
            unserved = (one for one in self.stand_ins if not one.ready or self.silent(one))
            self._tell(token, "serve", seats=[one.seat.name for one in unserved if in_charge])
        elif member is not None:
            if not member.ready:
                self._welcome(token, member)
        else:
            for member in self.stand_ins:
                if member.seat.name == message["seat"]:
                    member.seat_node(token, RELAY, OFFERED)
                    self._holders[token] = member
                    self._welcome(token, member)
                    return
            self._tell(token, "refuse", reason="that seat is not relayed")

    def _from_holder(self, member: Member, message: Message) -> None:
        member.heard_s = self.awake_s
        if message["type"] == "ready":
            member.ready, member.away = True, False
            self.on_ready(member)
        elif message["type"] == "state":
            step, new = int(message["step"]), member.take_reports(message, self._lockstep)
            if new or not self._lockstep:
                self._timing.add(message, member.seat.role)
            if new:
                member.reported_s = self.awake_s
                self.conduct.reported(member, message, new)
            member.acknowledge(step)
        elif message["type"] == "failed":
            kind = InputError if message["rule"] else TestbedError
            who = "the relay for " * member.relays + member.seat.name
            self.failure = kind(text := f"{who} failed: {str(message['error'])[:1000]}")
            if member.seat in self._programs and not member.relays:
                self.failure = NodeFault.of(Offence(Duty.RULE, text))

    def _hello(self, token: str, member: Member | None, message: Message) -> None:
        if member is None:
            role, index, name = message["role"], message.get("index"), str(message.get("name", ""))
            if index is None and self._programs:
                index = next(seat.nodes.start for seat in self._programs if seat.role == role)
            relayed = self._relayed(token, role, message.get("relay"))
            if relayed is None:
                return
            member = self._find_seat(token, role, index, name)
            if member is None:
                return
            self._applicants.pop(token, None)
            can = frozenset(message.get("can") or ())
            can = relaying.with_relay(can) if relayed else can
            if not self._able(token, member, name, can, relayed):
                return
            if member.token:
                self.on_replaced(member)
            member.seat_node(token, name, can)
            self._holders[token] = member
            member.host = self._timing.seated(member.seat.name, message)
            self.relay.place(member, relayed)
            self.conduct.seated(member, member.seat in self._programs)
        elif member.ready or self.awake_s - member.ordered_s < REPEAT_S / 2:
            return  # a hello that crossed the welcome
        self._welcome(token, member)

    def _relayed(self, token: str, role: str, wish: object) -> bool | None:
        """Whether an applicant with this `wish` for a relay gets it. None if it is not seated yet.

        The relay may be about to come, so the node waits a while before it is refused.
        """
        self.relay.wanted |= bool(wish)
        if not wish or self.awake_s - self.relay.heard_s <= self.silence_s:
            return bool(wish)
        if self._local:
            return None
        if wish == offences.IF_NEEDED and not relaying.impaired(self._world):
            return False
        if self.awake_s - self._applicants.setdefault(token, (self.awake_s, role))[0] > RELAY_S:
            del self._applicants[token]
            self._refuse(token, f"a {role} was refused: {relaying.NO_RELAY}")
        return None

    def _refuse(self, token: str, reason: str) -> None:
        if reason not in self.unable and len(self.unable) < abilities.LISTED_SEATS:
            self.unable.append(reason)
        self._tell(token, "refuse", reason=reason)

    def _welcome(self, token: str, member: Member) -> None:
        member.heard_s = member.ordered_s = self.awake_s
        step, own = member.welcomed(), dict[str, object]()
        holder = member  # a stand-in keeps leases as its node does
        if member.relays:
            holder = next(one for one in self.members if one.stand_in is member)
            own = relaying.stand_in_welcome(member, self.conduct.extras)
        else:
            own["brief"] = vars(member.seat.brief(self._utility, member.told(member.conditions)))
        if member.stand_in is not None:
            own["relayed"] = self._topics.relayed(member.seat.name)
        self._tell(
            token,
            "welcome",
            run=self._run,
            seat=member.seat.name,
            terms=abilities.terms_for(self._terms, holder.can),
            step=step,
            can=sorted(OFFERED),
            **own,
            **self._code,
        )

    def _able(
        self, token: str, member: Member, name: str, can: frozenset[str], relayed: bool
    ) -> bool:
        """Refuse a node that cannot play this seat, and note what one that can will leave out."""
        seat = member.seat.name
        conditions = [member.conditions, *(step.changes for step in member.planned)]
        reason = keyholders.mismatch(token, member.seat, can, self.members)
        if relayed and member.seat.size > 1:
            reason = f"the relay serves no packed seat such as {seat}; use --users-per-process 1"
        needs = self._needs | abilities.needed_for(member.seat, self._utility)
        if lacking := needs.union(*map(abilities.needed_by, conditions)) - can:
            reason = abilities.inability(f"the node {name[:64]!r} that applied for {seat}", lacking)
        if reason:
            self._refuse(token, reason)
            if member.seat in self._programs:
                self.failure = NodeFault(reason)
            return False
        for ability, seats in self._lacking.items():
            if ability not in can and seat not in seats:
                seats.append(seat)
        if not self._shared <= can:
            self._shared = self._shared.intersection(can)
            for other in self.members:
                if other.has_played:
                    other.ordered_s = -inf  # its next orders are due at once
        return True

    def _find_seat(self, token: str, role: str, index: int | None, name: str) -> Member | None:
        """An applicant waits a while for a holder to fall silent before it is turned away."""
        if len(self._applicants) > MOST_APPLICANTS:
            self._applicants.clear()
        waited = self.awake_s - self._applicants.setdefault(token, (self.awake_s, role))[0]
        seats = [member for member in self.members if member.seat.role == role]
        asked = [
            member
            for member in seats
            if index is None or member.seat.nodes.start <= index < member.seat.nodes.stop
            if keyholders.admits(token, member.seat)
        ]
        own = [member for member in asked if member.name == name]
        for member in asked:
            if member.token is None:
                return member
        for member in own if own and waited < 2 * self.silence_s else own + asked:
            if self.silent(member):
                return member
        if not asked or waited > 3 * self.silence_s:
            self._refused[role] += 1
            del self._applicants[token]
            reason = f"the scenario has {len(seats)} {role} seats, and all are taken"
            if index is not None:
                reason = f"{role}:{index} is {'taken' if asked else 'not in the scenario'}"
            if keyholders.key_of(token):
                reason = keyholders.why_unseated(token, role, index, self.members)
            self._tell(token, "refuse", reason=reason)
        return None
