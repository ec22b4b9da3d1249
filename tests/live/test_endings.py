"""Every way in which a run can end badly has its message and its status, and leaves no process."""

import json
import os
import signal
import socket

import pytest

from broker import Endpoint
from tests.commands import bandmarket, gone, read_json, rounds_traced, started, until

TINY = ("--users", 2, "--providers", 1)
ENDLESS = (*TINY, "--loss", 1, "--max-rounds", 10**6)
BROKEN_RULES = """
import ctypes
from nodes.rules.proximal import Proximal

class Raises(Proximal):
    def answer_demands(self, providers, demands, state):
        return 1 / 0

class Dies(Proximal):
    def start_users(self, users):
        print("no radio found", flush=True)
        ctypes.CDLL(None)._exit(9)  # as a compiled library may

class Overflows(Proximal):
    def answer_demands(self, providers, demands, state):
        state.value = state.value * float("inf")
"""


def test_total_loss_exits_1_and_says_why(tmp_path):
    done = bandmarket("run", *TINY, "--loss", 1, "--json", cwd=tmp_path)
    result = json.loads(done.stdout)
    assert (done.returncode, result["converged"], result["rounds"]) == (1, False, None)
    assert result["messages"]["delivered"] == 0 < result["messages"]["dropped"]
    assert "not converged" in done.stderr
    assert "lower --loss" in done.stderr


def test_a_timeout_exits_1(tmp_path):
    done = bandmarket("run", *ENDLESS, "--timeout", "2s", "--json", cwd=tmp_path)
    assert (done.returncode, json.loads(done.stdout)["stopped"]) == (1, "timeout")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_exits_130_and_keeps_the_results(number, tmp_path):
    with started("run", *ENDLESS, "--out", "out", cwd=tmp_path) as run:
        until(lambda: rounds_traced(tmp_path / "out"))
        children = run.children(recursive=True)
        run.send_signal(number)
        output, errors = run.communicate()
    assert run.returncode == 130
    assert "interrupted" in output
    assert "Traceback" not in errors
    assert all(map(gone, children))
    assert read_json(tmp_path / "out/result.json")["converged"] is False


@pytest.mark.parametrize("transport", ["zmq", "mqtt"])
@pytest.mark.parametrize("launcher_too", [False, True])
def test_no_child_outlives_a_killed_orchestrator(transport, launcher_too, tmp_path):
    with started("run", *ENDLESS, "--transport", transport, "--out", "out", cwd=tmp_path) as run:
        until(lambda: rounds_traced(tmp_path / "out"))
        (launcher,), children = run.children(), run.children(recursive=True)
        os.kill(read_json(tmp_path / "out/processes.json")["pids"]["user:0"], signal.SIGSTOP)
        if launcher_too:
            run.suspend()
            launcher.kill()
        run.kill()
    assert len(children) == 5
    until(lambda: all(map(gone, children)), "the children to end")


@pytest.mark.parametrize("transport", ["zmq", "mqtt"])
@pytest.mark.slow
def test_an_unreachable_broker_exits_3_and_leaves_the_folder_free(transport, tmp_path):
    url = Endpoint.free(transport).url
    done = bandmarket("run", *TINY, "--broker", url, "--out", "out", cwd=tmp_path)
    assert done.returncode == 3
    assert f"cannot reach the broker at {url}" in done.stderr
    assert bandmarket("run", "--transport", "sim", "--out", "out", cwd=tmp_path).returncode == 0


@pytest.mark.parametrize("scheme", ["tcp", "mqtt"])
def test_a_port_in_use_exits_3(scheme, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        url = f"{scheme}://127.0.0.1:{taken.getsockname()[1]}"
        done = bandmarket("broker", "--listen", url, cwd=tmp_path)
    assert done.returncode == 3
    assert "address already in use" in done.stderr


@pytest.mark.parametrize(
    ("rule", "transport", "status", "message"),
    [
        ("Dies", "zmq", 3, "failed to start: no radio found"),
        ("Raises", "zmq", 2, "ZeroDivisionError: division by zero"),
        ("Raises", "sim", 2, "broken.py, line 7"),
        ("Overflows", "zmq", 1, "negative or not finite"),
        ("Overflows", "sim", 1, "negative or not finite"),
    ],
)
def test_a_node_that_fails_is_named_with_its_cause(rule, transport, status, message, tmp_path):
    (tmp_path / "broken.py").write_text(BROKEN_RULES)
    flags = ("--algorithm", f"broken:{rule}", "--transport", transport)
    done = bandmarket("run", *TINY, *flags, cwd=tmp_path)
    assert done.returncode == status
    assert message in done.stdout + done.stderr
