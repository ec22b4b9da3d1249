"""Mosquitto as the MQTT broker, with a configuration written for the one endpoint."""

import os
from pathlib import Path

from broker.bus import LARGEST_MESSAGE_BYTES, QUEUE_MESSAGES
from broker.endpoint import Endpoint


def become_mosquitto(endpoint: Endpoint, scratch: Path) -> None:
    """Replace this process, so that its id and its tie to its parent stay Mosquitto's."""
    lines = [
        f"listener {endpoint.port} {endpoint.host}",
        "allow_anonymous true",
        "persistence false",
        "set_tcp_nodelay true",
        f"max_queued_messages {QUEUE_MESSAGES}",
        f"max_packet_size {LARGEST_MESSAGE_BYTES}",
        "user root",  # no effect for other users; a change of user would cut the tie to the parent
        "log_dest stderr",
        "connection_messages false",
    ]
    path = scratch / "mosquitto.conf"
    path.write_text("\n".join(lines) + "\n")
    os.execvp("mosquitto", ["mosquitto", "-c", str(path)])
