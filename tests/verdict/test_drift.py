"""The hold goes on while demands drift between nearly tied providers, and rare bursts are named."""

import numpy as np
import pytest

import orchestrator
from bandmarket import Market, Utility
from orchestrator.verdict import Judge, Reading, Snapshot
from orchestrator.verdict.streak import misplaced
from tests.commands import ROOT
from tests.verdict.rounds import RIGHT, TWO_MESSAGES, judged, world

EXAMPLES = ROOT / "examples/counterexamples"
# With ln x each user spends 1 on its slightly better provider, and both prices are 1.
NEARLY_TIED = Market([[1.0001, 1], [1, 1.0001]], utility=Utility.alpha_fair(1))


def swapped(made, amount, counts=TWO_MESSAGES):
    """The equilibrium, except that the users have traded `amount` of their providers."""
    made.advance()
    demand, settled = np.array([1 - amount, amount, amount, 1 - amount]), np.ones(2, dtype=bool)
    return Snapshot(made.round, np.ones(2), demand, settled, settled, counts, made.standing)


def drifting(amount, market=NEARLY_TIED, counts=TWO_MESSAGES, **flags):
    """`amount` is a function of the round."""
    made = world(market, **flags)
    judge = Judge(made)
    while not judge.stopped:
        judge.observe(swapped(made, amount(made.round + 1), counts))
    return judge


def test_misplaced_demand_is_a_share_of_the_least_revenue():
    assert misplaced(Reading(swapped(world(NEARLY_TIED), 0.25))) == pytest.approx(0.25)
    assert misplaced(Reading(swapped(world(NEARLY_TIED), 0.0))) == 0
    unequal = Market([[9, 1], [1, 9]], utility=Utility.alpha_fair(1, weight=[4, 1]))
    assert misplaced(Reading(swapped(world(unequal), 0.25))) == pytest.approx(4 * 0.25)


@pytest.mark.parametrize(("ends", "held"), [(5, 20), (10, 20), (11, 30), (45, 60), (180, 190)])
def test_the_hold_lasts_for_half_of_itself_beyond_the_check_that_finds_the_drift_over(ends, held):
    judge = drifting(lambda r: 0.002 * max(ends - r, 0))
    assert (judge.confirmed, judge.rounds, judge.held_rounds) == (True, 1, held)
    assert judge.warnings() == []


def test_long_round_trips_lengthen_each_extension():
    old = TWO_MESSAGES._replace(age=22, aged=2)  # five round trips are 60 rounds
    assert drifting(lambda r: 0.002 * max(11 - r, 0), counts=old).held_rounds == 10 + 60


def test_demand_that_is_misplaced_but_at_rest_or_slight_or_tied_extends_nothing():
    tied = Market([[1, 1], [1, 1]], utility=Utility.alpha_fair(1))
    assert drifting(lambda r: 0.3 - 1e-8 * r).held_rounds == 20
    assert drifting(lambda r: 0.0009 - 1e-5 * r).held_rounds == 20
    assert drifting(lambda r: 0.3 - 0.001 * r, tied).held_rounds == 20


@pytest.mark.parametrize(("flags", "held"), [({}, 200), ({"hold": 30}, 30)])
def test_a_drift_that_outlasts_the_longest_or_a_given_hold_is_warned_of(flags, held):
    judge = drifting(lambda r: 0.3 - 1e-4 * r, **flags)
    (warning,) = judge.warnings()
    assert judge.confirmed and judge.held_rounds == held
    assert "still drifting" in warning and warning.endswith(f"--hold above {held}")


def test_the_known_drift_is_waited_out():
    path = EXAMPLES / "proximal-relapse.csv"
    flags = {"channels": path, "layout": "wide", "algorithm": "proximal", "transport": "sim"}
    result = orchestrator.run(**flags)
    assert result.confirmed and result.rounds > 50, "the errors jump in round 50"
    assert orchestrator.run(**flags, hold=500).rounds == result.rounds


def test_the_known_rare_burst_is_warned_of_before_it_comes():
    scenario = EXAMPLES / "proximal-rare-burst.toml"
    result = orchestrator.run(scenario=scenario, hold=1500)
    assert result.confirmed and result.false_expiries == 0
    (warning,) = result.warnings
    assert "may yet outlast a lease" in warning


RARE = {"loss": 0.06, "burst": 5}


@pytest.mark.parametrize(
    ("rounds", "flags", "warns"),
    [
        (900, RARE | {"jitter": "1ticks"}, True),
        (900, RARE | {"reorder": 0.1}, True),
        (900, RARE | {"skip": 0.01}, True),
        (900, RARE | {"transport": "zmq"}, True),  # free clocks leave gaps too
        (900, RARE, False),  # with no short gaps to dilute them, eleven bursts are enough
        (900, RARE | {"jitter": "1ticks", "lease": 200}, False),
        (900, {"loss": 0.06, "jitter": "1ticks"}, False),
        (3000, {"loss": 0.3, "burst": 5, "jitter": "1ticks"}, False),
    ],
)
def test_bursts_too_rare_to_have_been_learnt_are_warned_of(rounds, flags, warns):
    found = judged([RIGHT] * rounds, holding=True, **{"transport": "sim"} | flags).warnings()
    assert ["too rare" in warning for warning in found] == [True] * warns
