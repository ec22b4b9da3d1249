"""A user's best demand when every move costs a quadratic penalty, as in `proximal` and `admm`.

The optimum is q_j = max(0, base_j + gain_j m) at the m = u'(x) that fits. The rule supplies `base`
and `gain`. docs/proximal.md derives the rest.
"""

import numpy as np

from bandmarket.arrays import Bools, Floats
from bandmarket.utilities import Utility
from nodes.rules.constants import ONE, TINY, ZERO, constant
from nodes.rules.interface import State, Users

HALF, FOUR = constant(0.5), constant(4)
FARTHEST = 300.0  # the search's bracket, in ln(rate)
FOUND = constant(1e-8)  # after a Newton step so short, the next is at most 1e-4 of it
SEARCH_STEPS = 80


def damped_demand(
    users: Users, state: State, base: Floats, gain: Floats
) -> tuple[Floats, Bools, Floats, Floats]:
    """The demand, where it is above 0, and gain · m, each (L,); and the discriminant's root, (n,).

    Given the links in use, m solves a quadratic, or is searched for if the utility is no power.
    Solving on a wrong set can only overstate m, so
    after one pass the set only shrinks. A user whose set is right gets the same bits from every
    further pass, which is why the number of passes that others need does not matter.
    """
    utility, rate = users.utility, state.node["rate"]
    weight, shift = _as_logarithm(utility.power, rate)
    rate_base, rate_gain = users.channel * base, users.channel * gain
    used, first = state.value > ZERO, True
    while True:
        a, at_zero = users.total(rate_gain * used) + TINY, users.total(rate_base * used)
        b = at_zero + shift
        root = np.sqrt(b * b + FOUR * a * weight)  # of a m² + b m = weight
        half = (abs(b) + root) * HALF
        slope = half / a
        if np.count_nonzero(positive := b > ZERO):  # the form of the root that does not cancel
            slope = np.where(positive, weight / half, slope)
        if (curved := utility.curved) is not None:
            searched = _search(utility, curved, a, at_zero, rate)
            slope, root = np.where(curved, searched, (slope, root))
        pull = gain * users.spread(slope)
        demand = base + pull
        wanted = demand > ZERO if first else (demand > ZERO) & used
        if wanted.tobytes() == used.tobytes():
            return np.where(used, demand, ZERO), used, pull, root
        used, first = wanted, False


def _as_logarithm(utility: Utility, rate: Floats) -> tuple[Floats, Floats]:
    """(n,) twice: the weight · ln(x + shift) with each power's slope and curvature at `rate`."""
    weight, alpha, shift = utility.fields
    if utility.logarithmic:
        return weight, shift
    weight = weight / alpha * np.exp((ONE - alpha) * np.log(rate + shift))
    return weight, shift / alpha + rate * (ONE / alpha - ONE)


def _search(
    utility: Utility, sought: Bools, a: Floats, b: Floats, start: Floats
) -> tuple[Floats, Floats]:
    """(n,) twice: the m = u'(a m + b) of the `sought` users, and a m − u'/u'' there.

    Newton's method runs on the logarithm of the rate's excess over max(b, 0), from the rate
    `start`, and bisects when it would leave its bracket. Each user stops by itself.
    """
    least, owed = np.maximum(b, ZERO), np.maximum(-b, ZERO)
    low, high = np.full(len(a), -FARTHEST), np.full(len(a), FARTHEST)
    buying = owed < a * utility.first_slope
    log_excess = np.log(np.maximum(start - least, 1e-3 * start))
    open_ = sought & buying
    for _ in range(SEARCH_STEPS):
        excess = np.exp(log_excess)
        curvature = utility.curvature(least + excess)
        error = np.log((excess + owed) / a) - utility.log_slope(least + excess)
        above = error > ZERO
        low, high = np.where(above, low, log_excess), np.where(above, log_excess, high)
        step = -error / (excess / (excess + owed) + excess * curvature)
        step = np.where(step > ONE, ONE + np.log(np.maximum(step, ONE)), step)
        ahead = log_excess + step
        ahead = np.where((ahead >= low) & (ahead <= high), ahead, (low + high) * HALF)
        moved, log_excess = abs(ahead - log_excess), np.where(open_, ahead, log_excess)
        open_ &= moved > FOUND
        if not np.count_nonzero(open_):
            break
    excess = np.exp(log_excess)
    slope = np.where(buying, (excess + owed) / a, utility.first_slope)
    return slope, a * slope + ONE / utility.curvature(least + excess)
