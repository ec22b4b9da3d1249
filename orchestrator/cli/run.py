"""`bandmarket run`, and `bandmarket orchestrate`, which is a run that starts no process."""

import secrets
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from bandmarket.errors import InputError
from broker import TRANSPORTS
from nodes.code import code_in_use
from nodes.code.faults import no_silent_exit
from nodes.control import DEFAULT_ROOM, Topics
from orchestrator.cli.exits import (
    INTERRUPTED,
    NOT_CONVERGED,
    TESTBED_FAILED,
    stop_on_signals,
)
from orchestrator.cli.flags import ALL_FLAGS, Json, takes_scenario
from orchestrator.cli.progress import progress
from orchestrator.cli.streams import prints_aside
from orchestrator.cli.summary import show_result
from orchestrator.cli.text import console
from orchestrator.live.run import Remote
from orchestrator.results.fields import json_text
from orchestrator.running import execute
from orchestrator.scenario import Scenario, changed
from orchestrator.timing import process_count
from orchestrator.watch import DEFAULT_LISTEN, Session, serving

Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The run folder; by default a new one in runs/.")
]
Watch = Annotated[
    bool, typer.Option("--watch", help="Serve a live view, and play on until it says Finish.")
]
Listen = Annotated[
    str,
    typer.Option(
        metavar="HOST:PORT",
        show_default=False,
        help="Watch, serving here instead of on a free port of 127.0.0.1.",
    ),
]
Patience = Annotated[
    float,
    typer.Option(
        metavar="SECONDS", min=0.1, help="How long to wait out an outage, or for a node to join."
    ),
]
Verbose = Annotated[bool, typer.Option("--verbose", help="Print every figure of the result.")]
_STATUS = {"interrupted": INTERRUPTED, "overloaded": TESTBED_FAILED}


@takes_scenario(ALL_FLAGS)
def run(
    scenario: Scenario,
    out: Out = None,
    as_json: Json = False,
    watch: Watch = False,
    watch_listen: Listen = "",
    patience: Patience = 60.0,
    verbose: Verbose = False,
) -> None:
    """Run the market, and judge it against the exact equilibrium."""
    _carry_out(scenario, out, as_json, None, _listen(watch, watch_listen), patience, verbose)


@takes_scenario(ALL_FLAGS)
def orchestrate(
    scenario: Scenario,
    out: Out = None,
    as_json: Json = False,
    watch: Watch = False,
    watch_listen: Listen = "",
    room: Annotated[
        str, typer.Option(metavar="NAME", help="Which market the nodes join.")
    ] = DEFAULT_ROOM,
    patience: Patience = 60.0,
    verbose: Verbose = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only say which broker and nodes the run needs.")
    ] = False,
) -> None:
    """Seat the nodes that join a broker, run the market, and judge it."""
    if scenario.transport == "sim" or scenario.broker == "embedded":
        raise InputError("orchestrate needs a running broker; give its URL with --broker")
    if scenario.broker is None:
        scenario = changed(scenario, broker=TRANSPORTS[scenario.transport].local_url)
    if dry_run:
        process_count(scenario, market := scenario.build())
        print(f"transport {scenario.transport}\nproviders {market.providers}")
        print(f"users {market.users}\nusers-per-process {scenario.users_per_process}")
        return
    remote = Remote(Topics(room).room, patience)
    _carry_out(scenario, out, as_json, remote, _listen(watch, watch_listen), patience, verbose)


def _listen(watch: bool, address: str) -> str | None:
    """Where to serve the live view, if anywhere. An empty address counts as not given."""
    return address or (DEFAULT_LISTEN if watch else None)


def _carry_out(
    scenario: Scenario,
    out: Path | None,
    as_json: bool,
    remote: Remote | None,
    listen: str | None,
    patience_s: float,
    verbose: bool,
) -> None:
    if not patience_s > 0:
        raise InputError(f"--patience is {patience_s}; expected seconds above 0")
    out = out or Path("runs") / f"{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
    session = Session()
    with ExitStack() as stack:
        stack.enter_context(prints_aside())
        stack.enter_context(no_silent_exit())
        stack.enter_context(code_in_use(scenario.code))
        market = scenario.build()
        observers = [progress()]
        stop = stack.enter_context(stop_on_signals())
        if listen is not None:
            url = stack.enter_context(serving(session, listen))
            console(stderr=True).print(f"watch at {url} and press Finish there for the verdict")
            observers.append(session)
        result = session.result = execute(
            scenario, market, out, observers, stop, remote, patience_s
        )
    show_result(result, console(stderr=as_json), verbose)
    if as_json:
        print(json_text(result.fields()), end="")
    if not result.converged and result.stopped != "played":
        raise typer.Exit(_STATUS.get(result.stopped, NOT_CONVERGED))
