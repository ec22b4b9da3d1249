"""Experiments: scenarios, the simulator, live runs, the verdict, sweeps and reports.

Names load on first use, so that the node commands, which enter through this package, stay light.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from orchestrator.errors import TestbedError
    from orchestrator.experiment import Observer
    from orchestrator.results.result import Result
    from orchestrator.running import run
    from orchestrator.scenario import Scenario, load_scenario

__all__ = ["Observer", "Result", "Scenario", "TestbedError", "load_scenario", "run"]

_HOMES = {
    "Observer": "experiment",
    "Result": "results.result",
    "Scenario": "scenario",
    "TestbedError": "errors",
    "load_scenario": "scenario",
    "run": "running",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'orchestrator' has no attribute {name!r}")
    return getattr(import_module(f"orchestrator.{_HOMES[name]}"), name)
