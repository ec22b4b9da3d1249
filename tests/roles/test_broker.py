"""`bandmarket broker` ends when it is told to, and leaves nothing."""

import asyncio
import os

import pytest

from broker import connect
from tests.commands import PATIENCE_S
from tests.sites import Site, ended


@pytest.mark.parametrize("engine", ["zeromq", "mosquitto", "amqtt"])
async def test_a_busy_broker_ends_on_sigterm_with_status_0_and_no_files(engine, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    with Site(tmp_path, engine) as site:
        broker = site.broker(env=os.environ | {"TMPDIR": str(scratch)})
        bus = connect(site.endpoint)
        try:
            await bus.confirm("bandmarket/main/probe", PATIENCE_S)
            broker.terminate()
            async with asyncio.timeout(PATIENCE_S):
                while broker.poll() is None:
                    bus.publish("bandmarket/main/price/0", b"busy")
                    await asyncio.sleep(0)
        finally:
            await bus.close()
        status, said = ended(broker)
    assert status == 0
    assert said.startswith(f"{engine} broker on {site.endpoint.url}")
    assert not [*scratch.iterdir(), *(tmp_path / "broker").iterdir()]


async def test_a_client_that_publishes_as_its_broker_dies_reconnects_without_complaint(tmp_path):
    complaints = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: complaints.append(context))
    with Site(tmp_path, "mosquitto") as site:
        broker, bus = site.broker(), connect(site.endpoint)
        try:
            await bus.confirm("bandmarket/main/probe", PATIENCE_S)
            broker.kill()
            broker.wait()  # the loop stands still, and so meets the hang-up and the message at once
            bus.publish("bandmarket/main/price/0", b"late")
            site.broker()
            await bus.confirm("bandmarket/main/probe", PATIENCE_S)
        finally:
            await bus.close()
    assert not complaints
