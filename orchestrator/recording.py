"""A run's trace for the Python call: from its folder, or from memory if it has none."""

from array import array
from copy import copy
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np

from orchestrator.experiment import Experiment, Observer
from orchestrator.results.result import Result
from orchestrator.results.trace import WHOLE_NUMBERS, header, row_of
from orchestrator.verdict import Reading


class Recording(Observer):
    """With a `path`, it reads that file when asked. Without one it must observe the run."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._numbers = path and path.absolute(), array("d")

    def began(self, experiment: Experiment) -> None:
        self._tick_s, self._names = experiment.world.tick_s, header(experiment.market.providers)

    def observed(self, reading: Reading) -> None:
        self._numbers.extend(row_of(reading, self._tick_s))

    def so_far(self) -> Self:
        """A copy, which later rounds leave alone."""
        kept = copy(self)
        kept._numbers = self._numbers[:]
        return kept

    def columns(self) -> dict[str, Any]:
        if self._path is None:
            names, table = self._names, np.array(self._numbers)
        else:
            with self._path.open() as file:
                names, table = file.readline().strip().split(","), np.loadtxt(file, delimiter=",")
        columns = zip(names, table.reshape(-1, len(names)).T, strict=True)
        return {k: v.astype(np.int64) if k in WHOLE_NUMBERS else v for k, v in columns}

    def figure(self, result: Result) -> Any:
        from orchestrator.pages.figures import overview_figure  # loads Matplotlib
        from orchestrator.pages.page import for_display
        from orchestrator.pages.saved_run import run_of

        with TemporaryDirectory() as scratch:
            path, columns = Path(scratch, "trace.csv"), result.trace
            rows = zip(*(column.tolist() for column in columns.values()), strict=True)
            path.write_text("".join(",".join(map(str, row)) + "\n" for row in (columns, *rows)))
            return for_display(overview_figure(run_of(result, path)))
