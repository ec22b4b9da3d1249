"""A command's `--help`, with the flags that most runs need, and `--help-all`, with every flag."""

from collections.abc import Iterable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

_USUAL = "users providers seed algorithm loss latency"
_FILES = "channels rssi sites positions"
COMMON = {  # in the order in which they are shown
    "run": f"{_USUAL} transport lockstep channels max_rounds out watch as_json verbose",
    "orchestrate": f"{_USUAL} broker keys room patience out as_json",
    "sweep": f"vary runs search out resume jobs {_USUAL} as_json",
    "stress": "algorithm runs compare shrink out jobs users providers seed loss as_json",
    "solve": f"users providers seed {_FILES} radio utility capacity as_json",
    "inspect": f"{_FILES} link_trace columns site_columns position_columns trace_columns where "
    "position_where unheard sheet as_json",
}
EXAMPLES = {
    "run": "--users 20 --algorithm proximal --loss 10% --latency 20ms",
    "orchestrate": "--broker tcp://broker:5555 --users 20 --providers 5",
    "sweep": "--vary loss=0,0.3,0.6 --vary algorithm=proximal,bids --runs 20",
    "stress": "--algorithm examples.my_rule:Haggle --runs 50",
    "solve": "--users 100 --providers 5",
    "inspect": "examples/data/survey.csv",
}


def _show_all(context: typer.Context, asked: bool) -> None:
    if asked:
        context.meta["help_all"] = True
        typer.echo(context.get_help())
        raise typer.Exit


HelpAll = Annotated[
    bool, typer.Option("--help-all", callback=_show_all, is_eager=True, help="Show every flag.")
]


def _untype_switches(parameters: Iterable[object]) -> None:
    """A switch takes no value, so it shows no type."""
    for one in parameters:
        if isinstance(one, TyperOption) and one.is_flag:
            one.metavar = ""


class MainHelp(TyperGroup):
    def format_help(self, context: Any, formatter: Any) -> None:
        _untype_switches(self.get_params(context))
        super().format_help(context, formatter)


class BriefHelp(TyperCommand):
    """A command that is not in `COMMON` shows all its flags."""

    def format_help(self, context: Any, formatter: Any) -> None:
        _untype_switches(self.get_params(context))
        if self.name in COMMON:
            self.epilog = f"Example: bandmarket {self.name} {EXAMPLES[self.name]}"
        if self.name in COMMON and not context.meta.get("help_all"):
            named = {one.name: one for one in self.params if isinstance(one, TyperOption)}
            shown = [named[name] for name in (*COMMON[self.name].split(), "help_all")]
            for one in shown:
                one.rich_help_panel = None
            self.params = [*(one for one in self.params if one.name not in named), *shown]
        super().format_help(context, formatter)
