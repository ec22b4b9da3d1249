"""A key for each seat: what its holder cannot do, on a broker that the test starts."""

import asyncio
import shutil
from contextlib import AsyncExitStack, ExitStack
from dataclasses import replace

import numpy as np
import pytest
import zmq
from paho.mqtt.client import topic_matches_sub
from typer.testing import CliRunner

import orchestrator
from broker import connect
from broker.access import rights_of, seat_names
from broker.errors import KeysError
from broker.security.making import make_keys
from broker.zeromq import client_options
from nodes.control import Topics, pack, unpack
from nodes.frames import Frame, Repeat, encode_frames, encode_repeat
from nodes.messages import encode
from orchestrator.cli.app import app
from tests.commands import PATIENCE_S, bandmarket, started
from tests.sites import Site, ended, seat_of

OPEN = Topics("main")
OWN = Topics("main", "user-1")
SEATS = seat_names(2, 3)
MARKET = {"users": 3, "providers": 2, "algorithm": "proximal", "loss": 0.1, "lockstep": True}
FLAGS = ("--users=3", "--providers=2", "--algorithm=proximal", "--loss=0.1", "--lockstep")
KINDS = ("orchestrator", "node", "relay", "provider-1", "user-1", "user-3-4")
TURNS = 8
ENGINES = ["zeromq", "mosquitto"]


@pytest.fixture(scope="module")
def seat_keys(tmp_path_factory):
    make_keys(folder := tmp_path_factory.mktemp("seat-keys"), seats=SEATS)
    return folder


@pytest.fixture(scope="module", params=ENGINES)
def locked(request, tmp_path_factory):
    make_keys(folder := tmp_path_factory.mktemp("keys"), seats=[*SEATS, "user-3-4"])
    with Site(tmp_path_factory.mktemp("site"), request.param, folder) as site:
        site.broker()
        yield site.endpoint


class Client:
    """`heard` holds the topic and the payload of all that came."""

    def __init__(self, endpoint, name):
        identity = "orchestrator" if name == "orchestrator" else "node"
        endpoint = replace(endpoint, keys=endpoint.keys / name, identity=identity)
        self.bus, self.heard, self._probe = (
            connect(endpoint),
            [],
            Topics("main", endpoint.seat).probe,
        )

    def listen(self, *topics):
        for topic in topics:
            self.bus.subscribe(topic, lambda payload, at=topic: self.heard.append((at, payload)))

    def listen_below(self, *parents):
        for parent in parents:
            self.bus.subscribe_below(
                parent, lambda last, at=parent: lambda it: self.heard.append((f"{at}/{last}", it))
            )

    async def settle(self):
        """All that it has published, or been sent, has then been through the broker."""
        await self.bus.confirm(self._probe, PATIENCE_S)

    async def until(self, find):
        async with asyncio.timeout(PATIENCE_S):
            while not (found := find()):
                await self.settle()
        return found


@pytest.fixture
async def client():
    async with AsyncExitStack() as stack:

        def make(endpoint, name):
            stack.push_async_callback((made := Client(endpoint, name)).bus.close)
            return made

        yield make


def every_topic():
    """Those of each kind of key, in two rooms."""
    seats = (None, "relay", "user-3-4", *SEATS)
    owners = [Topics(room, seat) for room in ("main", "other") for seat in seats]
    kinds = (
        (own.price(j), own.demand(j), own.command("t"), own.report, f"{own.probe}/t")
        for own in owners
        for j in (0, 1)
    )
    relayed = {own.relayed(seat) for own in owners for seat in SEATS}
    return sorted(relayed.union(*kinds))


def covered(filters):
    """By MQTT's rules, as another library reads them."""
    return {
        topic
        for topic in every_topic()
        if any(topic_matches_sub(f"bandmarket/+/{one}", topic) for one in filters)
    }


def test_the_table_of_rights_keeps_the_threat_models_promises():
    def who(right, topic):
        rights = {name: getattr(rights_of(name), right) for name in (*KINDS, "user-0")}
        return {name for name in rights if topic in covered(rights[name])} - {"orchestrator"}

    assert who("read", OWN.command("t")) == who("write", OWN.report) == {"user-1"}
    assert who("read", OPEN.command("t")) == who("write", OPEN.report) == {"node"}
    assert who("write", OWN.command("t")) == who("write", OPEN.command("t")) == set()
    assert who("read", OWN.report) == who("read", OPEN.report) == set()
    assert who("write", OWN.demand(0)) == {"user-1"}
    assert who("read", OWN.demand(0)) == {"node", "relay"}
    assert (
        who("read", OWN.demand(1)) == who("write", OPEN.price(1)) == {"node", "relay", "provider-1"}
    )


async def rights_in_fact(endpoint, name, client):
    """What the key reads when it asks for all that it can, and what it gets published."""
    holder, everyone = client(endpoint, name), client(endpoint, "orchestrator")
    topics = every_topic()
    with ExitStack() as stack:
        greedy = None
        if endpoint.transport == "zmq":  # where every start of a topic is a subscription
            greedy = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.SUB))
            for option, key in client_options(holder.bus.endpoint.own_keys()).items():
                greedy.set(option, key)
            greedy.linger = greedy.sndhwm = 0
            greedy.connect(endpoint.url_of(endpoint.port + 1))
            for start in {t[:n] for t in topics for n in range(len(t) + 1)}:
                greedy.subscribe(start)
            greedy.subscribe(last := "bandmarket/last/price/0")

            def echoed(payload):
                everyone.bus.publish(last, payload)
                while greedy.poll(0):
                    topic, _, said = greedy.recv().partition(b"\0")
                    holder.heard.append((topic.decode(), said))
                return (last, payload) in holder.heard

            await everyone.until(lambda: echoed(b"subscribed"))
        else:
            holder.listen_below(*{topic.rpartition("/")[0] for topic in topics})
        for one in (holder, everyone):
            one.listen(*topics)
            await one.settle()
        for one, payload in ((holder, b"holder"), (everyone, b"everyone")):
            for topic in topics:
                one.bus.publish(topic, payload)
            await one.settle()
        await holder.settle()
        if greedy:
            await everyone.until(lambda: echoed(b"done"))
    return tuple(
        {topic for topic, said in one.heard if said == payload}
        for one, payload in ((holder, b"everyone"), (everyone, b"holder"))
    )


@pytest.mark.parametrize("name", KINDS)
async def test_every_kind_of_key_has_the_rights_of_the_table_and_no_more(name, locked, client):
    assert await rights_in_fact(locked, name, client) == tuple(map(covered, rights_of(name)))


@pytest.mark.parametrize("engine", ENGINES)
async def test_the_shared_key_has_those_rights_also_where_no_seat_has_a_key(
    engine, keys, client, tmp_path
):
    with Site(tmp_path, engine, keys) as site:
        site.broker()
        found = await rights_in_fact(site.endpoint, "node", client)
    assert found == tuple(map(covered, rights_of("node")))


@pytest.mark.parametrize("locked", ["zeromq"], indirect=True)
async def test_no_prefix_and_no_stray_message_gets_a_zeromq_client_more(locked, client):
    """Stray messages among subscriptions would shift which connection ZeroMQ grants them to."""
    secret, boss = Topics("main", "user-0").command, client(locked, "orchestrator")
    victim = client(locked, "user-0")
    keys = replace(locked, keys=locked.keys / "user-1").own_keys()
    whole = secret("t0").encode() + b"\0"
    with (
        zmq.Context() as context,
        context.socket(zmq.XSUB) as spy,
        context.socket(zmq.XSUB) as decoy,
    ):
        for socket in (spy, decoy):
            for option, key in client_options(keys).items():
                socket.set(option, key)
            socket.linger, socket.reconnect_ivl = 0, 1
            socket.connect(locked.url_of(locked.port + 1))
        for prefix in (*(whole[:n] for n in range(len(whole) + 1)), OPEN.price(0).encode() + b"\0"):
            spy.send(b"\x01" + prefix)
        for turn in range(TURNS):
            await victim.settle()
            decoy.send(b"stray")
            await asyncio.sleep(0.002)  # so that the three requests reach the broker in this order
            victim.listen(secret(f"t{turn}"))
            await asyncio.sleep(0.002)
            spy.send(b"\x01" + OWN.command(f"t{turn}").encode() + b"\0")
            await asyncio.sleep(0.002)

        overheard = []

        def both_have_heard():
            for topic in (*(secret(f"t{turn}") for turn in range(TURNS)), OPEN.price(0)):
                boss.bus.publish(topic, b"")
            while spy.poll(0):
                overheard.append(spy.recv())
            assert set(overheard) <= {OPEN.price(0).encode() + b"\0"}
            return overheard and len(set(victim.heard)) == TURNS

        await boss.until(both_have_heard)


def start_node(site, role, keys, *flags):
    """With a copy of its own folder alone, under another name."""
    copy = shutil.copytree(keys, site.folder / f"key{len(list(site.folder.glob('key*')))}")
    return site.enter_context(
        started(role, "--broker", site.endpoint.url, "--keys", copy, *flags, cwd=site.folder)
    )


def forgeries(run):
    """Topics and payloads by which user 1 tries to pass for provider 0 and for user 0."""
    demand = encode(run, 0, [1, 0, 0, 50.0, 1.0, 1.0])
    frame = Frame(np.array([0, 2]), np.ones((6, 2)), np.array([], int))
    quiet = Frame(np.array([], int), np.ones((6, 0)), np.array([0]))
    as_others = [demand, encode(run, 0, ()), *encode_frames(run, frame), *encode_frames(run, quiet)]
    as_others.append(encode_repeat(run, Repeat(1, demand)))
    for topics in (OPEN, OWN, Topics("main", "user-0")):
        yield topics.price(0), encode(run, 0, [1, 0, 0, 99.0, 1.0, 1.0])
        yield from ((topics.demand(j), payload) for j in (0, 1) for payload in as_others)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["zeromq", "mosquitto"])
async def test_one_users_key_cannot_spy_on_or_change_the_market(
    engine, seat_keys, client, tmp_path
):
    """The market waits for its last node, so every forgery is there before the first round."""
    with Site(tmp_path, engine, seat_keys) as site:
        site.broker()
        rogue, witness = client(site.endpoint, "user-1"), client(site.endpoint, "orchestrator")
        victim = Topics("main", "user-0")
        commands = [f"bandmarket/main/command{end}" for end in ("", "/user-0", "/user-1")]
        rogue.listen(OPEN.price(0), OPEN.demand(0), OPEN.report)
        rogue.listen_below(*commands, OPEN.demand(0), OPEN.demand(1), OPEN.report)
        witness.listen_below(commands[1], OPEN.demand(0))
        await rogue.settle()
        await witness.settle()
        boss = site.orchestrator(*FLAGS)

        def answer_to(token, **wish):
            for topics in (OPEN, OWN, victim):
                rogue.bus.publish(topics.report, pack("hello", token=token, **wish))
            return [unpack(said) for topic, said in rogue.heard if topic == OWN.command(token)]

        nodes = [
            start_node(site, seat.split("-")[0], seat_keys / seat)
            for seat in SEATS
            if seat != "user-2"
        ]
        await asyncio.to_thread(lambda: list(map(seat_of, nodes)))
        for token, wish in {"a": {"role": "user", "index": 2}, "b": {"role": "provider"}}.items():
            refusal, *_ = await rogue.until(lambda token=token, wish=wish: answer_to(token, **wish))
            assert refusal["type"] == "refuse"
            assert "key is for user-1, so it cannot play" in refusal["reason"]

        # The test gives it more than it could learn: the victim's token.
        topic, welcome = next(it for it in witness.heard if unpack(it[1])["type"] == "welcome")
        token, run = topic.rpartition("/")[2], unpack(welcome)["run"]
        rounds = [[1, [9.0, 9.0], [True], [0] * 6]]
        for topics in (OPEN, OWN, victim):
            for name in (token, f"user-0/{token}", f"../user-0/{token}"):
                rogue.bus.publish(topics.report, pack("state", token=name, step=0, rounds=rounds))
                rogue.bus.publish(topics.report, pack("failed", token=name, error="!", rule=True))
        rogue.bus.publish(topic, pack("stop", reason="forged"))
        for forgery in forgeries(run):
            rogue.bus.publish(*forgery)
        await rogue.settle()

        start_node(site, "user", seat_keys / "user-2")
        result = await asyncio.to_thread(site.result, boss)
        await rogue.settle()
        await witness.settle()

    assert victim.demand(0) in dict(witness.heard)
    read = {topic for topic, _ in rogue.heard if not topic.startswith(OWN.command(""))}
    assert read == {OPEN.price(0)}
    assert result["messages"]["rejected"]["unknown_sender"] >= 2 + 2 * 4
    orchestrator.run(**MARKET | {"lockstep": False}, transport="sim", out=tmp_path / "honest")
    assert (site.out / "trace.csv").read_text() == (tmp_path / "honest/trace.csv").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
async def test_one_key_is_withdrawn_and_made_anew_and_the_others_stay(engine, client, tmp_path):
    make_keys(folder := tmp_path / "keys", seats=SEATS)

    def change(*flags):
        return bandmarket("keys", folder, *flags, cwd=tmp_path)

    assert change("--withdraw=user-1", "--withdraw=node").returncode == 0
    assert "never overwritten" in change("--add=user-1").stderr
    (folder / "user-1").rename(folder / "old")
    assert change("--add=user-1").returncode == 0
    with Site(tmp_path, engine, folder) as site:
        site.broker()
        for name in ("user-0", "provider-1", "user-1"):
            await client(site.endpoint, name).settle()
        for name in ("old", "node"):
            with pytest.raises(KeysError, match=r"allow-list|not accept the password"):
                await client(site.endpoint, name).settle()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--users=0"], "--users is 0"),
        (["--users=5000"], "raise --users-per-process"),
        (["--users-per-process=5"], "needs --users"),
        (["--withdraw=user-9"], "no node's key called 'user-9'"),
        (["--withdraw=orchestrator"], "no node's key"),
        (["--add=../x"], "expected such as"),
        (["--add=user-0"], "--withdraw it first"),
        (["--withdraw=user-0", "--users=3"], "no other flag"),
    ],
)
def test_bad_requests_change_no_key(flags, message, seat_keys):
    def contents():
        return {path: path.read_bytes() for path in seat_keys.rglob("*") if path.is_file()}

    before, done = contents(), CliRunner().invoke(app, ["keys", str(seat_keys), *flags])
    assert (done.exit_code, contents()) == (2, before)
    assert message in done.output


@pytest.mark.slow
def test_a_local_run_plays_each_pack_with_its_own_key(tmp_path):
    market = ("--providers=2", "--users=5", "--users-per-process=2")
    assert bandmarket("keys", "k", *market, cwd=tmp_path).returncode == 0
    parts = {part.name: {f.name for f in part.iterdir()} for part in tmp_path.glob("k/[pun]*")}
    assert parts.keys() == {"node", "provider-0", "provider-1", "user-0-1", "user-2-3", "user-4"}
    assert all(files == parts["node"] for files in parts.values())
    assert bandmarket("keys", "k", "--withdraw=node", cwd=tmp_path).returncode == 0
    flags = ("run", "--algorithm=proximal", "--lockstep", "--keys=k")
    assert bandmarket(*flags, *market, cwd=tmp_path).returncode == 0
    done = bandmarket(*flags, *market[:2], cwd=tmp_path)
    assert done.returncode == 2
    assert "has keys for seats, but no user-0;" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_nodes_with_the_shared_key_play_beside_those_with_their_own(engine, seat_keys, tmp_path):
    with Site(tmp_path, engine, seat_keys) as site:
        site.broker()
        boss = site.orchestrator(*FLAGS)
        wrong = start_node(site, "user", seat_keys / "provider-0")
        assert ended(wrong) == (
            2,
            "error: this node's key is for provider-0, so it cannot play a user\n",
        )
        for seat in ("provider-0", "user-0", "user-2"):
            start_node(site, seat.split("-")[0], seat_keys / seat)
        for role in ("provider", "user"):
            site.node(role, "--index=1")
        assert site.result(boss)["converged"]
