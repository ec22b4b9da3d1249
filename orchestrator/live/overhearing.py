"""Reads what the tap hears, and puts each message, sound or not, down to the node that sent it."""

from collections import Counter, defaultdict
from contextlib import suppress
from time import monotonic
from typing import Any

import numpy as np

from nodes.control import Ability
from nodes.frames import Frame, Repeat, Unwrapper
from nodes.messages import Rejected, decode
from orchestrator.live.offences import Duty, flaw, in_market_message, loosely
from orchestrator.live.roster import Roster
from orchestrator.live.watched import NO_LINK, Watched

REMEMBERED_PRICES = 2_000


class Overhearing:
    """For each provider it counts `prices`, and `turns`, which are prices and markers."""

    def __init__(self, roster: Roster) -> None:
        self._roster, self._lockstep, rule = (
            roster,
            roster.world.scenario.lockstep,
            roster.world.rule,
        )
        self.playing: dict[tuple[str, int], Watched] = {}  # by role and index
        self.prices, self.turns = np.zeros(roster.world.links.providers), Counter[int]()
        # After how many turns, and at what time, each provider's prices came, by sequence number.
        self._posted: dict[int, dict[int, tuple[int, float]]] = defaultdict(dict)
        self.nameless: dict[str, tuple[str, bytes]] = {}  # the last bad message with no sender
        self._extras = {"price": rule.price_extras, "demand": rule.demand_extras}
        self._unwrap = {kind: Unwrapper(roster.run, n) for kind, n in self._extras.items()}

    def __call__(self, kind: str, provider: int, payload: bytes, users: range | None) -> None:
        """`payload` has passed on the topic of this `kind`, price or demand, and `provider`.

        If it was sent with a seat's own key, it is never put down to any but that key's `users`.
        """
        said: list[tuple[int, list[Any]]] = []
        try:
            said = [decode(payload, self._roster.run, self._extras[kind], self._lockstep)]
        except Rejected as rejected:
            match self._unwrap[kind](payload):
                case Frame(senders, table, _):
                    said = list(zip(senders.tolist(), table.T.tolist(), strict=True))
                case Repeat() if self._lockstep:
                    pass
                case _:
                    found = in_market_message(payload, rejected)
                    self._unsound(kind, provider, found, payload, users)
        for sender, row in said:
            if users is None or sender in users:
                self._sound(kind, provider, sender, row, payload)

    def _sound(self, kind: str, provider: int, sender: int, row: list[Any], payload: bytes) -> None:
        one = self.playing.get(("provider" if kind == "price" else "user", sender))
        topics, now_s = self._roster.topics, self._roster.awake_s
        if kind == "price" and sender != provider:
            if one:
                found = flaw("topic", topics.price(provider), repr(topics.price(sender)))
                one.offend(None, Duty.TOPIC, found, payload, now_s)
            elif one := self.playing.get(("provider", provider)):
                found = flaw("sender", sender, f"{provider}, its own index")
                one.offend(None, Duty.MESSAGE, found, payload, now_s)
            return
        if kind == "price" and provider < len(self.prices):
            self.turns[provider] += 1
            if row:
                self.prices[provider] += 1
                posted = self._posted[provider]
                posted.pop(row[0], None)
                posted[row[0]] = self.turns[provider], monotonic()
                if len(posted) > REMEMBERED_PRICES:
                    del posted[next(iter(posted))]
        elif kind == "demand" and row:
            self._demanded(one, provider, sender, row)
        if one is None:
            return
        link = None if kind == "price" else one.link_of.get((sender, provider), NO_LINK)
        if link == NO_LINK:
            found = flaw("topic", topics.demand(provider), "demand/J for a J in `peer`")
            one.offend(link, Duty.TOPIC, found, payload, now_s)
            return
        one.spoke_s = now_s
        if row:
            stamp, before = (row[1], row[0]), one.stamps.get(link, (-1, -1))
            one.stamps[link] = stamp
            if stamp <= before:
                found = flaw("sequence", row[0], f"more than the {before[1]} before it")
                one.offend(link, Duty.SEQUENCE, found, payload, now_s)
                return
        one.streaks.pop(link, None)
        one.streaks.pop(NO_LINK, None)

    def _demanded(self, user: Watched | None, provider: int, sender: int, row: list[Any]) -> None:
        """A price's age is the greater of two measures: later prices or markers, and time.

        Nothing is concluded from an echo that may be one of the scenario's lies, or that a
        deadband lets a user count on by itself.
        """
        world = self._roster.world
        lies, counted_on = "lie" in world.conditions["user"], bool(world.scenario.deadband)
        sequence, _, echo, amount = row[:4]
        posted = self._posted.get(provider, {})
        lag = max(next(reversed(posted), 0) - echo, 0)
        seller = self.playing.get(("provider", provider))
        if seller and (link := seller.link_of.get((provider, sender))) is not None:
            seller.offered[link], seller.amount[link] = seller.offered[link] + 1, amount
            if seller.heard.first_demand is None:
                seller.heard.first_demand = int(sequence)
            if amount > 0 and seller.reported and not (lies or counted_on):
                seller.heard.lags.append((link, lag))
        if user and (link := user.link_of.get((sender, provider))) is not None:
            user.heard.demands, user.asked[link] = user.heard.demands + user.reported, True
            if counted_on or (lies and Ability.LIE in user.member.can):
                return
            if echo != user.echo[link] and echo in posted and user.reported:
                turn, posted_s = posted[echo]
                waited = (monotonic() - posted_s) / world.tick_s
                age = max(self.turns[provider] - turn, 0 if self._lockstep else waited)
                user.heard.answers.append((link, age, posted_s))
            user.echo[link] = echo or user.echo[link]

    def _unsound(
        self, kind: str, provider: int, found: str, payload: bytes, users: range | None
    ) -> None:
        one, link = self.playing.get(("provider", provider)) if kind == "price" else None, None
        if kind == "demand":
            with suppress(LookupError, TypeError, ValueError, OverflowError):
                message = loosely(payload)
                sender = int(message["sender" if isinstance(message, dict) else 2])
                sender = sender if users is None or sender in users else users[0]
                one = self.playing[("user", sender)]
                link = one.link_of.get((sender, provider), NO_LINK)
        if one is None:
            self.nameless[kind] = found, payload
        else:
            one.offend(link, Duty.MESSAGE, found, payload, self._roster.awake_s)
