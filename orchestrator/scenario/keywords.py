"""The settings as keyword arguments, spelt out so that editors and `help()` show them.

An editor reads no schema, so `Settings` repeats its keys; a test holds the two together.
"""

from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from inspect import Parameter, cleandoc, signature
from os import PathLike
from textwrap import fill
from typing import Any, TypedDict, TypeVar

from nodes.rules import Rule
from orchestrator.scenario.schema import Scenario, meaning_of

Function = TypeVar("Function", bound=Callable[..., Any])
HEADING = "Keyword Args:"

_Number = float | str
_Each = _Number | Sequence[_Number]
_File = str | PathLike[str]
_Rows = _File | Any  # or a DataFrame
_Time = str | int | timedelta
_Table = Mapping[str, Any]


class Settings(TypedDict, total=False):
    radio: str
    interference: bool
    carrier: _Each
    power: _Each
    height: _Each
    antenna_gain: _Each
    azimuth: _Each
    downtilt: _Each
    los: str
    shadowing: bool
    grid: int
    spacing: _Number
    sectors: int
    small_cells: int
    small_power: _Number
    small_carrier: _Number
    hotspots: int
    hotspot_share: _Number
    hotspot_radius: _Number
    movement_start: _Number
    columns: str | _Table
    site_columns: str | _Table
    position_columns: str | _Table
    where: str | Sequence[str]
    position_where: str | Sequence[str]
    within: _Each
    layout: str
    header: int
    unheard: _Each
    unit: str
    signal: str
    encoding: str
    decimal: str
    delimiter: str
    sheet: str
    variable: str
    users: int
    providers: int
    seed: int
    area: _Number
    channels: Any
    channel_model: str | Callable[[int], Any]
    rssi: _Rows
    sites: _Rows
    positions: _Rows
    capacity: _Each
    bandwidth: _Each
    utility: Any
    alpha: _Each
    shift: _Each
    scale: _Each
    weight: _Each
    range: _Number
    fading: str
    rician_k: _Number
    path_loss: _Number
    noise: _Number
    loss: _Number
    burst: _Number
    latency: _Time
    jitter: _Time
    distribution: str
    duplicate: _Number
    reorder: _Number
    half_loss_channel: _Number
    link_trace: _Rows
    trace_columns: str | _Table
    reliable: bool
    duplex: bool
    coherence: _Time
    speed: _Number
    playback: _Number
    average: _Time
    motion_until: _Time
    all_pairs: bool
    transport: str
    broker: str
    keys: _File
    tick: _Time
    lockstep: bool
    users_per_process: int
    node: str | Sequence[str]
    algorithm: str | type[Rule]
    code: _File
    call_timeout: _Time
    rates: str
    demand_rate: _Number
    price_rate: _Number
    rate_spread: _Number
    options: _Table
    lease: int | str
    bits: int
    channel_error: _Number
    tick_spread: _Number
    skip: _Number
    deadband: _Number | None
    uplink: _Table
    downlink: _Table
    overrides: Sequence[_Table]
    events: Sequence[_Table]
    traffic: str
    load: _Number
    file_size: str
    busy: _Time
    idle: _Time
    traffic_file: _File
    traffic_columns: str
    equilibrium: bool
    tolerance: _Number
    hold: int
    max_rounds: int
    measure_from: int
    timeout: _Time
    record: str | Sequence[str]
    no_fading: bool


def takes_settings(function: Function) -> Function:
    """Add the settings to the signature and the docstring of a function that takes `**flags`."""
    keys = [key for key in Scenario.model_fields if key != "format"]
    *own, rest = (whole := signature(function)).parameters.values()
    added = [Parameter(key, Parameter.KEYWORD_ONLY, default=...) for key in keys]
    vars(function)["__signature__"] = whole.replace(parameters=[*own, *added, rest])
    indents: dict[str, Any] = {"initial_indent": " " * 4, "subsequent_indent": " " * 8}
    lines = (fill(f"{key}: {meaning_of(key)}", 96, **indents) for key in keys)
    function.__doc__ = "\n".join([cleandoc(function.__doc__ or ""), "", HEADING, *lines])
    return function
