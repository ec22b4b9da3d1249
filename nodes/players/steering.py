"""What a caller has some nodes do for one tick, in place of what their rule would."""

from typing import NamedTuple

from bandmarket.arrays import Bools, Floats


class Steering(NamedTuple):
    """`values` are prices (n,) or demands (L,), with NaN where the rule decides.

    A user's rule is shown the prices of the `allowed` links (L,) alone.
    """

    values: Floats | None = None
    allowed: Bools | None = None
