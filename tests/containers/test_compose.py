"""The shipped Dockerfile and compose file, in real containers."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import bandmarket
import orchestrator
from tests.commands import ROOT, until
from tests.containers.project import COMPOSE, OWNER
from tests.needs import need
from tests.sites import trace_of
from tests.stress import tutorial

pytestmark = pytest.mark.containers

USERS, PROVIDERS = (20, 5) if os.environ.get("FULL_SIZE") else (3, 2)
TOLERANCE = 1e-3
# The event changes nothing. It keeps the run going, so that it can be disturbed once converged.
HELD_OPEN = """
users = 3
providers = 2
algorithm = "proximal"
tick = "50ms"
lease = 20

[[events]]
at = {rounds}
kind = "network"
loss = 0
"""
PARTITION = """
table inet partition {
    chain in { type filter hook input priority 0; policy drop; }
    chain out { type filter hook output priority 0; policy drop; }
}
"""
PRESS_FINISH = """
import sys, urllib.request as web
origin, token = sys.argv[1:]
headers = {"Origin": origin, "Authorization": f"Bearer {token}"}
request = web.Request(f"{origin}/act", b'{"action": "finish"}', headers)
web.build_opener(web.ProxyHandler({})).open(request, timeout=60)
"""


def held_open(project, rounds):
    (project.folder / "held.toml").write_text(HELD_OPEN.format(rounds=rounds))
    return {"SCENARIO": "held.toml", "USERS": 3, "PROVIDERS": 2}


def assert_at_equilibrium(result, users, providers):
    reference = bandmarket.solve(bandmarket.generate(users, providers, 1))
    assert result["converged"]
    assert result["prices"] == pytest.approx(reference.prices, rel=TOLERANCE)


@pytest.mark.parametrize("more", [[], ["-f", "deploy/watch.yml"]])
def test_compose_accepts_the_files_and_publishes_no_broker_port(more):
    need(COMPOSE.exists(), "Docker Compose")
    command = [COMPOSE, "-f", "docker-compose.yml", *more, "config", "--format=json"]
    done = subprocess.run(command, cwd=ROOT, env={}, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    services = json.loads(done.stdout)["services"]
    assert [services[role]["deploy"]["replicas"] for role in ("provider", "user")] == [5, 20]
    ports = [(name, p["host_ip"]) for name, one in services.items() for p in one.get("ports", [])]
    assert ports == [("orchestrator", "127.0.0.1")] * bool(more)


def test_up_ends_with_the_verdict_again_and_again_on_both_transports(project):
    lossy = {"USERS": USERS, "PROVIDERS": PROVIDERS, "LOSS": 0.1, "LATENCY": "20ms"}
    for transport in ("zmq", "zmq", "mqtt"):
        with project.up(TRANSPORT=transport, **lossy):
            pass
        result, folder = project.result(), project.run_folder
        assert_at_equilibrium(result, USERS, PROVIDERS)
        assert result["transport"] == transport
        assert 0.05 < result["messages"]["dropped"] / result["messages"]["sent"] < 0.15
        assert f"runs/{folder.name}" in project.printed
        assert ("mosquitto broker" in project.printed) == (transport == "mqtt")
        assert list(project.exit_codes().values()) == [0] * (USERS + PROVIDERS + 3)
        assert (folder / "report.html").exists()
        files = [folder.parent, folder, *folder.iterdir()]
        assert {(file.stat().st_uid, file.stat().st_gid) for file in files} == {OWNER}


@pytest.mark.parametrize("transport", ["zmq", "mqtt"])
def test_the_market_converges_again_after_a_partition_and_a_killed_provider(project, transport):
    engine, provider = project.engine, project.name("provider")

    def await_market(converged):
        """Wait for 20 more rounds at equilibrium, or for a round far from it."""
        seen = len(trace_of(project.run_folder))

        def there():
            rows = trace_of(project.run_folder)[seen:][-20:]
            if converged:
                return sum(row["fresh"] and row["worst"] <= TOLERANCE for row in rows) == 20
            return any(row["worst"] > 0.1 for row in rows)

        project.until(there, "equilibrium" if converged else "the fault's effect")

    with project.up(TRANSPORT=transport, **held_open(project, rounds=500)):
        await_market(converged=True)
        pid = engine.inspect(provider)[0]["State"]["Pid"]
        nft = ("nsenter", f"--target={pid}", "--net", "nft")
        engine.run(*nft, "-f", "-", input=PARTITION)
        await_market(converged=False)
        engine.run(*nft, "delete", "table", "inet", "partition")
        await_market(converged=True)

        engine.client("kill", provider)
        await_market(converged=False)
        engine.client("start", provider)

    result, (first, second) = project.result(), project.seats("provider")
    assert_at_equilibrium(result, 3, 2)
    assert first == second
    (killed,) = [event for event in result["events"] if event["kind"] == "killed"]
    assert killed["node"] == [first]
    assert result["rounds"] >= killed["at"]
    assert set(project.exit_codes().values()) == {0}


@pytest.mark.parametrize("transport", ["zmq", "mqtt"])
def test_no_role_is_root_and_stop_ends_each_one_cleanly(project, transport):
    with project.up(TRANSPORT=transport, **held_open(project, rounds=100_000)):
        project.until(lambda: trace_of(project.run_folder), "the market")
        for name, users in project.user_ids().items():
            assert users == {OWNER[0] if name == "orchestrator-1" else 10001}
        project.compose("stop")
    codes = project.exit_codes()  # 137 would be a container that had to be killed
    assert codes.pop("orchestrator-1") == 130
    assert set(codes.values()) == {0}
    assert project.result()["stopped"] == "interrupted"


def test_the_orchestrator_is_not_root_where_the_checkout_seems_to_be_roots(project):
    """Docker Desktop shows every bind mount so."""
    os.chown(project.folder, 0, 0)
    with project.up(**held_open(project, rounds=100_000)):
        project.until(lambda: trace_of(project.run_folder), "the market")
        assert project.user_ids()["orchestrator-1"] == {10001}
        project.compose("stop")
    assert project.result()["stopped"] == "interrupted"


@pytest.mark.parametrize(("flags", "status"), [("", 0), ("--max-rounds=5", 1)])
def test_exit_code_from_gives_the_verdict_and_a_whole_folder(project, flags, status):
    with project.up(status=status, USERS=2, PROVIDERS=1, ALGORITHM="proximal", FLAGS=flags):
        pass
    assert project.result()["converged"] == (status == 0)
    assert (project.run_folder / "report.html").exists()


def test_the_tutorials_own_rule_reaches_the_nodes(project):
    for name, text in tutorial.files().items():
        (project.folder / name).write_text(text, "utf-8")
    variables, flags = tutorial.container_command()
    with project.up(*flags, status=0, **variables):
        pass
    assert project.result()["converged"]
    assert project.result()["algorithm"] == variables["ALGORITHM"]


def test_a_rule_in_a_package_of_several_files_reaches_the_nodes(project):
    (package := project.folder / "mine").mkdir()
    (package / "__init__.py").touch()
    (package / "base.py").write_text("from nodes.rules.proximal import Proximal as Base\n")
    (package / "rule.py").write_text("from mine.base import Base\nclass Mine(Base): pass\n")
    files = ("-f", "docker-compose.yml", "-f", "deploy/rule.yml")
    with project.up(
        *files, status=0, USERS=2, PROVIDERS=1, RULE="mine", ALGORITHM="mine.rule:Mine"
    ):
        pass
    assert project.result()["algorithm"] == "mine.rule:Mine"


def test_a_market_on_the_standard_radio_reaches_the_solvers_prices(project):
    with project.up(USERS=3, PROVIDERS=2, ALGORITHM="proximal", FLAGS="--radio=uma"):
        pass
    market = orchestrator.load_scenario(users=3, providers=2, radio="uma").build()
    assert project.result()["converged"]
    assert project.result()["prices"] == pytest.approx(
        bandmarket.solve(market).prices, rel=TOLERANCE
    )


def test_a_node_that_asks_for_the_relay_is_served_by_its_container(project):
    relayed = "services: {user: {command: [user, --broker=zmq://broker, --relayed]}}"
    (project.folder / "docker-compose.override.yml").write_text(relayed)
    with project.up(
        status=0, USERS=2, PROVIDERS=1, ALGORITHM="proximal", FLAGS="--set=downlink.loss=0.3"
    ):
        pass
    assert_at_equilibrium(project.result(), 2, 1)
    assert project.result()["messages"]["dropped"] > 0


def test_too_few_containers_for_the_scenario_is_said_and_everything_ends(project):
    with project.up(SCENARIO="examples/paper.toml", USERS=1, PROVIDERS=1, PATIENCE=15):
        pass
    assert "needs 5 provider and 20 user processes, but 1 provider and 1 user" in project.printed
    assert project.exit_codes()["orchestrator-1"] == 3


def test_too_many_containers_for_the_scenario_is_said_in_the_verdict(project):
    with project.up(**held_open(project, rounds=200) | {"USERS": 4}):
        pass
    assert_at_equilibrium(project.result(), 3, 2)
    assert "1 user processes had no seat" in project.printed


def test_bad_input_is_said_and_everything_ends(project):
    with project.up(USERS=1, PROVIDERS=1, LOSS=7, PATIENCE=3):
        pass
    assert re.search("error: .*loss", project.printed)
    assert project.exit_codes()["orchestrator-1"] == 2


def test_the_image_is_not_root_and_its_broker_ends_on_sigterm_as_the_first_process(project):
    engine, run = project.engine, ("run", "--network=none", "--pull=never")
    assert engine.client(*run, "--entrypoint=id", "bandmarket", "-u") == "10001\n"
    for name, flags in {
        "zeromq": [],
        "mosquitto": ["--listen=mqtt://127.0.0.1"],
        "amqtt": ["--listen=mqtt://127.0.0.1", "--embedded"],
    }.items():
        engine.client(*run, "--detach", f"--name={name}", "bandmarket", "broker", *flags)
        sockets = Path(f"/proc/{engine.inspect(name)[0]['State']['Pid']}/net/tcp")
        until(lambda sockets=sockets: " 0A " in sockets.read_text(), "the broker to listen")
        engine.client("stop", name)
        assert engine.inspect(name)[0]["State"]["ExitCode"] == 0
        assert "A /tmp/" not in engine.client("diff", name)


def test_the_live_view_is_published_on_the_hosts_loopback_and_can_finish_the_run(project):
    files = ("-f", "docker-compose.yml", "-f", "deploy/watch.yml")
    with project.up(*files, USERS=2, PROVIDERS=1, ALGORITHM="proximal"):
        link = project.until(lambda: re.search(r"(http://\S+)/#(\w+)", project.printed), "a link")
        assert link[1] == "http://127.0.0.1:8050"
        project.until(lambda: trace_of(project.run_folder), "the market")
        project.engine.run(sys.executable, "-c", PRESS_FINISH, *link.groups())
    assert_at_equilibrium(project.result(), 2, 1)
