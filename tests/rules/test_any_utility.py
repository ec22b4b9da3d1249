"""Runs with a utility of the user's own: the rules, settings, folders, sweeps and live nodes."""

import json
import shutil
import sys
from statistics import median

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bandmarket
from bandmarket import InputError, Market, Utility, generate, solve
from benchmarks.utilities import POPULATIONS, market_of, rounds
from examples.my_utility import video
from nodes.rules.proximal import Proximal
from orchestrator.inputs import MarketSettings, save_market
from tests.commands import ROOT
from tests.commands import bandmarket as command
from tests.live.test_lockstep import NETWORK, assert_equals_simulator
from tests.needs import need
from tests.watching import recorded

VIDEO = "examples.my_utility:video"
SIM = {"transport": "sim", "algorithm": "proximal"}
MODULE = """
import pathlib
import numpy as np
from bandmarket import Utility

pathlib.Path("ran").touch()
print("loading")
mine = Utility.custom(lambda x: np.log(SHIFT + x), lambda x: 1 / (SHIFT + x), weight=2)
SHIFT = {}
"""
slow = pytest.mark.slow


@pytest.mark.parametrize("population", POPULATIONS)
@pytest.mark.parametrize("markets", [1, pytest.param(25, marks=slow)])
def test_proximal_converges_within_60_rounds(population, markets):
    played = [rounds(market_of(population, seed), "proximal", seed) for seed in range(markets)]
    assert np.isfinite(played).all()
    assert median(played) <= 60


@pytest.mark.parametrize("algorithm", ["primal-dual", "bids", "admm"])
def test_the_other_rules_reach_a_mixed_populations_equilibrium(algorithm):
    assert rounds(market_of("mixed", 1, 8, 3), algorithm, 1) < 1000


@pytest.mark.parametrize(
    "flags", [{"algorithm": "dual"}, {"rates": "fixed"}, {"algorithm": "proximal"}]
)
def test_a_logarithm_written_as_functions_is_played_as_the_built_in_one(flags):
    own = Utility.custom(np.log1p, lambda x: 1 / (1 + x))
    ours, theirs = (
        recorded(generate(6, 3, 2, utility=u), transport="sim", max_rounds=15, **flags)[1]
        for u in (own, "log")
    )
    assert_allclose(ours.table("prices"), theirs.table("prices"), rtol=1e-3)


def test_a_rule_that_reads_alpha_is_stopped_and_told_what_to_use():
    class Reading(Proximal):
        def answer_prices(self, users, prices, state):
            state.node["rate"] = users.utility.alpha

    with pytest.raises(Exception, match="do not describe exponential; use"):
        bandmarket.run(utility="exponential", transport="sim", algorithm=Reading)


def test_settings_give_each_user_its_kind_weight_and_scale():
    kinds = ["log", "exponential", VIDEO, "alpha-fair", Utility.alpha_fair(2, weight=3)]
    settings = {"weight": [1, 2, 3, 4, 5], "scale": [1, 7, 2, 1, 1], "alpha": 3, "shift": 1}
    values = MarketSettings(users=5, utility=kinds, **settings).build().utility.value(np.ones(5))
    expected = [np.log(2), 2 * (1 - np.exp(-1 / 7)), 3 * video.value(0.5), -4 / 2 / 4, -15]
    assert_allclose(values, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"scale": 3}, "scale has no effect on log"),
        ({"utility": "exponential", "alpha": 2}, "alpha has no effect on exponential"),
        ({"utility": VIDEO, "shift": 2}, "shift has no effect"),
        ({"utility": Utility.log(), "scale": 2}, "scale has no effect"),
        ({"utility": "examples.my_utility:value"}, "expected a bandmarket.Utility"),
        ({"utility": "examples.my_utility:absent"}, "cannot load"),
        ({"utility": "video"}, "MODULE:NAME"),
    ],
)
def test_a_setting_that_would_be_ignored_or_cannot_be_followed_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        bandmarket.load_scenario(**settings).build()


def test_a_saved_market_keeps_every_kind(tmp_path):
    kinds = ["log", Utility.exponential(3, 2), video, Utility(2, 2, 5), "alpha-fair"]
    market = generate(5, 2, utility=kinds)
    save_market(market, path := tmp_path / "market.npz")
    again = MarketSettings(channels=path).build()
    assert solve(again).prices.tolist() == solve(market).prices.tolist()
    changed = MarketSettings(channels=path, utility=VIDEO).build()
    assert_allclose(changed.utility.value(np.ones(5)), video.value(1.0) * np.array([1, 2, 1, 2, 1]))


def test_a_saved_market_refuses_another_function_of_the_same_name(tmp_path):
    own = {"shift": 1}
    utility = Utility.custom(lambda x: np.log(own["shift"] + x), lambda x: 1 / (own["shift"] + x))
    save_market(Market([[1.0]], utility=utility), path := tmp_path / "market.npz")
    own["shift"] = 2
    with pytest.raises(InputError, match="not the function that the market was saved with"):
        MarketSettings(channels=path).build()


def test_a_data_frames_labels_name_the_nodes():
    market = Market(pd.DataFrame([[1, 2], [3, 4]], index=["ann", "bo"]))
    assert (market.user_names, market.provider_names) == (("ann", "bo"), None)
    market = Market(pd.DataFrame({"north": [1], "south": [2]}), provider_names="ab")
    assert (market.user_names, market.provider_names) == (None, ("a", "b"))


@slow
def test_a_folder_keeps_the_utility_and_only_a_run_executes_it(tmp_path):
    (module := tmp_path / "own.py").write_text(MODULE.format(3))
    flags = ["--utility", "own:mine", "--users", 6, "--providers", 2]
    solved = json.loads(command("solve", *flags, "--json", cwd=tmp_path).stdout)
    assert_allclose(solved["prices"], solve(generate(6, 2, 1, utility=Utility(2, 1, 3))).prices)
    assert command("run", *flags, "--transport", "sim", "--out", "a", cwd=tmp_path).returncode == 0
    module.write_text(MODULE.format(40))
    (tmp_path / "ran").unlink()
    for words in (["report", "a"], ["inspect", "a/channels.npz"], ["inspect", *flags]):
        assert command(*words, cwd=tmp_path).returncode == 0
    assert not (tmp_path / "ran").exists()
    assert command("run", "a/scenario.toml", "--out", "b", cwd=tmp_path).returncode == 0
    assert (tmp_path / "a/trace.csv").read_text() == (tmp_path / "b/trace.csv").read_text()


@slow
def test_a_lambdas_folder_replays_in_another_process(tmp_path):
    own = Utility.custom(lambda x: np.arctan(1 + x), lambda x: 1 / (1 + (1 + x) ** 2))
    bandmarket.run(generate(6, 2, utility=own), out=tmp_path / "a", **SIM)
    assert command("run", "a/scenario.toml", "--out", "b", cwd=tmp_path).returncode == 0
    assert (tmp_path / "a/trace.csv").read_text() == (tmp_path / "b/trace.csv").read_text()


@slow
@pytest.mark.parametrize("as_market", [False, True])
def test_a_sweep_gives_what_each_run_gives_alone(tmp_path, as_market):
    own = Utility.custom(lambda x: np.arctan(1 + x), lambda x: 1 / (1 + (1 + x) ** 2))
    kinds = [own, "exponential", "log", video] * 2
    given = {"market": generate(8, 3, utility=kinds)} if as_market else {"users": 8}
    given |= SIM | {"loss": 0.2} | ({} if as_market else {"utility": kinds})
    bandmarket.sweep(out=tmp_path, runs=4, jobs=2, **given)
    swept = pd.read_csv(tmp_path / "runs.csv")
    alone = [bandmarket.run(seed=int(seed), **given).rounds for seed in swept["seed"]]
    assert swept["rounds"].tolist() == alone


@slow
@pytest.mark.parametrize("transport", ["zmq", "mqtt"])
def test_a_users_own_utility_converges_live(transport):
    need(transport == "zmq" or shutil.which("mosquitto"), "Mosquitto on the PATH")
    market = market_of("mixed", 1, 8, 3)
    result = bandmarket.run(market, algorithm="proximal", transport=transport)
    assert result.converged
    assert_allclose(result.prices, solve(market).prices, rtol=1e-3)


@slow
@pytest.mark.parametrize(
    ("utility", "reason"), [("exponential", "only log and alpha-fair"), (VIDEO, "Python code")]
)
def test_a_node_that_cannot_play_its_utility_is_refused_with_the_reason(utility, reason, tmp_path):
    flags = ["--users", 2, "--providers", 1, "--utility", utility, "--out", tmp_path]
    ended = command(
        "run", *flags, "--node", f"user:0={sys.executable} examples/handset.py", cwd=ROOT
    )
    assert ended.returncode > 1
    assert reason in " ".join(ended.stderr.split())


@slow
@pytest.mark.parametrize("transport", ["zmq", "mqtt"])
def test_lockstep_equals_the_simulator(transport, monkeypatch):
    monkeypatch.chdir(ROOT)
    kinds = [VIDEO, "exponential", "log"] * 2
    assert_equals_simulator(transport, algorithm="proximal", utility=kinds, **NETWORK)
