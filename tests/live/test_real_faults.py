"""What the scenario did not plan: outages, stalls, overload, a second run."""

import json
import time

import pytest

import orchestrator
from bandmarket import generate
from nodes.control import Topics
from orchestrator.live.measuring import measure_tick
from orchestrator.scenario import load_scenario
from orchestrator.scenario.units import seconds
from orchestrator.world import World
from tests.commands import bandmarket, read_json, rounds_traced, started, until
from tests.network.faults import Relay
from tests.sites import Site, ended, seat_of, trace_of
from tests.wire import Wire

slow = pytest.mark.slow
TINY = ("--users", 2, "--providers", 1, "--algorithm", "proximal")
# The hold keeps the run going until the fault has come.
LONG = (*TINY, "--tick", "50ms", "--hold", 100, "--out", "out")
ENGINES = ["zeromq", "mosquitto"]


def assert_told(out, output, at_least_s):
    """The run converged after the outage, which the result has with its rounds."""
    result = read_json(out / "result.json")
    outage = max(result["timing"]["outages"], key=lambda outage: outage["seconds"])
    first, last = outage["first_round"], outage["last_round"]
    assert outage["seconds"] >= at_least_s
    assert outage["processes"] == 3
    assert f"in rounds {first} to {last}" in output
    assert result["confirmed"]
    assert result["rounds"] >= last
    assert not any(row["fresh"] for row in trace_of(out)[first + 25 : last])


@slow
@pytest.mark.parametrize("transport", ["zmq", "mqtt"])
def test_a_suspension_of_every_process_goes_into_the_result(transport, tmp_path):
    flags = ("--transport", transport, "--patience", 1)
    with started("run", *LONG, *flags, cwd=tmp_path) as run:
        until(lambda: rounds_traced(tmp_path / "out"))
        for process in (everyone := [run, *run.children(recursive=True)]):
            process.suspend()
        time.sleep(18)  # beyond the patience, which it must not use up
        for process in everyone:
            process.resume()
        status, output = ended(run)
    assert status == 0, output
    assert_told(tmp_path / "out", output, 17)


@slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("lockstep", [False, True])
def test_every_role_rides_out_a_broker_that_is_away_for_nearly_its_patience(
    engine, lockstep, tmp_path
):
    flags = (*TINY, "--tick", "50ms", "--hold", 3000 if lockstep else 100, "--patience", 8)
    with Site(tmp_path, engine) as site:
        broker = site.broker()
        nodes = [site.node(role, "--patience", 8) for role in ("user", "user", "provider")]
        running = site.orchestrator(*flags, *["--lockstep"] * lockstep)
        until(lambda: rounds_traced(site.out) > 64 * lockstep)
        broker.kill()
        time.sleep(6)
        site.broker()
        status, output = ended(running)
        assert [ended(node)[0] for node in nodes] == [0] * 3
    assert status == 0, output
    if not lockstep:
        assert_told(site.out, output, 5)
        return
    result = read_json(site.out / "result.json")
    simulated = orchestrator.run(scenario=site.out / "scenario.toml", transport="sim")
    assert result["rounds_run"] == simulated.rounds_run
    assert result["messages"] == simulated.messages
    assert max(outage["seconds"] for outage in result["timing"]["outages"]) >= 5


@slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("heals", [True, False])
def test_a_relay_that_stops_forwarding_is_ridden_out_for_the_patience(engine, heals, tmp_path):
    with Site(tmp_path, engine) as site:
        site.broker()
        relay = site.enter_context(Relay(site.endpoint))
        flags = ("--broker", relay.endpoint.url, "--patience", 6)
        with started("run", *LONG, *flags, cwd=tmp_path) as run:
            until(lambda: rounds_traced(tmp_path / "out"))
            relay.stall()
            if heals:
                time.sleep(5)
                relay.heal()
            status, output = ended(run)
    assert status == (0 if heals else 3), output
    if heals:
        assert_told(tmp_path / "out", output, 4)
    else:
        assert "no node has been heard for longer than the --patience of 6 s" in output


@slow
def test_a_broker_that_cannot_keep_up_ends_the_run_early_with_a_tick_that_will_do(tmp_path):
    flags = ("run", "--users", 12, "--providers", 3, "--algorithm", "proximal", "--json")
    done = bandmarket(*flags, "--broker", "embedded", "--tick", "1ms", cwd=tmp_path)
    result = json.loads(done.stdout)
    assert (done.returncode, result["stopped"], result["converged"]) == (3, "overloaded", False)
    assert result["timing"]["wall_s"] < 30
    tick = result["timing"]["suggested_tick"]
    assert f"--tick {tick}" in done.stderr
    assert bandmarket(*flags, "--broker", "embedded", "--tick", tick, cwd=tmp_path).returncode == 0


async def test_the_default_tick_follows_the_broker_and_the_load(monkeypatch):
    monkeypatch.setattr("orchestrator.live.measuring.cores", lambda: 4)
    world = World(load_scenario(), generate(20, 5, 1), 0.05)
    # 200 messages a round at 2 ms each, with the broker to be half idle.
    slow_s = seconds(await measure_tick(world, SlowWire(0.002), Topics("room"), 1, frames=True))
    assert slow_s >= 0.75
    idle_s, busy_s = [
        seconds(await measure_tick(world, SlowWire(0), Topics("room"), share, frames=True))
        for share in (1, 0.05)
    ]
    assert idle_s < min(slow_s, busy_s / 4)


class SlowWire(Wire):
    def __init__(self, message_s):
        super().__init__()
        self._message_s = message_s

    async def confirm(self, prefix, timeout_s):
        pass

    def publish(self, topic, payload):
        if self._message_s:
            time.sleep(self._message_s)
        super().publish(topic, payload)


@slow
@pytest.mark.parametrize("engine", ["zeromq", "mosquitto"])
def test_a_second_orchestrator_is_turned_away_and_the_first_plays_on(engine, tmp_path):
    with Site(tmp_path, engine) as site:
        site.broker()
        # With the default tick no node would be seated until all have applied.
        first = site.orchestrator(*TINY, "--tick", "50ms")
        nodes = [site.node("user"), site.node("user")]
        assert sorted(map(seat_of, nodes)) == ["user:0", "user:1"]
        flags = ("--broker", site.endpoint.url, "--out", "second")
        second = bandmarket("orchestrate", *flags, cwd=tmp_path)
        assert second.returncode == 2
        assert "room 'main' at" in second.stderr
        assert "occupied by another orchestrator" in second.stderr
        nodes.append(site.node("provider"))
        result = site.result(first)
        assert [ended(node)[0] for node in nodes] == [0] * 3
    assert not any(result["messages"]["rejected"].values())


def test_the_tick_that_was_measured_is_saved_with_the_scenario(tmp_path):
    assert bandmarket("run", *TINY, "--out", "out", cwd=tmp_path).returncode == 0
    recorded = load_scenario(tmp_path / "out/scenario.toml").tick
    assert seconds(recorded) == read_json(tmp_path / "out/result.json")["timing"]["tick_s"]


@slow
def test_the_room_of_a_killed_orchestrator_can_be_used_again(tmp_path):
    with Site(tmp_path) as site:
        site.broker()
        flags = ("--broker", site.endpoint.url, *LONG, "--hold", 10**5)
        with started("orchestrate", *flags, cwd=tmp_path):
            orphans = [site.node(role) for role in ("user", "user", "provider")]
            until(lambda: rounds_traced(tmp_path / "out"))
            playing = bandmarket("orchestrate", "--broker", site.endpoint.url, cwd=tmp_path)
            assert playing.returncode == 2
        for role in ("user", "user", "provider"):
            site.node(role)
        site.result(site.orchestrator(*TINY))
        assert all(orphan.poll() is None for orphan in orphans)
