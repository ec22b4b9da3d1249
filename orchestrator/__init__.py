"""Experiments: scenarios, the simulator, live runs, the verdict, sweeps and reports.

Names load on first use, so that the node commands, which enter through this package, stay light.
"""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from orchestrator.errors import TestbedError
    from orchestrator.experiment import Observer
    from orchestrator.results.result import Result
    from orchestrator.running import run
    from orchestrator.scenario import Scenario, load_scenario

__all__ = ["Observer", "Result", "Scenario", "TestbedError", "load_scenario", "run"]


def _check_that_nothing_shadows(package: str) -> None:
    """Python looks beside the user's script first, and these are common names for a script."""
    ours, spec = Path(__file__).parents[1] / package / "__init__.py", find_spec(package)
    if spec and spec.origin and ours.exists() and not ours.samefile(spec.origin):
        theirs = Path(spec.origin).parent if spec.submodule_search_locations else spec.origin
        raise ImportError(
            f"{theirs} hides bandmarket's own package {package!r}, because Python finds it first. "
            f"Rename it, say to my_{Path(theirs).name}, or start Python with -P",
            name=package,
        )


for _package in ("bandmarket", "broker", "nodes"):
    _check_that_nothing_shadows(_package)

from bandmarket.lazy import lazy_names  # noqa: E402  (only now is it sure to be ours)

__getattr__, __dir__ = lazy_names(
    __name__,
    {
        ".errors": "TestbedError",
        ".experiment": "Observer",
        ".results.result": "Result",
        ".running": "run",
        ".scenario": "Scenario load_scenario",
    },
)
