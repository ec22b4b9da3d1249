"""NumPy's .npy and .npz files and MATLAB's .mat files, holding numbers only.

An array's header is checked against the bytes that are really there before anything is allocated,
and nothing is ever unpickled.
"""

import io
import itertools
import math
import shlex
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from bandmarket.errors import InputError
from orchestrator.tables import limits
from orchestrator.tables.opening import check_unpacked, opened, parsing

_MAT_HEADER_BYTES = 128
_MAT_MATRIX, _MAT_COMPRESSED = 14, 15  # the types of a variable's data element
# The types in which a variable's values may be stored, from int8 to uint64.
_MAT_NUMBER_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)
# Two of the classes that a variable can have.
_MAT_SPARSE, _MAT_OBJECT = 5, 17
_MAT_INTEGERS = [f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u")]
_MAT_NUMBERS = dict(enumerate(["sparse", "double", "single", *_MAT_INTEGERS], _MAT_SPARSE))
_MAT_CLASSES = {1: "cell", 2: "struct", 3: "object", 4: "char", 16: "function"} | _MAT_NUMBERS
_MAT_COMPLEX, _MAT_LOGICAL = 0x800, 0x200  # flags beside the class
_CHUNK = 1 << 16


def read_npy(path: Path) -> NDArray[Any]:
    """The array in an .npy file."""
    with opened(path, limits.MAX_ARRAY_BYTES) as file, parsing(path, "an .npy file"):
        return _read_array(str(path), file, path.stat().st_size)


def read_npz(path: Path, leaving: tuple[str, ...] = ()) -> dict[str, NDArray[Any]]:
    """The arrays in the .npz file at `path`, by name, `leaving` some unread."""
    arrays = {}
    with (
        opened(path, limits.MAX_ARRAY_BYTES) as file,
        parsing(path, "an .npz file"),
        zipfile.ZipFile(file) as archive,
    ):
        check_unpacked(path, archive, limits.MAX_ARRAY_BYTES)
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name in leaving:
                continue
            with archive.open(member) as entry:
                arrays[name] = _read_array(f"{path}, array {name!r}", entry, member.file_size)
    return arrays


def read_mat(path: Path, variable: str | None) -> tuple[str, NDArray[Any]]:
    """The name and the values of the variable named, or of the only one with several numbers.

    The zeros of a sparse matrix become NaN.
    """
    from scipy.io import loadmat

    with (
        opened(path, limits.MAX_ARRAY_BYTES) as file,
        parsing(path, "a MATLAB file"),
        warnings.catch_warnings(action="ignore"),
    ):
        header = file.read(_MAT_HEADER_BYTES)
        order, held = "<" if header.endswith(b"IM") else ">", dict[str, _Variable]()
        for count in itertools.count(1):
            if file.tell() >= path.stat().st_size:
                break
            limits.at_most(path, count, "variables so far", limits.MAX_VARIABLES)
            found = _Variable(file, order, path.stat().st_size)
            if found.name:  # the nameless one holds the insides of tables and other objects
                held.setdefault(found.name, found)
            file.seek(found.end)
        name = _choose_variable(path, held, variable)
        where, chosen = f"{path}, variable {name}", held[name]
        limits.at_most(where, chosen.size, "bytes unpacked", limits.MAX_ARRAY_BYTES)
        limits.at_most(where, 8 * math.prod(chosen.shape), "bytes", limits.MAX_ARRAY_BYTES)
        if chosen.flags & _MAT_COMPLEX:
            raise InputError(
                f"{path}: {name} is complex; expected real numbers: turn complex gains into dBm "
                "or Mbit/s first"
            )
        array = loadmat(chosen.alone(header))[name]
        if not isinstance(array, np.ndarray):
            array.check_format(full_check=True)
            array = array.toarray().astype(np.float64, copy=False)
            array[array == 0] = np.nan
    return name, array


class _Variable:
    """A variable of a MATLAB file, from the file's present place, unpacked as far as it is read.

    SciPy cannot list a file that holds a table, and a part of an unknown type crashes it. So the
    variables are listed here, and SciPy is given only the one that is wanted, once it is checked.
    """

    def __init__(self, file: IO[bytes], order: str, file_end: int) -> None:
        self._file, self._order, self._start = file, order, file.tell()
        kind, self.size = struct.unpack(f"{order}II", file.read(8))
        self.end = file.tell() + self.size
        if self.end > file_end or kind not in (_MAT_MATRIX, _MAT_COMPRESSED):
            raise ValueError("a variable is cut short")
        self._is_packed = kind == _MAT_COMPRESSED
        self._chunks: Iterator[bytes] = iter(())
        self._read_head()
        # A file may hold thousands of variables, so none keeps its decompressor or its bytes.
        self._chunks, self._buffer = iter(()), b""

    def alone(self, header: bytes) -> IO[bytes]:
        """A file that holds only this variable, which must be numeric and real."""
        self._read_head()
        for _ in range(3 if self.flags & 0xFF == _MAT_SPARSE else 1):
            if self._part(keep=False)[0] not in _MAT_NUMBER_TYPES:
                raise ValueError(f"the values of {self.name[:63]} have no known type")
        copy = io.BytesIO()
        copy.writelines(itertools.chain([header], self._stored(self._start)))
        copy.seek(0)
        return copy

    def _read_head(self) -> None:
        stored = self._stored(self._start + 8)
        self._chunks = _inflated(stored) if self._is_packed else stored
        self._buffer, self._left = b"", 8
        if self._is_packed:
            self.size = struct.unpack(f"{self._order}II", self._take(8))[1]
        self._left = self.size
        self.flags: int = struct.unpack(f"{self._order}8xI4x", self._take(16))[0]
        # An object, such as a table, has no shape in its head, but the name of its class.
        is_object = self.flags & 0xFF == _MAT_OBJECT
        lengths = b"" if is_object else self._part()[1]
        self.shape: tuple[int, ...] = struct.unpack(f"{self._order}{len(lengths) // 4}I", lengths)
        self.name = self._part()[1].decode("latin-1")
        self.kind = _MAT_CLASSES.get(self.flags & 0xFF, "unknown")
        if is_object:
            self._part()
            self.kind = self._part()[1].decode("latin-1")[:63] + " object"
        elif self.flags & _MAT_LOGICAL:
            self.kind = "logical"

    def _part(self, keep: bool = True) -> tuple[int, bytes]:
        """The next part's type and, if it is short enough to `keep`, its bytes."""
        tag = self._take(8)
        kind, size = struct.unpack(f"{self._order}II", tag)
        if kind >> 16:  # a part of up to 4 bytes lies in its tag
            return kind & 0xFFFF, tag[4 : 4 + (kind >> 16)]
        if size > self._left or (keep and size > _CHUNK):
            raise ValueError("a variable has a part of an impossible size")
        padded = min(size + -size % 8, self._left)
        if keep:
            return kind, self._take(padded)[:size]
        for done in range(0, padded, _CHUNK):
            self._take(min(_CHUNK, padded - done))
        return kind, b""

    def _take(self, count: int) -> bytes:
        while len(self._buffer) < count and (chunk := next(self._chunks, None)) is not None:
            self._buffer += chunk
        if min(len(self._buffer), self._left) < count:
            raise ValueError("a variable is cut short")
        taken, self._buffer = self._buffer[:count], self._buffer[count:]
        self._left -= count
        return taken

    def _stored(self, start: int) -> Iterator[bytes]:
        for at in range(start, self.end, _CHUNK):
            self._file.seek(at)
            yield self._file.read(min(_CHUNK, self.end - at))


def _inflated(chunks: Iterator[bytes]) -> Iterator[bytes]:
    unpacker = zlib.decompressobj()
    for chunk in chunks:
        yield unpacker.decompress(chunk, _CHUNK)
        while unpacker.unconsumed_tail and not unpacker.eof:
            yield unpacker.decompress(unpacker.unconsumed_tail, _CHUNK)
    yield unpacker.flush()


def _choose_variable(path: Path, held: dict[str, _Variable], wanted: str | None) -> str:
    numeric = [name for name, one in held.items() if one.kind in _MAT_NUMBERS.values()]
    several = [name for name in numeric if math.prod(held[name].shape) > 1] or numeric
    if wanted in numeric or (wanted is None and len(several) == 1):
        return wanted or several[0]
    listed = ", ".join(
        f"{name[:63]} ({' '.join(('×'.join(map(str, one.shape[:8])), one.kind)).strip()})"
        for name, one in list(held.items())[:20]
    )
    if not numeric or wanted in held:
        raise InputError(
            f"{path} holds {listed or 'nothing'}; expected a matrix of numbers: take it out of any "
            "struct, cell array or table, and save it as a variable of its own"
        )
    missing = f" and no {wanted!r}" if wanted else ""
    example = shlex.quote(several[0][:63])
    raise InputError(f"{path} holds {listed}{missing}; name the matrix, as in --variable {example}")


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """An array's shape, whether it is in Fortran's order, and its type."""
    first = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)


def _read_array(where: str, file: IO[bytes], size: int) -> NDArray[Any]:
    with warnings.catch_warnings(action="ignore"):
        shape, _, dtype = npy_header(file)
        if dtype.kind not in "iuf":
            raise InputError(f"{where}: holds values of type {dtype}; expected real numbers")
        declared, present = math.prod(shape) * dtype.itemsize, size - file.tell()
        if declared != present:
            raise InputError(
                f"{where}: holds {present:,} bytes of data; expected {declared:,} for shape {shape}"
            )
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)
