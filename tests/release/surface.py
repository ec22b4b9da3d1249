"""What a copy of bandmarket offers to programs and scripts: names, arguments, members and flags.

Run as a script with a release's Python, it prints that release's `surface.json`.
"""

import ast
import inspect
import json
import pkgutil
import re
import subprocess
import sys
import textwrap
from importlib import import_module

import typer

PACKAGES = ("bandmarket", "broker", "nodes", "orchestrator")
DOCUMENTED = (
    "bandmarket.arrays:Floats",
    "bandmarket.radio.channels:generate",
    "bandmarket.radio.channels:from_positions",
    "bandmarket.radio.channels:from_rssi",
    "bandmarket.radio.motion:Motion",
    "orchestrator.cli:main",
    "orchestrator.report:write_report",
)
USED_BY_EXAMPLES = ("bandmarket.radio.geometry",)


def exported():
    """Every `module:name` in an `__all__`, in the docs or in the examples."""
    names = list(DOCUMENTED)
    for package in PACKAGES:
        below = pkgutil.walk_packages(import_module(package).__path__, f"{package}.")
        for module in (package, *(found.name for found in below if found.ispkg)):
            names += [f"{module}:{name}" for name in getattr(import_module(module), "__all__", ())]
    for module in USED_BY_EXAMPLES:
        functions = inspect.getmembers(import_module(module), inspect.isfunction)
        names += [f"{module}:{n}" for n, f in functions if f.__module__ == module and n[0] != "_"]
    return sorted(set(names))


def describe(name):
    """The arguments of a callable, under "()", and those of each public member of a class."""
    thing = pkgutil.resolve_name(name)
    found = {"()": arguments(thing)}
    for base in thing.__mro__ if inspect.isclass(thing) else ():
        if base.__module__.partition(".")[0] in PACKAGES:
            for member in {*vars(base), *inspect.get_annotations(base), *_assigned(base)}:
                if not member.startswith(("_", "model_")):
                    found[member] = arguments(getattr(thing, member, None))
    return dict(sorted(found.items()))


def arguments(thing):
    """As in "a b= * c= **": `=` marks a default, and keywords follow `*`. None if not ours."""
    if not (inspect.isroutine(thing) or inspect.isclass(thing)):
        return None
    if (thing.__module__ or "").partition(".")[0] not in PACKAGES:
        return None
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:  # an exception with the built-in constructor
        return None
    words = []
    for one in parameters:
        if one.kind in (one.VAR_POSITIONAL, one.KEYWORD_ONLY) and "*" not in words:
            words.append("*")
        if one.kind == one.VAR_KEYWORD:
            words.append("**")
        elif one.kind != one.VAR_POSITIONAL:
            words.append(one.name + "=" * (one.default is not one.empty))
    return " ".join(words)


def _assigned(cls):
    """The attributes that the class's own methods set on `self`."""
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(cls)))
    except OSError:
        return []
    return [
        node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and getattr(node.value, "id", None) == "self"
    ]


def flags():
    """For each command, its flags, and an ARGUMENT_N for each positional argument."""
    top = typer.main.get_command(import_module("orchestrator.cli.app").app)
    found = {}
    for name, command in {"": top, **top.commands}.items():
        spelt = [word for one in command.params for word in (*one.opts, *one.secondary_opts)]
        places = range(sum(word[0] != "-" for word in spelt))
        found[name] = [word for word in spelt if word[0] == "-"] + [f"ARGUMENT_{n}" for n in places]
    for role in ("provider", "user", "relay"):
        said = subprocess.check_output([sys.executable, "-m", "orchestrator", role, "--help"])
        found[role] = re.findall(r"--[a-z-]+", said.decode())
    return {name: " ".join(sorted(set(words))) for name, words in found.items()}


if __name__ == "__main__":
    names = {name: describe(name) for name in exported()}
    print(json.dumps({"names": names, "flags": flags()}, indent=1))
