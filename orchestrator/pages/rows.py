"""Reads a folder's tables a row at a time, since some have millions of rows."""

from collections.abc import Callable, Iterator, Sequence
from math import nan
from pathlib import Path
from typing import TypeVar

from bandmarket.errors import InputError
from bandmarket.market import Market
from nodes.brief import Role

Row = TypeVar("Row")
Node = tuple[Role, int]


def rows_of(
    path: Path, columns: Sequence[str], read: Callable[..., Row], containing: str = ""
) -> Iterator[Row]:
    """`read` of the cells in `columns`, for each line `containing` a text. None without the file.

    A last row that was cut off is ignored. Any other fault raises InputError.
    """
    line_number = 1
    try:
        with path.open(encoding="ascii") as file:
            if not (header := file.readline()).endswith("\n"):
                return
            names = header.strip().split(",")
            if missing := [name for name in columns if name not in names]:
                raise InputError(f"{path} is damaged: it has no column {missing[0]}")
            places = [names.index(name) for name in columns]
            for line in file:
                line_number += 1
                if containing in line and line.endswith("\n"):
                    cells = line[:-1].split(",")
                    yield read(*[cells[k] for k in places])
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError):
        raise InputError(f"{path} is damaged: line {line_number} is no row of it") from None


def number(cell: str) -> float:
    return float(cell) if cell else nan


def node(market: Market, cell: str) -> Node:
    """Of a cell such as `user:3`. Raises ValueError unless the market has that node."""
    role, _, index = cell.partition(":")
    if not 0 <= int(index) < {"user": market.users, "provider": market.providers}.get(role, 0):
        raise ValueError(cell)
    return "user" if role == "user" else "provider", int(index)
