"""`guarded` is `proximal` among the honest, and each of its checks stops the lie that it is for."""

import math

import numpy as np
import pytest

import bandmarket as bm
from benchmarks.trials import Meter, Trial, outcomes
from nodes.rules import RuleError, load_rule
from orchestrator.stress.failure import ALLOWANCE, harm_of
from tests.commands import ROOT

pytestmark = pytest.mark.filterwarnings("error")

# Each lie, and the options that take its check away. Where there are none, `proximal` lacks it.
LIES = {
    "a false price": ([{"demand": 2e-3, "extras": [1e3, 1e6]}], None),
    "a false offer": ([{"about": "offers", "extras": [0, 1e30]}], None),
    "a token demand": (
        [{"demand": 1e-6, "extras": [1e6, 1e6]}],
        None,
    ),
    "coming and going": ([{"demand": 0.3, "every": 4, "lasting": 2}], {"overbooking": 0}),
}


class Harms(Meter):
    def outcome(self, result):
        return harm_of(result)


def test_it_converges_about_as_fast_as_proximal():
    networks = [{}, {"loss": 0.3}, {"loss": 0.2, "jitter": "3ticks"}]
    cases = [network | {"seed": seed} for network in networks for seed in range(1, 8)]
    ours, theirs = (
        np.reshape(outcomes([case | {"algorithm": rule} for case in cases]), (3, -1))
        for rule in ("guarded", "proximal")
    )
    assert ours.max() < math.inf
    assert np.median(ours / theirs, axis=1).max() <= 1.1


def test_where_no_check_binds_it_posts_the_prices_of_proximal():
    market = bm.Market([[9, 4], [6, 5], [3, 8]])
    ours, theirs = (Trial(market, algorithm=rule).simulator for rule in ("guarded", "proximal"))
    for _ in range(30):
        assert ours.step().prices == pytest.approx(theirs.step().prices, rel=1e-9)


def test_each_lie_harms_beyond_payment_only_without_its_check():
    cases = []
    for lies, unchecked in LIES.values():
        events = [{"kind": "lie", "node": "user:0", "at": 1} | lie for lie in lies]
        case = {"events": events, "max_rounds": 150, "hold": 150, "algorithm": "guarded"}
        cases += [case, case | ({"options": unchecked} if unchecked else {"algorithm": "proximal"})]
    excess = [harm.excess for harm in outcomes(cases, Harms)]
    for name, guarded, unguarded in zip(LIES, excess[::2], excess[1::2], strict=True):
        assert guarded <= ALLOWANCE < unguarded, name


def test_false_offers_from_most_users_only_delay_the_opening():
    for offer in (1e-30, 1e30):
        lie = {"kind": "lie", "node": "user:0-3", "at": 1, "about": "offers", "extras": [0, offer]}
        assert (
            Trial(algorithm="guarded", users=5, providers=1, events=[lie], max_rounds=300).rounds()
            < 200
        )


def test_a_demand_that_no_price_deters_leaves_the_price_finite_and_is_forgotten():
    hog = {"kind": "lie", "node": "user:0", "at": 5, "duration": 300, "demand": 1e20}
    trial = Trial(algorithm="guarded", users=3, providers=1, events=[hog | {"extras": [0, 0]}])
    assert trial.rounds() < 305 + 100


def test_its_memory_is_a_whole_number():
    with pytest.raises(RuleError, match="expected a whole number"):
        load_rule("guarded", {"memory": 2.5})


def test_the_bursts_that_the_docs_show_still_harm_beyond_payment():
    harm = harm_of(bm.run(scenario=ROOT / "examples/counterexamples/guarded-bursts.toml"))
    assert harm == pytest.approx((0.324, 0.239), abs=1e-3)
