"""A class of a cell, a script or a function is a rule like any other."""

import linecache
import pickle
import sys
import threading
from types import ModuleType

import numpy as np
import pandas as pd
import pytest

import bandmarket as bm
from nodes.code import Code, refer
from nodes.code.references import named_afresh
from nodes.rules.bids import Bids
from orchestrator.live.run import Remote
from orchestrator.running import execute

SMALL = {"users": 4, "providers": 2, "max_rounds": 400}
SCRIPT = """
import sys
import bandmarket as bm
from base import Base

GAIN = 1.0

class Cell(Base):
    def answer_demands(self, providers, demands, state):
        super().answer_demands(providers, demands, state)
        state.value = state.value * GAIN

small = dict(users=4, providers=2, max_rounds=400, algorithm=Cell)
"""


def scaled(factor):
    class Scaled(Bids):
        def answer_demands(self, providers, demands, state):
            super().answer_demands(providers, demands, state)
            state.value = state.value * factor

    return Scaled


def test_two_classes_of_one_name_are_two_variants():
    found = bm.sweep(vary={"algorithm": [scaled(1), scaled(2), Bids]}, runs=2, jobs=1, **SMALL)
    assert [row["converged"] for row in found.summary] == [2, 0, 2]
    assert found.folder is None
    assert pd.DataFrame(found.runs).shape[0] == 6
    assert "bids" in found._repr_html_()
    assert found.plot().axes


def test_a_class_made_in_a_function_follows_the_file_of_its_base(home):
    from base import Base

    class Local(Base):
        pass

    asked = SMALL | {"algorithm": Local, "transport": "sim"}
    assert bm.run(**asked).converged
    home.freeze_prices()
    assert [bm.run(**asked).converged for _ in range(2)] == [False, False]


CELL = """
import functools
from typing import NamedTuple
from nodes.rules.bids import Bids

class Gains(NamedTuple):
    price: float = 1.0

FACTOR = 1.0

@functools.cache
def gain(depth):
    return gain(depth - 1) if depth else FACTOR * Gains().price

class Cell(Bids):
    @functools.cached_property
    def factor(self):
        return gain(2)

    def answer_demands(self, providers, demands, state):
        super().answer_demands(providers, demands, state)
        state.value = state.value * self.factor
"""


def as_script(home, monkeypatch, text):
    home.write("script.py", text)
    linecache.checkcache()
    monkeypatch.setitem(sys.modules, "__main__", main := ModuleType("__main__"))
    exec(compile(text, str(home / "script.py"), "exec"), vars(main))
    return main


def test_a_scripts_cached_function_and_named_tuple_replay_without_it(home, monkeypatch, no_pages):
    main, first = as_script(home, monkeypatch, CELL), []
    for main.FACTOR in (1.0, 2.0):
        first.append(bm.run(algorithm=main.Cell, transport="sim", out=str(main.FACTOR), **SMALL))
    assert [one.converged for one in first] == [True, False]
    assert first[0].warnings == []
    as_script(home, monkeypatch, "")
    for folder, old in zip(("1.0", "2.0"), first, strict=True):
        assert bm.run(scenario=f"{folder}/scenario.toml").prices.tolist() == old.prices.tolist()


def test_a_comment_changes_no_digest_and_a_value_does(home, monkeypatch):
    def digest(text):
        main = as_script(home, monkeypatch, text)
        main.Cell.__firstlineno__ = text.count("\n")  # as from Python 3.13
        with named_afresh(), Code() as code:
            code.find(refer(main.Cell))
        return code.digest

    assert digest(CELL) == digest(CELL.replace("class ", "# a remark\nclass "))
    assert digest(CELL) != digest(CELL.replace("float = 1.0", "float = 1.5"))


def test_what_pickle_would_look_for_in_the_script_is_not_sent(home, monkeypatch):
    text = CELL.replace("FACTOR = 1.0", "import typing\nSame = typing.NewType('Same', float)")
    main = as_script(home, monkeypatch, text.replace("FACTOR", "Same(1.0)"))
    with pytest.raises(bm.InputError, match="cannot be saved or sent"):
        bm.sweep(algorithm=main.Cell, **SMALL)


def test_a_class_whose_source_is_gone_says_so():
    made = {"Bids": Bids, "__name__": "__main__"}
    exec("class Gone(Bids):\n def start_users(s, u): return Bids.start_users(s, u)", made)
    result = bm.run(algorithm=made["Gone"], transport="sim", **SMALL)
    assert result.converged
    assert "source_not_kept" in result.warning_codes


def test_a_class_that_cannot_be_sent_runs_only_in_this_process():
    class Locked(Bids):
        lock = threading.Lock()

    result = bm.run(algorithm=Locked, transport="sim", **SMALL)
    assert "code_not_kept" in result.warning_codes
    for call in (bm.run, bm.sweep, bm.stress):
        with pytest.raises(bm.InputError, match="cannot be saved or sent"):
            call(algorithm=Locked, **SMALL)


def test_a_class_is_never_sent_to_nodes_that_others_started():
    scenario = bm.load_scenario(algorithm=scaled(1), broker="tcp://127.0.0.1:1", **SMALL)
    with pytest.raises(bm.InputError, match="only the processes that a run starts"):
        execute(scenario, remote=Remote("room", 1))


@pytest.mark.parametrize("first", [[], ["log"]])
def test_a_long_list_of_utilities_is_the_market_of_that_list(first):
    each = first + [bm.Utility.exponential(1 + k / 100, 1 + k % 3) for k in range(1100)]
    market = bm.load_scenario(users=len(each), providers=2, utility=each).build()
    expected = bm.solve(bm.Market(market.links, utility=each)).prices
    np.testing.assert_allclose(bm.solve(market).prices, expected, rtol=1e-12)


def test_an_instance_is_refused_with_what_to_give():
    with pytest.raises(bm.InputError, match="expected the class Bids, with its arguments in opt"):
        bm.run(algorithm=Bids())


@pytest.mark.parametrize("out", [None, "out"])
def test_a_result_has_its_trace_rates_and_plot(out, home, no_pages):
    asked = {"algorithm": "proximal", "transport": "sim", "loss": 0.1, **SMALL}
    result = pickle.loads(pickle.dumps(bm.run(out=out, **asked)))
    if out is None:
        bm.run(out="out", **asked)
    saved = pd.read_csv(home / "out/trace.csv")
    pd.testing.assert_frame_equal(pd.DataFrame(result.trace), saved, rtol=1e-12, atol=0)
    np.testing.assert_allclose(result.rates, (result.demand * result.market.channels).sum(axis=1))
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_script_plays_its_class_everywhere_and_its_folder_outlives_it(home):
    printed = home.python(
        SCRIPT
        + """
print(bm.run(transport="sim", out="run", **small).rounds)
print(bm.run(lockstep=True, **small).rounds)
print(bm.sweep(runs=1, out="sweep", **small).runs[0]["rounds"])
print(bm.stress(runs=4, compare=0, shrink=False, **small).runs)
GAIN = 2.0
print(bm.run(lockstep=True, **small).rounds)
"""
    )
    rounds = printed.split()[0]
    assert printed.split() == [rounds, rounds, rounds, "4", "None"]
    assert (
        home.python(SCRIPT + "print(bm.sweep(runs=1, out='sweep', **small).complete)") == "True\n"
    )
    home.clear()
    (home / "script.py").unlink()
    assert bm.run(scenario="run/scenario.toml").rounds == int(rounds)
    (source,) = (home / "run/code/by-value").glob("*.txt")
    assert source.read_text().startswith("class Cell(Base):")
