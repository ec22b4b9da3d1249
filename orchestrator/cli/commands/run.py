"""`bandmarket run`, and `bandmarket orchestrate`, which is a run that starts no process."""

import secrets
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from bandmarket.errors import InputError
from nodes.control import DEFAULT_ROOM, Topics
from orchestrator.cli.exits import INTERRUPTED, NOT_CONVERGED, stop_on_signals
from orchestrator.cli.flags import ALL_FLAGS, Json, takes_scenario
from orchestrator.cli.progress import progress
from orchestrator.cli.summary import show_result
from orchestrator.cli.text import console
from orchestrator.live.stage import Remote
from orchestrator.results.fields import json_text
from orchestrator.running import execute
from orchestrator.scenario import Scenario, changed

Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The run folder; by default a new one in runs/.")
]


@takes_scenario(ALL_FLAGS)
def run(scenario: Scenario, out: Out = None, as_json: Json = False) -> None:
    """Run the market, and judge it against the exact equilibrium."""
    _conduct(scenario, out, as_json, None)


@takes_scenario(ALL_FLAGS)
def orchestrate(
    scenario: Scenario,
    out: Out = None,
    as_json: Json = False,
    room: Annotated[str, typer.Option(help="Which market the nodes join.")] = DEFAULT_ROOM,
    patience: Annotated[
        float,
        typer.Option(metavar="SECONDS", min=0.1, help="How long to wait for the broker or a node."),
    ] = 60.0,
) -> None:
    """Seat the nodes that join a broker, run the market, and judge it."""
    if scenario.transport == "sim" or scenario.broker == "embedded":
        raise InputError("orchestrate needs a running broker; give its URL with --broker")
    if scenario.broker is None:
        local = "tcp://127.0.0.1:5555" if scenario.transport == "zmq" else "mqtt://127.0.0.1:1883"
        scenario = changed(scenario, broker=local)
    _conduct(scenario, out, as_json, Remote(Topics(room).room, patience))


def _conduct(scenario: Scenario, out: Path | None, as_json: bool, remote: Remote | None) -> None:
    out = out or Path("runs") / f"{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
    market = scenario.build()
    with stop_on_signals() as stop:
        result = execute(scenario, market, out, [progress()], stop, remote)
    show_result(result, console(stderr=as_json))
    if as_json:
        print(json_text(result.fields()), end="")
    if not result.converged:
        raise typer.Exit(INTERRUPTED if result.stopped == "interrupted" else NOT_CONVERGED)
