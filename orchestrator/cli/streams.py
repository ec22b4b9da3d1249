"""Standard output and error that cannot change what a command does, or its exit status.

What a reader that has gone would have got is dropped. A character that the encoding lacks is
written as an escape. A full disk is still an error, since someone wanted that output kept.
"""

import errno
import io
import os
import select
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any


class _Forgiving(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            while (written := super().write(data)) is None:  # a descriptor that does not block
                select.select([], [self], [])
            return written
        except OSError as error:
            gone = error.errno in (errno.EPIPE, errno.ECONNRESET, errno.EIO, errno.EBADF)
            # Whatever it was, it is not met again when the interpreter flushes at its end.
            with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self.fileno())
            if not gone and self.fileno() == 1:
                raise OSError(error.errno, error.strerror, "standard output") from None
            return len(data)


@contextmanager
def prints_aside() -> Iterator[None]:
    """Meanwhile standard output goes to standard error, so that a rule's print spoils no JSON."""
    sys.stdout.flush()
    own = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(own, 1)
        os.close(own)


def harden_streams() -> None:
    for number, name in ((1, "stdout"), (2, "stderr")):
        stream = getattr(sys, name)
        if stream is None:  # closed from the start, so a file or a socket could take its number
            os.dup2(os.open(os.devnull, os.O_WRONLY), number)
        elif stream is not getattr(sys, f"__{name}__"):
            continue
        elif os.name == "nt":  # whose console is no plain file
            stream.reconfigure(errors="backslashreplace")
            continue
        raw = _Forgiving(number, "w", closefd=False)
        encoding = stream.encoding if stream else "utf-8"
        text = io.TextIOWrapper(
            io.BufferedWriter(raw), encoding, "backslashreplace", line_buffering=True
        )
        setattr(sys, name, text)
