"""Where the page is served, and which requests come from it.

The `Host` header must be an IP address, `localhost` or the name that was listened on, so a foreign
site cannot reach the page by pointing its own name here. Any port will do, because a container or
a tunnel may publish another.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address

from bandmarket.errors import InputError

DEFAULT_LISTEN = "127.0.0.1:0"
_AUTHORITY = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::([0-9]{1,5}))?")


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Address:
        match = _AUTHORITY.fullmatch(text.strip().lower())
        if not (match and match[3] and int(match[3]) < 65536):
            raise InputError(
                f"--watch-listen is {text!r}; expected HOST:PORT, such as 127.0.0.1:8080 "
                "(port 0 takes a free one)"
            )
        return cls(match[1] or match[2], int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def to_visit(self, port: int) -> Address:
        """Where a browser on this machine finds the server, once it has `port`."""
        ip = _ip(self.host)
        if ip is not None and ip.is_unspecified:
            return Address("127.0.0.1" if ip.version == 4 else "::1", port)
        return Address(self.host, port)

    def answers_to(self, host_header: str) -> bool:
        match = _AUTHORITY.fullmatch(host_header.lower())
        name = (match[1] or match[2]) if match else ""
        return name in ("localhost", self.host) or _ip(name) is not None


def _ip(host: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(host)
    except ValueError:
        return None
