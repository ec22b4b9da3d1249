"""Mosquitto as the MQTT broker, with a configuration written for the one endpoint.

The configuration is a file with no name, so nothing is left of it however Mosquitto ends.
"""

import os
import ssl
from tempfile import TemporaryFile

from broker.bus import LARGEST_MESSAGE_BYTES, QUEUE_MESSAGES
from broker.endpoint import Endpoint
from broker.errors import KeysError
from broker.security.folder import ACL, CERTIFICATE, CERTIFICATE_KEY, PASSWORDS, Keys


def become_mosquitto(endpoint: Endpoint) -> None:
    """Replace this process, so that its id and its tie to its parent stay Mosquitto's."""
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
        os.execvp("mosquitto", ["mosquitto", "-c", f"/dev/fd/{file.fileno()}"])


def _locks(keys: Keys) -> list[str]:
    certificate, key = keys.path(CERTIFICATE), keys.path(CERTIFICATE_KEY)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key)
    except ssl.SSLError:
        raise KeysError(f"{certificate} and {key} are damaged, or are not a pair") from None
    return [
        f"certfile {certificate}",
        f"keyfile {key}",
        "allow_anonymous false",
        f"password_file {keys.path(PASSWORDS)}",
        f"acl_file {keys.path(ACL)}",
    ]
