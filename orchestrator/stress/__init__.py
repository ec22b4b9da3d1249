"""Finds where a rule breaks, cuts each failure down, and compares it with the built-in rules."""

from orchestrator.stress.counterexample import Counterexample
from orchestrator.stress.findings import StressFindings
from orchestrator.stress.search import StressProgress
from orchestrator.stress.stressing import Interrupted, stress

Findings = StressFindings  # these two are the names of 0.1
Progress = StressProgress

__all__ = [
    "Counterexample",
    "Findings",
    "Interrupted",
    "Progress",
    "StressFindings",
    "StressProgress",
    "stress",
]
