"""The parent of a run's local processes: it forks them, signals them and reports their ends.

It reads JSON lines on standard input and writes JSON lines on standard output. It holds no market
data, so a child knows only what it is told later. Forking spares each child NumPy's start-up.

No child outlives the run. The launcher kills its whole process group when its input closes, which
happens however the orchestrator dies; on Linux the kernel also kills the children if it dies.
A user's program has a process group of its own, so that a signal reaches its children too.
"""

import ctypes
import gc
import json
import logging
import os
import select
import signal
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from broker import AddressError, Endpoint, TransportError, bus_class
from broker.servers import serve
from nodes.control import LAUNCHED, RELAY
from nodes.gauge import core_share
from nodes.live import Application, Dismissed, run_node, run_relay
from nodes.rules import RuleError

_SET_DEATH_SIGNAL, _SET_NAME = 1, 15  # prctl(2)


def main() -> None:
    transport, *extra_path = sys.argv[1:]
    sys.path += [entry for entry in extra_path if entry not in sys.path]
    bus_class(transport)  # loads its library once, for all children
    gc.freeze()  # so that the children's collections leave the shared pages alone
    try:
        _serve_requests()
    finally:
        os.killpg(os.getpid(), signal.SIGKILL)


def _serve_requests() -> None:
    children: dict[int, str] = {}
    woken, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    unread = b""
    while True:
        readable = select.select([0, woken], [], [])[0]
        if woken in readable:
            os.read(woken, 4096)
            while children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
                status = os.waitstatus_to_exitcode(ended[1])
                with suppress(OSError):  # what a program has left behind
                    os.killpg(ended[0], signal.SIGKILL)
                _tell(name=children.pop(ended[0]), pid=ended[0], status=status)
        if 0 in readable:
            if not (chunk := os.read(0, 65_536)):
                for pid in children:
                    _signal(pid, signal.SIGKILL)
                for pid in children:
                    os.waitpid(pid, 0)
                return
            *lines, unread = (unread + chunk).split(b"\n")
            for line in lines:
                _obey(json.loads(line), children)


def _obey(request: dict[str, Any], children: dict[int, str]) -> None:
    if "gauge" in request:
        _tell(name="launcher", share=core_share())
        return
    if "signal" in request:
        for pid, name in children.items():
            if name == request["name"]:
                _signal(pid, request["signal"])
        return
    parent = os.getpid()
    try:
        pid = os.fork()
    except OSError as error:
        _tell(name=request["name"], error=f"cannot start another process: {error.strerror}")
        return
    if pid == 0:
        _child(request, parent)
    children[pid] = request["name"]
    _tell(name=request["name"], pid=pid)


def _signal(pid: int, number: int) -> None:
    try:
        os.killpg(pid, number)
    except OSError:  # it leads no group
        os.kill(pid, number)


def _become(command: list[str], environment: dict[str, str]) -> NoReturn:
    os.setpgid(0, 0)
    for ignored in (signal.SIGPIPE, signal.SIGXFSZ):  # by Python, which a program would inherit
        signal.signal(ignored, signal.SIG_DFL)
    os.execvpe(command[0], command, os.environ | environment)


def _tell(**news: Any) -> None:
    os.write(1, json.dumps(news).encode() + b"\n")


def _child(request: dict[str, Any], parent: int) -> NoReturn:
    status = 3
    try:
        _set_apart(request, parent)
        if "command" in request:
            _become(request["command"], request["environment"])
        keys = request["keys"] and Path(request["keys"])
        if "engine" in request:
            endpoint = Endpoint.parse(request["url"], keys, "broker")
            serve(endpoint, request["engine"])
        elif request["role"] == RELAY:
            run_relay(Endpoint.parse(request["url"], keys), request["room"])
        else:
            endpoint, seat = Endpoint.parse(request["url"], keys), request["index"]
            run_node(Application(endpoint, request["room"], request["role"], seat, LAUNCHED))
        status = 0
    except (RuleError, AddressError, TransportError, Dismissed) as error:
        print(error, file=sys.stderr)
        status = 2 if isinstance(error, RuleError) else 3
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)


def _set_apart(request: dict[str, Any], parent: int) -> None:
    """Give a new child its own log, its own name, and none of the launcher's plumbing."""
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    log = os.open(request["log"], os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)
    os.dup2(log, 1)
    os.dup2(log, 2)
    if sys.platform == "linux":
        prctl = ctypes.CDLL(None).prctl
        prctl(_SET_DEATH_SIGNAL, signal.SIGKILL)
        prctl(_SET_NAME, request["name"].encode())
    if os.getppid() != parent:
        os._exit(3)
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(process)d %(message)s")


if __name__ == "__main__":
    main()
