"""Markets for the mathematics' tests: ordinary ones by Hypothesis, hostile ones by seed."""

import numpy as np
from hypothesis import strategies as st

from bandmarket import Market, Utility

seeds = st.integers(0, 2**32 - 1)


@st.composite
def generic(draw, most_alpha=0.95):
    """Channels from a continuous distribution (Assumption 2), with some links absent."""
    users, providers = draw(st.integers(1, 12)), draw(st.integers(1, 6))
    rng = np.random.default_rng(draw(seeds))
    heard = rng.random((users, providers)) < draw(st.sampled_from([0.5, 1.0]))
    heard[0, 0] = True
    kinds = draw(st.sampled_from([["log"], ["alpha-fair"], ["log", "alpha-fair"]]))
    utility = Utility.of(
        rng.choice(kinds, users), rng.uniform(0.5, 2, users), rng.uniform(0.2, most_alpha, users)
    )
    return Market(rng.lognormal(1, 1, heard.shape) * heard, rng.uniform(0.5, 2, providers), utility)


HOSTILE = {
    "wide": lambda rng, shape: 10 ** rng.uniform(-9, 9, shape),
    "whole numbers": lambda rng, shape: rng.integers(0, 4, shape),
    "all equal": lambda rng, shape: np.ones(shape),
    "duplicates": lambda rng, shape: rng.uniform(0, 9, (3, 3))[
        np.ix_(rng.integers(0, 3, shape[0]), rng.integers(0, 3, shape[1]))
    ],
    "rank one": lambda rng, shape: np.outer(*(10 ** rng.uniform(-3, 3, n) for n in shape)),
    "nearly tied": lambda rng, shape: 1 + 10.0 ** -rng.integers(3, 16) * rng.random(shape),
}


def hostile(kind, seed):
    """Ties or huge ranges in the channels, and any mix of absent links, scales and utilities."""
    rng = np.random.default_rng(seed)
    shape = users, _ = rng.choice([1, 2, 5, 30, 150]), rng.choice([1, 2, 3, 8, 15])
    channels = HOSTILE[kind](rng, shape) * (rng.random(shape) < rng.choice([0.2, 0.7, 1, 1]))
    capacity, weight = (10 ** (rng.choice([0, 1, 6]) * rng.uniform(-1, 1, n)) for n in shape[::-1])
    kinds = [["log"], ["log"], ["alpha-fair"], ["log", "alpha-fair"]][rng.integers(4)]
    alpha = rng.choice([0.01, 0.1, 0.5, 1, 2, 5], rng.choice([1, users]))
    utility = Utility.of(rng.choice(kinds, users), weight, alpha)
    return Market(channels * 10.0 ** rng.choice([-9, 0, 0, 9]), capacity, utility)
