"""Who can read and publish on a broker that has keys.

To show that a message did not pass, a later one from a rightful client is awaited in its place.
"""

import asyncio
import shutil
from contextlib import AsyncExitStack, suppress
from dataclasses import replace

import pytest

from broker import Endpoint, TransportError, connect
from broker.errors import KeysError
from nodes.control import Topics
from tests.commands import PATIENCE_S, bandmarket
from tests.sites import Site

TOPICS = Topics("main")
PRICE = TOPICS.price(0)
ROUND_TRIPS = 50


@pytest.fixture(scope="module", params=["zeromq", "mosquitto"])
def locked(request, keys, tmp_path_factory):
    with Site(tmp_path_factory.mktemp("site"), request.param, keys) as site:
        site.broker()
        yield site.endpoint


@pytest.fixture
async def client():
    """Call with an endpoint and topics, for a bus and the list of what it hears."""
    async with AsyncExitStack() as stack:

        def make(endpoint, *topics):
            bus, heard = connect(endpoint), []
            stack.push_async_callback(bus.close)
            for topic in topics:
                bus.subscribe(topic, heard.append)
            return bus, heard

        yield make


async def settle(*buses):
    """All that each bus has published before has then been through the broker."""
    for bus in buses:
        await bus.confirm(TOPICS.probe, PATIENCE_S)


def stranger(kind, locked, other_keys, folder):
    """An endpoint with no right to the broker, and the reason that it should be given."""
    zeromq = locked.transport == "zmq"
    if kind == "no keys":
        return replace(locked, keys=None), "requires keys" if zeromq else "not trusted.*--keys"
    if kind == "other keys":
        return replace(locked, keys=other_keys), "the same `bandmarket keys"
    shutil.copytree(locked.keys / "node", folder / "node")
    for name in ("node.secret", "node.password"):
        shutil.copy(other_keys / "node" / name, folder / "node")
    return replace(locked, keys=folder), "allow-list" if zeromq else "not accept the password"


async def assert_shut_out(endpoint, locked, client, refused):
    member, members = client(locked, PRICE)
    outsider, overheard = client(endpoint, PRICE)
    await settle(member)
    await refused(outsider)
    for _ in range(ROUND_TRIPS):
        outsider.publish(PRICE, b"outsider")
        member.publish(PRICE, b"member")
        await settle(member)
    assert members == [b"member"] * ROUND_TRIPS
    assert overheard == []


@pytest.mark.parametrize("kind", ["no keys", "other keys", "wrong secret"])
async def test_a_stranger_neither_reads_nor_injects_and_is_told_why(
    kind, locked, other_keys, client, tmp_path
):
    endpoint, reason = stranger(kind, locked, other_keys, tmp_path)

    async def refused(bus):
        with pytest.raises(KeysError, match=reason):
            await settle(bus)

    await assert_shut_out(endpoint, locked, client, refused)


@pytest.mark.parametrize("locked", ["mosquitto"], indirect=True)
async def test_mosquitto_admits_no_one_in_the_clear_or_without_a_password(
    locked, client, monkeypatch
):
    async def unanswered(bus):
        with pytest.raises(TransportError, match="mqtts:// and --keys"):
            await bus.confirm(TOPICS.probe, 0.5)

    async def denied(bus):
        with pytest.raises(KeysError, match="requires a password"):
            await settle(bus)

    await assert_shut_out(replace(locked, scheme="mqtt", keys=None), locked, client, unanswered)
    monkeypatch.setenv("SSL_CERT_FILE", str(locked.keys / "node/ca.crt"))
    await assert_shut_out(replace(locked, keys=None), locked, client, denied)


@pytest.mark.parametrize("locked", ["mosquitto"], indirect=True)
async def test_ones_own_broker_takes_the_systems_authorities_and_the_environments_login(
    locked, client, monkeypatch
):
    own = replace(locked, keys=None)
    monkeypatch.setenv("SSL_CERT_FILE", str(locked.keys / "node/ca.crt"))
    monkeypatch.setenv("BANDMARKET_MQTT_PASSWORD", "wrong")
    with pytest.raises(KeysError, match="BANDMARKET_MQTT_USERNAME is not"):
        client(own)
    monkeypatch.setenv("BANDMARKET_MQTT_USERNAME", "node")
    with pytest.raises(KeysError, match="does not accept BANDMARKET_MQTT_USERNAME"):
        await settle(client(own)[0])
    monkeypatch.setenv("BANDMARKET_MQTT_PASSWORD", locked.own_keys().password)
    bus, heard = client(own, PRICE)
    await settle(bus)
    bus.publish(PRICE, b"mine")
    await settle(bus)
    assert heard == [b"mine"]


def test_a_node_with_the_wrong_keys_exits_2(locked, other_keys, tmp_path):
    done = bandmarket("user", "--broker", locked.url, "--keys", other_keys, cwd=tmp_path)
    assert done.returncode == 2
    assert f"cannot join the broker at {locked.url}" in done.stderr


async def test_a_client_with_keys_will_not_use_an_open_broker(keys, client, tmp_path):
    with Site(tmp_path) as site:
        site.broker()
        with pytest.raises(KeysError, match="runs without keys"):
            await settle(client(replace(site.endpoint, keys=keys))[0])


async def test_a_tunnel_with_no_broker_behind_it_is_not_taken_for_wrong_keys(keys, client):
    endpoint, hang_ups = Endpoint.free("zmq", keys), asyncio.Queue()

    def hang_up(_, writer):
        writer.close()
        hang_ups.put_nowait(None)

    async with await asyncio.start_server(hang_up, endpoint.host, endpoint.port):
        waiting = asyncio.create_task(settle(client(endpoint)[0]))
        async with asyncio.timeout(PATIENCE_S):
            for _ in range(20):
                await hang_ups.get()
        assert not waiting.done()
        waiting.cancel()
        with suppress(asyncio.CancelledError):
            await waiting
