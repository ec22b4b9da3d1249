"""Long messages go in pieces, and stale state gives way to new."""

import asyncio
import random
from time import sleep

import pytest
from paho.mqtt.publish import single

from broker.pieces import MARK, PIECE_BYTES, Joiner, marker, split
from broker.router import Router
from tests.network.clients import PRICE, eventually, joined, settle
from tests.network.faults import Relay, stock_mosquitto
from tests.sites import Site

LONG = random.Random(0).randbytes(3 * PIECE_BYTES + 1)


@pytest.fixture(scope="module", params=["zeromq", "mosquitto"])
def running(request, tmp_path_factory):
    with Site(tmp_path_factory.mktemp("site"), request.param) as site:
        yield site.endpoint, site.broker()


def test_pieces_of_two_wholes_join_in_any_order_and_a_lost_one_spoils_only_its_own():
    pieces = [*split(LONG), *split(LONG[::-1]), *list(split(LONG[1:]))[1:]]
    random.Random(1).shuffle(pieces)
    joiner, junk = Joiner(), [MARK, marker(), MARK + b"\xff" * 40]
    wholes = [joiner.add(b"topic", piece) for piece in junk + pieces]
    assert sorted(filter(None, wholes)) == sorted([LONG, LONG[::-1]])


def test_unfinished_wholes_are_given_up_oldest_first():
    joiner = Joiner(most_bytes=5 * PIECE_BYTES)
    (*old, old_end), (*new, new_end) = split(LONG), split(LONG)
    assert not any(joiner.add(b"topic", piece) for piece in old + new)
    assert (joiner.add(b"topic", new_end), joiner.add(b"topic", old_end)) == (LONG, None)


async def test_payloads_of_any_length_arrive_whole_and_in_order(running):
    payloads = [LONG[:n] for n in (0, 1, PIECE_BYTES, PIECE_BYTES + 1, 2 * PIECE_BYTES, None, 2)]
    async with joined(running[0], PRICE) as bus:
        for payload in payloads:
            bus.publish(PRICE, payload)
        bus.publish(PRICE, LONG, whole=True)
        await settle(bus)
    assert bus.heard == [*payloads, LONG]


async def test_a_broker_with_a_limit_of_128_kb_passes_any_message_on_the_longest_topic(tmp_path):
    topic = f"bandmarket/{'r' * 64}/command/{'t' * 64}"
    with stock_mosquitto(tmp_path, "max_packet_size 128000") as endpoint:
        async with joined(endpoint, topic) as bus:
            bus.publish(topic, LONG)
            await eventually(lambda: bus._keeper.passed > PIECE_BYTES or bus.outages)
    assert (bus.heard, bus.outages, bus.faults) == ([LONG], [], [])


@pytest.mark.parametrize("engine", ["mosquitto", pytest.param("amqtt", marks=pytest.mark.slow)])
async def test_a_message_that_the_broker_retained_is_heard_only_when_it_is_sent(engine, tmp_path):
    with Site(tmp_path, engine) as site:
        site.broker()
        async with joined(site.endpoint, PRICE) as early:
            single(
                PRICE, b"hello", qos=1, retain=True, hostname="127.0.0.1", port=site.endpoint.port
            )
            await eventually(lambda: early.heard)
        async with joined(site.endpoint, PRICE) as late:
            late.publish(PRICE, b"new")
            await eventually(lambda: b"new" in late.heard)
    assert (early.heard, late.heard) == ([b"hello"], [b"new"])


def filters_in_each_subscribe(stream):
    """Read from the bytes of an MQTT client, as section 2.2 and 3.8 of MQTT 3.1.1 lay them out."""
    stream = iter(stream)
    for kind in stream:
        length = shift = 0
        for byte in stream:
            length, shift = length + ((byte & 127) << shift), shift + 7
            if byte < 128:
                break
        body = bytes(next(stream) for _ in range(length))
        if kind >> 4 == 8:
            yield body.count(b"bandmarket/")


async def test_a_subscribe_has_at_most_eight_filters(tmp_path):
    topics = [f"bandmarket/main/price/{provider}" for provider in range(30)]
    with stock_mosquitto(tmp_path) as endpoint, Relay(endpoint, record=True) as relay:
        async with joined(relay.endpoint, *topics) as bus:
            for topic in topics:
                bus.publish(topic, topic.encode())
            await settle(bus)
    assert bus.heard == [topic.encode() for topic in topics]
    assert max(filters_in_each_subscribe(relay.sent[0])) == 8


async def test_state_is_not_queued_at_a_broker_that_stands_still(running):
    endpoint, broker = running
    async with joined(endpoint, PRICE) as bus:
        await settle(*10 * [bus])  # so that it knows how quick an echo can be
        broker.suspend()
        try:
            for number in range(1000):
                for sender in "ab":
                    bus.publish_state(PRICE, sender, f"{sender} {number}".encode())
                await asyncio.sleep(0.001)
        finally:
            broker.resume()
        await eventually(lambda: {b"a 999", b"b 999"} <= set(bus.heard))
    assert sorted(bus.heard[-2:]) == [b"a 999", b"b 999"]
    assert len(bus.heard) == 2000 - bus.superseded < 1000


async def test_a_client_that_has_fallen_behind_skips_to_each_senders_last_state():
    def slowly(payload):
        heard.append(payload)
        sleep(0.03 * (len(heard) == 1))

    router, heard = Router(), []
    router.handlers = {b"state": slowly, b"control": slowly}
    router.senders = {b"state": lambda payload: int(payload[:1])}
    frames = [b"state\0%d at %d" % (sender, time) for time in range(50) for sender in (1, 2)]
    frames[40:40] = [b"control\0x", b"state\0junk", b"control\0x"]
    router.drain(iter(frames))
    assert heard == [b"1 at 0", b"x", b"junk", b"x", b"1 at 49", b"2 at 49"]
    assert router.superseded == 97


@pytest.mark.slow
async def test_state_stays_fresh_through_a_broker_that_is_offered_more_than_it_can_carry(tmp_path):
    """amqtt reads all that it is sent into a queue of its own, so no socket ever pushes back."""
    with Site(tmp_path, "amqtt") as site:
        site.broker()
        async with joined(site.endpoint, PRICE) as bus:
            for tick in range(1500):
                for sender in range(40):
                    bus.publish_state(PRICE, sender, b"%d %d" % (sender, tick))
                await asyncio.sleep(0.003)
            on_the_way = 60_000 - bus.superseded - len(bus.heard)
            await eventually(lambda: b"39 1499" in bus.heard)
    assert on_the_way < 10_000
    assert len(bus.heard) == 60_000 - bus.superseded
