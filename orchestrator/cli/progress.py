"""A run's progress on standard error: one live line on a terminal, plain lines elsewhere."""

from time import monotonic

from rich.status import Status
from rich.text import Text

from orchestrator.cli.summary import errors_text
from orchestrator.cli.text import console, printable
from orchestrator.experiment import Experiment, Observer
from orchestrator.verdict import Reading


def progress() -> Observer:
    return _LiveLine() if console(stderr=True).is_terminal else _PlainLines()


class _PlainLines(Observer):
    every_s = 2.0

    def __init__(self) -> None:
        self._console, self._shown, self._playing = console(stderr=True), 0.0, False
        self._judged = True

    def announced(self, news: str) -> None:
        if self._playing:
            self._console.print(printable(news))
        elif self._due():
            self._show(news)

    def began(self, experiment: Experiment) -> None:
        scenario, market, self._playing = experiment.scenario, experiment.market, True
        self._judged = experiment.world.seeks_equilibrium
        how = "the simulator" if scenario.transport == "sim" else f"{experiment.broker}"
        pace = f"{'lockstep, ' * scenario.lockstep}tick {scenario.tick}"
        self._console.print(
            printable(
                f"{market.users:,} users and {market.providers:,} providers, "
                f"{scenario.algorithm} on {how}, {pace}"
            )
        )

    def observed(self, reading: Reading) -> None:
        if self._due():
            errors = f"  errors: {errors_text(reading.errors._asdict())}" if self._judged else ""
            self._show(f"round {reading.round:>5}{errors}")

    def _due(self) -> bool:
        due = monotonic() - self._shown >= self.every_s
        if due:
            self._shown = monotonic()
        return due

    def _show(self, line: str) -> None:
        self._console.print(line)


class _LiveLine(_PlainLines):
    every_s = 0.1

    def __init__(self) -> None:
        super().__init__()
        spinner = "dots" if self._console.encoding.startswith("utf") else "line"
        self._status = Status("", console=self._console, spinner=spinner, refresh_per_second=8)

    def ended(self) -> None:
        self._status.stop()

    def _show(self, line: str) -> None:
        self._status.update(Text(line))
        self._status.start()
