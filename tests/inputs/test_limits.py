"""Small files that would exhaust time, memory or the stack are refused with their cause."""

import gzip
import io
import json
import resource
import struct
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import pytest
from openpyxl import Workbook
from scipy.io import savemat

from bandmarket.errors import InputError
from orchestrator.scenario import load_scenario
from orchestrator.tables import limits
from orchestrator.tables.nested import parse_json, parse_toml

CAP_BYTES = 2 << 30
SHEET = "xl/worksheets/sheet1.xml"


def packed(head, piece, count, tail=b""):
    """Gzipped text in which `piece` repeats, `count` times to the nearest 100,000."""
    return (
        gzip.compress(head)
        + gzip.compress(piece * 100_000) * (count // 100_000)
        + gzip.compress(tail)
    )


def workbook_with(old, new, part=SHEET, name=None):
    """A small workbook with `old` replaced in one part, which may also get another `name`."""
    book, plain, changed = Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append([1.5, 2.5])
    book.save(plain)
    with (
        zipfile.ZipFile(plain) as source,
        zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy,
    ):
        for each in source.namelist():
            content = source.read(each)
            if name:
                content = content.replace(b"sheet1.xml", name.encode())
            if each == part:
                assert old in content
                content = content.replace(old, new, 1)
            copy.writestr(each.replace("sheet1.xml", name or "sheet1.xml"), content)
    return changed.getvalue()


def mat_with_bad_type():
    savemat(file := io.BytesIO(), {"C": np.ones((3, 2))})
    header, variable = file.getvalue()[:128], bytearray(file.getvalue()[128:])
    variable[-48 - 8] = 200
    inside = zlib.compress(variable)
    return header + struct.pack("<II", 15, len(inside)) + inside


def doctype(**options):
    entity = b'<!DOCTYPE w [<!ENTITY a "1">]><worksheet'
    return workbook_with(b"<worksheet", b"\n" * 300 + entity, **options)


FEATURES, FCD = b'{"type": "FeatureCollection", "features": [', b'<?xml version="1.0"?><fcd-export>'
SITES, USERS = "--users 3 --sites", "--grid 0 --positions"
# For each file: the flags before it, its content, and the cause that its refusal names.
HOSTILE = {
    "key dotted 2,000 deep": ("", lambda: b"a." * 2000 + b"a = 1", "levels of nesting"),
    "key dotted 100,000 deep": ("", lambda: b"a." * 100_000 + b"a = 1", "levels of nesting"),
    "heading dotted deep": ("", lambda: b"[" + b'"a" . ' * 100_000 + b"a]", "levels of nesting"),
    "arrays nested deep": ("", lambda: b"a = " + b"[" * 5000, "levels of nesting"),
    "millions of keys": ("", lambda: packed(b"", b"[[a]]\n", 2_000_000), "keys, tables"),
    "40 million {}": (SITES, lambda: packed(FEATURES, b"{},", 4 * 10**7, b"{}]}"), "objects and"),
    "3 million {}": (SITES, lambda: packed(FEATURES, b"{},", 3 * 10**6, b"{}]}"), "features"),
    "1 million {}": (SITES, lambda: packed(FEATURES, b"{},", 10**6, b"{}]}"), "has no points"),
    "JSON nested deep": (SITES, lambda: packed(FEATURES, b"[", 10**6), "levels of nesting"),
    "XML nested without end": (USERS, lambda: packed(FCD, b"<a>", 4 * 10**7), "elements"),
    "XML nested deep": (USERS, lambda: packed(FCD, b"<a>", 10**6), "levels of nesting"),
    "one huge attribute": (USERS, lambda: packed(FCD + b'<a b="', b"x", 12 * 10**7), "in one tag"),
    "100 million blank lines": ("--rssi", lambda: packed(b"", b"\n", 10**8), "lines"),
    "9 million blank lines": ("--rssi", lambda: packed(b"a\n", b" \n", 9 * 10**6), "blank"),
    "rows of tabs": ("--rssi", lambda: packed(b"", b"\t" * 1200 + b"\n", 10**5), "empty rows"),
    "one huge row": (
        "--channels",
        lambda: workbook_with(b"</row>", b"<c><v>1</v></c>" * 10**7 + b"</row>"),
        "cells so far in one row",
    ),
    "a million styles": (
        "--channels",
        lambda: workbook_with(b"</cellXfs>", b"<xf/>" * 10**6 + b"</cellXfs>", "xl/styles.xml"),
        "elements outside rows",
    ),
    "bad type byte": ("--channels", mat_with_bad_type, "no known type"),
    "late DOCTYPE": ("--channels", doctype, "DOCTYPE"),
    "DOCTYPE in a sheet named as a drawing": (
        "--channels",
        lambda: doctype(name="a.svg"),
        "DOCTYPE",
    ),
}


def capped(*arguments):
    """The command's outcome, in a process of its own with 2 GiB of address space."""
    return subprocess.run(
        [sys.executable, "-m", "orchestrator", *map(str, arguments)],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES)),
        capture_output=True,
        text=True,
        timeout=300,
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", HOSTILE)
def test_a_hostile_file_exits_2_with_its_cause_under_a_cap_on_memory(write, name):
    flags, content, cause = HOSTILE[name]
    ended = capped("solve", *flags.split(), write(content()))
    assert (ended.returncode, cause in ended.stderr) == (2, True), ended.stderr


@pytest.mark.parametrize("name", [name for name in HOSTILE if "deep" in name or "DOCTYPE" in name])
def test_deep_nesting_and_entities_are_refused(build, write, name):
    flags, content, cause = HOSTILE[name]
    settings = dict(zip(*[iter([*flags.replace("--", "").split(), content()])] * 2, strict=False))
    with pytest.raises(InputError, match=cause):
        build(**settings) if flags else load_scenario(write(content()))


def test_dotted_keys_in_inline_tables_count_together():
    with pytest.raises(InputError, match="levels of nesting"):
        parse_toml("s", "a = " + ("{" + "a." * 30 + "a = ") * 30 + "1" + "}" * 30)


def test_dots_and_brackets_in_text_and_numbers_are_no_nesting():
    text = "[{." * 200
    toml = f"a = '{text}'\nb = \"\\\"{text}\" # {text}\nc = '''\n{text}'''\nd = [{'1.5, ' * 200}]"
    assert parse_toml("s", toml) == {"a": text, "b": f'"{text}', "c": text, "d": [1.5] * 200}
    values = ["\\", text, f'"{text}']
    assert parse_json("s", json.dumps(values)) == values


def test_a_file_with_a_blank_line_after_each_row_is_within_the_limit(build, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BLANK_LINES", 2)
    assert build(channels="1.5,2\r\r\n" * 50).users == 50
    with pytest.raises(InputError, match="3 blank or comment lines"):
        build(channels="1.5,2" + "\n" * 50)
