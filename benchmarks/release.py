"""A release, taken from git, as a peer for today's code."""

import subprocess
import sys
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

RELEASE = "706cd66"
ROOT = Path(__file__).resolve().parents[1]


@contextmanager
def released(release: str = RELEASE) -> Iterator[Path]:
    """A folder with the source of `release`. Both trees are compiled, so that is not timed."""
    with TemporaryDirectory() as name:
        packed = subprocess.check_output(["git", "-C", ROOT, "archive", release])
        with tarfile.open(fileobj=BytesIO(packed)) as archive:
            archive.extractall(name, filter="data")
        for source in (Path(name), ROOT):
            subprocess.run([sys.executable, "-m", "compileall", "-q", *source.glob("[bno]*/")])
        yield Path(name)
