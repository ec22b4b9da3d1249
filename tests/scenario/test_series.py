"""Channels of the user's own making: arrays, files and functions of the round."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bandmarket
from bandmarket import InputError, Market, solve
from bandmarket.errors import code_of
from examples.my_channels import train
from orchestrator.inputs import MarketSettings, save_market
from orchestrator.world import World
from orchestrator.world.export import record_channels
from tests.commands import ROOT
from tests.commands import bandmarket as command
from tests.live.test_lockstep import assert_equals_simulator
from tests.watching import recorded

SIM = {"transport": "sim", "algorithm": "proximal"}
slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def no_pages(monkeypatch):
    monkeypatch.setattr("orchestrator.running._report", lambda _: None)


def series():
    """User 0 is away for a while, one link comes late and one goes early."""
    tables = np.random.default_rng(0).integers(1, 30, (12, 4, 3)).astype(float)
    tables[3:6, 0] = tables[:8, 1, 2] = tables[5:, 2, 0] = 0
    return tables


def saved(path, array):
    np.save(path / "series.npy", array)
    return path / "series.npy"


def trace(folder):
    return (folder / "trace.csv").read_text()


FORMS = {
    "array": lambda _: {"channels": series()},
    "lists": lambda _: {"channels": series().tolist()},
    "masked": lambda _: {"channels": np.ma.masked_equal(np.where(series(), series(), -1), -1)},
    "market": lambda _: {"market": Market(series())},
    "function": lambda _: {"channels": lambda k: series()[k], "motion_until": 11},
    "file": lambda path: {"channels": saved(path, series())},
    "Fortran's order": lambda path: {"channels": saved(path, np.asfortranarray(series()))},
    "big-endian integers": lambda path: {"channels": saved(path, series().astype(">i2"))},
}


@pytest.mark.parametrize("form", FORMS)
def test_round_k_has_slice_k_and_the_verdict_is_against_the_last(form, tmp_path):
    result, seen = recorded(**FORMS[form](tmp_path), **SIM)
    for reading in seen.readings:
        assert (reading.standing.market.channels == series()[min(reading.round, 11)]).all()
        assert reading.standing.users_present[0] != (3 <= reading.round < 6)
    assert result.converged
    assert_allclose(result.prices, solve(Market(series()[-1])).prices, rtol=1e-3)


def sparse(k):
    return series()[min(k, 11)] * (1 - np.eye(4, 3))


def test_a_function_has_the_links_of_the_same_channels_as_an_array(tmp_path):
    flags = {"transport": "sim", "algorithm": "admm", "loss": 0.1}
    array = bandmarket.run(channels=np.array([sparse(k) for k in range(12)]), **flags)
    bandmarket.run(channels=sparse, motion_until=11, out=tmp_path / "out", **flags)
    for function in (
        bandmarket.run(Market(sparse), motion_until=11, **flags),
        bandmarket.run(scenario=tmp_path / "out/scenario.toml"),
    ):
        np.testing.assert_equal(function.trace, array.trace)
    every = bandmarket.run(channels=sparse, motion_until=11, all_pairs=True, **flags)
    assert every.trace["sent"][0] > array.trace["sent"][0]
    endless = bandmarket.run(channels=sparse, max_rounds=11, **flags)
    assert endless.trace["sent"].tolist() == array.trace["sent"][:11].tolist()


@pytest.mark.parametrize(("function", "warned"), [(sparse, True), (lambda k: [[1 + k]], False)])
def test_a_function_with_no_end_says_that_every_pair_is_a_link(function, warned):
    scenario = bandmarket.load_scenario(channels=function)
    world = World(scenario, scenario.build(), 0.05)
    assert len(world.links) == np.size(function(0))
    assert ("all_pairs" in map(code_of, world.warnings)) == warned


def test_runs_of_a_sweep_that_end_before_a_link_comes_lack_it():
    given = SIM | {"channels": sparse}
    swept = bandmarket.sweep(vary={"max_rounds": [5, 11]}, runs=1, jobs=1, **given).runs
    alone = [bandmarket.run(max_rounds=last, **given).trace["sent"].sum() for last in (5, 11)]
    assert [row["sent"] for row in swept] == alone


def test_a_market_follows_the_variables_of_its_function(tmp_path):
    own = {"rate": 1}
    market = Market(lambda k: [[own["rate"]]])
    own["rate"] = 3
    bandmarket.run(market, motion_until=1, out=tmp_path / "out", **SIM)
    assert_allclose(bandmarket.run(scenario=tmp_path / "out/scenario.toml").prices, 3 / 4, 1e-3)


def test_a_series_of_one_slice_is_that_table():
    still, single = (recorded(channels=one, **SIM)[1] for one in (series()[0], series()[:1]))
    assert still.table("prices").tolist() == single.table("prices").tolist()


def test_a_series_may_begin_with_nobody_there():
    assert bandmarket.run(channels=np.concatenate((np.zeros((3, 4, 3)), series())), **SIM).converged


@pytest.mark.parametrize("wrong", [np.nan, -1.0, np.inf])
@pytest.mark.parametrize("form", ["array", "file", "function"])
def test_a_bad_value_names_its_round_and_link(wrong, form, tmp_path):
    tables = series()
    tables[7, 2, 1] = wrong
    channels = {"array": tables, "file": saved(tmp_path, tables), "function": lambda k: tables[k]}
    with pytest.raises(InputError, match=f"round 7: .* user 2 to provider 1 is {wrong}"):
        bandmarket.run(channels=channels[form], **SIM)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"channels": np.ones((2, 2, 2, 2))}, r"\(rounds, users, providers\)"),
        ({"channels": np.ones((0, 2, 2))}, r"\(rounds, users, providers\)"),
        ({"channels": np.ones((2, 2, 2), complex)}, "real numbers"),
        ({"channels": np.zeros((2, 2, 2))}, "no link in any round"),
        ({"channels": [[[1, 2]], [[1, 2, 3]]]}, r"round 1: the shape is \(1, 3\)"),
        ({"channels": lambda k: np.ones((2, 2 + (k > 4)))}, r"round 5: the shape is \(2, 3\)"),
        ({"channels": lambda k: [[1 / (3 - k)]]}, "round 3: it failed with ZeroDivisionError"),
        ({"channels": lambda k: None}, "round 0: found NoneType"),
        ({"channels": lambda k: np.random.default_rng().random((2, 2))}, "two different tables"),
        ({"channels": series(), "speed": 3}, "speed has no effect"),
        ({"channels": series(), "average": 3}, "average has no effect"),
        ({"channels": series(), "all_pairs": True}, "all_pairs has no effect"),
        ({"motion_until": 3}, "motion_until needs"),
        ({"channels": train, "users": 3}, "users has no effect"),
    ],
)
def test_what_cannot_be_played_as_given_is_refused(flags, words):
    with pytest.raises(InputError, match=words):
        bandmarket.run(**flags, **SIM)


def test_a_file_that_is_cut_short_or_changes_is_refused(tmp_path):
    market = MarketSettings(channels=(path := saved(tmp_path, np.ones((30_000, 4, 3))))).build()
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="bytes of data"):
        MarketSettings(channels=path).build()
    with pytest.raises(InputError, match="has changed"):
        market.series.at(8000)


def test_a_long_series_is_checked_saved_and_read_without_being_held(tmp_path):
    path = saved(tmp_path, np.arange(1, 4e6 + 1).reshape(-1, 20, 5))
    tracemalloc.start()
    try:
        save_market(MarketSettings(channels=path).build(), tmp_path / "market.npz")
        last = MarketSettings(channels=tmp_path / "market.npz").build().series.at(10**6)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert last[-1, -1] == 4e6
    assert peak < path.stat().st_size / 4


@slow
@pytest.mark.parametrize("form", ["file", "market", "function"])
def test_a_folder_replays_by_itself(form, tmp_path):
    bandmarket.run(**FORMS[form](tmp_path), loss=0.2, out=tmp_path / "a", **SIM)
    (tmp_path / "series.npy").unlink(missing_ok=True)
    assert command("run", "a/scenario.toml", "--out", "b", cwd=tmp_path).returncode == 0
    assert trace(tmp_path / "a") == trace(tmp_path / "b")
    assert command("report", "a", cwd=tmp_path).returncode == 0


@slow
@pytest.mark.parametrize("flags", [{}, {"max_rounds": 60}])
def test_a_recording_of_vehicles_plays_back_as_the_original(flags, tmp_path):
    scenario = ROOT / "examples" / "vehicles.toml"
    recording = record_channels(tmp_path / "vehicles.npy", scenario, **flags)
    bandmarket.run(scenario=scenario, out=tmp_path / "a", **flags)
    own = {"utility": "alpha-fair", "alpha": 1, "tick": "50ms"}
    bandmarket.run(channels=recording, out=tmp_path / "b", **own, **SIM, **flags)
    assert trace(tmp_path / "a") == trace(tmp_path / "b")


def test_a_recording_needs_an_end_and_overwrites_nothing(tmp_path):
    with pytest.raises(InputError, match="for ever"):
        record_channels(tmp_path / "new.npy", speed=3)
    path = record_channels(tmp_path / "new.npy", channels=train, motion_until=5)
    with pytest.raises(InputError, match="exists"):
        record_channels(path, channels=series())
    assert (np.load(path) == [train(k) for k in range(6)]).all()


@slow
@pytest.mark.parametrize(("transport", "channels"), [("zmq", train), ("mqtt", series())])
def test_lockstep_equals_the_simulator(transport, channels):
    flags = {"motion_until": 110, "loss": 0.3, "latency": "2ticks", "algorithm": "proximal"}
    assert_equals_simulator(transport, channels=channels, **flags)


@slow
@pytest.mark.parametrize("form", ["array", "function"])
def test_stress_adds_faults_to_a_series_and_no_motion(form, tmp_path):
    flags = FORMS[form](tmp_path) | {"algorithm": "proximal"}
    found = bandmarket.stress(runs=3, compare=0, shrink=False, jobs=1, **flags)
    assert (found.runs, found.failures, found.errors) == (3, 0, [])


@slow
@pytest.mark.parametrize("form", ["array", "market", "function"])
def test_a_sweep_gives_what_each_run_gives_alone(form, tmp_path):
    given = FORMS[form](tmp_path) | SIM | {"loss": 0.2}
    bandmarket.sweep(out=tmp_path / "out", runs=3, jobs=1, **given)
    swept = pd.read_csv(tmp_path / "out/runs.csv")
    alone = [bandmarket.run(seed=int(seed), **given).rounds for seed in swept["seed"]]
    assert swept["rounds"].tolist() == alone
