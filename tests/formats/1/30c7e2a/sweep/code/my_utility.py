"""A utility of your own: video that is soon good enough, and downloads that never are.

bandmarket solve --utility examples.my_utility:video
bandmarket run --utility examples.my_utility:video --algorithm proximal
"""

import numpy as np

from bandmarket import Utility
from bandmarket.arrays import Floats

HALF_QUALITY = 4.0  # Mbit/s


def value(rate: Floats) -> Floats:
    return rate / (rate + HALF_QUALITY) + 0.1 * np.sqrt(rate)


def slope(rate: Floats) -> Floats:
    return HALF_QUALITY / (rate + HALF_QUALITY) ** 2 + 0.05 / np.sqrt(rate)


video = Utility.custom(value, slope)
