"""The output of ping on Linux, BusyBox, macOS and Windows, as round trips.

A probe that was sent and has no reply was lost. Probes are known by their numbers, so a late
reply counts and a duplicate does not. Windows numbers none, and writes a line for each, in the
user's language. Wherever ping states its own totals, the reading is checked against them.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bandmarket.errors import InputError
from orchestrator.inputs.delays import LinkTrace, halved, is_delay_header
from orchestrator.inputs.input_file import InputFile, counted
from orchestrator.tables import limits

_BANNER = re.compile(r"\bPING(6\(.*--> | )(?P<host>[^\s(]+)")
# The banners of BSD and BusyBox, which count from 0. Linux counts from 1.
_FROM_ZERO = re.compile(r"PING6\(| \(\S+\)( from \S+)?: \d+ data bytes")
_NUMBER = re.compile(r"\b(?:icmp_[sr]eq|seq)[= ](\d{1,9})\b")
_TIME = re.compile(r"\b[^\W\d]+([=<])(\d{1,9}(?:[.,]\d+)?) ?ms\b")
_TOTALS = re.compile(
    r"\b(\d{1,9}) (?:packets transmitted|[^\d,=]+(?=, \d+ [^\d,]+,.*%))(?:, (\d{1,9}) ([^,]*))?"
)
_ADDRESS = re.compile(r"\d+(?:\.\d+){3}|[0-9a-f]*:[0-9a-f]*:[0-9a-f:]*[0-9a-f]")

# Windows translates every word, but not the shape of its lines.
_WINDOWS_TIME = re.compile(r"([=<]) ?(\d{1,9}) ?[^\s\d,=]{1,5}(?: TTL=\d+)?$")
_WINDOWS_TOTALS = re.compile(r"= ?(\d{1,9})[^\d=]+= ?(\d{1,9})[^\d=]+(?<!TTL)= ?\d+ ?(?:[(（]|$)")
_WINDOWS_FAILURE = re.compile(
    r"Reply from |Request timed out|General failure|transmit failed|Destination "
)
_LINE = re.compile(
    r"icmp_[sr]eq[= ]\d|bytes from .* seq=\d|^PING6?[ (].*bytes|^Pinging .* bytes"
    r"|[=<] ?\d+ ?[^\s\d]{1,5} TTL=\d|:[0-9a-f:%]+ ?: \w+[=<]\d+ ?ms *$",
    re.M,
)
_WRAP = 1 << 16
_REORDERED = 2  # how far behind the newest reply an unmarked duplicate may come
_TOLERATED = 0.01  # the share of the probes by which the totals may differ, with a warning


class _Probe(NamedTuple):
    number: int
    seconds: float  # inf for a line that reports no reply
    source: str = ""
    is_duplicate: bool = False


@dataclass
class _Start:
    """One start of ping. `first` is the number from which its banner or its totals say it counts.

    `errors` counts the lines that Windows takes for received although they report a failure.
    """

    first: int | None = None
    probes: list[_Probe] = field(default_factory=list)
    sent: int | None = None
    received: int | None = None
    totals_line: int = 0
    errors: int = 0


def is_ping(file: InputFile) -> bool:
    return bool(_LINE.search(file.start)) and not file.has_header(is_delay_header)


def read_ping(file: InputFile) -> LinkTrace:
    """Several starts of ping in one file follow each other."""
    file.options = replace(file.options, encoding="latin-1")  # only words that are not read differ
    lines = []
    for row, line in file.lines():
        lines.append((row, line[:300].strip()))
        limits.at_most(file.path, len(lines), "lines so far", 6 * limits.MAX_TRACE_ROWS)
    is_numbered = any(
        _NUMBER.search(line) or re.match("PING6?[ (]", line) for _, line in lines[:1000]
    )
    hosts, trips, runs, duplicates = set[str](), list[float](), 0, 0
    counts = []
    for start in (_numbered if is_numbered else _windows)(file, lines, hosts):
        parts, replies = _runs(start), 0
        for index, part in enumerate(parts):
            numbers = _numbers(start, part, index == 0, index == len(parts) - 1)
            limits.at_most(file.path, len(trips) + len(numbers), "messages", limits.MAX_TRACE_ROWS)
            trips += [part.get(number, math.inf) for number in numbers]
            runs, replies = runs + bool(numbers), replies + _replies(part)
        duplicates += sum(math.isfinite(probe.seconds) for probe in start.probes) - replies
        counts.append((start, len(numbers), _replies(parts[-1])))
    if not any(map(math.isfinite, trips)):
        raise InputError(
            f"{file.path} is ping's output with no reply in it; expected a line for each reply: "
            "run ping without -q or -f"
        )
    for start, probes, replies in counts:
        _check_totals(file, start, probes, replies)
    file.rows = len(trips)
    if runs > 1:
        file.remarks.append(f"{counted(runs, 'start')} of ping follow each other")
    if duplicates:
        file.remarks.append(f"{counted(duplicates, 'duplicate')} ignored")
    if len(hosts) > 1:
        file.warn(
            "several_paths",
            f"{len(hosts):,} hosts were pinged, but all replies are replayed as one path's",
        )
    return halved(file, np.array(trips))


def _numbered(file: InputFile, lines: list[tuple[int, str]], hosts: set[str]) -> Iterator[_Start]:
    """The starts in the output of a ping that numbers its probes. Adds to the `hosts` pinged."""
    start = _Start()
    for row, line in lines:
        if number := _NUMBER.search(line):
            time, source = _TIME.search(line), _ADDRESS.search(line.rpartition("] ")[2])
            if "bytes from" in line and not time and "ttl=" in line:
                raise InputError(
                    f"{file.path}, line {row}: found {line[:80]!r}; expected a reply with its "
                    "time: delete a line that was cut short, or ping with 16 bytes or more"
                )
            probe = int(number[1]), _seconds(time), source[0] if source else "", "DUP" in line
            start.probes.append(_Probe(*probe))
        elif banner := _BANNER.search(line):
            yield start
            start = _Start(first=0 if _FROM_ZERO.search(line) else 1)
            hosts.add(banner["host"])
        elif (totals := _TOTALS.search(line)) and (start.probes or start.first is not None):
            start.sent, start.totals_line = int(totals[1]), row
            start.received = int(totals[2]) if totals[2] else None
            if start.first is None and totals[3]:
                start.first = 0 if totals[3] == "packets received" else 1
            yield start
            start = _Start()
    yield start


def _windows(file: InputFile, lines: list[tuple[int, str]], hosts: set[str]) -> Iterator[_Start]:
    """The starts in the output of Windows' ping. Adds to the `hosts` pinged.

    A line that ends in a colon is the banner if probes follow it. In another language than English,
    any other line among the probes is a failure.
    """
    is_english = any(line.startswith("Pinging ") or "Reply from " in line for _, line in lines)
    start, among_probes, unknown = _Start(), False, 0
    for index, (row, line) in enumerate(lines):
        time = _WINDOWS_TIME.search(line) if line.count("=") < 3 or "TTL=" in line else None
        if totals := _WINDOWS_TOTALS.search(line):
            # Ctrl-Break prints the totals so far, and ping goes on.
            start.sent, start.received, start.totals_line = int(totals[1]), int(totals[2]), row
            among_probes, unknown = False, 0
        elif line.endswith((":", "：")):
            after_totals = not among_probes and not re.search(r"\d", line)
            following = lines[index + 1][1] if index + 1 < len(lines) else ""
            if not (after_totals or _WINDOWS_TOTALS.search(following)):
                yield start
                start, among_probes = _Start(first=1), True
                named = _ADDRESS.search(line) or re.search(r"(?<=^Pinging )\S+", line)
                hosts.update([named[0]] if named else [])
        elif (
            time
            or _WINDOWS_FAILURE.search(line)
            or (not is_english and among_probes and _is_sentence(line))
        ):
            start.probes.append(_Probe(len(start.probes) + 1, _seconds(time)))
            start.errors += not time and bool(_ADDRESS.search(line) or "Reply from " in line)
            start.sent = start.received = None
            among_probes, unknown = True, unknown + (not time and not is_english)
    if unknown:
        file.warn(
            "ping_unchecked",
            f"{counted(unknown, 'line')} with no time taken as lost, and the log has no totals to "
            "check that by; let ping end by itself or with Ctrl-C",
        )
    yield start


def _is_sentence(line: str) -> bool:
    """Whether a line could be one of ping's messages, and is no prompt or bare time stamp."""
    return not re.search(r"[>\\]", line) and len(re.findall(r"[^\x00-@]", line)) >= 4


def _seconds(time: re.Match[str] | None) -> float:
    """Windows writes `time<1ms` for a round trip that it cannot resolve, which counts as half."""
    if not time:
        return math.inf
    return float(time[2].replace(",", ".")) / (1e3 if time[1] == "=" else 2e3)


def _runs(start: _Start) -> list[dict[int, float]]:
    """Each probe's round trip by its number: one dict, or more if banners were filtered out."""
    whole = _split(start, restarts=False)
    if start.received == _replies(whole[0]) and start.first is not None:
        return whole
    return _split(start, restarts=True)


def _split(start: _Start, restarts: bool) -> list[dict[int, float]]:
    runs, sources, last = [dict[int, float]()], dict[int, str](), 0
    for number, seconds, source, is_duplicate in start.probes:
        number += _WRAP * round((last - number) / _WRAP) if last > _WRAP / 2 else 0
        answered = math.isfinite(runs[-1].get(number, math.inf))
        # A host that answers probe 0 or 1 a second time, unmarked, has been pinged anew.
        again = answered and number <= 1 and source == sources[number] and not is_duplicate
        reordered = start.first is not None and len(runs) == 1 and last - number <= _REORDERED
        if restarts and again and math.isfinite(seconds) and not reordered:
            runs.append({})
            last, answered = 0, False
        if not answered:
            runs[-1][number], sources[number] = seconds, source
        last = max(last, number)
    return runs


def _replies(run: dict[int, float]) -> int:
    return sum(map(math.isfinite, run.values()))


def _numbers(start: _Start, run: dict[int, float], is_first: bool, is_last: bool) -> range:
    """The numbers of the probes that were sent. The totals are those of the last run."""
    sent, seen = (start.sent or 0) * is_last, min(run, default=1)
    first = min(seen, start.first) if start.first is not None and is_first else seen
    if sent:
        first = 1 if max(run, default=0) == sent and seen > 0 else min(first, 1)
    return range(first, max(first + sent, max(run, default=first - 1) + 1))


def _check_totals(file: InputFile, start: _Start, probes: int, replies: int) -> None:
    if start.sent is None:
        return
    stated = replies if start.received is None else start.received
    apart = max(abs(probes - start.sent), replies - stated, stated - replies - start.errors)
    if not apart:
        return
    doubt = (
        f"ping's totals say {start.sent:,} sent and {stated:,} received, but the lines above them "
        f"show {probes:,} and {replies:,}"
    )
    if apart > _TOLERATED * start.sent:
        raise InputError(
            f"{file.path}, line {start.totals_line}: {doubt}; expected the whole log. To replay "
            f"only the lines that are there, delete line {start.totals_line}"
        )
    file.warn("ping_totals", doubt)
