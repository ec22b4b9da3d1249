"""A refusal has a way forward: the flags that it names lead to the right market."""

import json
import re
import shlex
from itertools import product
from random import Random

import numpy as np
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from bandmarket.errors import InputError
from orchestrator.cli.app import app
from orchestrator.inputs.input_file import UndecidedError
from orchestrator.inputs.link_trace import link_trace_of
from orchestrator.inputs.signals import signals_of
from orchestrator.scenario import load_scenario

NO = np.nan
_VALUE = r"""(?:'[^']*'|[^\s;']*[^\s;.,'])"""
_FLAGS = re.compile(
    rf"--(?:unit|unheard|where|variable|encoding) {_VALUE}"
    r"|--(?:layout|decimal) [a-z]+|--(?:header|columns) [0-9][0-9,-]*(?<!,)"
)


def completions(draft):
    """The declarations that a draft allows. An open role of values takes the last columns."""
    choices = []
    for part in draft.split(","):
        roles, _, columns = part.partition("=")
        some = ["1-", "2-", "3-"] if columns == "?" else set(columns.split("|")) - {"?"}
        choices.append([f"{roles.split('|')[0]}={one}" for one in sorted(some)])
    return map(",".join, product(*choices))


def offers(error):
    """Each set of flags that a refusal spells out, and each way to complete its draft."""
    for found in _FLAGS.findall(str(error)):
        words = shlex.split(found)
        yield {flag[2:]: value for flag, value in zip(words[::2], words[1::2], strict=True)}
    if isinstance(error, UndecidedError):
        assert {"?", "|"} & set(error.file.draft), "a draft in a refusal is never complete"
        yield from ({"columns": one} for one in completions(error.file.draft))


def outcomes(path, settings, refusals=()):
    """The dBm tables that following every offer leads to, and the refusals that offer no flag."""
    try:
        read = signals_of(load_scenario(rssi=str(path), **settings).given())
    except InputError as error:
        assert str(error) not in refusals, f"{settings} was advised and changed nothing"
        assert path.name in str(error), f"the advice {settings} was itself refused: {error}"
        assert "\n" not in str(error)
        ways = [way for way in offers(error) if settings | way != settings]
        if not ways or len(refusals) > 5:
            yield str(error)
        for way in ways if len(refusals) <= 5 else ():
            yield from outcomes(path, settings | way, (*refusals, str(error)))
    else:
        table = np.full(read.shape, NO)
        table[read.user, read.provider] = read.value
        yield table


def is_among(truth, found):
    tables = (one for one in found if not isinstance(one, str) and one.shape == np.shape(truth))
    return any(np.allclose(one, truth, atol=1e-6, equal_nan=True) for one in tables)


SAMPLES = {
    "ns3_rsrp.txt": ("--unit W", [[-100], [-110], [-90]]),
    "unsigned_rssi.csv": (
        "--unit unsigned-dBm",
        [[-41, -58, -47], [-45, -53, -59], [-52, -49, -61]],
    ),
    "star_unheard.csv": ("--unheard '*'", [[-61, NO, -72], [NO, -55, -80], [-70, -66, NO]]),
    "one_positive_dbm.csv": ("--unit dBm", [[-50.5, -70.25], [3.125, -66.5], [-61.5, -48.75]]),
    "empty_cell_id.csv": ("", [[-80, NO], [NO, -85], [NO, -86]]),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_inspect_reads_a_survey_as_one_or_says_how(samples, name):
    advice, dbm = SAMPLES[name]
    inspect = ["inspect", str(samples / name), "--json"]
    plain = CliRunner().invoke(app, inspect)
    assert plain.exit_code == (2 if advice else 0)
    assert advice in plain.stderr and "\\n" not in plain.stderr
    shown = json.loads(CliRunner().invoke(app, inspect + shlex.split(advice)).stdout)
    assert shown["files"][0]["setting"] == "rssi"
    assert (shown["users"], shown["providers"]) == np.shape(dbm)
    (table,) = outcomes(samples / name, next(offers(advice), {}))
    assert_allclose(table, dbm)


def test_a_trace_of_identifiers_is_no_table_of_rates(build, samples):
    with pytest.raises(InputError, match=r"\(IMSI\) .* an identifier.*give the file as --rssi"):
        build(channels=samples / "ns3_rsrp.txt")


def awkward_survey(draw):
    """A survey's bytes, written with several of the habits that need a flag, and its dBm."""
    users, providers = draw.randint(4, 7), draw.randint(2, 4)
    dbm = np.array([[-draw.randint(60, 190) / 2 for _ in range(providers)] for _ in range(users)])
    unit = draw.choice(["dBm", "dBm", "positive", "unsigned", "W", "mW", "dBW"])
    if unit == "positive":
        dbm[2, draw.randrange(providers)] = draw.choice([9.5, 3, 0])
    spell = {
        "unsigned": lambda value: f"{-value:g}",
        "W": lambda value: f"{10 ** (value / 10 - 3):.12e}",
        "mW": lambda value: f"{10 ** (value / 10):.12e}",
        "dBW": lambda value: f"{value - 30:g} dBW",
    }.get(unit, lambda value: f"{value:g}")
    cells = [list(map(spell, row)) for row in dbm.tolist()]
    marks = ["", "*", "?", "ND", "no signal", "x", "--x", "999"]
    for row in draw.sample([1, 3], draw.randint(0, 2)):
        column = draw.randrange(providers)
        dbm[row, column], cells[row][column] = NO, draw.choice(marks)

    shape = draw.choice(["wide", "wide", "bare", "long", "log", "bare log", "transposed"])
    names = [f"{draw.choice(['AP', 'Café'])}{j}" for j in range(providers)]
    pairs = [(i, j) for i in range(users) for j in range(providers)]
    if shape == "wide":
        rows = [["x", "y", *names], *([f"{i}.5", "2.5", *cells[i]] for i in range(users))]
    elif shape == "bare":
        rows = cells
    elif shape == "transposed":
        rows = [["ap", *(f"u{i}" for i in range(users))]]
        rows += [[names[j], *(row[j] for row in cells)] for j in range(providers)]
    elif shape == "long":
        rows = [["user", "ap", draw.choice(["rssi", "Pegel"]), "floor"]]
        rows += [[f"u{i}", names[j], cells[i][j], "2"] for i, j in pairs]
    else:
        rows = [["time", "Sender", "RSSI", "speed"]] * (shape == "log")
        rows += [[f"100{i}.5", names[j], cells[i][j], "1.5"] for i, j in pairs]
    delimiter = draw.choice(",;\t")
    text = "".join(delimiter.join(row) + "\n" for row in rows)
    return text.encode(draw.choice(["utf-8", "cp1252"])), dbm


@pytest.mark.parametrize("count", [60, pytest.param(600, marks=pytest.mark.slow)])
def test_following_the_advice_of_every_refusal_reaches_the_right_reading(tmp_path, count):
    path, refused = tmp_path / "survey.csv", 0
    for seed in range(count):
        content, dbm = awkward_survey(Random(seed))
        path.write_bytes(content)
        assert is_among(dbm, outcomes(path, {})), (seed, content.decode("cp1252"))
        try:
            signals_of({"rssi": path})
        except InputError:
            refused += 1
    assert refused > count / 2  # or there would be little advice to follow


@pytest.mark.parametrize(
    ("text", "dbm"),
    [
        ("user,ap,rssi\nu,a,-50\n,b,-60\nv,b,-70\n", [[-50, NO], [NO, -70]]),
        ("user,ap,band,rssi\nu,a,low,-50\nu,a,high,-60\n", [[-50, -60]]),
        ("user,cell,rssi,rsrp\nu,a,-50,\nu,b,-60,-90\n", [[-50, -60]]),
        ("distance,RSSI\n50,-40\n100,-41\n", [[-40], [-41]]),
        ("pci,rsrp,rsrq\n7,-90,-9\n8,-95,-9\n7,-99,-9\n", [[-90, NO], [NO, -95], [-99, NO]]),
    ],
)
def test_the_advice_on_a_log_leads_to_its_readings(write, text, dbm):
    assert is_among(dbm, list(outcomes(write(text), {})))


@pytest.mark.parametrize(
    ("name", "listed", "dbm"),
    [
        ("insite_receivers.csv", "1,7,6", [[-61.5, NO], [-64.5, NO], [NO, -70.5]]),
        ("headerless_log.csv", "1,2,4", [[-70, NO], [NO, -75], [-71, NO], [NO, -77]]),
    ],
)
def test_a_log_is_read_by_a_completed_draft_and_by_a_bare_list(samples, name, listed, dbm):
    assert is_among(dbm, outcomes(samples / name, {}))
    assert is_among(dbm, outcomes(samples / name, {"layout": "long", "columns": listed}))


def test_a_ping_log_that_belies_its_totals_reads_once_the_advice_is_followed(write):
    lines = [f"64 bytes from 192.0.2.1: icmp_seq={n} ttl=60 time=8 ms" for n in (99, 100)]
    lines.append("100 packets transmitted, 100 received, 0% packet loss, time 99ms")
    with pytest.raises(InputError, match="totals say 100 sent and 100 received") as caught:
        link_trace_of(write("\n".join(lines)))
    del lines[int(re.search(r"delete line (\d+)", str(caught.value))[1]) - 1]
    assert link_trace_of(write("\n".join(lines))).uplink.tolist() == [0.004, 0.004]
