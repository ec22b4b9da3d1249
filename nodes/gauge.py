"""Where this process runs, and how much work it can get done there just now."""

import os
import socket
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from time import monotonic, thread_time
from typing import Any, NamedTuple

import numpy as np

SAMPLE_S = 0.06
HOST = "BANDMARKET_HOST"  # names the host from inside a container, whose own name is not the host's


class Gauge(NamedTuple):
    """`share` of a core, between 0 and 1. `speed` is in test steps a second of processor time."""

    share: float
    speed: float


def gauge() -> Gauge:
    """It keeps the calling thread busy for a moment, on arrays as small as a node's."""
    values, steps = np.ones(8), 0
    start, used = monotonic(), thread_time()
    while not steps or monotonic() - start < SAMPLE_S:
        np.sqrt(values + 1).sum()
        steps += 1
    elapsed_s = monotonic() - start
    share = min(max((thread_time() - used) / elapsed_s, 0.01), 1.0)
    return Gauge(share, steps / (share * elapsed_s))


def core_share() -> float:
    """The `share` of `gauge`."""
    return gauge().share


def whereabouts() -> dict[str, Any]:
    """The `host`'s name, a word for the `machine`, and the `cores` of it that this process may use.

    Containers have names of their own but share a kernel, so the machine is known by its boot.
    """
    host = machine = os.environ.get(HOST) or socket.gethostname()
    with suppress(OSError):
        machine = Path("/proc/sys/kernel/random/boot_id").read_text()
    cores = (
        os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    )
    word = sha256(os.fsencode(machine)).hexdigest()[:12]
    return {
        "host": os.fsencode(host).decode(errors="replace"),
        "machine": word,
        "cores": sorted(cores),
    }
