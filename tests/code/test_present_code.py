"""What is played and reported is the user's code as it is now, or as a folder kept it."""

import builtins
import importlib
import json
import shlex
import shutil
import subprocess
import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import bandmarket as bm
from nodes.code import Code, RuleError, sources
from nodes.code.serving import node_code
from orchestrator.results import code as own_code
from tests.commands import PATIENCE_S, ROOT, bandmarket, read_json

pytestmark = pytest.mark.usefixtures("no_pages")
SMALL = {"users": 4, "providers": 2, "max_rounds": 400}
MINE = {**SMALL, "algorithm": "mine:Mine"}


def simulated(**flags):
    return bm.run(**MINE | {"transport": "sim"} | flags)


@pytest.mark.parametrize("imported_by_hand", [False, True])
def test_a_run_plays_an_edit_to_a_module_that_the_rule_imports(home, imported_by_hand):
    rule = importlib.import_module("mine").Mine if imported_by_hand else "mine:Mine"
    before = simulated(algorithm=rule)
    home.freeze_prices()
    after = simulated(algorithm=rule)
    assert (before.converged, after.converged, after.algorithm) == (True, False, "mine:Mine")
    assert before.code["user"] != after.code["user"]
    assert before.code["bandmarket"] == after.code["bandmarket"]


def test_an_edit_that_another_rule_met_first_is_played_too(home):
    simulated()
    home.freeze_prices()
    assert not simulated(algorithm="base:Base").converged
    assert not simulated().converged


def test_a_run_plays_an_edit_to_a_data_file(home):
    assert simulated().converged
    home.write("step.txt", "0.0")
    assert not simulated().converged


def test_a_built_in_rule_has_no_code_of_the_user(home):
    from nodes.rules.proximal import Proximal

    result = simulated(algorithm=Proximal, out="out")
    assert (result.algorithm, result.code["user"]) == ("proximal", None)
    assert not (home / "out/code").exists()


def test_a_run_folder_replays_its_own_code_and_leaves_none_behind(home, caplog):
    first = simulated(out="out")
    home.freeze_prices()
    again = bm.run(scenario="out/scenario.toml")
    assert (again.rounds, again.code) == (first.rounds, first.code)
    assert "this runs the Python code in 'out/code'" in caplog.text
    assert not simulated().converged
    assert not bm.run(scenario="out/scenario.toml", code=".").converged
    home.clear()
    assert bm.run(scenario="out/scenario.toml").rounds == first.rounds


@pytest.mark.parametrize("late", ["import late", "late = importlib.import_module('late')"])
def test_folders_whose_modules_share_names_replay_side_by_side(home, late):
    rule = f"""
        import importlib
        from base import Base

        class Mine(Base):
            def answer_demands(self, providers, demands, state):
                {late}
                super().answer_demands(providers, demands, state)
                state.value = state.value * late.GAIN
        """
    home.write("mine.py", rule)
    first = []
    for k in range(4):
        home.write("step.txt", f"0.{k + 5}")
        home.write("late.py", f"GAIN = 1.{k}")
        first.append(simulated(out=f"out{k}", max_rounds=6))
    together, mine = threading.Barrier(5), sys.modules["mine"]

    class InStep(bm.Observer):
        def observed(self, reading):
            together.wait(PATIENCE_S)

    def replay(k):
        if k == 4:
            return simulated(max_rounds=6, observers=[InStep()])
        return bm.run(scenario=f"out{k}/scenario.toml", observers=[InStep()])

    real_import = builtins.__import__
    with ThreadPoolExecutor(5) as pool:
        again = list(pool.map(replay, range(5)))
    assert len({tuple(one.prices) for one in first}) == 4
    for old, new in zip([*first, first[-1]], again, strict=True):
        assert (new.prices.tolist(), new.code) == (old.prices.tolist(), old.code)
    assert (sys.modules["mine"], builtins.__import__) == (mine, real_import)


def test_pythons_own_library_is_not_the_users_when_it_is_reached_by_a_link(home, monkeypatch):
    (home / "opt").symlink_to(sysconfig.get_path("stdlib"))  # as Homebrew has it
    monkeypatch.setattr(sysconfig, "get_path", lambda _: str(home / "opt"))
    monkeypatch.setattr(sources, "_libraries", sources._libraries.__wrapped__)
    assert sources.is_library(json.__file__) and sources.is_library(home / "opt/os.py")
    assert not sources.is_library(home / "mine.py")


def test_files_named_by_an_option_or_imported_late_are_kept(home):
    home.write("late.py", "FACTOR = 1\n")
    home.write("table.csv", "1\n")
    home.write("unrelated.csv", "1\n")
    home.write(
        "mine.py",
        """
        from base import Base

        class Mine(Base):
            def __init__(self, table):
                super().__init__()

            def answer_prices(self, *arguments):
                import late
                super().answer_prices(*arguments)
        """,
    )
    simulated(out="out", options={"table": "table.csv"})
    kept = {path.name for path in (home / "out/code").iterdir()}
    assert kept == {"mine.py", "base.py", "late.py", "step.txt", "table.csv"}


def test_data_read_by_the_working_folder_warns_and_cannot_change_a_replay(home):
    home.write("base.py", "from nodes.rules.bids import Bids as Base\nopen('step.txt').close()\n")
    assert any("step.txt is kept" in text for text in simulated(out="out").warnings)
    home.write("step.txt", "0.5")
    with pytest.raises(bm.InputError, match=r"step\.txt in the working folder"):
        bm.run(scenario="out/scenario.toml")


def test_a_sweep_never_pools_two_versions(home):
    asked = MINE | {"runs": 3, "jobs": 1}
    assert bm.sweep(out="out", **asked).counts["converged"] == 3
    home.freeze_prices()
    with pytest.raises(bm.InputError, match="another version of your code"):
        bm.sweep(out="out", **asked)
    journal = home / "out/journal.jsonl"
    journal.write_text(journal.read_text().splitlines(keepends=True)[0])
    assert bm.resume("out", jobs=1).counts["converged"] == 3
    journal.write_text("")
    shutil.copy(home / "base.py", home / "out/code")
    with pytest.raises(bm.InputError, match="code has changed since the sweep began"):
        bm.resume("out", jobs=1)


@pytest.mark.parametrize(
    "name", ["orchestrator/scenario/schema.py", "orchestrator/experiment.py", "broker/bus.py"]
)
def test_our_digest_covers_every_source_file(name, monkeypatch):
    read = type(ROOT).read_bytes
    monkeypatch.setattr(
        type(ROOT), "read_bytes", lambda path: read(path) + b"#" * (path == ROOT / name)
    )
    edited = own_code.own_digest.__wrapped__()
    monkeypatch.undo()
    assert edited != own_code.own_digest.__wrapped__()


def test_a_node_started_elsewhere_refuses_another_version_of_the_rule(home):
    with Code() as code:
        code.find("mine:Mine")
    welcome = {"code": {"modules": code.module_digests}}
    with node_code(welcome):
        pass
    home.freeze_prices()
    with pytest.raises(RuleError, match="module base is not the orch"), node_code(welcome):
        pass


@pytest.mark.slow
def test_folders_replay_from_the_command_line_and_report_runs_no_code(home):
    home.write("mine.py", (home / "mine.py").read_text() + "open('ran', 'w').close()\n")
    flags = ["--algorithm=mine:Mine", "--users=4", "--providers=2"]
    bandmarket("run", *flags, "--transport=sim", "--out=run", cwd=home.path)
    bandmarket("sweep", *flags, "--runs=2", "--out=sweep", cwd=home.path)
    home.clear()
    (home / "ran").unlink()
    for words in (["report", "run"], ["report", "sweep"], ["inspect", "run/channels.npz"]):
        assert bandmarket(*words, cwd=home.path).returncode == 0
    assert not list(home.path.rglob("ran"))

    rounds = read_json(home / "run/result.json")["rounds"]
    live = ["run/scenario.toml", "--transport=zmq", "--lockstep", "--json"]
    done = bandmarket("run", *live, cwd=home.path)
    assert json.loads(done.stdout)["rounds"] == rounds
    assert "this runs the Python code in 'run/code'" in done.stderr
    row = bm.read_sweep("sweep").runs[1]
    done = bandmarket(*shlex.split(row["replay"])[1:], "--json", cwd=home / "sweep")
    assert json.loads(done.stdout)["rounds"] == row["rounds"]


@pytest.mark.slow
def test_live_nodes_play_the_code_that_the_run_began_with(home):
    class Editor(bm.Observer):
        def announced(self, news):  # before any node has started
            home.freeze_prices()

    result = bm.run(**MINE, lockstep=True, observers=[Editor()])
    assert result.converged


def test_the_front_door_loads_nothing_until_it_is_used():
    script = (
        "import sys, bandmarket as bm; bm.Utility, bm.Rule\n"
        "print({'orchestrator', 'scipy', 'cloudpickle', 'pydantic'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
    assert all(getattr(bm, name) for name in bm.__all__)
