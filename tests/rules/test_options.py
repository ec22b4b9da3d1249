"""The options of the built-in rules: each is used, and a bad one is refused by name."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

from bandmarket import Market
from benchmarks.trials import Trial
from nodes.rules import RuleError, load_rule
from nodes.rules.constants import options_of
from nodes.rules.proximal import Proximal

pytestmark = pytest.mark.filterwarnings("error")

DOCS = Path(__file__).parents[2] / "docs"
OPTIONS = [(a, one) for a in ("proximal", "dual", "admm") for one in options_of(load_rule(a))]
every_option = pytest.mark.parametrize(
    ("algorithm", "option"), OPTIONS, ids=[one.name for _, one in OPTIONS]
)


def states(algorithm, **options):
    """A near tie on a clean network; then few users, whom providers lose to a short lease."""
    flags = {"algorithm": algorithm, "options": options}
    tied = Trial(Market([[10, 10.01], [10.01, 10]]), **flags)
    harsh = Trial(users=3, providers=4, loss=0.5, burst=6, lease=3, **flags)
    return np.hstack([one.simulator.step().prices for one in [tied] * 40 + [harsh] * 30])


@every_option
def test_an_option_changes_the_run_which_stays_valid_at_both_ends_of_its_range(algorithm, option):
    low, high = (states(algorithm, **{option.name: end}) for end in option.metadata["range"])
    assert np.isfinite([low, high]).all()
    assert not np.array_equal(low, high)


@every_option
def test_a_value_outside_the_range_or_of_another_type_is_refused(algorithm, option):
    least, most = option.metadata["range"]
    for value in (least - 1e-9, most + 1, math.nan, math.inf, 10**400, "1", True, None):
        with pytest.raises(RuleError, match=f"{option.name} is {value!r}; expected a number from"):
            load_rule(algorithm, {option.name: value})


@pytest.mark.parametrize("algorithm", ["guarded", "dual", "admm"])
def test_the_docs_give_each_option_with_its_default_and_range(algorithm):
    page = "".join((DOCS / f"{name}.md").read_text() for name in ("proximal", "guarded", "rules"))
    page = re.sub(r"(?<=\d),(?=\d)", "", page.replace("−", "-"))
    for option in options_of(load_rule(algorithm)):
        row = re.search(rf"\| `{option.name}` \| (\S+) \| (\S+) to (\S+) \|", page)
        assert tuple(map(float, row.groups())) == (option.default, *option.metadata["range"])


@pytest.mark.parametrize(
    ("algorithm", "options", "message"),
    [
        ("proximal", {"newton_gian": 1}, "no option 'newton_gian'.*Did you mean newton_gain"),
        ("bids", {"pace": 1}, "bids has no option 'pace'; expected none"),
        ("dual", {"average": "yes"}, "average is 'yes'; expected true or false"),
        ("bids", {"check_local": 1}, "check_local is 1; expected true or false"),
    ],
)
def test_other_bad_options_are_refused(algorithm, options, message):
    with pytest.raises(RuleError, match=message):
        load_rule(algorithm, options)


class Quiet(Proximal):
    def __init__(self):
        pass


def test_a_subclass_with_a_constructor_of_its_own_plays_with_the_defaults():
    assert np.array_equal(states(f"{__name__}:Quiet"), states("proximal"))
