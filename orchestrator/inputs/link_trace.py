"""A recorded network trace, of any kind, as each message's one-way delay or its loss."""

from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.errors import InputError
from orchestrator.inputs import forms
from orchestrator.inputs.delays import LinkTrace, read_delay_table
from orchestrator.inputs.input_file import InputFile, counted
from orchestrator.tables.table import ReadOptions


def link_trace_of(path: str | PathLike[str]) -> LinkTrace:
    """The delays of both ways, and how the file was read."""
    file = InputFile(Path(path), "link_trace", {}, ReadOptions(flags=False))
    trace = forms.read(file, read_delay_table)
    up, down = (int(np.isinf(way).sum()) for way in (trace.uplink, trace.downlink))
    lost = f"{up:,} lost" if up == down else f"{up:,} lost up and {down:,} down"
    file.counts = f"{counted(len(trace.uplink), 'message')}, {lost}"
    return trace.read_from(file)


def read_link_trace(
    path: str | PathLike[str], direction: Literal["uplink", "downlink"] | None = None
) -> Floats:
    """Shape (messages,): one-way delays in seconds, with inf for a message that was lost.

    Args:
        path: The output of ping, or a table of delays.
        direction: Which way to give. Needed only for a trace in which the two ways differ.
    """
    trace = link_trace_of(path)
    ways = {"uplink": trace.uplink, "downlink": trace.downlink}
    if direction not in ways and (direction or not np.array_equal(trace.uplink, trace.downlink)):
        raise InputError(f"{path}: direction is {direction!r}; expected 'uplink' or 'downlink'")
    return ways[direction or "uplink"]
