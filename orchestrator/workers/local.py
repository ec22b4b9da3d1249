"""Worker processes on this machine, each playing one batch at a time.

Unlike a `ProcessPoolExecutor`, these need no `__main__` guard in the user's script, end when their
parent is killed, and lose only their own batch when one of them dies. A thread reads each one's
answers, since Windows cannot select on pipes.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from pathlib import Path
from threading import Thread
from typing import IO, Any, cast

from nodes.code import Code
from orchestrator.machine import ONE_THREAD
from orchestrator.results.code import own_digest
from orchestrator.workers import child
from orchestrator.workers.belongings import Belongings
from orchestrator.workers.pool import Answered, Ended, Task, Workers

_PATIENCE_S = 10

# By default glibc returns a round's freed arrays to the kernel, and the next round faults them in.
_KEPT_HEAP = {"MALLOC_TOP_PAD_": str(2**26), "MALLOC_MMAP_THRESHOLD_": str(2**25)}


class Process:
    """One worker process. `batch` is the one that it plays, if any."""

    def __init__(
        self, files: dict[str, Path], code: Code, tell: Callable[[Answered | Ended], None]
    ) -> None:
        # -P keeps the working folder off the path. In its own session or group it gets no Ctrl-C.
        self._process = subprocess.Popen(
            [sys.executable, "-P", child.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_KEPT_HEAP | os.environ | ONE_THREAD,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.batch: int | None = None
        self._requests, self._tell = cast(IO[bytes], self._process.stdin), tell
        self._main, self.gone = _main_module(), False
        self._send(([entry for entry in sys.path if entry], self._main, files, code, own_digest()))
        self._reader = Thread(target=self._read, daemon=True)
        self._reader.start()

    @property
    def idle(self) -> bool:
        return self.batch is None and not self.gone and self._process.poll() is None

    def start(self, batch: int, work: bytes) -> None:
        self.batch = batch
        self._send((batch, work))
        if self.gone:  # it died just now, and its reader may have seen no batch
            self._tell(Ended(batch, self._death()))

    def dismiss(self) -> None:
        with suppress(OSError):
            self._requests.close()

    def wait(self) -> int:
        with suppress(subprocess.TimeoutExpired):
            return self._process.wait(_PATIENCE_S)
        self._process.kill()
        return self._process.wait()

    def _send(self, request: Any) -> None:
        with suppress(OSError):  # its reader notices its death
            child.send(self._requests, request)

    def _read(self) -> None:
        with cast(IO[bytes], self._process.stdout) as answers:
            while frame := child.receive(answers):
                try:
                    news = child.unpickled(frame, {self._main: "__main__"})
                except Exception as error:
                    self._tell(Ended(cast(int, self.batch), error=error))
                    continue
                if isinstance(news, Ended):
                    self.gone, self.batch = news.death is not None, None
                self._tell(news)
        self.gone = True
        if (batch := self.batch) is not None:
            self._tell(Ended(batch, self._death()))

    def _death(self) -> str:
        status = self.wait()
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        return f"its worker process {how}"


def _main_module() -> str:
    """The name by which a worker can import the script that is running."""
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    return str(spec.name) if spec else Path(getattr(main, "__file__", "__main__")).stem


class LocalWorkers(Workers):
    """At most `jobs` processes at work, started as they are needed."""

    def __init__(self, jobs: int, belongings: Belongings) -> None:
        super().__init__()
        self._jobs, self._all = jobs, list[Process]()
        self._code = belongings.code
        self._files = {name: path.absolute() for name, path in belongings.sources.items()}

    @property
    def size(self) -> int:
        return self._jobs

    def close(self) -> None:
        self._end(self._all)

    def _start(self, batch: int, task: Task[Any, Any], cases: Sequence[Any], alone: bool) -> None:
        work = pickle.dumps((task, cases))
        if not (process := next((one for one in self._all if one.idle), None)):
            self._end([one for one in self._all if one.gone])
            self._all.append(process := Process(self._files, self._code, self._news.put))
        process.start(batch, work)

    def _cancel(self, batches: Collection[int]) -> None:
        self._end([one for one in self._all if one.batch in batches])

    def _end(self, processes: list[Process]) -> None:
        for process in processes:
            process.dismiss()
        for process in processes:
            process.wait()
        self._all = [one for one in self._all if one not in processes]
