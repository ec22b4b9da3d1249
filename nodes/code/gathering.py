"""The files that a user's code leads to: the modules that it imports, and the data it names."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from bandmarket.errors import Caution
from nodes.code import sources
from nodes.code.faults import RuleError

MOST_DATA_BYTES = 64 * 2**20
BY_VALUE = "by-value"  # the folder of packs; no module can have this name

_noted: ContextVar[tuple[set[str], list[Path]] | None] = ContextVar("noted", default=None)


class Gathering:
    """Reads each file once, and runs none. `_specs` has each module's file and package."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder and folder.absolute()
        self.files: dict[str, bytes] = {}
        self.modules: set[str] = set()  # whose frames are the user's
        self.warnings: list[str] = []
        self._homes: dict[str, Path] = {}
        self._specs: dict[str, tuple[str | None, list[str] | None]] = {}  # the file, the package
        self._seen: set[str] = set()

    @contextmanager
    def noting_files(self, texts: Iterable[Any] = ()) -> Iterator[None]:
        _listen_for_files()
        imported, opened = set[str](), list[Path]()
        token = _noted.set((imported, opened))
        try:
            yield
        finally:
            _noted.reset(token)
        for name in sorted(imported - self._seen):
            file = getattr(sys.modules.get(name), "__file__", None)
            if file and not sources.is_library(file):
                self._gather(name)
        named = [Path(text).absolute() for text in texts if isinstance(text, str)]
        for path in dict.fromkeys(opened + named):
            self._keep_data(path)

    def _data_warnings(self) -> list[Caution]:
        """The code reads its data files where they lie, and not from what was gathered."""
        data = [k for k in self._homes if not (k.endswith(".py") or k.startswith(f"{BY_VALUE}/"))]
        edited = [name for name in data if sources.content(self._homes[name]) != self.files[name]]
        said = "changed while the code that names it was running"
        warnings = [Caution("data_changed", f"{name} {said}") for name in edited]
        if data and not self._finds_own_data():
            text = (
                f"{data[0]} is kept with the code, but a replay or a cluster finds the copy only "
                "if a module opens it by Path(__file__).with_name(…)"
            )
            warnings.append(Caution("data_not_found", text))
        return warnings

    def _gather(self, module: str, named: bool = False) -> list[str]:
        """Read `module` and the user's modules that it imports. Returns those that are new.

        An installed package counts as the user's only if a reference has `named` it.
        """
        if module in self._seen:
            return []
        parent = module.rpartition(".")[0]
        found = self._gather(parent, named) if parent else []
        spec = sources.locate(module, self.folder) if not parent or parent in self._specs else None
        if spec is None or module in self._seen:
            return found
        package = spec.submodule_search_locations
        where = spec.origin or next(iter(package or ()), "")
        if not (named or parent) and sources.is_library(where + os.sep):
            return found
        self._seen.add(module)
        if spec.origin is None:
            self._specs[module] = None, package
            return [*found, module]
        home = Path(spec.origin).absolute()
        file = "/".join([*module.split(".")[: None if package else -1], home.name])
        self._read(file, home)
        if home.suffix != ".py":  # compiled: kept as data, and imported as usual
            return found
        self._specs[module] = file, package and list(package)
        self.modules.add(module)
        if sources.is_library(home):
            sources.installed.add(module)
        for text in sources.texts_in(self.files[file]):
            for folder in dict.fromkeys((home.parent, Path.cwd())):
                self._keep_data(folder / text)
        found.append(module)
        for other in sources.imports_in(self.files[file], self._package(module)):
            found += self._gather(other)
        return found

    def _keep_data(self, path: Path) -> None:
        """Under its path from the nearest folder that holds modules, or else the working one."""
        path = Path(os.path.normpath(path))
        if path in self._homes.values() or path.suffix in (".py", ".pyc") or not _is_file(path):
            return
        modules = ((file, home) for file, home in self._homes.items() if file.endswith(".py"))
        roots = [home.parents[file.count("/")] for file, home in modules]
        if sources.is_library(path) and not any(
            path.parent == h.parent for h in self._homes.values()
        ):
            return
        root = next((one for one in (*roots, Path.cwd()) if path.is_relative_to(one)), None)
        if root is None:
            return
        name = path.relative_to(root).as_posix()
        if name.startswith(".") or "/." in name:  # settings and secrets, as a rule
            return
        if path.stat().st_size > MOST_DATA_BYTES:
            text = f"{name} is too large to be kept with the code, or checked"
            self.warnings.append(Caution("data_too_large", text))
        elif name not in self.files:
            self._read(name, path)
        elif (
            self.folder and self.files[name] != sources.content(path) and not self._finds_own_data()
        ):
            raise RuleError(f"it may read {name} in the working folder, which is not the kept one")

    def _finds_own_data(self) -> bool:
        texts = [self.files[file] for file, _ in self._specs.values() if file]
        return any(way in text for way in (b"__file__", b"resources") for text in texts)

    def _read(self, name: str, home: Path) -> None:
        if name not in self.files and (content := sources.content(home)) is not None:
            self.files[name], self._homes[name] = content, home

    def _needs(self, module: str) -> set[str]:
        """`module`, its packages, and the gathered modules that these lead to."""
        found, waiting = set[str](), {module}
        while waiting:
            found.add(name := waiting.pop())
            file, parent = self._specs[name][0], name.rpartition(".")[0]
            imported = sources.imports_in(self.files[file], self._package(name)) if file else ()
            waiting |= ({parent, *imported} & self._specs.keys()) - found
        return found

    def _beside(self, module: str) -> dict[Path, bytes]:
        """The files on which importing `module` may depend: all data, and the modules it needs."""
        needed = {self._specs[name][0] for name in self._needs(module)}
        files = (name for name in self._homes if name in needed or not name.endswith(".py"))
        return {self._homes[name]: self.files[name] for name in files}

    def _home_of(self, module: str) -> Path:
        file, package = self._specs[module]
        return self._homes[file] if file else Path(next(iter(package or ())))

    def _package(self, module: str) -> str:
        return module if self._specs[module][1] else module.rpartition(".")[0]

    def _in_folder(self, path: Path) -> bool:
        return self.folder is not None and path.is_relative_to(self.folder)


def note_import(module: str) -> None:
    if noted := _noted.get():
        noted[0].add(module)


def _is_file(path: Path) -> bool:
    with suppress(OSError, ValueError):
        return path.is_file()
    return False


@cache
def _listen_for_files() -> None:
    def heard(event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and (noted := _noted.get()):
            path, _, flags = details
            if isinstance(path, str | Path) and not flags & (os.O_WRONLY | os.O_RDWR):
                noted[1].append(Path(path).absolute())

    sys.addaudithook(heard)
