"""The built-in rules as classes, to run or to subclass.

A subclass keeps its parent's message `format`, so it can share a market with it.
"""

from nodes.rules.admm import Admm
from nodes.rules.attach import Attach
from nodes.rules.bids import Bids
from nodes.rules.dual import Dual
from nodes.rules.guarded import Guarded
from nodes.rules.primal_dual import PrimalDual
from nodes.rules.proximal import Proximal
from nodes.rules.strongest import Strongest

__all__ = ["Admm", "Attach", "Bids", "Dual", "Guarded", "PrimalDual", "Proximal", "Strongest"]
