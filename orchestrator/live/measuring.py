"""The default tick of a free-running run, from a moment with its hosts and its broker.

Our own work is timed in processor time, and divided by the share of a core that the run's processes
can get. The broker is timed on the wall clock. So whatever else is going on lengthens the tick.
Nodes that were started apart are timed where they are (`survey`), and the slowest sets the tick.
"""

import asyncio
import secrets
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from math import inf
from time import monotonic, thread_time

import numpy as np

from bandmarket.solver import solve
from broker import Bus
from broker.links import Batch
from nodes.control import Topics
from nodes.gauge import gauge
from nodes.players import make_player
from nodes.players.inbox import SEQUENCE
from orchestrator.experiment import Experiment
from orchestrator.live.survey import Applicant, Survey
from orchestrator.machine import cores
from orchestrator.scenario.units import seconds
from orchestrator.timing import round_tick
from orchestrator.world import Seat, World, process_seats

HEADROOM = 2.0  # the busiest part of the testbed is to be half idle
SHORTEST_TICK_S = 0.01
SAMPLE_S = 0.025  # of each thing that is timed
LEAST_SHARE = 0.005  # of one of our cores, however little a node says that it gets
BURST, BROKER_PATIENCE_S = 100, 2.0
MOST_CORES = 4  # beyond which the broker and the orchestrator set the pace

# In ticks of a lone handset that is timed in a loop. A process that has slept finds its caches
# cold, and has sockets to serve and a report to make; so has each exchange with a peer.
WAKE_COST, MESSAGE_COST, FRAME_COST = 3.0, 0.15, 0.7
# A process's own tick, beside the same in a loop. Frames must also be built, checked and joined.
COLD_ARRAYS, FRAMED_ARRAYS = 1.5, 4.5
LINKS_A_MESSAGE = 100  # the links of a frame that cost as much as a message


@dataclass(frozen=True)
class _Costs:
    """Of one round, in seconds. `work_s` is by role, and like `moving_s` in our processor time."""

    work_s: dict[str, float]
    moving_s: float
    broker_s: float
    trip_s: float

    def needed_s(self, cores: int, share: float) -> float:
        """With every node on one machine, which has so many `cores` and gives this `share`."""
        work_s = sum(self.work_s.values()) / min(cores, MOST_CORES)
        return max((work_s + self.moving_s) / share, self.broker_s, self.trip_s)


async def measure_tick(world: World, bus: Bus, topics: Topics, share: float, frames: bool) -> str:
    """For nodes on this machine, which get a `share` of a core each.

    `frames` says that packed handsets are known to send them.
    """
    return _tick((await _costs(world, bus, topics, frames)).needed_s(cores(), share))


async def fit_tick_to_hosts(
    experiment: Experiment, bus: Bus, topics: Topics, run: str, patience_s: float
) -> float:
    """Wait up to `patience_s` for the nodes of the `run`, and give the `experiment` their tick.

    Returns the time for which the last of them has been awaited in vain.
    """
    world, timing = experiment.world, experiment.timing
    seats = process_seats(world.links, world.scenario.users_per_process)
    survey = Survey(seats, bus, topics, run)
    nodes = await survey.take(patience_s, experiment.announce)
    share, speed = gauge()
    costs = await _costs(world, bus, topics, frames=False)
    needs = _needs_of_hosts(nodes, Counter(seat.role for seat in seats), costs, speed)
    # A node that cannot be measured is taken to be on a machine like this one.
    unknown = len(nodes) < len(seats) or any(node.trip_s == inf for node in nodes)
    tick = _tick(max([costs.needed_s(cores() if unknown else MOST_CORES, share), *needs.values()]))
    timing.host_ticks_s = {host: seconds(_tick(needed_s)) for host, needed_s in needs.items()}
    timing.measured_tick_s = seconds(tick)
    experiment.retime(tick)
    return survey.waited_s


def _needs_of_hosts(
    nodes: Sequence[Applicant], seats: Counter[str], costs: _Costs, own_speed: float
) -> dict[str | None, float]:
    """For each host, the longer of its machine's work in a round and its nodes' slowest echo."""
    machines: dict[str, list[Applicant]] = defaultdict(list)
    for node in nodes:
        if node.trip_s < inf:
            machines[node.machine].append(node)
    needs: dict[str | None, float] = defaultdict(float)
    for together in machines.values():
        roles = Counter(node.role for node in together) & seats
        work_s = sum(costs.work_s[role] * roles[role] / seats[role] for role in roles)
        cores = min(len(frozenset().union(*(node.cores for node in together))), len(together))
        paces = {node: node.pace for node in together if node.pace}
        for node in together:
            near = [pace for other, pace in paces.items() if other.host == node.host]
            pace = min(near or paces.values(), default=own_speed)
            share = min(max(pace / own_speed, LEAST_SHARE), 1.0)
            echo_s = node.trip_s - costs.trip_s
            needs[node.host] = max(needs[node.host], work_s / cores / share, echo_s)
    return needs


def _tick(needed_s: float) -> str:
    return round_tick(max(HEADROOM * needed_s, SHORTEST_TICK_S))


async def _costs(world: World, bus: Bus, topics: Topics, frames: bool) -> _Costs:
    seats = process_seats(world.links, world.scenario.users_per_process)
    providers, packs = seats[: world.links.providers], seats[world.links.providers :]
    prices = sum(len(np.unique(pack.peer)) for pack in packs)
    framed = frames and world.scenario.users_per_process > 1
    messages = prices + (
        prices + len(world.links) / LINKS_A_MESSAGE if framed else len(world.links)
    )

    echo = _Echo(bus, f"{topics.probe}/{secrets.token_hex(6)}")
    await bus.confirm(topics.probe, 60.0)
    (trip_s, _), (burst_s, handling_s) = await echo.time(1), await echo.time(BURST)
    broker_s = messages * max(burst_s - trip_s, burst_s / 10) / BURST

    lone_s = _time_player(world, _lone_handset(world))
    talk_s = lone_s * prices * (2 * MESSAGE_COST + FRAME_COST * framed) + messages * handling_s
    work_s: dict[str, float] = {}
    arrays = FRAMED_ARRAYS if framed else COLD_ARRAYS
    for group in (providers, packs):
        typical = sorted(group, key=lambda seat: len(seat.peer))[3 * len(group) // 4]
        alone = typical.role == "user" and typical.size == 1
        own_s = arrays * (lone_s if alone else _time_player(world, typical))
        work_s[typical.role] = len(group) * (WAKE_COST * lone_s + own_s) + talk_s / 2
    moving_s = 2 * _time(partial(solve, world.market)) if world.moves_until else 0.0
    return _Costs(work_s, moving_s, broker_s, trip_s)


class _Echo:
    def __init__(self, bus: Bus, topic: str) -> None:
        self._bus, self._topic, self._awaited, self._back = bus, topic, b"", asyncio.Event()
        self._numbers = count()
        bus.subscribe(topic, lambda payload: self._back.set() if payload == self._awaited else None)

    async def time(self, messages: int) -> tuple[float, float]:
        """The least time that so many messages take there and back, and our work on each."""
        used = thread_time()
        times: list[float] = []
        while len(times) < 3 or sum(times) < SAMPLE_S:
            start = monotonic()
            self._back.clear()
            for _ in range(messages):
                self._awaited = b"%048d" % next(self._numbers)  # as long as a demand
                self._bus.publish(self._topic, self._awaited)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._back.wait(), BROKER_PATIENCE_S)
            times.append(monotonic() - start)
        return min(times), (thread_time() - used) / (len(times) * messages)


def _lone_handset(world: World) -> Seat:
    links = world.links
    user = int(links.user[len(links) // 2])
    own = slice(links.start[user], links.start[user + 1])
    return Seat("user", slice(user, user + 1), own, links.user[own] - user, links.provider[own])


def _time_player(world: World, seat: Seat) -> float:
    """A tick with a message on every link. It plays a rule of ours: a user's runs only in nodes."""
    brief = seat.brief(world.market.utility, seat.share(world.conditions[seat.role]))
    brief.conditions.pop("terms", None)
    brief.conditions.pop("idle", None)
    player = make_player(brief, replace(world.terms, algorithm="proximal", options={}))
    rounds, shape = count(1), (len(player.nothing.table), len(seat.peer))

    def tick() -> None:
        table = np.ones(shape)
        table[SEQUENCE] = round_ = next(rounds)
        player.tick(round_, Batch(np.arange(shape[1]), table))

    with np.errstate(all="ignore"):
        tick()
        return _time(tick)


def _time(work: Callable[[], object]) -> float:
    """In processor time."""
    start, turns = thread_time(), 0
    while not turns or thread_time() - start < SAMPLE_S / 2:
        work()
        turns += 1
    return (thread_time() - start) / turns
