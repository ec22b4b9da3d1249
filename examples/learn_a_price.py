"""One provider learns its price from its revenue alone. It needs the extra `agents`.

    python examples/learn_a_price.py [SEED ...]

If the others hold their prices at the equilibrium's, so is its best price (the paper's Theorem 5).
If they follow their rule, they answer its moves, and it may do better.
"""

import sys

import numpy as np

import bandmarket as bm

PRICES = np.geomspace(0.25, 25, 25)  # the first arms; the agent knows nothing of the equilibrium
SETTLING, MEASURED = 2, 1  # steps for which a price is held, of 50 rounds each


def learnt_price(market, others_hold):
    """The price that provider 0 ends with, and its revenue a round.

    A zooming bandit: try each arm, then lay five finer ones around the best, three times over.
    """
    held = dict(enumerate(bm.solve(market).prices)) if others_hold else {0: None}
    agents = [f"provider:{j}" for j in held]
    env = bm.parallel_env(market, agents=agents, algorithm="proximal", repeat=50, max_rounds=10**6)
    env.reset()

    def revenue(price):
        actions = dict(zip(agents, (held | {0: price}).values(), strict=True))
        rewards = [env.step(actions)[1]["provider:0"] for _ in range(SETTLING + MEASURED)]
        return sum(rewards[SETTLING:]) / (50 * MEASURED)

    arms = PRICES
    for _ in range(4):
        revenues = [revenue(price) for price in arms]
        best, gap = arms[np.argmax(revenues)], arms[1] / arms[0]
        arms = np.geomspace(best / gap, best * gap, 5)
    return best, max(revenues)


if __name__ == "__main__":
    for seed in map(int, sys.argv[1:] or [0]):
        market = bm.generate(20, 5, seed=seed)
        fair = bm.solve(market).prices[0]  # and its revenue there, since its capacity is 1
        for others_hold, others in ((True, "hold their prices"), (False, "follow their rule")):
            price, earned = learnt_price(market, others_hold)
            print(
                f"seed {seed}, the others {others}: price {price:.3f} ({price / fair - 1:+.1%} "
                f"on the equilibrium's), revenue {earned / fair - 1:+.1%}"
            )
