"""The brokers that we start ourselves. With keys, each either enforces them or does not start."""

import shutil

from broker.endpoint import Endpoint
from broker.errors import KeysError

__all__ = ["check_engine", "engine_for", "serve"]


def engine_for(endpoint: Endpoint, embedded: bool = False) -> str:
    """`zeromq`, or for MQTT `mosquitto` where it is on the PATH and `amqtt` otherwise."""
    if endpoint.transport == "zmq":
        return "zeromq"
    return "mosquitto" if not embedded and shutil.which("mosquitto") else "amqtt"


def check_engine(endpoint: Endpoint, engine: str) -> None:
    """Raise unless `engine` can give the protection that `endpoint` promises."""
    if endpoint.scheme == "mqtts" and endpoint.keys is None:
        raise KeysError(
            f"a broker at {endpoint.url} needs --keys; make them with `bandmarket keys`"
        )
    if engine == "amqtt" and endpoint.keys is not None:
        raise KeysError(
            "keys on MQTT need Mosquitto on the PATH; the embedded broker does not enforce them"
        )
    endpoint.own_keys()


def serve(endpoint: Endpoint, engine: str) -> None:
    """Be the broker at `endpoint` until a signal ends this process. No file is left behind."""
    check_engine(endpoint, engine)
    endpoint.check_free()
    if engine == "zeromq":
        from broker.servers.proxy import serve_proxy

        serve_proxy(endpoint)
    elif engine == "mosquitto":
        from broker.servers.mosquitto import become_mosquitto

        become_mosquitto(endpoint)
    else:
        from broker.servers.embedded import serve_amqtt

        serve_amqtt(endpoint)
