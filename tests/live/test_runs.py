"""Whole runs as a user makes them."""

import asyncio
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest

import bandmarket as library
import orchestrator
from tests.commands import ROOT, bandmarket, gone, read_json, rounds_traced, started, until
from tests.needs import need

SMALL = ("--users", 4, "--providers", 2, "--algorithm", "proximal")


def assert_at_equilibrium(result, market):
    """The verdict, worked out again from the printed prices and allocation alone."""
    reference, demand = library.solve(market), np.zeros((market.users, market.providers))
    for user, provider, amount in result["allocation"]:
        demand[user, provider] = amount
    rates = (demand * market.channels).sum(axis=1)
    assert result["converged"] is True
    assert result["prices"] == pytest.approx(reference.prices, rel=1e-3)
    assert demand.sum(axis=0) == pytest.approx(market.capacity, rel=1e-3)
    assert rates == pytest.approx(reference.rates, rel=1e-3, abs=1e-3 * reference.rates.mean())


def test_the_papers_market_converges_as_25_processes_on_loopback(tmp_path):
    out = tmp_path / "out"
    with started("run", ROOT / "examples/paper.toml", "--out", out, "--json", cwd=tmp_path) as run:
        until(lambda: rounds_traced(out))
        run.suspend()  # so that the run cannot end while it is looked at
        children, pids = run.children(recursive=True), read_json(out / "processes.json")["pids"]
        sockets = [socket for child in children for socket in child.net_connections("inet")]
        run.resume()
        output, _ = run.communicate()
    assert run.returncode == 0
    assert len({pid for name, pid in pids.items() if name != "broker"}) == 25
    assert set(pids.values()) <= {child.pid for child in children}
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert all(map(gone, children))

    result, trace = json.loads(output), pd.read_csv(out / "trace.csv")
    assert result == read_json(out / "result.json")
    assert_at_equilibrium(result, library.generate(20, 5, 1))
    messages = result["messages"]
    assert messages["dropped"] / messages["sent"] == pytest.approx(0.1, abs=0.015)
    assert trace["round"].tolist() == list(range(1, result["rounds_run"] + 1))
    streak = trace[trace["round"] >= result["rounds"]]
    assert streak["fresh"].sum() >= 20
    assert streak.filter(like="_error").max(axis=None) <= 1e-3
    assert "playing user:19" in (out / "logs/user-19.log").read_text()


@pytest.mark.parametrize("engine", ["mosquitto", pytest.param("amqtt", marks=pytest.mark.slow)])
def test_mqtt_uses_mosquitto_where_it_starts_and_amqtt_otherwise(engine, tmp_path):
    need(engine == "amqtt" or shutil.which("mosquitto"), "Mosquitto on the PATH")
    (tmp_path / "mosquitto").write_text("#!/bin/sh\nexit 1\n")
    (tmp_path / "mosquitto").chmod(0o755)
    env = os.environ | ({"PATH": str(tmp_path)} if engine == "amqtt" else {})
    flags = ("--transport", "mqtt", "--loss", "10%", "--latency", "20ms", "--json")
    done = bandmarket("run", *SMALL, *flags, cwd=tmp_path, env=env)
    assert (done.returncode, json.loads(done.stdout)["broker"]) == (0, engine)
    assert_at_equilibrium(json.loads(done.stdout), library.generate(4, 2, 1))


@pytest.mark.slow
def test_measured_wifi_converges_to_the_published_prices(data, tmp_path):
    flags = ("--rssi", data / "wifi_20.txt", "--columns", "1-7", "--loss", 0.05, "--json")
    done = bandmarket("run", *flags, "--algorithm", "proximal", cwd=tmp_path)
    published = [3.49166, 3.27732, 3.34308, 3.42578, 3.34308, 1.55827, 1.35088]
    assert done.returncode == 0
    assert json.loads(done.stdout)["prices"] == pytest.approx(published, rel=1e-3)


@pytest.mark.parametrize("transport", ["zmq", "mqtt"])
def test_two_runs_share_one_broker(own_broker, transport):
    url, markets = own_broker(transport).url, [library.generate(3, 2, seed) for seed in (1, 2)]
    with ThreadPoolExecutor(2) as threads:
        results = list(
            threads.map(lambda m: orchestrator.run(m, broker=url, algorithm="proximal"), markets)
        )
    for result, market in zip(results, markets, strict=True):
        assert_at_equilibrium(result.fields(), market)
        assert not any(result.messages["rejected"].values())


async def test_the_python_call_works_inside_a_running_event_loop():
    assert asyncio.get_running_loop().is_running()
    market = library.Market([[1.0], [1.0], [1.0], [0.0]], capacity=3.0)
    result = orchestrator.run(market, algorithm="proximal", users_per_process=3)
    assert result.converged
    assert result.prices == pytest.approx([0.5], rel=1e-3)
    assert result.demand == pytest.approx(np.array([[1], [1], [1], [0]]), rel=1e-3)


def test_a_users_rule_runs_live_and_files_in_the_working_folder_shadow_nothing(tmp_path):
    shutil.copy(ROOT / "examples/my_rule.py", tmp_path)
    for name in ("nodes", "broker", "numpy", "orchestrator"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    flags = ("--users", 4, "--providers", 2, "--algorithm", "my_rule:Haggle", "--json")
    live = json.loads(bandmarket("run", *flags, "--lockstep", cwd=tmp_path).stdout)
    simulated = json.loads(bandmarket("run", *flags, "--transport", "sim", cwd=tmp_path).stdout)
    assert live["converged"]
    assert live["prices"] == simulated["prices"]


def test_latency_shows_in_the_age_of_demands():
    flags = {"users": 3, "providers": 2, "algorithm": "bids", "tick": "40ms", "max_rounds": 50}
    result = orchestrator.run(latency="120ms", **flags)
    # Three ticks each way. A busy machine adds to that, unless the provider itself misses ticks.
    assert result.timing["mean_age_ticks"] >= 6 * (1 - 2 * result.timing["missed_share"]) - 0.5
    assert result.timing["mean_transit_s"] > 0


def test_a_tick_that_the_machine_cannot_keep_is_warned_of():
    try:
        result = orchestrator.run(users=30, providers=20, tick="1ms", max_rounds=300)
    except orchestrator.TestbedError as error:  # on so busy a machine that no round was judged
        assert "could not carry this run at a tick of 1ms" in str(error)
        assert "use --tick" in str(error)
        return
    assert result.timing["missed_ticks"] > 0
    assert any("the machine" in warning for warning in result.warnings)
    assert (result.converged, result.stopped) == (False, "overloaded")
