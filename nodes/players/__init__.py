"""The two sides of the market as state machines with no I/O.

A live process and the simulator run these same classes: one gives them a row, the other all rows.
"""

from nodes.players.player import Counts, Player
from nodes.players.sides import ProviderSide, UserSide, make_player

__all__ = ["Counts", "Player", "ProviderSide", "UserSide", "make_player"]
