"""What a file holds when no flag says so.

The file's own evidence picks one setting, and its reading or its refusal stands. No setting is
tried because another failed: a survey that cannot be read would then pass for a list of sites.
"""

from dataclasses import replace
from pathlib import Path

from bandmarket.errors import InputError
from orchestrator.inputs import coordinates, delays, matrices, wide
from orchestrator.inputs.forms import form_of
from orchestrator.inputs.input_file import InputFile
from orchestrator.inputs.node_columns import is_node_heading
from orchestrator.inputs.quantities import CHANNEL, RSSI, Quantity
from orchestrator.inputs.reading import Given, read_options
from orchestrator.inputs.series import is_series
from orchestrator.tables import units
from orchestrator.tables.cells import split_quantity
from orchestrator.tables.header_row import split_header
from orchestrator.tables.headings import TIME, USER, has_any
from orchestrator.tables.table import Table


def setting_for(path: Path, given: Given) -> tuple[str, str]:
    """The setting under which to read the file at `path`, and the evidence for it.

    `given` holds the settings that came with the file.
    """
    file = InputFile(path, "", {}, replace(read_options(given), columns=None))
    if file.container == "npz":
        return "channels", "is a saved market"
    if is_series(path):
        return "channels", "is a series of channels"
    if "sites" in given:
        return "positions", "comes with sites"
    if "signal" in given or given.get("unit") in units.STRENGTHS:
        return "rssi", "comes with a setting for strengths"
    form = form_of(replace(file, setting="link_trace"))
    if form and len(form.settings) == 1:
        return form.settings[0], f"is {form.name}"
    if file.container in ("npy", "mat"):
        negative = matrices.holds_strengths(replace(file, given=given))
        return ("rssi", "has values below 0") if negative else ("channels", "has no value below 0")
    if form:
        return "sites", f"is {form.name}"

    headers = list(file.first_rows) + [line.split() for line in file.start.split("\n", 50)[:50]]
    header = next(filter(coordinates.is_places_header, headers), [])
    is_places = bool(header)
    places = "positions" if has_any(header, (*USER, *TIME, "weight", "utility")) else "sites"
    is_trace = any(map(delays.is_delay_header, headers)) or _is_column_of_times(file)
    try:
        table = file.head(split_header)
    except InputError:
        if not (is_places or is_trace):
            raise
        return _by_headings(headers, places if is_places else "link_trace")
    for setting, quantity, what in (("rssi", RSSI, "strengths"), ("channels", CHANNEL, "rates")):
        if columns := _signal_columns(table, quantity, is_places):
            return setting, f"has {what} in {table.name_of(columns[0])}"
    if is_trace:
        return "link_trace", "has delays"
    if is_places:
        return places, "has coordinates and no signals"
    return "channels", "has numbers, and nothing that says what they are"


def _by_headings(headers: list[list[str]], otherwise: str) -> tuple[str, str]:
    """For a table that does not split into rows and columns as a table of signals would."""
    if any("rssi" in cell.lower() or "rsrp" in cell.lower() for row in headers for cell in row):
        return "rssi", "has a heading of strengths"
    return otherwise, "has delays" if otherwise == "link_trace" else "has coordinates"


def _is_column_of_times(file: InputFile) -> bool:
    rows = file.first_rows
    timed = any(split_quantity(row[0])[1] in units.SECONDS for row in rows)
    return timed and all(len(row) == 1 for row in rows)


def _signal_columns(table: Table, quantity: Quantity, is_places: bool) -> list[int]:
    """Beside coordinates, a site's own columns, such as its power, are no signals."""
    columns = [
        c for c in range(table.width) if not (is_places and is_node_heading(table.heading(c)))
    ]
    roles = wide.roles_in(table, columns, quantity)
    evident = roles.evident()
    if evident or not (is_places and quantity.is_dbm):
        return evident
    converted = roles.in_other_unit()
    return converted if len(converted) > 1 else []
