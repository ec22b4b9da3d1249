"""The orchestrator's ear on the control plane: each report goes to the part that it concerns.

A node that another orchestrator has seated is left alone.
"""

import asyncio
from collections.abc import Callable, Collection
from contextlib import suppress
from time import monotonic

from bandmarket.errors import Caution, InputError
from nodes.code import RuleError
from nodes.control import WORD, Message, unpack
from orchestrator.errors import TestbedError
from orchestrator.live import abilities, keyholders, offences
from orchestrator.live.admission import Admission
from orchestrator.live.conduct import Conduct
from orchestrator.live.member import Member
from orchestrator.live.offences import Duty, NodeFault
from orchestrator.live.roster import Roster
from orchestrator.timing import Timing


class Membership:
    """In a run that starts its own processes, `programs` names the seats of `--node`, if any."""

    def __init__(
        self, roster: Roster, timing: Timing, programs: Collection[str] | None = None
    ) -> None:
        self.roster, self._timing = roster, timing
        self.admission, self.conduct = Admission(roster, programs), Conduct(roster)
        self.strangers: set[str] = set()  # nodes that were seated by another orchestrator
        self.on_ready: Callable[[Member], None] = lambda _: None
        self._failure: Exception | None = None
        self._news, self._rested_s = asyncio.Event(), monotonic()
        keyholders.hear_reports(roster.bus, roster.topics, self._heard)

    async def rest(self, seconds: float, until_news: bool = False) -> None:
        """Let reports come in, and raise whatever among them ends the run."""
        self.conduct.listen()
        with suppress(TimeoutError):
            news = self._news if until_news else asyncio.Event()
            await asyncio.wait_for(news.wait(), seconds or 1e-4)
        self._news.clear()
        before_s, self._rested_s = self._rested_s, monotonic()
        self.roster.awake_s += min(self._rested_s - before_s, 0.25)
        if self._failure:
            raise self._failure
        if self.roster.bus.fault:
            raise TestbedError(self.roster.bus.fault)

    def warnings(self) -> list[Caution]:
        roster = self.roster
        warnings = self.admission.warnings() + abilities.shortcomings(roster.world, roster.members)
        silent = [m.seat.name for m in roster.members if m.ready and not m.away if roster.silent(m)]
        if silent and not roster.world.scenario.lockstep:
            were = f"{abilities.listed(silent)} {'was' if len(silent) == 1 else 'were'}"
            warnings.append(Caution("silent_nodes", f"{were} silent when the run ended"))
        return warnings

    def dismiss_all(self, reason: str) -> None:
        roster = self.roster
        holders = {member.token for member in roster.everyone if member.token}
        for token in holders | self.admission.applicants.keys() | roster.relay.offering:
            roster.tell(token, "stop", reason=reason)

    def _heard(self, key: str, payload: bytes) -> None:
        message = unpack(payload) or {}
        try:
            if token := keyholders.token_of(key, message):
                self._read(token, message, payload)
            else:
                self._unreadable(key, payload)
        except (InputError, TestbedError) as failure:
            self._failure = self._failure or failure
        self._news.set()

    def _read(self, token: str, message: Message, payload: bytes) -> None:
        roster, holder = self.roster, self.roster.holders.get(token)
        if holder is not None and holder.token != token:
            holder = None
        try:
            if message["type"] == "hello":
                if self.admission.hello(token, holder, message, payload):
                    member = roster.holders[token]
                    member.host = self._timing.seated(member.seat.name, message)
                    self.conduct.seated(member, member.seat in self.admission.programs)
            elif message["type"] == "claim":
                if token != roster.run:
                    roster.tell(token, "occupied")
            elif holder is not None:
                self._from_holder(holder, message)
            elif token in roster.holders:
                roster.tell(token, "refuse", reason="this node holds no seat in the present run")
            else:
                self._timing.rejected["unknown_sender"] += 1
                if len(self.strangers) < keyholders.MOST_APPLICANTS:
                    self.strangers.add(token)
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, OverflowError, AttributeError):
            self._timing.rejected["malformed"] += 1
            if holder is not None:
                self.conduct.misreported(holder, offences.in_report(message, holder), payload)

    def _unreadable(self, key: str, payload: bytes) -> None:
        """A node may yet be recognised in what is not a control message, as in JSON."""
        self._timing.rejected["malformed"] += 1
        message, token, holders = offences.loosely(payload), None, self.roster.holders
        if isinstance(message, dict) and WORD.fullmatch(str(message.get("token"))):
            token = f"{key}{message.get('token')}"
        if token in holders:
            self.conduct.misreported(holders[token], offences.in_envelope(payload), payload)
        elif isinstance(message, dict) and "role" in message:
            self.admission.turn_away(token, offences.in_envelope(payload), payload)

    def _from_holder(self, member: Member, message: Message) -> None:
        member.heard_s, lockstep = self.roster.awake_s, self.roster.world.scenario.lockstep
        if message["type"] == "ready":
            member.ready, member.away = True, False
            self.on_ready(member)
        elif message["type"] == "state":
            step, new = int(message["step"]), member.take_reports(message, lockstep)
            if new or not lockstep:
                self._timing.add(message, member.seat.role)
            if new:
                member.reported_s = member.heard_s
                self.conduct.reported(member, message, new)
            member.acknowledge(step, new)
        elif message["type"] == "failed":
            kind = RuleError if message["rule"] else TestbedError
            who = "the relay for " * member.relays + member.seat.name
            text = f"{who} failed: {str(message['error'])[:1000]}"
            if member.seat in self.admission.programs and not member.relays:
                raise NodeFault(text, Duty.RULE)
            raise kind(text)
