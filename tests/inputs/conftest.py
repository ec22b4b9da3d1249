"""Fixtures that write a file and read it as a user's flags would."""

import itertools
from pathlib import Path

import pytest
from openpyxl import Workbook

from orchestrator.inputs import MarketSettings


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a new file."""
    numbers = itertools.count()

    def to_file(content, encoding="utf-8"):
        path = tmp_path / f"table{next(numbers)}.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return to_file


@pytest.fixture
def workbook(tmp_path):
    """Write sheets, each a list of rows, to a workbook."""

    def to_file(**sheets):
        book = Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return to_file


@pytest.fixture
def build(write):
    """Build a market. A file setting given as text or bytes is that file's content."""

    def market(**settings):
        for name in ("channels", "rssi", "sites", "positions"):
            if isinstance(settings.get(name), str | bytes):
                settings[name] = write(settings[name])
        return MarketSettings(**settings).build()

    return market


@pytest.fixture
def samples():
    """Small files of invented values, each shaped like a public one."""
    return Path(__file__).parent / "samples"
