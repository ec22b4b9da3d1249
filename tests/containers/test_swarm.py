"""The shipped stack file and image, on a swarm of two Docker daemons."""

import json
import shutil
import subprocess
import time
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from broker.security.making import make_keys
from tests.commands import read_json, until
from tests.containers.engine import ENGINE, LONGEST_S
from tests.containers.hosts import two_hosts
from tests.containers.project import OWNER, copy_checkout
from tests.containers.test_compose import HELD_OPEN, TOLERANCE, assert_at_equilibrium
from tests.sites import trace_of

pytestmark = [pytest.mark.containers, pytest.mark.skipif(ENGINE != "docker", reason="no Swarm")]

CUT_S = 15


@contextmanager
def running_daemon(host, built):
    """Its storage starts as a copy of `built`, with the layers' files shared as hard links."""
    data, socket = host.scratch / "data", host.scratch / "engine.sock"
    data.mkdir()
    shutil.copytree(built / "image", data / "image")
    for driver in (built / "image").iterdir():
        subprocess.run(["cp", "--archive", "--link", built / driver.name, data], check=True)
    settings = {"data-root": str(data), "hosts": [f"unix://{socket}"]}
    (host.scratch / "daemon.json").write_text(json.dumps(settings))
    host.env |= {"DOCKER_HOST": f"unix://{socket}", "DOCKER_SERVICE_PREFER_OFFLINE_IMAGE": "1"}
    host.run("sh", "-c", "mkdir -p /etc/docker && mount -t tmpfs tmpfs /etc/docker")
    host.start("dockerd", f"--config-file={host.scratch}/daemon.json")
    until(socket.exists, "the engine's socket")
    host.client("version")
    try:
        yield
    finally:
        host.client("swarm", "leave", "--force")  # ends its containers, and frees their cgroups


@pytest.fixture(scope="module")
def swarm(scratch):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(dir=scratch)))
        manager, worker = hosts = stack.enter_context(two_hosts(folder))
        stack.enter_context(running_daemon(manager, scratch / "data"))
        manager.client("swarm", "init", "--advertise-addr", manager.address)
        token = manager.client("swarm", "join-token", "--quiet", "worker").strip()
        stack.enter_context(running_daemon(worker, scratch / "data"))
        worker.client("swarm", "join", "--token", token, manager.address)
        yield hosts


class Stack:
    _numbers = count()

    def __init__(self, manager, folder):
        self._manager, self.folder = manager, folder
        self.name = f"market{time.monotonic_ns() % 10**6}"
        make_keys(folder / "keys", ["broker"])

    def deploy(self, **variables):
        file, manager = self.folder / "deploy/stack.yml", self._manager
        states = ("node", "ls", "--format={{.Status}}")
        until(lambda: manager.client(*states).split() == ["Ready"] * 2, "both hosts")
        if number := next(self._numbers):  # an earlier stack's network may not have gone yet
            variables["SUBNET"] = f"10.214.{number}.0/24"
        env = manager.env | {name: str(value) for name, value in variables.items()}
        deploy = ("docker", "stack", "deploy", "--resolve-image=never", "-c", file, self.name)
        manager.run(*deploy, env=env)

    def verdict(self):
        command = [*self._manager.inside, self.folder / "deploy/stack-verdict", self.name]
        done = subprocess.run(
            command, env=self._manager.env, capture_output=True, text=True, timeout=LONGEST_S
        )
        print(said := done.stdout + done.stderr)
        return done.returncode, said

    @property
    def run_folder(self):
        (folder,) = until(lambda: list(self.folder.glob("runs/*")), "the run's folder")
        return folder


@pytest.fixture
def stack(swarm, tmp_path):
    stack, manager = Stack(swarm[0], copy_checkout(tmp_path / "testbed")), swarm[0]
    yield stack
    print(manager.client("stack", "ps", "--no-trunc", stack.name))
    manager.client("stack", "rm", stack.name)
    until(lambda: not any(host.client("ps", "--quiet") for host in swarm), "the stack's end")


def test_packed_handsets_converge_over_both_hosts_on_mqtt(stack):
    stack.deploy(TRANSPORT="mqtt", USERS=2, PACK=5, PROVIDERS=2, LOSS=0.1, ALGORITHM="proximal")
    status, said = stack.verdict()
    assert status == 0
    assert f"runs/{stack.run_folder.name}" in said
    result = read_json(file := stack.run_folder / "result.json")
    assert_at_equilibrium(result, 10, 2)
    assert result["transport"] == "mqtt"
    assert result["messages"]["dropped"] > 0
    alpha, beta = hosts = result["timing"]["hosts"]
    assert [host["host"] for host in hosts] == ["alpha", "beta"]
    seats = sorted(alpha["seats"] + beta["seats"])
    assert seats == ["provider:0", "provider:1", "user:0-4", "user:5-9"]
    assert (file.stat().st_uid, file.stat().st_gid) == OWNER


def test_bad_input_is_the_exit_status(stack):
    stack.deploy(USERS=1, PROVIDERS=1, LOSS=7)
    status, said = stack.verdict()
    assert status == 2
    assert "loss" in said


def test_the_market_recovers_when_the_second_host_has_been_cut_off(stack, swarm):
    (stack.folder / "held.toml").write_text(HELD_OPEN.format(rounds=400))
    stack.deploy(SCENARIO="held.toml", USERS=3, PROVIDERS=2)
    folder = stack.run_folder
    until(lambda: any(row["worst"] <= TOLERANCE for row in trace_of(folder)), "equilibrium")
    with swarm[1].cut_off():
        time.sleep(CUT_S)
    assert stack.verdict()[0] == 0
    result = read_json(folder / "result.json")
    assert_at_equilibrium(result, 3, 2)
    assert [host["host"] for host in result["timing"]["hosts"]] == ["alpha", "beta"]
    outage = max(result["timing"]["outages"], key=lambda outage: outage["seconds"])
    assert outage["seconds"] >= CUT_S - 5
    assert "beta" in outage["hosts"]
    assert result["rounds"] > outage["last_round"]
    assert any("out of touch" in warning and "beta" in warning for warning in result["warnings"])
