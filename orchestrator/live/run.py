"""A live run, from set-up to take-down.

Theory of operation. Every node is a process that knows only a broker and a room. Prices and demands
go from node to node through the broker: the market plane. The orchestrator relays none of them. It
speaks with each node on the control plane, where every message carries state and is repeated until
it is answered, so any one may be lost. A run goes through five steps:

1. Reach the broker, having started it if it is our own (`nemesis`, `processes`). In a room that
   others may use, make sure that it has no orchestrator yet (`room`).
2. Unless a tick was given, measure the hosts and the broker for one (`measuring`, `survey`).
3. Gather (`gathering`). A node says hello (`membership`) and is given a seat (`admission`): the
   part of the market that it plays, with its private data (`roster`, `member`), in terms that it
   can read (`abilities`).
4. Play (`coordinator`). The world is worked out a little ahead of the market, and each seat is sent
   its own changes before their round (`planning`). Nodes report what they held and heard in each
   round, the reports become one snapshot a round (`telemetry`), and the judge reads those.
5. Stop the nodes. No process that the run started outlives it.

What is real must never pass for the market's doing. A round counts towards the verdict only with
news from every node. Real outages are ridden out for `--patience`, and written into the result
(`patience`, `outages`). A run that the testbed cannot carry ends as `overloaded`, with no verdict
(`overload`), and one whose broker withholds the market's messages ends with an error (`blockage`).

Nor must a node's mistake. A user's own program may hold a seat (`programs`), with the relay to
emulate its links (`relaying`). What such a node sends is overheard (`tap`, `overhearing`), noted
(`watched`), and checked against the protocol (`conduct`, `offences`) and its conditions (`audit`).
"""

import asyncio
import json
import logging
import secrets
from collections.abc import Coroutine
from contextlib import AsyncExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic

from bandmarket.errors import Caution, InputError
from broker import AddressError, Bus, Endpoint, TransportError, connect
from broker.loop import run_loop
from broker.servers import check_engine, choose_engine
from nodes.control import Topics
from orchestrator.errors import TestbedError
from orchestrator.experiment import Experiment
from orchestrator.live.coordinator import Coordinator
from orchestrator.live.gathering import gather
from orchestrator.live.measuring import fit_tick_to_hosts, measure_tick
from orchestrator.live.membership import Membership
from orchestrator.live.nemesis import Nemesis
from orchestrator.live.offences import Duty, Offence, summary
from orchestrator.live.overload import Overload
from orchestrator.live.processes import Processes
from orchestrator.live.programs import programs_of
from orchestrator.live.room import claim_room
from orchestrator.live.roster import Roster
from orchestrator.results.folder import write_whole
from orchestrator.scenario.units import seconds
from orchestrator.world import process_seats

OWN_BROKER_S, OTHER_BROKER_S, LOCAL_NODES_S = 60.0, 5.0, 60.0  # how long each is waited for
PROGRAM_END_S = 3.0


@dataclass(frozen=True)
class Remote:
    """The broker and the nodes are started by someone else, and meet in `room`."""

    room: str
    patience_s: float


def play_live(experiment: Experiment, remote: Remote | None, signals: bool = True) -> list[Offence]:
    """Run the market of `experiment` until its judge stops it, and return what nodes did wrong.

    With no `remote` it starts the processes, and leaves none behind. Without `signals` those obey
    a crash or a pause by themselves, as remote ones do.
    """
    found: list[Offence] = []
    try:
        overload = run_loop(_play(experiment, remote, signals, found))
    except AddressError as error:
        raise InputError(str(error)) from None
    except TransportError as error:
        raise TestbedError(str(error)) from None
    if overload is not None and not experiment.scenario.lockstep:
        overload.review()
    if experiment.judge.last is None and experiment.timing.overload:
        raise TestbedError(f"{experiment.timing.overload}, or --lockstep")
    return found


async def _play(
    experiment: Experiment, remote: Remote | None, signals: bool, found: list[Offence]
) -> Overload | None:
    scenario, run = experiment.scenario, secrets.token_hex(4)
    topics = Topics(remote.room if remote else run)
    patience_s = remote.patience_s if remote else experiment.patience_s
    if remote and scenario.node:
        raise InputError("orchestrate starts no process, so it takes no --node; use run")
    seats = process_seats(experiment.world.links, scenario.users_per_process)
    programs = programs_of(scenario.node, seats)
    endpoint, engine = _broker(experiment, remote)

    async with AsyncExitStack() as stack:
        processes = nemesis = None
        if remote is None:
            folder = experiment.folder
            logs = folder.logs if folder else Path(stack.enter_context(TemporaryDirectory()))
            processes = Processes(scenario.transport, logs)
            stack.callback(processes.close)
            if scenario.lockstep:
                processes.favour_throughput()
            unreal = scenario.lockstep or not signals
            nemesis = Nemesis(unreal, processes, endpoint, engine, topics.room, programs)
            nemesis.keep_broker()
        bus = connect(endpoint)
        stack.push_async_callback(bus.close)
        reach_s = patience_s if remote else OWN_BROKER_S if engine else OTHER_BROKER_S
        experiment.announce(f"reaching the broker at {endpoint.url}")
        preparing = _prepare(experiment, bus, topics, run, reach_s, processes)
        surveyed_s = await _unless_cut_short(preparing, experiment, nemesis)
        if experiment.interrupted():
            return None

        roster = Roster(experiment.world, bus, topics, run)
        membership = Membership(roster, experiment.timing, None if remote else programs)
        stack.push_async_callback(membership.conduct.close)
        if remote:
            stack.push_async_callback(_dismiss, membership, experiment)
        if experiment.folder is not None:
            index = {"broker": endpoint.url, "room": topics.room, "run": run}
            path = experiment.folder.processes
            stack.callback(asyncio.create_task(_list_processes(path, index, processes)).cancel)
        joining_s = patience_s if remote or programs else max(patience_s, LOCAL_NODES_S)
        await gather(experiment, membership, nemesis, joining_s, surveyed_s)
        if experiment.interrupted():
            return None
        overload = await Coordinator(experiment, membership, nemesis, patience_s).play()
        found += membership.conduct.findings()
        experiment.warnings += membership.warnings() + summary(found, experiment.timing.rejected)
        if nemesis is not None and programs:
            found += await _end_programs(membership, experiment, nemesis)
        return overload


def _broker(experiment: Experiment, remote: Remote | None) -> tuple[Endpoint, str | None]:
    """Where the broker is, and which one to start if it is our own."""
    scenario, engine = experiment.scenario, None
    if scenario.broker in (None, "embedded"):
        engine, note = choose_engine(scenario.transport, scenario.broker == "embedded")
        experiment.warnings += [Caution("slower_broker", note)] if note else []
        endpoint = Endpoint.free(scenario.transport, scenario.keys, "orchestrator")
        check_engine(replace(endpoint, identity="broker"), engine)
    else:
        endpoint = Endpoint.parse(str(scenario.broker), scenario.keys, "orchestrator")
    if remote is None:
        replace(endpoint, identity="node").own_keys()
    experiment.broker = engine or endpoint.url
    return endpoint, engine


async def _prepare(
    experiment: Experiment,
    bus: Bus,
    topics: Topics,
    run: str,
    wait_s: float,
    processes: Processes | None,
) -> float:
    """Steps 1 and 2. With no `processes`, the room is open to others, and to older nodes.

    Returns for how long nodes have been awaited in vain.
    """
    own = experiment.scenario.broker in (None, "embedded")
    await bus.confirm(topics.probe, wait_s)
    if not own:
        for note in await bus.check(topics.samples(), wait_s):
            logging.getLogger(__name__).warning("note: %s", note)
    if processes is None:
        await claim_room(bus, topics, run, wait_s)
    if (experiment.tick_is_default or own) and not experiment.scenario.lockstep:
        if processes is None:
            return await fit_tick_to_hosts(experiment, bus, topics, run, wait_s)
        share = await processes.core_share()
        tick = await measure_tick(experiment.world, bus, topics, share, frames=True)
        experiment.timing.measured_tick_s = seconds(tick)
        if experiment.tick_is_default:
            experiment.retime(tick)
    return 0.0


async def _unless_cut_short(
    work: Coroutine[None, None, float], experiment: Experiment, nemesis: Nemesis | None
) -> float:
    """Wait for `work`, but not past an interrupt or the death of our own broker."""
    task = asyncio.create_task(work)
    try:
        while not (task.done() or experiment.interrupted()):
            await asyncio.wait([task], timeout=0.05)
            if nemesis is not None:
                nemesis.bury([], 0)
        return task.result() if task.done() else 0.0
    finally:
        task.cancel()


async def _dismiss(membership: Membership, experiment: Experiment) -> None:
    """A stop may be lost, and is not answered, so it is said a few times."""
    for _ in range(3):
        membership.dismiss_all(experiment.judge.stopped or "the orchestrator gave up")
        await asyncio.sleep(0.1)


async def _end_programs(
    membership: Membership, experiment: Experiment, nemesis: Nemesis
) -> list[Offence]:
    """A program gets a moment to end by itself, and to finish its log, before it is killed."""
    deadline = monotonic() + PROGRAM_END_S
    while (left := nemesis.running_programs()) and monotonic() < deadline:
        membership.dismiss_all(str(experiment.judge.stopped))
        await asyncio.sleep(0.1)
    late = f"still ran {PROGRAM_END_S:g} s after `stop`; expected it to end"
    return [Offence(Duty.STOP, seat, late) for seat in left]


async def _list_processes(path: Path, index: dict[str, str], processes: Processes | None) -> None:
    """Keep the list of process ids current, for those who want to disturb a run by hand."""
    written = None
    while True:
        pids = dict(processes.pids) if processes else {}
        if pids != written:
            written = pids
            write_whole(path, json.dumps(index | {"pids": pids}, indent=1))
        await asyncio.sleep(0.1)
