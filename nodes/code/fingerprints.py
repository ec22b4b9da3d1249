"""A digest of any value, which is the same in two processes that ran the same text.

It follows a value's parts as pickling would, but leaves out identities, paths and line numbers,
and never fails: what cannot be taken apart counts by its `repr`.
"""

import copyreg
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property, reduce
from hashlib import sha256
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary, WeakSet, WeakValueDictionary

import numpy as np

from nodes.code.sources import is_library, is_users

Naming = Callable[[Any], str | None]

ATOMS = frozenset({type(None), bool, int, float, complex, str, bytes})
CACHED: type[Any] = type(cache(abs))  # a function under `functools.cache` or `lru_cache`
_computed_with: WeakKeyDictionary[Any, bytes] = WeakKeyDictionary()


@dataclass
class Fingerprint:
    """`codes` are those of the user's functions in the value, and `caches` the cached among them.

    `names` are the globals and attributes that they mention, and the classes that were met.
    `opaque` says that some part could not be looked into.
    """

    digest: bytes = b""
    codes: list[CodeType] = field(default_factory=list)
    caches: list[Any] = field(default_factory=list)
    names: set[str] = field(default_factory=set)
    opaque: bool = False

    def clear_caches(self, variables: bytes) -> None:
        """Empty each cache that was filled under other `variables`: no other process has it."""
        for function in self.caches:
            if _computed_with.get(function) != variables:
                function.cache_clear()
                _computed_with[function] = variables


def fingerprint(thing: Any, naming: Naming | None = None) -> Fingerprint:
    """With `naming`, as a pack holds it: what has a name by that, and a function with its globals.

    Without, a function of a module's file is taken apart from that module's variables.
    """
    walk = _Walk(naming)
    walk.found.digest = walk.digest(thing)
    return walk.found


def attributes(holder: ModuleType | type) -> Iterator[tuple[str, Any]]:
    """Those of a module or a class, but for the bookkeeping of Python and its libraries."""
    for key, value in list(vars(holder).items()):
        if not (isinstance(key, str) and key.isidentifier()) or key.startswith("__annotate"):
            continue
        is_method = isinstance(value, FunctionType | staticmethod | classmethod | property)
        if is_method or not (key.startswith("_") and key.endswith("_")):
            yield key, value


def is_at_its_name(thing: Any) -> bool:
    """Whether importing its module and qualified name gives this very class or function."""
    with suppress(Exception):
        found = reduce(getattr, thing.__qualname__.split("."), sys.modules[thing.__module__])
        return found is thing and thing.__module__ != "__main__"
    return False


def nested(code: CodeType) -> Iterator[CodeType]:
    """`code`, and that of every function and class inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


class _Walk:
    def __init__(self, naming: Naming | None) -> None:
        self.found, self._naming = Fingerprint(), naming
        self._met: dict[int, tuple[Any, bytes]] = {}  # the value is held so that its id stays its

    def digest(self, thing: Any) -> bytes:
        if type(thing) in ATOMS:
            return sha256(ascii(hex(thing) if type(thing) is int else [thing]).encode()).digest()
        if id(thing) not in self._met:
            self._met[id(thing)] = thing, b"itself"
            digest = sha256(b"" if isinstance(thing, ModuleType) else type(thing).__name__.encode())
            try:
                for part in self._parts(thing):
                    digest.update(self.digest(part))
            except Exception:
                self.found.opaque = True
                with suppress(Exception):
                    digest.update(re.sub(r"0x[0-9a-fA-F]+", "", ascii(thing)).encode())
            self._met[id(thing)] = thing, digest.digest()
        return self._met[id(thing)][1]

    def _parts(self, thing: Any) -> Any:
        kind = type(thing)
        if self._naming and (reference := self._naming(thing)):
            return [reference]
        if kind in (list, tuple):
            return [ascii(thing)] if set(map(type, thing)) <= ATOMS else thing
        if kind in (set, frozenset):
            return sorted(map(self.digest, thing))
        if kind in (dict, MappingProxyType):
            return [list(thing), list(thing.values())]
        if kind is np.ndarray and not thing.dtype.hasobject:
            data = np.ascontiguousarray(thing).reshape(-1).view(np.uint8).data
            return [str(thing.dtype), thing.shape, sha256(data).digest()]
        match thing:
            case np.memmap():
                return [str(thing.filename), thing.offset, thing.shape, str(thing.dtype)]
            case ModuleType():
                return [thing.__name__]
            case type():
                return self._of_class(thing)
            case FunctionType():
                return self._of_function(thing)
            case CodeType():
                names = thing.co_name, thing.co_names, thing.co_varnames, thing.co_freevars
                return [thing.co_code, thing.co_exceptiontable, thing.co_consts, names]
            case CellType():
                return [thing.cell_contents] if thing != CellType() else []
            case staticmethod() | classmethod():
                return [thing.__func__]
            case property():
                return [thing.fget, thing.fset, thing.fdel]
            case cached_property():
                return [thing.func]
            case WeakSet() | WeakKeyDictionary() | WeakValueDictionary():
                return []
        if kind is CACHED and is_users(sys.modules.get(thing.__module__)):
            self.found.caches.append(thing)
            return [thing.__wrapped__, thing.cache_parameters()]
        return self._of_instance(thing)

    def _of_class(self, cls: type) -> list[Any]:
        if is_users(sys.modules.get(cls.__module__)):
            self.found.names.add(cls.__qualname__.partition(".")[0])
        elif "<locals>" not in cls.__qualname__ and cls.__module__ not in ("types", "abc"):
            return [cls.__module__, cls.__qualname__]
        if is_at_its_name(cls):
            return [cls.__module__, cls.__qualname__]
        return [cls.__name__, cls.__bases__, sorted(attributes(cls), key=lambda pair: pair[0])]

    def _of_function(self, function: FunctionType) -> list[Any]:
        code, variables = function.__code__, function.__globals__
        parts = [code, function.__defaults__, function.__kwdefaults__, function.__closure__]
        if is_library(code.co_filename):
            if is_at_its_name(function) and not is_users(sys.modules[function.__module__]):
                return [function.__module__, function.__qualname__]
            if not is_users(sys.modules.get(variables.get("__name__", ""))):
                return [*parts, vars(function)]
        names = {name for inner in nested(code) for name in inner.co_names}
        self.found.codes.append(code)
        self.found.names |= names
        if self._naming or variables.get("__name__") == "__main__" or "__file__" not in variables:
            used = sorted(name for name in names & variables.keys() if not name.startswith("__"))
            parts.append({name: variables[name] for name in used})
        return [*parts, vars(function)]

    def _of_instance(self, thing: Any) -> list[Any]:
        special = copyreg.dispatch_table.get(type(thing))
        reduced: Any = special(thing) if special else thing.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [reduced]
        make, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
        if type(state) is dict:  # without what merely using it has worked out
            state = {
                key: value
                for key, value in state.items()
                if not isinstance(getattr(type(thing), str(key), None), cached_property)
            }
            state = state or None
        return [type(thing), make, arguments, state, list(items or ()), list(pairs or ())]
