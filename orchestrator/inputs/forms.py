"""The kinds of file that have a reader of their own, each known by its content.

To add one, write its reader and give it a line in `FORMS`. For `rssi` and `channels` it gives a
`Declared` table, for `sites` and `positions` a `PlaceTable`, and for `link_trace` a `LinkTrace`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

from bandmarket.errors import InputError
from orchestrator.inputs import delays, logs, matrices, ping, place_tables
from orchestrator.inputs.input_file import InputFile
from orchestrator.tables import foreign
from orchestrator.tables.nested import root_of

T = TypeVar("T")

_SIGNALS, _PLACES = ("rssi", "channels"), ("sites", "positions")
_WIGLE = partial(InputFile.has_header, is_header=logs.is_wigle)
_DRIVE_TEST = partial(InputFile.has_header, is_header=logs.is_drive_test)


class Form(NamedTuple):
    name: str
    settings: tuple[str, ...]
    recognises: Callable[[InputFile], bool]
    read: Callable[[InputFile], Any]


# These are ordinary tables too, and are read as such under a bare list of columns, or as places.
_LOGS = (
    Form("a WiGLE export", ("rssi",), _WIGLE, logs.read_wigle),
    Form("a G-NetTrack drive test", ("rssi",), _DRIVE_TEST, logs.read_drive_test),
)
FORMS = (
    Form("a NumPy array", _SIGNALS, lambda file: file.container == "npy", matrices.read_matrix),
    Form("a MATLAB matrix", _SIGNALS, lambda file: file.container == "mat", matrices.read_matrix),
    Form("GeoJSON points", _PLACES, place_tables.is_geojson, place_tables.read_geojson),
    Form("SUMO floating-car data", ("positions",), place_tables.is_sumo, place_tables.read_sumo),
    Form("ns-2 movement", ("positions",), place_tables.is_ns2, place_tables.read_ns2),
    Form("ping's output", ("link_trace",), ping.is_ping, ping.read_ping),
    Form("a Mahimahi trace", ("link_trace",), delays.is_mahimahi, delays.refuse_mahimahi),
    Form("an OpenCelliD register", ("sites",), place_tables.is_cells, place_tables.read_cells),
    *_LOGS,
)


def form_of(file: InputFile) -> Form | None:
    """The file's form, or None for an ordinary table. Refuses a kind that we cannot read."""
    if form := next((form for form in FORMS if form.recognises(file)), None):
        return form
    if root := root_of(file.start):
        raise InputError(f"{file.path} is {foreign.by_root(root)}")
    if place_tables.is_json(file):
        raise InputError(f"{file.path} is JSON but not GeoJSON: export the table as CSV")
    return None


def read(file: InputFile, read_table: Callable[[InputFile], T]) -> T:
    """What the file's own reader gives, or `read_table` for an ordinary table."""
    form = form_of(file)
    if form is None or (form in _LOGS and {"columns", "layout"} & file.given.keys()):
        return read_table(file)
    if file.setting in form.settings:
        file.kind, file.is_exact = form.name, file.container not in ("npy", "mat")
        return cast(T, form.read(file))
    flags = " or ".join(f"--{setting.replace('_', '-')}" for setting in form.settings)
    if not (form in _LOGS and file.setting in _PLACES):
        raise InputError(f"{file.path} is {form.name}; give it as {flags}")
    if file.setting == "sites":
        file.warn(
            "not_sites", f"{form.name} records where a phone was, not the sites; give it as {flags}"
        )
    return read_table(file)
