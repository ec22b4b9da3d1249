"""docs/protocol.md is true: its exchange is real, and rules written from it take our steps."""

import json
import re
import shutil
import subprocess

import msgpack
import numpy as np
import pytest

from bandmarket import Market, Utility
from broker.links import Batch
from nodes.brief import Brief, Terms
from nodes.control import Topics, known, pack
from nodes.live.inlets import FreeInlet
from nodes.live.outlet import Outlet
from nodes.live.relay import _Forwarder
from nodes.players import make_player
from orchestrator.experiment import prepare
from orchestrator.live.membership import Membership
from orchestrator.live.roster import Roster
from orchestrator.scenario import load_scenario
from tests.commands import ROOT
from tests.needs import need
from tests.wire import Wire

TOPICS, PREFIX, RUN = Topics("main"), "bandmarket/main/", "7f3a"


class Room:
    """A market's control plane on a wire, on which nodes are seated by hand."""

    def __init__(self, market, **flags):
        experiment = prepare(load_scenario(tick="50ms", **flags), market)
        self.wire, self.timing = Wire(), experiment.timing
        self.membership = Membership(Roster(experiment.world, self.wire, TOPICS, RUN), self.timing)

    def say(self, payload):
        self.wire.publish(TOPICS.report, payload)
        return msgpack.unpackb(self.wire.sent[-1][1])


def player_of(welcome):
    return make_player(known(Brief, welcome["brief"]), known(Terms, welcome["terms"]))


def abridges(shown, real):
    if isinstance(shown, dict):
        return all(key in real and abridges(value, real[key]) for key, value in shown.items())
    if isinstance(shown, list):
        return len(shown) == len(real) and all(map(abridges, shown, real))
    if isinstance(real, float):
        real = float(f"{real:.4g}")
    return type(shown) is type(real) and shown == real


def test_the_annotated_exchange_is_what_really_passes():
    text = (ROOT / "docs/protocol.md").read_text().split("```text\n")[1].split("```")[0]
    lines = re.findall(r"^([a-z]\S+)  (.*(?:\n .*)*)", text, re.MULTILINE)
    shown = [(PREFIX + topic, json.loads(message)) for topic, message in lines]
    hello, ready = (message for _, message in shown if "token" in message and "step" not in message)
    room = Room(Market([[4.0]]), loss=0.1)
    wire, membership = room.wire, room.membership
    room.say(pack("hello", token="r", role="relay"))
    provider = player_of(room.say(pack("hello", token="p", role="provider")))
    user = player_of(room.say(msgpack.packb(hello)))
    relay = player_of(room.say(pack("hello", token="s", role="relay", seat="user:0")))
    room.say(msgpack.packb(ready))
    membership.roster.order(membership.roster.members[1], 0, 0)

    planes = {one: (wire, TOPICS, RUN, one) for one in (provider, user, relay)}
    inlets = {one: FreeInlet(*planes[one]) for one in (provider, relay)}
    inlets[user] = FreeInlet(*planes[user], TOPICS.relayed("user:0"))
    posted, rounds = provider.post(None), []
    for round_ in (1, 2):
        Outlet(*planes[provider]).send(round_ - 1, posted)
        passed = relay.emulator.carry(inlets[relay].take()[0], round_, round_).batch
        _Forwarder(*planes[relay], "user:0").send(round_, passed)
        Outlet(*planes[user]).send(round_, user.tick(round_, inlets[user].take()[0]))
        rounds.append([round_, user.held, user.settled, user.counts])
        posted = provider.tick(round_, inlets[provider].take()[0])
    room.say(pack("state", token="a1", step=0, rounds=rounds))
    membership.dismiss_all("converged")

    real = [(topic, msgpack.unpackb(payload)) for topic, payload in wire.sent]
    real = [
        (topic, message)
        for topic, message in real
        if isinstance(message, list) or topic.endswith("/a1") or message.get("token") == "a1"
    ]
    assert [topic for topic, _ in shown] == [topic for topic, _ in real]
    for (_, printed), (_, message) in zip(shown, real, strict=True):
        assert abridges(printed, message), str(message)
    assert not room.timing.rejected
    assert membership.roster.members[1].newest_round == 2


# Stands in for seat.mjs: it feeds a node each tick's messages, and prints what the node would send.
DRIVER = """
import { readFileSync } from "node:fs";
export const sum = (items, of) => items.reduce((total, item) => total + of(item), 0);
export function takeSeat(role, Node) {
  const { welcome, ticks } = JSON.parse(readFileSync(0));
  const links = welcome.brief.peer.map((peer) => ({ peer, sequence: 0, silence: Infinity }));
  const node = new Node(welcome, welcome.brief.conditions, links);
  const said = ticks.map((heard, own) => {
    for (const [k, sequence, , echo, ...values] of heard) {
      Object.assign(links[k], { sequence, echo, values, silence: 0 });
    }
    for (const link of links) link.live = link.silence <= welcome.terms.lease;
    node.step(own);
    for (const link of links) link.silence += 1;
    return node.messages().map((message) => message.slice(3));
  });
  console.log(JSON.stringify(said));
}
"""


@pytest.mark.parametrize("algorithm", ["primal-dual", "bids"])
@pytest.mark.parametrize(("role", "file"), [("user", "handset.mjs"), ("provider", "provider.mjs")])
def test_the_javascript_rules_take_the_steps_of_ours(role, file, algorithm, tmp_path):
    need(shutil.which("node"), "Node.js")
    market = Market(np.arange(1.0, 10).reshape(3, 3), 2.0, Utility.alpha_fair(2.0))
    welcome = Room(market, algorithm=algorithm, lease=3).say(pack("hello", token="t", role=role))
    player, draws, ticks, ours = player_of(welcome), np.random.default_rng(1), [], []
    for round_ in range(1, 200):
        link = np.flatnonzero(draws.random(3) < 0.4 * (round_ % 50 > 12))
        table = draws.random((len(player.nothing.table), len(link)))
        table[:3] = [[round_], [0], [max(round_ - draws.integers(5), 0)]]
        table[3:] *= draws.random(len(link)) < (0.7 if role == "provider" else 1)
        ticks.append(np.vstack((link, table)).T.tolist())
        player.tick(round_, Batch(link, table))
        ours.append(np.vstack((player.state.value, player.state.extras)).T)
    shutil.copy(ROOT / "examples/js" / file, tmp_path)
    (tmp_path / "seat.mjs").write_text(DRIVER)
    given = json.dumps({"welcome": welcome, "ticks": ticks})
    theirs = subprocess.check_output(["node", tmp_path / file], input=given, text=True)
    assert np.ptp(ours, axis=0).min() > 0
    assert np.array(json.loads(theirs)) == pytest.approx(np.array(ours), rel=1e-9, abs=1e-12)
