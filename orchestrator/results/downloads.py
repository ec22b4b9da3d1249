"""A run's downloads, one a row: streamed to `files.csv`, or kept in memory without a folder."""

from array import array
from collections.abc import Callable
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.results.folder import writing
from orchestrator.traffic.downloads import Download, Downloads

WRITE_EVERY = 256 * len(Download._fields)  # numbers
_WHOLE_NUMBERS = [Download._fields.index(name) for name in ("user", "finished")]


class DownloadLog:
    """Rows are in the order in which they ended, and the unfinished ones come last."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._numbers = path and path.absolute(), array("d")
        self._heading = ",".join(Download._fields) + "\n"

    def add(self, download: Download) -> None:
        self._numbers.extend(download)
        if self._path is not None and len(self._numbers) >= WRITE_EVERY:
            self._write(self._path, self._numbers)

    def close(self, downloads: Downloads) -> Callable[[], dict[str, Any]]:
        """What gives the columns, of the rows so far. A log in memory can go on afterwards."""
        numbers = self._numbers + array("d", chain.from_iterable(downloads.unfinished()))
        if self._path is None:
            return partial(_columns, numbers)
        self._write(self._path, numbers)
        return partial(_read, self._path)

    def _write(self, path: Path, numbers: Any) -> None:
        rows = zip(*(column.tolist() for column in _columns(numbers).values()), strict=True)
        with writing(path), path.open("a") as file:
            file.write(self._heading + "".join(",".join(map(str, row)) + "\n" for row in rows))
        self._heading, self._numbers = "", array("d")


def _columns(numbers: Any) -> dict[str, Any]:
    columns = list(np.array(numbers, dtype=np.float64).reshape(-1, len(Download._fields)).T)
    for k in _WHOLE_NUMBERS:
        columns[k] = columns[k].astype(np.int64)
    return dict(zip(Download._fields, columns, strict=True))


def _read(path: Path) -> dict[str, Any]:
    return _columns([line.split(",") for line in path.read_text().splitlines()[1:]])
