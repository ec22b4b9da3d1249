"""A recorded network trace, of any kind, as each message's one-way delay or its loss."""

from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.errors import InputError
from orchestrator import released
from orchestrator.inputs import forms, kept, ping, sense
from orchestrator.inputs.delays import LinkTrace, halved, read_delay_table
from orchestrator.inputs.input_file import InputFile, counted
from orchestrator.tables import limits


def link_trace_of(path: str | PathLike[str], columns: str | None = None) -> LinkTrace:
    """The delays of both ways, and how the file was read. `columns` declares a table."""
    file = InputFile.of(Path(path), "link_trace", {}, columns)
    if (file.declaration.roles or file.given.keys() - {"encoding"}) and ping.is_ping(file):
        raise InputError(f"{path} is ping's output, on which {columns!r} has no effect")
    if released.is_input_of_0_1(file.path) and ping.is_ping(file):
        trace = _as_played(file)
    else:
        trace = forms.read(file, read_delay_table)
    sense.of_delays(file, trace.uplink, trace.downlink)
    up, down = (int(np.isinf(way).sum()) for way in (trace.uplink, trace.downlink))
    lost = f"{up:,} lost" if up == down else f"{up:,} lost up and {down:,} down"
    file.counts = f"{counted(len(trace.uplink), 'message')}, {lost}"
    notes, warnings = kept.said_of(file)
    return replace(trace, files=(file,), notes=notes, warnings=warnings)


def _as_played(file: InputFile) -> LinkTrace:
    """The output of ping as release 0.1 played it, with a warning if it reads otherwise now."""
    file.kind, file.options = "ping's output", replace(file.options, encoding="latin-1")
    trips = released.round_trips((line for _, line in file.lines()), limits.MAX_TRACE_ROWS)
    with suppress(InputError):
        now = ping.read_ping(replace(file, remarks=[], warnings=[]))
        trips = [] if (2 * now.uplink).tolist() == trips else trips
    if not np.isfinite(trips).any():
        return ping.read_ping(file)
    doubt = "replayed as release 0.1 read it, which may be wrong: outside this folder the log"
    file.warn("trace_as_played", f"{doubt} gives other messages, or is refused")
    return halved(file, np.array(trips))


def read_link_trace(
    path: str | PathLike[str],
    direction: Literal["uplink", "downlink"] | None = None,
    columns: str | None = None,
) -> Floats:
    """Shape (messages,): one-way delays in seconds, with inf for a message that was lost.

    Args:
        path: The output of ping, or a table of delays.
        direction: Which way to give. Needed only for a trace in which the two ways differ.
        columns: The table's declaration, as `trace_columns` takes it, such as `rtt_ms=3`.
    """
    trace = link_trace_of(path, columns)
    ways = {"uplink": trace.uplink, "downlink": trace.downlink}
    if direction not in ways and (direction or not np.array_equal(trace.uplink, trace.downlink)):
        raise InputError(f"{path}: direction is {direction!r}; expected 'uplink' or 'downlink'")
    return ways[direction or "uplink"]
