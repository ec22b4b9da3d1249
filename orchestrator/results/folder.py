"""A run's folder. It is claimed before the run starts, and never one that holds results.

Files here and in other folders are written whole or not at all, and a failure names the path.
"""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from bandmarket.errors import InputError
from bandmarket.market import Market
from orchestrator.inputs import MarketSettings, save_market
from orchestrator.inputs.kept import kept_text
from orchestrator.inputs.link_trace import link_trace_of
from orchestrator.inputs.traffic import read_traffic
from orchestrator.results.code import CODE
from orchestrator.scenario import Scenario, scenario_text, settings_of
from orchestrator.scenario.files import tables_in

_TABLES = {"uplink", "downlink", "overrides", "events", "options", "node"}
_OF_THE_SITE = {"broker", "keys", "code"}  # they would not hold where the run is repeated


@dataclass(frozen=True)
class RunFolder:
    path: Path
    keeps_code: bool = False
    records: bool = False
    keeps_traffic: bool = False

    @property
    def scenario(self) -> Path:
        return self.path / "scenario.toml"

    @property
    def channels(self) -> Path:
        return self.path / "channels.npz"

    @property
    def trace(self) -> Path:
        return self.path / "trace.csv"

    @property
    def ledger(self) -> Path:
        return self.path / "ledger.csv"

    @property
    def files(self) -> Path:
        return self.path / "files.csv"

    @property
    def message_log(self) -> Path:
        return self.path / "messages.csv"

    @property
    def node_trace(self) -> Path:
        return self.path / "nodes.csv"

    @property
    def result(self) -> Path:
        return self.path / "result.json"

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def processes(self) -> Path:
        return self.path / "processes.json"

    @property
    def link_traces(self) -> Path:
        return self.path / "link-traces"

    @property
    def traffic(self) -> Path:
        return self.path / "traffic.csv"

    @property
    def logs(self) -> Path:
        """Made when first asked for; a simulated run has none."""
        with writing(self.path / "logs"):
            (self.path / "logs").mkdir(exist_ok=True)
        return self.path.resolve() / "logs"

    def _contents(self) -> list[Path]:
        inputs = [self.scenario, self.channels, self.link_traces]
        inputs += [self.traffic] * self.keeps_traffic
        inputs += [self.path / CODE] * self.keeps_code
        inputs += [self.message_log, self.node_trace] * self.records
        return [
            self.result,
            self.trace,
            self.ledger,
            self.files,
            self.report,
            self.processes,
            *inputs,
        ]

    @classmethod
    def claim(
        cls, path: Path, scenario: Scenario, market: Market, code: Mapping[str, bytes] | None = None
    ) -> RunFolder:
        """Make the folder, with all that is needed to run the scenario again."""
        folder = cls(path, bool(code), bool(scenario.record), bool(scenario.traffic_file))
        claim_folder(path, [file.name for file in folder._contents()], folder.scenario.name)
        try:
            try:
                write_files(path / CODE, code or {})
                folder.write_scenario(scenario)
                folder._keep_traffic(scenario, market)
                with writing(folder.channels):
                    save_market(market, folder.channels)
            except BaseException:
                folder.release()
                raise
        except WriteError as error:
            raise InputError(str(error)) from None
        return folder

    def _keep_traffic(self, scenario: Scenario, market: Market) -> None:
        if scenario.traffic_file is not None:
            read = read_traffic(scenario.traffic_file, scenario.traffic_columns, market)
            time_s, user, size_mbit, notes, warnings = read
            users = (f"user:{index}" for index in user.tolist())
            rows = zip(time_s.tolist(), users, size_mbit.tolist(), strict=True)
            write_whole(self.traffic, kept_text("time_s,user,size_Mbit", rows, notes, warnings))

    def release(self) -> None:
        """Take back what `claim` wrote, for a run that never played. Logs stay."""
        for file in self._contents():
            shutil.rmtree(file, ignore_errors=True)
            file.unlink(missing_ok=True)
        with suppress(OSError):
            self.path.rmdir()

    def write_scenario(self, scenario: Scenario) -> None:
        """Defaults are written out too, so that the file means the same to a later release."""
        left_out = (set(MarketSettings.model_fields) - {"seed"}) | _TABLES | _OF_THE_SITE
        settings = scenario.model_dump(mode="json", exclude_none=True, exclude=left_out)
        settings |= {key: value for key, value in settings_of(scenario).items() if key in _TABLES}
        settings |= {"code": CODE} if self.keeps_code else {}
        if self.keeps_traffic:
            settings["traffic_file"] = self.traffic.name
            settings.pop("traffic_columns", None)
        copies: dict[tuple[str, str | None], str] = {}
        for table in tables_in(settings):
            if table.get("link_trace"):
                source = table["link_trace"], table.pop("trace_columns", None)
                if source not in copies:
                    copy = self.link_traces / f"{len(copies)}-{Path(source[0]).stem}.csv"
                    if not copy.exists():
                        read = link_trace_of(*source)
                        rows = zip(read.uplink.tolist(), read.downlink.tolist(), strict=True)
                        text = kept_text("uplink_s,downlink_s", rows, read.notes, read.warnings)
                        write_files(self.link_traces, {copy.name: text.encode()})
                    copies[source] = copy.relative_to(self.path).as_posix()
                table["link_trace"] = copies[source]
        write_whole(self.scenario, scenario_text({"channels": self.channels.name} | settings))


def claim_folder(path: Path, names: Iterable[str], first: str | None = None) -> None:
    """Make a folder for results, or raise `InputError` if it holds any of their `names`.

    The empty file `first`, or folder if it ends in a slash, is made at once: of two commands that
    race for one folder, one fails there.
    """
    try:
        with writing(path):
            path.mkdir(parents=True, exist_ok=True)
            for name in names:
                if os.path.lexists(path / name):
                    raise InputError(f"{path} already holds {name}; choose another --out")
            if first is not None:
                (Path.mkdir if first.endswith("/") else Path.touch)(path / first, exist_ok=False)
    except WriteError as error:
        raise InputError(str(error)) from None


class WriteError(OSError):
    def __str__(self) -> str:
        return f"cannot write {self.filename}: {self.strerror}"


@contextmanager
def writing(path: Path | str) -> Iterator[None]:
    """A full disk's own error names no file."""
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        raise WriteError(error.errno, error.strerror or str(error), str(path)) from None


@contextmanager
def _drafted(path: Path) -> Iterator[Path]:
    """A reader finds the old file or the new one, never a part."""
    draft = path.with_name(f".{path.name}.part")
    try:
        with writing(path):
            yield draft
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_whole(path: Path, content: str | bytes) -> None:
    with _drafted(path) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Each of `files` that `folder` lacks, by its path in it."""
    for name, content in files.items():
        if not (path := folder / name).exists():
            with writing(path.parent):
                path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(path, content)


def copy_whole(source: Path, path: Path) -> None:
    with source.open("rb") as original, _drafted(path) as draft:
        path.parent.mkdir(exist_ok=True)
        with draft.open("wb") as copy:
            shutil.copyfileobj(original, copy)


def append(file: BinaryIO, content: bytes) -> None:
    """To a file without a buffer, which would fail again, and nameless, on closing."""
    with writing(file.name):
        while content:
            content = content[file.write(content) :]
