"""What users who lie say in place of what their rule gave.

The rule never learns of a lie: its state stays its own, and only the message is false. A lie is
told on the links on which the user hears a provider. It follows the user's own count of ticks and
seeded draws, so it is the same however the users are grouped.
"""

from typing import Any, NamedTuple

import numpy as np

from bandmarket.arrays import Bools, Floats, Ints
from broker.links.draws import Draw, Keys, keys_of, uniform
from nodes.brief import SUBJECTS, Lie, Subject
from nodes.players.inbox import SEQUENCES

LARGEST = 1e100  # what receivers accept, with room to spare


class Said(NamedTuple):
    """For each link: the sequence number of the price answered, the demand, and its extras."""

    echo: Floats
    value: Floats
    extras: Floats


class Lies:
    """`told` has an entry a user: None, or its lies by their subject."""

    def __init__(self, told: Any, owner: Ints, keys: Keys, extras: int) -> None:
        self._tellers = []
        for subject in SUBJECTS:
            lies = {row: own[subject] for row, own in enumerate(told) if own and subject in own}
            if lies:
                self._tellers.append(_Teller(subject, lies, owner, keys, extras))

    def __bool__(self) -> bool:
        return bool(self._tellers)

    def tell(self, truth: Said, live: Bools, sequence: Floats) -> Said:
        """`sequence` (L,) is the count of each link's user."""
        said = Said(*(array.copy() for array in truth))
        for teller in self._tellers:
            teller.falsify(said, truth.value, live, sequence)
        return said


class _Teller:
    """All lies about one subject, as arrays over the links of those who tell them."""

    def __init__(
        self, subject: Subject, lies: dict[int, Lie], owner: Ints, keys: Keys, extras: int
    ) -> None:
        self._subject, liars = subject, np.array(list(lies))
        self._link = np.isin(owner, liars).nonzero()[0]
        liar = liars.searchsorted(owner[self._link])

        def each(key: str, otherwise: float) -> Floats:
            return np.array([lie.get(key, otherwise) for lie in lies.values()], dtype=float)[liar]

        self._factor, self._random = each("factor", 1), each("random", 1)
        self._since, self._every, self._lasting = (
            each(k, 1) for k in ("since", "every", "lasting")
        )
        self._demand = each("demand", np.nan)
        stated, chosen = np.full((extras, len(lies)), np.nan), np.ones((extras, len(lies)), bool)
        for column, lie in enumerate(lies.values()):
            own = lie.get("extras", [])[:extras]
            stated[: len(own), column] = own
            if "extra" in lie:
                chosen[:, column] = np.arange(extras) == lie["extra"]
        self._stated, self._chosen = stated[:, liar], chosen[:, liar]
        numbers = np.arange(1 + extras)[:, None]
        self._keys = keys_of(keys[self._link], SUBJECTS.index(subject), numbers)

    def falsify(self, said: Said, wanted: Floats, live: Bools, sequence: Floats) -> None:
        link = self._link
        ticks = sequence[link]
        lying = live[link] & ((ticks - self._since) % self._every < self._lasting)
        if self._subject == "offers":
            lying &= wanted[link] == 0
        drawn = uniform(self._keys, Draw.RULE, ticks.astype(np.int64))
        factor = self._factor * np.exp(np.log(self._random) * (2 * drawn - 1))
        if self._subject == "echo":
            echo = np.minimum(np.floor(said.echo[link] * factor[0]), SEQUENCES - 1)
            said.echo[link] = np.where(lying, echo, said.echo[link])
            return
        demand = self._demand * np.where(self._random > 1, drawn[0], 1.0)
        said.value[link] = np.where(lying & ~np.isnan(demand), demand, said.value[link])
        true = said.extras[:, link]
        false = np.where(np.isnan(self._stated), true, self._stated)
        false = np.minimum(np.where(self._chosen, false * factor[1:], false), LARGEST)
        said.extras[:, link] = np.where(lying, false, true)
