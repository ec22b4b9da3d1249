"""Figures of outcome count what was delivered."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bandmarket as bm
from bandmarket.grants import Grants
from orchestrator.scenario import load_scenario
from orchestrator.stacking import Run, play_stacked
from tests.commands import bandmarket, read_json

MARKET = bm.Market([[9, 1], [6, 5], [1, 8]])


def run(market=None, algorithm="proximal", **flags):
    return bm.run(market, algorithm=algorithm, transport="sim", **flags)


def event(kind, node, at, duration=None, **keys):
    return {"kind": kind, "node": node, "at": at, "duration": duration, **keys}


@pytest.mark.parametrize(
    ("offered", "receiving", "held", "bought", "shared"),
    [
        ([1, 1], [1, 1], None, [2 * 0.75 + 4 * 0.25, 0.25], [2 * 0.75 + 4, 0.25]),
        ([0, 1], [1, 1], None, [1, 0], [4, 0]),  # a provider that is down grants nothing
        ([1, 1], [0, 1], None, [0, 0.25], [0, 0.25]),  # a sleeper's grant is wasted, not passed on
        ([1, 1], [1, 1], [0, 1, 1], [1, 0.25], [4, 0.25]),  # one radio: its present provider's
        ([1, 1], [1, 1], [0, 0, 1], [1.5, 0.25], [1.5, 0.25]),  # or else the largest rate
        ([1, 0], [1, 1], [0, 1, 1], [1.5, 0.25], [1.5, 0.25]),
    ],
)
def test_grants_have_their_closed_forms(offered, receiving, held, bought, shared):
    links, heard = bm.Links.from_matrix([[2, 4], [1, 0]]), np.array([1.5, 0.25, 0.5])
    attached = None if held is None else np.array(held, bool)
    grants = Grants(links, heard, np.array(offered, float), np.array(receiving, bool), attached)
    assert_allclose((grants.rate, grants.rate_shared), (bought, shared))


def test_at_rest_the_ledger_is_the_equilibrium():
    result = run(users=12, providers=4, tolerance=1e-8)
    best, ledger = bm.solve(result.market), result.ledger
    users = {name: column[:12] for name, column in ledger.items()}
    assert ledger["node"][11:13] == ["user:11", "provider:0"] and set(ledger["rounds"]) == {1}
    assert_allclose((users["rate"], users["rate_shared"]), [best.rates] * 2, 1e-6, 1e-7)
    assert_allclose(users["paid"], best.demand @ best.prices, 1e-6, 1e-7)
    assert_allclose(users["surplus"], np.log1p(best.rates) - users["paid"], 1e-6, 1e-7)
    assert_allclose((ledger["revenue"][12:], ledger["sold"][12:]), (best.prices, [1] * 4), 1e-6)
    assert result.totals["welfare"] == result.welfare == pytest.approx(best.welfare)
    at_rest = bm.compare(result.market, best.link_demand)
    assert result.comparison["gain"] == pytest.approx(at_rest.gain, 1e-6)


def test_demands_that_never_arrive_are_worth_nothing():
    result = run(algorithm="bids", uplink={"loss": 1}, max_rounds=300)
    assert result.rates.sum() > 0, "the users still hold them"
    assert result.welfare == result.totals["paid"] == result.totals["sold"] == 0
    compared = result.comparison
    assert (compared["market"]["unserved"], compared["gain"], compared["idle"]) == (20, -1, None)


def test_an_outage_of_every_uplink_costs_each_rule_the_welfare_of_its_rounds():
    cut = event("partition", "user:*", 100, 300, direction="uplink")
    for algorithm in ("proximal", "bids"):
        result = run(algorithm=algorithm, events=[cut], lease=10)
        rounds_lost = result.events[0]["welfare_lost"] / result.reference.welfare
        totals = result.totals  # over the same rounds, however soon a rule is back
        assert (totals["last_round"], totals["unplayed_rounds"]) == (599, 599 - result.rounds_run)
        assert totals["welfare_lost"] * 499 == pytest.approx(result.events[0]["welfare_lost"], 1e-3)
        assert 290 <= rounds_lost <= 290 + result.events[0]["recovery_rounds"] / 2


def test_a_paused_handset_is_not_served_and_does_not_pay():
    result = run(MARKET, events=[event("pause", "user:0", 50, 99)], measure_from=50, max_rounds=80)
    assert result.rates[0] > 0 and result.ledger["rounds"][0] == 31
    assert [result.ledger[name][0] for name in ("rate", "paid", "utility")] == [0, 0, 0]
    assert np.nansum(result.ledger["paid"]) == pytest.approx(np.nansum(result.ledger["revenue"]))


def test_the_same_churn_has_the_same_gain_as_events_and_as_a_series():
    random, channels = np.random.default_rng(1), bm.generate(10, 3, seed=1).channels
    series, events = np.tile(channels, (301, 1, 1)), []
    for user in range(10):
        at = int(random.integers(1, 30))
        while at < 300:
            away = min(int(random.integers(5, 40)), 300 - at)
            events.append(event("leave", f"user:{user}", at, away))
            series[at : at + away, user] = 0
            at += away + int(random.integers(5, 40))
    ours, theirs = run(bm.Market(channels), events=events), run(bm.Market(series))
    assert ours.totals["first_round"] == theirs.totals["first_round"] == 101
    assert ours.compared["gain"] == pytest.approx(theirs.compared["gain"], abs=0.005)


@pytest.mark.parametrize(("slices", "algorithm"), [(3, "proximal"), (90, "primal-dual")])
def test_equal_slices_do_not_report_the_cold_start(slices, algorithm):
    still = bm.generate(8, 3, seed=2)
    result = run(bm.Market(np.tile(still.channels, (slices, 1, 1))), algorithm)
    at_rest = bm.compare(still, bm.solve(still).link_demand).gain
    assert result.compared["gain"] == pytest.approx(at_rest, abs=0.005)
    assert result.tracking["round_gain"] is None


@pytest.mark.parametrize(
    ("flags", "span"),
    [
        ({"speed": 5, "max_rounds": 120}, (61, 120)),
        ({"speed": 5, "motion_until": 90}, (46, 90)),
        ({"events": [event("crash", "provider:0", 150, 30)], "hold": 200}, (150, 269)),
        ({"events": [event("stuck", "user:0", 1)], "max_rounds": 60}, (31, 60)),
        ({"measure_from": 70}, (70, 70)),
        ({"measure_from": 5, "max_rounds": 9}, (5, 9)),
    ],
)
def test_the_span_follows_from_the_scenario(flags, span):
    result = run(users=4, providers=2, **flags)
    for fields in (result.totals, result.comparison):
        assert (fields["first_round"], fields["last_round"]) == span
    welfare = result.trace["welfare"][span[0] - 1 : span[1]]
    assert result.totals["welfare"] == pytest.approx(welfare.mean())


def test_a_span_within_the_cold_start_is_warned_of_and_one_past_the_end_refused():
    assert "cold_start" in run(MARKET, coherence="1s", max_rounds=10).warning_codes
    with pytest.raises(bm.InputError, match="measure_from is 11, after the max_rounds of 10"):
        run(MARKET, measure_from=11, max_rounds=10)


def test_rounds_with_a_utility_of_minus_infinity_are_counted_apart():
    market = bm.Market([[4.0], [9.0]], utility=bm.Utility.alpha_fair(1))
    result = run(market, events=[event("pause", "user:1", 60, 7)])
    assert result.ledger["unserved_rounds"].tolist() == [0, 7, 0]
    assert result.totals["unserved_rounds"] == result.events[0]["unserved_rounds"] == 7
    assert result.totals["welfare"] == pytest.approx(np.log(2 * 4.5), 1e-3)
    assert "unserved_rounds" in result.warning_codes


CHANGING = {
    "users": 9,
    "providers": 3,
    "speed": 20,
    "loss": 0.3,
    "latency": "3ticks",
    "max_rounds": 80,
    "events": [event("crash", "provider:1", 50, 15), event("pause", "user:2", 45, 9)],
}


def test_the_baseline_is_the_rule_strongest_on_the_same_links_and_events():
    beside, alone = run(**CHANGING), run(algorithm="strongest", **CHANGING)
    assert beside.comparison["strongest"] == alone.comparison["market"]
    assert beside.tracking["strongest_handovers"] == alone.tracking["handovers"] > 0
    assert alone.comparison["gain"] == pytest.approx(0, abs=1e-12)
    spared = run(**CHANGING | {"loss": 0, "latency": "0ms"}).comparison["strongest"]
    assert spared["welfare"] > beside.comparison["strongest"]["welfare"]


def test_a_stack_keeps_the_ledger_of_each_run_alone():
    cases = [CHANGING | {"seed": k, "max_rounds": 60 + 25 * k} for k in range(3)] + [{"users": 5}]
    runs = [Run(load_scenario(algorithm="attach", transport="sim", **case)) for case in cases]
    for k, stacked in play_stacked(runs):
        alone = run(algorithm="attach", **cases[k])
        np.testing.assert_equal(stacked.ledger, alone.ledger)
        assert (stacked.comparison, stacked.tracking) == (alone.comparison, alone.tracking)


def test_strongest_by_itself_has_the_closed_form_and_no_verdict(tmp_path):
    flags = ("--radio", "umi", "--interference", "--algorithm", "strongest", "--transport", "sim")
    done = bandmarket("run", *flags, "--max-rounds", 5, "--out", tmp_path, cwd=".")
    result = read_json(tmp_path / "result.json")
    assert done.returncode == 0 and "seeks no equilibrium" in done.stdout
    assert (result["stopped"], result["converged"], result["diagnosis"]) == ("played", False, None)
    ours, theirs = (result["comparison"]["quantiles"][side] for side in ("market", "strongest"))
    assert ours == pytest.approx(theirs, 1e-4) and result["totals"]["paid"] == 0
    rows = list(csv.DictReader((tmp_path / "ledger.csv").read_text().splitlines()))
    assert sum(float(row["rate"] or 0) for row in rows) == pytest.approx(result["totals"]["rate"])


def test_the_harm_of_a_cheat_has_its_closed_form():
    """Of two like users at one site, one plays with a third of its weight, and gets a quarter."""
    market = bm.Market([[4.0], [4.0]], utility=bm.Utility.alpha_fair(1))
    shade = event("shade", "user:0", 1, factor=1 / 3)
    cheats = run(market, events=[shade], max_rounds=200).cheats
    assert (cheats["first_round"], cheats["rounds"]) == (101, 100)
    expected = {"harm": np.log(4 / 3), "paid": 1 / 3, "surplus": -1 / 3, "gain": 2 / 3 - np.log(2)}
    assert {name: cheats[name] for name in expected} == pytest.approx(expected)
    assert run(market).cheats is None


@pytest.mark.parametrize("slow", [{"latency": "25ticks"}, {"loss": 0.9}, {"period": 30}])
@pytest.mark.parametrize("hold", [None, 20])
def test_one_radio_is_not_confirmed_before_a_new_provider_has_been_heard(slow, hold):
    market = {"users": 10, "providers": 2, "utility": "alpha-fair", "alpha": 0.5}
    flags = {"events": [event("join", "provider:0", 100)], "hold": hold, "max_rounds": 160}
    result = run(algorithm="attach", overrides=[{"node": "provider:0", **slow}], **market, **flags)
    assert result.rounds != 100 and result.demand[:, 0].any()


def test_a_market_with_every_provider_down_is_warned_of():
    result = run(MARKET, events=[event("crash", "provider:*", 30)])
    assert "no_market" in result.warning_codes and result.welfare == 0


def test_a_liar_with_one_radio_is_not_the_rules_fault_and_receives_from_one_provider():
    result = run(MARKET, "attach", events=[event("lie", "user:1", 1, demand=0.01)], max_rounds=60)
    assert result.demand[1].tolist() == [0.01, 0.01]
    assert result.ledger["rate"][1] == pytest.approx(6 * 0.01, 0.02)


class Failing(bm.Observer):
    def observed(self, reading):
        if reading.round == 25:
            raise ZeroDivisionError


@pytest.mark.parametrize("failing", [None, 0, 3])
def test_stacks_that_differ_in_their_rule_share_a_baseline_until_a_run_fails(failing, monkeypatch):
    monkeypatch.setattr("orchestrator.stacking.stack.TIDY_EVERY", 10)
    moving = {"users": 5, "providers": 2, "speed": 30, "max_rounds": 44, "transport": "sim"}
    cases = [
        moving | {"algorithm": rule, "loss": loss} for rule in ("bids", "dual") for loss in (0, 0.5)
    ]
    runs = [
        Run(load_scenario(**case), None, [Failing()] * (k == failing))
        for k, case in enumerate(cases)
    ]
    results = dict(play_stacked(runs))
    assert isinstance(results.pop(failing, ZeroDivisionError()), ZeroDivisionError)
    assert len(results) >= 3
    for k, stacked in results.items():
        assert stacked.tracking == bm.run(**cases[k]).tracking


def test_a_span_that_ends_long_before_the_market_settles_says_how_to_measure_it_at_rest():
    flags = {"events": [event("join", "provider:0", 25)], "latency": "8ticks"}
    early = run(MARKET, **flags)
    assert early.warning_codes == ["span_before_rest"]
    assert f"--measure-from {early.rounds} " in early.warnings[0]
    late = run(MARKET, measure_from=early.rounds, **flags)
    at_rest = bm.compare(MARKET, bm.solve(MARKET).link_demand).gain
    assert not late.warnings and late.comparison["gain"] == pytest.approx(at_rest, abs=2e-3)
