"""A run's folder. It is claimed before the run starts, and never one that holds results."""

from __future__ import annotations

import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bandmarket.errors import InputError
from bandmarket.market import Market
from orchestrator.inputs import MarketSettings, save_market
from orchestrator.scenario import Scenario, scenario_text, settings_of
from orchestrator.scenario.files import tables_in

_TABLES = {"uplink", "downlink", "overrides", "events", "options"}
_OF_THE_SITE = {"broker", "keys"}  # they would not hold where the run is repeated


@dataclass(frozen=True)
class RunFolder:
    path: Path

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
    def logs(self) -> Path:
        """Made when first asked for; a simulated run has none."""
        (self.path / "logs").mkdir(exist_ok=True)
        return self.path.resolve() / "logs"

    def _contents(self) -> list[Path]:
        inputs = [self.scenario, self.channels, self.link_traces]
        return [self.result, self.trace, self.report, self.processes, *inputs]

    @classmethod
    def claim(cls, path: Path, scenario: Scenario, market: Market) -> RunFolder:
        """Make the folder, with all that is needed to run the scenario again."""
        folder = cls(path)
        try:
            path.mkdir(parents=True, exist_ok=True)
            for file in folder._contents():
                if file.exists() or file.is_symlink():
                    raise InputError(f"{path} already holds {file.name}; choose another --out")
            folder.scenario.touch(exist_ok=False)  # of two runs that race here, one fails
            folder.write_scenario(scenario)
            save_market(market, folder.channels)
        except OSError as error:
            raise InputError(f"cannot write the run folder {path}: {error.strerror}") from None
        return folder

    def release(self) -> None:
        """Take back what `claim` wrote, for a run that never played. Logs stay."""
        shutil.rmtree(self.link_traces, ignore_errors=True)
        for file in self._contents():
            file.unlink(missing_ok=True)
        with suppress(OSError):
            self.path.rmdir()

    def write_scenario(self, scenario: Scenario) -> None:
        """Defaults are written out too, so that the file means the same to a later release."""
        left_out = (set(MarketSettings.model_fields) - {"seed"}) | _TABLES | _OF_THE_SITE
        settings = scenario.model_dump(mode="json", exclude_none=True, exclude=left_out)
        settings |= {key: value for key, value in settings_of(scenario).items() if key in _TABLES}
        copies: dict[str, str] = {}
        for table in tables_in(settings):
            if source := table.get("link_trace"):
                if source not in copies:
                    copy = self.link_traces / f"{len(copies)}-{Path(source).name}"
                    self.link_traces.mkdir(exist_ok=True)
                    if not copy.exists():
                        shutil.copyfile(source, copy)
                    copies[source] = copy.relative_to(self.path).as_posix()
                table["link_trace"] = copies[source]
        write_whole(self.scenario, scenario_text({"channels": self.channels.name} | settings))


def write_whole(path: Path, text: str) -> None:
    """A reader finds the old file or the new one, never a part."""
    draft = path.with_name(f".{path.name}.part")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)
