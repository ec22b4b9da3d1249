"""Mosquitto as the MQTT broker, with a configuration written for the one endpoint.

The configuration is a file with no name, so nothing is left of it however Mosquitto ends.
"""

import os
import shutil
import socket
import ssl
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile
from time import monotonic

from broker.access import BROKER
from broker.connection import QUEUE_MESSAGES
from broker.endpoint import Endpoint
from broker.errors import KeysError
from broker.keys import ACL, CERTIFICATE, CERTIFICATE_KEY, PASSWORDS, Keys
from broker.pieces import LARGEST_MESSAGE_BYTES

_HOMES = ("/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin")  # seldom on a user's PATH
_TRIAL_S = 20


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto") or shutil.which("mosquitto", path=os.pathsep.join(_HOMES))


def become_mosquitto(endpoint: Endpoint) -> None:
    """Replace this process, so that its id and its tie to its parent stay Mosquitto's."""
    with _command(endpoint) as (command, _):
        os.execv(command[0], command)


def try_mosquitto(keys: Path | None = None) -> str | None:
    """Start it on a spare port, and say why that failed. Raises if it is not installed.

    A security profile or another version may refuse our configuration, or the files of `keys`.
    """
    return _try_plain() if keys is None else _try(Endpoint.free("mqtt", keys, BROKER))


@cache
def _try_plain() -> str | None:
    return _try(Endpoint.free("mqtt"))


def _try(endpoint: Endpoint) -> str | None:
    with _command(endpoint) as (command, descriptor):
        try:
            trial = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, pass_fds=[descriptor]
            )
        except OSError as error:
            return f"{command[0]} does not start ({error.strerror})"
    deadline = monotonic() + _TRIAL_S
    try:
        while trial.poll() is None and monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex((endpoint.host, endpoint.port)) == 0:
                    return None
            with suppress(subprocess.TimeoutExpired):
                trial.wait(0.005)
    finally:
        trial.kill()
        said = trial.communicate()[0].decode(errors="replace").strip().splitlines()
    errors = [line for line in said if "Error" in line] or said[-1:] or ["it left no message"]
    return f"{command[0]} does not start ({errors[0].lstrip('0123456789: ').rstrip('.')})"


@contextmanager
def _command(endpoint: Endpoint) -> Iterator[tuple[list[str], int]]:
    """With the descriptor of the configuration, which the command must inherit."""
    if (program := find_mosquitto()) is None:
        raise FileNotFoundError("Mosquitto is not installed")
    keys = endpoint.own_keys()
    lines = [
        f"listener {endpoint.port} {endpoint.host}",
        *(_locks(keys) if keys else ["allow_anonymous true"]),
        "persistence false",
        "set_tcp_nodelay true",
        f"max_queued_messages {QUEUE_MESSAGES}",
        f"max_packet_size {LARGEST_MESSAGE_BYTES}",
        "user root",  # no effect for other users; a change of user would cut the tie to the parent
        "log_dest stderr",
        "connection_messages false",
    ]
    with TemporaryFile() as file:
        file.write(os.fsencode("\n".join(lines) + "\n"))
        file.seek(0)
        os.set_inheritable(file.fileno(), True)
        yield [program, "-c", f"/dev/fd/{file.fileno()}"], file.fileno()


def _locks(keys: Keys) -> list[str]:
    """From 2.1 on, Mosquitto opens no such file through a symbolic link."""
    certificate, key, passwords, acl = (
        keys.path(name).resolve() for name in (CERTIFICATE, CERTIFICATE_KEY, PASSWORDS, ACL)
    )
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key)
    except ssl.SSLError:
        raise KeysError(f"{certificate} and {key} are damaged, or are not a pair") from None
    return [
        f"certfile {certificate}",
        f"keyfile {key}",
        "allow_anonymous false",
        f"password_file {passwords}",
        f"acl_file {acl}",
    ]
