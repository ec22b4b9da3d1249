"""Opening a user's file: only a regular file of an allowed size, known by its first bytes.

A name's suffix is never trusted, because people rename files and programs export text as `.xls`.
Gzipped text is unpacked, within the same limit. An encoding that a file marks or shows beyond
doubt is used; a code page is never guessed.
"""

import codecs
import gzip
import re
import stat
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import IO, Literal

from bandmarket.errors import InputError
from orchestrator.tables import foreign, limits

Kind = Literal["text", "xlsx", "npy", "npz", "mat"]

_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_START_BYTES = 1 << 16
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BINARY = re.compile("[\x00-\x08\x0e-\x1a\ud800-\udfff]")


@contextmanager
def opened(path: Path, max_bytes: int) -> Iterator[IO[bytes]]:
    """The file, open for reading."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is a folder, pipe or device; expected a file")
        limits.at_most(path, status.st_size, "bytes", max_bytes)
        file = path.open("rb")
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {reason}") from None
    with file:
        yield file


@contextmanager
def parsing(path: Path, expected: str) -> Iterator[None]:
    """Report a library's failure on a damaged file as bad input.

    zipfile, NumPy and openpyxl raise a dozen unrelated types on such files and promise none.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        # openpyxl wraps an InputError that is raised while it reads in an error of its own.
        if isinstance(cause := error.__cause__ or error, InputError):
            raise cause from None
        reason = " ".join(str(cause)[:200].split())
        raise InputError(f"{path} is damaged ({reason}); expected {expected}") from None


def kind_of(path: Path) -> Kind:
    """What the file holds."""
    start, packed = _first_bytes(path, _START_BYTES)
    if what := foreign.by_start(start):
        raise InputError(f"{path} is {what}")
    if start.startswith(b"\x93NUMPY"):
        kind: Kind = "npy"
    elif start[124:128] in (b"\0\x01IM", b"\x01\0MI"):
        kind = "mat"
    elif start.startswith(_ZIP):
        kind = "xlsx"
    else:
        return "text"
    if packed:
        raise InputError(f"{path} is compressed with gzip and holds no text: unpack it first")
    return _zip_kind(path) if kind == "xlsx" else kind


def _zip_kind(path: Path) -> Kind:
    with (
        opened(path, limits.MAX_ARRAY_BYTES) as file,
        parsing(path, "an .xlsx or .npz file"),
        zipfile.ZipFile(file) as archive,
    ):
        names = archive.namelist()
    if what := foreign.by_members(names):
        raise InputError(f"{path} is {what}")
    if "[Content_Types].xml" in names:
        return "xlsx"
    if all(name.endswith(".npy") for name in names):
        return "npz"
    raise InputError(f"{path} is a zip archive; expected a table: unpack it, or save it as .xlsx")


def check_unpacked(path: Path, archive: zipfile.ZipFile, max_bytes: int) -> None:
    """Refuse an archive that unpacks to too much. zipfile never yields more than is declared."""
    members = archive.infolist()
    limits.at_most(path, sum(member.file_size for member in members), "bytes unpacked", max_bytes)
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise InputError(f"{path} uses an unusual compression; expected deflate or none")


def read_start(path: Path) -> str:
    """How a text file begins, to know its kind by. A byte that cannot be decoded is replaced."""
    raw, _ = _first_bytes(path, _START_BYTES)
    return _one_ending(raw.decode(_evident_encoding(raw) or "utf-8", "replace"))


def read_text(
    path: str | PathLike[str],
    encoding: str | None = None,
    *,
    max_bytes: int = limits.MAX_SCENARIO_BYTES,
    advice: str = "save the file as UTF-8",
) -> str:
    """The file's text, with no byte-order mark and with every line ending as `\\n`.

    Args:
        path: A text file, which may be packed with gzip.
        encoding: The code page of a file that is neither marked nor valid UTF-8. So one setting can
            serve a pair of files of which only one is in a legacy code page.
        max_bytes: The most that the file may hold, packed or unpacked.
        advice: How an error on a byte that cannot be decoded ends.
    """
    raw, _ = _first_bytes(Path(path), max_bytes + 1, on_disk=max_bytes)
    if len(raw) > max_bytes:
        raise InputError(
            f"{path} unpacks to more than the {max_bytes:,} bytes that are allowed; "
            "take out the rows that you need first"
        )
    evident = _evident_encoding(raw)
    try:
        try:
            text = raw.decode(evident or "utf-8")
        except UnicodeDecodeError:
            if evident or not encoding:
                raise
            text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if not evident and b"\0" in raw[:_START_BYTES]:
            advice = "this is a binary file of a kind that we do not know: export it as CSV"
        elif evident or encoding:
            advice = "save the file as UTF-8"
        raise InputError(
            f"{path}, line {line}: byte 0x{raw[error.start]:02x} is not "
            f"{evident or encoding or 'UTF-8'} text; {advice}"
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"encoding is {encoding!r}; expected a name such as cp1252") from None

    text = _one_ending(text)
    if found := _BINARY.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"{path}, line {line}: holds the character {found[0]!r}; expected text")
    return text


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 that is mostly digits and Latin letters has a zero in every other byte.
    even, odd = raw[0:4096:2], raw[1:4096:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 > 4 * letters.count(0):
            return encoding
    return None


def _one_ending(text: str) -> str:
    # Joined files have byte-order marks in the middle, and DOS programs end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _first_bytes(path: Path, count: int, on_disk: int | None = None) -> tuple[bytes, bool]:
    """At most `count` bytes, and whether they were unpacked."""
    with opened(path, on_disk or limits.MAX_ARRAY_BYTES) as file:
        packed = file.read(2) == _GZIP
        file.seek(0)
        if not packed:
            return file.read(count), False
        with parsing(path, "a whole gzip file"), gzip.GzipFile(fileobj=file) as unpacked:
            return unpacked.read(count), True
