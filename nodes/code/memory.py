"""How the modules that this process has loaded differ from their files.

Each variable of a module, and each attribute of its classes, is a *slot*. A module's *baseline* has
the fingerprint of each slot just after an import, which is what any other process would have. A
slot that differs from it has been changed in memory. Only those that the code mentions count.

Where the import was not ours, the baseline comes from importing the files once more, and a
difference may also be an edit that was made in between.
"""

from __future__ import annotations

import marshal
import reprlib
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, is_dataclass
from functools import reduce
from importlib.machinery import SourceFileLoader
from importlib.util import MAGIC_NUMBER
from pathlib import Path
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, WeakSet

import numpy as np

from bandmarket.errors import Caution
from nodes.code import sources
from nodes.code.faults import RuleError
from nodes.code.fingerprints import ATOMS, Fingerprint, attributes, fingerprint, nested

Slot = tuple[str, ...]  # a module's name, and then those of attributes
Modules = Mapping[str, ModuleType]

GONE = ...  # the value of a slot that does not exist
OLD_VERSIONS = 5  # of a module that are still watched
_REFLECTION = {"globals", "vars", "eval", "exec", "getattr", "__dict__", "getmembers", "attrgetter"}

superseded: WeakKeyDictionary[Any, str] = WeakKeyDictionary()  # from a file since edited
given_again: WeakSet[type] = WeakSet()  # superseded classes that the next run was asked to play
_records: WeakKeyDictionary[ModuleType, Record] = WeakKeyDictionary()


class Held(NamedTuple):
    """A slot's value, and its fingerprint and text at some time."""

    value: Any
    print: Fingerprint
    text: str

    @classmethod
    def of(cls, value: Any) -> Held:
        shown = reprlib.Repr()
        shown.maxother = shown.maxstring = 80
        text = "not there" if value is GONE else " ".join(shown.repr(value).split())
        return cls(value, fingerprint(value), text)

    def differs(self, earlier: Held) -> bool:
        replaced = self.print.opaque and self.value is not earlier.value
        return replaced or self.print.digest != earlier.print.digest


_NOTHING = Held.of(GONE)


@dataclass(eq=False)
class Record:
    """What is known of a loaded module, which was run from `source` with other files as `beside`.

    That is only presumed if it is `adopted`. `baselines` go by the modules that were imported
    together, since one may set another's variables. By their digests, `doubts` are the slots that
    differed when it was adopted, and `own` those that its code has changed in a run. `lost` are the
    values of an old version that were not carried over, until a run has warned of that.
    """

    spec: Any
    source: bytes
    beside: dict[Path, bytes]
    adopted: bool = False
    baselines: dict[frozenset[Record], dict[Slot, Held]] = field(default_factory=dict)
    doubts: dict[Slot, bytes] = field(default_factory=dict)
    own: dict[Slot, bytes] = field(default_factory=dict)
    lost: dict[Slot, Held] = field(default_factory=dict)
    old_versions: list[Superseded] = field(default_factory=list)

    @property
    def baseline(self) -> dict[Slot, Held]:
        """The latest."""
        return next(reversed(self.baselines.values()), {})


class Superseded(ModuleType):
    """A module whose file has been imported again. What is set on it is set on its successor too.

    `__left__` has its slots as they were left, and None for those that have been passed on.
    """

    __successor__: ModuleType
    __left__: dict[Slot, Held | None]

    def __setattr__(self, key: str, value: Any) -> None:
        super().__setattr__(key, value)
        if not key.startswith("__"):
            self.__left__[self.__name__, key] = None
            setattr(self.__successor__, key, value)


def record_of(module: ModuleType) -> Record | None:
    """None if someone else has imported or reloaded `module` since it was last seen."""
    record, loader = _records.get(module), getattr(module, "__loader__", None)
    if record is not None and record.spec is module.__spec__:
        return record
    if not isinstance(loader, sources.Loader):
        return None
    _records[module] = record = Record(module.__spec__, loader.source, loader.beside)
    return record


def slots_of(modules: Modules) -> dict[Slot, Any]:
    """A class stands before its attributes."""

    def within(holder: Any, slot: Slot) -> Iterator[tuple[Slot, Any]]:
        for key, value in attributes(holder):
            if isinstance(value, ModuleType) and value.__name__ == f"{slot[0]}.{key}":
                continue
            yield (inner := (*slot, key)), value
            name = ".".join(inner[1:])
            if isinstance(value, type) and (value.__module__, value.__qualname__) == (
                slot[0],
                name,
            ):
                yield (*inner, "__bases__"), value.__bases__
                yield from within(value, inner)

    return dict(pair for name, module in modules.items() for pair in within(module, (name,)))


def held_in(modules: Modules) -> dict[Slot, Held]:
    return {slot: Held.of(value) for slot, value in slots_of(modules).items()}


def assign(changes: Iterable[tuple[Slot, Any]]) -> None:
    """Give slots of the modules in `sys.modules` these values."""
    for (module, *path, key), value in changes:
        holder = reduce(getattr, path, sys.modules[module])
        if value is not GONE:
            setattr(holder, key, value)
        elif key in vars(holder):
            delattr(holder, key)


def is_present(module: ModuleType, home: Path, source: bytes) -> bool:
    """Whether `module` was run from `source` at `home`, as far as shows without running it."""
    if Path(getattr(module, "__file__", None) or "").absolute() != home:
        return False
    if any(map(_is_superseded, slots_of({module.__name__: module}).values())):
        return False
    if record := record_of(module):  # reading its data files also has the run keep them
        same = (sources.content(file) == then for file, then in record.beside.items())
        return record.source == source and all(same)
    return type(getattr(module, "__loader__", None)) is not SourceFileLoader or _has_the_code_of(
        module, source
    )


def _has_the_code_of(module: ModuleType, source: bytes) -> bool:
    """By its functions, and by the bytecode that Python saved when it imported the module."""
    try:
        code = compile(source, str(module.__file__), "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return False
    saved = sources.content(Path(getattr(module, "__cached__", None) or ""))
    if saved and saved.startswith(MAGIC_NUMBER) and not sys.dont_write_bytecode:
        with suppress(EOFError, ValueError, TypeError):
            if marshal.loads(saved[16:]) != code:
                return False
    held = (
        one for value in held_in({module.__name__: module}).values() for one in value.print.codes
    )
    return {one for one in held if one.co_filename == module.__file__} <= set(nested(code))


def _is_data(value: Any) -> bool:
    """As against an object that may change by being used, such as a random generator."""
    return isinstance(value, dict | list | set | np.ndarray | SimpleNamespace) or is_dataclass(
        value
    )


def _is_superseded(value: Any) -> bool:
    kind = type(value)
    return kind is Superseded or (issubclass(kind, type | FunctionType) and value in superseded)


class Memory:
    """One run's view of the `modules` that it shares with the rest of this process.

    `names` are those that its code mentions, and `played` the slots that they lead to.
    """

    def __init__(self, warnings: list[str]) -> None:
        self.modules: dict[str, ModuleType] = {}
        self.newcomers: dict[str, Record] = {}  # of the modules that no run has met before
        self.names: set[str] = set()
        self.played: dict[Slot, Held] = {}
        self.changed: dict[Slot, Held] = {}
        self._warnings = warnings

    def adopt(self, name: str, source: bytes, beside: Callable[[], dict[Path, bytes]]) -> None:
        """Take in the module `name`, which has `source` unless more is known."""
        self.modules[name] = module = sys.modules[name]
        record = record_of(module) or Record(module.__spec__, source, beside(), adopted=True)
        _records[module] = record
        if not record.baselines:
            self.newcomers[name] = record

    def lacks_baseline(self) -> bool:
        return any(self._company not in record.baselines for record in self._company)

    def take_baseline(self, imported: Mapping[Slot, Held] | None) -> list[str]:
        """`imported` are the slots as a new import has them, or None if that is as they are.

        Returns the adopted modules that lack some of those, and so were run from another text.
        """
        company, now, edited = self._company, slots_of(self.modules), []
        for name, module in self.modules.items():
            record = _records[module]
            if imported is None:
                record.baselines[company] = record.baseline or held_in({name: module})
                continue
            own = {slot: held for slot, held in imported.items() if slot[0] == name}
            if record.adopted and not record.baselines:
                if any(slot not in now and slot[:-1] in (*now, (name,)) for slot in own):
                    edited.append(name)
                    continue
                found = held_in({name: module}).items()
                record.doubts = {slot: held.print.digest for slot, held in found}
            record.baselines[company] = {
                slot: held
                if type(held.value) in ATOMS
                else held._replace(value=now.get(slot, GONE))
                for slot, held in own.items()
            }
        return edited

    def replace(self, names: Collection[str], load: Callable[[Iterable[str]], Modules]) -> bool:
        """Have `load` import the modules `names` again, and carry over what was set in the old.

        Returns whether anything was.
        """
        old = {name: sys.modules[name] for name in names if name in sys.modules}
        before = held_in({name: one for name, one in old.items() if sources.is_users(one)})
        new, carried = load(old), list[tuple[Slot, Any]]()
        fresh = held_in({name: one for name, one in new.items() if sources.is_users(one)})
        for name, module in old.items():
            self.modules.pop(name, None)
            record, successor = record_of(module), record_of(new[name])
            if successor and getattr(module, "__file__", None) == new[name].__file__:
                successor.lost = record.lost if record else {}
                own = {slot: held for slot, held in before.items() if slot[0] == name}
                carried += _to_carry(record, own, fresh, successor.lost)
                versions = [*(record.old_versions if record else ()), _retire(module, new[name])]
                successor.old_versions = versions[:1] + versions[1:][1 - OLD_VERSIONS :]
        assign(carried)
        return bool(carried)

    def overrule(self, modules: Modules) -> None:
        """This run has private copies in place of `modules`. Warn of what was changed in those."""
        copies = held_in({name: sys.modules[name] for name in modules if name in sys.modules})
        for slot, held in held_in(modules).items():
            if slot in copies and not held.print.codes and not isinstance(held.value, type):
                self._warn_if_unplayed(slot, held, copies[slot], "it plays beside a folder's code")

    def new_changes(self) -> dict[Slot, Held]:
        """Those in the slots that `names` have come to lead to. Raises `RuleError`."""
        company, now, found = self._company, slots_of(self.modules), dict[Slot, Held]()
        records = {name: _records[module] for name, module in self.modules.items()}
        then = {s: held for one in company for s, held in one.baselines[company].items()}
        while reached := [s for s in now | then if s not in self.played and self._mentions(s)]:
            for slot in reached:
                self.played[slot] = held = Held.of(now.get(slot, GONE))
                self.names |= held.print.names
                record, was = records[slot[0]], then.get(slot, _NOTHING)
                if lost := record.lost.pop(slot, None):
                    self._warn_if_unplayed(slot, lost, held, "it has been edited")
                if not held.differs(was) or record.own.get(slot) == held.print.digest:
                    continue
                if any(slot[:k] in found for k in range(2, len(slot))):
                    continue
                found[slot] = held
                if record.doubts.get(slot) == held.print.digest:
                    text = (
                        f"{'.'.join(slot)} is {held.text} in this process, and {was.text} by its "
                        f"file; this process's value is played everywhere. If the file was edited "
                        f"after the import, reload {slot[0]}"
                    )
                    self._warnings.append(Caution("changed_in_memory", text))
        self.changed |= found
        variables = b"".join(held.print.digest for _, held in sorted(self.changed.items()))
        for held in self.played.values():
            held.print.clear_caches(variables)
        for name, record in records.items():
            for version in record.old_versions:
                self._check_old(name, version)
        return found

    def changed_since(self) -> list[str]:
        """Warn of slots that someone else has set since they were taken.

        What the code itself has written, such as a count of calls, is no change to a later run.
        """
        given_again.clear()
        now, warnings = slots_of(self.modules), list[str]()
        records = {name: _records[module] for name, module in self.modules.items()}
        written = {name for one in records.values() for name in sources.written_in(one.source)}
        for slot, then in self.played.items():
            if slot[0] not in records or not (held := Held.of(now.get(slot, GONE))).differs(then):
                continue
            if slot[-1] in written and slot not in self.changed:
                records[slot[0]].own[slot] = held.print.digest
            elif slot[-1] not in written and (held.value is not then.value or _is_data(held.value)):
                text = (
                    f"{'.'.join(slot)} went from {then.text} to {held.text} during the run; "
                    "other processes and a replay have the first value throughout"
                )
                warnings.append(Caution("changed_in_mid_run", text))
        return warnings

    @property
    def _company(self) -> frozenset[Record]:
        return frozenset(_records[module] for module in self.modules.values())

    def _mentions(self, slot: Slot) -> bool:
        return slot[1] in self.names or not _REFLECTION.isdisjoint(self.names)

    def _check_old(self, name: str, version: Superseded) -> None:
        """A name such as `from mine import Mine` gave may still lead to the old `version`."""
        now, left = slots_of({name: version}), version.__left__
        found = {slot: Held.of(now[slot]) for slot in filter(self._mentions, now)}
        watched = {slot: then for slot in found if (then := left.get(slot, _NOTHING))}
        if changed := {s: found[s] for s, then in watched.items() if found[s].differs(then)}:
            left |= changed
            slot = min(changed, key=lambda one: len(changed[one].print.names))  # not its class
            raise RuleError(
                f"{'.'.join(slot)} was set to {changed[slot].text} in the version of {name} from "
                f"before its file was edited, which is no longer played; import from {name} "
                "again, and then set it"
            )
        for slot, held in found.items():
            holder = now.get(slot[:-1])
            given = holder is not None and any(issubclass(one, holder) for one in given_again)
            if given and slot in self.played and not (held.print.names or held.print.codes):
                self._warn_if_unplayed(slot, held, self.played[slot], "it has been edited")

    def _warn_if_unplayed(self, slot: Slot, held: Held, played: Held, why: str) -> None:
        if held.print.digest != played.print.digest:
            text = (
                f"{'.'.join(slot)} was {held.text} in this process, and is {played.text} by its "
                f"file; the file's value is played everywhere, since {why}"
            )
            self._warnings.append(Caution("file_played", text))


def _to_carry(
    record: Record | None,
    old: Mapping[Slot, Held],
    new: Mapping[Slot, Held],
    lost: dict[Slot, Held],
) -> Iterator[tuple[Slot, Any]]:
    """The values that were set in memory, where the edit has left the file's own as it was.

    One that was changed in place joins the `lost`, since it may hold results of the old code.
    """
    for slot, held in old.items():
        if isinstance(held.value, type) or slot[-1] == "__bases__":
            continue
        if record is None or not record.baselines:
            files = {code.co_filename for code in held.print.codes}
            if slot in new and not files & {c.co_filename for c in new[slot].print.codes}:
                lost[slot] = held
            continue
        was = record.baseline.get(slot, _NOTHING)
        if not held.differs(was) or record.own.get(slot) == held.print.digest:
            continue
        is_as_was = new.get(slot, _NOTHING).print.digest == was.print.digest
        is_set = held.value is not was.value and not held.print.codes
        is_set &= slot[-1] not in sources.written_in(record.source)
        if is_as_was and is_set and (len(slot) == 2 or slot[:-1] in new):
            yield slot, held.value
        else:
            lost[slot] = held


def _retire(module: Any, successor: ModuleType) -> Superseded:
    for key, thing in attributes(module):
        if isinstance(thing, type | FunctionType) and thing.__module__ == module.__name__:
            superseded[thing] = f"{module.__name__}:{key}"
    module.__successor__, module.__left__ = successor, held_in({module.__name__: module})
    module.__class__ = Superseded
    old: Superseded = module
    return old
