"""Cheats that work with any rule, and handsets that fall idle."""

import numpy as np
import pytest

import bandmarket
from bandmarket import InputError, Market, Utility
from nodes.players.inbox import ECHO, SEQUENCE, VALUE
from nodes.rules import BUILT_IN
from orchestrator.scenario import load_scenario
from orchestrator.simulator import Simulator
from orchestrator.stacking import play_stacked
from orchestrator.world import World

CHANNELS = np.array([[9.0, 1.0], [6.0, 5.0], [1.0, 8.0], [4.0, 2.0]])
SPLITTING = ["primal-dual", "proximal", "bids", "admm"]


def simulator(*events, market=None, algorithm="proximal", **settings):
    events = [{"at": 1} | event for event in events]
    scenario = load_scenario(transport="sim", algorithm=algorithm, events=events, **settings)
    return Simulator(World(scenario, market or Market(CHANNELS), 0.05))


def after(rounds, playing):
    return [playing.step() for _ in range(rounds)][-1]


def said(rounds, **lie):
    """(rounds, rows, 2): what user 0 sent on its two links, and NaN where it sent nothing."""
    playing = simulator({"kind": "lie", "node": "user:0", **lie}) if lie else simulator()
    tables = np.full((rounds, VALUE + 3, 8), np.nan)
    for table in tables:
        playing.step()
        table[:, playing.demands.link] = playing.demands.table
    return tables[:, :, :2]


@pytest.mark.parametrize("algorithm", SPLITTING)
def test_withholding_leads_to_the_equilibrium_of_the_smaller_capacity(algorithm):
    event = {"kind": "withhold", "node": "provider:0", "factor": 0.5}
    last = after(400, simulator(event, algorithm=algorithm))
    expected = bandmarket.solve(Market(CHANNELS, [0.5, 1.0]))
    assert last.prices == pytest.approx(expected.prices, rel=1e-4)
    assert last.demand.reshape(4, 2) == pytest.approx(expected.demand, abs=1e-4)
    standing = last.standing
    assert standing.offered.tolist() == [0.5, 1.0]
    assert standing.reference.prices == pytest.approx(bandmarket.solve(Market(CHANNELS)).prices)
    assert standing.misbehaving and standing.honest.all()
    assert standing.cheats["provider"].tolist() == [True, False]


@pytest.mark.parametrize("algorithm", SPLITTING)
@pytest.mark.parametrize("kind", [Utility.log, lambda weight: Utility.exponential(10, weight)])
def test_shading_leads_to_the_equilibrium_of_the_smaller_weight(algorithm, kind):
    event = {"kind": "shade", "node": "user:1", "factor": 0.6}
    market = Market(CHANNELS, utility=kind([1, 2, 1, 1]))
    last = after(400, simulator(event, market=market, algorithm=algorithm))
    expected = bandmarket.solve(Market(CHANNELS, utility=kind([1, 1.2, 1, 1])))
    assert last.prices == pytest.approx(expected.prices, rel=1e-4)
    assert last.demand.reshape(4, 2) == pytest.approx(expected.demand, abs=1e-3)
    assert last.standing.honest.tolist() == [True, False, True, True]


def test_a_marked_up_price_is_the_one_posted():
    playing = simulator({"kind": "markup", "node": "provider:1", "factor": 1.5})
    last = after(30, playing)
    assert last.prices == pytest.approx(playing.providers.state.value * [1, 1.5])
    assert playing.prices.table[VALUE].tolist() == last.prices.tolist()


def test_a_lie_by_a_factor_changes_the_chosen_extras_alone():
    truth = said(1)[0]
    assert truth[VALUE + 2].all()
    for keys, factors in [({}, [1, 7, 7]), ({"extra": 0}, [1, 7, 1])]:
        assert said(1, factor=7, **keys)[0, VALUE:] == pytest.approx(truth[VALUE:] * np.c_[factors])


def test_a_lie_states_its_numbers_in_the_rounds_that_it_names():
    sent = said(30, at=4, demand=1e-6, extras=[1e3, 1e6], every=10, lasting=2)
    false = (sent[:, VALUE:] == np.c_[[1e-6, 1e3, 1e6]]).all(axis=(1, 2))
    assert (false.nonzero()[0] + 1).tolist() == [4, 5, 14, 15, 24, 25]


def test_a_random_lie_fills_its_range():
    sent = said(200, demand=0.1, extras=[1, 1], random=1000)
    assert np.quantile(sent[:, VALUE], [0, 0.5, 1]) == pytest.approx([0, 0.05, 0.1], abs=0.01)
    powers = np.log10(sent[:, VALUE + 1 :])
    assert np.quantile(powers, [0, 0.5, 1]) == pytest.approx([-3, 0, 3], abs=0.3)
    assert abs(np.corrcoef(powers[:, 0, 0], powers[:, 1, 0])[0, 1]) < 0.2


def test_a_false_echo_is_of_an_older_price():
    sent = said(40, about="echo", factor=0.25)[:, :, 0]
    assert sent[:, ECHO].tolist() == ((sent[:, SEQUENCE] - 1) // 4).tolist()


def test_false_offers_go_only_where_nothing_is_demanded():
    last = said(40, at=40, about="offers", extras=[0, 1e6])[-1]
    assert last[VALUE:, 1].tolist() == [0, 0, 1e6]
    assert last[:, 0].tolist() == said(40)[-1, :, 0].tolist()


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ({"kind": "lie"}, "needs factor, random, extras or demand"),
        ({"kind": "lie", "about": "echo", "demand": 1}, "takes no demand"),
        ({"kind": "lie", "factor": 2, "lasting": 3}, "needs every"),
        ({"kind": "lie", "extras": [-1]}, "extras"),
        ({"kind": "shade", "factor": 2, "random": 2}, "takes no random"),
        ({"kind": "markup", "factor": 2}, "only a provider"),
        ({"kind": "markup", "factor": 2, "share": 0}, "only a provider"),
        ({"kind": "withhold", "factor": 2, "node": "provider:0"}, "at most 1"),
        ({"kind": "stuck", "draw": 2}, "draw needs share"),
    ],
)
def test_a_cheat_that_cannot_be_played_is_refused(event, words):
    with pytest.raises(InputError, match=words):
        simulator({"node": "user:0"} | event)


def test_a_larger_share_takes_in_a_smaller_one():
    def cheats(share, seed=0, **keys):
        event = {"kind": "stuck", "node": "user:0-19", "share": share, **keys}
        playing = simulator(event, market=Market(np.ones((30, 1))), seed=seed)
        return set(playing.step().standing.cheats["user"].nonzero()[0].tolist())

    assert [len(cheats(share)) for share in (0, 0.05, "35%", 1)] == [0, 1, 7, 20]
    assert cheats(0.05) < cheats(0.35) < cheats(1) == set(range(20))
    assert cheats(0.35, draw=1) != cheats(0.35) != cheats(0.35, seed=1)


def test_each_cheat_gives_in_a_stack_what_it_gives_alone():
    cheats = [
        {"kind": "crash", "node": "user:0"},
        {"kind": "lie", "node": "user:*", "share": 0.2, "random": 10, "demand": 0.1},
        {"kind": "shade", "node": "user:1", "factor": 0.5},
        {"kind": "withhold", "node": "provider:1", "factor": 0.5},
        {"kind": "markup", "node": "provider:0", "factor": 1.2},
    ]
    common = {"transport": "sim", "algorithm": "proximal", "users": 40, "loss": 0.2}
    scenarios = [
        load_scenario(events=[{"at": 9} | one], max_rounds=30 + 10 * k, **common)
        for k, one in enumerate(cheats)
    ]
    for k, result in play_stacked([(scenario,) for scenario in scenarios]):
        assert result.prices.tolist() == bandmarket.run(scenario=scenarios[k]).prices.tolist()


@pytest.mark.parametrize("algorithm", BUILT_IN)
def test_an_idle_user_demands_nothing_at_once_and_buys_at_once_when_it_wakes(algorithm):
    playing = simulator(market=Market([[9.0], [8.0], [9.0]]), algorithm=algorithm)
    after(200, playing)
    playing.users.apply({"idle": np.array([True, False, False])}, 201)
    for _ in range(100):
        last = playing.step()
        assert last.demand[0] == playing.providers.heard.value[0] == 0
        assert not last.expired
    playing.users.apply({"idle": np.zeros(3, dtype=bool)}, 301)
    playing.step()
    assert playing.providers.inbox.table[VALUE:, 0].any()
    assert not playing.providers.heard.lag[0]
    assert not playing.providers._leases._any_silence
