"""What a user's code may do in place of returning: raise, exit, or go on for ever.

A `Watch` looks at the stack ten times a second, so calls cost no more for being watched. It counts
looks and not seconds, so time for which the process stood still counts against nobody.
"""

import ctypes
import os
import signal
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from traceback import extract_tb, walk_tb
from types import CodeType, FrameType, TracebackType
from typing import Any, NoReturn, Self

from bandmarket.errors import InputError
from nodes.code.sources import OURS, is_library

FAULTS = (Exception, SystemExit)
CALL_S = 10.0  # the default limit of one call
LOADING = 6  # an import or a constructor may take this many times the limit
LOOK_S = 0.1
HURRIED_S = 1.0  # the limit once the run is to end
REPEAT_S = 0.3  # the limit for a function that has been stuck before
SLACK = 5  # neither of those two is less than this many times the longest call that returned
DEFIANT_S = 2.0  # for which a call may catch or ignore its interruption
_ADVICE = "--call-timeout sets the limit of one call"
_CALLBACKS = ("announced", "began", "observed", "ended", "recorded", "advanced")


class RuleError(InputError):
    """A user's code cannot be loaded, or broke its interface."""


class Stuck(RuleError):
    """Raised inside a call that has not returned in time."""

    def __init__(self, message: str = "") -> None:
        super().__init__(message or _messages.get(threading.get_ident(), ""))


_watched: set[tuple[int, int]] = set()  # a watch inside another of the same code leaves it to that
_messages: dict[int, str] = {}  # by thread: another thread can raise only a class in it


def describe(error: BaseException) -> str:
    """An exception in one line."""
    if isinstance(error, SystemExit):
        return f"SystemExit: it called exit({'' if error.code is None else repr(error.code)})"
    return f"{type(error).__name__}: {error}"


def place_of(error: BaseException) -> str:
    """The last line of the user's own that `error` passed through, or else the last of all."""
    frames = extract_tb(error.__traceback__)
    frame = ([one for one in frames if not is_library(one.filename)] or frames)[-1]
    return f"{frame.filename}, line {frame.lineno}"


def exit_at_once(error: RuleError) -> None:
    os.write(2, f"error: {error}\n".encode(errors="replace"))
    os._exit(2)


@contextmanager
def no_silent_exit() -> Iterator[None]:
    """Meanwhile `os._exit` in a user's code is `sys.exit`, since its status would be misread."""
    real, pid = os._exit, os.getpid()

    def checked(status: int) -> NoReturn:
        if os.getpid() == pid and not is_library(sys._getframe(1).f_code.co_filename):
            raise SystemExit(status)
        real(status)

    os._exit = checked
    try:
        yield
    finally:
        os._exit = real


class Watch:
    """While entered, ends each call from our code into `modules` that outlasts `limit_s`.

    The limit is short once `hurried()`, or once the call alone has used up `timeout_s`.
    `give_up` is called for a call that cannot be ended.
    `slow` is told of a call that has lasted `HURRIED_S`, and with None when it has returned.
    """

    def __init__(
        self,
        modules: Collection[str],
        limit_s: float = CALL_S,
        hurried: Callable[[], bool] = bool,
        give_up: Callable[[RuleError], None] = exit_at_once,
        slow: Callable[[str | None], None] = lambda _: None,
    ) -> None:
        self.limit_s, self.hurried, self.timeout_s = limit_s, hurried, float("inf")
        self._modules, self._give_up, self._slow = modules, give_up, slow
        self._call: FrameType | None = None
        self._looks = self._longest = self._ended_at = 0
        self._message = ""
        self._stuck: set[CodeType] = set()
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        """A timer's signal also ends a sleep or a long search, but only on the main thread."""
        self._thread, self._stack = threading.get_ident(), ExitStack()
        if (watched := (self._thread, id(self._modules))) in _watched:
            return self
        _watched.add(watched)
        self._stack.callback(_watched.remove, watched)
        if self._took_the_alarm():
            signal.setitimer(signal.ITIMER_REAL, LOOK_S, LOOK_S)
            self._stack.callback(signal.signal, signal.SIGALRM, signal.SIG_DFL)
            self._stack.callback(signal.setitimer, signal.ITIMER_REAL, 0)
        else:
            done = threading.Event()
            threading.Thread(target=self._look_from_aside, args=(done,), daemon=True).start()
            self._stack.callback(done.set)
        return self

    def __exit__(self, _: Any, error: BaseException | None, trace: TracebackType | None) -> None:
        self._stack.close()
        self._call = None
        if isinstance(error, SystemExit | Stuck):
            frames = [frame for frame, _ in walk_tb(trace)]
            if own := self._own_frames(frames):
                name = f"{own[0].f_globals['__name__']}:{own[0].f_code.co_qualname}"
                raise RuleError(f"{name} failed: {describe(error)} ({place_of(error)})") from error

    def _took_the_alarm(self) -> bool:
        on_main = threading.current_thread() is threading.main_thread()
        if not (on_main and hasattr(signal, "setitimer")) or signal.getsignal(signal.SIGALRM):
            return False
        signal.signal(signal.SIGALRM, self._signalled)
        return bool(signal.getsignal(signal.SIGALRM))

    def _signalled(self, _: int, frame: FrameType | None) -> None:
        if message := self._look(frame):
            raise Stuck(message)

    def _look_from_aside(self, done: threading.Event) -> None:
        while not done.wait(LOOK_S):
            if message := self._look(sys._current_frames().get(self._thread)):
                _messages[self._thread] = message
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(self._thread), ctypes.py_object(Stuck)
                )

    def _look(self, frame: FrameType | None) -> str | None:
        """Why the present call is to end, if it is."""
        frames: list[FrameType] = []
        while frame is not None and self._modules:
            frames.insert(0, frame)
            frame = frame.f_back
        own = self._own_frames(frames)
        if not own or own[0] is not self._call:
            if self._looks * LOOK_S >= HURRIED_S:
                self._slow(None)
            if self._call is not None and not (self._ended_at or _loading(self._call)):
                self._longest = max(self._longest, self._looks)
            self._call, self._looks, self._ended_at = own[0] if own else None, 0, 0
            return None
        self._looks += 1
        call, seconds = own[0], self._looks * LOOK_S
        name = f"{call.f_globals['__name__']}:{call.f_code.co_qualname}"
        place = f"{own[-1].f_code.co_filename}, line {own[-1].f_lineno}"
        if self._looks == round(HURRIED_S / LOOK_S):
            self._slow(f"{name} had not returned when the run ended; {_ADVICE} ({place})")
        limit_s, least_s = self.limit_s, SLACK * self._longest * LOOK_S
        if call.f_code in self._stuck:
            limit_s = min(limit_s, max(REPEAT_S, least_s))
        elif _loading(call):
            limit_s *= LOADING
        hurried = self.hurried() or seconds >= self.timeout_s
        if self._ended_at:
            message = self._message
        elif hurried and max(HURRIED_S, least_s) <= seconds < limit_s:
            message = "it had not returned when the run was to end"
        elif seconds >= limit_s:
            message = f"it did not return within {limit_s:g} s; {_ADVICE}"
        else:
            return None
        self._stuck.add(call.f_code)
        self._ended_at, self._message = self._ended_at or self._looks, message
        if self._looks - self._ended_at == round(DEFIANT_S / LOOK_S):
            self._give_up(RuleError(f"{name} failed: {message} ({place})"))
        return message

    def _own_frames(self, frames: list[FrameType]) -> list[FrameType]:
        """The user's frames inside ours, outermost first. None in an observer or a debugger."""
        names = [str(frame.f_globals.get("__name__")) for frame in frames]
        with suppress(StopIteration):
            ours = next(k for k, name in enumerate(names) if name.partition(".")[0] in OURS)
            own = [frames[k] for k in range(ours, len(frames)) if names[k] in self._modules]
            if own and own[0].f_code.co_name not in _CALLBACKS and "bdb" not in names:
                return own
        return []


def _loading(call: FrameType) -> bool:
    return call.f_code.co_name in ("<module>", "__init__")
