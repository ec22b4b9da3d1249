"""The code of one run: every file and value that its references lead to, each read once.

While a `Code` is entered, its modules are imported from the bytes that it holds. Those of a folder,
and all in a process that was sent the `Code`, are private to the run (`importing`). The others are
shared with the user, who may have loaded them from other bytes or changed their values (`memory`).
They are imported again in the first case. In the second the changes become one more file, which
every other process applies after its own import.
"""

from __future__ import annotations

import logging
import re
import sys
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from contextvars import ContextVar
from functools import partial
from hashlib import sha256
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from itertools import count, islice
from pathlib import Path
from types import ModuleType
from typing import Any, Self, TypeVar

from bandmarket.errors import Caution
from nodes.code import memory, sources
from nodes.code.faults import FAULTS, RuleError, Stuck, describe, place_of
from nodes.code.fingerprints import ATOMS, Naming
from nodes.code.gathering import BY_VALUE, Gathering, note_import
from nodes.code.importing import Imports, put
from nodes.code.memory import Held, Memory, Slot
from nodes.code.references import given_as, is_given, member, users_own
from nodes.code.references import named_afresh as named_afresh

T = TypeVar("T")

CHANGES = BY_VALUE + "/changes-{}.pickle"

_current: ContextVar[Code | None] = ContextVar("code", default=None)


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


class Code(Gathering):
    """`folder` is searched before all else: the copy that a run's folder keeps, for one.

    `files` go by their names in such a folder. `warnings` say what a copy would lack, and
    `obstacles` why another process would not play the same as this one.
    """

    def __init__(self, folder: Path | None = None) -> None:
        super().__init__(folder)
        self.obstacles: list[str] = []
        self._begin()

    def _begin(self) -> None:
        """All that holds in this process alone."""
        self._imports, self._memory = Imports(self._specs, self.find_spec), Memory(self.warnings)
        self._found: dict[str, Any] = {}
        self._settled: set[str] = set()  # the modules that are known to be those of `files`
        self._loaders: dict[str, Any] = {}  # a copy needs its original's, which may rewrite code
        self._outer: list[Code | None] = []
        self._untouched = True  # whether this run has itself imported all that is loaded
        self._applied = False  # whether it has the changes that another process made

    def __getstate__(self) -> dict[str, Any]:
        kept = ("folder", "files", "modules", "warnings", "obstacles", "_homes", "_specs", "_seen")
        return {name: getattr(self, name) for name in kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._begin()
        self._imports.make_private(self._specs)
        self._settled.update(self._specs)

    def __enter__(self) -> Self:
        self._outer.append(_current.get())
        _current.set(self)
        self._imports.enter()
        return self

    def __exit__(self, *_: object) -> None:
        self._imports.leave()
        _current.set(self._outer.pop())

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
                "code that is given by value or changed in memory reaches only the processes that "
                "a run starts; put it in a module that the nodes have"
            )

    def differing(self, digests: Mapping[str, str]) -> list[str]:
        """Those of another process's `module_digests` of which this one has another text."""
        if str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))
        for module in digests:
            self._gather(module, named=True)
        own = self.module_digests
        return [module for module in digests if own.get(module, digests[module]) != digests[module]]

    def all_warnings(self) -> list[str]:
        """`warnings`, and those about what has changed since the code was loaded."""
        since = [*self._data_warnings(), *self._memory.changed_since()]
        return list(dict.fromkeys([*self.warnings, *since]))

    def find(self, reference: str) -> Any:
        """As the function `find`. A reference that ends in a colon stands for its module."""
        if reference not in self._found:
            try:
                with self, self.noting_files():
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
        with super().noting_files(texts):
            yield
        for name, record in self._memory.newcomers.items():
            record.beside = self._beside(name) | record.beside

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        """Python's import system asks this first."""
        if name not in self._specs:
            note_import(name)
            return None
        file, package = self._specs[name]
        if file is None:
            spec = ModuleSpec(name, None, is_package=True)
            spec.submodule_search_locations = package
            return spec
        loader = self._loaders.get(name)
        if loader is None or isinstance(loader, SourceFileLoader):
            loader = sources.Loader(name, self._homes[file], self.files[file], self._beside(name))
        return spec_from_file_location(
            name, self._homes[file], loader=loader, submodule_search_locations=package
        )

    def _load(self, reference: str) -> Any:
        module, colon, name = reference.partition(":")
        if not (module and colon):
            raise RuleError("expected MODULE:NAME")
        is_ours = module.partition(".")[0] in sources.OURS
        if is_ours and "<" not in name:
            return member(import_module(module), name)
        if str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))
        with self._imports.turn():
            self._apply_changes()
            pack = f"{BY_VALUE}/{_file_name(reference)}.pickle"
            self._read_pack(pack)
            if pack in self.files or is_given(reference):
                self.modules |= {"__main__" if is_ours else module, "__main__"}
                return self._by_value(reference, pack)
            if "<" in name:
                raise RuleError("it was given by value, which only the run's own processes receive")
            if module not in self._seen:
                PathFinder.invalidate_caches()
                self._gather(module, named=True)
            return member(self._settle({name.partition(".")[0]}, module), name)

    def _by_value(self, reference: str, pack: str) -> Any:
        from nodes.code import values  # loads cloudpickle

        if pack in self.files:
            self._settle(set())
            return values.unpack(self.files[pack], self.find)
        return self._pack(given_as(reference), reference, pack, users_own)

    def _pack(
        self, thing: Any, what: str, pack: str, naming: Naming, note: str = "", **head: Any
    ) -> Any:
        """Keep `thing` as the file `pack`. Returns it as other processes will have it."""
        from nodes.code import values

        try:
            packed = values.pack(thing, naming, **head)
        except Exception as error:
            cause = f"{what} cannot be saved or sent to another process ({describe(error)})"
            self.obstacles.append(f"{cause}; put it in a module's file")
            text = f"{cause}, so its source is not kept, and no folder replays it"
            self.warnings.append(Caution("code_not_kept", text))
            return thing
        self.files[pack], source = packed.content, (packed.source or "").encode()
        if packed.source is None:
            text = (
                f"the source of {what} cannot be saved, since Python no longer has it; "
                "a folder holds only its compiled form, for this version of Python"
            )
            self.warnings.append(Caution("source_not_kept", text))
        if note or source:
            self.files[pack.removesuffix("pickle") + "txt"] = note.encode() + source
        for text in sources.texts_in(source):
            self._keep_data(Path(text).absolute())
        for module in sources.imports_in(source, ""):
            self._gather(module)
        packed.print.clear_caches(packed.print.digest)
        self._settle(packed.print.names)
        present = [self.find(name) is used for name, used in packed.named.items()]
        return thing if all(present) else values.unpack(packed.content, self.find)

    def _read_pack(self, pack: str) -> None:
        if self.folder and (self.folder / pack).is_file():
            for file in (pack, pack.removesuffix("pickle") + "txt"):
                self._read(file, self.folder / file)

    def _apply_changes(self) -> None:
        """Those that were made in the memory of the process that this code has come from."""
        if self._applied:
            return
        self._applied, packs = True, []
        for pack in map(CHANGES.format, count(1)):
            self._read_pack(pack)
            if pack not in self.files:
                break
            packs.append(self.files[pack])
        if packs:
            from nodes.code import values

            for module in (one for pack in packs for one in values.head_of(pack)["modules"]):
                self.find(f"{module}:")
            for changes in [values.unpack(pack, self.find) for pack in packs]:
                memory.assign(changes)

    def _settle(self, names: set[str], module: str = "__main__") -> ModuleType:
        """Import `module`, with all that was gathered as its files have it, and keep the changes
        that this process has made to whatever `names` lead to.
        """
        new = [name for name in self._specs if name not in self._settled]
        loaded, overruled = [name for name in new if name in sys.modules], {}
        if self._is_private(new, loaded):
            homes = {name: self._home_of(name) for name in loaded if self._specs[name][0]}
            overruled = {n: sys.modules[n] for n in homes if not self._in_folder(homes[n])}
            self._imports.make_private(new)
        else:
            replaced = self._replace({name for name in loaded if not self._is_present(name)})
            self._untouched &= not any(self._specs[name][0] for name in set(loaded) - replaced)
        self._settled.update(new)
        import_module(module)
        self._memory.overrule(overruled)
        while edited := self._take_baseline():
            self._replace(set(edited))
        self._memory.names |= names
        if changes := self._memory.new_changes():
            self._keep_changes({slot: changes[slot] for slot in sorted(changes)})
        return sys.modules[module]

    def _replace(self, edited: set[str]) -> set[str]:
        """Import the `edited` modules again, and the shared ones that need them. Returns all."""
        shared = (name for name in self._specs if name not in self._imports.private)
        stale = [name for name in shared if edited and edited & self._needs(name)]
        self._untouched &= not self._memory.replace(stale, self._import_again)
        return set(stale)

    def _is_private(self, new: list[str], loaded: list[str]) -> bool:
        """Whether `new` modules are a folder's copies, or use such, and are not the user's own."""
        texts = ((self.files[file], name) for name in new if (file := self._specs[name][0]))
        used = {
            one for text, name in texts for one in sources.imports_in(text, self._package(name))
        }
        if not used.isdisjoint(self._imports.private):
            return True
        if not any(self._in_folder(self._home_of(name)) for name in new):
            return False
        files = {name: getattr(sys.modules[name], "__file__", None) for name in loaded}
        own = [Path(file).absolute() == self._home_of(name) for name, file in files.items() if file]
        return not (own and all(own)) or CHANGES.format(1) in self._homes

    def _is_present(self, name: str) -> bool:
        module, (file, package) = sys.modules[name], self._specs[name]
        if file is None:
            return set(package or ()) <= set(getattr(module, "__path__", ()))
        return memory.is_present(module, self._homes[file], self.files[file])

    def _take_baseline(self) -> list[str]:
        """Of the shared modules. Returns those that turn out to have been edited."""
        shared = [name for name in list(sys.modules) if name in self._settled]
        shared = [name for name in shared if name not in self._imports.private]
        for name in shared:
            if file := self._specs[name][0]:
                self._memory.adopt(name, self.files[file], partial(self._beside, name))
        if not self._memory.lacks_baseline():
            return []
        if self._untouched:
            return self._memory.take_baseline(None)
        compiled = {
            name.partition(".")[0]
            for name in self._seen - self._specs.keys()
            if sources.is_library(getattr(sys.modules.get(name), "__file__", None) or "")
        }  # an installed package with such a part may not bear a second import
        again = [name for name in shared if name.partition(".")[0] not in compiled]
        try:
            with self._apart(again) as copies:
                imported = memory.held_in(self._memory.modules | copies)
        except FAULTS as error:
            if isinstance(error, Stuck):
                raise
            cause = f"a new import of {', '.join(again)} fails ({describe(error)})"
            text = f"{cause}, so the modules are played as this process has them, unchecked"
            self.warnings.append(Caution("code_not_checked", text))
            return self._memory.take_baseline(None)
        return self._memory.take_baseline(imported)

    @contextmanager
    def _apart(self, names: list[str]) -> Iterator[dict[str, ModuleType]]:
        """New copies of the modules `names`, which stand in `sys.modules` only meanwhile."""
        others = [name for name in self._specs if name not in sys.modules]
        real = {name: put(name, None) for name in (*names, *others)}
        self._loaders = {name: getattr(module, "__loader__", None) for name, module in real.items()}
        try:
            yield {name: import_module(name) for name in names}
        finally:
            self._loaders = {}
            for name, module in real.items():
                put(name, module)

    def _import_again(self, names: Iterable[str]) -> dict[str, ModuleType]:
        """If that fails, the former modules stay."""
        former = {name: put(name, None) for name in names}
        try:
            return {name: import_module(name) for name in former}
        except BaseException:
            for name, module in former.items():
                put(name, module)
                parent, _, last = name.rpartition(".")
                if parent in sys.modules:
                    vars(sys.modules[parent])[last] = module
            raise

    def _keep_changes(self, changes: Mapping[Slot, Held]) -> None:
        played = self._memory.played.items()
        as_imported = {
            id(held.value): ":".join(slot)
            for slot, held in played
            if len(slot) == 2 and slot not in self._memory.changed and type(held.value) not in ATOMS
        }
        as_imported.pop(id(memory.GONE), None)
        changed = {f"{slot[0]}:{'.'.join(slot[1:])}" for slot in self._memory.changed}

        def naming(thing: Any) -> str | None:
            reference = as_imported.get(id(thing)) or users_own(thing)
            return None if reference in changed else reference

        pack = next(name for name in map(CHANGES.format, count(1)) if name not in self.files)
        what = f"the value of {', '.join(map('.'.join, changes))} in this process"
        note = "".join(f"# {'.'.join(slot)} is {held.text}\n" for slot, held in changes.items())
        given = [(slot, held.value) for slot, held in changes.items()]
        self.modules.add("__main__")
        sent = self._pack(given, what, pack, naming, note, modules=list(self._memory.modules))
        if sent is not given:
            memory.assign(sent)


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


def _file_name(reference: str) -> str:
    """The digest keeps names apart that differ only in case or in punctuation."""
    plain = re.sub(r"\W+", "-", reference, flags=re.ASCII).strip("-")[-80:]
    return f"{plain}-{sha256(reference.encode()).hexdigest()[:6]}"
