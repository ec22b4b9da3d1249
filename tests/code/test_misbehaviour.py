"""A rule that exits, prints or never returns ends promptly, by name, and spoils no other run."""

import json
import signal

import pytest

import bandmarket as bm
from tests.commands import PATIENCE_S, bandmarket, started, until

RULES = """
import os, pathlib, sys, time
from nodes.rules.bids import Bids

class Bad(Bids):
    def __init__(self, how="sound"):
        super().__init__()
        self.how = how

    def answer_demands(self, providers, demands, state):
        super().answer_demands(providers, demands, state)
        if demands.sequence.max(initial=0) > 3:
            pathlib.Path("reached").touch()
            getattr(self, self.how)()

    def sound(self): pass
    def exits(self): sys.exit(0)
    def vanishes(self): os._exit(0)
    def prints(self): print("hello"); os.write(1, b"there")
    def sleeps(self): time.sleep(1e6)
    def spins(self):
        while True: pass
    def defies(self):
        while True:
            try: time.sleep(1e6)
            except BaseException: pass
"""
SMALL = {"algorithm": "bad:Bad", "users": 3, "providers": 2}
FLAGS = [f"--{key}={value}" for key, value in SMALL.items()]


@pytest.fixture(autouse=True)
def rules(home):
    home.write("bad.py", RULES)


def line_of(how):
    return next(k for k, line in enumerate(RULES.split("\n"), 1) if f"def {how}" in line)


def assert_blamed(done, *words):
    assert done.returncode == 2, done.stderr
    assert all(word in done.stderr for word in ("bad:Bad", "bad.py, line", *words)), done.stderr


def test_a_rule_that_exits_raises_an_error_that_names_its_line():
    with pytest.raises(
        bm.RuleError, match=rf"bad:Bad .*exit\(0\).*bad.py, line {line_of('exits')}"
    ):
        bm.run(transport="sim", options={"how": "exits"}, **SMALL)


def test_a_module_that_exits_as_it_loads_is_named(home):
    home.write("bad.py", "import sys\nsys.exit(0)\n")
    with pytest.raises(bm.RuleError, match=r"bad:Bad.*exit\(0\).*bad.py, line 2"):
        bm.run(transport="sim", **SMALL)


def test_a_rule_that_spins_is_ended_at_its_limit():
    with pytest.raises(bm.RuleError, match=r"did not return within 0.3 s.*bad.py, line"):
        bm.run(transport="sim", options={"how": "spins"}, call_timeout="0.3s", **SMALL)


def test_an_observer_may_take_longer_than_a_rule(home):
    home.write(
        "bad.py",
        RULES + "\nimport bandmarket\nclass Slow(bandmarket.Observer):\n"
        "    def began(self, experiment): time.sleep(1.0)\n",
    )
    bm.run(transport="sim", **SMALL)
    from bad import Slow

    assert bm.run(transport="sim", call_timeout="0.5s", observers=[Slow()], **SMALL).converged


@pytest.mark.slow
def test_a_python_call_returns_even_if_its_rule_cannot_be_interrupted(home):
    script = f"""
        import bandmarket as bm
        try:
            bm.run(transport="sim", options={{"how": "defies"}}, timeout="0.2s", **{SMALL})
        except bm.RuleError as error:
            print(error)
        """
    assert "bad:Bad.answer_demands failed: it had not returned" in home.python(script)


@pytest.mark.slow
@pytest.mark.parametrize("transport", ["sim", "zmq"])
@pytest.mark.parametrize("how", ["exits", "vanishes"])
def test_a_rule_that_exits_gives_status_2(how, transport, home):
    done = bandmarket(
        "run", *FLAGS, "--transport", transport, f"--set=options.how={how}", cwd=home.path
    )
    assert_blamed(done, f"line {line_of(how)}")


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [["run", "--transport=sim"], ["sweep", "--runs=1"], ["stress", "--runs=1"]]
)
def test_what_a_rule_prints_is_no_part_of_the_json(command, home):
    home.write("bad.py", RULES + "print('loaded')\n")
    more = ["--compare=0", "--no-shrink"] * (command[0] == "stress")
    done = bandmarket(*command, *more, *FLAGS, "--set=options.how=prints", "--json", cwd=home.path)
    assert json.loads(done.stdout)["code"]["user"]
    assert "hello" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("how", "where"),
    [
        ("sleeps", "--transport=sim"),
        ("defies", "--transport=sim"),
        ("spins", "--lockstep"),
        ("sleeps", "--tick=200ms"),
        ("exits", "--lockstep"),
    ],
)
def test_a_timeout_ends_a_rule_that_never_returns(how, where, home):
    flags = [where, f"--set=options.how={how}", "--timeout=6s", "--call-timeout=1h"]
    assert_blamed(bandmarket("run", *FLAGS, *flags, cwd=home.path))


@pytest.mark.slow
def test_a_live_node_ends_its_rule_at_the_limit(home):
    flags = ["--lockstep", "--set=options.how=sleeps", "--call-timeout=1.5s"]
    assert_blamed(bandmarket("run", *FLAGS, *flags, cwd=home.path), "within 1.5 s; --call-timeout")


@pytest.mark.slow
def test_sigterm_ends_a_rule_that_never_returns(home):
    flags = ["--transport=sim", "--set=options.how=spins", "--call-timeout=1h"]
    with started("run", *FLAGS, *flags, cwd=home.path) as process:
        until((home / "reached").exists)
        process.send_signal(signal.SIGTERM)
        _, process.stderr_text = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 2
    assert f"bad.py, line {line_of('spins') + 1}" in process.stderr_text


@pytest.mark.slow
def test_a_sweep_keeps_the_runs_beside_those_that_misbehave():
    ways = ["sleeps", "sound", "exits", "spins", "defies", "vanishes"]
    found = bm.sweep(vary={"options.how": ways}, runs=2, jobs=1, call_timeout="1s", **SMALL)
    for row in found.runs:
        if row["options.how"] == "sound":
            assert row["converged"]
        else:
            assert "bad:Bad" in row["error"]
            assert "bad.py, line" in row["error"] or row["options.how"] == "vanishes"


@pytest.mark.slow
def test_stress_reports_a_rule_that_hangs(home):
    asked = {"options": {"how": "spins"}, "call_timeout": "1s", "runs": 4, "compare": 2}
    found = bm.stress(out="out", jobs=1, **asked, **SMALL)
    assert (found.kinds, found.examples[0].fails) == ({"hang": 4}, True)
    assert "does not return (bad.py, line" in found.examples[0].sentence
    assert (home / "out/code/bad.py").exists()
    assert found.plot().axes and found.plot(0).axes
    assert found.table[0]["success"] == 0
