"""What a node may be told, given what its hello said that it can do.

The first nodes of protocol 1 fail on a key of `terms` or of a profile that they do not know. So a
later key goes only to a node that has named it, and a run that cannot do without it refuses others.
"""

from collections.abc import Collection, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from bandmarket.errors import Caution
from bandmarket.utilities import KINDS
from nodes.brief import PLAIN, Terms
from nodes.control import Ability
from nodes.utilities import packed
from orchestrator.live.member import Member
from orchestrator.scenario.events import KINDS as EVENTS
from orchestrator.scenario.network import reliability
from orchestrator.world import World
from orchestrator.world.seats import folded

OFFERED = frozenset(Ability)
LISTED_SEATS = 10
_LATER_TERMS = (Ability.AUTO_LEASE, Ability.BITS, Ability.DEADBAND)
_LATER_RULES = (Ability.STRONGEST, Ability.GUARDED)
_DEEDS: dict[str, str] = {
    Ability.SIGNAL: "give its rule the signal strengths",
    Ability.TERMS: "keep a period, or different terms in one process",
    Ability.IDLE: "fall idle under --traffic",
    **{rule: f"play the rule {rule}" for rule in _LATER_RULES},
    **{key: f"play the event {kind}" for kind, one in EVENTS.items() if (key := one.condition)},
}


def terms_for(terms: Terms, can: Collection[str]) -> dict[str, Any]:
    return {key: v for key, v in asdict(terms).items() if key in can or key not in _LATER_TERMS}


def lacking_for(member: Member, world: World, can: frozenset[str]) -> set[str]:
    """What a node that `can` do these lacks, to play `member` to the end of the scenario."""
    if can >= OFFERED:
        return set()
    seat, utility = member.seat, world.market.utility
    terms, conditions = folded(world.terms, member.conditions)
    needs = needed_by(conditions).union(*(needed_by(one.changes) for one in member.planned))
    needs |= {key for key in (Ability.BITS, Ability.DEADBAND) if vars(terms).get(key) is not None}
    own_terms: Any = conditions.get("terms", [None])
    rules = {(own or {}).get("algorithm", terms.algorithm) for own in own_terms}
    needs |= rules.intersection(_LATER_RULES)
    if world.traffic and seat.role == "user":
        needs.add(Ability.IDLE)
    for one in world.events:
        if reliability(one.event.impairments()):
            needs.add(Ability.RELIABLE)
        if (key := one.event.traits.condition) and one.nodes[seat.role][seat.nodes].any():
            needs.add(key)
    if seat.role == "user" and not utility.classic:
        for kind in packed(utility.take(seat.nodes)).get("kinds", ()):
            needs |= {Ability.UTILITY_KINDS, *[Ability.UTILITY_CODE] * (kind not in KINDS)}
    return needs - can


def needed_by(conditions: Mapping[str, Any]) -> set[str]:
    needs = {key for key in PLAIN.keys() & conditions if np.any(conditions[key] != PLAIN[key])}
    if any("rto_ticks" in profile for profile in conditions.get("profiles", ())):
        needs.add(Ability.RELIABLE)
    return needs | (conditions.keys() & {Ability.SIGNAL})


def inability(who: str, lacking: Collection[str]) -> str:
    if Ability.UTILITY_CODE in lacking:
        return f"{who} cannot run a utility that is Python code; give that seat a built-in kind"
    if Ability.UTILITY_KINDS in lacking:
        return f"{who} can play only log and alpha-fair utilities, and that seat has another"
    deeds = " or ".join(_DEEDS.get(one, f"play with --{one}") for one in sorted(lacking))
    return (
        f"{who} cannot {deeds}, which this run needs of it; update it to this release, or to the "
        f"protocol's abilities {', '.join(sorted(lacking))}"
    )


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
