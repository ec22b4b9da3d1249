"""The deadband, and the bytes that a run sends."""

import shutil

import numpy as np
import pytest

import bandmarket
from bandmarket import Market
from nodes.messages import encode
from nodes.players.deadband import HEARTBEAT
from nodes.rules import Rule
from orchestrator.scenario import load_scenario
from orchestrator.stacking import play_stacked
from tests.needs import need
from tests.simulator.test_cheats import after, simulator

DEADBAND = 1e-4
EVENTFUL = {
    "users": 6,
    "providers": 2,
    "algorithm": "proximal",
    "deadband": 1e-2,
    "tick": "50ms",
    "max_rounds": 270,
    "hold": 1000,
    "events": [
        {"at": 40, "kind": "crash", "node": "user:0-1", "duration": 70},
        {"at": 70, "kind": "pause", "node": "provider:1", "duration": 5},
        {"at": 120, "kind": "leave", "node": "user:2"},
    ],
}


class Steady(Rule):
    """Each number grows by a share in each tick."""

    price_extras = demand_extras = 1

    def __init__(self, value=0.0, extra=0.0):
        self.value, self.extra = value, extra

    def answer_prices(self, users, prices, state):
        state.value = np.maximum(state.value, 1) * (1 + self.value)
        state.extras = np.maximum(state.extras, 1) * (1 + self.extra)

    answer_demands = answer_prices


class Sent(bandmarket.Observer):
    """The messages sent by rounds 200 and 400."""

    every = 200

    def began(self, experiment):
        self.judge, self.totals = experiment.judge, []

    def observed(self, reading):
        self.totals.append(self.judge.counts.sent)


def stacked(observer=None, **settings):
    scenarios = [
        load_scenario(transport="sim", algorithm="proximal", seed=seed, **settings)
        for seed in range(20)
    ]
    runs = [(scenario, None, [observer()] if observer else []) for scenario in scenarios]
    results = dict(play_stacked(runs))
    return [(results[k], observers) for k, (_, _, observers) in enumerate(runs)]


@pytest.mark.parametrize("loss", [0, 0.3])
def test_a_deadband_below_the_tolerance_keeps_every_verdict_and_a_quarter_of_the_messages(loss):
    at_rest = []
    for deadband in (None, DEADBAND):
        assert all(result.confirmed for result, _ in stacked(loss=loss, deadband=deadband))
        longer = stacked(Sent, loss=loss, deadband=deadband, hold=1000, max_rounds=400)
        assert all(result.rounds < 200 and not result.false_expiries for result, _ in longer)
        at_rest.append(np.array([sent.totals[1] - sent.totals[0] for _, (sent,) in longer]))
    assert (at_rest[1] <= at_rest[0] / 4).all()


@pytest.mark.parametrize("latency", [0, 3])
def test_chosen_silence_is_taken_for_neither_lag_nor_loss(latency):
    settings = {"algorithm": Steady, "latency": f"{latency}ticks"}
    loud, quiet = simulator(**settings), simulator(deadband=DEADBAND, **settings)
    sent = []
    for _ in range(40 + 20 * HEARTBEAT):
        loud.step()
        sent.append(quiet.step().counts.sent)
        for side in ("users", "providers"):
            ours, theirs = (vars(getattr(one, side).heard) for one in (quiet, loud))
            for field in ours.keys() - (set() if ours["live"].all() else {"silence"}):
                assert ours[field].tolist() == theirs[field].tolist()
    assert sum(sent[40:]) == 20 * 16
    assert not (quiet.users._leases._any_silence or quiet.providers._leases._any_silence)


@pytest.mark.parametrize("number", ["value", "extra"])
def test_what_is_heard_is_never_further_off_than_the_deadband(number):
    playing = simulator(algorithm=Steady, options={number: 0.0015}, deadband=0.01)
    sent = 0
    for _ in range(100):
        sent += playing.step().counts.sent
        heard, state = playing.providers.heard, playing.users.state
        assert (state.value <= 1.01 * heard.value).all()
        assert (state.extras <= 1.01 * heard.extras).all()
    assert sent < 100 * 16 / 2


def test_a_lease_counts_heartbeats():
    crash = {"at": 30, "kind": "crash", "node": "user:0"}
    playing = simulator(crash, algorithm=Steady, deadband=DEADBAND, lease=2)
    assert after(29 + HEARTBEAT, playing).heard.all()
    assert after(2 * HEARTBEAT, playing).heard.tolist() == [0, 0, 1, 1, 1, 1, 1, 1]


def test_prices_that_were_left_out_are_not_counted_for_absent_users():
    scenario = load_scenario(transport="sim", **EVENTFUL)
    alone = bandmarket.run(scenario=scenario).messages
    playing, absent = simulator(market=scenario.build(), **_without(EVENTFUL, "events")), 0
    for event in scenario.events:
        playing.world.schedule(event)
    for _ in range(270):
        posted = len(playing.prices.link)
        absent += posted * np.count_nonzero(~playing.step().standing.users_present)
    assert (alone["no_receiver"], alone["dropped"]) == (absent, 0)
    shorter = load_scenario(transport="sim", **EVENTFUL | {"max_rounds": 130, "users": 300})
    assert dict(play_stacked([(shorter,), (scenario,)]))[1].messages == alone


def _without(settings, key):
    return {name: value for name, value in settings.items() if name != key}


@pytest.mark.parametrize(("users", "error"), [(6, 0), (300, 0.002)])
def test_the_bytes_are_those_of_the_messages_as_the_wire_has_them(users, error):
    market = Market(np.random.default_rng(0).uniform(1, 9, (users, 2)))
    playing = simulator(market=market, algorithm="bids")

    def size(senders, batch):
        rows = zip(senders[batch.link].tolist(), batch.table.T.tolist(), strict=True)
        return sum(len(encode("0123abcd", sender, row)) for sender, row in rows)

    up, down = 0, users * size(np.arange(2), playing.prices)
    for _ in range(270):
        playing.step()
        up += size(playing.users.owner, playing.demands)
        down += users * size(np.arange(2), playing.prices)
    scenario = load_scenario(transport="sim", algorithm="bids", max_rounds=270, hold=1000)
    messages = bandmarket.run(market, scenario=scenario).messages
    assert messages["uplink_bytes"] == pytest.approx(up, rel=error, abs=0)
    assert messages["downlink_bytes"] == down
    assert messages["bytes"] == messages["uplink_bytes"] + down
    assert messages["bytes_per_handset_s"] == pytest.approx(messages["bytes"] / users / 13.5)
    assert dict(play_stacked([(scenario, market)] * 2))[1].messages == messages


@pytest.mark.slow
@pytest.mark.parametrize(("transport", "pack"), [("zmq", 1), ("mqtt", 4)])
def test_lockstep_sends_what_the_simulator_does(transport, pack):
    if transport == "mqtt":
        need(shutil.which("mosquitto"), "Mosquitto on the PATH")
    settings = EVENTFUL | {"loss": 0.2, "latency": "1ticks", "skip": 0.1}
    live = bandmarket.run(transport=transport, lockstep=True, users_per_process=pack, **settings)
    simulated = bandmarket.run(transport="sim", **settings)
    assert live.messages == simulated.messages
    assert live.prices == pytest.approx(simulated.prices, rel=1e-9)
