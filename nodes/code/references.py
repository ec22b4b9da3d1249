"""The reference, MODULE:NAME, by which settings and briefs name a class, a function or a value."""

from __future__ import annotations

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import reduce
from itertools import count
from types import FunctionType, ModuleType
from typing import Any
from weakref import ref

from nodes.code import memory, sources
from nodes.code.fingerprints import is_at_its_name

_afresh: ContextVar[dict[str, Any] | None] = ContextVar("afresh", default=None)
_given: dict[str, Callable[[], Any]] = {}  # what `refer` could not name by a file


def refer(thing: Any) -> str:
    """The reference of a class, a function or any other object, which `find` takes back.

    What lies in a module's file is named by it, and so follows that file when it is edited.
    All else is named for this process, and reaches others by value.
    """
    if reference := _named(thing):
        if isinstance(thing, type) and thing in memory.superseded:
            memory.given_again.add(thing)
        return reference
    named = thing if hasattr(thing, "__qualname__") else type(thing)
    module, name = getattr(named, "__module__", None) or "__main__", named.__name__
    stem = f"{module}:{name}" if module == "__main__" else f"{module}:<{name.strip('<>')}>"
    if (table := _afresh.get()) is not None:
        plain = module == "__main__" and getattr(sys.modules[module], name, None) is thing
        new = stem if plain else f"{stem}#s{len(table) + 1}"
        reference = next((known for known, one in table.items() if one is thing), new)
        table[reference] = thing
        return reference
    for reference, held in _given.items():
        if held() is thing:
            return reference
    if stem in _given:
        gc.collect()  # a cell that is run again leaves the old class in a cycle
    names = (stem if k == 1 else f"{stem}#{k}" for k in count(1))
    reference = next(one for one in names if one not in _given or _given[one]() is None)
    weakly = isinstance(thing, type | FunctionType)  # a ufunc, for one, has no weak reference
    has_a_name = weakly and getattr(sys.modules.get(module), name, None) is thing
    _given[reference] = ref(thing) if has_a_name else lambda: thing
    return reference


@contextmanager
def named_afresh() -> Iterator[None]:
    """Meanwhile `refer` numbers things from 1, so that the same call gives the same references.

    They hold only in this block, and in a `Code` that has found them.
    """
    token = _afresh.set({})
    try:
        yield
    finally:
        _afresh.reset(token)


def is_given(reference: str) -> bool:
    """Whether `refer` made `reference` for something that this process alone has."""
    in_table = reference in _given or reference in (_afresh.get() or ())
    return in_table or reference.startswith("__main__:")


def given_as(reference: str) -> Any:
    """What such a `reference` stands for."""
    thing = (_afresh.get() or {}).get(reference)
    if thing is None and reference in _given:
        thing = _given[reference]()
    return member(sys.modules["__main__"], reference.partition(":")[2]) if thing is None else thing


def _named(thing: Any) -> str | None:
    """The reference of a class or a function that has its name in a module's file."""
    is_plain = isinstance(thing, type | FunctionType)
    if is_plain and thing in memory.superseded:
        return memory.superseded[thing]
    if not (callable(thing) and is_at_its_name(thing)):
        return None
    module = sys.modules[thing.__module__]
    if getattr(module, "__file__", None) and (is_plain or sources.is_users(module)):
        return f"{thing.__module__}:{thing.__qualname__}"
    return None


def users_own(thing: Any) -> str | None:
    """The reference of a module, a class or a function that lies in a file of the user's."""
    is_module = isinstance(thing, ModuleType) and thing.__name__ != "__main__"
    reference = f"{thing.__name__}:" if is_module else _named(thing)
    if reference is None:
        return None
    file = getattr(thing if is_module else sys.modules.get(thing.__module__), "__file__", None)
    own = not sources.is_library(file) if file else not is_module
    return reference if own else None


def member(module: Any, name: str) -> Any:
    return reduce(getattr, filter(None, name.split(".")), module)
