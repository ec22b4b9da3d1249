"""Lets runs whose modules share a name go on side by side, though Python has one `sys.modules`.

A run's *private* modules, such as a folder's copies, stand in `sys.modules` only while that run has
the turn. A class that has been found needs no turn, since it holds its own globals. So a run takes
the turn whenever it imports, and keeps it until another run does.
"""

from __future__ import annotations

import builtins
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import _bootstrap
from importlib.machinery import ModuleSpec
from threading import RLock
from types import ModuleType, SimpleNamespace
from typing import Any

_lock = RLock()
_current: ContextVar[Imports | None] = ContextVar("imports", default=None)
_open: list[Imports] = []  # those that are entered and have modules
_seated: list[Imports] = []  # the one whose turn it is, if any
_displaced: dict[str, ModuleType | None] = {}  # by its private modules
_hooks = ExitStack()


class Imports:
    """One run's part in the import system. `find_spec` serves the modules that have `names`."""

    def __init__(
        self, names: Collection[str], find_spec: Callable[[str], ModuleSpec | None]
    ) -> None:
        self.names, self.find_spec = names, find_spec
        self.private: dict[str, ModuleType | None] = {}
        self._outer: list[Imports | None] = []

    def enter(self) -> None:
        self._outer.append(_current.get())
        _current.set(self)
        if self.names:
            with self.turn():
                pass

    def leave(self) -> None:
        _current.set(self._outer.pop())
        if self in _open and not self._outer:
            with _lock:
                _open.remove(self)
                _seat(_open[-1] if _open else None)
                if len(_open) == 1:
                    _hooks.close()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Meanwhile `sys.modules` has this run's private modules, and no other run's."""
        with _lock:
            _install_finder()
            if self not in _open:
                _open.append(self)
                if len(_open) == 2:
                    _hook(builtins, "__import__")
                    _hook(_bootstrap, "_gcd_import")  # behind `importlib.import_module`
            _seat(self)
            yield

    def make_private(self, names: Iterable[str]) -> None:
        """From now on these are imported afresh, and for this run alone."""
        with _lock:
            seated = _seated[0] if _seated else None
            _seat(None)
            self.private = dict.fromkeys(names) | self.private
            _seat(seated)


def _seat(imports: Imports | None) -> None:
    if _seated == [imports]:
        return
    for former in _seated:
        former.private = {name: put(name, _displaced.pop(name)) for name in former.private}
    _seated[:] = [imports] if imports else []
    for name, module in imports.private.items() if imports else ():
        _displaced[name] = put(name, module)


def put(name: str, module: ModuleType | None) -> ModuleType | None:
    """Have `sys.modules` hold `module`, or nothing, under `name`. Returns what it held."""
    former = sys.modules.pop(name, None)
    if module is not None:
        sys.modules[name] = module
    return former


def _hook(holder: Any, function: str) -> None:
    """Have each import of a run's own module take the turn, as one inside a function must."""
    real = getattr(holder, function)

    def in_turn(name: str, *more: Any, **keywords: Any) -> Any:
        imports, is_relative = _current.get(), keywords.get("level", more[-1] if more else 0)
        package = more[0] if more and isinstance(is_relative, int) and is_relative else name
        package = package.get("__package__") if isinstance(package, dict) else package
        if imports in _open and imports and str(package).partition(".")[0] in imports.names:
            with imports.turn():
                return real(name, *more, **keywords)
        return real(name, *more, **keywords)

    setattr(holder, function, in_turn)
    _hooks.callback(setattr, holder, function, real)


@cache
def _install_finder() -> None:
    """Once and for good, since another thread may be going through `sys.meta_path`."""

    def find_spec(name: str, *_: Any) -> ModuleSpec | None:
        imports = _current.get() or next(iter(_seated), None)  # a rule's own thread has none
        return imports.find_spec(name) if imports else None

    finder: Any = SimpleNamespace(find_spec=find_spec)
    sys.meta_path = [finder, *sys.meta_path]
