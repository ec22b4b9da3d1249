"""The settings' forms, their combinations, and saved markets."""

import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pydantic import ValidationError

from bandmarket.errors import InputError
from bandmarket.market import Market
from bandmarket.radio.channels import Radio, generate
from bandmarket.utilities import Utility
from orchestrator.inputs import MarketSettings, read_link_trace, save_market, superseded

EXAMPLES = Path(__file__).parents[2] / "examples" / "data"
PLACES = {"sites": EXAMPLES / "sites.csv", "positions": EXAMPLES / "positions.csv"}
SURVEY = {"rssi": EXAMPLES / "survey.csv", "columns": "AP*"}
FLAGS = {
    "users": "3",
    "providers": "2",
    "seed": "7",
    "area": "0.5km",
    "range": "400 m",
    "capacity": "1, 2.5",
    "bandwidth": "10MHz",
    "utility": "log,Alpha_Fair,log",
    "alpha": "0.3",
    "weight": "[1,2,3]",
    "fading": "Rician",
    "rician_k": "2",
    "path_loss": "2.5",
}


def assert_same(one, other):
    assert (one.users, one.providers) == (other.users, other.providers)
    assert (one.user_names, one.provider_names) == (other.user_names, other.provider_names)
    assert_array_equal(one.capacity, other.capacity, strict=True)
    for part in ("links", "utility", "radio"):
        ours, theirs = getattr(one, part), getattr(other, part)
        assert (ours is None) == (theirs is None)
        for field in fields(ours) if ours is not None else ():
            assert_array_equal(getattr(ours, field.name), getattr(theirs, field.name), strict=True)


def test_no_settings_give_the_papers_market():
    assert_same(MarketSettings().build(), generate(20, 5, 1))


def test_flags_as_strings_reach_the_generator():
    expected = generate(
        3,
        2,
        7,
        area_m=500,
        range_m=400,
        capacity=[1, 2.5],
        bandwidth_mhz=10,
        utility=[Utility.log(1), Utility.alpha_fair(0.3, 2), Utility.log(3)],
        fading="rician",
        rician_k=2,
        path_loss=2.5,
    )
    assert_same(MarketSettings(**FLAGS).build(), expected)


@pytest.mark.parametrize("values", [{}, FLAGS, PLACES, {**SURVEY, "delimiter": ",", "header": 1}])
def test_dumped_settings_load_unchanged(values):
    settings = MarketSettings(**values)
    assert MarketSettings(**settings.model_dump(exclude_defaults=True)) == settings
    assert MarketSettings.model_validate_json(settings.model_dump_json()) == settings


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("users", 0),
        ("users", True),
        ("users", "2.5"),
        ("users", "1.000"),
        ("users", "1e12"),
        ("providers", 10_001),
        ("seed", -1),
        ("capacity", "1,,2"),
        ("capacity", []),
        ("capacity", "nan"),
        ("weight", 10**400),
        ("range", "200 MHz"),
        ("range", "1,5"),
        ("bandwidth", 20e6),
        ("noise", 95),
        ("rician_k", "6dB"),
        ("utility", "linear"),
        ("fading", False),
    ],
)
def test_a_bad_value_is_refused_under_its_own_key(name, value):
    with pytest.raises(ValidationError, match="expected") as caught:
        MarketSettings(**{name: value})
    assert [error["loc"] for error in caught.value.errors()] == [(name,)]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"channels": "a", "rssi": "b"}, "channels and rssi each give the market"),
        ({"sites": "a"}, "sites is given without positions"),
        ({"channels": "a", "users": 20}, "users has no effect on channels"),
        ({"rssi": "a", "fading": "none"}, "fading has no effect on rssi"),
        ({"columns": "1-7"}, "columns has no effect on a generated market"),
        ({"alpha": 0.5}, "alpha has no effect on log utilities"),
        ({"rician_k": 3}, "rician_k has no effect on rayleigh"),
        ({"capacity": "1,2"}, "capacity has 2 values; expected one, or one for each of 5"),
        ({"utility": "log,log"}, "utility has 2 values"),
        ({"channels": "no/such.csv"}, "no/such.csv cannot be read"),
        ({"channels": EXAMPLES}, "is a folder"),
    ],
)
def test_settings_that_do_not_go_together_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        MarketSettings(**values).build()


def test_a_flags_source_supersedes_what_it_does_not_use():
    dropped = superseded(["channels", "capacity"])
    assert {"users", "rssi", "sites", "fading", "bandwidth"} <= dropped
    assert not {"channels", "columns", "capacity", "seed"} & dropped
    assert not superseded(["columns", "range"])


@pytest.mark.parametrize(
    "make",
    [
        MarketSettings(**FLAGS).build,
        MarketSettings(**PLACES, range=250).build,
        MarketSettings(**SURVEY).build,
        lambda: Market([[0, 0]], user_names=["\0 é\n"], utility=Utility.alpha_fair(1)),
    ],
)
def test_a_saved_market_loads_bit_for_bit(make, tmp_path):
    market = make()
    save_market(market, tmp_path / "channels.npz")
    assert_same(MarketSettings(channels=tmp_path / "channels.npz", seed=9).build(), market)
    assert [path.name for path in tmp_path.iterdir()] == ["channels.npz"]


def test_settings_override_a_saved_market_only_where_given(tmp_path):
    path, market = tmp_path / "channels.npz", MarketSettings(**FLAGS).build()
    save_market(market, path)
    changed = MarketSettings(channels=path, weight=4).build()
    assert changed.capacity.tolist() == [1, 2.5]
    assert changed.utility.weight.tolist() == [4, 4, 4]
    assert changed.utility.alpha.tolist() == [1, 0.3, 1]
    changed = MarketSettings(channels=path, utility="alpha-fair", capacity=3).build()
    assert changed.capacity.tolist() == [3, 3]
    assert changed.utility.weight.tolist() == [1, 2, 3]
    assert changed.utility.alpha.tolist() == [0.5, 0.3, 0.5]
    assert isinstance(changed.radio, Radio)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"market": np.frombuffer(b'{"format": 2}', np.uint8)}, "format is 2"),
        ({"market": None}, "not a saved market"),
        ({"weight": None}, "'weight' is missing"),
        ({"user": np.full(100, 20)}, "inside the 20 × 5 market"),
        ({"user": np.zeros(100)}, "expected integers"),
        ({"shift": np.full(20, 2.0)}, "neither log nor alpha-fair"),
        ({"user_xy_m": np.full((20, 2), np.nan)}, "expected a position"),
        ({"capacity": np.array([None] * 5)}, "type object"),
    ],
)
def test_an_altered_saved_market_is_refused(tmp_path, change, message):
    path = tmp_path / "channels.npz"
    save_market(generate(), path)
    with np.load(path) as saved:
        arrays = {name: array for name, array in {**saved, **change}.items() if array is not None}
    np.savez(path, **arrays)
    with pytest.raises(InputError, match=f"channels.npz.*{message}"):
        MarketSettings(channels=path).build()


def test_the_example_trace_has_delays_and_losses():
    delays = read_link_trace(EXAMPLES / "link-trace.csv")
    assert len(delays) == 200
    assert 0 < np.isinf(delays).mean() < 0.2


def test_a_generated_market_needs_neither_scipy_nor_openpyxl():
    code = (
        "import sys; from orchestrator.inputs import MarketSettings; MarketSettings().build();"
        "print([name for name in ('scipy', 'openpyxl') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
