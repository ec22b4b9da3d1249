"""The manual's table of warning codes, against the source."""

import ast
import re

from nodes.code.sources import OURS
from tests.commands import ROOT

SOURCES = [path.read_text("utf-8") for package in OURS for path in (ROOT / package).rglob("*.py")]
TABLE = (ROOT / "docs/fields.md").read_text("utf-8").partition("## Warning codes")[2]
LISTED = set(re.findall(r"`(\w+)…?`", TABLE))


def texts(nodes):
    found = (one.value for one in nodes if isinstance(one, ast.Constant))
    return [text for text in found if re.fullmatch(r"[a-z]\w+", str(text))]


def codes_in(function):
    """Those that it passes to `Caution` or a file's `warn`, as such or from a table of its own."""
    for call in ast.walk(function):
        if isinstance(call, ast.Call) and call.args:
            name, code = ast.unparse(call.func), call.args[0]
            if name == "Caution" and isinstance(code, ast.Name):
                for table in ast.walk(function):
                    yield from texts(getattr(table, "keys", ()))
                    if isinstance(table, ast.Tuple):
                        yield from texts(table.elts)[:1]
            elif name == "Caution" or re.fullmatch(r"(file|self)\.warn", name):
                yield from texts(ast.walk(code))


def test_every_code_is_in_the_table():
    trees = (ast.parse(text) for text in SOURCES if "Caution(" in text or ".warn(" in text)
    functions = (n for tree in trees for n in ast.walk(tree) if isinstance(n, ast.FunctionDef))
    given = {code for function in functions for code in codes_in(function)}
    assert {"unconfirmed", "slow_path", "filler", "record_gaps", "duty_"} <= given
    assert given - LISTED == set()


def test_every_code_of_the_table_is_in_the_source():
    written = set(re.findall(r'"(\w+)["{]', "".join(SOURCES)))
    assert LISTED - written == set()
