"""A value that is changed in memory is played everywhere or refused, and never lost in silence."""

import importlib
import os
import sys
from functools import cache
from itertools import count

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

import bandmarket as bm
from nodes.code import sources
from nodes.rules.bids import Bids

pytestmark = pytest.mark.usefixtures("no_pages")
SMALL = {"users": 2, "providers": 2, "max_rounds": 6}
SETTINGS = "SHARED = {'x': 1.0}\nLEVEL = 1.0\n"
TUNED = """
import dataclasses, enum, fractions, functools, threading, types
import numpy as np
import knobs
from knobs import SHARED
from nodes.rules.bids import Bids

class Mode(enum.Enum):
    FAST = 1.0
    SLOW = 0.7

@dataclasses.dataclass
class Config:
    x: float = 1.0

STEP = 1 / 2
NEGATIVE, TEXT, NOTHING, MODE = -1.0, "1.0", None, Mode.FAST
TABLE, ROWS, MEMBERS = {"a": {"x": 1.0}}, [[1.0]], {1.0}
ARRAY, CONFIG, SPACE = np.ones(2), Config(), types.SimpleNamespace(x=1.0)
GUARDED = {"lock": threading.Lock(), "x": 1.0}
DERIVED, BY_NAME, BEHIND_CACHE, DELETED = knobs.LEVEL, 1.0, 1.0, 1.0
one = lambda: 1.0

def default(x=1.0): return x
def shared(table=SHARED): return table["x"]
def closing(x=1.0): return lambda: x
closure = closing()

@functools.cache
def cached(): return BEHIND_CACHE

class Base(Bids):
    inherited = 1.0
    def method(self): return 1.0

class Tuned(Base):
    own = 1.0

    def step(self):
        parts = [STEP, -NEGATIVE, TEXT, NOTHING or 1, MODE.value, TABLE["a"]["x"], ROWS[0][0]]
        parts += [min(MEMBERS), ARRAY[1], CONFIG.x, SPACE.x, GUARDED["x"], DERIVED, knobs.LEVEL]
        parts += [one(), default(), shared(), closure(), cached(), globals()["BY_" + "NAME"]]
        parts += [globals().get("DELETED", 0.6), self.inherited, self.own, self.method()]
        return float(np.prod([float(part) for part in parts]))

    def answer_demands(self, providers, demands, state):
        before = state.value.copy()
        super().answer_demands(providers, demands, state)
        state.value = before + self.step() * (state.value - before)
"""
CHANGES = [
    "tuned.STEP = x",
    "tuned.STEP = np.float64(x)",
    "tuned.STEP = np.float32(x)",
    "tuned.STEP = np.array(x)",
    "tuned.STEP = tuned.fractions.Fraction(x)",
    "tuned.STEP = True",
    "tuned.NEGATIVE = -x",
    "tuned.TEXT = str(x)",
    "tuned.NOTHING = x",
    "tuned.MODE = tuned.Mode.SLOW",
    "tuned.TABLE['a']['x'] = x",
    "tuned.ROWS[0][0] = x",
    "tuned.MEMBERS.add(x)",
    "tuned.ARRAY[1] = x",
    "tuned.CONFIG.x = x",
    "tuned.CONFIG = tuned.Config(x)",
    "tuned.SPACE.x = x",
    "tuned.one = lambda: x",
    "tuned.one = (lambda old: lambda: x * old())(tuned.default)",
    "tuned.default.__defaults__ = (x,)",
    "tuned.closure.__closure__[0].cell_contents = x",
    "tuned.BEHIND_CACHE = x",
    "tuned.BY_NAME = x",
    "vars(tuned).pop('DELETED', None)",
    "tuned.Tuned.own = x",
    "tuned.Tuned.inherited = x",
    "tuned.Base.inherited = x",
    "tuned.Base.method = lambda self: x",
    "tuned.SHARED['x'] = x",
    "tuned.knobs.LEVEL = x",
]
UNSENDABLE = "tuned.GUARDED['x'] = x"
_folders = map("out{}".format, count())


@pytest.fixture(autouse=True)
def files(home, monkeypatch):
    home.write("knobs.py", SETTINGS)
    home.write("tuned.py", TUNED)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)


def played(**flags):
    return bm.run(**SMALL | {"algorithm": "tuned:Tuned", "transport": "sim"} | flags)


@cache
def prices_with(step):
    class Stated(Bids):
        def answer_demands(self, providers, demands, state):
            before = state.value.copy()
            super().answer_demands(providers, demands, state)
            state.value = before + step * (state.value - before)

    return played(algorithm=Stated).prices.tolist()


def has_step(result, step):
    return result.prices.tolist() == prices_with(step)


def changed(home, changes, x, ran_before):
    """The step that the module gives in this process once `changes` have been made."""
    home.forget()
    if ran_before:
        played()
    tuned = importlib.import_module("tuned")
    for change in changes:
        exec(f"import numpy as np\n{change}", {"tuned": tuned, "x": x, "__name__": "__main__"})
    return tuned.Tuned().step() * (x if ran_before and "tuned.BEHIND_CACHE = x" in changes else 1)


def edit(home, name, old, new):
    before = (home / name).stat()
    home.write(name, (home / name).read_text().replace(old, new))
    os.utime(home / name, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(("k", "change"), list(enumerate(CHANGES)))
def test_each_kind_of_change_is_played_and_replayed(home, k, change):
    step = changed(home, [change], 0.25, ran_before=k % 2)
    first = played(out="out")
    assert step != 0.5 and has_step(first, step)
    assert ("changed_in_memory" in first.warning_codes) == (k % 2 == 0 and "pop" not in change)
    again = bm.run(scenario="out/scenario.toml")
    assert (again.prices.tolist(), again.code) == (first.prices.tolist(), first.code)


@pytest.mark.slow
@settings(max_examples=4, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.sampled_from([*CHANGES, UNSENDABLE]), min_size=1, max_size=8),
    st.sampled_from([0.75, 0.875]),
    st.booleans(),
)
@example(CHANGES, 0.96875, True)
@example([UNSENDABLE], 0.5, False)
def test_the_simulator_lockstep_a_sweep_and_the_replay_agree_or_refuse(home, changes, x, ran):
    step, out = changed(home, changes, x, ran), next(_folders)
    first = played(out=out)
    assert has_step(first, step)
    asked = SMALL | {"algorithm": "tuned:Tuned"}
    if UNSENDABLE in changes:
        assert "code_not_kept" in first.warning_codes
        for call in (bm.run, bm.sweep, bm.stress):
            with pytest.raises(bm.InputError, match=r"tuned\.GUARDED.* cannot be saved or sent"):
                call(**asked)
        return
    for other in (bm.run(lockstep=True, **asked), bm.run(scenario=f"{out}/scenario.toml")):
        assert (other.prices.tolist(), other.code) == (first.prices.tolist(), first.code)
    (row,) = bm.sweep(runs=1, jobs=1, **asked).runs
    assert row["price_error"] == first.trace["price_error"][-1]


def test_values_that_are_tried_in_turn_each_have_their_own_result_and_digest():
    tuned, digests = importlib.import_module("tuned"), []
    for tuned.STEP in (0.1, 0.5, 0.9, 0.5):
        result = played(algorithm=tuned.Tuned)
        assert has_step(result, tuned.STEP)
        digests.append(result.code["user"])
        said = [text for text in result.warnings if "STEP is 0.1 in this process, and 0.5" in text]
        assert len(said) == (tuned.STEP == 0.1)
    assert len(set(digests)) == 3


def test_what_a_module_works_out_from_a_changed_value_as_it_loads_replays():
    importlib.import_module("knobs").LEVEL = 0.5
    assert has_step(played(out="out"), 0.125)
    assert has_step(bm.run(scenario="out/scenario.toml"), 0.125)


@pytest.mark.parametrize(
    ("bytecode", "step", "code"), [(True, 0.25, "file_played"), (False, 0.5, "changed_in_memory")]
)
def test_an_edit_after_an_import_by_hand_is_named_with_both_values(
    home, monkeypatch, bytecode, step, code
):
    monkeypatch.setattr(sys, "dont_write_bytecode", not bytecode)
    importlib.import_module("tuned")
    edit(home, "tuned.py", "1 / 2", "1 / 4")
    result = played()
    said = result.warnings[result.warning_codes.index(code)]
    assert has_step(result, step)
    assert all(word in said for word in ("tuned.STEP", "0.5 in this process", "0.25 by its file"))


@pytest.mark.parametrize("new", ["return 0.5", "return 1.0\nBase.method = lambda _: 0.5 #"])
def test_an_edit_to_a_function_is_played_though_no_bytecode_shows_it(home, monkeypatch, new):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    importlib.import_module("tuned")
    edit(home, "tuned.py", "method(self): return 1.0", f"method(self): {new}")
    assert has_step(played(), 0.25)


def test_a_change_outlasts_an_edit_and_the_old_module_still_takes_changes(home):
    played()
    tuned = sys.modules["tuned"]
    tuned.NOTHING = 0.5
    edit(home, "tuned.py", "1 / 2", "1 / 4")
    assert has_step(played(), 0.125)
    tuned.STEP = 0.5
    assert has_step(played(out="out"), 0.25)
    assert has_step(bm.run(scenario="out/scenario.toml"), 0.25)


@pytest.mark.parametrize("change", ["tuned.Base.inherited = 0.1", "tuned.TABLE['a']['x'] = 0.1"])
def test_a_change_to_what_an_edit_has_superseded_is_refused(home, change):
    played()
    tuned = sys.modules["tuned"]
    edit(home, "tuned.py", "own = 1.0", "own = 0.5")
    played()
    assert "file_played" in played(algorithm=tuned.Tuned).warning_codes
    exec(change, {"tuned": tuned})
    with pytest.raises(bm.InputError, match=r"set to .*0\.1.* import from tuned again"):
        played()


def test_an_edit_to_one_module_leaves_the_changes_in_another(home):
    played()
    sys.modules["knobs"].SHARED["x"] = 0.5
    edit(home, "tuned.py", "1 / 2", "1 / 4")
    assert has_step(played(), 0.125)


def test_a_change_that_an_edit_undoes_is_named_by_the_first_run_that_needs_it(home):
    home.write("knobs.py", SETTINGS + "from nodes.rules.bids import Bids\n")
    played()
    sys.modules["knobs"].SHARED["x"] = 0.5
    edit(home, "knobs.py", "LEVEL = 1.0", "LEVEL = 0.5")
    assert "file_played" not in played(algorithm="knobs:Bids").warning_codes
    result = played()
    assert "file_played" in result.warning_codes and has_step(result, 0.125)


def test_a_broken_edit_is_named_and_leaves_the_module_as_it_was(home):
    tuned = importlib.import_module("tuned")
    edit(home, "tuned.py", "1 / 2", "1 / 0")
    with pytest.raises(bm.RuleError, match="ZeroDivisionError"):
        played()
    assert sys.modules["tuned"] is tuned


def test_what_the_code_itself_keeps_and_what_it_never_reads_are_no_changes(home):
    home.write(
        "mine.py",
        """
        from nodes.rules.bids import Bids
        SEEN, RESULTS = [], []

        class Mine(Bids):
            def start_users(self, users):
                SEEN.append(users)
                return super().start_users(users)
        """,
    )
    mine = importlib.import_module("mine")
    for _ in range(3):
        mine.RESULTS.append(played(algorithm=mine.Mine))
    assert len(mine.SEEN) == 3
    assert len({result.code["user"] for result in mine.RESULTS}) == 1
    assert not {"changed_in_memory", "changed_in_mid_run"} & {*mine.RESULTS[-1].warning_codes}


@pytest.mark.parametrize("change", ["tuned.STEP = 0.25", "tuned.TABLE['a']['x'] = 0.5"])
def test_a_change_in_mid_run_is_named_and_then_played_everywhere(change):
    class Meddler(bm.Observer):
        def observed(self, reading):
            exec(change, {"tuned": sys.modules["tuned"]})

    assert "changed_in_mid_run" in played(observers=[Meddler()]).warning_codes
    played(out="out")
    assert has_step(bm.run(scenario="out/scenario.toml"), 0.25)


def test_a_change_to_an_installed_package_replays(home, monkeypatch):
    (home / "site-packages").mkdir()
    for name in ("tuned.py", "knobs.py"):
        (home / name).rename(home / "site-packages" / name)
    sys.path.append(str(home / "site-packages"))
    monkeypatch.setattr(sources, "_libraries", cache(sources._libraries.__wrapped__))
    monkeypatch.setattr(sources, "installed", set())
    importlib.import_module("tuned").Base.inherited = 0.5
    played(out="out")
    assert has_step(bm.run(scenario="out/scenario.toml"), 0.25)


def test_a_replay_neither_takes_nor_leaves_a_change():
    tuned = importlib.import_module("tuned")
    tuned.STEP = 0.25
    played(out="out")
    tuned.STEP, tuned.NOTHING = 0.75, 0.5
    assert has_step(bm.run(scenario="out/scenario.toml"), 0.25)
    assert has_step(bm.run(scenario="out/scenario.toml", code="."), 0.375)
    assert has_step(played(), 0.375)
