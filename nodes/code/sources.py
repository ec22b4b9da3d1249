"""A user's source files: where they lie, what they lead to, and how they are imported.

Modules are run from the bytes that were read, never from Python's cache of bytecode, which misses
an edit that keeps a file's length and falls within the same second.
"""

import ast
import os
import site
import sys
import sysconfig
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

OURS = ("bandmarket", "broker", "nodes", "orchestrator")


class Loader(SourceFileLoader):
    """Runs `source` as the module at `path`. A loaded module keeps it as its `__loader__`."""

    def __init__(self, name: str, path: Path, source: bytes) -> None:
        super().__init__(name, str(path))
        self.source = source
        self.beside: dict[Path, bytes] = {}  # the run's other files, as they were when it was run

    def get_code(self, fullname: str) -> CodeType:
        return compile(self.source, self.path, "exec", dont_inherit=True)


def is_library(path: str | Path) -> bool:
    """Whether a file is Python's own, ours, or of an installed package."""
    return str(path).startswith(_libraries())


@cache
def _libraries() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders += [str(Path(__file__).parents[2] / package) for package in OURS]
    folders += [entry for entry in sys.path if entry.endswith(("site-packages", "dist-packages"))]
    return ("<frozen", *(folder + os.sep for folder in folders))


def locate(module: str, first: Path | None) -> ModuleSpec | None:
    """Where `module` lies now, found without running anything. `first` is searched first."""
    parent = module.rpartition(".")[0]
    if parent:
        within = locate(parent, first)
        folders = within and within.submodule_search_locations
        return _in_folders(module, list(folders)) if folders else None
    if module in sys.stdlib_module_names or module in (*OURS, "__main__"):
        return None
    if first and (spec := _in_folders(module, [str(first)])):
        return spec
    if spec := _in_folders(module, [entry or str(Path.cwd()) for entry in sys.path]):
        return spec
    for finder in sys.meta_path:  # an editable install may have one of its own
        if spec := finder.find_spec(module, None):
            return spec
    loaded = getattr(sys.modules.get(module), "__spec__", None)
    return loaded if loaded and loaded.origin and Path(loaded.origin).is_file() else None


def _in_folders(module: str, folders: Sequence[str]) -> ModuleSpec | None:
    """By the last part of its name, since a namespace package would look for its parent."""
    spec = PathFinder.find_spec(module.rpartition(".")[2], folders)
    if spec and spec.origin is None:
        spec.submodule_search_locations = list(vars(spec.submodule_search_locations)["_path"])
    return spec


@lru_cache(maxsize=256)
def _nodes_of(source: bytes) -> list[ast.AST]:
    """A file that does not parse leads nowhere; importing it names the fault."""
    try:
        return list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError, RecursionError):
        return []


def imports_in(source: bytes, package: str) -> Iterator[str]:
    """Every module that `source` may import, inside its functions too."""
    for node in _nodes_of(source):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


def texts_in(source: bytes) -> Iterator[str]:
    """The strings in `source` that could name a file, and those joined as in `"a" / "b"`.

    Those in a call that writes are left out: a rule's log is no part of its code.
    """
    written = {part for node in _nodes_of(source) if _writes(node) for part in ast.walk(node)}
    for node in (node for node in _nodes_of(source) if node not in written):
        if isinstance(node, ast.Call):
            text = "/".join(filter(None, map(_path_text, node.args)))
        else:
            text = _path_text(node)
        if 0 < len(text) < 256 and text.isprintable():
            yield text


def _writes(node: ast.AST) -> bool:
    if not isinstance(node, ast.Call):
        return False
    name: str = getattr(node.func, "attr", "") or getattr(node.func, "id", "")
    modes = map(_path_text, (*node.args, *(keyword.value for keyword in node.keywords)))
    opens = name == "open" and any(mode.rstrip("bt+") in ("w", "a", "x") for mode in modes)
    return opens or name.startswith(("write", "save", "to_", "touch"))


def _path_text(node: ast.AST) -> str:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        return "/".join(filter(None, (_path_text(node.left), _path_text(node.right))))
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


def altered(module: ModuleType, source: bytes) -> Iterator[str]:
    """The constants of a loaded module and of its classes that are not as `source` sets them."""
    every = _nodes_of(source)
    stores = Counter(
        node.id if isinstance(node, ast.Name) else node.attr
        for node in every
        if isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store)
    )

    def within(holder: Any, name: str, body: list[ast.stmt]) -> Iterator[str]:
        for line in body:
            match line:
                case ast.ClassDef(name=inner) if isinstance(getattr(holder, inner, None), type):
                    yield from within(getattr(holder, inner), f"{name}.{inner}", line.body)
                case (
                    ast.Assign(targets=[ast.Name(id=key)], value=ast.Constant(value=written))
                    | ast.AnnAssign(target=ast.Name(id=key), value=ast.Constant(value=written))
                ) if stores[key] == 1:
                    held = vars(holder).get(key, written)
                    if type(held) in (int, float, bool, str) and held != written:
                        yield f"{name}.{key} is {held!r} in this process, and {written!r} on file"

    return within(module, module.__name__, every[0].body if every else [])  # type: ignore[attr-defined]


def is_present(module: ModuleType, path: Path, source: bytes, others: Sequence[Path]) -> bool:
    """Whether a loaded module was run from `source` at `path`, beside the `others` as now."""
    if Path(getattr(module, "__file__", None) or "").absolute() != path:
        return False
    loader = getattr(module, "__loader__", None)
    with suppress(OSError):
        if isinstance(loader, Loader):
            same = (file.read_bytes() == content for file, content in loader.beside.items())
            return loader.source == source and all(same)
        return all(file.stat().st_ctime < _process_start() for file in (path, *others))
    return False


@cache
def _process_start() -> float:
    """Where it is not known, any file may have changed since this process imported it."""
    with suppress(OSError, AttributeError):
        ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
        return time.time() - age
    return 0.0
