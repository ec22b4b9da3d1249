"""Keeps the solver's linear algebra on one thread.

Its products are small, and a BLAS thread that waits for a busy core costs many times what it saves.
OpenBLAS has one limit for the whole process, which threadpoolctl lets only one thread change at a
time. So solves in several threads take turns for their matrix work, and for nothing else.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from threading import Lock
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from bandmarket.arrays import Floats

SHORT = 5000  # entries; OpenBLAS shares out a dot product from twice as many

_turn = Lock()
if hasattr(os, "register_at_fork"):  # a child must inherit neither the lock nor the limit
    os.register_at_fork(
        before=_turn.acquire, after_in_parent=_turn.release, after_in_child=_turn.release
    )


@cache
def _libraries(with_scipy: bool) -> Any:
    """Looking takes milliseconds, so it is repeated only once SciPy has loaded its own BLAS."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    with _turn:
        # Setting a limit costs as much as a small Newton step, and a worker has one thread already.
        blas = _libraries("scipy.sparse.linalg" in sys.modules)
        limited = all(library.num_threads == 1 for library in blas.lib_controllers)
        with nullcontext() if limited else blas.limit(limits=1):
            yield


def dot(left: Floats, right: Floats) -> np.float64:
    """A dot product that needs no limit, since a long one does not go through BLAS."""
    product: np.float64 = left.dot(right) if len(left) <= SHORT else np.einsum("i,i", left, right)
    return product
