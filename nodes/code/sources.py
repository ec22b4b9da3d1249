"""A user's source files: where they lie, what they lead to, and how they are imported.

Modules are run from the bytes that were read, never from Python's cache of bytecode, which misses
an edit that keeps a file's length and falls within the same second.
"""

import ast
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, ModuleType

OURS = ("bandmarket", "broker", "nodes", "orchestrator")
_LIBRARY_FOLDERS = ("site-packages", "dist-packages", "lib-dynload")

installed: set[str] = set()  # modules of libraries that count as the user's, since a run named them


class Loader(SourceFileLoader):
    """Runs `source` as the module at `path`. A loaded module keeps it as its `__loader__`."""

    def __init__(self, name: str, path: Path, source: bytes, beside: dict[Path, bytes]) -> None:
        super().__init__(name, str(path))
        self.source = source
        self.beside = beside  # the run's other files, as they were when it was run

    def get_code(self, fullname: str) -> CodeType:
        return compile(self.source, self.path, "exec", dont_inherit=True)


def is_library(path: str | Path) -> bool:
    """Whether a file is Python's own, ours, or of an installed package."""
    return str(path).startswith(_libraries())


def is_users(module: ModuleType | None) -> bool:
    """Whether a module is the script, or has a file that is no library's or that a run has read."""
    file = getattr(module, "__file__", None)
    if module is None or module.__name__ == "__main__" or module.__name__ in installed:
        return True
    return isinstance(file, str) and not is_library(file)


@cache
def _libraries() -> tuple[str, ...]:
    """Homebrew and Nix reach Python's own through links, so its modules are asked as well."""
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders += [str(Path(ast.__file__).parent), sysconfig.get_config_var("DESTSHARED")]
    folders += [str(Path(__file__).parents[2] / package) for package in OURS]
    folders += [entry for entry in sys.path if entry.endswith(_LIBRARY_FOLDERS)]
    ways = {way for one in folders if one for way in (one, os.path.realpath(one))}
    return ("<frozen", *(folder + os.sep for folder in ways))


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


@lru_cache(maxsize=4096)
def imports_in(source: bytes, package: str) -> list[str]:
    """Every module that `source` may import, inside its functions too."""
    return list(dict.fromkeys(_imports_in(source, package)))


def _imports_in(source: bytes, package: str) -> Iterator[str]:
    for node in _nodes_of(source):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
        elif isinstance(node, ast.Call) and "import_module" in _names_along(node.func):
            texts = map(_path_text, node.args[:1])
            yield from (text for text in texts if all(map(str.isidentifier, text.split("."))))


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


@lru_cache(maxsize=256)
def written_in(source: bytes) -> set[str]:
    """The names of the variables and attributes that a function in `source` may change."""
    found: set[str] = set()
    functions = (one for one in _nodes_of(source) if isinstance(one, ast.FunctionDef | ast.Lambda))
    for node in (node for function in functions for node in ast.walk(function)):
        match node:
            case ast.Global(names=names):
                found.update(names)
            case ast.Call(func=ast.Attribute(attr="get" | "items" | "keys" | "values" | "copy")):
                pass
            case ast.Call(func=target):
                found.update(_names_along(target))
            case ast.Attribute(ctx=ast.Store()) | ast.Subscript(ctx=ast.Store()):
                found.update(_names_along(node))
    return found


def _names_along(node: ast.AST) -> Iterator[str]:
    """`b` and `a`, for `a.b[c]`."""
    while isinstance(node, ast.Attribute | ast.Subscript):
        yield getattr(node, "attr", "")
        node = node.value
    yield getattr(node, "id", "")


def content(path: Path) -> bytes | None:
    with suppress(OSError):
        return path.read_bytes()
    return None
