"""The table of transports, and of the brokers that we can start for each.

A new transport is a row here, a module with its bus, and a module in `servers/` with its broker.
Both are named as `module:name`, so that a process loads the library of its own transport alone.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Engine:
    """A broker. `serve(endpoint)` is it. `trial(keys)` says why it does not start, or returns
    None; it raises FileNotFoundError if the broker is not installed.
    """

    name: str
    serve: str
    trial: str | None = None
    enforces_keys: bool = True


@dataclass(frozen=True)
class Transport:
    """`schemes` gives each scheme of a URL its default port. The first is the plain one."""

    name: str
    title: str
    schemes: dict[str, int]
    keyed_scheme: str
    ports: int  # that a broker takes, counted from the URL's
    bus: str
    engines: tuple[Engine, ...]  # best first; the last runs anywhere

    @property
    def scheme(self) -> str:
        return next(iter(self.schemes))

    @property
    def local_url(self) -> str:
        """Where a broker on this machine listens by default."""
        return f"{self.scheme}://127.0.0.1:{self.schemes[self.scheme]}"


EMBEDDED = Engine("amqtt", "broker.servers.embedded:serve_amqtt", enforces_keys=False)

_ROWS = (
    Transport(
        name="zmq",
        title="ZeroMQ",
        schemes={"tcp": 5555},
        keyed_scheme="tcp",
        ports=2,
        bus="broker.zeromq:ZeroMqBus",
        engines=(Engine("zeromq", "broker.servers.proxy:serve_proxy"),),
    ),
    Transport(
        name="mqtt",
        title="MQTT",
        schemes={"mqtt": 1883, "mqtts": 8883},
        keyed_scheme="mqtts",
        ports=1,
        bus="broker.mqtt:MqttBus",
        engines=(
            Engine(
                "mosquitto",
                "broker.servers.mosquitto:become_mosquitto",
                trial="broker.servers.mosquitto:try_mosquitto",
            ),
            EMBEDDED,
        ),
    ),
)

TRANSPORTS = {transport.name: transport for transport in _ROWS}
SCHEMES = {scheme: transport for transport in _ROWS for scheme in transport.schemes}
ENGINES = {engine.name: engine for transport in _ROWS for engine in transport.engines}
EMBEDDED_TRANSPORT = next(row.name for row in _ROWS if EMBEDDED in row.engines)
