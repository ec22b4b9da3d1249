"""Each rule reaches the equilibrium, on any utility and network, with default settings."""

from pathlib import Path

import pytest

import orchestrator
from bandmarket import Market, Utility, generate
from benchmarks.rounds import in_unit, mixed
from benchmarks.trials import Trial

pytestmark = pytest.mark.filterwarnings("error")

every_rule = pytest.mark.parametrize("algorithm", ["proximal", "bids", "primal-dual"])


def rounds(market=None, max_rounds=3000, **flags):
    return Trial(market, max_rounds=max_rounds, **flags).rounds()


@every_rule
@pytest.mark.parametrize(
    ("utility", "price"),
    [
        (Utility.log(3.0), 3 * 8 / (1 + 8)),
        (Utility.alpha_fair(0.5, 3.0), 3 * 8**0.5),
        (Utility.alpha_fair(1.0, 3.0), 3),
        (Utility.alpha_fair(3.0, 3.0), 3 * 8**-2),
    ],
)
def test_two_equal_users_pay_their_marginal_value(algorithm, utility, price):
    market = Market([[8], [8]], capacity=2, utility=utility)
    result = orchestrator.run(market, transport="sim", algorithm=algorithm, tolerance=1e-7)
    assert result.converged
    assert result.prices[0] == pytest.approx(price, rel=1e-6)
    assert result.demand.ravel() == pytest.approx([1, 1], rel=1e-6)


@every_rule
@pytest.mark.parametrize(
    ("market", "network"),
    [
        (None, {"loss": 0.1, "latency": "1ticks"}),
        (None, {"loss": 0.2, "jitter": "3ticks", "tick_spread": 0.3, "skip": 0.1}),
        (mixed(1), {"loss": 0.3}),
        (generate(3, 5), {"latency": "2ticks"}),
        (Market([[10] * 4] * 12), {"latency": "2ticks"}),
        (Market([[5, 0, 0], [0, 0, 0], [2, 9, 0]]), {}),
    ],
    ids=["demo", "unsteady", "mixed", "few users", "all tied", "unreachable"],
)
def test_every_rule_converges(algorithm, market, network):
    assert rounds(market, algorithm=algorithm, **network) < 1000


@pytest.mark.parametrize(
    ("network", "target"),
    [
        ({}, 35),
        ({"loss": 0.3}, 70),
        ({"loss": 0.2, "jitter": "3ticks"}, 180),
        ({"loss": 0.5, "jitter": "10ticks"}, 1000),
        ({"loss": 0.8}, 1000),
    ],
)
def test_proximal_meets_its_target_on_three_sizes(network, target):
    taken = sorted(rounds(algorithm="proximal", users=n, **network) for n in (20, 60, 100))
    assert taken[1] <= target
    assert taken[2] <= 3000


def test_proximal_takes_the_same_rounds_at_any_scale():
    unscaled = rounds(algorithm="proximal", loss=0.1)
    assert unscaled < 100
    for scale in (1e-6, 1e6):
        assert rounds(algorithm="proximal", loss=0.1, weight=scale) == unscaled
        assert rounds(in_unit(scale, 1), algorithm="proximal", loss=0.1) == unscaled


def test_proximal_settles_when_a_few_users_are_far_slower_than_the_rest():
    slow = [{"node": "user:0-2", "latency": "15ticks"}]
    assert rounds(algorithm="proximal", seed=1002, overrides=slow) < 500


def test_proximal_moves_a_user_between_nearly_tied_providers():
    """A gap of 1e-5 moves a demand at a steady reach by about that much in a round."""
    market = Market([[10, 10.0001], [10.0001, 10]])
    result = orchestrator.run(market, transport="sim", algorithm="proximal", tolerance=1e-7)
    assert result.rounds < 300
    assert result.demand.ravel() == pytest.approx([0, 1, 1, 0], abs=1e-2)


@pytest.mark.parametrize(
    ("algorithm", "name", "loss", "most"),
    [
        ("proximal", "wifi_20.txt", 0, 500),
        ("proximal", "wifi_localization.txt", 0, 500),
        ("primal-dual", "wifi_20.txt", 0.05, 2000),
    ],
)
def test_whole_dbm_ties_do_not_stop_convergence(data, algorithm, name, loss, most):
    assert rounds(algorithm=algorithm, rssi=data / name, columns="1-7", loss=loss) <= most


def test_proximal_clears_a_city_under_loss(data):
    city = {"sites": data / "site-optus-melbCBD.csv", "range": 200, "fading": "none"}
    city["positions"] = data / "users-melbcbd-generated.csv"
    assert rounds(algorithm="proximal", loss=0.1, **city) <= 500


def test_the_example_rule_is_short_and_converges():
    assert len((Path(__file__).parents[2] / "examples/my_rule.py").read_text().splitlines()) < 50
    assert rounds(algorithm="examples.my_rule:Haggle", loss=0.1) < 1000
