"""An observer that samples the resident memory of every process of a live run."""

from collections import defaultdict
from contextlib import suppress
from threading import Event, Thread
from time import monotonic

import psutil

import orchestrator
from orchestrator.experiment import Experiment


class Footprint(orchestrator.Observer):
    """`samples[name]` lists (seconds since the start, resident MB)."""

    def __init__(self, every_s: float) -> None:
        self.samples: dict[str, list[tuple[float, float]]] = defaultdict(list)
        self._every_s, self._over = every_s, Event()

    def began(self, experiment: Experiment) -> None:
        Thread(target=self._sample, daemon=True).start()

    def ended(self) -> None:
        self._over.set()

    def peaks(self, *prefixes: str) -> list[float]:
        return [
            max(size for _, size in samples)
            for name, samples in self.samples.items()
            if name.startswith(prefixes)
        ]

    def _sample(self) -> None:
        me, start = psutil.Process(), monotonic()
        (launcher,) = me.children()
        named = {"orchestrator": me, "launcher": launcher}
        named |= {f"{child.name()} {child.pid}": child for child in launcher.children()}
        while not self._over.wait(self._every_s):
            for name, process in named.items():
                with suppress(psutil.NoSuchProcess):
                    self.samples[name].append(
                        (monotonic() - start, process.memory_info().rss / 1e6)
                    )
