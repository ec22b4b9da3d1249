"""Programs in a run's seats: `run --node`, `check-node`, and what each says of a mistake."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import Counter

import numpy as np
import psutil
import pytest

import bandmarket
import orchestrator
from bandmarket.errors import InputError
from orchestrator.live.checking import CHANNELS, check_node
from orchestrator.live.offences import Duty
from tests import commands
from tests.commands import COMMAND, ROOT, gone, rounds_traced, until
from tests.live.test_wire import tapped
from tests.needs import need
from tests.sites import Site, ended
from tests.watching import recorded

slow = pytest.mark.slow
MARKET = bandmarket.Market(CHANNELS)
HANDSET = [sys.executable, str(ROOT / "examples/handset.py")]
MISTAKES = {
    "extra": ("user", Duty.MESSAGE, "the number of `extra` entries is 1; expected 0"),
    "json": ("user", Duty.MESSAGE, "the payload is JSON; expected one MessagePack array"),
    "floats": ("user", Duty.MESSAGE, r"`sequence` is \d+\.0; expected an integer"),
    "nan": ("user", Duty.MESSAGE, "`value` is nan; expected a number from 0"),
    "sequence": ("user", Duty.SEQUENCE, "`sequence` is 7; expected more than the 7"),
    "topic": ("provider", Duty.TOPIC, r"nothing .* `topic`; expected its prices on \S+/price/1$"),
    "deaf": ("user", Duty.LISTEN, r"`delivered` stays 0 .* expected .* `topic` \S+/price/0"),
    "index": ("user", Duty.JOIN, "`index` is '1'; expected an integer or nil"),
    "role": ("user", Duty.JOIN, "`role` is 'handset'; expected 'user' or 'provider'"),
    "held": ("user", Duty.REPORT, r"`held` is \[\S+, \S+, 0.0\]; expected a list of 2 numbers"),
    "negative": ("user", Duty.MESSAGE, "`value` is -0.25; expected a number from 0"),
}


def flawed(mistake):
    return [sys.executable, str(ROOT / "tests/roles/flawed.py"), mistake]


def run(command, seat="user:1", **flags):
    settings = {"tick": "50ms", "node": [f"{seat}={shlex.join(command)}"]} | flags
    return orchestrator.run(MARKET, **settings)


def about(seat, result):
    """The warnings on how the seat's node behaved."""
    inability = re.compile("could not (learn leases|report)")
    return [w for w in result.warnings if w.startswith(seat) and not inability.search(w)]


@pytest.mark.parametrize(
    "mistake", [pytest.param(name, marks=[slow] * (name != "extra")) for name in MISTAKES]
)
def test_a_mistake_ends_the_run_and_is_named(mistake, tmp_path):
    role, _, said = MISTAKES[mistake]
    node = f"{role}:1={shlex.join(flawed(mistake))}"
    flags = ("--users=2", "--providers=2", "--tick=50ms", "--node", node)
    done = commands.bandmarket("run", *flags, cwd=tmp_path)
    assert done.returncode == 2, done.stderr
    assert re.search(f"{role}:1 broke the protocol: {said}", done.stderr, re.MULTILINE)


@slow
@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_fails_its_duty_in_the_check(mistake):
    role, duty, said = MISTAKES[mistake]
    checkup = check_node(role, flawed(mistake), "zmq", tick="50ms", patience_s=60)
    assert not checkup.passed
    assert [failed for failed, why in checkup.duties.items() if why] == [duty]
    assert re.search(f"{role}:1 broke the protocol: {said}", checkup.duties[duty])


@slow
def test_the_check_lists_what_a_careless_node_ignores(tmp_path):
    flags = ("--role=user", "--json", "--tick=40ms", "--patience=60")
    done = commands.bandmarket("check-node", *flags, "--", *flawed("careless"), cwd=tmp_path)
    assert done.returncode == 1, done.stderr
    failed = {row["name"] for row in json.loads(done.stdout)["duties"] if row["result"] != "passed"}
    assert failed == {"links", "partition", "pause", "stuck", "inflate"}


@pytest.fixture(scope="module")
def javascript(tmp_path_factory):
    need(shutil.which("npm"), "Node.js and npm")
    folder = tmp_path_factory.mktemp("examples") / "js"
    shutil.copytree(ROOT / "examples/js", folder, ignore=shutil.ignore_patterns("node_modules"))
    install = ["npm", "install", "--prefer-offline", "--no-audit"]
    installed = subprocess.run(install, cwd=folder, capture_output=True, text=True)
    need(installed.returncode == 0, f"the examples' npm packages: {installed.stderr}")
    return folder


@slow
@pytest.mark.parametrize(
    ("role", "file", "flags"),
    [
        ("user", "handset.mjs", ()),
        ("provider", "provider.mjs", ("--transport=zmq", "--algorithm=bids")),
    ],
)
def test_the_javascript_nodes_pass_the_check(role, file, flags, javascript):
    flags += ("--role", role, "--tick=40ms", "--patience=60")
    done = commands.bandmarket("check-node", *flags, "--", "node", file, cwd=javascript)
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(lines := done.stdout.splitlines()) >= 15
    assert all(line.startswith("passed") for line in lines)


@slow
def test_a_stray_message_is_only_warned_of():
    result = run(flawed("stray"))
    assert result.converged
    assert result.messages["rejected"]["malformed"] == 1
    assert "1 bad message was rejected: 1 malformed" in result.warnings
    (warning,) = about("user:1", result)
    assert "`value` is 'much'" in warning


@slow
@pytest.mark.parametrize("role", ["user", "provider"])
def test_a_node_that_emulates_nothing_is_named_with_what_it_had(role):
    result = run(flawed("plain"), f"{role}:1", loss=0.5, latency="6ticks", max_rounds=100)
    (warning,) = about(f"{role}:1", result)
    had = re.search(r"had 0% loss and at most (\S+) ticks .* gives 50% and 6 ticks", warning)
    assert "did not emulate" in warning
    assert float(had[1]) < 3


@slow
@pytest.mark.parametrize("transport", ["zmq", "mqtt"])
def test_the_example_handset_meets_its_network_behind_the_relay(transport):
    links = {"node": "user:1", "direction": "downlink", "loss": 0.5, "latency": "3ticks"}
    result = run(HANDSET, transport=transport, overrides=[links], hold=100)
    assert result.converged
    assert not about("user:1", result)  # so its echoes were as late as the latency makes them
    assert result.messages["dropped"] / (2 * result.rounds_run) == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize(
    ("transport", "links"),
    [
        ("zmq", {"loss": 0.2, "burst": 3, "jitter": "2ticks", "duplicate": 0.1}),
        pytest.param("mqtt", {"loss": 0.2, "latency": "1ticks", "reliable": True}, marks=slow),
    ],
)
def test_behind_the_relay_lockstep_still_equals_the_simulator(transport, links):
    events = [
        {"at": 10, "kind": "partition", "node": "user:1", "duration": 15},
        {"at": 20, "kind": "crash", "node": "provider:0", "duration": 10},
        {"at": 40, "kind": "network", "loss": 0.5, "duration": 20},
    ]
    flags = {"algorithm": "proximal", "events": events, "max_rounds": 90, **links}
    nodes = [f"{s}={COMMAND[0]} {s.split(':')[0]} --relayed" for s in ("user:1", "provider:0")]
    live = orchestrator.run(MARKET, node=nodes, transport=transport, lockstep=True, **flags)
    simulated = orchestrator.run(MARKET, transport="sim", **flags)
    assert live.prices == pytest.approx(simulated.prices, rel=1e-9)
    assert live.link_demand == pytest.approx(simulated.link_demand, rel=1e-9)
    assert live.messages == simulated.messages
    assert live.warnings == simulated.warnings


def test_the_relay_tells_what_a_provider_heard_that_cannot():
    flags = {"algorithm": "bids", "loss": 0.6, "burst": 6, "lease": 4, "max_rounds": 80}
    node = [f"provider:1={shlex.join(flawed('reticent'))} --relayed"]
    live, seen = recorded(MARKET, node=node, lockstep=True, **flags)
    _, expected = recorded(MARKET, transport="sim", **flags)
    np.testing.assert_allclose(seen.heard, expected.heard, rtol=1e-9, atol=0)
    assert not np.allclose(seen.heard, seen.table("demand"))
    assert "heard_by_relay" in live.warning_codes


@slow
@pytest.mark.parametrize("release", ["706cd66", "85ddc90"])
def test_the_nodes_of_a_release_raise_no_alarm(release, tmp_path):
    packed = subprocess.run(["git", "-C", ROOT, "archive", release], capture_output=True)
    need(packed.returncode == 0, f"a git checkout that has commit {release}")
    subprocess.run(["tar", "-xC", tmp_path], input=packed.stdout, check=True)
    seats = ("user:1", "provider:1")
    script = (
        f"PYTHONPATH={tmp_path} exec {sys.executable} -P -m orchestrator $BANDMARKET_ROLE "
        "--broker $BANDMARKET_BROKER --room $BANDMARKET_ROOM --index $BANDMARKET_INDEX"
    )
    events = [
        {"at": 5, "kind": "stuck", "node": seats, "duration": 20},
        {"at": 70, "kind": "partition", "node": seats, "peers": "provider:0", "duration": 30},
        {"at": 110, "kind": "pause", "node": seats, "duration": 15},
        {"at": 130, "kind": "network", "loss": 0, "latency": "5ms"},
    ]
    result = orchestrator.run(
        MARKET,
        node=[f"{seat}=sh -c {shlex.quote(script)}" for seat in seats],
        loss=0.3,
        burst=4,
        latency="3ticks",
        skip=0.1,
        events=events,
        max_rounds=160,
        tick="50ms",
    )
    assert not about(seats, result)


@slow
def test_a_watched_node_is_not_blamed_for_the_part_that_it_was_given():
    seats = ("user:1", "provider:1")
    events = [
        {"at": 1, "kind": "lie", "node": "user:*", "about": "echo", "factor": 1.05},
        {"at": 5, "kind": "lie", "node": "user:1", "demand": 0.5, "random": 2},
        {"at": 10, "kind": "stuck", "node": seats, "duration": 40},
        *({"at": at, "kind": "markup", "node": "provider:1", "factor": 2} for at in (20, 30, 40)),
    ]
    result = orchestrator.run(
        MARKET,
        node=[f"{seat}={COMMAND[0]} {seat.split(':')[0]}" for seat in seats],
        algorithm="proximal",
        overrides=[{"node": seats, "period": 3}],
        events=events,
        latency="6ticks",
        max_rounds=160,
        tick="50ms",
    )
    assert not about(seats, result)


@slow
def test_a_crash_ends_the_program_with_its_children_and_its_log_is_kept(tmp_path):
    script = f"sleep 600 & echo child $!; {shlex.join(HANDSET)}"
    crash = {"at": 20, "kind": "crash", "node": "user:1", "duration": 10}
    result = run(["sh", "-c", script], events=[crash], out=tmp_path / "out")
    assert result.converged
    log = (tmp_path / "out/logs/user-1.log").read_text()
    assert (log.count("playing user:1"), log.count("the run has ended: converged")) == (2, 1)
    children = map(int, re.findall(r"child (\d+)", log))
    assert all(not psutil.pid_exists(pid) or gone(psutil.Process(pid)) for pid in children)


@slow
def test_a_relay_on_its_own_serves_a_room_even_with_the_orchestrator_frozen(tmp_path):
    with Site(tmp_path) as site:
        site.broker()
        relay, flags = site.node("relay"), ("--users=1", "--providers=1", "--tick=50ms")
        site.node("user", "--relayed"), site.node("provider")
        orchestrating = site.orchestrator(*flags, "--set", "downlink.loss=0.3", "--hold=100")
        until(lambda: rounds_traced(site.out), "the first round")
        orchestrating.suspend()
        with tapped(site.endpoint) as tap:
            passed = Counter()
            while passed["price", "0"] < 60:
                passed[tap.read()[:2]] += 1
        orchestrating.resume()
        assert 25 < passed["price", "user-0"] < 55
        assert site.result(orchestrating)["messages"]["dropped"] > 0
        status, said = ended(relay)
    assert status == 0
    assert "serving user:0" in said


@slow
def test_a_bad_hello_from_another_host_ends_the_wait_for_its_seat(tmp_path):
    with Site(tmp_path) as site:
        site.broker()
        site.node("provider")
        told = {"BROKER": site.endpoint.url, "ROOM": "main", "ROLE": "user", "INDEX": "0"}
        env = os.environ | {f"BANDMARKET_{key}": value for key, value in told.items()}
        node = site.enter_context(
            subprocess.Popen(flawed("index"), env=env, stderr=subprocess.PIPE, text=True)
        )
        site.callback(node.kill)
        status, said = ended(site.orchestrator("--users=1", "--providers=1", "--patience=600"))
        assert "turned away: `index` is '0'" in node.communicate(timeout=60)[1]
    assert status == 2
    assert re.search("user:0 still empty, broke the protocol: `index` is '0'; expected", said)


@pytest.mark.parametrize(
    ("entries", "said"),
    [
        (["user:0"], "expected SEAT=COMMAND"),
        (["user:3=true"], "expected one of the seats provider:0, provider:1, user:0"),
        (["user:0=true", "user:0=true"], "names user:0 twice"),
        (["user:0=no-such-program"], "'no-such-program' is not a program"),
        (["user:0=sh 'open"], "no closing quotation"),
    ],
)
def test_a_bad_entry_is_refused_before_anything_starts(entries, said):
    with pytest.raises(InputError, match=said):
        orchestrator.run(MARKET, node=entries)


@slow
def test_a_program_that_ends_or_never_joins_is_named():
    with pytest.raises(InputError, match=r"user:1 ended with status 4 .*: no radio"):
        run(["sh", "-c", "echo no radio; exit 4"])
    with pytest.raises(InputError, match="user:1 ended by signal 10"):
        run(["sh", "-c", "kill -USR1 $$"])
    with pytest.raises(InputError, match="The program for user:1 sent no `hello`"):
        run(["sleep", "600"], patience=2)


@slow
def test_a_javascript_program_that_throws_is_quoted_by_its_error():
    need(shutil.which("node"), "Node.js")
    with pytest.raises(InputError, match="before the run did: RangeError: no seat"):
        orchestrator.run(MARKET, node=["user:0=node -e \"throw new RangeError('no seat')\""])
