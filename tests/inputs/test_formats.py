"""MATLAB files, and the kinds of file that are refused by name."""

import bz2
import gzip
import io
import pickle
import zipfile

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from bandmarket.errors import InputError
from orchestrator.tables import limits

RATES = np.array([[1.5, 0], [2.5, 3], [0, 4.5]])


def mat(compressed=True, **variables):
    file = io.BytesIO()
    savemat(file, variables, do_compression=compressed)
    return file.getvalue()


def repacked(path, old, new):
    file = io.BytesIO()
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(file, "w") as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new))
    return file.getvalue()


@pytest.mark.parametrize("compressed", [False, True])
def test_a_matlab_matrix_is_found_or_picked_by_name(build, compressed):
    for matrix in (RATES, sparse.csc_array(RATES)):
        market = build(channels=mat(compressed, C=matrix, fc=3.5e9, note="text"))
        assert market.channels.tolist() == RATES.tolist()
    both = mat(compressed, C=RATES, H=RATES.T)
    with pytest.raises(InputError, match=r"C \(3×2 double\), H \(2×3 double\); .* --variable"):
        build(channels=both)
    assert (
        build(channels=both, variable="H", layout="transposed").channels.tolist() == RATES.tolist()
    )


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({"H": RATES * 1j}, {}, "complex"),
        ({"s": {"C": RATES}}, {}, "take it out of any struct"),
        ({"C": np.ones((2, 2, 2))}, {}, r"shape is \(2, 2, 2\)"),
        ({"C": RATES}, {"variable": "D"}, "no 'D'"),
        ({"C": RATES}, {"encoding": "cp1252"}, "encoding has no effect"),
        ({"C": np.zeros((200, 200))}, {}, "bytes unpacked"),
        ({"C": sparse.csc_array((900, 900))}, {}, "6,480,000 bytes"),
    ],
)
def test_a_matlab_variable_that_is_no_table_is_refused(
    build, monkeypatch, variables, options, message
):
    monkeypatch.setattr(limits, "MAX_ARRAY_BYTES", 100_000)
    with pytest.raises(InputError, match=message):
        build(channels=mat(**variables), **options)


def test_a_table_beside_a_matrix_is_no_damage(build, samples):
    for options in ({}, {"variable": "C"}):
        market = build(channels=samples / "with_table.mat", **options)
        assert market.channels.tolist() == [[9, 1], [6, 5], [1, 8]]
    with pytest.raises(InputError, match=r"T \(table object\).*take it out of any"):
        build(channels=samples / "with_table.mat", variable="T")


def test_a_matlab_file_with_a_wrong_type_code_is_refused_before_scipy_crashes(build):
    content = bytearray(mat(False, C=RATES))
    content[-RATES.nbytes - 8] = 200
    with pytest.raises(InputError, match="is damaged"):
        build(channels=bytes(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM\x89HDF", "MATLAB 7.3.*-v7"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"SQLite format 3\0", "SQLite"),
        (bz2.compress(b"1,2\n"), "bzip2"),
        (pickle.dumps([1.5]), "pickle"),
        (gzip.compress(mat(C=RATES)), "gzip and holds no text"),
        (gzip.compress(b"1,2\n" * 99)[:-9], "expected a whole gzip file"),
        (b'<?xml version="1.0"?>\n<kml xmlns="k"></kml>', "KML map"),
        (b"\n<!DOCTYPE html>\n<html>", "web page"),
        (b'{"start": {}, "intervals": [1, 2]}', "JSON but not GeoJSON"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "git lfs pull"),
        (b"\0\0\0\0\3\0\0\0\xf8\x3f", "binary file of a kind that we do not know"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_kind_that_cannot_be_read_is_named(build, content, message):
    with pytest.raises(InputError, match=message) as caught:
        build(channels=content)
    assert "--encoding" not in str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            b"schemas.openxmlformats.org/spreadsheetml/2006/main",
            b"purl.oclc.org/ooxml/spreadsheetml/main",
            "Strict Open XML",
        ),
        (b"<worksheet ", b'<!DOCTYPE w [<!ENTITY a "1">]><worksheet ', "DOCTYPE"),
    ],
)
def test_a_strict_workbook_or_one_with_entities_is_named(build, samples, old, new, message):
    with pytest.raises(InputError, match=message):
        build(channels=repacked(samples / "formula.xlsx", old, new))


def test_a_formulas_stored_value_is_used_unless_it_stands_in_for_one(build, samples):
    saved = build(channels=repacked(samples / "formula.xlsx", b' fullCalcOnLoad="1"', b""))
    assert (saved.channels[0, 0], saved.warnings) == (0, ())
    written = build(
        channels=repacked(
            samples / "formula.xlsx", b'<v>0</v></c><c r="C2', b'<v>100</v></c><c r="C2'
        )
    )
    assert written.channels[0, 0] == 100
    assert "asks to be recalculated" in written.warnings[0]
