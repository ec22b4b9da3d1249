"""A whole market in one .npz file, exactly and without pickles.

The array `market` is UTF-8 JSON: the format's version, the sizes, the names, the notes and the
radio's single values. The other arrays are numbers. A user's own
utility or channel model is there by its reference, and loading runs none of it. What a market
lacks, such as interference or movement, its file may lack too. A loaded file is checked like any
other input.
"""

import json
import zipfile
from dataclasses import fields, replace
from itertools import chain, repeat
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    ValidationError,
)

from bandmarket.arrays import Floats, between, positive
from bandmarket.deployment import Cells, Radio
from bandmarket.errors import Caution, InputError, code_of
from bandmarket.market import Links, Market
from bandmarket.movement import Movement
from bandmarket.radio.cells import BOUNDS, equip
from bandmarket.radio.channels import FARTHEST_M
from bandmarket.series import Computed, Recorded, Series
from bandmarket.utilities import Utility
from nodes.utilities import NUMBERS, expect, packed, samples_of, unpacked
from orchestrator.inputs.code import reference_of, with_code
from orchestrator.inputs.series import MEMBER, read_saved_series, write_slices
from orchestrator.tables import limits
from orchestrator.tables.arrays import read_npz

FORMAT = 1
Arrays = dict[str, NDArray[Any]]


class _Record(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class _RadioValues(_Record):
    efficiency: PositiveFloat
    path_loss: NonNegativeFloat
    fading: Literal["rayleigh", "rician", "none"]
    rician_k: NonNegativeFloat
    range_m: PositiveFloat | None
    interference: bool = False
    seed: NonNegativeInt = 0


class _CellValues(_Record):
    model: str
    los: str
    shadowing: bool
    noise_dbm: float


class _Summary(_Record):
    format: Literal[1]
    users: int
    providers: int
    user_names: list[str] | None
    provider_names: list[str] | None
    radio: _RadioValues | None
    cells: _CellValues | None = None
    notes: list[str] = []
    warnings: list[str] = []
    warning_codes: list[str] = []
    kinds: list[str] | None = None  # of utility, unless all are log or alpha-fair
    samples: dict[str, Annotated[str, Field(pattern="^([0-9a-f]{16})*$")]] = {}
    channel_model: str | None = None
    all_pairs: bool = True  # of the channel model are links; release 0.2 knew no other way
    series: bool = False


def save_market(market: Market, path: str | PathLike[str]) -> None:
    """Write `market` for `channels=path` to load. The file appears whole or not at all."""
    market = with_code(market)
    links, radio, series = market.links, market.radio, market.series
    utility = packed(market.utility)
    cells, movement = (radio.cells, radio.movement) if radio else (None, None)
    summary: dict[str, Any] = {
        "format": FORMAT,
        "users": int(market.users),
        "providers": int(market.providers),
        "user_names": market.user_names,
        "provider_names": market.provider_names,
        "radio": radio and {name: getattr(radio, name) for name in _RadioValues.model_fields},
        "cells": cells and {name: getattr(cells, name) for name in _CellValues.model_fields},
        "notes": market.notes,
        "warnings": market.warnings,
        "warning_codes": list(map(code_of, market.warnings)),
    }
    if "kinds" in utility:
        summary |= {"kinds": utility.pop("kinds"), "samples": samples_of(market.utility)}
    if isinstance(series, Computed):
        summary |= {"channel_model": reference_of(series), "all_pairs": series.all_pairs}
    elif series is not None:
        summary["series"] = True
    arrays: dict[str, Any] = {
        "market": np.frombuffer(json.dumps(summary).encode(), np.uint8),
        **_arrays_of(links),
        "user": links.user.astype(np.int32),
        "provider": links.provider.astype(np.int32),
        "capacity": market.capacity,
        **utility,
        **_arrays_of(radio),
        **_arrays_of(cells),
        **_arrays_of(movement, "movement_"),
    }
    partial = Path(f"{path}.partial")
    try:
        with partial.open("wb") as file:
            np.savez(file, **arrays)
        if isinstance(series, Recorded):
            with (
                zipfile.ZipFile(partial, "a") as archive,
                archive.open(f"{MEMBER}.npy", "w", force_zip64=True) as entry,
            ):
                write_slices(entry, series.blocks(), series.slices.shape, series.slices.dtype)
            size = partial.stat().st_size
            limits.at_most("the market with its series", size, "bytes", limits.MAX_ARRAY_BYTES)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _arrays_of(part: Links | Radio | Cells | Movement | None, prefix: str = "") -> Arrays:
    values = {} if part is None else {one.name: getattr(part, one.name) for one in fields(part)}
    return {
        prefix + name: value.astype(np.uint8) if value.dtype == bool else value
        for name, value in values.items()
        if isinstance(value, np.ndarray)
    }


def load_market(path: Path) -> Market:
    """The market that `save_market` wrote."""
    arrays = read_npz(path, leaving=(MEMBER,))
    try:
        return _market(arrays, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _market(arrays: Arrays, path: Path) -> Market:
    summary = _summary(arrays)
    users, providers = summary.users, summary.providers
    count = arrays["channel"].size if "channel" in arrays else 0
    limits.check_market("the saved market", users, providers, count)
    links = Links.from_pairs(
        users,
        providers,
        _array(arrays, "user", (count,), kinds="iu"),
        _array(arrays, "provider", (count,), kinds="iu"),
        _floats(arrays, "channel", count),
    )
    if summary.radio is not None and summary.radio.interference:
        if not np.array_equal(links.channel, arrays["channel"]):
            raise InputError("'channel' has zeros or is out of order; expected it as it was saved")
        log_snr = between("log_snr", _floats(arrays, "log_snr", count), -1e4, 700)
        links = replace(links, log_snr=log_snr)
    return Market(
        links,
        _floats(arrays, "capacity", providers),
        _utility(arrays, summary),
        user_names=summary.user_names,
        provider_names=summary.provider_names,
        radio=None if summary.radio is None else _radio(arrays, summary, summary.radio),
        notes=summary.notes,
        warnings=list(
            map(Caution, chain(summary.warning_codes, repeat("other")), summary.warnings)
        ),
        series=_series(path, summary),
    )


def _utility(arrays: Arrays, summary: _Summary) -> Utility:
    users = summary.users
    if summary.kinds is None:
        weight, alpha = (positive(n, _floats(arrays, n, users)) for n in ("weight", "alpha"))
        utility = Utility(weight, alpha, _floats(arrays, "shift", users))
        if not utility.classic:
            raise InputError("'shift' and 'alpha' describe neither log nor alpha-fair utilities")
        return utility
    kind = _array(arrays, "kind", (users,), kinds="iu")
    between("kind", kind, 0, len(summary.kinds) - 1)
    numbers = {f"kind_{name}": _floats(arrays, f"kind_{name}", users) for name in NUMBERS}
    utility = unpacked({"kinds": summary.kinds, "kind": kind, **numbers})
    expect(utility, summary.samples)
    return utility


def _series(path: Path, summary: _Summary) -> Series | None:
    shape = summary.users, summary.providers
    if summary.channel_model is not None:
        return Computed(None, summary.channel_model, shape, summary.all_pairs)
    series = read_saved_series(path) if summary.series else None
    if series is not None and series.shape != shape:
        raise InputError(f"the series is of {series.shape} nodes; expected {shape}")
    return series


def _summary(arrays: Arrays) -> _Summary:
    if "market" not in arrays:
        raise InputError("not a saved market; save a table of channels with numpy.save, as .npy")
    limits.at_most("'market'", arrays["market"].nbytes, "bytes", limits.MAX_WORKBOOK_BYTES)
    try:
        return _Summary.model_validate_json(arrays["market"].tobytes())
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"])) or "market"
        raise InputError(
            f"{key} is {first['input']!r:.40}; expected a saved market of format {FORMAT} "
            f"({first['msg']})"
        ) from None


def _radio(arrays: Arrays, summary: _Summary, values: _RadioValues) -> Radio:
    users, providers = summary.users, summary.providers
    shapes = {
        "user_xy_m": (users, 2),
        "provider_xy_m": (providers, 2),
        "origin_deg": (2,),
        "bounds_m": (2, 2),
    }
    places = {name: _floats(arrays, name, *shapes[name]) for name in shapes if name in arrays}
    for name, array in places.items():
        if not np.all(np.abs(array) <= FARTHEST_M):
            raise InputError(f"{name!r} reaches {np.abs(array).max()}; expected a position")
    bandwidth = positive("bandwidth_mhz", _floats(arrays, "bandwidth_mhz", providers))
    parts: dict[str, Any] = values.model_dump() | places
    if summary.cells is not None or "movement_user" in arrays:
        for name in ("user_xy_m", "provider_xy_m"):
            _floats(arrays, name, *shapes[name])
    if summary.cells is not None or "carrier_hz" in arrays:
        carrier_hz = _floats(arrays, "carrier_hz", providers)
        parts["carrier_hz"] = between("carrier_hz", carrier_hz, *BOUNDS["carrier"])
    if summary.cells is not None:
        equipment = summary.cells.model_dump()
        for name in ("power_dbm", "height_m", "gain_dbi", "azimuth_deg"):
            equipment[name] = _floats(arrays, name, providers)
        if "downtilt_deg" in arrays:
            equipment["downtilt_deg"] = _floats(arrays, "downtilt_deg", providers)
        small = _array(arrays, "small", (providers,), kinds="iu")
        parts["cells"] = equip(providers=providers, small=small, **equipment)
    if "movement_user" in arrays:
        parts["movement"] = _movement(arrays, users)
    return Radio(bandwidth, **parts)


def _movement(arrays: Arrays, users: int) -> Movement:
    count = arrays["movement_user"].size
    movement = Movement.of(
        _array(arrays, "movement_user", (count,), kinds="iu"),
        _floats(arrays, "movement_time_s", count),
        between("movement_at", _floats(arrays, "movement_at", count, 2), -FARTHEST_M, FARTHEST_M),
        _array(arrays, "movement_stays", (count,), kinds="iu"),
    )
    if len(movement.first_at) != users:
        raise InputError(f"the movement is of {len(movement.first_at)} users; expected {users}")
    return movement


def _floats(arrays: Arrays, name: str, *shape: int) -> Floats:
    return _array(arrays, name, shape, kinds="f").astype(np.float64, copy=False)


def _array(arrays: Arrays, name: str, shape: tuple[int, ...], kinds: str) -> NDArray[Any]:
    if name not in arrays:
        raise InputError(f"the array {name!r} is missing")
    array = arrays[name]
    if array.shape != shape or array.dtype.kind not in kinds:
        expected = "floats" if kinds == "f" else "integers"
        raise InputError(
            f"{name!r} is {array.dtype} {array.shape}; expected {expected} of shape {shape}"
        )
    return array
