"""A table as a run's folder keeps it: as it was read, so that no later reader can change it."""

import json
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress

from bandmarket.errors import Caution, code_of
from orchestrator.inputs.input_file import InputFile

_MARK = "# as read by bandmarket: "


def kept_text(
    header: str, rows: Iterable[Iterable[object]], notes: Sequence[str], warnings: Sequence[str]
) -> str:
    """A table with exactly these values, under a comment that holds what was said of them."""
    table = "".join(",".join(map(str, row)) + "\n" for row in ([header], *rows))
    said = zlib.crc32(table.encode()), notes, [(code_of(text), text) for text in warnings]
    return f"{_MARK}{json.dumps(said)}\n{table}"


def said_of(file: InputFile) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The file's notes and warnings: those it was kept with, unless it has been edited since."""
    if file.start.startswith(_MARK):
        comment, _, table = file.text().partition("\n")
        with suppress(ValueError, TypeError, RecursionError):
            check, notes, warnings = json.loads(comment.removeprefix(_MARK))
            if check == zlib.crc32(table.encode()):
                return tuple(map(str, notes)), tuple(Caution(*map(str, one)) for one in warnings)
    return (file.note,), tuple(file.warnings)
