"""Burst loss: the two-state Gilbert–Elliott chain, which loses every message in its bad state.

The state at sequence number n is a function of (key, n). One draw decides each step, and some
draws decide it whatever the state before was; looking back to the latest such draw gives the
state without running the chain from the start. The memo only shortens that look.
"""

import numpy as np

from broker.links.draws import Bools, Draw, Floats, Ints, Keys, uniform

_LOOK = 8  # how many earlier steps of the chain one look back examines
_UNKNOWN = np.iinfo(np.int64).min


class Bursts:
    """A chain for each link."""

    def __init__(self, keys: Keys) -> None:
        self._keys = keys
        self._known = np.full(len(keys), _UNKNOWN)  # 2 · sequence + state
        self._loss, self._burst, self._enter, self._stay = np.zeros((4, len(keys)))

    def configure(self, loss: Floats, burst: Floats) -> None:
        """Set each link's long-run `loss` and mean `burst`.

        No chain can lose a share `loss` in runs shorter than loss / (1 − loss); a shorter
        `burst` is stretched to that, so the share always holds.
        """
        new = ((loss != self._loss) | (burst != self._burst)).nonzero()[0]
        loss, burst = loss[new], burst[new]
        with np.errstate(divide="ignore", invalid="ignore"):
            leave = np.minimum(1 / burst, (1 - loss) / loss)
            self._enter[new] = np.where(loss < 1, leave * loss / (1 - loss), 1.0)
        self._stay[new] = 1 - leave
        self._loss[new], self._burst[new], self._known[new] = loss, burst, _UNKNOWN

    def select(self, links: Ints) -> None:
        vars(self).update({name: array[links] for name, array in vars(self).items()})

    def lost(self, link: Ints, sequence: Ints) -> Bools:
        """Whether each message is lost."""
        known, enter, stay = self._known[link], self._enter[link], self._stay[link]
        u = uniform(self._keys[link], Draw.LOSS, sequence)
        # Most messages follow the last one on their link, and take one step from its state. Where
        # enter > stay, a draw between the two flips the state; otherwise it keeps it.
        bad: Bools = u < np.where(known & 1, stay, enter)
        others = ((known >> 1 != sequence - 1) | (sequence <= 0)).nonzero()[0]
        if others.size:
            bad[others] = self._look_back(link[others], sequence[others])
        self._known[link] = 2 * sequence + bad
        return bad

    def _look_back(self, link: Ints, sequence: Ints) -> Bools:
        loss, enter, stay = self._loss[link], self._enter[link], self._stay[link]
        low, high = np.minimum(enter, stay)[:, None], np.maximum(enter, stay)[:, None]
        swaps = enter > stay

        bad = np.zeros(len(link), dtype=bool)
        open_, back = np.arange(len(link)), 0
        while open_.size:
            steps = sequence[open_, None] - back - np.arange(_LOOK)
            known = self._known[link[open_], None]
            u = uniform(self._keys[link[open_], None], Draw.LOSS, np.maximum(steps, 0))
            first, memo = steps <= 0, steps == known >> 1
            decides = first | memo | (u < low[open_]) | (u >= high[open_])
            state = np.where(memo, known & 1, u < np.where(first, loss[open_, None], low[open_]))
            done, depth = decides.any(axis=1), decides.argmax(axis=1)
            flipped = swaps[open_] & ((back + depth) % 2 == 1)
            bad[open_] = state[np.arange(len(open_)), depth].astype(bool) ^ flipped
            open_, back = open_[~done], back + _LOOK
        return bad
