"""A deployment on loopback: each role a command of its own, in a folder of its own."""

import csv
import os
import select
import shutil
import socket
from contextlib import ExitStack

from broker import Endpoint
from tests.commands import PATIENCE_S, read_json, started, until
from tests.needs import need


class Site(ExitStack):
    """`engine` is zeromq, mosquitto or amqtt. With `keys`, a role is given only its own part."""

    def __init__(self, folder, engine="zeromq", keys=None):
        super().__init__()
        if engine == "mosquitto":
            need(shutil.which("mosquitto"), "Mosquitto")
        self.folder, self._engine, self._keys = folder, engine, keys
        self.endpoint = Endpoint.free("zmq" if engine == "zeromq" else "mqtt", keys)
        self.out = folder / "orchestrator" / "out"

    def broker(self, **options):
        flags = ["--embedded"] * (self._engine == "amqtt")
        broker = self._start("broker", "broker", "--listen", self.endpoint.url, *flags, **options)
        port = self.endpoint.port + (self._engine == "zeromq")
        until(lambda: broker.poll() is not None or listening(port), "the broker")
        assert broker.poll() is None, broker.stderr.read()
        return broker

    def node(self, role, *flags):
        return self._start("node", role, "--broker", self.endpoint.url, *flags)

    def orchestrator(self, *flags):
        where = ("--broker", self.endpoint.url, "--out", self.out)
        return self._start("orchestrator", "orchestrate", *where, *flags)

    def result(self, orchestrator):
        """The result of a run that must converge."""
        status, said = ended(orchestrator)
        assert status == 0, said
        return read_json(self.out / "result.json")

    def _start(self, identity, *arguments, **options):
        home = self.folder / identity
        home.mkdir(exist_ok=True)
        if self._keys is not None:
            if not (home / "keys").exists():
                shutil.copytree(self._keys / identity, home / "keys")
            arguments += ("--keys", "keys")
        return self.enter_context(started(*arguments, cwd=home, **options))


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def ended(process):
    """Waits for the end. Returns the exit status, and all that was printed and not yet read."""
    said = "".join(process.communicate(timeout=PATIENCE_S))
    assert "Traceback" not in said, said
    return process.returncode, said


def next_line(process):
    """From standard error. It reads no further, so that `ended` finds the rest."""
    line, byte = b"", None
    while byte not in (b"", b"\n"):
        assert select.select([process.stderr], [], [], PATIENCE_S)[0], "gave up waiting for a line"
        line += (byte := os.read(process.stderr.fileno(), 1))
    return line.decode()


def seat_of(node):
    """Waits until the node says which seat it plays."""
    line = next_line(node)
    assert line.startswith("playing "), line
    return line.split()[1].rstrip(",")


def trace_of(folder):
    """The rounds judged so far, each with its `worst` error."""
    path = folder / "trace.csv"
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    rows = [{key: float(value) for key, value in row.items()} for row in csv.DictReader(lines)]
    errors = ("price_error", "clearing_error", "rate_error")
    return [row | {"worst": max(row[key] for key in errors)} for row in rows]
