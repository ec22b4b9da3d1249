"""The `bandmarket` command."""

import atexit
import gc
import os
import signal
import sys
from typing import Any, cast

from orchestrator.cli.streams import harden_streams
from orchestrator.machine import ONE_THREAD, YOUNG_OBJECTS


def main() -> None:
    harden_streams()
    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
    if sys.argv[1:2] in (["provider"], ["user"], ["relay"], ["broker"], ["orchestrate"]):
        # Before the slow imports: a container's first process ignores a signal with no handler.
        signal.signal(
            signal.SIGTERM, lambda *_: os._exit(130 if sys.argv[1] == "orchestrate" else 0)
        )
    match sys.argv[1:]:
        case ["provider" | "user" | "relay" as role, *arguments]:
            from nodes.command import main as be_a_node

            sys.exit(be_a_node(cast(Any, role), arguments))
        case _:
            gc.set_threshold(YOUNG_OBJECTS)
            atexit.register(gc.freeze)  # spares the last search, through all that was imported
            from orchestrator.cli.app import app

            app(prog_name="bandmarket")
