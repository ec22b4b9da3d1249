"""Text for the terminal. What users wrote is shown as it is: never as markup or control codes."""

from collections.abc import Sequence

from rich.console import Console


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def listing(names: Sequence[str], total: int) -> str:
    """`names` are the first of `total`."""
    more = f" and {total - len(names):,} more" if total > len(names) else ""
    return printable(", ".join(names)) + more if total else "nobody"
