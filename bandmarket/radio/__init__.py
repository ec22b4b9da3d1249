"""Where channels come from and how they move: geometry, propagation, fading and walking.

Nothing here reads a file or a clock, and every draw comes from a seed that the caller gives.
"""
