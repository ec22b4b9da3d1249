"""Text to rows of cells: finding the delimiter, and setting comments aside.

Rows keep their line numbers for messages. Blank rows are dropped. Quoting is strict, so a stray
quote is an error and never swallows the rows after it.
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

from bandmarket.errors import InputError
from orchestrator.tables import limits
from orchestrator.tables.cells import is_number, is_text

# In order of preference: the earlier ones are the less likely to occur inside a cell.
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}

Row = tuple[int, Sequence[str]]
IsHeader = Callable[[Iterable[str]], object]

TITLE_ROWS = 50  # how far down a header is looked for
_SAMPLE_ROWS = 200
_LONGEST_LINE = 4 * limits.MIB
# The first 20,000 lines after any blank ones, among which the delimiter is looked for.
_TOP = re.compile(r"(?:[^\S\n]*+\n)*+((?:[^\n]*+\n?){1,20000}+)")
_DECLARED = re.compile(r'"?sep=([\t;|, ])"?[;,\t]*\n', re.IGNORECASE)
_COMMENT = re.compile(r"\s*(?:#+ |##|#$|// |% )(.*)")
_UNIT_APART = re.compile(r"(?<=[0-9]) (?=(?:dBm?|[kMG]bps|[kMG]bit/s|[muµ]s)(?: |$))", re.I)


def find_delimiter(text: str, is_header: IsHeader | None, decimal_comma: bool) -> str:
    """The delimiter that the file declares, or that shows its header, or its numbers."""
    if declared := _DECLARED.match(text):
        return declared[1]
    marks = list(DELIMITERS.values())
    if decimal_comma and '"' not in text:
        marks.remove(",")
    top = _TOP.match(text)
    samples = {mark: _sample(top[1] if top else "", mark) for mark in marks}
    if is_header:
        for mark, rows in samples.items():
            at = next((n for n, row in enumerate(rows[:TITLE_ROWS]) if is_header(row)), None)
            # Spaces may only part the words of `Date,Mean RTT`, which another mark splits evenly.
            even = [m for m, r in samples.items() if r[at:] and len(r[at or 0]) == len(r[-1]) > 1]
            if at is not None and (mark != " " or even in ([" "], ["\t", " "])):
                return mark

    numeric = {
        mark: sum(len(row) > 1 and any(map(is_number, row)) for row in rows)
        for mark, rows in samples.items()
    }
    most = max(numeric.values())
    mark = next((mark for mark in marks if 2 * numeric[mark] >= most > 0), "\t")
    if mark == " ":
        # Spaces in a title do not split a table of one column.
        single = sum(len(row) == 1 and is_number(row[0]) for row in samples["\t"])
        return "\t" if single > numeric[mark] else mark
    # `1,5 2,5` is two numbers, not three cells; a tab among spaces is only padding.
    spaced, own = (sum(map(_all_numbers, samples[each])) for each in (" ", mark))
    needed = {",": own, "\t": own + 1}.get(mark)
    return " " if needed is not None and spaced >= max(needed, numeric[mark] / 2) else mark


def split_rows(source: str, text: str, delimiter: str) -> Iterator[Row]:
    """The rows that hold anything, as (line number, trimmed cells)."""
    ended = kept = empty_cells = 0
    try:
        for last_line, cells in _records(source, text, delimiter):
            if any(cells):
                kept += 1
                yield ended + 1, cells
            else:
                empty_cells += len(cells)
                # A file whose line endings were doubled has a blank line after each row.
                blank = last_line - 2 * kept
                if blank > limits.MAX_BLANK_LINES or empty_cells > limits.MAX_CELLS:
                    where = f"{source}, row {last_line}"
                    limits.at_most(where, blank, "blank or comment lines", limits.MAX_BLANK_LINES)
                    limits.at_most(where, empty_cells, "cells in empty rows", limits.MAX_CELLS)
            ended = last_line
    except csv.Error as error:
        raise InputError(
            f"{source}, row {ended + 1}: {error}; expected each quote to enclose one whole cell"
        ) from None


def _all_numbers(row: Sequence[str]) -> bool:
    return len(row) > 1 and not any(map(is_text, row))


def _sample(text: str, delimiter: str) -> list[Sequence[str]]:
    rows: list[Sequence[str]] = []
    try:
        for _, cells in islice(split_rows("", text, delimiter), _SAMPLE_ROWS):
            rows.append(cells[:1000])
    except InputError:  # the rows before an error still count
        pass
    return rows


def _records(source: str, text: str, delimiter: str) -> Iterator[Row]:
    lines = _lines(source, text, delimiter)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    for cells in reader:
        yield reader.line_num, list(map(str.strip, cells))


def _lines(source: str, text: str, delimiter: str) -> Iterator[str]:
    """One line for each of the text's, with comments blanked and padding removed."""
    begun = quoted = False
    padded_quote = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    for number, found in enumerate(re.finditer(r"[^\n]*\n|[^\n]+", text), 1):
        if found.end() - found.start() > _LONGEST_LINE:
            limits.at_most(f"{source}, row {number}", len(found[0]), "characters", _LONGEST_LINE)
        line = found[0].removesuffix("\n")
        if number == 1 and _DECLARED.match(found[0]):
            line = ""
        elif not quoted and (comment := _COMMENT.fullmatch(line)):
            # numpy.savetxt writes its header as a comment. A row that is commented out has numbers.
            line = comment[1]
            if begun or '"' in line or any(is_number(c.strip()) for c in line.split(delimiter)):
                line = ""
        else:
            begun = begun or bool(line.strip())
        if delimiter == " ":
            line = _UNIT_APART.sub("", " ".join(line.split()))
        if '"' in line:
            # In a table of one column, CSV writers give a missing value as `""`.
            line = "NaN" if line == '""' and not quoted else line
            line = line if delimiter == " " else padded_quote.sub('"', line)
            quoted ^= line.count('"') % 2 == 1
        yield line + "\n"
