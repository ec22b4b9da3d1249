"""What a node may be told, given what its hello said that it can do.

The first nodes of protocol 1 fail on a key of `terms` or of a profile that they do not know. So a
later key goes only to a node that has named it, and a run that cannot do without it refuses others.
"""

from collections.abc import Collection
from dataclasses import asdict
from typing import Any

from bandmarket.utilities import KINDS, Utility
from nodes.brief import Conditions, Terms
from nodes.control import Ability
from nodes.utilities import packed
from orchestrator.scenario import Scenario
from orchestrator.scenario.network import reliability
from orchestrator.world.seats import Seat

_LATER_TERMS = (Ability.AUTO_LEASE, Ability.BITS)
LISTED_SEATS = 10


def terms_for(terms: Terms, can: Collection[str]) -> dict[str, Any]:
    return {key: v for key, v in asdict(terms).items() if key in can or key not in _LATER_TERMS}


def needed_from_start(scenario: Scenario, terms: Terms) -> set[Ability]:
    """What every node must be able to do, besides what its own conditions ask of it."""
    needs = set() if terms.bits is None else {Ability.BITS}
    if any(reliability(event.impairments()) for event in scenario.events):
        needs.add(Ability.RELIABLE)
    return needs


def needed_by(conditions: Conditions) -> set[Ability]:
    reliable = any("rto_ticks" in profile for profile in conditions.get("profiles", ()))
    return {Ability.RELIABLE} if reliable else set()


def needed_for(seat: Seat, utility: Utility) -> set[Ability]:
    """What it takes to play the users of `seat`, given the whole market's `utility`."""
    if utility.classic or seat.role != "user":
        return set()
    kinds = packed(utility.take(seat.nodes)).get("kinds", ())
    own = {Ability.UTILITY_CODE for kind in kinds if kind not in KINDS}
    return own | {Ability.UTILITY_KINDS} if kinds else own


def inability(who: str, lacking: Collection[str]) -> str:
    if Ability.UTILITY_CODE in lacking:
        return f"{who} cannot run a utility that is Python code; give that seat a built-in kind"
    if Ability.UTILITY_KINDS in lacking:
        return f"{who} can play only log and alpha-fair utilities, and that seat has another"
    flags = " and ".join(f"--{ability}" for ability in sorted(lacking))
    return f"{who} cannot play with {flags}, which this run needs; update it to this release"


def shortcomings(terms: Terms, lacking: dict[Ability, list[str]]) -> list[str]:
    """Warnings, from the seats whose nodes lacked each ability."""
    warnings = []
    if terms.auto_lease and (seats := lacking[Ability.AUTO_LEASE]):
        warnings.append(
            f"{listed(seats)} could not learn leases, and used a lease of {terms.lease} ticks"
        )
    if seats := lacking[Ability.EXPIRED]:
        warnings.append(f"{listed(seats)} could not report expiries, so false_expiries may be low")
    return warnings


def listed(seats: list[str]) -> str:
    more = len(seats) - LISTED_SEATS
    return ", ".join(seats[:LISTED_SEATS]) + (f" and {more:,} more" if more > 0 else "")
