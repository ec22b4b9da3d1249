"""Moving bytes: one bus over ZeroMQ or MQTT, the brokers, and the link emulator."""

from pkgutil import resolve_name

from broker.bus import Bus
from broker.endpoint import Endpoint
from broker.errors import AddressError, TransportError
from broker.keeper import Outage
from broker.transports import TRANSPORTS

__all__ = [
    "TRANSPORTS",
    "AddressError",
    "Bus",
    "Endpoint",
    "Outage",
    "TransportError",
    "bus_class",
    "connect",
]


def bus_class(transport: str) -> type[Bus]:
    """The bus of a `transport`, `zmq` or `mqtt`. It loads that library, and no other."""
    found: type[Bus] = resolve_name(TRANSPORTS[transport].bus)
    return found


def connect(endpoint: Endpoint) -> Bus:
    """A bus to the broker at `endpoint`, which starts connecting at once."""
    return bus_class(endpoint.transport)(endpoint)
