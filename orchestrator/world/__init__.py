"""The ground truth of a run: who is there, their channels and links, and the equilibrium."""

from orchestrator.world.seats import Seat, process_seats, whole_side
from orchestrator.world.standing import Standing
from orchestrator.world.timeline import Scheduled
from orchestrator.world.world import Change, World

__all__ = ["Change", "Scheduled", "Seat", "Standing", "World", "process_seats", "whole_side"]
