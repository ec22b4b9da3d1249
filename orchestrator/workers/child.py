"""A worker process, and the frames that it reads and writes: a length, then a pickle.

It never outlives its parent. Its input closes however the parent ends; it then stops its task,
which takes down a live run's processes, and exits even if the task does not stop.
"""

import gc
import os
import pickle
import sys
import time
import traceback
from contextlib import suppress
from io import BytesIO
from queue import SimpleQueue
from threading import Event as Flag
from threading import Thread
from typing import IO, Any

GRACE_S = 1.5


def send(pipe: IO[bytes], value: Any) -> None:
    frame = pickle.dumps(value)
    pipe.write(len(frame).to_bytes(8) + frame)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes:
    """Empty once the pipe has closed, even in mid-frame."""
    length = int.from_bytes(head) if len(head := pipe.read(8)) == 8 else 0
    return frame if len(frame := pipe.read(length)) == length else b""


def unpickled(frame: bytes, renamed: dict[str, str]) -> Any:
    """The parent's `__main__` has another name in a worker, which imports it only if it must."""

    class Reader(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            return super().find_class(renamed.get(module, module), name)

    return Reader(BytesIO(frame)).load()


def main() -> None:
    sys.dont_write_bytecode = True  # a rule's copy may lie in a sweep's folder
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a rule prints is neither an answer nor part of --json
    requests: SimpleQueue[bytes] = SimpleQueue()
    stop = Flag()
    Thread(target=_listen, args=(requests, stop), daemon=True).start()
    with suppress(OSError, EOFError):  # the parent is gone
        _serve(requests, answers, stop)
    os._exit(0)


def _serve(requests: SimpleQueue[bytes], answers: IO[bytes], stop: Flag) -> None:
    from orchestrator.machine import YOUNG_OBJECTS

    gc.set_threshold(YOUNG_OBJECTS)  # before the slow imports
    from nodes.code import Watch
    from orchestrator.errors import TestbedError
    from orchestrator.results.code import own_digest
    from orchestrator.workers.pool import Answered, Ended, Worker

    gc.freeze()  # what was imported need never be searched for cycles

    def give_up(error: Exception) -> None:
        send(answers, Ended(batch, death=str(error)))
        os._exit(0)

    path, main_name, files, code, digest = pickle.loads(requests.get())
    sys.path += [entry for entry in path if entry not in sys.path]
    with code, Watch(code.modules, give_up=give_up) as watch:
        worker = Worker(files, stop, watch)
        worker.adopt_rules()
        while frame := requests.get():
            batch, work = pickle.loads(frame)
            try:
                if digest != own_digest():
                    raise TestbedError("bandmarket has changed since it was imported; start afresh")
                task, cases = unpickled(work, {"__main__": main_name})
                for index, answer in task(cases, worker):
                    send(answers, Answered(batch, index, answer))
                ended = Ended(batch)
            except Exception as error:
                ended = Ended(batch, error=_portable(error))
            sys.stdout.flush()
            send(answers, ended)


def _portable(error: Exception) -> Exception:
    where = "".join(traceback.format_tb(error.__traceback__))
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(f"In a worker process:\n{where}")
    return error


def _listen(requests: SimpleQueue[bytes], stop: Flag) -> None:
    pipe = os.fdopen(os.dup(0), "rb")
    while frame := receive(pipe):
        requests.put(frame)
    stop.set()
    requests.put(b"")
    time.sleep(GRACE_S)
    os._exit(0)


if __name__ == "__main__":
    main()
