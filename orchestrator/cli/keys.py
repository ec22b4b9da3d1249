"""`bandmarket keys`: the keys of one deployment, for both transports."""

from math import ceil
from pathlib import Path
from typing import Annotated

import typer

from bandmarket.errors import InputError
from broker.access import seat_names
from orchestrator.cli.flags import option
from orchestrator.cli.text import printable
from orchestrator.timing import MOST_PROCESSES


def keys(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    host: Annotated[
        list[str] | None, option("NAME", "A name or address of the MQTT broker; may be repeated.")
    ] = None,
    providers: Annotated[int | None, option("J", "Also make a key for each provider.")] = None,
    users: Annotated[int | None, option("I", "Also make a key for each user.")] = None,
    users_per_process: Annotated[
        int | None, option("N", "A key for each pack of so many users.")
    ] = None,
    withdraw: Annotated[
        list[str] | None, option("SEAT", "In DIR as made before: stop admitting user-3, or node.")
    ] = None,
    add: Annotated[
        list[str] | None, option("SEAT", "In DIR as made before: make a new key for this seat.")
    ] = None,
) -> None:
    """Make the keys for a broker, an orchestrator and the nodes."""
    from broker.security import making  # only here is `cryptography` needed

    if withdraw or add:
        if host or (withdraw and add) or (providers, users, users_per_process) != (None,) * 3:
            raise InputError("--withdraw and --add each take no other flag")
        if withdraw:
            making.withdraw_keys(folder, withdraw)
        else:
            making.add_keys(folder, add or ())
        done = f"withdrew {', '.join(withdraw)}" if withdraw else f"made {', '.join(add or ())}"
        print(printable(f"{done}; to take effect, restart the broker with its part of {folder}"))
        return

    seats = _seats(providers, users, users_per_process)
    making.make_keys(folder, host or (), seats)
    parts = {"broker": "the broker's host", "orchestrator": "the orchestrator's host"}
    if seats:
        parts[f"{seats[0]} and the like, {len(seats):,} in all,"] = "the host of that seat alone"
        parts["relay"] = "the relay's host, if a node needs one"
        parts["node"] = "none that you do not trust: it can play every seat"
    else:
        parts["node"] = "each provider's and user's host"
    for part, owner in parts.items():
        print(printable(f"copy {folder / part} to {owner}"))
    print(f"an MQTT broker can be reached as {', '.join([*(host or ()), *making.LOCAL_HOSTS])}")


def _seats(providers: int | None, users: int | None, pack: int | None) -> list[str]:
    for flag, count in (("providers", providers), ("users", users), ("users-per-process", pack)):
        if count is not None and not 1 <= count < 10**9:
            raise InputError(f"--{flag} is {count}; expected a count of at least 1, below 10⁹")
    if pack and not users:
        raise InputError("--users-per-process needs --users")
    if (count := (providers or 0) + ceil((users or 0) / (pack or 1))) > MOST_PROCESSES:
        raise InputError(
            f"that is {count:,} seats, and a live run's limit is {MOST_PROCESSES:,}; "
            "raise --users-per-process"
        )
    return seat_names(providers or 0, users or 0, pack or 1)
