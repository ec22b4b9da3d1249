"""Batches on a Dask cluster, whose workers share no disk with the caller.

The belongings travel as a task that every batch depends on, so a worker that joins late or is
replaced gets them too. A worker with another bandmarket refuses to play. It plays each batch in a
fresh process of its own, so a user's code cannot linger in the worker, hang it or end it. Each
answer is sent at once as an event of the scheduler, and again in the batch's result, which alone is
sure to arrive. A batch ends when it is cancelled, which the scheduler does however the caller ends.
"""

import logging
import pickle
import secrets
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from hashlib import sha256
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Lock
from time import monotonic
from typing import Any

from bandmarket.errors import InputError
from nodes.code import Code
from orchestrator.errors import TestbedError
from orchestrator.results.code import CODE, kept_code, own_digest
from orchestrator.results.folder import write_files
from orchestrator.workers.belongings import Belongings
from orchestrator.workers.local import Process
from orchestrator.workers.pool import LOOK_EVERY_S, Answered, Ended, Task, Workers

CONNECT_S = 10
_COUNT_EVERY_S = 2.0
_QUEUED_PER_THREAD = 2
_unpacking = Lock()


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a scheduler needs Dask: in the checkout, run pip install '.[cluster]'"
        ) from None
    return distributed


class ClusterWorkers(Workers):
    """Connects at once. The belongings are read when the first batch is sent."""

    def __init__(
        self, address: str, belongings: Belongings, announce: Callable[[str], None]
    ) -> None:
        super().__init__()
        self._dask, self._address = _distributed(), address
        self._belongings, self._announce = belongings, announce
        self._topic = f"bandmarket-{secrets.token_hex(8)}"
        self._files: Any = None
        self._futures: dict[int, Any] = {}
        self._threads: dict[str, int] = {}
        self._counted = -_COUNT_EVERY_S
        try:
            self._dask.comm.get_address_host_port(address)
        except (ValueError, NotImplementedError):
            raise InputError(f"scheduler is {address!r}; expected tcp://HOST:PORT") from None
        try:
            self._client = self._dask.Client(address, timeout=CONNECT_S, set_as_default=False)
            self._client.subscribe_topic(self._topic, self._heard)
        except (OSError, RuntimeError, TypeError) as error:
            raise TestbedError(f"cannot reach the Dask scheduler at {address}: {error}") from None

    @property
    def size(self) -> int:
        """The cluster may grow, shrink or go."""
        if self._client.status != "running":
            raise self._lost()
        if monotonic() - self._counted >= _COUNT_EVERY_S:
            try:
                self._threads, self._counted = self._client.nthreads(), monotonic()
            except OSError:
                raise self._lost() from None
            if not self._threads:
                self._announce(f"the scheduler at {self._address} has no workers; waiting for one")
        return max(sum(self._threads.values()), 1)

    def close(self) -> None:
        log = logging.getLogger("distributed.client")  # prints a traceback if the scheduler is gone
        disabled, log.disabled = log.disabled, True
        with suppress(OSError):
            self._client.close(timeout=CONNECT_S)
        log.disabled = disabled

    def _room(self) -> int:
        return _QUEUED_PER_THREAD * self.size

    def _lost(self) -> TestbedError:
        return TestbedError(f"lost the Dask scheduler at {self._address}")

    def _start(self, batch: int, task: Task[Any, Any], cases: Sequence[Any], alone: bool) -> None:
        submit, code = self._client.submit, self._belongings.code
        if self._files is None:
            own = code.files or (kept_code(code.folder) if code.folder else {})
            files = {name: path.read_bytes() for name, path in self._belongings.sources.items()}
            files |= {f"{CODE}/{name}": content for name, content in own.items()}
            self._files = submit(_bundle, list(files), list(files.values()), pure=False)
        # Live runs keep to one machine while it lasts, so that their timings can be compared.
        where = (
            {"workers": [min(self._threads)], "allow_other_workers": True}
            if alone and self._threads
            else {}
        )
        work = pickle.dumps((task, cases))  # opened only once the code is known to be the same
        self._futures[batch] = future = submit(
            _play_there, batch, work, self._files, own_digest(), self._topic, pure=False, **where
        )
        future.add_done_callback(partial(self._ended, batch))

    def _cancel(self, batches: Collection[int]) -> None:
        for batch in batches:
            if future := self._futures.pop(batch, None):
                future.release()

    def _heard(self, event: tuple[float, dict[str, Any]]) -> None:
        self._news.put(pickle.loads(event[1]["answered"]))

    def _ended(self, batch: int, future: Any) -> None:
        if self._futures.pop(batch, None) is None:
            return
        try:
            *answers, ended = map(pickle.loads, future.result())
            for answered in answers:
                self._news.put(answered)
        except CancelledError:
            ended = Ended(batch, error=self._lost())
        except self._dask.KilledWorker:
            ended = Ended(batch, death="each Dask worker that took it died", shared=True)
        except (InputError, TestbedError) as error:
            ended = Ended(batch, error=error)
        except Exception as error:
            ended = Ended(batch, error=TestbedError(f"the Dask cluster cannot play this: {error}"))
        self._news.put(ended)


def _bundle(names: list[str], contents: list[bytes]) -> dict[str, bytes]:
    return dict(zip(names, contents, strict=True))


def _play_there(
    batch: int, work: bytes, files: dict[str, bytes], code: str, topic: str
) -> list[bytes]:
    """The answers and last the end of the batch, each pickled."""
    host = _distributed().get_worker()
    if own_digest() != code:
        raise TestbedError(
            f"the worker {host.address} has other code than this machine; "
            "install the same bandmarket there, and restart it"
        )
    task, root = (
        host.state.tasks[host.get_current_task()],
        _unpacked(files, Path(host.local_directory)),
    )
    news: SimpleQueue[Answered | Ended] = SimpleQueue()
    process, told = Process({name: root / name for name in files}, Code(root / CODE), news.put), []
    try:
        process.start(batch, work)
        while task.state != "cancelled":
            with suppress(Empty):
                told.append(pickle.dumps(latest := news.get(timeout=LOOK_EVERY_S)))
                if isinstance(latest, Ended):
                    break
                host.log_event(topic, {"answered": told[-1]})
    finally:
        process.dismiss()
        process.wait()
    return told


def _unpacked(files: dict[str, bytes], scratch: Path) -> Path:
    """Dask removes `scratch` when the worker ends."""
    digest = sha256()
    for name, content in files.items():  # an input's name has its digest
        digest.update(name.encode() + (content if name.startswith(f"{CODE}/") else b""))
    root = scratch / f"bandmarket-{digest.hexdigest()[:16]}"
    with _unpacking:
        write_files(root, files)
    return root
