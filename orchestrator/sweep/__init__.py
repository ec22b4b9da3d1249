"""Sweeps: many runs of one scenario, with some settings varied and the seeds held.

`plan` says which runs a sweep is made of, `trial` plays them on the workers, `folder` keeps each
as it ends, and `findings` turns what is kept into tables and figures.
"""

from orchestrator.sweep.result import SweepFindings
from orchestrator.sweep.sweeping import SweepProgress, read_sweep, resume, sweep

Findings = SweepFindings  # these two are the names of 0.1
Progress = SweepProgress

__all__ = [
    "Findings",
    "Progress",
    "SweepFindings",
    "SweepProgress",
    "read_sweep",
    "resume",
    "sweep",
]
