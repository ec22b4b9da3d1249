"""Tables of RSSI and of channels give the clean file's market, or an error that says why not."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bandmarket.errors import InputError

DBM = np.array([[-64, -56.5, np.nan], [np.nan, -70, -81], [-45, np.nan, -90.25]])
PLAIN = "-64,-56.5,\n,-70,-81\n-45,,-90.25\n"
NAMED = "user,AP1,AP2,AP3\nZoë,-64,-56.5,\nbob,,-70,-81\ncy,-45,,-90.25\n"
LINKS = "Zoë,AP1,-64\nZoë,AP2,-56.5\nbob,AP2,-70\nbob,AP3,-81\ncy,AP1,-45\ncy,AP3,-90.25\n"
NUMBERED = "0,0,-64\n0,1,-56.5\n1,1,-70\n1,2,-81\n2,0,-45\n2,2,-90.25\n"


def shannon(dbm, bandwidth=20, noise=-95):
    return np.nan_to_num(bandwidth * np.log2(1 + 10 ** ((dbm - noise) / 10)))


def savetxt(array, **options):
    text = io.StringIO()
    np.savetxt(text, array, **options)
    return text.getvalue()


NAMED_FORMS = {
    "clean": NAMED,
    "byte-order mark": NAMED.encode("utf-8-sig"),
    "utf-16": NAMED.encode("utf-16"),
    "utf-16 unmarked": NAMED.encode("utf-16-be"),
    "utf-32": NAMED.encode("utf-32"),
    "crlf": NAMED.replace("\n", "\r\n"),
    "cr": NAMED.replace("\n", "\r"),
    "tabs": NAMED.replace(",", "\t"),
    "pipes": NAMED.replace(",", " | "),
    "semicolons and decimal commas": NAMED.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=;\n" + NAMED.replace(",", ";"),
    "quoted decimal commas": NAMED.replace("-56.5", '"-56,5"').replace("-90.25", '"-90,25"'),
    "padded": NAMED.replace(",", " , "),
    "trailing delimiter": NAMED.replace("\n", ",\n"),
    "margin": "".join(f",{line}\n" for line in NAMED.splitlines()),
    "title": "Survey of floor 3\n\n" + NAMED,
    "padded titles": "Survey,,,\nFloor,3,,\n,,,\n" + NAMED,
    "comments": "# made on day 2\n" + NAMED + "# dan,-1,-2,-3\n",
    "blank rows": NAMED.replace("\n", "\n\n,,,\n"),
    "letter case": NAMED.replace("user", "USER"),
    "empty corner": NAMED.replace("user", ""),
    "unicode minus": NAMED.replace("-", "−"),
    "suffixes": NAMED.replace("-64", "-64 dBm").replace("-70", "-70DBM"),
    "units in headings": NAMED.replace("AP1", "AP1 (dBm)"),
    "row of units": NAMED.replace("AP3\n", "AP3\n,dBm,dBm,dBm\n"),
    "row of dashes": NAMED.replace("AP3\n", "AP3\n-,-,-,-\n"),
    "names last": "".join("{1},{0}\n".format(*line.split(",", 1)) for line in NAMED.splitlines()),
    "long, accents composed two ways": LINKS.replace("Zoë,AP2", "Zoe\u0308,AP2"),
    "marks for not heard": NAMED.replace(",,-70", ",100,-70").replace(",,", ",NaN,"),
    "whitespace": "user AP1 AP2 AP3\nZoë -64 dBm  -56.5 -\n bob NA -70 -81\ncy -45 +100 -90.25",
    "long": "user,provider,rssi\n" + LINKS,
    "long without header": LINKS,
    "long with other words": "who,what,RSSI (dBm)\n" + LINKS,
    "long, spaces": LINKS.replace(",", " ") + "cy AP2 NaN\n",
    "long, first link unheard": "Zoë,AP1,-64\nZoë,AP2,-56.5\nZoë,AP3,\n" + LINKS.split("\n", 2)[2],
    "long in another order": "RSSI,floor,BSSID,Device\n"
    + "".join("{2},1,{1},{0}\n".format(*line.split(",")) for line in LINKS.splitlines()),
    "long, provider first": "site,who,rssi\n"
    + "".join("{1},{0},{2}\n".format(*line.split(",")) for line in LINKS.splitlines()),
}
UNNAMED_FORMS = {
    "clean": PLAIN,
    "title": "Survey 2\n" + PLAIN,
    "padded title": "Survey,,\n" + PLAIN,
    "savetxt": savetxt(DBM),
    "savetxt with header": savetxt(DBM, header="a b c"),
    "spaces and decimal commas": savetxt(DBM, fmt="%.3f").replace(".", ","),
    "pandas": ",0,1,2\n" + "".join(f"{n},{line}\n" for n, line in enumerate(PLAIN.splitlines())),
    "long": NUMBERED,
    "long, unsorted": "\n".join(reversed(NUMBERED.splitlines())),
    "long from savetxt": savetxt(np.loadtxt(io.StringIO(NUMBERED), delimiter=",")),
}


@pytest.mark.parametrize("form", NAMED_FORMS)
def test_a_named_survey_reads_the_same_however_it_was_saved(build, form):
    market = build(rssi=NAMED_FORMS[form])
    assert_allclose(market.channels, shannon(DBM), rtol=1e-13)
    assert market.user_names == ("Zoë", "bob", "cy")
    assert market.provider_names == ("AP1", "AP2", "AP3")


@pytest.mark.parametrize("form", UNNAMED_FORMS)
def test_an_unnamed_survey_reads_the_same_however_it_was_saved(build, form):
    assert_allclose(build(rssi=UNNAMED_FORMS[form]).channels, shannon(DBM), rtol=1e-13)


def test_bandwidth_noise_and_unheard_marks_apply(build):
    text = PLAIN.replace(",,", ",-110,").replace("\n,", "\n0,")
    market = build(rssi=text, unheard="0,-110", bandwidth="10,20,40MHz", noise="-90 dBm")
    assert_allclose(market.channels, shannon(DBM, np.array([10, 20, 40]), -90), rtol=1e-13)


def test_a_legacy_code_page_is_asked_for_and_then_used(build):
    with pytest.raises(InputError, match=r"line 2: byte 0xeb .* --encoding"):
        build(rssi=NAMED.encode("cp1252"))
    assert build(rssi=NAMED.encode("cp1252"), encoding="cp1252").user_names[0] == "Zoë"
    with pytest.raises(InputError, match="encoding is 'klingon'"):
        build(rssi=NAMED.encode("cp1252"), encoding="klingon")


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("1,2\n3,4\n", {}, [[1, 2], [3, 4]]),
        ("0,1\n1,0\n", {}, [[0, 1], [1, 0]]),
        ("1,2,3\n4,5,6\n", {}, [[1, 2, 3], [4, 5, 6]]),
        ("7", {}, [[7]]),
        ("Rates of 2 users\nonly\n7\n8\n9\n", {}, [[7], [8], [9]]),
        ("1,5 200,5\n2,5 300,5\n", {}, [[1.5, 200.5], [2.5, 300.5]]),
        ("100 200\n300 400\n", {}, [[100, 200], [300, 400]]),
        ("1 ,2\n3 ,4\n", {}, [[1, 2], [3, 4]]),
        ("1,5\n2,5\n", {"decimal": ","}, [[1.5], [2.5]]),
        ('"1,234.5",2\n3,4\n', {}, [[1234.5, 2], [3, 4]]),
        ("1.234,5;2\n3;4\n", {}, [[1234.5, 2], [3, 4]]),
        ("1,234;2,5\n3;4\n", {}, [[1.234, 2.5], [3, 4]]),
        ("1.234;2\n3;4\n", {"decimal": "comma"}, [[1234, 2], [3, 4]]),
        ("1.234;2\n3;4\n", {"decimal": "point"}, [[1.234, 2], [3, 4]]),
        ("a (kbit/s),b\n500,2 Gbps\n", {}, [[0.5, 2000]]),
        ("Site M,Telco US\n5,6\n", {}, [[5, 6]]),
        ("A,B,C,I,J\n1,2,3,4,5\n", {}, [[1, 2, 3, 4, 5]]),
        ("user,7,9\n1,5,6\n2,7,8\n", {}, [[5, 6], [7, 8]]),
        ("user,a,b\nann,,\nbob,1,2\n", {}, [[0, 0], [1, 2]]),
        ("ann,NA,NA\nbob,1.5,2.5\n", {}, [[0, 0], [1.5, 2.5]]),
        (",a\nann,3\nbob,4\n", {}, [[3], [4]]),
        ("a,b,c\n1,,2\n3,,4\n", {}, [[1, 0, 2], [3, 0, 4]]),
        ('a\n1\n""\n3\n', {}, [[1], [0], [3]]),
        ("0,1,2\n5,6,7\n", {"header": 1}, [[5, 6, 7]]),
        ("0,1,2\n5,6,7\n", {"header": 0}, [[0, 1, 2], [5, 6, 7]]),
        ("0,0,5.5\n0,1,2\n", {"layout": "long"}, [[5.5, 2]]),
        ("0,0,5.5\n0,1,2\n", {"layout": "wide"}, [[0, 0, 5.5], [0, 1, 2]]),
        ("i,j,c\n10,1,5\n9,2,6\n", {}, [[0, 6], [5, 0]]),
        ("v,p,u\n5,a,m\n6,b,m\n", {"layout": "long", "columns": "u,p,v"}, [[5, 6]]),
    ],
)
def test_channels_are_read_as_written(build, text, options, expected):
    assert_array_equal(build(channels=text, **options).channels, expected)


@pytest.mark.parametrize(
    ("source", "text", "message"),
    [
        ("rssi", "", "is empty"),
        ("rssi", "a,b\n", "has no numbers"),
        ("rssi", "-50,-6o\n-51,-61\n", r"row 1, column 2: found '-6o'"),
        ("rssi", "a,b\n-50,-60\n-51\n", "row 3: has 1 cells; expected 2"),
        ("rssi", "a,b\n-50,5,-60\n", "row 2: has 3 cells; expected 2"),
        ("rssi", "-50,0\n-51,-61\n", "found '0'.*--unheard"),
        ("rssi", "-50,-7541.26\n-51,-61\n", "found '-7541.26'"),
        ("rssi", "-50 dBW,-60\n-51 dBW,-61\n", "found '-50 dBW'"),
        ("rssi", "a (mW),b\n-50,-60\n", "found '-50'; expected a strength in mW"),
        ("rssi", "a (km),b\n-50,-60\n", "the unit is 'km'"),
        (
            "rssi",
            "a,b,x\n-50,-60,-3\n",
            r"column 3 \(x\) has the heading of a label.*like signals: 1-2",
        ),
        ("rssi", "-50,-34.60371\n-60,-34.60412\n", "column 2 looks like a latitude"),
        ("rssi", "a,a\n-50,-60\n", "same heading"),
        ("rssi", 'a,b\n"x,-50\ny,-60\n', "row 2: .*quote"),
        ("rssi", "user,a\nu,-50\n#v,-60\nw,-70\n", "row 3: found '#v'"),
        ("rssi", "ap,u1,u2\nlobby,-50,-60\nhall,-55,-65\n", "transpose"),
        ("rssi", "u,AP,-50\nv,ap,-55\n", "row 2, column 2: found 'ap'; expected 'AP'"),
        ("rssi", "u,A,-50\nu.,B,-55\n", "found 'u.'; expected 'u'"),
        ("rssi", "a,b\n-,-\n-50,-60\n", "row 2: holds only dashes"),
        ("rssi", "user,ap,snr\nu,a,-3\n", "--columns .user=user,provider=ap,"),
        ("channels", "1,-2\n3,4\n", "row 1, column 2: found '-2'"),
        ("channels", "1,inf\n3,4\n", "found 'inf'"),
        ("channels", "1,1e999\n3,4\n", "found '1e999'"),
        ("channels", "a,b\n1,2 MB/s\n", "found '2 MB/s'"),
        ("channels", "kbps,kbps\n1,2\n", "units such as 'kbps'"),
        ("channels", "1,234;2\n3;4\n", "row 1, column 1: '1,234' may have .* --decimal"),
        ("channels", "1.234;2\n3;4\n", "--decimal"),
        ("channels", "1.234\t1.234.567\n3\t4\n", "--decimal"),
        ("channels", "1,5;2\n3.5;4\n", "row 2, column 1: found '3.5'; expected the decimal mark"),
        ("channels", "0,1,2\n5,6,7\n", "--header 1"),
        ("channels", "10026,10027\n5.5,6.5\n", "--header 1"),
        ("channels", "ann,,\nbob,1.5,2.5\n", "a user who hears nobody"),
        ("channels", "a,b\nc,d\n1,2\n", "row 2: .*the header instead of row 1"),
        ("channels", "0,0,5.5\n0,1,2\n", "--layout long or --layout wide"),
        ("channels", "0.0 0.0 5.5\n0.0 1.0 2.5\n", "--layout long or --layout wide"),
        ("channels", "1,5.5\n2,6.5\n3,7.5\n", "column 1 counts the rows.*like signals: 2"),
        ("channels", ",5.5,1\n,6.5,2\n", "column 1 is empty"),
        ("channels", "user,a\nu,1\nv,2\nTotal,3\n", "row 4.*summary row"),
        ("channels", "a,b,weight\n1.5,2,3\n", "heading of a label"),
        ("channels", b"\x1f\x8b\x08", "gzip"),
        ("channels", b"1,2\n\x00\x01", "line 2: holds the character"),
    ],
)
def test_a_wrong_or_ambiguous_table_is_refused_with_its_cause(build, source, text, message):
    with pytest.raises(InputError, match=message) as caught:
        build(**{source: text})
    assert "table0.csv" in str(caught.value)


@pytest.fixture
def survey(write):
    """300 access points, mostly not heard and the last never, then labels and coordinates."""
    rng = np.random.default_rng(0)
    dbm = np.where(rng.random((12, 300)) < 0.05, rng.integers(-104, -30, (12, 300)), 100)
    dbm[:, -1] = 100
    header = [f"WAP{n:03}" for n in range(1, 301)] + ["LONGITUDE", "LATITUDE", "FLOOR", "USERID"]
    rows = [[*row, -7541.26, 4864920.77, 2, 11] for row in dbm]
    path = write("\n".join(",".join(map(str, row)) for row in [header, *rows]))
    return path, shannon(np.where(dbm == 100, np.nan, dbm))


@pytest.mark.parametrize("columns", [None, "1-300", "wap*", "WAP001-WAP300", ["WAP0??", "100-300"]])
def test_columns_take_ranges_names_and_patterns(build, survey, columns):
    market = build(rssi=survey[0], columns=columns)
    assert_allclose(market.channels, survey[1], rtol=1e-13)
    assert market.provider_names[-1] == "WAP300"
    assert not market.reachable[-1]
    assert market.user_names is None


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("1-301", "found '-7541.26'"),
        ("0-3", "from 1 to 304"),
        ("1-305", "from 1 to 304"),
        ("WAP001,WPA002", "did you mean 'WAP002'"),
        ("1,USERID", "names the users"),
    ],
)
def test_columns_that_are_no_signals_or_not_there_are_refused(build, survey, columns, message):
    with pytest.raises(InputError, match=message):
        build(rssi=survey[0], columns=columns)


def test_the_wifi_room_label_is_never_read_as_a_signal(build, data):
    for columns in (None, "1-8"):
        with pytest.raises(InputError, match="row 1, column 8: found '1'"):
            build(rssi=data / "wifi_20.txt", columns=columns)
    market = build(rssi=data / "wifi_localization.txt", columns="1-7")
    expected = shannon(np.loadtxt(data / "wifi_localization.txt")[:, :7])
    assert_allclose(market.channels, expected, rtol=1e-13)


def test_a_workbook_reads_like_its_csv(build, workbook):
    rows = [["Survey"], [], ["user", "AP1", "AP2", "AP3"], ["Zoë", -64, "−56.5 dBm"]]
    rows += [["bob", None, -70, -81], ["cy", -45, "#N/A", -90.25]]
    market = build(rssi=workbook(notes=[["Read me"]], survey=[[None, *row] for row in rows]))
    assert_allclose(market.channels, shannon(DBM), rtol=1e-13)
    assert market.user_names == ("Zoë", "bob", "cy")


def test_a_sheet_is_picked_by_name_or_number_and_never_guessed(build, workbook):
    path = workbook(monday=[[1.234, 2]], tuesday=[[3, 4]])
    with pytest.raises(InputError, match="monday, tuesday; pick one with --sheet"):
        build(channels=path)
    with pytest.raises(InputError, match="no sheet 'friday'"):
        build(channels=path, sheet="friday")
    assert build(channels=path, sheet="Tuesday").channels.tolist() == [[3, 4]]
    assert build(channels=path, sheet=1, decimal="comma").channels.tolist() == [[1.234, 2]]


def test_a_formula_that_was_never_computed_is_not_an_empty_cell(build, workbook):
    with pytest.raises(InputError, match="row 2, column 2: the formula has no stored value"):
        build(channels=workbook(only=[[1, 2], [3, "=A2+1"]]))


def test_arrays_follow_the_rules_of_tables(build, tmp_path):
    def saved(array):
        np.save(tmp_path / "a.npy", array)
        return tmp_path / "a.npy"

    links = np.loadtxt(io.StringIO(NUMBERED), delimiter=",")
    labelled = np.asfortranarray(np.column_stack((DBM, [1, 1, 2])), dtype=">f4")
    for array, options in (
        (DBM, {}),
        (labelled, {"columns": "1-3"}),
        (links[[*range(6), 0]], {"layout": "long"}),
    ):
        assert_allclose(build(rssi=saved(array), **options).channels, shannon(DBM), rtol=1e-13)
    assert build(channels=saved([[1, 0], [2, 3]])).channels.tolist() == [[1, 0], [2, 3]]
    for array, options, message in (
        (labelled, {}, "row 1, column 4: found '1.0'.*like signals: 1-3"),
        (links, {}, "--layout long"),
        (DBM[0], {}, r"shape is \(3,\)"),
        (DBM * 1j, {}, "complex128"),
        (np.array([[None]]), {}, "type object"),
        (DBM, {"header": 1}, "header has no effect"),
    ):
        with pytest.raises(InputError, match=message):
            build(rssi=saved(array), **options)
