"""Moving bytes: one bus over ZeroMQ or MQTT, the brokers, and the link emulator."""

from broker.bus import Bus, connect
from broker.endpoint import Endpoint
from broker.errors import AddressError, TransportError

__all__ = ["AddressError", "Bus", "Endpoint", "TransportError", "connect"]
