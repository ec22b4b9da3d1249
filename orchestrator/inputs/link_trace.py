"""A recorded network trace, of any kind, as each message's one-way delay or its loss."""

from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.errors import InputError
from orchestrator.inputs import forms, kept, ping, sense
from orchestrator.inputs.delays import LinkTrace, halved, read_delay_table
from orchestrator.inputs.input_file import InputFile, counted


def link_trace_of(path: str | PathLike[str], columns: str | None = None) -> LinkTrace:
    """The delays of both ways, and how the file was read. `columns` declares a table."""
    file = InputFile.of(Path(path), "link_trace", {}, columns)
    if (file.declaration.roles or file.given.keys() - {"encoding"}) and ping.is_ping(file):
        raise InputError(f"{path} is ping's output, on which {columns!r} has no effect")
    if kept.is_of_release_0_1(file.path) and ping.is_ping(file):
        trace = _as_played(file)
    else:
        trace = forms.read(file, read_delay_table)
    sense.of_delays(file, trace.uplink, trace.downlink)
    up, down = (int(np.isinf(way).sum()) for way in (trace.uplink, trace.downlink))
    lost = f"{up:,} lost" if up == down else f"{up:,} lost up and {down:,} down"
    file.counts = f"{counted(len(trace.uplink), 'message')}, {lost}"
    return kept.as_kept(file, trace.read_from(file))


def _as_played(file: InputFile) -> LinkTrace:
    """The output of ping as release 0.1 played it, with a warning if it reads otherwise now."""
    file.kind, file.options = "ping's output", replace(file.options, encoding="latin-1")
    played, now = kept.round_trips_in_0_1(file), "is refused"
    with suppress(InputError):
        trips = 2 * ping.read_ping(replace(file, remarks=[], warnings=[])).uplink
        now = f"gives {counted(len(trips), 'message')}, {np.isinf(trips).sum():,} lost"
        if np.array_equal(trips, played):
            return ping.read_ping(file)
    if not np.isfinite(played).any():
        return ping.read_ping(file)
    file.rows = len(played)
    file.warn(
        "trace_as_played",
        f"replayed as release 0.1 read it, which may be wrong: {counted(len(played), 'message')}, "
        f"{np.isinf(played).sum():,} lost. Outside this folder the log {now}",
    )
    return halved(file, played)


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
