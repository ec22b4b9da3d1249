"""The nodes of each release, taken from git, play in today's runs."""

import os
import shutil
import subprocess
import sys

import psutil
import pytest

import bandmarket
import orchestrator
from tests.commands import PATIENCE_S, ROOT
from tests.needs import need
from tests.sites import Site, ended

slow = pytest.mark.slow
RELEASES = ["706cd66", *(pytest.param(one, marks=slow) for one in ("85ddc90", "30c7e2a"))]


@pytest.fixture(scope="session", params=RELEASES)
def release(request, tmp_path_factory):
    """The environment in which Python imports the release's packages."""
    folder = tmp_path_factory.mktemp("release")
    archive = [
        "git",
        "-C",
        ROOT,
        "archive",
        request.param,
        "bandmarket",
        "broker",
        "nodes",
        "orchestrator",
    ]
    packed = subprocess.run(archive, capture_output=True)
    need(packed.returncode == 0, f"a git checkout that has commit {request.param}")
    subprocess.run(["tar", "-xC", folder], input=packed.stdout, check=True)
    env = os.environ | {"PYTHONPATH": str(folder)}
    where = [sys.executable, "-P", "-c", "import nodes; print(nodes.__file__)"]
    assert subprocess.check_output(where, env=env, text=True).startswith(str(folder))
    return env


def old(release, *arguments):
    command = [sys.executable, "-P", "-m", "orchestrator", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return psutil.Popen(command, env=release, **pipes)


def play(site, release, mixed, *flags, keys=(), own_code=False):
    """A 2 × 2 run's result. With `mixed`, one user and one provider are today's."""
    site.broker()
    nodes = []
    for role in ("user", "provider"):
        if mixed:
            nodes.append(site.node(role, "--name", "new"))
        for name in range(2 - mixed):
            node = old(release, role, "--broker", site.endpoint.url, "--name", name, *keys)
            nodes.append(site.enter_context(node))
            site.callback(lambda node=node: node.poll() is not None or node.kill())
    result = site.result(site.orchestrator(*flags))
    for node in nodes[1::2] if own_code else ():  # that release stumbled as it unloaded the code
        assert "the run has ended: converged" in "".join(node.communicate(timeout=PATIENCE_S))
    for status, said in map(ended, nodes[::2] if own_code else nodes):
        assert (status, said.splitlines()[-1]) == (0, "the run has ended: converged")
    assert not any(result["messages"]["rejected"].values())
    return result


@pytest.mark.parametrize(
    ("engine", "mixed", "flags"),
    [("zeromq", True, ["--algorithm=proximal"]), pytest.param("mosquitto", False, [], marks=slow)],
)
def test_old_nodes_play_a_free_run(engine, mixed, flags, release, tmp_path):
    with Site(tmp_path, engine) as site:
        result = play(site, release, mixed, "--users", 2, "--providers", 2, *flags)
    reference = bandmarket.solve(bandmarket.generate(2, 2, 1))
    assert result["prices"] == pytest.approx(reference.prices, rel=1e-3)


@slow
@pytest.mark.parametrize("engine", ["zeromq", "mosquitto"])
def test_old_nodes_and_keys_equal_the_simulator_through_impairments_and_events(
    engine, release, tmp_path
):
    scenario = tmp_path / "faults.toml"
    scenario.write_text(
        'users = 2\nproviders = 2\nalgorithm = "proximal"\nlease = 20\n'
        "speed = 1\nmotion_until = 9\n"
        'loss = 0.2\nburst = 3\njitter = "2ticks"\nduplicate = 0.1\nhalf_loss_channel = 0.5\n'
        '[[overrides]]\nnode = "user:0"\nreorder = 0.2\n'
        '[[events]]\nat = 10\nkind = "crash"\nnode = "provider:1"\nduration = 30\n'
        '[[events]]\nat = 20\nkind = "network"\nnode = "user:1"\nloss = 0.5\nduration = 9\n'
    )
    keys = tmp_path / "keys"
    assert ended(old(release, "keys", keys))[0] == 0
    with Site(tmp_path, engine, keys) as site:
        live = play(site, release, True, scenario, "--lockstep", keys=("--keys", keys))
    simulated = orchestrator.run(scenario=scenario, transport="sim")
    assert live["rounds"] == simulated.rounds
    assert live["prices"] == pytest.approx(simulated.prices, rel=1e-9)


@slow
@pytest.mark.parametrize("release", ["30c7e2a"], indirect=True)
def test_old_nodes_equal_the_simulator_with_one_radio_own_utilities_and_own_channels(
    release, tmp_path, monkeypatch
):
    (tmp_path / "two_by_two.py").write_text(
        "from my_utility import video\ndef channels(k): return [[9, 1 + k], [6 * (k < 7), 5]]\n"
    )
    shutil.copy(ROOT / "examples/my_utility.py", tmp_path)
    release = release | {"PYTHONPATH": f"{release['PYTHONPATH']}{os.pathsep}{tmp_path}"}
    scenario = tmp_path / "own.toml"
    scenario.write_text(
        'channel_model = "two_by_two:channels"\nmotion_until = 12\nalgorithm = "attach"\n'
        'utility = ["two_by_two:video", "exponential"]\nloss = 0.2\nreliable = true\n'
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with Site(tmp_path) as site:
        live = play(site, release, True, scenario, "--lockstep", own_code=True)
    simulated = orchestrator.run(scenario=scenario, transport="sim", code=tmp_path)
    assert live["rounds"] == simulated.rounds
    assert live["prices"] == pytest.approx(simulated.prices, rel=1e-9)
