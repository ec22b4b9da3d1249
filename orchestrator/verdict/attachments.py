"""What users with one radio are judged against: the equilibrium of the attachments that they hold.

That is the market cut down to the one link of each user who holds anything. A user who holds
nothing keeps all its links, so it cannot be at rest while it could afford some provider.
"""

from dataclasses import replace

import numpy as np

from bandmarket.arrays import Bools
from bandmarket.market import Market
from bandmarket.solver import solve
from nodes.rules import RuleError
from orchestrator.verdict.measures import Target
from orchestrator.verdict.reading import Reading
from orchestrator.world import Standing


class Attachments:
    """Follows a run of the rule named `algorithm`, and solves again only after a change."""

    def __init__(self, algorithm: str) -> None:
        self._algorithm = algorithm
        self._held: Bools | None = None
        self._whole: Standing | None = None

    def measure(self, reading: Reading) -> None:
        """Measure `reading` again, against the equilibrium of its own attachments."""
        whole, held = reading.standing, reading.snapshot.demand > 0
        changed = self._held is None or not np.array_equal(held, self._held)
        if changed or whole is not self._whole:
            self._check(reading, held)
            self._cut = _cut_down(whole, held)
            self._target = _target(self._cut, held)
        reading.measure(self._cut, self._target)
        reading.reattached = changed and self._held is not None
        self._held, self._whole = held, whole

    def _check(self, reading: Reading, held: Bools) -> None:
        """A cheat may claim several providers. It still receives from one."""
        holders = reading.standing.links.user[held]
        radios = np.bincount(holders[reading.standing.honest[holders]], minlength=1)
        if radios.max() > 1:
            raise RuleError(
                f"the rule {self._algorithm} declares one_radio, but user {radios.argmax()} holds "
                f"demand at {radios.max()} providers in round {reading.round}"
            )


def _cut_down(whole: Standing, held: Bools) -> Standing:
    links, market = whole.links, whole.market
    there = whole.users_present[links.user] & whole.providers_present[links.provider]
    held = held[there & (whole.channel > 0)]  # now with an entry for each of the market's links
    attached = np.bincount(market.links.user[held], minlength=market.users) > 0
    kept = market.links.take(held | ~attached[market.links.user])
    reference = solve(Market(kept, market.capacity, market.utility))
    return replace(whole, reference=reference, split=whole.reference)


def _target(cut: Standing, held: Bools) -> Target:
    """The price of a provider with no customer is not judged, though its sales are.

    Its equilibrium price is what a newcomer would pay for its weakest link, which can be near 0.
    Where nobody has a customer all prices are judged, so that such a market does not look exact.
    """
    target = Target.of(cut.reference, cut)
    if not held.any():
        return target
    customers = np.bincount(cut.links.provider[held], minlength=cut.links.providers)
    return replace(target, judged=np.array([target.reachable & (customers > 0), target.reachable]))
