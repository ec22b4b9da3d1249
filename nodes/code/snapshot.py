"""The code of one run: every file and value that its references lead to, each read once.

While a `Code` is entered, its modules are imported from the bytes that it holds. A module that this
process loaded from other bytes is dropped first, together with the others that may have used it.
"""

from __future__ import annotations

import gc
import logging
import os
import re
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from functools import cache, reduce
from hashlib import sha256
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import spec_from_file_location
from itertools import count, islice
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, Self, TypeVar
from weakref import WeakKeyDictionary, ref

from nodes.code import sources
from nodes.code.faults import FAULTS, RuleError, Stuck, describe, place_of

T = TypeVar("T")

BY_VALUE = "by-value"  # the folder of packs; no module can have this name
MOST_DATA_BYTES = 64 * 2**20

_current: ContextVar[Code | None] = ContextVar("code", default=None)
_opened: ContextVar[list[Path] | None] = ContextVar("opened", default=None)
_afresh: ContextVar[dict[str, Any] | None] = ContextVar("afresh", default=None)
_given: dict[str, Callable[[], Any]] = {}  # what `refer` could not name by a file
_superseded: WeakKeyDictionary[Any, str] = WeakKeyDictionary()  # from a file since edited


def refer(thing: Any) -> str:
    """The reference of a class, a function or any other object, which `find` takes back.

    What lies in a module's file is named by it, and so follows that file when it is edited.
    All else is named for this process, and reaches others by value.
    """
    if reference := _named(thing):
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


def find(reference: str) -> Any:
    """What MODULE:NAME stands for in the code of this run, and outside a run as it is now.

    A module is looked for among the installed ones and last in the working folder, so that a file
    there can never stand in for one of ours. Raises `RuleError`.
    """
    with code_in_use() as code:
        return code.find(reference)


@contextmanager
def code_in_use(folder: Path | None = None) -> Iterator[Code]:
    """The `Code` that is entered already, unless it has another `folder`; or else a new one.

    A new one for a `folder` says so, since the folder may have come from someone else.
    """
    code = _current.get()
    if code is not None and (folder is None or code.folder == folder.absolute()):
        yield code
        return
    if folder is not None and not folder.is_dir():
        raise RuleError(f"code is {folder}, which is not a folder")
    if folder is not None and not folder.samefile("."):
        logging.getLogger(__name__).warning("note: this runs the Python code in %r", str(folder))
    with Code(folder) as code:
        yield code


def in_one_code(steps: Generator[T, None, None]) -> Iterator[T]:
    """`steps`, all taken with the `Code` that is entered, or else with one of their own.

    Their own is left between steps, so that the caller may start other runs there.
    """
    if _current.get() is not None:
        yield from steps
        return
    code = Code()
    with closing(steps):
        while True:
            with code:
                taken = list(islice(steps, 1))
            if not taken:
                return
            yield taken[0]


class Code:
    """`folder` is searched before all else: the copy that a run's folder keeps, for one.

    `files` go by their names in such a folder. `warnings` say what a copy would lack, and
    `obstacles` why another process would not play the same as this one.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder and folder.absolute()
        self.files: dict[str, bytes] = {}
        self.modules: set[str] = set()  # whose frames are the user's
        self.warnings: list[str] = []
        self.obstacles: list[str] = []
        self._homes: dict[str, Path] = {}
        self._specs: dict[str, tuple[str | None, list[str] | None]] = {}  # the file, the package
        self._seen: set[str] = set()
        self._found: dict[str, Any] = {}
        self._displaced: dict[str, ModuleType | None] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_found": {}, "_displaced": {}, "_token": None}

    def __enter__(self) -> Self:
        self._token = _current.set(self)
        sys.meta_path.insert(0, self)
        self._refresh(list(self._specs))
        return self

    def __exit__(self, *_: object) -> None:
        sys.meta_path.remove(self)
        _current.reset(self._token)
        while self._displaced:  # a folder's copy must not pass for the user's own module later
            name, module = self._displaced.popitem()
            sys.modules.pop(name, None)
            if module is not None:
                sys.modules[name] = module

    @property
    def digest(self) -> str | None:
        """None if the run has no code of the user's."""
        return digest_of(self.files) if self.files or self.modules else None

    @property
    def module_digests(self) -> dict[str, str]:
        """A short digest of each module's text."""
        named = ((module, file) for module, (file, _) in self._specs.items() if file)
        return {module: digest_of({"": self.files[file]})[:16] for module, file in named}

    def check_travels(self, by_value: bool = True) -> None:
        """Raise `RuleError` unless other processes would play the same as this one.

        Without `by_value` they are not ours, and have only the files that they were given.
        """
        for obstacle in self.obstacles:
            raise RuleError(obstacle)
        if not by_value and any(name.startswith(f"{BY_VALUE}/") for name in self.files):
            raise RuleError(
                "code that is given by value reaches only the processes that a run starts; "
                "put it in a module that the nodes have"
            )

    def differing(self, digests: Mapping[str, str]) -> list[str]:
        """Those of another process's `module_digests` of which this one has another text."""
        if str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))
        for module in digests:
            self._refresh(self._gather(module, named=True))
        own = self.module_digests
        return [module for module in digests if own.get(module, digests[module]) != digests[module]]

    def all_warnings(self) -> list[str]:
        """`warnings`, and those about data files, which the code reads where they lie."""
        data = [k for k in self._homes if not (k.endswith(".py") or k.startswith(f"{BY_VALUE}/"))]
        edited = [name for name in data if _content(self._homes[name]) != self.files[name]]
        warnings = [f"{name} changed while the code that names it was running" for name in edited]
        if data and not self._finds_own_data():
            warnings.append(
                f"{data[0]} is kept with the code, but a replay or a cluster finds the copy only "
                "if a module opens it by Path(__file__).with_name(…)"
            )
        return list(dict.fromkeys(self.warnings + warnings))

    def find(self, reference: str) -> Any:
        """As the function `find`. A reference that ends in a colon stands for its module."""
        if reference not in self._found:
            try:
                with self.noting_files():
                    self._found[reference] = self._load(reference)
            except FAULTS as error:
                if isinstance(error, RuleError) and not isinstance(error, Stuck):
                    raise RuleError(f"cannot load {reference}: {error}") from error
                own = not sources.is_library(place := place_of(error))
                where = f" ({place})" if own else ""
                raise RuleError(f"cannot load {reference}: {describe(error)}{where}") from error
        return self._found[reference]

    @contextmanager
    def noting_files(self, texts: Iterable[Any] = ()) -> Iterator[None]:
        """Take in the modules and files that are read meanwhile, and those that `texts` name."""
        _listen_for_files()
        before, opened = set(sys.modules), list[Path]()
        token = _opened.set(opened)
        try:
            yield
        finally:
            _opened.reset(token)
        for name in sys.modules.keys() - before - self._seen:
            file = getattr(sys.modules.get(name), "__file__", None)
            if file and not sources.is_library(file):
                self._gather(name)
        named = [Path(text).absolute() for text in texts if isinstance(text, str)]
        for path in dict.fromkeys(opened + named):
            self._keep_data(path)
        read = {home: self.files[name] for name, home in self._homes.items()}
        for name in self._specs:
            loader = getattr(sys.modules.get(name), "__loader__", None)
            if isinstance(loader, sources.Loader):
                loader.beside = read | loader.beside

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        """Python's import system asks this first."""
        if name not in self._specs:
            return None
        file, package = self._specs[name]
        if file is None:
            spec = ModuleSpec(name, None, is_package=True)
            spec.submodule_search_locations = package
            return spec
        loader = sources.Loader(name, self._homes[file], self.files[file])
        return spec_from_file_location(
            name, self._homes[file], loader=loader, submodule_search_locations=package
        )

    def _load(self, reference: str) -> Any:
        module, colon, name = reference.partition(":")
        if not (module and colon):
            raise RuleError("expected MODULE:NAME")
        is_ours = module.partition(".")[0] in sources.OURS
        if is_ours and "<" not in name:
            return _member(import_module(module), name)
        if str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))
        pack = f"{BY_VALUE}/{_file_name(reference)}.pickle"
        if self.folder and (self.folder / pack).is_file():
            for file in (pack, pack.removesuffix("pickle") + "txt"):
                self._read(file, self.folder / file)
        given = reference in _given or reference in (_afresh.get() or ())
        if pack in self.files or given or module == "__main__":
            self.modules |= {"__main__" if is_ours else module, "__main__"}
            return self._by_value(reference, pack)
        if "<" in name:
            raise RuleError("it was given by value, which only the run's own processes receive")
        if module not in self._seen:
            PathFinder.invalidate_caches()
            self._refresh(self._gather(module, named=True))
        return _member(import_module(module), name)

    def _by_value(self, reference: str, pack: str) -> Any:
        from nodes.code import values  # loads cloudpickle

        if pack in self.files:
            return values.unpack(self.files[pack], self.find)
        thing = (_afresh.get() or {}).get(reference)
        if thing is None and reference in _given:
            thing = _given[reference]()
        if thing is None:
            thing = _member(sys.modules["__main__"], reference.partition(":")[2])
        try:
            packed = values.pack(thing, _users_own)
        except Exception as error:
            cause = f"{reference} cannot be saved or sent to another process ({describe(error)})"
            self.obstacles.append(f"{cause}; put it in a module")
            self.warnings.append(f"{cause}, so its source is not kept, and no folder replays it")
            return thing
        self.files[pack] = packed.content
        if packed.source is None:
            self.warnings.append(
                f"the source of {reference} cannot be saved, since Python no longer has it; "
                "a folder holds only its compiled form, for this version of Python"
            )
        else:
            self.files[pack.removesuffix("pickle") + "txt"] = packed.source.encode()
            for text in sources.texts_in(packed.source.encode()):
                self._keep_data(Path(text).absolute())
            for module in sources.imports_in(packed.source.encode(), ""):
                self._refresh(self._gather(module))
        present = [self.find(name) is used for name, used in packed.named.items()]
        return thing if all(present) else values.unpack(packed.content, self.find)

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
        for text in sources.texts_in(self.files[file]):
            for folder in dict.fromkeys((home.parent, Path.cwd())):
                self._keep_data(folder / text)
        found.append(module)
        for other in sources.imports_in(self.files[file], module if package else parent):
            found += self._gather(other)
        return found

    def _refresh(self, modules: list[str]) -> None:
        """Drop all of `modules` if any was loaded from other bytes, so that they load again."""
        stale, altered, every = False, list[str](), list(self._homes.values())
        for name in modules:
            loaded, (file, package) = sys.modules.get(name), self._specs[name]
            if loaded is None:
                continue
            if file is None:
                stale |= not set(package or ()) <= set(getattr(loaded, "__path__", ()))
            elif sources.is_present(loaded, self._homes[file], self.files[file], every):
                altered += sources.altered(loaded, self.files[file])
            else:
                stale = True
        for name in modules:
            file, package = self._specs[name]
            if self._in_folder(self._homes[file] if file else Path(next(iter(package or ())))):
                self._displaced.setdefault(name, sys.modules.get(name))
            if stale and name in sys.modules:
                _drop(name)
        for change in altered:
            if stale:
                self.warnings.append(f"{change}; the file was played, since it has been edited")
            else:
                self.obstacles.append(f"{change}, which other processes play; edit the file")
                self.warnings.append(f"{change}, which is what a folder keeps and replays")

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
            self.warnings.append(f"{name} is too large to be kept with the code, or checked")
        elif name not in self.files:
            self._read(name, path)
        elif self.folder and self.files[name] != _content(path) and not self._finds_own_data():
            raise RuleError(f"it may read {name} in the working folder, which is not the kept one")

    def _finds_own_data(self) -> bool:
        texts = [self.files[file] for file, _ in self._specs.values() if file]
        return any(way in text for way in (b"__file__", b"resources") for text in texts)

    def _read(self, name: str, home: Path) -> None:
        if name not in self.files and (content := _content(home)) is not None:
            self.files[name], self._homes[name] = content, home

    def _in_folder(self, path: Path) -> bool:
        return self.folder is not None and path.is_relative_to(self.folder)


def digest_of(files: Mapping[str, bytes]) -> str:
    """Of names and contents, whatever the line ends. A pack counts by the digest in its head."""
    digest = sha256()
    for name, content in sorted(files.items()):
        if name.startswith(f"{BY_VALUE}/"):
            content = content.partition(b"\n")[0] if name.endswith(".pickle") else b""
        elif name.endswith(".py") or not name:
            content = content.replace(b"\r\n", b"\n")
        digest.update(f"{name}\0{len(content)}\0".encode(errors="replace") + content)
    return digest.hexdigest()


def _named(thing: Any) -> str | None:
    """The reference of a class or a function that has its name in a module's file."""
    if not isinstance(thing, type | FunctionType):
        return None
    if thing in _superseded:
        return _superseded[thing]
    module = sys.modules.get(thing.__module__)
    if thing.__module__ != "__main__" and getattr(module, "__file__", None):
        with suppress(AttributeError):
            if _member(module, thing.__qualname__) is thing:
                return f"{thing.__module__}:{thing.__qualname__}"
    return None


def _users_own(thing: Any) -> str | None:
    """The reference of a module, a class or a function that lies in a file of the user's."""
    is_module = isinstance(thing, ModuleType) and thing.__name__ != "__main__"
    reference = f"{thing.__name__}:" if is_module else _named(thing)
    if reference is None:
        return None
    file = getattr(thing if is_module else sys.modules.get(thing.__module__), "__file__", None)
    own = not sources.is_library(file) if file else not is_module
    return reference if own else None


def _drop(name: str) -> None:
    module = sys.modules.pop(name)
    parent, _, last = name.rpartition(".")
    if getattr(sys.modules.get(parent), last, None) is module:
        delattr(sys.modules[parent], last)
    for key, thing in vars(module).items():
        if isinstance(thing, type | FunctionType) and thing.__module__ == name:
            _superseded[thing] = f"{name}:{key}"


def _member(module: Any, name: str) -> Any:
    return reduce(getattr, filter(None, name.split(".")), module)


def _file_name(reference: str) -> str:
    """The digest keeps names apart that differ only in case or in punctuation."""
    plain = re.sub(r"\W+", "-", reference, flags=re.ASCII).strip("-")[-80:]
    return f"{plain}-{sha256(reference.encode()).hexdigest()[:6]}"


def _is_file(path: Path) -> bool:
    with suppress(OSError, ValueError):
        return path.is_file()
    return False


def _content(path: Path) -> bytes | None:
    with suppress(OSError):
        return path.read_bytes()
    return None


@cache
def _listen_for_files() -> None:
    def heard(event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and (opened := _opened.get()) is not None:
            path, _, flags = details
            if isinstance(path, str | Path) and not flags & (os.O_WRONLY | os.O_RDWR):
                opened.append(Path(path).absolute())

    sys.addaudithook(heard)
