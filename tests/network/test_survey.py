"""The default tick of `orchestrate`, with nodes on slow hosts and slow paths."""

import asyncio
import os
from threading import Event as Flag

import pytest

import bandmarket
from nodes.control import Ability, Topics, pack, unpack
from nodes.gauge import Gauge
from orchestrator.experiment import Experiment
from orchestrator.live import measuring
from orchestrator.live.measuring import fit_tick_to_hosts
from orchestrator.live.membership import Membership
from orchestrator.live.outages import Outages
from orchestrator.live.roster import Roster
from orchestrator.scenario import load_scenario
from tests.commands import started
from tests.network.faults import Relay
from tests.sites import Site
from tests.wire import Wire

TOPICS = Topics("room")
SPEED = 1000.0
ROLES = ["provider"] * 2 + ["user"] * 4


class Room(Wire):
    """Six nodes that answer as they are told to. The last is on the host `far`, with `traits`."""

    fault = None

    def __init__(self, **traits):
        super().__init__()
        scenario = load_scenario(algorithm="proximal", tick="50ms")
        self.experiment = Experiment(scenario, bandmarket.generate(4, 2, 1), (), Flag())
        self._traits = {str(k): {"host": "near"} for k in range(5)}
        self._traits["5"] = {"host": "far"} | traits
        for token in self._traits:
            self.subscribe(TOPICS.command(token), lambda said, at=token: self._answer(at, said))

    def hello(self, token):
        host = self._traits[token]["host"]
        where = {"host": host, "machine": host, "cores": [0, 1, 2, 3], "can": list(Ability)}
        fields = {"token": token, "role": ROLES[int(token)], **where, **self._traits[token]}
        self.publish(TOPICS.report, pack("hello", **fields))

    async def fit(self, come="012345", patience_s=60):
        """How long nodes were awaited in vain."""
        task = asyncio.create_task(
            fit_tick_to_hosts(self.experiment, self, TOPICS, "r", patience_s)
        )
        for token in come:
            await asyncio.sleep(0.06)  # the far one comes last, after the survey has looked
            self.hello(token)
        return await task

    def _answer(self, token, payload):
        if (message := unpack(payload))["type"] == "gauge":
            traits = {"share": 1, "speed": SPEED, "delay_s": 0} | self._traits[token]
            gauge = {key: traits[key] for key in ("share", "speed") if message["work"]}
            answer = pack("gauged", token=token, number=message["number"], **gauge)
            loop = asyncio.get_running_loop()
            loop.call_later(traits["delay_s"], self.publish, TOPICS.report, answer)


@pytest.fixture(autouse=True)
def known_costs(monkeypatch):
    """A round is 40 ms of the users' work and 20 ms of the providers', on an idle machine."""

    async def costs(*_, **__):
        return measuring._Costs({"user": 0.04, "provider": 0.02}, 0, 0, 0)

    monkeypatch.setattr(measuring, "_costs", costs)
    monkeypatch.setattr(measuring, "gauge", lambda: Gauge(1.0, SPEED))
    monkeypatch.setattr(measuring, "cores", lambda: 1)


@pytest.mark.parametrize(
    ("traits", "tick_s"),
    [
        ({"speed": SPEED / 10}, 0.2),  # 10 ms of work, ten times slower, and half idle
        ({"share": 0.05}, 0.4),
        ({"delay_s": 0.3}, 0.8),
        ({"speed": 1e-300}, 4),
        ({"can": []}, 0.15),  # not measured: all 60 ms, on the orchestrator's one core
    ],
)
async def test_the_slowest_host_or_path_sets_the_tick(traits, tick_s):
    room = Room(**traits)
    await room.fit()
    assert room.experiment.world.tick_s == tick_s
    experiment, timing = room.experiment, room.experiment.timing
    Membership(Roster(experiment.world, room, TOPICS, "r"), timing)
    for token in "012345":
        room.hello(token)
    far, near = timing.summary()["hosts"]
    measured_s = None if "can" in traits else tick_s
    assert far == {"host": "far", "seats": ["user:3"], "tick_s": measured_s}
    assert near["seats"] == ["provider:0", "provider:1", "user:0", "user:1", "user:2"]
    assert near["tick_s"] < tick_s


async def test_containers_on_one_machine_share_its_cores():
    apart, together = Room(share=0.1), Room(share=0.1, machine="near")
    await asyncio.gather(apart.fit(), together.fit())
    assert (apart.experiment.world.tick_s, together.experiment.world.tick_s) == (0.2, 0.3)


async def test_missing_nodes_are_awaited_for_the_patience_and_the_room_stays_occupied():
    room = Room()
    assert 0.3 < await room.fit(come="012", patience_s=0.3) < 0.4
    room.publish(TOPICS.report, pack("claim", token="other"))
    assert room.sent[-1] == (TOPICS.command("other"), pack("occupied"))


def test_an_outage_names_the_host_that_fell_silent_and_not_the_one_that_took_over():
    room = Room()
    world, timing = room.experiment.world, room.experiment.timing
    members = Membership(Roster(world, room, TOPICS, "r"), timing).roster.members
    for token in "012345":
        room.hello(token)
    outages = Outages(world, members, timing.outages)
    for round_ in range(1, 40):
        for member in members if round_ < 5 else members[:-1]:
            member.in_touch_round = round_
        if round_ == 6:  # the rounds are judged late, when the seat has a new holder
            members[-1].host = "near"
        outages.observe(round_)
    assert [outage.hosts for outage in timing.outages] == [["far"]]
    assert "in rounds 5 to 39, on far" in timing.warnings(world.tick_s)[0]


def test_a_host_name_stays_text():
    timing = Room().experiment.timing
    assert timing.seated("user:0", {"host": "lab\x1b[2J/<b>"}) == "lab??2J??b?"
    assert timing.seated("user:1", {"host": 7}) is None


@pytest.mark.slow
def test_a_real_node_behind_a_slow_path_sets_the_tick(tmp_path):
    with Site(tmp_path) as site, Relay(site.endpoint, delay_s=0.03) as relay:
        site.broker()
        orchestrator = site.orchestrator("--users=2", "--providers=1", "--algorithm=proximal")
        site.node("provider")
        site.node("user", "--index=0")
        far = ("user", "--broker", relay.endpoint.url, "--index=1")
        site.enter_context(started(*far, cwd=tmp_path, env=os.environ | {"BANDMARKET_HOST": "far"}))
        timing = site.result(orchestrator)["timing"]
    (far,) = [host for host in timing["hosts"] if host["host"] == "far"]
    assert timing["tick_s"] >= far["tick_s"] >= 0.12
    assert far["seats"] == ["user:1"]
