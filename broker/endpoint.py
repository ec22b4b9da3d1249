"""Where a broker is, and who connects to it."""

from __future__ import annotations

import random
import socket
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from broker.errors import AddressError, KeysError, TransportError
from broker.security.folder import Keys

_DEFAULT_PORTS = {"tcp": 5555, "mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Endpoint:
    """A ZeroMQ broker takes messages in on `port` and sends them out on `port + 1`.

    `identity` says whose credentials in the folder `keys` to use: node, orchestrator or broker.
    """

    scheme: str
    host: str
    port: int
    keys: Path | None = None
    identity: str = "node"

    @classmethod
    def parse(cls, url: str, keys: Path | None = None, identity: str = "node") -> Endpoint:
        if "@" in url:
            raise AddressError(
                "the broker's URL holds a user name or password, which other users of this machine "
                "could read; set BANDMARKET_MQTT_USERNAME and BANDMARKET_MQTT_PASSWORD instead"
            )
        wrong = AddressError(
            f"the broker is {url!r}; expected tcp://HOST:PORT for ZeroMQ, "
            "or mqtt://HOST:PORT or mqtts://HOST:PORT"
        )
        try:
            parts = urlsplit(url.strip())
            scheme, host, port = parts.scheme.replace("zmq", "tcp"), parts.hostname, parts.port
        except ValueError:
            raise wrong from None
        if scheme not in _DEFAULT_PORTS or not host or parts.path.strip("/") or port in (0, 65535):
            raise wrong
        if keys is not None and scheme == "mqtt":
            raise KeysError(f"the broker is {url!r}, but keys on MQTT mean TLS; expected mqtts://")
        return cls(scheme, host, port or _DEFAULT_PORTS[scheme], keys, identity)

    @classmethod
    def free(cls, transport: str, keys: Path | None = None, identity: str = "node") -> Endpoint:
        """An unused place on loopback.

        It lies below the ports that the kernel hands to outgoing connections, so that no client
        can take it while a broker restarts.
        """
        scheme = "tcp" if transport == "zmq" else "mqtt" if keys is None else "mqtts"
        for port in random.SystemRandom().sample(range(15_000, 32_000, 2), 200):
            endpoint = cls(scheme, "127.0.0.1", port, keys, identity)
            with suppress(TransportError):
                endpoint.check_free()
                return endpoint
        raise TransportError("found no free port on 127.0.0.1")

    @property
    def transport(self) -> str:
        return "zmq" if self.scheme == "tcp" else "mqtt"

    @property
    def url(self) -> str:
        return self.url_of(self.port)

    @property
    def loopback(self) -> bool:
        try:
            return ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def resolved(self) -> Endpoint:
        """The same place, with an address for a name."""
        return self if ":" in self.host else replace(self, host=socket.gethostbyname(self.host))

    def own_keys(self) -> Keys | None:
        return None if self.keys is None else Keys.find(self.keys, self.identity)

    def url_of(self, port: int) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{port}"

    def check_free(self) -> None:
        """Raise unless a broker could listen here."""
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        with ExitStack() as held:
            for port in range(self.port, self.port + (2 if self.transport == "zmq" else 1)):
                try:
                    held.enter_context(socket.create_server((self.host, port), family=family))
                except OSError as error:
                    reason = str(error.strerror).partition(" (while")[0].lower()
                    raise TransportError(
                        f"cannot listen on {self.url_of(port)}: {reason}"
                    ) from None
