"""Serves the live view from threads of its own, and lets only the page that it served act.

The static files are public and say nothing of the run. Reading the run takes the token; acting on
it takes the token and an `Origin` equal to the `Host`. The token travels in the URL's fragment and
then in a header, and is written nowhere. Connections, request sizes and waits are all bounded.
"""

from __future__ import annotations

import errno
import json
import re
import secrets
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from ipaddress import IPv4Address, IPv6Address, ip_address
from socketserver import ThreadingTCPServer
from threading import BoundedSemaphore, Event, Lock, Thread
from time import monotonic, sleep, thread_time
from typing import Any
from urllib.parse import parse_qsl

from bandmarket.errors import InputError
from orchestrator.watch.actions import Actions
from orchestrator.watch.session import Session
from orchestrator.watch.view import Frames

DEFAULT_LISTEN = "127.0.0.1:0"
_AUTHORITY = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::([0-9]{1,5}))?")
MOST_CONNECTIONS, MOST_BODY_BYTES = 32, 4096
BUSY_SHARE = 0.05  # of the time, at most, goes into frames, however many pages are open
WATCHED_S, FAREWELL_S, OTHER_PAGES_S = 10.0, 5.0, 0.5
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@dataclass(frozen=True)
class Address:
    """Where the page is served, and which requests come from it.

    The `Host` header must be an IP address, `localhost` or the name that was listened on, so a
    foreign site cannot reach the page by pointing its own name here. Any port will do, because a
    container or a tunnel may publish another.
    """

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


@contextmanager
def serving(session: Session, listen: str) -> Iterator[str]:
    """The page's URL, with its token. On the way out an open page is told how the run ended."""
    address = Address.parse(listen)
    try:
        server = _Server(address, session)
    except (OSError, UnicodeError) as error:
        why = getattr(error, "strerror", None) or "that is no host name"
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            why = "the port is in use; give --watch-listen another, or port 0 for a free one"
        raise InputError(f"cannot serve the live view at {address}: {why}") from None
    with server:
        Thread(target=server.serve_forever, args=(0.1,), name="watch", daemon=True).start()
        try:
            yield f"http://{address.to_visit(server.server_address[1])}/#{server.token}"
        finally:
            session.closed = True
            if monotonic() - server.polled_s < WATCHED_S and server.told.wait(FAREWELL_S):
                sleep(OTHER_PAGES_S)
            server.shutdown()


class _Server(ThreadingTCPServer):
    daemon_threads = allow_reuse_address = True
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, address: Address, session: Session) -> None:
        self.address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        self.address, self.session, self.token = address, session, secrets.token_hex(16)
        self.static = {
            f"/{file.name}": (file.read_bytes(), _TYPES[suffix])
            for file in files(__package__).joinpath("static").iterdir()
            if (suffix := file.name.rpartition(".")[2]) in _TYPES
        }
        self.static["/"] = self.static["/index.html"]
        self.actions = Actions(session)
        self.polled_s, self.told = -float("inf"), Event()
        self._frames, self._turn, self._free_s = Frames(session), Lock(), 0.0
        self._room = BoundedSemaphore(MOST_CONNECTIONS)
        super().__init__((address.host, address.port), _Handler)

    def frame(self, query: dict[str, str]) -> bytes:
        with self._turn:
            sleep(max(self._free_s - monotonic(), 0))
            began_s = thread_time()
            try:
                frame = self._frames.frame(query.get("node"), whole=query.get("span") != "recent")
                return json.dumps(frame, allow_nan=False, separators=(",", ":")).encode()
            finally:
                self.polled_s = monotonic()
                self._free_s = self.polled_s + min((thread_time() - began_s) / BUSY_SHARE, 3.0)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._room.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._room.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A page that goes away in mid-answer is no news, and no fault here may end the run."""
        if not isinstance(error := sys.exception(), OSError):
            print(f"warning: the live view could not answer: {error!r}", file=sys.stderr)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if path == "/frame":
            closed = self.server.session.closed
            if self._answer(lambda: self.server.frame(dict(parse_qsl(query)))) and closed:
                self.server.told.set()
        elif path in self.server.static and self._host_is_ours():
            self._send(HTTPStatus.OK, *self.server.static[path])
        else:
            self._answer(None)

    def do_POST(self) -> None:
        size = self.headers.get("Content-Length", "")
        fits = size.isdecimal() and len(size) < 9 and int(size) <= MOST_BODY_BYTES
        body = self.rfile.read(int(size)) if fits else b""
        self._answer((lambda: self._act(body)) if self.path == "/act" else None)

    def _act(self, body: bytes) -> bytes:
        try:
            request = json.loads(body)
        except (ValueError, RecursionError):
            request = None
        if not isinstance(request, dict):
            raise InputError(f"expected a JSON object of at most {MOST_BODY_BYTES} bytes")
        self.server.actions.do(request)
        return b"{}"

    def _answer(self, work: Callable[[], bytes] | None) -> bool:
        """Do `work` if the request may have it done, and say whether it was."""
        if reason := self._refusal():
            status, error = HTTPStatus.FORBIDDEN, reason
        elif work is None:
            status, error = HTTPStatus.NOT_FOUND, "there is no such page"
        else:
            try:
                self._send(HTTPStatus.OK, work(), "application/json")
                return True
            except InputError as refused:
                status, error = HTTPStatus.BAD_REQUEST, str(refused)
        self._send(status, json.dumps({"error": error}).encode(), "application/json")
        return False

    def _host_is_ours(self) -> bool:
        return self.server.address.answers_to(self.headers.get("Host", ""))

    def _refusal(self) -> str | None:
        if not self._host_is_ours():
            return "open the page by IP address, or as localhost"
        origin = self.headers.get("Origin")
        needed = origin is not None or self.command == "POST"  # browsers omit it from their GETs
        if needed and origin != f"http://{self.headers['Host']}":
            return "only the live view's own page may ask this"
        given = self.headers.get("Authorization", "").encode()
        if not secrets.compare_digest(given, f"Bearer {self.server.token}".encode()):
            return "the token is missing or wrong; open the whole link that this run printed"
        return None

    def _send(self, status: HTTPStatus, body: bytes, kind: str) -> None:
        self.send_response_only(status)
        own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | own).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal belongs to the run."""
