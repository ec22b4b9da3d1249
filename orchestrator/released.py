"""What the package keeps only because a release offered it. Nothing new should use it."""

import math
import re
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nodes.code import Code
from nodes.rules import BUILT_IN


class ReleasedBelongings:
    code: Code
    installed_rules: set[str]

    def keep_rule(self, algorithm: str) -> None:
        """Have the rule go along to the workers."""
        if algorithm not in BUILT_IN:
            with self.code:
                self.code.find(algorithm)


class ReleasedJudge:
    accounts: Any

    @property
    def recoveries(self) -> Any:
        return self.accounts.recoveries

    @recoveries.setter
    def recoveries(self, recoveries: Any) -> None:
        self.accounts.recoveries = recoveries

    @property
    def tracking(self) -> Any:
        return self.accounts.tracking


class ReleasedWorker:
    files: Mapping[str, Path]

    def adopt_rules(self) -> None:
        """Use the modules among `files`, whatever else this process has seen by their names."""
        for name, path in self.files.items():
            if "/" not in name:
                if sys.path[0] != str(path.parent):
                    sys.path.insert(0, str(path.parent))
                if getattr(sys.modules.get(path.stem), "__file__", None) != str(path):
                    sys.modules.pop(path.stem, None)


def is_input_of_0_1(path: Path) -> bool:
    """Whether the file is among the inputs of a run's or a sweep's folder of release 0.1."""
    folder = path.absolute().parent
    record = {"link-traces": "result.json", "inputs": "sweep.json"}.get(folder.name)
    if record and (folder.parent / record).is_file():
        with suppress(OSError), (folder.parent / record).open("rb") as text:
            start = text.read(1 << 20)
            # The version is that of the installed package, so the lack of a later field counts too.
            return b'"version": "0.1.' in start or (
                b'"version"' in start and b'"code"' not in start
            )
    return False


_WRAP = 1 << 16
_WINDOWS = r"Reply from |Request timed out|General failure|PING: transmit failed|Destination "


@dataclass
class _Start:
    """One start of ping: each probe's round trip in seconds, by its number."""

    first: int | None = None
    sent: int = 0
    last: int = 0
    probes: dict[int, float] = field(default_factory=dict)

    def record(self, number: int, seconds: float) -> None:
        number += _WRAP * round((self.last - number) / _WRAP) if self.last > _WRAP / 2 else 0
        self.last = max(self.last, number)
        if math.isinf(self.probes.get(number, math.inf)):
            self.probes[number] = seconds

    @property
    def numbers(self) -> range:
        seen = min(self.probes, default=1)
        first = min(seen, self.first if self.first is not None else 1 if self.sent else seen)
        return range(first, max(first + self.sent, self.last + 1 if self.probes else first))


def round_trips(lines: Iterable[str], most: int) -> list[float]:
    """The seconds that release 0.1 saw in the output of ping, or none if there are over `most`."""
    starts = [_Start()]
    for line in (whole[:1000].strip() for whole in lines):
        start, seconds = starts[-1], math.inf
        if time := re.search(r"\b[^\W\d]+([=<])(\d{1,9}(?:[.,]\d+)?) ?ms\b", line):
            seconds = float(time[2].replace(",", ".")) / (1e3 if time[1] == "=" else 2e3)
        if number := re.search(r"\b(?:icmp_[sr]eq|seq)[= ](\d{1,9})\b", line):
            again = int(number[1]) <= 1 and "DUP" not in line and start.last < _WRAP / 2
            if time and again and math.isfinite(start.probes.get(int(number[1]), math.inf)):
                starts.append(start := _Start())
            start.record(int(number[1]), seconds)
        elif re.match(_WINDOWS, line):
            start.record(start.last + 1, seconds)
        elif re.search(r"\bPING(6\(.*--> | )[^\s(]|^Pinging \S", line):
            starts.append(_Start(first=0 if re.search(r"PING6\(|: \d+ data bytes", line) else 1))
        elif (sent := re.search(r"\b(\d{1,9}) packets transmitted", line)) and (
            start.probes or start.first is not None
        ):
            start.sent = int(sent[1])
            starts.append(_Start())
    if sum(len(start.numbers) for start in starts) > most:
        return []
    return [start.probes.get(n, math.inf) for start in starts for n in start.numbers]
