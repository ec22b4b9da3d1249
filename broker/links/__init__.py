"""The link emulator: loss, delay, duplication and reordering, applied at the receiver."""

from broker.links.emulator import Batch, Emulator
from broker.links.profile import Profile

__all__ = ["Batch", "Emulator", "Profile"]
