"""Finds where a rule breaks, cuts each failure down, and compares it with the built-in rules."""

from orchestrator.stress.counterexample import Counterexample
from orchestrator.stress.findings import StressFindings
from orchestrator.stress.search import StressProgress
from orchestrator.stress.stressing import Interrupted, stress

Findings, Progress = StressFindings, StressProgress  # their names in 0.1

__all__ = [
    "Counterexample",
    "Findings",
    "Interrupted",
    "Progress",
    "StressFindings",
    "StressProgress",
    "stress",
]
