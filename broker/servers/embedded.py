"""amqtt as the MQTT broker, for machines with no Mosquitto."""

import asyncio
import logging

from amqtt.broker import Broker
from amqtt.errors import BrokerError

from broker.endpoint import Endpoint
from broker.errors import TransportError


def serve_amqtt(endpoint: Endpoint) -> None:
    logging.getLogger("transitions").setLevel(logging.ERROR)
    logging.getLogger("amqtt").setLevel(logging.ERROR)
    asyncio.run(_serve(endpoint))


async def _serve(endpoint: Endpoint) -> None:
    listener = {"type": "tcp", "bind": endpoint.url.partition("://")[2]}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    try:
        await Broker({"listeners": {"default": listener}, "plugins": plugins}).start()
    except BrokerError as error:
        raise TransportError(f"cannot listen on {endpoint.url}: {error}") from None
    await asyncio.Event().wait()
