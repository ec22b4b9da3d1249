"""Code that no other process can import: that of a notebook's cell or a script, or a lambda.

It is packed by value, with cloudpickle. What it uses from a module's file is packed by name, so
that it follows that file. A pack is one line of JSON and then the pickle.
"""

import ast
import json
import linecache
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from io import BytesIO
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import cloudpickle

from nodes.code.faults import RuleError
from nodes.code.sources import is_library

Naming = Callable[[Any], str | None]


class Packed(NamedTuple):
    """`source` is None where Python no longer has it. `named` is what was packed by reference."""

    content: bytes
    source: str | None
    named: dict[str, Any]


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, naming: Naming) -> None:
        self.file, self._naming = BytesIO(), naming
        super().__init__(self.file)
        self.named: dict[str, Any] = {}
        self.functions: list[FunctionType] = []

    def persistent_id(self, thing: Any) -> Any:
        if reference := self._naming(thing):
            self.named[reference] = thing
        return reference

    def reducer_override(self, thing: Any) -> Any:
        reduced = super().reducer_override(thing)
        if reduced is not NotImplemented and isinstance(thing, FunctionType):
            self.functions.append(thing)
        elif reduced is not NotImplemented and isinstance(thing, type) and len(reduced) > 2:
            # With cloudpickle's random id for it, unpacking would overwrite the user's own class.
            make, (*parts, _, extra), *rest = reduced
            return make, (*parts, None, extra), *rest
        return reduced


class _Fingerprinter(_Packer):
    """Leaves out what differs between two processes that ran the same text."""

    def __init__(self, naming: Naming) -> None:
        super().__init__(naming)
        self._texts: dict[str, str] = {}

    def persistent_id(self, thing: Any) -> Any:
        if type(thing) is str:  # a pickle tells equal strings apart by their identity
            return self._texts.setdefault(thing, thing)
        if isinstance(thing, CodeType):
            return [thing.co_code, list(thing.co_consts), list(thing.co_names), thing.co_name]
        if type(thing) in (set, frozenset):
            return sorted(thing, key=repr)
        if type(thing) is dict and "__file__" in thing:
            return [item for item in thing.items() if item[0] != "__file__"]
        return super().persistent_id(thing)


def pack(thing: Any, naming: Naming) -> Packed:
    """`naming` gives the reference of what lies in a user's file, and None for all else."""
    packer, printer = _Packer(naming), _Fingerprinter(naming)
    packer.dump(thing)
    printer.dump(thing)
    head = {
        "python": sys.implementation.cache_tag,
        "digest": sha256(printer.file.getvalue()).hexdigest(),
    }
    content = json.dumps(head).encode() + b"\n" + packer.file.getvalue()
    return Packed(content, _source_of(packer.functions), packer.named)


def unpack(content: bytes, find: Callable[[str], Any]) -> Any:
    """The code that `pack` made `content` of. This runs it."""
    head, _, body = content.partition(b"\n")
    if (python := json.loads(head)["python"]) != sys.implementation.cache_tag:
        raise RuleError(
            f"it was saved by {python}, and this is {sys.implementation.cache_tag}; "
            "use that Python, or put the source that lies beside it in a module"
        )

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, reference: str) -> Any:
            return find(reference)

    return Unpacker(BytesIO(body)).load()


def _source_of(functions: list[FunctionType]) -> str | None:
    """The top-level statements that hold `functions`, but for those that a library made."""
    statements: dict[str, None] = {}
    for code in (function.__code__ for function in functions):
        lines, found = linecache.getlines(code.co_filename), None
        with suppress(SyntaxError):
            for node in ast.parse("".join(lines)).body:
                first = min(one.lineno for one in (node, *getattr(node, "decorator_list", ())))
                if first <= code.co_firstlineno <= (node.end_lineno or first):
                    found = "".join(lines[first - 1 : node.end_lineno])
        if is_library(code.co_filename) or (not lines and code.co_name.startswith("__")):
            continue
        if not lines:
            return None
        statements[(found or "".join(lines)).rstrip()] = None
    return "\n\n\n".join(statements) + "\n"
