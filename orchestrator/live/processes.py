"""The orchestrator's end of the launcher: start, signal and watch a run's local processes."""

import asyncio
import json
import os
import re
import signal
import subprocess
import sys
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from nodes.code.serving import child_environment
from orchestrator.errors import TestbedError
from orchestrator.machine import ONE_THREAD


class Exit(NamedTuple):
    """`status` is negative for a signal."""

    name: str
    status: int


class Processes:
    """`pids` holds the children that run now. `exits` lists those that ended unasked."""

    def __init__(self, transport: str, logs: Path) -> None:
        self._logs = logs
        self.pids: dict[str, int] = {}
        self.exits: deque[Exit] = deque()
        self._alive: set[str] = set()
        self._ending: set[str] = set()
        self._unread = b""
        self._shares: asyncio.Queue[float] = asyncio.Queue()
        self._failure: str | None = None
        # -P keeps the working folder off the path, where a nodes.py or broker.py could lie.
        search_path = [entry for entry in sys.path if entry]
        with self.log("launcher").open("ab") as log:
            self._launcher = subprocess.Popen(
                [sys.executable, "-P", "-m", "nodes.launcher", transport, *search_path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=os.environ | ONE_THREAD | child_environment(),
                start_new_session=True,
            )
        assert self._launcher.stdin and self._launcher.stdout
        self._requests, self._news = self._launcher.stdin, self._launcher.stdout
        asyncio.get_running_loop().add_reader(self._news, self._read)

    def favour_throughput(self) -> None:
        """Processes started from now on do not interrupt one another when a message wakes them."""
        if hasattr(os, "SCHED_BATCH"):
            with suppress(OSError):
                os.sched_setscheduler(self._launcher.pid, os.SCHED_BATCH, os.sched_param(0))

    async def core_share(self) -> float:
        """What a process of the run can get. Linux schedules their session apart from ours."""
        self._ask(gauge=True)
        return await self._shares.get()

    def log(self, name: str) -> Path:
        return self._logs / f"{name.replace(':', '-')}.log"

    def last_words(self, name: str) -> str:
        """The last line of a process's log, or the error that Node.js follows with its version."""
        with suppress(OSError, IndexError):
            lines = self.log(name).read_text(errors="replace").strip().splitlines()
            errors = [line for line in lines if re.match(r"\w*Error\b", line)]
            return errors[-1] if errors and lines[-1].startswith("Node.js v") else lines[-1]
        return "it left no message"

    def alive(self, name: str) -> bool:
        """True from `start` until the process has been seen to end."""
        return name in self._alive

    def start(self, name: str, **request: Any) -> None:
        self._alive.add(name)
        self._ask(name=name, log=str(self.log(name)), **request)

    def send(self, name: str, number: signal.Signals) -> None:
        self._ask(name=name, signal=number)

    def end(self, name: str, number: signal.Signals) -> None:
        """Send a signal that is meant to end the process, so that its end is no surprise."""
        if name in self._alive:
            self._ending.add(name)
            self.send(name, number)
            self.send(name, signal.SIGCONT)

    def check(self) -> None:
        if self._failure:
            raise TestbedError(self._failure)

    def close(self) -> None:
        """Return once every process of the run has gone."""
        asyncio.get_running_loop().remove_reader(self._news)
        with suppress(OSError):
            self._requests.close()
        if not self._failure:
            with suppress(subprocess.TimeoutExpired):
                self._launcher.wait(10)
        if self._launcher.returncode is None:  # not reaped, so the group's id is still ours
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._launcher.pid, signal.SIGKILL)
            self._launcher.wait()
        for pid in self.pids.values() if self._failure else ():  # programs, each with its group
            with suppress(OSError):
                os.killpg(pid, signal.SIGKILL)
        self._news.close()

    def _ask(self, **request: Any) -> None:
        with suppress(BrokenPipeError):  # `_read` reports the launcher's death
            self._requests.write(json.dumps(request).encode() + b"\n")
            self._requests.flush()

    def _read(self) -> None:
        chunk = os.read(self._news.fileno(), 65_536)
        if not chunk:
            asyncio.get_running_loop().remove_reader(self._news)
            self._failure = f"the process launcher died: {self.last_words('launcher')}"
        *lines, self._unread = (self._unread + chunk).split(b"\n")
        for news in map(json.loads, lines):
            name = news["name"]
            if "error" in news:
                self._failure = f"{name} failed to start: {news['error']}"
            elif "share" in news:
                self._shares.put_nowait(news["share"])
            elif "status" not in news:
                self.pids[name] = news["pid"]
            else:
                del self.pids[name]
                self._alive.discard(name)
                if name not in self._ending:
                    self.exits.append(Exit(name, news["status"]))
                self._ending.discard(name)
