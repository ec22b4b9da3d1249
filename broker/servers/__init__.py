"""The brokers that we start ourselves."""

import shutil
from pathlib import Path

from broker.endpoint import Endpoint

__all__ = ["engine_for", "serve"]


def engine_for(endpoint: Endpoint, embedded: bool = False) -> str:
    """`zeromq`, or for MQTT `mosquitto` where it is on the PATH and `amqtt` otherwise."""
    if endpoint.transport == "zmq":
        return "zeromq"
    return "mosquitto" if not embedded and shutil.which("mosquitto") else "amqtt"


def serve(endpoint: Endpoint, engine: str, scratch: Path) -> None:
    """Be the broker at `endpoint` until a signal ends this process."""
    endpoint.check_free()
    if engine == "zeromq":
        from broker.servers.proxy import serve_proxy

        serve_proxy(endpoint)
    elif engine == "mosquitto":
        from broker.servers.mosquitto import become_mosquitto

        become_mosquitto(endpoint, scratch)
    else:
        from broker.servers.embedded import serve_amqtt

        serve_amqtt(endpoint)
