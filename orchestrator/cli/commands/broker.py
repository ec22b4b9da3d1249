"""`bandmarket broker`: a broker for nodes and an orchestrator that are started apart."""

import signal
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from bandmarket.errors import InputError
from broker import Endpoint
from broker.servers import engine_for, serve


def broker(
    listen: Annotated[
        str,
        typer.Option(metavar="URL", help="tcp://HOST:PORT (and PORT + 1), or mqtt://HOST:PORT."),
    ] = "tcp://127.0.0.1:5555",
    embedded: Annotated[bool, typer.Option("--embedded", help="amqtt, not Mosquitto.")] = False,
) -> None:
    """Be the broker."""
    endpoint = Endpoint.parse(listen, None, "broker")
    if not endpoint.loopback:
        raise InputError(f"{endpoint.url} is beyond loopback")
    endpoint.check_free()
    engine = engine_for(endpoint, embedded)
    print(f"{engine} broker on {endpoint.url}", file=sys.stderr, flush=True)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with TemporaryDirectory() as scratch:
        serve(endpoint, engine, Path(scratch))
