"""The list of commands."""

from importlib.metadata import version
from typing import Annotated

import typer

from nodes.command import RELAY_HELP
from orchestrator.cli.broker import broker
from orchestrator.cli.check_node import check
from orchestrator.cli.exits import guarded
from orchestrator.cli.help import BriefHelp, MainHelp
from orchestrator.cli.inspect import inspect
from orchestrator.cli.keys import keys
from orchestrator.cli.report import report
from orchestrator.cli.reproduce import reproduce
from orchestrator.cli.run import orchestrate, run
from orchestrator.cli.solve import solve
from orchestrator.cli.stress import stress
from orchestrator.cli.sweep import sweep

app = typer.Typer(
    cls=MainHelp, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
_ROLES = "One role, for containers and other hosts"


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bandmarket {version('bandmarket')}")
        raise typer.Exit


@app.callback()
def _bandmarket(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """A testbed for decentralised wireless markets."""


def _listed_only() -> None:
    """`main` hands the node commands to `nodes.command` before this module loads."""


for command in (inspect, solve, run, sweep, stress, reproduce, report):
    app.command(cls=BriefHelp)(guarded(command))
app.command("check-node", cls=BriefHelp)(guarded(check))
for command in (keys, broker, orchestrate):
    app.command(cls=BriefHelp, rich_help_panel=_ROLES)(guarded(command))
for role in ("provider", "user"):
    app.command(role, help=f"Play one {role}.", rich_help_panel=_ROLES)(_listed_only)
app.command("relay", help=RELAY_HELP, rich_help_panel=_ROLES)(_listed_only)
