"""`bandmarket check-node`: which duties of the protocol a program keeps."""

import json
from typing import Annotated, Any

import typer

from bandmarket.errors import InputError
from orchestrator.cli.flags import Json, option
from orchestrator.cli.text import console, printable
from orchestrator.live.checking import Checkup, check_node
from orchestrator.live.offences import Duty

FAILED = 1


def check(
    command: Annotated[
        list[str], typer.Argument(metavar="-- COMMAND", help="The program, with its arguments.")
    ],
    role: Annotated[str, option("user|provider", "What the program plays.")],
    transport: Annotated[
        str | None, option("mqtt|zmq", "By default the first of these that it joins.")
    ] = None,
    algorithm: Annotated[
        str | None, option("RULE", "By default primal-dual; if it declines, bids or proximal.")
    ] = None,
    tick: Annotated[str, typer.Option(metavar="TIME", help="Length of a round.")] = "30ms",
    patience: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long the program may take to join.")
    ] = 10.0,
    as_json: Json = False,
) -> None:
    """Play short markets against a program, and list the duties that it passes and fails."""
    if role not in ("user", "provider"):
        raise InputError(f"--role is {role!r}; expected user or provider")
    if not patience > 0:
        raise InputError(f"--patience is {patience}; expected seconds above 0")
    checkup = check_node(
        "user" if role == "user" else "provider",
        *(command, transport, algorithm, tick, patience),
        announce=lambda news: console(stderr=True).print(f"trying {news}", markup=False),
    )
    rows = _rows(checkup)
    if as_json:
        about = {"role": role, "transport": checkup.transport, "algorithm": checkup.algorithm}
        print(json.dumps({"passed": checkup.passed, **about, "duties": rows}, indent=1))
    else:
        for row in rows:
            print(f"{row['result'].replace('failed', 'FAILED'):10}{row['duty']}")
            for line in (row["why"] or "").splitlines():
                print(f"{'':12}{printable(line)}")
    if not checkup.passed:
        raise typer.Exit(FAILED)


def _rows(checkup: Checkup) -> list[dict[str, Any]]:
    rows = []
    for duty in Duty:
        if duty in checkup.duties or duty in checkup.untried:
            why = checkup.duties.get(duty)
            result = "not tried" if duty in checkup.untried else "failed" if why else "passed"
            rows.append({"name": duty.name.lower(), "duty": duty, "result": result, "why": why})
    return rows
