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
from functools import cached_property, lru_cache
from io import BytesIO
from types import FunctionType
from typing import Any, NamedTuple

import cloudpickle

from nodes.code.faults import RuleError
from nodes.code.fingerprints import CACHED, Fingerprint, Naming, fingerprint
from nodes.code.sources import is_library, is_users


class Packed(NamedTuple):
    """`source` is None where Python no longer has it. `named` is what was packed by reference."""

    content: bytes
    source: str | None
    named: dict[str, Any]
    print: Fingerprint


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
        kind, reduced = type(thing), super().reducer_override(thing)
        if kind is cached_property:  # before Python 3.12 it holds a lock
            return kind, (thing.func,), {"attrname": thing.attrname}
        if kind in (CACHED, FunctionType) and _is_uninstalled(thing):
            if kind is CACHED:
                return cached, (thing.__wrapped__, thing.cache_parameters())
            reduced = self._dynamic_function_reduce(thing)  # even if a module has it by its name
        elif reduced is NotImplemented and _goes_by_name(thing):
            raise pickle.PicklingError(f"{thing!r:.60} is pickled as a name in the script")
        if reduced is not NotImplemented and isinstance(thing, FunctionType):
            self.functions.append(thing)
        elif reduced is not NotImplemented and isinstance(thing, type) and len(reduced) > 2:
            # With cloudpickle's random id for it, unpacking would overwrite the user's own class.
            make, (*parts, _, extra), *rest = reduced
            return make, (*parts, None, extra), *rest
        return reduced


def _is_uninstalled(function: Any) -> bool:
    module = sys.modules.get(function.__module__)
    return is_users(module) and not is_library(getattr(module, "__file__", None) or "")


def _goes_by_name(thing: Any) -> bool:
    """Whether pickle would look for `thing` in the script, which no other process has."""
    if type(thing) in _Packer.dispatch_table or isinstance(thing, type):
        return False
    in_script = getattr(thing, "__module__", None) == "__main__"
    return in_script and isinstance(thing.__reduce_ex__(4), str)


def cached(function: Any, parameters: dict[str, Any]) -> Any:
    """Packs that have been saved call this by its name."""
    return lru_cache(**parameters)(function)


def pack(thing: Any, naming: Naming, **head: Any) -> Packed:
    """`naming` gives the reference of what lies in a user's file, and None for all else.

    `head` goes into the line of JSON. Only a pack with functions is bound to this Python.
    """
    packer, found = _Packer(naming), fingerprint(thing, naming)
    packer.dump(thing)
    head |= {"python": sys.implementation.cache_tag if packer.functions else None}
    head |= {"digest": found.digest.hex()}
    content = json.dumps(head).encode() + b"\n" + packer.file.getvalue()
    return Packed(content, _source_of(packer.functions), packer.named, found)


def head_of(content: bytes) -> Any:
    return json.loads(content.partition(b"\n")[0])


def unpack(content: bytes, find: Callable[[str], Any]) -> Any:
    """The code that `pack` made `content` of. This runs it."""
    if (python := head_of(content)["python"]) not in (None, sys.implementation.cache_tag):
        raise RuleError(
            f"it was saved by {python}, and this is {sys.implementation.cache_tag}; "
            "use that Python, or put the source that lies beside it in a module"
        )

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, reference: str) -> Any:
            return find(reference)

    return Unpacker(BytesIO(content.partition(b"\n")[2])).load()


def _source_of(functions: list[FunctionType]) -> str | None:
    """The top-level statements that hold `functions`, but for those that a library made."""
    statements: dict[str, None] = {}
    for function in functions:
        code = function.__code__
        if code.co_filename == "<string>" and function.__name__.startswith("__"):
            continue  # written by `dataclass` or `NamedTuple`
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
