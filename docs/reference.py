"""A Sphinx extension that writes the reference from the code.

A page asks for a part of it with a comment such as `<!-- generated: settings -->`.
"""

import ast
import inspect
import json
import re
from dataclasses import is_dataclass
from itertools import pairwise
from pathlib import Path

import typer

import bandmarket
from nodes.command import parser_for
from nodes.rules.constants import options_of
from orchestrator.cli.app import app
from orchestrator.cli.flags import ALL_FLAGS, PANELS, value_name
from orchestrator.results import schema
from orchestrator.scenario import Scenario
from orchestrator.scenario.keywords import HEADING
from orchestrator.scenario.schema import TABLES, meaning_of

NOTEBOOK = Path(__file__).parents[1] / "examples/study.ipynb"
FIELDS = {
    "Outcome": "The result",
    "TotalFields": "`totals`",
    "TrafficFields": "`traffic`",
    "ThroughputFields": "`traffic` and `traffic.strongest`",
    "CheatFields": "`cheats`",
    "ComparisonFields": "`comparison`",
    "ServiceFields": "`comparison.market` and `comparison.strongest`",
    "MessageFields": "`messages`",
    "TimingFields": "`timing`",
    "EventFields": "`events`",
    "TrackingFields": "`tracking`",
}
WITH_SETTINGS = ("SCENARIO.toml", "--set KEY=VALUE", "--no-fading", "--help-all")
API = {
    "Running": "run Result Observer orchestrator.verdict.Reading "
    "Scenario load_scenario record_channels",
    "Stepping and learning": "Simulation orchestrator.simulation.Step parallel_env gym_env",
    "Many runs": "sweep resume read_sweep orchestrator.sweep.SweepFindings "
    "orchestrator.sweep.SweepProgress stress orchestrator.stress.StressFindings "
    "orchestrator.stress.StressProgress",
    "Writing a rule": "Rule Users Providers Heard State",
    "The built-in rules": " ".join(f"bandmarket.rules.{name}" for name in bandmarket.rules.__all__),
    "Markets": "Market Utility generate solve Equilibrium",
    "Errors": "InputError RuleError SolverError TestbedError",
}


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(
        "| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in lines
    )


def plain(text):
    """Help text, in which nothing is Markdown."""
    return re.sub(r"([*_<\[])", r"\\\1", " ".join((text or "").split()))


def settings():
    left = [*ALL_FLAGS, *TABLES]
    parts = []
    for title, model in PANELS.items():
        keys, left = (
            [k for k in left if (k in model.model_fields) == own] for own in (True, False)
        )
        rows = [[f"`{key}`", _value(key), plain(meaning_of(key))] for key in keys]
        parts.insert(0, f"## {title}\n\n{table(['setting', 'value', 'meaning'], rows)}")
    return "\n\n".join(parts)


def _value(key):
    if key in TABLES:
        return "table"
    is_switch = Scenario.model_fields[key].annotation in (bool, bool | None)
    return "true or false" if is_switch else value_name(key)


def commands():
    parts, shared = [], {}
    for name, command in typer.main.get_command(app).commands.items():
        takes_settings = any(one.name == "assignments" for one in command.params)
        own = [one for one in command.params if not (takes_settings and one.name in ALL_FLAGS)]
        flags = dict(_flag(one) for one in own if not getattr(one, "hidden", False))
        if name in ("user", "provider", "relay"):
            flags = dict(_argument(one) for one in parser_for(name)._actions if one.dest != "help")
        if takes_settings:
            shared.update({key: flags.pop(key) for key in WITH_SETTINGS})
        more = " It also takes [a scenario and settings](#a-scenario)." * takes_settings
        parts += [f"## `{name}`\n\n{plain(command.help)}{more}", _arguments(flags)]
    scenario = "## A scenario\n\nEvery [setting](settings.md) is a flag, and there are these."
    return "\n\n".join([*parts, scenario, _arguments(shared)])


def _arguments(flags):
    return table(["argument", "meaning"], [[f"`{key}`", plain(one)] for key, one in flags.items()])


def _flag(parameter):
    spelt = " / ".join(
        word for word in (*parameter.opts, *parameter.secondary_opts) if word[0] == "-"
    )
    value = "" if getattr(parameter, "is_flag", False) else parameter.metavar or "VALUE"
    return f"{spelt} {value}".strip(), getattr(parameter, "help", "")


def _argument(action):
    value = "" if action.nargs == 0 else action.metavar or action.dest.upper()
    text = action.help % vars(action)
    return f"{action.option_strings[0]} {value}".strip(), f"{text[0].upper()}{text[1:]}."


def described(name):
    """A class of the result's schema: its own text, and the text under each of its fields."""
    (node,) = ast.parse(inspect.getsource(getattr(schema, name))).body
    texts = {
        field.target.id: " ".join(below.value.value.split())
        for field, below in pairwise(node.body)
        if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr)
    }
    own = {field.target.id for field in node.body if isinstance(field, ast.AnnAssign)}
    if missing := own - texts.keys():
        raise ValueError(f"{name} does not say what {', '.join(sorted(missing))} means")
    return ast.get_docstring(node), texts


def _described_classes():
    """Those of the schema whose fields have a text."""
    classes = (n for n in ast.parse(inspect.getsource(schema)).body if isinstance(n, ast.ClassDef))
    return {one.name for one in classes if any(isinstance(n, ast.Expr) for n in one.body[1:])}


def fields():
    parts = []
    if missing := _described_classes() - FIELDS.keys():
        raise ValueError(f"the reference leaves out {', '.join(sorted(missing))}")
    for name, title in FIELDS.items():
        text, rows = described(name)
        listed = table(["field", "meaning"], [[f"`{key}`", one] for key, one in rows.items()])
        parts.append(f"## {title}\n\n{text}\n\n{listed}")
    return "\n\n".join(parts)


def api():
    groups = {title: names.split() for title, names in API.items()}
    listed = {name for names in groups.values() for name in names}
    groups["The mathematics"] = [name for name in bandmarket.__all__ if name not in listed]
    parts = []
    for title, names in groups.items():
        parts.append(f"## {title}")
        for name in names:
            is_function = inspect.isfunction(getattr(bandmarket, name, None))
            path = name if "." in name else f"bandmarket.{name}"
            kind, options = ("function", "") if is_function else ("class", "\n   :members:")
            options += "\n   :inherited-members:" * (name in ("Users", "Providers"))
            rule = vars(bandmarket.rules).get(name.removeprefix("bandmarket.rules."))
            options = "" if rule else options
            parts.append(f"```{{eval-rst}}\n.. auto{kind}:: {path}{options}\n```")
            parts += _options(rule) if rule and is_dataclass(rule) else []
    return "\n\n".join(parts)


def _options(rule):
    """A table of those that have a range, if any do, with the comment beside each."""
    source = "".join(inspect.getsource(one) for one in reversed(rule.__mro__[:-1]))
    notes = dict(re.findall(r"(\w+): \w+ = option\(.*\)  # (.*)", source))
    rows = [
        [
            f"`{one.name}`",
            f"{getattr(rule, one.name):g}",
            "{:g} to {:g}".format(*one.metadata["range"]),
            plain(notes.get(one.name)),
        ]
        for one in options_of(rule)
    ]
    headings = ["option", "default", "range", *["note"] * bool(notes)]
    return [table(headings, [row[: len(headings)] for row in rows])] if rows else []


def notebook():
    cells = json.loads(NOTEBOOK.read_text())["cells"][1:]
    texts = ((cell["cell_type"], "".join(cell["source"])) for cell in cells)
    return "\n\n".join(
        f"```python\n{text}\n```" if kind == "code" else text for kind, text in texts
    )


def contents(index):
    """The site's navigation, from the first page's lists of links."""
    for part in index.split("\n## ")[1:]:
        pages = "\n".join(re.findall(r"\]\((\S+)\.md\)", part))
        yield f"\n```{{toctree}}\n:hidden:\n:caption: {part.splitlines()[0]}\n\n{pages}\n```\n"


def fill_in(_app, page, source):
    if page == "index":
        source[0] += "".join(contents(source[0]))
    parts = {one.__name__: one for one in (settings, commands, fields, api, notebook)}
    source[0] = re.sub(r"<!-- generated: (\w+) -->", lambda m: parts[m[1]](), source[0])


def without_settings(_app, _what, _name, _thing, _options, lines):
    """They have a page of their own."""
    if HEADING in lines:
        del lines[lines.index(HEADING) :]


def without_type(_app, what, _name, _thing, _options, lines):
    """Napoleon would take what stands before an attribute's first colon for its type."""
    if what in ("property", "attribute") and lines:
        lines[0] = re.sub(r":( |$)", " — ", lines[0])


def short_signature(_app, _what, name, thing, _options, signature, returns):
    if name.endswith((".Scenario", ".Result", "Findings", ".Step", ".Reading")):
        return "(...)", returns
    if name.startswith("bandmarket.rules."):
        return "(**options)", returns
    thing = thing.__init__ if inspect.isclass(thing) else thing
    if signature and HEADING in (thing.__doc__ or ""):
        return re.sub(r"\w+=Ellipsis, ", "", signature), returns
    return None


def setup(sphinx):
    sphinx.connect("source-read", fill_in)
    sphinx.connect("autodoc-process-docstring", without_settings, priority=100)
    sphinx.connect("autodoc-process-docstring", without_type, priority=100)
    sphinx.connect("autodoc-process-signature", short_signature)
    sphinx.connect(
        "autodoc-skip-member", lambda _a, _w, name, *_: name.startswith("model_") or None
    )
