"""A node computes the same bits alone as among all the others, whatever it hears."""

import numpy as np
import pytest

from bandmarket import Utility
from nodes.rules import BUILT_IN, Heard, Providers, Users, load_rule

pytestmark = pytest.mark.filterwarnings("error")

RULES = [
    *((algorithm, {}) for algorithm in BUILT_IN),
    ("primal-dual", {"rates": "fixed"}),
    ("dual", {"average": True}),
    ("examples.my_rule:Haggle", {}),
]
DEGREES = np.array([3, 0, 1, 7, 2, 20, 4, 5])
ALPHAS = np.array([1, 0.5, 2, 1, 0.5, 0.1, 1, 3])
SHIFTS = np.array([1.0, 0, 0, 1, 0, 0, 0, 0])
TICKS = 60


def groups(role, draw):
    """All the nodes in one group, and then each in a group of its own, with its links."""
    count, owner = len(DEGREES), np.repeat(np.arange(len(DEGREES)), DEGREES)
    channel, size = 10 ** draw.uniform(-1, 2, len(owner)), 10 ** draw.uniform(-1, 1, count)
    luck = draw.random(len(owner))
    for rows in [np.arange(count), *np.arange(count)[:, None]]:
        link = np.flatnonzero(np.isin(owner, rows))
        own = (len(rows), owner[link] - rows[0])
        if role == "users":
            utility = Utility(size[rows], ALPHAS[rows], SHIFTS[rows])
            yield Users(*own, channel[link], utility, luck[link]), rows, link
        else:
            yield Providers(*own, size[rows], luck[rows]), rows, link


def messages(role, extras, draw, tick):
    """What every link hears in a tick: gaps, zeros, offers, and a spell of total silence."""
    links = DEGREES.sum()
    live = (draw.random(links) < 0.85) & (tick not in range(20, 45))
    table = 10 ** draw.uniform(-2, 0, (1 + extras, links)) * live
    zero = draw.random(links) < 0.3
    if role == "providers":
        table[: max(extras, 1)] *= ~zero
    elif extras:
        table[-1] *= ~zero
    silence, lag = draw.integers(0, 4, (2, links))
    return table[0], table[1:], live, silence, np.full(links, float(tick)), lag.astype(float)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("role", ["users", "providers"])
@pytest.mark.parametrize(("algorithm", "options"), RULES)
def test_a_node_alone_sends_the_same_bits_as_in_a_group(algorithm, options, role, seed):
    rule, draw = load_rule(algorithm, options), np.random.default_rng(seed)
    answer = rule.answer_prices if role == "users" else rule.answer_demands
    extras = rule.price_extras if role == "users" else rule.demand_extras
    seats = list(groups(role, draw))
    states = [getattr(rule, f"start_{role}")(group) for group, _, _ in seats]
    seen = set()
    for tick in range(TICKS):
        heard = messages(role, extras, draw, tick)
        for (group, rows, link), state in zip(seats, states, strict=True):
            answer(group, Heard(*(field[..., link] for field in heard)), state)
            sent, whole = (np.vstack([one.value, one.extras]) for one in (state, states[0]))
            assert np.array_equal(sent, whole[:, link if role == "users" else rows])
            assert np.isfinite(sent).all()
            assert (sent >= 0).all()
        seen.add(states[0].value.tobytes())
    beacons = (algorithm, role) == ("strongest", "providers")  # whose price is always 0
    assert len(seen) == 1 if beacons else len(seen) > TICKS / 3, (
        "the rule must have had something to compute"
    )


def crowd(role, alphas, degrees):
    """Nodes whose data do not depend on how many others follow them."""
    owner = np.arange(len(degrees)).repeat(degrees)
    size, channel, luck = (np.random.default_rng(k).random(len(owner)) for k in range(3))
    size = 10 ** size[: len(degrees)]
    if role == "providers":
        return Providers(len(degrees), owner, size, luck[: len(degrees)])
    utility = Utility(size, np.array(alphas, dtype=float), np.equal(alphas, 1) * 1.0)
    return Users(len(degrees), owner, 100**channel, utility, luck)


@pytest.mark.parametrize("role", ["users", "providers"])
@pytest.mark.parametrize(("algorithm", "options"), RULES)
def test_a_stranger_who_ends_every_shortcut_changes_no_bit_of_the_others(algorithm, options, role):
    """120 log users of one degree who hear everything, alone and beside two who differ in all."""
    rule, draw = load_rule(algorithm, options), np.random.default_rng(0)
    answer = rule.answer_prices if role == "users" else rule.answer_demands
    extras = rule.price_extras if role == "users" else rule.demand_extras
    alike = crowd(role, [1] * 120, [9] * 120)
    joined = crowd(role, [1] * 120 + [3, 0.5], [9] * 120 + [4, 0])
    states = [getattr(rule, f"start_{role}")(group) for group in (alike, joined)]
    for tick in range(20):
        table = 10 ** draw.uniform(-2, 0, (1 + extras, joined.links))
        live = np.arange(joined.links) < alike.links + 2 * (tick % 2)
        table *= live
        table[max(extras, 1) :, alike.links :] = 0  # closed, or selling nothing
        table[:, alike.links :] *= role == "users"
        silence, lag = draw.integers(0, 4, (2, joined.links))
        heard = table[0], table[1:], live, silence, np.full(joined.links, 1.0 * tick), 1.0 * lag
        for group, state in zip((alike, joined), states, strict=True):
            answer(group, Heard(*(field[..., : group.links] for field in heard)), state)
        ours, theirs = ([s.value, s.extras, *s.node.values(), *s.link.values()] for s in states)
        for one, other in zip(ours, theirs, strict=True):
            assert one.tobytes() == other[..., : one.shape[-1]].tobytes()
