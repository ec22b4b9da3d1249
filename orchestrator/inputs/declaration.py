"""A table's declaration: which column has which role, in which unit, and which rows count.

It is written `user=time,provider=mac,rsrp_W=5,where=Type=AP`. The builders read nothing else. A
user gives one, or a recogniser or a guess drafts it. A draft with a `?` or a `|` is still open,
and is never read.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from pydantic import ValidationError

from bandmarket.errors import InputError
from orchestrator.inputs.reading import ReadSettings
from orchestrator.tables import headings
from orchestrator.tables.table import Table

VALUES = ("rssi", "rsrp", "level", "rate")
_AXES = "x y latitude longitude"
_RADIO = "power carrier height antenna_gain azimuth downtilt"
_FATES = "lost received uplink_lost downlink_lost sequence"
# For each setting that names a table: the setting that declares it, and the roles it may have.
KINDS = {
    "rssi": ("columns", f"user provider name rssi rsrp level technology carrier {_AXES}"),
    "channels": ("columns", f"user provider name rate {_AXES}"),
    "sites": ("site_columns", f"name {_AXES} capacity bandwidth tier {_RADIO}"),
    "positions": ("position_columns", f"name user time {_AXES} weight utility alpha scale"),
    "link_trace": ("trace_columns", f"delay rtt uplink downlink {_FATES}"),
    "traffic": ("traffic_columns", "time user size"),
}
_OF_ANY = ("where", "within", "header", "delimiter", "decimal", "encoding", "sheet")
_LABELS = ("user", "provider", "name", "technology", "ignore")
_NO_UNIT = (*_LABELS, *_FATES.split(), "tier", "utility")
_JOINED = (*_LABELS, "time", "carrier")  # several columns may have one, and a column several
WORDS = ("row", "column", "one")  # a user or a provider that no column names

Choice = int | str | Sequence[int] | None  # a column, one of `WORDS`, or several columns


class Entry(NamedTuple):
    role: str
    columns: tuple[int, ...]
    word: str = ""
    unit: str = ""


def entries(**roles: Choice) -> list[Entry]:
    """A draft's entries, without the roles that were not found."""
    found = {role: [one] if isinstance(one, int) else one for role, one in roles.items()}
    each = ((role, one) for role, one in found.items() if one)
    return [Entry(r, (), one) if isinstance(one, str) else Entry(r, tuple(one)) for r, one in each]


@dataclass(frozen=True)
class Declared:
    """A table and the roles of its columns."""

    table: Table
    entries: Sequence[Entry]

    def columns(self, *roles: str) -> list[int]:
        return [column for one in self.entries if one.role in roles for column in one.columns]

    def column(self, role: str) -> int | None:
        return next(iter(self.columns(role)), None)

    def word(self, role: str) -> str:
        return next((one.word for one in self.entries if one.role == role), "")

    def needed(self, *roles: str) -> list[int]:
        """The columns of these roles, of which there must be one."""
        if not (found := self.columns(*roles)):
            raise InputError(f"{self.table.source}: no column is declared as {' or '.join(roles)}")
        return found

    def __str__(self) -> str:
        def text(role: str, columns: Sequence[int], word: str, unit: str) -> str:
            named = spelt(self.table, word or columns, "," if role in VALUES else "+")
            return f"{role}_{unit}={named}" if unit else f"{role}={named}"

        return ",".join(text(*entry) for entry in self.entries)


def spelt(table: Table, choice: str | Sequence[int], joint: str = "+") -> str:
    """Columns as a declaration names them: a few by their plain headings, else by number."""
    known = [heading.casefold() for heading in table.header or ()]
    if isinstance(choice, str):
        return f"({choice})" if choice in known and choice in WORDS else choice
    if len(choice) > 5:
        return headings.describe_columns(choice)

    def name(heading: str, column: int) -> str:
        plain = re.fullmatch(r"[^\W\d][\w .()\[\]/-]{0,39}", heading)
        return heading if plain and known.count(heading.casefold()) == 1 else str(column + 1)

    return joint.join(name(table.heading(column), column) for column in choice)


def parts_of(joined: str, known: Collection[str]) -> list[str]:
    """The columns that `+` joins, unless one of the `known` headings is spelt so."""
    return [joined] if joined.casefold() in known else joined.split("+")


def has_roles(text: str | None) -> bool:
    """Whether `columns` is a declaration, and not a bare list of columns."""
    names = "|".join((*_LABELS, *VALUES, *_OF_ANY, "unheard"))
    return bool(re.search(rf"(^|,)\s*({names})([_ (\[|][^,=]*)?=", text or "", re.I))


@dataclass(frozen=True)
class Declaration:
    """What the user wrote: each role's (role, unit, columns), and the settings among them."""

    key: str
    roles: Sequence[tuple[str, str, str]]
    settings: dict[str, Any]
    settings_text: Sequence[str]

    @classmethod
    def parse(cls, setting: str, text: str | None) -> Self:
        """The declaration `text` of the table that `setting` names. It may be empty."""
        key, listed = KINDS[setting]
        known = sorted((*listed.split(), "ignore"), key=len, reverse=True)
        options = (*_OF_ANY, *["unheard"] * (key == "columns"))
        roles, settings, written = [], dict[str, str](), []
        for part in re.split(r",(?=[^,=]+=)", text) if text else ():
            name, equals, value = map(str.strip, part.partition("="))
            found = re.fullmatch(rf"({'|'.join(known)})(?:[_ (\[]+([^)\]]+)[)\]]?)?", name, re.I)
            if name in options and value:
                settings[name] = f"{settings[name]},{value}" if name in settings else value
                written.append(part)
            elif {"?", "|"} & {*name} or "?" in re.split("[,+|]", value):
                raise InputError(f"{key} has {part!r}, which is still open; fill it in, or choose")
            elif not (found and equals and value) or (found[2] and found[1].lower() in _NO_UNIT):
                raise InputError(
                    f"{key} has {part!r}; expected ROLE=COLUMN or ROLE_UNIT=COLUMN, where the "
                    f"roles of --{setting.replace('_', '-')} are {listed.replace(' ', ', ')}"
                )
            else:
                roles.append((found[1].lower(), found[2] or "", value))
        try:
            parsed = ReadSettings.model_validate(settings).model_dump(exclude_none=True)
        except ValidationError as error:
            first = error.errors()[0]
            why = first["msg"].removeprefix("Value error, ")
            raise InputError(f"{key} has {first['loc'][0]}={first['input']}; {why}") from None
        return cls(key, roles, parsed, written)

    @property
    def names(self) -> list[str]:
        """The headings that it names, by which its header is known."""
        parts = (part.strip() for *_, value in self.roles for part in re.split("[,+]", value))
        return [p for p in parts if not re.fullmatch(r"[\d\s:.–-]*|.*[*?].*", p) and not _word(p)]

    def is_header(self, row: Iterable[str]) -> bool:
        cells = [cell.casefold() for cell in row]
        return all(headings.named(n.casefold(), cells) for n in self.names)

    def on(self, table: Table) -> Declared:
        """The roles on this table's columns. Its table has the declared units."""
        found = [self._entry(table, *role) for role in self.roles]
        seen: dict[int | str, str] = {}
        for one in found:
            if one.role in seen and one.role not in (*VALUES, "ignore"):
                raise InputError(f"{self.key} has {one.role} twice; expected it once")
            seen[one.role] = one.role
            for column in one.columns:
                if column in seen and not {seen[column], one.role} <= {*_JOINED} - {"ignore"}:
                    both = f"{table.name_of(column)} both {seen[column]} and {one.role}"
                    raise InputError(f"{table.source}: {self.key} makes {both}; expected one role")
                seen[column] = one.role
        units = {column: one.unit for one in found for column in one.columns if one.unit}
        return Declared(replace(table, units=units), found)

    def _entry(self, table: Table, role: str, unit: str, text: str) -> Entry:
        known = [heading.casefold() for heading in table.header or ()]
        if text.casefold() not in known:
            if self.key == "columns" and role in ("user", "provider") and _word(text):
                return Entry(role, (), _word(text))
            if "|" in text:
                raise InputError(f"{self.key} has {role}={text}, which is still open; choose one")
        pieces = [text] if text.casefold() in known else text.split(",")
        parts = [p for one in pieces for p in parts_of(one, known)]
        columns = headings.select_columns(table, parts, self.key)
        listed = role in _JOINED and (parts[1:] or re.fullmatch(r"\d+-\d+", text))
        if columns[1:] and not (listed or role in (*VALUES, "ignore")):
            many = f"{self.key} has {role}={text}, which names {len(columns)} columns"
            raise InputError(f"{table.source}: {many}; expected one: give its number")
        return Entry(role, tuple(columns), "", unit)


def _word(text: str) -> str:
    return word if (word := text.strip("()").casefold()) in WORDS else ""
