"""`bandmarket provider`, `user` and `relay`: one role, for containers and other hosts.

These commands use argparse, so that a node loads none of the orchestrator's libraries.
"""

import argparse
import logging
import os
import socket
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from bandmarket.errors import InputError
from broker import AddressError, Endpoint, TransportError
from nodes.brief import Role
from nodes.control import DEFAULT_ROOM
from nodes.live import Application, Dismissed, run_node, run_relay
from nodes.rules import RuleError

RELAY_HELP = "Emulate the inbound links of the nodes that ask for it."


def parser_for(role: Role | Literal["relay"]) -> argparse.ArgumentParser:
    """The flags of the command for this `role`."""
    job = f"Play one {role}. The orchestrator hands out its identity and its data."
    parser = argparse.ArgumentParser(
        f"bandmarket {role}", description=RELAY_HELP if role == "relay" else job
    )
    add = parser.add_argument
    add("--broker", default="tcp://127.0.0.1:5555", metavar="URL", help="default: %(default)s")
    add("--keys", metavar="DIR", help="the folder that `bandmarket keys` made, or one node's part")
    add(
        "--room",
        default=DEFAULT_ROOM,
        metavar="ROOM",
        help="which market to join; default: %(default)s",
    )
    if role != "relay":
        add("--index", type=int, metavar="N", help=f"ask to be {role}:N; default: any free seat")
        add(
            "--name",
            default=socket.gethostname(),
            metavar="NAME",
            help="finds the old seat after a restart",
        )
        add("--relayed", action="store_true", help="leave loss and delay to the room's relay")
    add(
        "--patience",
        type=float,
        default=120.0,
        metavar="SECONDS",
        help="give up after so long with no broker or orchestrator; default: %(default)g",
    )
    return parser


def main(role: Role | Literal["relay"], arguments: Sequence[str]) -> int:
    """Be the `role`, with the command line's `arguments`. Returns the exit status."""
    parser = parser_for(role)
    if os.environ.get("BANDMARKET_ROLE"):  # it has been started by `run --node`
        keys = ("broker", "keys", "room", "index")
        parser.set_defaults(**{key: os.environ.get(f"BANDMARKET_{key.upper()}") for key in keys})
    given = parser.parse_args(arguments)
    if not given.patience > 0:
        parser.error(f"--patience is {given.patience}; expected seconds above 0")
    if role != "relay" and given.index is not None and not 0 <= given.index < 2**31:
        parser.error(f"--index is {given.index}; expected a {role}'s number, counted from 0")
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    try:
        endpoint = Endpoint.parse(given.broker, Path(given.keys) if given.keys else None)
        if role == "relay":
            run_relay(endpoint, given.room, given.patience)
        else:
            wish = (role, given.index, given.name, given.patience, given.relayed)
            run_node(Application(endpoint, given.room, *wish))
    except (InputError, RuleError, AddressError, Dismissed, TransportError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 3 if isinstance(error, TransportError) else 2
    except KeyboardInterrupt:
        return 130
    except Exception as error:  # Python's own status, 1, would read as "did not converge"
        print(f"internal error: {error!r}", file=sys.stderr)
        return 3
    return 0
