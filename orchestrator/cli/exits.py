"""How a command ends: one line on standard error and the exit status of its cause."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from threading import Event as Flag
from typing import Any

import typer

from bandmarket.errors import InputError, SolverError
from broker import AddressError, TransportError
from nodes.code import describe, place_of
from orchestrator.cli.text import printable
from orchestrator.errors import TestbedError

NOT_CONVERGED, BAD_INPUT, TESTBED_FAILED, INTERRUPTED = 1, 2, 3, 130


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Python's own status for a crash is 1, which would read as "did not converge"."""

    @wraps(command)
    def guarded_command(**arguments: Any) -> None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            return command(**arguments)
        except typer.Exit:
            raise
        except KeyboardInterrupt:
            status, message = INTERRUPTED, "interrupted"
        except (InputError, AddressError) as error:
            status, message = BAD_INPUT, f"error: {error}"
        except (TestbedError, TransportError, SolverError, OSError) as error:
            status, message = TESTBED_FAILED, f"error: {error}"
        except SystemExit as error:
            status, message = BAD_INPUT, f"error: {describe(error)} ({place_of(error)})"
        except MemoryError:
            status, message = TESTBED_FAILED, "error: out of memory"
        except Exception as error:
            if os.environ.get("BANDMARKET_DEBUG"):
                raise
            status = TESTBED_FAILED
            message = f"internal error: {error!r}. Set BANDMARKET_DEBUG=1 for the traceback"
        print(printable(message), file=sys.stderr)
        raise typer.Exit(status)

    return guarded_command


@contextmanager
def stop_on_signals() -> Iterator[Flag]:
    """The first Ctrl-C or SIGTERM sets the flag, for an orderly end. A second one interrupts."""
    stop = Flag()

    def asked(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    before = {number: signal.signal(number, asked) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
