"""The `bandmarket` command."""

import os
import signal
import sys


def main() -> None:
    for library in (
        "OPENBLAS",
        "OMP",
        "MKL",
    ):  # before NumPy loads; the arrays are too small to share
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    if sys.argv[1:2] in (["provider"], ["user"], ["broker"], ["orchestrate"]):
        # Before the slow imports: a container's first process ignores a signal with no handler.
        signal.signal(
            signal.SIGTERM, lambda *_: os._exit(130 if sys.argv[1] == "orchestrate" else 0)
        )
    match sys.argv[1:]:
        case ["provider" | "user" as role, *arguments]:
            from nodes.command import main as be_a_node

            sys.exit(be_a_node("user" if role == "user" else "provider", arguments))
        case _:
            from orchestrator.cli.app import app

            app(prog_name="bandmarket")
