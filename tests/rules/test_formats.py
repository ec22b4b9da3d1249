import pytest

import bandmarket as bm
from examples.my_rule import Haggle
from nodes.rules import BUILT_IN, load_rule
from nodes.rules.formats import MixError, check_mix, mixes
from nodes.rules.loading import name_of


class Slow(bm.rules.Proximal):
    pace = 0.2


class Wordy(bm.rules.Proximal):
    demand_extras = 3


class Own(Haggle):
    price_extras = demand_extras = 2


class Declared(Own):
    format = "proximal"


def test_every_built_in_rule_is_a_public_class():
    assert {name_of(getattr(bm.rules, name)) for name in bm.rules.__all__} == set(BUILT_IN)


def test_rules_mix_just_if_their_messages_mean_the_same():
    families = [
        [load_rule("proximal"), load_rule("guarded", {"check_local": True}), Slow(), Declared()],
        [load_rule("dual"), load_rule("primal-dual", {"rates": "fixed"}), Haggle()],
        [load_rule("dual", {"average": True})],
        [Own(), type("Heir", (Own,), {})()],
        [Wordy()],
        *([load_rule(name)] for name in ("primal-dual", "bids", "admm", "attach", "strongest")),
    ]
    rules = [(family, rule) for family in families for rule in family]
    for family, rule in rules:
        for other_family, other in rules:
            assert mixes(rule, other) == (family is other_family), (rule, other)


def test_a_refused_mix_says_what_would_work():
    check_mix({"proximal": load_rule("proximal"), "slow": Slow()})
    with pytest.raises(
        MixError, match=r"format is 'bids'.*dual, primal-dual with the option rates"
    ):
        check_mix({"mine": Haggle(), "bids": load_rule("bids")})
    with pytest.raises(MixError, match="demand_extras is 3"):
        check_mix({"proximal": load_rule("proximal"), "mine": Wordy()})


def test_a_subclass_gives_an_option_another_default():
    assert Slow(pace=0.55).pace == 0.55
    market = bm.generate(6, 2, seed=1)
    own = bm.run(market, algorithm=Slow, transport="sim")
    same = bm.run(market, algorithm="proximal", options={"pace": 0.2}, transport="sim")
    assert own.rounds == same.rounds != bm.run(market, algorithm="proximal", transport="sim").rounds
