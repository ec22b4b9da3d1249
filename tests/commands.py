"""Runs the `bandmarket` command as a user would, and waits on conditions."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

COMMAND = [str(Path(sys.executable).with_name("bandmarket"))]
ROOT = Path(__file__).resolve().parents[1]
PATIENCE_S = 120


def bandmarket(*arguments, cwd, **options):
    """The finished command, with its output as text."""
    with started(*arguments, cwd=cwd, **options) as process:
        out, err = process.communicate(timeout=PATIENCE_S)
    assert "Traceback" not in err, err
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


@contextmanager
def started(*arguments, cwd, **options):
    """The running command. On the way out it is killed, with its children, if still there."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen([*COMMAND, *map(str, arguments)], cwd=cwd, **pipes | options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for one in [*process.children(recursive=True), process]:
                    with suppress(psutil.NoSuchProcess):
                        one.kill()


def until(condition, what="the condition"):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def rounds_traced(folder):
    """How many rounds the run in `folder` has judged so far."""
    trace = folder / "trace.csv"
    return max(trace.read_text().count("\n") - 1, 0) if trace.exists() else 0


def read_json(path):
    return json.loads(path.read_text())


def gone(process):
    """Whether a psutil process has ended. A zombie has: only its entry waits to be collected."""
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
