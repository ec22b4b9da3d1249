"""A sweep's folder: its plan, its inputs, and the journal of its runs.

The journal is the only state. A run is appended to it as one line, and counts once that line is
whole; a line that is not whole is a run to make again. Of two lines for one run the first verdict
stands. A lock keeps out a second writer, and goes with the process that holds it; on a
file system without flock, only that process's own host can tell that it has gone.
"""

import json
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock, Timeout
from pydantic import ValidationError

from bandmarket.errors import InputError
from nodes.code.snapshot import digest_of as code_digest
from orchestrator.results.code import CODE, kept_code
from orchestrator.results.folder import (
    WriteError,
    append,
    claim_folder,
    copy_whole,
    write_files,
    write_whole,
    writing,
)
from orchestrator.sweep.plan import FORMAT, Plan
from orchestrator.sweep.record import Key, Record
from orchestrator.sweep.replay import scenario_files
from orchestrator.workers.belongings import digest_of

MANIFEST, JOURNAL, REPORT, FIGURES = "sweep.json", "journal.jsonl", "report.html", "figures"
LOCK = ".lock"
TABLES = ("runs", "summary", "events", "limits", "pairs")
LATEX = ("summary", "pairs")
_OURS = (
    *(REPORT, FIGURES, "inputs", "result.json"),
    *(f"{table}.csv" for table in TABLES),
    *(f"{table}.tex" for table in LATEX),
)
_DIFFERENCES = {
    "vary": "other varied settings",
    "search": "another search",
    "seeds": "other seeds or another number of runs",
    "metrics": "other metrics",
    "files": "other input files",
    "user_code": "another rule, or another version of your code or of a file that it names",
    "settings": "other settings",
}


class Busy(InputError):
    """Another process is writing to the folder."""


@dataclass
class Journal:
    """`records` holds what stands for each run. `repeated` are the runs that once failed."""

    records: dict[Key, Record] = field(default_factory=dict)
    repeated: set[Key] = field(default_factory=set)
    file: BinaryIO | None = None

    def add(self, record: Record) -> None:
        if self.file is not None:
            append(self.file, record.model_dump_json(exclude_defaults=True).encode() + b"\n")
        before = self.records.get(record.key)
        if before is None or not before.judged:
            self.records[record.key] = record
            if before is not None and record.judged:
                self.repeated.add(record.key)


@dataclass(frozen=True)
class SweepFolder:
    path: Path

    def plan(self) -> Plan:
        manifest = self.path / MANIFEST
        try:
            fields = json.loads(manifest.read_bytes())
            later = fields["format"] > FORMAT
            if not later:
                return Plan(**fields)
        except OSError as error:
            raise InputError(f"{manifest} cannot be read: {error.strerror}") from None
        except (ValueError, TypeError, KeyError, RecursionError):
            raise InputError(f"{manifest} is damaged; expected the file a sweep wrote") from None
        raise InputError(
            f"{manifest} has format {fields['format']}, from a later release; this reads {FORMAT}"
        )

    def journal(self) -> Journal:
        """As it stands, for reading. A sweep may be writing to it."""
        return self._read()[0]

    @contextmanager
    def claimed(
        self, plan: Plan, sources: Mapping[str, Path], code: Mapping[str, bytes] | None = None
    ) -> Iterator[Journal]:
        """Make the folder this sweep's, or find that it is, and open the journal for adding."""
        try:
            self._check_holds_only(plan)
        except OSError as error:
            raise self._unwritable(error) from None
        with self.locked():
            self._check_holds_only(plan)  # another sweep may have come and gone meanwhile
            path = self.path / JOURNAL
            try:
                if not (self.path / MANIFEST).exists() or self.plan().choices != plan.choices:
                    write_whole(self.path / MANIFEST, plan.model_dump_json(indent=1) + "\n")
                write_files(self.path / CODE, code or {})
                self._furnish(plan, sources)
                journal, whole_bytes = self._read()
                with writing(path):
                    journal.file = file = path.open("ab", buffering=0)
                    file.truncate(whole_bytes)
            except WriteError as error:
                raise InputError(str(error)) from None
            with file:
                try:
                    yield journal
                finally:
                    with writing(path):
                        os.fsync(file.fileno())

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The lock is a file of its own, since on Windows a locked file cannot be read."""
        lock = FileLock(self.path / LOCK, timeout=0)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "flock not supported")
                lock.acquire()
        except Timeout:
            raise Busy(self._holder()) from None
        except OSError as error:
            raise self._unwritable(error) from None
        try:
            yield
        finally:
            lock.release()

    def _holder(self) -> str:
        """Without flock, the lock is the file itself. It has the holder's process and host."""
        with suppress(OSError, ValueError):
            pid, host, *_ = (self.path / LOCK).read_text().split()
            return (
                f"{self.path / LOCK} says that process {int(pid)} on {host:.80} is running a sweep "
                "there; if that has ended, the lock is stale: delete it and try again"
            )
        return f"another sweep is running in {self.path}"

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(f"cannot write the sweep folder {self.path}: {error.strerror}")

    def _read(self) -> tuple[Journal, int]:
        """The journal, and its length up to the end of its last whole line."""
        journal, whole_bytes = Journal(), 0
        with suppress(FileNotFoundError), (self.path / JOURNAL).open("rb") as file:
            for line in file:
                if line.endswith(b"\n"):
                    whole_bytes += len(line)
                    with suppress(ValidationError):
                        journal.add(Record.model_validate_json(line))
        return journal, whole_bytes

    def _check_holds_only(self, plan: Plan) -> None:
        if (self.path / MANIFEST).exists():
            held = self.plan()
            for name, what in _DIFFERENCES.items():
                if getattr(held, name) != getattr(plan, name):
                    raise InputError(f"{self.path} holds a sweep with {what}; choose another --out")
            if held.code != plan.code:
                raise InputError(
                    f"{self.path} holds a sweep that other code made (bandmarket {held.version}), "
                    "and their runs cannot be pooled; choose another --out"
                )
            return
        journal = self.path / JOURNAL
        names = [*_OURS, *scenario_files(plan), *[CODE] * bool(plan.user_code)]
        names += [name for name in plan.files if self._differs(name, plan)]
        claim_folder(
            self.path, names + [JOURNAL] * (journal.exists() and journal.stat().st_size > 0)
        )

    def _differs(self, name: str, plan: Plan) -> bool:
        return os.path.lexists(self.path / name) and digest_of(self.path / name) != plan.files[name]

    def _furnish(self, plan: Plan, sources: Mapping[str, Path]) -> None:
        """Copy in what is missing, so that a sweep killed while copying can go on too."""
        for name in plan.files:
            copy = self.path / name
            if not copy.exists() and name in sources:
                copy_whole(sources[name], copy)
            if digest_of(copy) != plan.files[name]:
                raise InputError(f"{copy} has changed since the sweep began")
        if plan.user_code and code_digest(kept_code(self.path / CODE)) != plan.user_code:
            raise InputError(f"{self.path / CODE} has changed since the sweep began")
        for name, text in scenario_files(plan).items():
            if not (self.path / name).exists():
                write_whole(self.path / name, text)
