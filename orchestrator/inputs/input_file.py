"""One file as it is being read: how it begins, its rows, and what it was taken for.

Here a table gets its declaration, the user's or a draft, and here a draft that is a guess gets its
warning. `inspect` prints all that is recorded, and a result keeps the short form, `note`.
"""

import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Self

from bandmarket.errors import Caution, InputError
from orchestrator.inputs.cutting import Cut
from orchestrator.inputs.declaration import Declaration, Declared, Entry, has_roles, spelt
from orchestrator.inputs.names import check_no_last_summary
from orchestrator.inputs.reading import Given
from orchestrator.inputs.values import arguments
from orchestrator.tables import delimited, limits, units
from orchestrator.tables.delimited import TITLE_ROWS, IsHeader, Row
from orchestrator.tables.header_row import split_header
from orchestrator.tables.headings import under_header
from orchestrator.tables.opening import Kind, kind_of, read_start, read_text
from orchestrator.tables.table import ReadOptions, Table, table_of
from orchestrator.tables.workbook import read_sheet

SplitHeader = Callable[[Table], Table]
Options = Mapping[str, Sequence[str | Sequence[int]]]  # by role, the columns or words it may take

# The first rows of a table, which are enough to find its header and its kind.
_HEAD_ROWS = 1000
_CHUNK_CELLS = 200_000
_NAMED_IN_NOTE = 4
_OF_TABLE = ("encoding", "decimal", "delimiter", "sheet", "header")
_FLAGGED = ("rssi", "channels", "sites", "positions")  # the files that flags for reading reach


class UndecidedError(InputError):
    """A table that cannot be read until it is declared. `file.draft` has the open roles."""

    file: "InputFile"


@dataclass(eq=False)
class InputFile:
    """`setting` is the one that names the file, such as `rssi`."""

    path: Path
    setting: str
    given: Given
    options: ReadOptions
    declaration: Declaration
    kind: str = ""
    counts: str = ""
    rows: int = 0
    is_exact: bool = False  # it is of a format that says what its columns are
    is_turned: bool = False  # it is a matrix with a row a provider, read with its axes exchanged
    draft: str = ""  # the declaration under which it is read, or one with open roles
    doubts: list[str] = field(default_factory=list)  # why the draft is only a guess
    headings: Sequence[str] = ()  # one for each column, "" where it has none
    top: Sequence[Sequence[str]] = ()  # the first rows of data
    roles: dict[int, str] = field(default_factory=dict)
    unused: dict[int, str] = field(default_factory=dict)  # why a column is left out
    left_out: list[tuple[int, str]] = field(default_factory=list)  # how many rows, and why
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    fillers: list[float] = field(default_factory=list)  # values that may mean "not heard"

    @classmethod
    def of(cls, path: Path, setting: str, given: Given, columns: str | None = None) -> Self:
        """With the declaration `columns`, whose own settings add to those that are `given`."""
        listed = setting in ("rssi", "channels") and not has_roles(columns)
        declaration = Declaration.parse(setting, None if listed else columns)
        given = {**given, "columns": columns if listed else None}
        given = {key: value for key, value in given.items() if value is not None}
        own = {**given, **declaration.settings}
        for key in given.keys() & declaration.settings.keys() & {"where", "unheard"}:
            both = given[key], declaration.settings[key]
            own[key] = tuple(v for one in both for v in (one if isinstance(one, tuple) else [one]))
        said_in = "" if setting in _FLAGGED else "--" + declaration.key.replace("_", "-")
        options = ReadOptions(said_in=said_in, **arguments(own, *_OF_TABLE))
        return cls(path, setting, own, options, declaration)

    @cached_property
    def container(self) -> Kind:
        return kind_of(self.path)

    @cached_property
    def start(self) -> str:
        """The beginning as text, a workbook's with tabs between the cells."""
        if self.container == "xlsx":
            return "\n".join("\t".join(cells) for _, cells in self._sheet[:TITLE_ROWS])
        return read_start(self.path) if self.container == "text" else ""

    @cached_property
    def first_rows(self) -> list[list[str]]:
        """The rows where a header could be, split at any delimiter but the space."""
        lines = islice(filter(str.strip, self.start.split("\n")), TITLE_ROWS)
        rows = (line.split(max(",;\t|", key=line.count))[:1000] for line in lines)
        return [[cell.strip("\"' ") for cell in row] for row in rows]

    def has_header(self, is_header: IsHeader) -> bool:
        """Whether a row near the top is such a header."""
        return any(map(is_header, self.first_rows))

    def text(self) -> str:
        """All of a text file."""
        example = self.options.flag("encoding", "cp1252")
        advice = f"save the file as UTF-8, or name its code page, as in {example}"
        most = limits.MAX_TABLE_BYTES
        text = read_text(self.path, self.options.encoding, max_bytes=most, advice=advice)
        limits.at_most(self.path, text.count("\n"), "lines", limits.MAX_LINES)
        return text

    def lines(self) -> Iterator[tuple[int, str]]:
        """The lines of a text file that hold anything, each with its number."""
        text, number, at = self.text(), 1, 0
        for found in re.finditer(r"\S[^\n]*", text):
            number, at = number + text.count("\n", at, found.start()), found.start()
            yield number, found[0]

    def table(self, *is_header: IsHeader, max_rows: int | None = None) -> Table:
        """The rows of data that `where` and `within` keep, of a text table or a workbook.

        The header is the row that the declaration's names, or else the first of these tests, show.
        """
        names = self.declaration.is_header if self.declaration.names else None
        tests = [names] if names else is_header
        rows, mark = self.split_rows(tests[-1] if tests else None)

        def split(top: Table) -> Table:
            with suppress(InputError):  # a title may hold one of the names too
                if names and names((usual := split_header(top)).header or ()):
                    return usual
            found = (under_header(top, test) for test in tests if self.options.header is None)
            return next(filter(None, found), None) or split_header(top)

        return self.table_from(rows, split, max_rows, mark)

    def head(self) -> Table:
        """The first rows of the table, enough to tell what it holds."""
        rows, mark = self.split_rows(None)
        top = table_of(str(self.path), self.options, mark, islice(rows, _HEAD_ROWS))
        return self.shown(split_header(top))

    def split_rows(self, is_header: IsHeader | None) -> tuple[Iterable[Row], str]:
        """All rows, titles included, and their delimiter."""
        if self.container == "xlsx":
            return self._sheet, ""
        if self.container != "text":
            raise InputError(f"{self.path} is an .{self.container} file; expected text or .xlsx")
        text, options = self.text(), self.options
        mark = delimited.DELIMITERS.get(options.delimiter or "") or delimited.find_delimiter(
            text, is_header, options.decimal == "comma"
        )
        return delimited.split_rows(str(self.path), text, mark), mark

    def table_from(
        self, rows: Iterable[Row], split: SplitHeader, max_rows: int | None = None, mark: str = ""
    ) -> Table:
        """The same of any rows, split at `mark`. The limits apply to those that are kept."""

        def gathered(some: Iterable[Row], most: int | None = None) -> Table:
            return table_of(str(self.path), self.options, mark, some, most)

        def kept(cut: Cut, top: Table, rest: Iterator[Row]) -> Iterator[Row]:
            yield from cut.rows(top)
            while chunk := list(islice(rest, max(1, _CHUNK_CELLS // top.width))):
                yield from cut.rows(gathered(chunk).below(0, top.header))
            cut.check_any_kept()

        where, within = self.given.get("where", ()), self.given.get("within")
        if not (where or within):
            table = split(gathered(rows, max_rows))
        else:
            rest = iter(rows)
            top = split(gathered(islice(rest, _HEAD_ROWS)))
            cut = Cut(self.declaration.on(top), where, within)
            table = gathered(kept(cut, top, rest), max_rows).below(0, top.header)
            self.left_out += cut.left_out()
            self.roles |= cut.roles
        check_no_last_summary(table)
        return self.shown(table)

    def shown(self, table: Table) -> Table:
        """Record the table's size, headings and first rows."""
        self.rows = len(table.rows) + sum(count for count, _ in self.left_out)
        self.headings = [table.heading(column) for column in range(table.width)]
        self.top = list(islice(table.rows, max(3, 10_000 // table.width)))
        return table

    def declared(self, table: Table, draft: Callable[[], Sequence[Entry]]) -> Declared:
        """The table under the user's declaration, or else under the `draft`.

        A draft is a guess if there are `doubts`, or if it leaves out a column of an unknown format.
        """
        is_draft = not self.declaration.roles
        declared = Declared(table, draft()) if is_draft else self.declaration.on(table)
        used = [one for one in declared.entries if one.role != "ignore"]
        self.roles |= {column: one.role for one in reversed(used) for column in one.columns}
        shown = Declared(table, used) if is_draft else declared
        text = f"user=column,{used[0].role}=1-" if self.is_turned else str(shown)
        self.draft = ",".join((text, *self.declaration.settings_text))
        for column, unit in declared.table.units.items():
            if (own := table.unit(column)) in units.KNOWN and own != units.unit_key(unit):
                self.warn("unit_overridden", f"{table.name_of(column)} is read in {unit}")
        if is_draft and not self.is_exact:
            known = {*self.roles, *declared.columns("ignore")}
            rest = [c for c in range(table.width) if c not in known and table.is_used(c)]
            self.doubts += [f"left out: {self.labels(rest)}"] if rest else []
        if self.doubts:
            guess = f"what the columns mean is a guess ({'; '.join(self.doubts)}); check it with "
            advice = f"`bandmarket inspect`, then confirm or correct it with {self.flag()}"
            self.warn("guessed_reading", guess + advice)
        return declared

    def undecided(self, table: Table, why: str, options: Options) -> InputError:
        """The refusal that begins with `why`, and ends with a draft that has these `options`."""
        spellings = {role: [spelt(table, one) for one in some] for role, some in options.items()}
        parts = [f"{role}={'|'.join(some)}" for role, some in spellings.items() if some]
        self.draft = ",".join((*parts, *self.declaration.settings_text))
        advice = "Declare its columns, which `bandmarket inspect` shows. In this draft, fill in"
        error = UndecidedError(f"{why}. {advice} each ? and choose at each |: {self.flag()}")
        error.file = self
        return error

    def flag(self) -> str:
        """The flag that gives the draft."""
        return f"--{self.declaration.key.replace('_', '-')} {shlex.quote(self.draft)}"

    def without(self, table: Table, unwanted: Sequence[object], why: str) -> Table:
        """The table without some rows, which are counted."""
        lines = [line for line, flag in zip(table.lines, unwanted, strict=True) if flag]
        if len(lines) == len(table.rows):
            raise InputError(f"{self.path}: has only rows {why}; expected some that can be used")
        if not lines:
            return table
        self.left_out.append((len(lines), f"{why} ({'from ' * (len(lines) > 1)}row {lines[0]})"))
        return table.only(not flag for flag in unwanted)

    def warn(self, code: str, doubt: str) -> None:
        self.warnings.append(Caution(code, _one_line(f"{self.path.name}: {doubt}")))

    def label(self, column: int) -> str:
        """A column as a note names it."""
        return _one_line(self.headings[column][:40]) or f"column {column + 1}"

    def labels(self, columns: Sequence[int]) -> str:
        """The first few columns' labels."""
        more = len(columns) - _NAMED_IN_NOTE
        few = ", ".join(map(self.label, columns[:_NAMED_IN_NOTE] if more > 1 else columns))
        return f"{few} and {more:,} more" if more > 1 else few

    @property
    def note(self) -> str:
        """What the file was taken for, in one line."""
        named = (c for c, heading in enumerate(self.headings) if heading or c in self.unused)
        unused = self.labels([column for column in named if column not in self.roles])
        parts = [f"{self.path.name} read as {self.kind}: {self.counts}", *self.remarks]
        parts += [f"left out {counted(rows, 'row')} {why}" for rows, why in self.left_out]
        return _one_line("; ".join([*parts, f"columns left out: {unused}"] if unused else parts))

    @cached_property
    def _sheet(self) -> list[Row]:
        warn = partial(self.warn, "stale_workbook")
        return read_sheet(self.path, self.options.sheet, self.options.decimal, warn)


@dataclass(frozen=True, kw_only=True)
class FromFiles:
    """Something that was read, with the sentences that a result repeats about it."""

    files: tuple[InputFile, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def read_from(self, *files: InputFile) -> Self:
        warnings = tuple(warning for file in files for warning in file.warnings)
        return replace(self, files=files, notes=tuple(one.note for one in files), warnings=warnings)


def counted(count: int, noun: str) -> str:
    """`1 user`, `2,000 users`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _one_line(text: str) -> str:
    return re.sub(r"\s+", " ", "".join(c if c.isprintable() else " " for c in text)).strip()
