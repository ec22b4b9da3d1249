"""What a file holds when no flag says so.

The file's own evidence picks one setting, and its reading or its refusal stands. Bare numbers and
bare coordinates are no evidence: they leave several candidates, of which none is chosen.
"""

import re
from dataclasses import replace

from bandmarket.errors import InputError
from orchestrator.inputs import coordinates, delays, matrices, wide
from orchestrator.inputs.declaration import KINDS, VALUES
from orchestrator.inputs.forms import form_of
from orchestrator.inputs.input_file import InputFile
from orchestrator.inputs.node_columns import is_node_heading
from orchestrator.inputs.places import is_register
from orchestrator.inputs.quantities import CHANNEL, RSSI, Quantity
from orchestrator.inputs.series import is_series
from orchestrator.tables import units
from orchestrator.tables.cells import split_quantity
from orchestrator.tables.headings import PROVIDER, TIME, USER, has_any
from orchestrator.tables.table import Table

_BY_FLAG = {KINDS[setting][0]: setting for setting in ("sites", "positions", "link_trace")}
_BY_FLAG |= {"position_where": "positions", "sites": "positions", "signal": "rssi"}
_NUMBERS = "has numbers, and nothing that says what they are"


def settings_for(file: InputFile, flags: dict[str, object]) -> tuple[list[str], str]:
    """The settings under which a file that came with `flags` may be read, and the evidence."""
    if file.container == "npz":
        return ["channels"], "is a saved market"
    if is_series(file.path):
        return ["channels"], "is a series of channels"
    if flag := next((flag for flag in _BY_FLAG if flag in flags), None):
        return [_BY_FLAG[flag]], f"comes with {flag}"
    if "unit" in file.given:
        return ["rssi" if file.given["unit"] in units.STRENGTHS else "channels"], "has a unit"
    if role := re.search(rf"(?i)(?:^|,) *({'|'.join(VALUES)})[^,=]*=", str(flags.get("columns"))):
        return ["channels" if role[1].lower() == "rate" else "rssi"], "is declared so"
    form = form_of(replace(file, setting="link_trace"))
    if file.container in ("npy", "mat"):
        signed = (matrices.matrix_in(file) < 0).any()
        return (["rssi"], "has values below 0") if signed else (["channels", "rssi"], _NUMBERS)
    if form:
        return [form.settings[0]], f"is {form.name}"

    headers = list(file.first_rows) + [line.split() for line in file.start.split("\n", 50)[:50]]
    header = next(filter(coordinates.systems_in, headers), [])
    timed = [split_quantity(row[0])[1] in units.SECONDS for row in file.first_rows]
    alone = all(len(row) == 1 for row in file.first_rows)
    is_trace = any(map(delays.is_delay_header, headers)) or (any(timed) and alone)
    try:
        table = file.head()
    except InputError:
        if not (header or is_trace):
            raise
        if any("rssi" in cell.lower() or "rsrp" in cell.lower() for row in headers for cell in row):
            return ["rssi"], "has a heading of strengths"
        return _of_places(header) if header else (["link_trace"], "has delays")
    for setting, quantity, what in (("rssi", RSSI, "strengths"), ("channels", CHANNEL, "rates")):
        if columns := _signal_columns(table, quantity, bool(header)):
            if header and table.rows[1:] and all(len({*table.column(c)}) == 1 for c in columns):
                return [setting, "sites", "positions"], f"has coordinates, and constant {what}"
            return [setting], f"has {what} in {table.name_of(columns[0])}"
    if is_trace:
        return ["link_trace"], "has delays"
    if header:
        return _of_places(header)
    return ["channels", "rssi", "sites", "positions", "link_trace"], _NUMBERS


def _of_places(header: list[str]) -> tuple[list[str], str]:
    if has_any(header, (*USER, *TIME, "weight", "utility")):
        return ["positions"], "has coordinates and a column of users"
    own = [h for h in header if is_node_heading(h) or has_any([h], PROVIDER)]
    rest = [h for h in header if h and h not in own and not has_any([h], ("name", "id"))]
    if is_register(header) or (own and all(map(coordinates.is_axis, rest))):
        return ["sites"], "has coordinates and only the columns of sites"
    return ["sites", "positions", "rssi"], "has coordinates, and nothing that says whose they are"


def _signal_columns(table: Table, quantity: Quantity, is_places: bool) -> list[int]:
    """Beside coordinates, a site's own columns, such as its power, are no signals."""
    own = [c for c in range(table.width) if is_places and is_node_heading(table.heading(c))]
    roles = wide.roles_in(table, sorted({*range(table.width)} - {*own}), quantity)
    converted = roles.in_other_unit() if is_places and quantity.is_dbm else []
    return list(filter(roles.shows, roles.of)) or (converted if converted[1:] else [])
