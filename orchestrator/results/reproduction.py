"""A replay's check of itself: does it go through the states that its folder's trace holds?

No list of kept files can be complete, since a user's code may read anything. So the outcome is
compared. The figures of the ledger are not, since earlier releases defined them otherwise.
"""

from __future__ import annotations

import csv
import json
from collections.abc import Generator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

import numpy as np

from bandmarket.errors import Caution, InputError
from orchestrator.results.folder import RunFolder
from orchestrator.results.schema import read_outcome
from orchestrator.results.trace import header, row_of
from orchestrator.scenario import Scenario, load_scenario, settings_of
from orchestrator.tables.nested import parse_toml
from orchestrator.tables.opening import read_text
from orchestrator.verdict import Reading

ALIKE = 1e-6  # another processor's last digits stay far below this share
_FREE = ("broker", "keys", "record")  # a replay may set these, which change no state


def settings_digest(folder: RunFolder) -> str:
    """Of what the scenario file says, however it has been saved since."""
    settings = parse_toml(folder.scenario, read_text(folder.scenario))
    return sha256(json.dumps(settings, sort_keys=True, default=str).encode()).hexdigest()


class Reproduction:
    """Has an observer's methods. `differs_from` is the first round that was not as in `folder`."""

    every = 1

    def __init__(self, folder: RunFolder, scenario: Scenario, providers: int) -> None:
        self._folder, self._events = folder, len(scenario.events)
        names = header(providers)
        kinds = {"rate_error": 1.0, "price_": 0.0, "reference_": 0.0, "sold_": 1.0}
        self._names = [n for n in names if n.startswith(tuple(kinds)) and n != "price_error"]
        self._places = [names.index(name) for name in self._names]
        self._rows = self._saved_rows()
        self.differs_from: int | None = None
        self._compared = 0

    @classmethod
    def of(cls, scenario: Scenario, providers: int) -> Reproduction | None:
        """None unless `scenario` is that of a run's folder, unchanged, and repeats exactly."""
        if not (scenario.whole_ticks and isinstance(scenario.channels, Path)):
            return None
        folder = RunFolder(scenario.channels.parent)
        if scenario.channels != folder.channels or not folder.trace.is_file():
            return None
        try:
            saved, outcome = load_scenario(folder.scenario), read_outcome(folder.result)
        except InputError:
            return None
        given, kept = ({**settings_of(one), **dict.fromkeys(_FREE)} for one in (scenario, saved))
        if outcome is not None:  # the file itself may have been edited
            told = ("tolerance", "algorithm", "transport", "lockstep", "seed")
            if any(getattr(outcome, key) != getattr(saved, key) for key in told):
                return None
            if outcome.settings_digest not in (None, settings_digest(folder)):
                return None
        return cls(folder, scenario, providers) if given == kept else None

    def announced(self, news: str) -> None:
        """News is no state."""

    def began(self, _: object) -> None:
        """The trace is read as the rounds come."""

    def observed(self, reading: Reading) -> None:
        if self.differs_from is not None or (saved := next(self._rows, None)) is None:
            return
        now, providers = np.array(row_of(reading, 0.0))[self._places], len(reading.sold)
        # A price is compared with its own size; a sale and an error may be noise around 0.
        scale = np.concatenate(([1.0], np.zeros(2 * providers), reading.standing.market.capacity))
        self._compared += 1
        if not np.allclose(now, saved, ALIKE, ALIKE * scale, equal_nan=True):
            self.differs_from = reading.round

    def ended(self) -> None:
        self._rows.close()

    def verdict(self, played: Scenario) -> bool | None:
        """None if no round was compared, or if events were injected."""
        if not self._compared or len(played.events) != self._events:
            return None
        return self.differs_from is None

    def warning(self) -> Caution:
        text = (
            f"this is not the run in {self._folder.path}: the states differ from round "
            f"{self.differs_from:,}. Its code may read a file or a module that has changed, or "
            "draw random numbers without a seed; or the folder has been edited"
        )
        return Caution("not_reproduced", text)

    def _saved_rows(self) -> Generator[list[float], None, None]:
        """Up to the first that is cut short or damaged."""
        with (
            suppress(OSError, ValueError, TypeError, KeyError, csv.Error),
            self._folder.trace.open(encoding="utf-8-sig", newline="") as file,
        ):
            for row in csv.DictReader(file):
                yield [float(row[name]) for name in self._names]
