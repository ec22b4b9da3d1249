"""A link trace in a run's folder, which replays as it was played whatever the readers do now.

A folder keeps the delays as they were read, with what was said of them. Release 0.1 kept the
user's file instead, and read the output of ping in another way, which is here for its folders.
"""

import json
import math
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.errors import Caution, code_of
from orchestrator.inputs.delays import LinkTrace
from orchestrator.inputs.input_file import InputFile
from orchestrator.inputs.ping import NUMBER, TIME, WRAP, seconds_of
from orchestrator.tables import limits

_MARK = "# as read by bandmarket: "
_FAILURE = r"Reply from |Request timed out|General failure|PING: transmit failed|Destination "


def kept_text(trace: LinkTrace) -> str:
    """A table that gives exactly these delays, notes and warnings."""
    warnings = [(code_of(warning), warning) for warning in trace.warnings]
    said = json.dumps({"check": _check(trace), "notes": trace.notes, "warnings": warnings})
    ways = zip(trace.uplink.tolist(), trace.downlink.tolist(), strict=True)
    rows = "".join(f"{up!r},{down!r}\n" for up, down in ways).replace("inf", "lost")
    return f"{_MARK}{said}\nuplink_s,downlink_s\n{rows}"


def as_kept(file: InputFile, trace: LinkTrace) -> LinkTrace:
    """`trace` with what was said of it when it was kept, unless it has been edited since."""
    if file.start.startswith(_MARK):
        with suppress(ValueError, TypeError, KeyError, RecursionError):
            said = json.loads(file.start.partition("\n")[0].removeprefix(_MARK))
            if said["check"] == _check(trace):
                warnings = tuple(Caution(str(code), text) for code, text in said["warnings"])
                return replace(trace, notes=tuple(map(str, said["notes"])), warnings=warnings)
    return trace


def _check(trace: LinkTrace) -> int:
    return zlib.crc32(np.array([trace.uplink, trace.downlink], dtype="<f8").tobytes())


def is_of_release_0_1(path: Path) -> bool:
    """Whether the file is among the inputs of a run's or a sweep's folder of that release."""
    record = {"link-traces": "result.json", "inputs": "sweep.json"}.get(path.absolute().parent.name)
    if record is None or not (saved := path.absolute().parent.parent / record).is_file():
        return False
    with suppress(OSError), saved.open("rb") as text:
        # The version is that of the installed package, so the lack of a later field counts too.
        start = text.read(limits.MIB)
        return b'"version": "0.1.' in start or (b'"version"' in start and b'"code"' not in start)
    return False


@dataclass
class _Start:
    first: int | None = None
    sent: int = 0
    last: int = 0
    probes: dict[int, float] = field(default_factory=dict)

    def record(self, number: int, seconds: float) -> None:
        number += WRAP * round((self.last - number) / WRAP) if self.last > WRAP / 2 else 0
        self.last = max(self.last, number)
        if math.isinf(self.probes.get(number, math.inf)):
            self.probes[number] = seconds

    @property
    def numbers(self) -> range:
        seen = min(self.probes, default=1)
        first = min(seen, self.first if self.first is not None else 1 if self.sent else seen)
        return range(first, max(first + self.sent, self.last + 1 if self.probes else first))


def round_trips_in_0_1(file: InputFile) -> Floats:
    """The round trips, in seconds, that release 0.1 saw in the output of ping."""
    starts = [_Start()]
    for _, whole in file.lines():
        line, start = whole[:1000].strip(), starts[-1]
        number, time = NUMBER.search(line), TIME.search(line)
        if number:
            again = int(number[1]) <= 1 and "DUP" not in line and start.last < WRAP / 2
            if time and again and math.isfinite(start.probes.get(int(number[1]), math.inf)):
                starts.append(start := _Start())
            start.record(int(number[1]), seconds_of(time))
        elif re.match(_FAILURE, line):
            start.record(start.last + 1, seconds_of(time))
        elif re.search(r"\bPING(6\(.*--> | )[^\s(]|^Pinging \S", line):
            starts.append(_Start(first=0 if re.search(r"PING6\(|: \d+ data bytes", line) else 1))
        elif (sent := re.search(r"\b(\d{1,9}) packets transmitted", line)) and (
            start.probes or start.first is not None
        ):
            start.sent = int(sent[1])
            starts.append(_Start())
    count = sum(len(start.numbers) for start in starts)
    limits.at_most(file.path, count, "messages", limits.MAX_TRACE_ROWS)
    return np.array([one.probes.get(n, math.inf) for one in starts for n in one.numbers])
