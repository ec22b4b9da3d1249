"""The market beside strongest-signal association, on markets small enough to work out by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bandmarket import Links, Market, Utility, compare, generate, solve
from bandmarket.radio.channels import from_rssi
from tests.commands import bandmarket


def at_equilibrium(market):
    return compare(market, solve(market).link_demand)


def test_the_market_moves_a_user_to_the_idle_site():
    market = Market([[10, 1], [8, 6], [0, 0]], capacity=[1, 2], utility=Utility.alpha_fair(1))
    fields = at_equilibrium(market).fields()
    assert fields["strongest"] == {
        "welfare": pytest.approx(np.log(5 * 4)),
        "rate_p5": pytest.approx(4.05),
        "rate_median": 4.5,
        "rate_mean": 4.5,
        "jain": pytest.approx(81 / 82),
        "unserved": 0,
        "load": [2, 0],
    }
    assert_allclose(fields["market"]["load"], [1, 1])
    assert fields["gain"] == pytest.approx(np.sqrt(10 * 12 / 20) - 1)
    assert (fields["better_off"], fields["worse_off"]) == (2, 0)


def test_a_user_who_is_priced_out_counts_against_the_market():
    fields = at_equilibrium(Market([[10], [0.5]])).fields()
    ours, theirs = fields["market"], fields["strongest"]
    assert (ours["unserved"], theirs["unserved"], fields["worse_off"]) == (1, 0, 1)
    assert ours["jain"] == pytest.approx(0.5) and ours["welfare"] > theirs["welfare"]


@pytest.mark.parametrize("utility", ["log", Utility.alpha_fair(0.3), Utility.alpha_fair(3)])
def test_the_gain_is_the_growth_of_rates_that_matches_the_markets_welfare(utility):
    market = generate(60, 4, utility=utility)
    both = at_equilibrium(market)
    assert both.gain > 0
    grown = both.strongest.rates * (1 + both.gain)
    assert market.welfare(grown) == pytest.approx(solve(market).welfare)


@pytest.mark.parametrize("interference", [False, True])
def test_the_strongest_signal_need_not_be_the_best_channel(interference):
    heard = np.zeros(3, int), np.arange(3), np.array([-60.0, -61, -70])
    widths = [20, 20, 20 if interference else 80]
    links, radio = from_rssi(
        (1, 3), *heard, bandwidth_mhz=widths, carrier_hz=[2e9, 2e9, 5e9], interference=interference
    )
    assert links.channel.argmax() == 2
    assert at_equilibrium(Market(links, radio=radio)).strongest.load.tolist() == [1, 0, 0]


def test_oversold_capacity_is_rationed_and_a_lost_link_gives_nothing():
    ever = Links.from_matrix([[4, 4], [2, 2]])
    both = compare(Market([[4, 0], [2, 2]]), np.array([1.5, 0.5, 0.5, 0.25]), ever)
    assert_allclose(both.as_bought.rates, [3, 1])
    assert_allclose(both.as_bought.load, [1.5, 0.5])
    assert_allclose(both.market.rates, [3, 2.5], err_msg="the second site goes to its one customer")


def test_sites_share_out_what_was_not_bought_on_both_sides():
    market = Market([[8, 1, 0], [4, 1, 0], [1, 2, 0]], utility=Utility.alpha_fair(1))
    fields = compare(market, np.array([0.25, 0, 0.25, 0, 0, 0.5])).fields()
    assert fields["gain"] == pytest.approx(0, abs=1e-12), "the same choices, the same rates"
    assert fields["gain_as_bought"] == pytest.approx(-0.5)
    assert fields["idle"] == 0.5, "a site that nobody hears has nothing to offer"


def test_at_equilibrium_nothing_is_idle_and_both_gains_agree():
    both = at_equilibrium(generate(40, 4))
    assert both.idle < 1e-9 and both.gain == pytest.approx(both.gain_as_bought)


def test_solve_shows_the_comparison_and_the_radios_warnings(tmp_path):
    flags = ("--grid", "1", "--radio", "rma", "--carrier", "39GHz", "--interference")
    done = bandmarket("solve", *flags, "--no-shadowing", cwd=tmp_path)
    assert "strongest signal" in done.stdout and "Jain's index" in done.stdout
    assert "warning: a carrier of 39 GHz is outside RMa's range" in done.stderr
