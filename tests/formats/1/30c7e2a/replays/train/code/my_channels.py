"""A channel model of your own: a train passes three masts, and goes through a tunnel.

bandmarket run --channel-model examples.my_channels:train --motion-until 200 --algorithm proximal
"""

import numpy as np

from bandmarket.arrays import Floats

MASTS_M = np.array([0.0, 400.0, 800.0])
SEATS_M = np.linspace(-100, 0, 8)
TUNNEL_M = (300, 450)
STEP_M = 4.0  # in a round


def train(round_: int) -> Floats:
    """Mbit/s, a row a passenger. Each round has its own seed, so every run meets the same."""
    along = SEATS_M + STEP_M * round_
    distance = np.hypot(along[:, None] - MASTS_M, 30.0)
    ripple_db = np.random.default_rng([7, round_]).normal(0, 0.2, distance.shape)
    snr_db = 85 - 30 * np.log10(distance) + ripple_db
    outside = (along < TUNNEL_M[0]) | (along > TUNNEL_M[1])
    channels: Floats = 20 * np.log2(1 + 10 ** (snr_db / 10)) * (distance < 500) * outside[:, None]
    return channels
