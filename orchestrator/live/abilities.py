"""What a node may be told, given what its hello said that it can do.

The first nodes of protocol 1 fail on a key of `terms` or of a profile that they do not know. So a
later key goes only to a node that has named it, and a run that cannot do without it refuses others.
"""

from collections.abc import Collection
from dataclasses import asdict
from typing import Any

from bandmarket.errors import Caution
from bandmarket.utilities import KINDS
from nodes.brief import Conditions, Terms
from nodes.control import Ability
from nodes.utilities import packed
from orchestrator.live.member import Member
from orchestrator.scenario.network import reliability
from orchestrator.world import World

OFFERED = frozenset(Ability)
_LATER_TERMS = (Ability.AUTO_LEASE, Ability.BITS)
LISTED_SEATS = 10


def terms_for(terms: Terms, can: Collection[str]) -> dict[str, Any]:
    return {key: v for key, v in asdict(terms).items() if key in can or key not in _LATER_TERMS}


def needed_for(member: Member, world: World) -> set[Ability]:
    """What it takes to play the seat of `member`, from now to the end of `world`'s scenario."""
    scenario, seat, utility = world.scenario, member.seat, world.market.utility
    needs = needed_by(member.conditions).union(*(needed_by(one.changes) for one in member.planned))
    if scenario.bits is not None:
        needs.add(Ability.BITS)
    if any(reliability(event.impairments()) for event in scenario.events):
        needs.add(Ability.RELIABLE)
    if seat.role == "user" and not utility.classic:
        for kind in packed(utility.take(seat.nodes)).get("kinds", ()):
            needs |= {Ability.UTILITY_KINDS, *[Ability.UTILITY_CODE] * (kind not in KINDS)}
    return needs


def needed_by(conditions: Conditions) -> set[Ability]:
    reliable = any("rto_ticks" in profile for profile in conditions.get("profiles", ()))
    return {Ability.RELIABLE} if reliable else set()


def inability(who: str, lacking: Collection[str]) -> str:
    if Ability.UTILITY_CODE in lacking:
        return f"{who} cannot run a utility that is Python code; give that seat a built-in kind"
    if Ability.UTILITY_KINDS in lacking:
        return f"{who} can play only log and alpha-fair utilities, and that seat has another"
    flags = " and ".join(f"--{ability}" for ability in sorted(lacking))
    return f"{who} cannot play with {flags}, which this run needs; update it to this release"


def shortcomings(world: World, members: list[Member]) -> list[Caution]:
    """Warnings of what the nodes that have played for `members` left out."""
    terms, could_not = world.terms, {}
    if terms.auto_lease:
        could_not[Ability.AUTO_LEASE] = f"learn leases, and used a lease of {terms.lease} ticks"
    could_not[Ability.EXPIRED] = "report expiries, so false_expiries may be low"
    return [
        Caution(f"lacks_{ability}", f"{listed(seats)} could not {what}")
        for ability, what in could_not.items()
        if (seats := [one.seat.name for one in members if ability in one.played_without])
    ]


def listed(seats: list[str]) -> str:
    more = len(seats) - LISTED_SEATS
    return ", ".join(seats[:LISTED_SEATS]) + (f" and {more:,} more" if more > 0 else "")
