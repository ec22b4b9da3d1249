"""Whatever a file holds, a reader gives a value or an InputError, and within the limits."""

import io
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.lib import format as npy
from numpy.testing import assert_array_equal
from openpyxl import Workbook

from bandmarket.errors import InputError
from bandmarket.radio.channels import generate
from orchestrator.inputs import MarketSettings, read_link_trace, read_text, save_market
from orchestrator.tables import limits

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

WORDS = ["user", "ap", "rssi", "x", "y", "lat", "lon", "delay_ms", "lost", "capacity", "dBm", "a"]
VALUES = ["", "", "0", "1", "2", "-50", "1.5", "1,234", "100", "NaN", "1e308", '"', "# ", "é", "-"]
TABLES = st.builds(
    lambda rows, mark: "\n".join(mark.join(row) for row in rows).encode(),
    st.integers(1, 4).flatmap(
        lambda width: st.lists(
            st.lists(st.sampled_from(WORDS), min_size=width, max_size=width)
            | st.lists(st.sampled_from(VALUES), min_size=width, max_size=width)
            | st.lists(st.sampled_from(WORDS + VALUES), max_size=5),
            max_size=5,
        )
    ),
    st.sampled_from(",;\t "),
)
OPTIONS = st.sampled_from(
    [
        {},
        {},
        {"layout": "long"},
        {"header": 0},
        {"header": 2},
        {"columns": "2-"},
        {"columns": "user=1,provider=2,level=3"},
        {"columns": "user=one,rate=2-"},
        {"decimal": ","},
    ]
)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("bytes") / "file"


@pytest.fixture(scope="module")
def binaries(scratch):
    """A good .npy, .npz and .xlsx file."""
    array, sheet, book = io.BytesIO(), io.BytesIO(), Workbook()
    np.save(array, np.ones((2, 2)))
    book.active.append([1.5, 2.5])
    book.save(sheet)
    save_market(generate(2, 2), scratch)
    return array.getvalue(), scratch.read_bytes(), sheet.getvalue()


def read_every_way(path, content, **options):
    path.write_bytes(content)
    for values in (
        {"channels": path, **options},
        {"rssi": path, **options},
        {"sites": path, "positions": path},
    ):
        with suppress(InputError):
            market = MarketSettings(**values).build()
            assert min(market.users, market.providers) >= 1
            assert np.all(np.isfinite(market.links.channel) & (market.links.channel > 0))
    with suppress(InputError):
        assert np.all(read_link_trace(path) >= 0)
    with suppress(InputError):
        assert "\r" not in read_text(path)


@settings(max_examples=300)
@given(st.binary(max_size=60) | st.text(max_size=30).map(str.encode) | TABLES, OPTIONS)
def test_any_bytes_give_a_value_or_an_input_error(scratch, content, options):
    read_every_way(scratch, content, **options)


@given(st.integers(0, 2), st.floats(0, 1), st.binary(max_size=3), st.booleans())
def test_a_damaged_binary_file_gives_a_value_or_an_input_error(
    scratch, binaries, which, where, patch, cut
):
    good = binaries[which]
    at = int(where * len(good))
    read_every_way(scratch, good[:at] + patch + (b"" if cut else good[at + len(patch) :]))


@settings(max_examples=150)
@given(
    arrays(
        float,
        st.tuples(st.integers(1, 5), st.integers(1, 5)),
        elements=st.sampled_from([0, 1, 2, 1.234, 100, 200]) | st.floats(0, 1e4),
    ),
    st.sampled_from([",", ";", "\t", " ", ", "]),
    st.booleans(),
    st.booleans(),
)
def test_a_written_table_is_read_exactly_or_refused(scratch, table, mark, header, names):
    rows = [[repr(value).removesuffix(".0") for value in row] for row in table.tolist()]
    rows = [[f"p{j}" for j in range(table.shape[1])]] * header + rows
    if names:
        rows = [[f"u{i}" if i or not header else "user", *row] for i, row in enumerate(rows)]
    scratch.write_text("\n".join(mark.join(row) for row in rows))
    try:
        market = MarketSettings(channels=scratch).build()
    except InputError as error:
        assert any(flag in str(error) for flag in ("--header", "--layout", "--col", "--decimal"))
    else:
        assert_array_equal(market.channels, table)


@pytest.mark.parametrize(
    ("limit", "text", "message"),
    [
        ("MAX_TABLE_BYTES", "1,2\n3,4\n", "8 bytes"),
        ("MAX_ROWS", "5\n6\n7\n", "row 3: 3 rows"),
        ("MAX_CELLS", "5,6\n7,8\n", "row 2: 4 cells"),
        ("MAX_COLUMNS", "5,6,7\n", "3 columns"),
        ("MAX_USERS", "5\n6\n7\n", "3 users"),
        ("MAX_PROVIDERS", "5,6,7\n", "3 providers"),
        ("MAX_LINKS", "u,a,1\nu,b,1\nv,a,1\n", "3 links"),
    ],
)
def test_each_limit_is_held(build, monkeypatch, limit, text, message):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match=f"{message}.*expected at most 2"):
        build(channels=text)


@pytest.mark.parametrize("range_m", [None, 1000])
def test_too_many_links_are_refused_before_they_are_made(build, range_m):
    with pytest.raises(InputError, match="1,000,000,000 links; expected at most"):
        build(users=100_000, providers=10_000, range=range_m)


def test_an_array_that_claims_more_than_it_holds_is_refused(build):
    file = io.BytesIO()
    npy.write_array_header_1_0(
        file, {"descr": "<f8", "fortran_order": False, "shape": (10**6,) * 2}
    )
    with pytest.raises(InputError, match="holds 0 bytes of data; expected 8,000,000,000,000"):
        build(channels=file.getvalue())


@pytest.mark.parametrize(
    ("limit", "member"),
    [("MAX_ARRAY_BYTES", "channel.npy"), ("MAX_WORKBOOK_BYTES", "[Content_Types].xml")],
)
def test_an_archive_that_unpacks_to_too_much_is_refused(build, monkeypatch, limit, member):
    monkeypatch.setattr(limits, limit, 100_000)
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(member, bytes(1_000_000))
    with pytest.raises(InputError, match="1,000,000 bytes unpacked"):
        build(channels=file.getvalue())


def test_a_few_far_cells_do_not_make_a_vast_table(build, tmp_path):
    book = Workbook()
    for row in range(1, 2001):
        book.active.cell(row, 1, 5.5)
    book.active.cell(2000, 16_000, 5.5)
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="32,000,000 cells"):
        build(channels=tmp_path / "far.xlsx")
