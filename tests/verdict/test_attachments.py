"""Users with one radio are judged against the equilibrium of their own attachments."""

import numpy as np
import pytest

from bandmarket import Market, Utility
from nodes.rules import RuleError
from orchestrator.verdict import Judge, Snapshot
from tests.verdict.rounds import TWO_MESSAGES, world

# With ln x a provider's price is the number of its customers, who share it equally.
MARKET = Market([[8, 1], [6, 3]], utility=Utility.alpha_fair(1))
APART, TOGETHER = ([1, 1], [1, 0, 0, 1]), ([2, 0], [0.5, 0, 0.5, 0])
CROSSED = [1, 1], [0, 1, 1, 0]


def judged(rounds, market=MARKET, **flags):
    made = world(market, algorithm="nodes.rules.attach:Attach", **flags)
    judge, settled = Judge(made), np.ones(2, dtype=bool)
    for state in rounds:
        if not judge.stopped:
            made.advance()
            held = (np.array(values, dtype=float) for values in state)
            judge.observe(
                Snapshot(made.round, *held, settled, settled, TWO_MESSAGES, made.standing)
            )
    return judge


@pytest.mark.parametrize(("state", "product"), [(APART, 8 * 3), (TOGETHER, 4 * 3), (CROSSED, 6)])
def test_a_poor_choice_converges_too_and_its_loss_is_given(state, product):
    judge = judged([state] * 30)
    assert (judge.confirmed, judge.rounds) == (True, 1)
    assert judge.last.standing.reference.welfare == pytest.approx(np.log(product))
    # At the split optimum user 1 also buys a quarter of provider 0, so the rates are 6 and 4.5.
    assert judge.single_loss == pytest.approx(np.log(6 * 4.5 / product))


def test_a_change_of_attachment_ends_the_streak_although_every_error_is_zero():
    judge = judged([APART] * 15 + [CROSSED] * 40)
    assert max(max(errors) for errors in judge.history) < 1e-9
    assert (judge.confirmed, judge.rounds) == (True, 17)
    assert not judged([APART, CROSSED] * 30).converged


def test_a_user_who_holds_nothing_is_at_rest_only_if_it_can_afford_no_provider():
    alone = [8 / 9, 0], [1, 0, 0]
    assert judged([([8 / 9, 0], [1, 0])] * 30, Market([[8, 0], [0.1, 0]])).confirmed
    assert not judged([alone] * 30, Market([[8, 0], [0.1, 0.1]])).converged


def test_a_provider_that_only_a_newcomer_hears_errs_in_its_sales_and_not_its_price():
    market = Market([[8, 0], [6, 1e-6]], utility=Utility.alpha_fair(1))
    errors = judged([([2, 1], [0.5, 0, 0])], market).last.errors
    assert (errors.price, errors.clearing) == (pytest.approx(0, abs=1e-6), 1)
    assert judged([([4, 1], [0, 0, 0])], market).last.errors.price >= 1


def test_the_attachments_are_solved_again_when_the_market_changes():
    doubled = {"kind": "capacity", "node": "provider:0", "at": 5, "factor": 2}
    assert not judged([APART] * 40, events=[doubled]).converged
    assert judged([APART] * 4 + [([0.5, 1], [2, 0, 0, 1])] * 40, events=[doubled]).rounds == 5


def test_a_rule_that_declares_one_radio_and_splits_is_refused():
    with pytest.raises(RuleError, match="user 1 holds demand at 2 providers in round 2"):
        judged([APART, ([1, 1], [0.75, 0, 0.25, 1])])
