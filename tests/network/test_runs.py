"""Whole runs, through the commands, on a network or a broker that misbehaves."""

import json
from time import monotonic, sleep

import pytest

from broker.pieces import MARK
from broker.security.making import make_keys
from tests.commands import bandmarket, read_json, rounds_traced, started, until
from tests.network.faults import Network, Relay, acl, stock_mosquitto
from tests.sites import Site, ended, trace_of

pytestmark = pytest.mark.slow

SMALL = ("--users", 2, "--providers", 1)
BACK_S = 10


def run_on(endpoint, *flags, cwd):
    return bandmarket("run", "--broker", endpoint.url, "--json", *flags, cwd=cwd)


@pytest.mark.parametrize("engine", ["zeromq", "mosquitto"])
@pytest.mark.parametrize("fault", ["kernel", "relay"])
def test_a_run_is_back_soon_after_half_a_minute_with_no_path(fault, engine, tmp_path):
    """It is back when a round has every node's report again. The late event keeps it going."""
    scenario, out = tmp_path / "long.toml", tmp_path / "out"
    scenario.write_text('[[events]]\nat = 280\nkind = "pause"\nnode = "user:0"\nduration = 1\n')
    with Network() as network, Site(tmp_path, engine) as site, Relay(site.endpoint) as relay:
        site.broker()
        url = (site if fault == "kernel" else relay).endpoint.url
        cut, heal = (network.drop, network.heal) if fault == "kernel" else (relay.stall, relay.heal)
        flags = ("--tick", "200ms", "--algorithm", "proximal", "--broker", url, "--out", out)
        with started("run", scenario, *SMALL, *flags, cwd=tmp_path) as run:
            until(lambda: rounds_traced(out) or run.poll() is not None, "the first round")
            began = monotonic() - 0.2 * rounds_traced(out)
            cut()
            sleep(29)
            heal()
            healed = (monotonic() - began) / 0.2
            status, said = ended(run)
    assert status == 0, said
    stale = [row["round"] for row in trace_of(out) if not row["fresh"] and row["round"] < 275]
    print(f"back after {0.2 * (max(stale) - healed):.1f} s")
    assert len(stale) > 100
    assert max(stale) < healed + BACK_S / 0.2
    assert read_json(out / "result.json")["warnings"]


@pytest.mark.parametrize("denied", ["everything", "demand"])
def test_an_acl_is_named(denied, tmp_path):
    kinds = ["probe/+", "command/+", "report", "price/+"] if denied == "demand" else ["other"]
    rules = acl(tmp_path, *(f"bandmarket/+/{kind}" for kind in kinds))
    with stock_mosquitto(tmp_path, rules) as endpoint:
        done = run_on(endpoint, *SMALL, cwd=tmp_path)
    assert done.returncode == 3
    assert "(ACL)" in done.stderr
    assert ("/demand/" in done.stderr) == (denied == "demand")


def keys_denying(folder, rule, instead=None):
    """Keys whose broker lacks one rule for the nodes' account, or grants only `instead` there."""
    make_keys(keys := folder / "keys")
    rules = keys / "broker/mosquitto.acl"
    lines = rules.read_text().splitlines(keepends=True)
    kept = [line for line in lines if not line.endswith(f"{rule}\n") or line.split()[1] == instead]
    assert len(kept) == len(lines) - 1
    rules.write_text("".join(kept))
    return keys


@pytest.mark.parametrize(
    ("kind", "left", "flags"),
    [
        ("price", "read", ()),
        ("demand", "write", ()),
        ("demand", "read", ("--tick", "100ms", "--max-rounds", 35)),
        ("price", "write", ("--lockstep", "--patience", 1)),
    ],
)
def test_an_acl_that_withholds_the_markets_messages_from_nodes_is_named(
    kind, left, flags, tmp_path
):
    keys = keys_denying(tmp_path, f"{kind}/+", left)
    done = bandmarket("run", *SMALL, "--transport", "mqtt", "--keys", keys, *flags, cwd=tmp_path)
    assert done.returncode == 3, done.stdout
    assert f"/{kind}/+" in done.stderr.partition("(ACL)")[2]


def test_an_acl_that_keeps_nodes_from_joining_is_named_at_both_ends(tmp_path):
    with Site(tmp_path, "mosquitto", keys_denying(tmp_path, "report")) as site:
        site.broker()
        for process in (
            site.node("user", "--patience", 5),
            site.orchestrator(*SMALL, "--patience", 5),
        ):
            status, said = ended(process)
            assert status == 3
            assert "/report" in said.partition("(ACL)")[2]


@pytest.mark.parametrize(
    "links", [("--loss", 1), ("--latency", "900ticks"), ("--loss", 1, "--reliable")]
)
def test_an_emulated_silence_is_not_blamed_on_the_broker(links, tmp_path):
    done = bandmarket("run", *SMALL, *links, "--tick", "100ms", "--max-rounds", 80, cwd=tmp_path)
    assert done.returncode == 1, done.stderr


@pytest.mark.parametrize(
    ("setting", "flags"),
    [
        ("max_packet_size 1000", ("--users", 100, "--users-per-process", 100)),  # a welcome
        ("message_size_limit 1000", ("--users", 8, "--users-per-process", 8)),  # 16 rounds' report
    ],
)
def test_a_packet_limit_is_named(setting, flags, tmp_path):
    with stock_mosquitto(tmp_path, setting) as endpoint:
        done = run_on(endpoint, *flags, "--providers", 2, "--lockstep", cwd=tmp_path)
    assert done.returncode == 3
    assert "packet limit" in done.stderr


def test_a_connection_limit_is_named(tmp_path):
    with stock_mosquitto(tmp_path, "max_connections 3") as endpoint:
        done = run_on(endpoint, "--users", 8, "--providers", 2, cwd=tmp_path)
    assert done.returncode == 3
    assert "connection limit" in done.stderr
    assert "Start the rest" not in done.stderr


def test_a_market_with_long_messages_plays_within_128_kb(tmp_path):
    market = ("--users", 1500, "--providers", 10, "--max-rounds", 17, "--lockstep")
    limit = "max_packet_size 128000"
    with stock_mosquitto(tmp_path, limit) as endpoint, Relay(endpoint, record=True) as relay:
        live = run_on(relay.endpoint, *market, "--users-per-process", 1500, cwd=tmp_path)
    simulated = bandmarket("run", *market, "--transport", "sim", "--json", cwd=tmp_path)
    assert sum(MARK in sent for sent in relay.sent) >= 2  # the welcome, and the user's reports
    assert json.loads(live.stdout)["prices"] == json.loads(simulated.stdout)["prices"]


def test_a_stock_mosquitto_is_advised_to_set_nodelay(tmp_path):
    with stock_mosquitto(tmp_path) as endpoint:
        done = run_on(endpoint, *SMALL, "--lockstep", "--max-rounds", 3, cwd=tmp_path)
    assert "set_tcp_nodelay true" in done.stderr
