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
from broker.keys import Keys
from broker.transports import SCHEMES, TRANSPORTS

BACKLOG = 4096  # all the nodes of a run connect at once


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
        forms = ", or ".join(
            " or ".join(f"{scheme}://HOST:PORT" for scheme in row.schemes) + f" for {row.title}"
            for row in TRANSPORTS.values()
        )
        wrong = AddressError(f"the broker is {url!r}; expected {forms}")
        try:
            parts = urlsplit(url.strip())
            scheme, host, port = parts.scheme, parts.hostname, parts.port
        except ValueError:
            raise wrong from None
        if scheme in TRANSPORTS:  # its name will do for its plain scheme
            scheme = TRANSPORTS[scheme].scheme
        if scheme not in SCHEMES or not host or parts.path.strip("/") or port in (0, 65535):
            raise wrong
        row = SCHEMES[scheme]
        if keys is not None and scheme != row.keyed_scheme:
            raise KeysError(
                f"the broker is {url!r}, but keys on {row.title} mean TLS; "
                f"expected {row.keyed_scheme}://"
            )
        return cls(scheme, host, port or row.schemes[scheme], keys, identity)

    @classmethod
    def free(cls, transport: str, keys: Path | None = None, identity: str = "node") -> Endpoint:
        """An unused place on loopback.

        It lies below the ports that the kernel hands to outgoing connections, so that no client
        can take it while a broker restarts.
        """
        row = TRANSPORTS[transport]
        scheme = row.scheme if keys is None else row.keyed_scheme
        for port in random.SystemRandom().sample(range(15_000, 32_000, 2), 200):
            endpoint = cls(scheme, "127.0.0.1", port, keys, identity)
            with suppress(TransportError):
                endpoint.check_free()
                return endpoint
        raise TransportError("found no free port on 127.0.0.1")

    @property
    def transport(self) -> str:
        return SCHEMES[self.scheme].name

    @property
    def ports(self) -> range:
        return range(self.port, self.port + SCHEMES[self.scheme].ports)

    @property
    def url(self) -> str:
        return self.url_of(self.port)

    @property
    def numeric(self) -> bool:
        """Whether the host is an address, and not a name."""
        try:
            ip_address(self.host)
        except ValueError:
            return False
        return True

    @property
    def loopback(self) -> bool:
        return ip_address(self.host).is_loopback if self.numeric else self.host == "localhost"

    def addresses(self) -> list[str]:
        """Those of the host, IPv4 first. It may wait for a name server, and raise OSError."""
        try:
            found = socket.getaddrinfo(self.host, None, type=socket.SOCK_STREAM)
        except UnicodeError:
            raise socket.gaierror(socket.EAI_NONAME, "Not a host name") from None
        hosts = (socket.getnameinfo(entry[4], socket.NI_NUMERICHOST)[0] for entry in found)
        return sorted(dict.fromkeys(hosts), key=lambda host: ":" in host)

    def resolved(self) -> Endpoint:
        """The same place, with an address for a name."""
        return replace(self, host=self.addresses()[0])

    def own_keys(self) -> Keys | None:
        return None if self.keys is None else Keys.find(self.keys, self.identity)

    @property
    def seat(self) -> str | None:
        """The seat that its key names, such as `user-3`. None with the shared key, or no key."""
        keys = self.own_keys()
        return keys.name if keys and keys.name != self.identity else None

    def url_of(self, port: int, address: str | None = None) -> str:
        host = address or self.host
        return f"{self.scheme}://{f'[{host}]' if ':' in host else host}:{port}"

    def listen(self, port: int) -> socket.socket:
        try:
            host = self.resolved().host
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            return socket.create_server((host, port), family=family, backlog=BACKLOG)
        except OSError as error:
            reason = str(error.strerror).partition(" (while")[0].lower()
            raise TransportError(f"cannot listen on {self.url_of(port)}: {reason}") from None

    def check_free(self) -> None:
        """Raise unless a broker could listen here."""
        with ExitStack() as held:
            for port in self.ports:
                held.enter_context(self.listen(port))
