"""Finding columns by their usual names.

Letter case, punctuation and a unit do not matter. Two columns with a claim to the same role are
refused, and so is a unit that does not fit the role.
"""

from collections.abc import Iterable, Sequence

from bandmarket.errors import InputError
from orchestrator.inputs.files.delimited import IsHeader
from orchestrator.inputs.tables.table import TITLE_ROWS, Table
from orchestrator.inputs.tables.units import Units, split_heading


def spellings(nouns: str, suffixes: str = "") -> tuple[str, ...]:
    """Each of the space-separated nouns with each suffix, then bare, as `key` spells them."""
    return tuple(noun + end for end in (*suffixes.split(), "") for noun in nouns.split())


_IDENTIFIED = "name id index idx no number"
USER = spellings("user ue handset device client phone mobile station sta receiver rx", _IDENTIFIED)
PROVIDER = spellings(
    "provider site ap wap accesspoint bs basestation cell tower router bssid transmitter tx",
    _IDENTIFIED,
)


def key(heading: str) -> str:
    """The heading's words run together, without its unit: `Site_ID` gives `siteid`."""
    return split_heading(heading)[0].replace(" ", "")


def has_any(headings: Iterable[str], names: Sequence[str]) -> bool:
    """Whether one of the headings is one of `names`."""
    return any(key(heading) in names for heading in headings)


def under_header(table: Table, is_header: IsHeader) -> Table | None:
    """The table below the first row that `is_header` accepts, or None if no row near the top is."""
    for index, row in enumerate(table.rows[:TITLE_ROWS]):
        if is_header(row):
            return table.below(index + 1, row)
    return None


def find_column(table: Table, role: str, names: Sequence[str]) -> int | None:
    """The one column whose heading is among `names`, or None."""
    found = [column for column in range(table.width) if key(table.heading(column)) in names]
    if len(found) > 1:
        raise InputError(
            f"{table.source}: {table.name_of(found[0])} and {table.name_of(found[1])} could each "
            f"be the {role}; expected one: rename or remove the other"
        )
    return found[0] if found else None


def first_column(table: Table, names: Sequence[str]) -> int | None:
    """The column with the earliest of `names` as its heading, or None."""
    keys = [key(table.heading(column)) for column in range(table.width)]
    return next((keys.index(name) for name in names if name in keys), None)


def heading_factor(table: Table, column: int, units: Units, bare: float = 1.0) -> float:
    """The factor of the unit in the column's heading, or `bare` where it has none."""
    unit = split_heading(table.heading(column))[1]
    if unit and unit not in units:
        expected = f"one of {', '.join(units)}" if units else "none"
        raise InputError(
            f"{table.source}, {table.name_of(column)}: the unit is {unit!r}; expected {expected}"
        )
    return units[unit] if unit else bare
