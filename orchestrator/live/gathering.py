"""The wait until every seat has a subscribed node, and what to say if one never comes."""

from orchestrator.errors import TestbedError
from orchestrator.experiment import Experiment
from orchestrator.live.abilities import listed
from orchestrator.live.member import Member
from orchestrator.live.membership import Membership
from orchestrator.live.nemesis import Nemesis
from orchestrator.live.offences import NodeFault, NoShow
from orchestrator.live.survey import BRIEF_WAIT_S

MISAPPLIED_S = 5.0  # after a bad hello, gathering ends when no node has joined for so long
ASK_THE_BROKER_S = 5.0  # when no node has joined for so long, the broker may be full


async def gather(
    experiment: Experiment,
    membership: Membership,
    nemesis: Nemesis | None,
    patience_s: float,
    surveyed_s: float,
) -> None:
    """`patience_s` restarts with each arrival. The survey has spent `surveyed_s` of it."""
    roster, admission = membership.roster, membership.admission
    wanted = [member for member in roster.members if nemesis is None or nemesis.wanted(member)]
    most, since_s, asked, full = 0, roster.awake_s, False, None
    while not experiment.interrupted():
        if nemesis is not None:
            nemesis.keep(roster, 0)
        ready = [one for one in wanted if one.ready and not roster.silent(one)]
        ready = [one for one in ready if one.stand_in is None or one.stand_in.ready]
        joined = f"{len(ready)} of {len(wanted)} node processes have joined"
        experiment.announce("; ".join(filter(None, [joined, *admission.unable[-1:], full])))
        if len(ready) == len(wanted) and membership.conduct.ready:
            return
        if len(ready) > most:
            most, since_s, asked, full = len(ready), roster.awake_s, False, None
        waited_s = roster.awake_s - since_s + max(surveyed_s - BRIEF_WAIT_S, 0)
        if admission.misapplied and nemesis is None and waited_s > MISAPPLIED_S:
            raise NodeFault.of(admission.misapplied)
        if not asked and waited_s > min(ASK_THE_BROKER_S, patience_s):
            asked, full = True, await roster.bus.turns_away()
        elif waited_s > patience_s or (full and nemesis):
            raise shortfall(membership, wanted, ready, min(waited_s, patience_s), full)
        roster.reassure()
        await membership.rest(0.02)


def shortfall(
    membership: Membership,
    wanted: list[Member],
    ready: list[Member],
    waited_s: float,
    full: str | None,
) -> Exception:
    """Why the run cannot start. `full` is the broker's refusal of further connections."""
    roster, admission, bus = membership.roster, membership.admission, membership.roster.bus
    facts = [
        f"the scenario needs {_tally(wanted)} processes, but {_tally(ready)} processes joined, "
        f"and no more for {waited_s:.3g} s",
        *admission.warnings(),
    ]
    if membership.strangers:
        facts.append(f"{len(membership.strangers)} nodes in this room still play an earlier run")
    asking = [m.seat.name for m in wanted if m.token and not (m.ready or roster.silent(m))]
    unserved = [m.seat.name for m in wanted if m.stand_in and not m.stand_in.ready]
    awaited = [m.seat.name for m in wanted if m.seat in admission.programs and not m.ready]
    if full:
        advice = f"The rest cannot connect: {full}"
    elif bus.trouble:
        advice = f"The broker cannot be reached: {bus.trouble}"
    elif unserved:
        advice = f"The relay has not begun to serve {listed(unserved)}"
    elif awaited:
        lacks = "`ready` after its welcome" if asking else "`hello`"
        advice = (
            f"The program for {listed(awaited)} sent no {lacks}. It must join "
            f"BANDMARKET_ROOM at BANDMARKET_BROKER, which was {bus.endpoint.url}"
        )
    elif asking:
        advice = (
            f"{listed(asking)} applied, but got no welcome: the broker may not let "
            "nodes read their commands (ACL), or may not carry so large a message"
        )
    else:
        advice = "Start the rest, or change the scenario's counts"
        advice += bus.if_denied(roster.topics.report)
    return (NoShow if awaited and not full else TestbedError)(f"{'; '.join(facts)}. {advice}")


def _tally(members: list[Member]) -> str:
    users = sum(member.seat.role == "user" for member in members)
    return f"{len(members) - users} provider and {users} user"
