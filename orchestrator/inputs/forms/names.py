"""Nodes' names from a table, as one line of text each."""

from collections.abc import Sequence

from orchestrator.inputs.tables.table import Table

_SUMMARIES = frozenset(("total", "totals", "grand total", "subtotal", "sum", "mean", "average"))


def tidy(names: Sequence[str], role: str) -> list[str]:
    """The names without line breaks or control characters. An empty one becomes `role:N`."""
    printable = ("".join(c if c.isprintable() else " " for c in name) for name in names)
    return [" ".join(name.split()) or f"{role}:{index}" for index, name in enumerate(printable)]


def names_in(table: Table, column: int, role: str) -> list[str]:
    """The names in a column, refusing a row that a spreadsheet added or a person struck out."""
    cells = table.column(column)
    hashed = all(cell.startswith("#") for cell in cells)
    for row, cell in enumerate(cells):
        if cell.casefold().rstrip(":") in _SUMMARIES:
            raise table.refusal(row, column, f"a {role}: delete a summary row")
        if cell.startswith("#") and not hashed:
            raise table.refusal(row, column, f"a {role}: start a comment with '# ', space included")
    return tidy(cells, role)
