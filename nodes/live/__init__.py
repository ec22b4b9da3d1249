"""A player as a process: its sockets, its clock, and its dealings with the orchestrator."""

from nodes.live.node import Application, Dismissed, run_node
from nodes.live.relay import run_relay

__all__ = ["Application", "Dismissed", "run_node", "run_relay"]
