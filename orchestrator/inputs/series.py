"""A series of channels in a file: an .npy file, or the array `series` of a saved market.

It is read a few slices at a time, so memory does not follow its length.
"""

import math
import struct
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import DTypeLike, NDArray

from bandmarket.errors import InputError
from bandmarket.series import Recorded
from orchestrator.tables import limits
from orchestrator.tables.arrays import npy_header
from orchestrator.tables.opening import kind_of, opened, parsing

MEMBER = "series"
# Channels read at once. In Fortran's order each link takes a read of its own, so more are kept.
_AHEAD = {False: 1 << 15, True: 1 << 21}


class _Slices:
    """The array whose header `file` is at, and whose data end at the byte `end` of `path`."""

    def __init__(self, path: Path, file: IO[bytes], end: int) -> None:
        self.shape, self._fortran, self.dtype = npy_header(file)
        self._path, self._start, self._state = path.absolute(), file.tell(), _state_of(path)
        declared = math.prod(self.shape) * self.dtype.itemsize
        if self.dtype.kind in "iuf" and end - self._start != declared:
            raise InputError(
                f"{path}: holds {end - self._start:,} bytes of data; expected {declared:,} for "
                f"shape {self.shape}"
            )
        self._held: tuple[int, NDArray[Any]] = 0, np.zeros(0)

    def __getitem__(self, rounds: slice) -> NDArray[Any]:
        (start, stop, _), (first, held) = rounds.indices(self.shape[0]), self._held
        if not first <= start < stop <= first + len(held):
            ahead = _AHEAD[self._fortran] // math.prod(self.shape[1:])
            first, held = start, self._read(start, min(max(stop, start + ahead), self.shape[0]))
            self._held = first, held
        return held[start - first : stop - first]

    def _read(self, start: int, stop: int) -> NDArray[Any]:
        (rounds, *table), size = self.shape, self.dtype.itemsize
        pairs = math.prod(table)
        with opened(self._path, limits.MAX_ARRAY_BYTES) as file:
            if _state_of(self._path) != self._state:
                raise InputError(f"{self._path} has changed since the market was made of it")

            def read(at: int, count: int) -> bytes:
                file.seek(self._start + at * size)
                return file.read(count * size)

            if self._fortran:
                data = b"".join(read(k * rounds + start, stop - start) for k in range(pairs))
            else:
                data = read(start * pairs, (stop - start) * pairs)
        flat = np.frombuffer(data, self.dtype)
        return flat.reshape((stop - start, *table), order="F" if self._fortran else "C")


def is_series(path: Path) -> bool:
    """Whether `path` is an .npy file of more than two dimensions."""
    if kind_of(path) != "npy":
        return False
    with opened(path, limits.MAX_ARRAY_BYTES) as file, parsing(path, "an .npy file"):
        return len(npy_header(file)[0]) > 2


def read_series(path: Path) -> Recorded:
    """The series in the .npy file at `path`, with every value checked."""
    with opened(path, limits.MAX_ARRAY_BYTES) as file, parsing(path, "an .npy file"):
        slices = _Slices(path, file, path.stat().st_size)
    return _recorded(slices, path)


def read_saved_series(path: Path) -> Recorded:
    """The series in the saved market at `path`."""
    with opened(path, limits.MAX_ARRAY_BYTES) as file, parsing(path, "a saved market"):
        with zipfile.ZipFile(file) as archive:
            member = archive.getinfo(f"{MEMBER}.npy")
            if member.compress_type != zipfile.ZIP_STORED:
                raise InputError(f"{MEMBER!r} is compressed; expected it as it was saved")
            with archive.open(member) as entry:
                while entry.read(1 << 20):  # which tests its checksum
                    pass
        file.seek(member.header_offset + 26)  # the lengths of the name and of the extra field
        start = file.seek(sum(struct.unpack("<HH", file.read(4))), 1)
        slices = _Slices(path, file, start + member.file_size)
    return _recorded(slices, path)


def write_slices(
    file: IO[bytes], blocks: Iterable[NDArray[Any]], shape: tuple[int, ...], dtype: DTypeLike
) -> None:
    """Write to `file` the .npy array of this `shape` and `dtype` that `blocks` make in a row."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    limits.at_most("the series of channels", size, "bytes", limits.MAX_ARRAY_BYTES)
    header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": shape}
    npy.write_array_header_1_0(file, header)
    for block in blocks:
        file.write(block.astype(dtype, copy=False).tobytes())


def _recorded(slices: _Slices, path: Path) -> Recorded:
    if len(slices.shape) == 3:
        limits.check_market(path, *slices.shape[1:])
    return Recorded(slices, str(path))


def _state_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
