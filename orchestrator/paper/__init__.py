"""The paper's Section VI made again, and its claims beside our measurements."""

from orchestrator.paper.claims import Claim
from orchestrator.paper.reproduction import Reproduction, reproduce

__all__ = ["Claim", "Reproduction", "reproduce"]
