"""Finding columns: by their usual names, or as the user names them.

Letter case, punctuation and a unit do not matter in a usual name. Two columns with a claim to the
same role are refused, and so is a unit that does not fit the role. Every part of the setting must
match something, so a typing slip never drops a provider quietly.
"""

import difflib
import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from itertools import groupby, zip_longest

from bandmarket.errors import InputError
from orchestrator.tables.cells import is_text
from orchestrator.tables.delimited import TITLE_ROWS, IsHeader
from orchestrator.tables.table import Table
from orchestrator.tables.units import KNOWN, Units, split_heading, unit_key

_NO_UNIT = re.compile(r"[(\[]?[-–—]*[)\]]?")
_RANGE = re.compile(r"([0-9]{1,9})(?:\s*(-|–|:|\.\.)\s*([0-9]{1,9})?)?")


def spellings(nouns: str, suffixes: str = "") -> tuple[str, ...]:
    """Each of the space-separated nouns with each suffix, then bare, as `key` spells them."""
    return tuple(noun + end for end in (*suffixes.split(), "") for noun in nouns.split())


_IDENTIFIED = "name id index idx no number"
USER = spellings("user ue handset device client phone mobile station sta receiver rx", _IDENTIFIED)
PROVIDER = spellings(
    "provider site ap wap accesspoint bs basestation cell tower router bssid transmitter tx",
    _IDENTIFIED,
)
TIME = spellings("time timestamp datetime date", "utc local unix epoch")


@lru_cache(maxsize=1 << 15)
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
            return under(table, index)
    return None


def under(table: Table, index: int) -> Table:
    """The table under the header in row `index`, into which a row of units is folded."""
    header, start = table.rows[index], index + 1
    following = table.rows[start] if start < len(table.rows) else ()
    if len(following) > 1 and all(_NO_UNIT.fullmatch(cell) for cell in following):
        # Dashes also mean "not heard", but then the row would have a name like the others.
        if not is_text(table.rows[-1][0]):
            raise InputError(
                f"{table.source}, row {table.lines[start]}: holds only dashes, which could be "
                "units or missing values; delete the row, or write NaN"
            )
        start += 1
    elif is_units(following):
        units = ("" if _NO_UNIT.fullmatch(cell) else cell.strip("()[]") for cell in following)
        pairs = zip_longest(header, units, fillvalue="")
        header = tuple(
            name if unit_key(unit) in ("", split_heading(name)[1]) else f"{name} ({unit})"
            for name, unit in pairs
        )
        start += 1
    return table.below(start, header)


def is_units(row: Sequence[str]) -> bool:
    """Whether the row holds units and nothing else."""
    units = [unit_key(cell.strip("()[]")) for cell in row if not _NO_UNIT.fullmatch(cell)]
    # Short capitals such as `M`, `S` and `US` are more likely providers' names than units.
    plain = any(len(unit) > 2 for unit in units) or all(cell == cell.lower() for cell in row)
    return bool(units) and plain and all(unit in KNOWN for unit in units)


def find_column(table: Table, role: str, names: Sequence[str]) -> int | None:
    """The one column whose heading is among `names`, or None."""
    found = columns_named(table, names)
    if len(found) > 1:
        raise InputError(
            f"{table.source}: {table.name_of(found[0])} and {table.name_of(found[1])} could each "
            f"be the {role}; expected one: declare the columns to say which"
        )
    return found[0] if found else None


def first_column(table: Table, names: Sequence[str]) -> int | None:
    """The column with the earliest of `names` as its heading, or None."""
    keys = [key(table.heading(column)) for column in range(table.width)]
    return next((keys.index(name) for name in names if name in keys), None)


def columns_named(table: Table, names: Sequence[str]) -> list[int]:
    """Every column whose heading is among `names`."""
    return [column for column in range(table.width) if key(table.heading(column)) in names]


def heading_factor(table: Table, column: int, units: Units, bare: float = 1.0) -> float:
    """The factor of the column's unit, or `bare` where it has none."""
    unit = table.unit(column)
    if unit and unit not in units:
        expected = f"one of {', '.join(units)}" if units else "none"
        raise InputError(
            f"{table.source}, {table.name_of(column)}: the unit is {unit!r}; expected {expected}"
        )
    return units[unit] if unit else bare


def select_columns(table: Table, parts: Iterable[str], setting: str = "columns") -> list[int]:
    """The columns, from 0 and each once, that these parts of a setting name.

    A number always counts columns from 1, even where a heading is itself a number.
    """
    names, width = [heading.casefold() for heading in table.header or ()], table.width
    chosen: list[int] = []
    for part in map(str.strip, parts):
        wrong = f"{table.source}: {setting} has {part!r}"
        if found := _RANGE.fullmatch(part):
            first, last = int(found[1]), int(found[3] or (width if found[2] else found[1]))
            if not 1 <= first <= last <= width:
                raise InputError(f"{wrong}; expected rising numbers from 1 to {width}")
            chosen.extend(range(first - 1, last))
        elif part and (columns := named(part.casefold(), names)):
            chosen.extend(columns)
        else:
            raise InputError(f"{wrong}; {_expected(part, table.header)}")
    return list(dict.fromkeys(chosen))


def describe_columns(columns: Sequence[int]) -> str:
    """The columns by number and in their order, as in `1-7,9`."""
    runs = groupby(enumerate(columns), lambda placed: placed[1] - placed[0])
    numbers = ([column + 1 for _, column in run] for _, run in runs)
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in numbers)


def named(part: str, names: list[str]) -> Sequence[int]:
    """Which `names` are `part`, are in its range or pattern, or are it but for marks or a unit."""
    if part in names:
        return [column for column, name in enumerate(names) if name == part]
    for dash in re.finditer(r"-|–|:|\.\.", part):
        first, last = part[: dash.start()].strip(), part[dash.end() :].strip()
        if first and last and first in names and last in names:
            return range(names.index(first), names.index(last) + 1)
    fitting = [column for column, name in enumerate(names) if name and fnmatchcase(name, part)]
    bare = re.sub(r"[\W_]", "", part) or None
    return fitting or [column for column, name in enumerate(names) if key(name) == bare]


def _expected(part: str, header: Sequence[str] | None) -> str:
    if not header:
        return "the table has no header, so expected numbers such as 1-7"
    close = difflib.get_close_matches(part, header, n=1)
    held = ", ".join(heading[:30] for heading in header[:30])
    return "no heading matches" + (f": did you mean {close[0]!r}?" if close else f" among {held}")
