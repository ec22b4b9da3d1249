"""How a run's code reaches its live nodes, and how they report a call that is stuck.

Our own child processes read it from a private folder that their environment names. A node that
someone else started loads the files that it has, and compares them with the digests in its welcome.
No code crosses a broker.
"""

import atexit
import os
import pickle
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from nodes.code.faults import CALL_S, RuleError, Watch, no_silent_exit
from nodes.code.snapshot import Code

_VARIABLE, _FILE = "BANDMARKET_CODE_OF_RUN", "code.pickle"
_offer: ContextVar[tuple[str, dict[str, Any]] | None] = ContextVar("offer", default=None)


@contextmanager
def offered(code: Code, limit_s: float) -> Iterator[None]:
    """Serve `code` to nodes meanwhile. Raises `RuleError` if one was left in a call that hung."""
    if not code.modules:
        yield
        return
    with TemporaryDirectory() as folder:
        Path(folder, _FILE).write_bytes(pickle.dumps(code))
        token = _offer.set((folder, {"modules": code.module_digests, "call_s": limit_s}))
        reported = False
        try:
            yield
        except RuleError:  # a node has said for itself what its code did
            reported = True
            raise
        finally:  # a stuck node is the cause of whatever else went wrong
            _offer.reset(token)
            marks = (mark.read_text() for mark in Path(folder).glob("stuck-*"))
            if not reported and (message := next(filter(None, marks), None)):
                raise RuleError(message)


def child_environment() -> dict[str, str]:
    """What a child process needs to find the code that is offered."""
    return {_VARIABLE: offer[0]} if (offer := _offer.get()) else {}


def welcome_fields() -> dict[str, Any]:
    """What a welcome says of the code that is offered."""
    return {"code": offer[1]} if (offer := _offer.get()) else {}


@contextmanager
def node_code(welcome: Mapping[str, Any]) -> Iterator[None]:
    """In a node's process: the run's code, checked and watched. Raises `RuleError`."""
    told = welcome.get("code")
    with ExitStack() as stack:
        if isinstance(told, dict):
            folder = os.environ.get(_VARIABLE)
            code = pickle.loads(Path(folder, _FILE).read_bytes()) if folder else Code()
            # A node keeps this for life, and the watch's alarm would kill it as Python shuts down.
            atexit.register(stack.close)
            stack.callback(atexit.unregister, stack.close)
            stack.enter_context(code)
            stack.enter_context(no_silent_exit())
            slow = partial(_mark, folder and Path(folder, f"stuck-{os.getpid()}"))
            stack.enter_context(Watch(code.modules, told.get("call_s", CALL_S), slow=slow))
            for module in code.differing(told.get("modules", {})):
                raise RuleError(
                    f"this node's copy of the module {module} is not the orchestrator's; "
                    "give both the same files"
                )
        yield


def _mark(path: Path | str | None, message: str | None) -> None:
    if isinstance(path, Path):
        with suppress(OSError):
            path.write_text(message or "")
