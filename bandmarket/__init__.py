"""The mathematics of the market, with no I/O.

Names load on first use, so a node process that imports `bandmarket.utilities` gets neither the
solver nor SciPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bandmarket.errors import InputError, SolverError
    from bandmarket.market import Links, Market
    from bandmarket.radio.channels import generate
    from bandmarket.solver import Certificate, Equilibrium, certify, solve
    from bandmarket.utilities import Utility

__all__ = [
    "Certificate",
    "Equilibrium",
    "InputError",
    "Links",
    "Market",
    "SolverError",
    "Utility",
    "certify",
    "generate",
    "solve",
]

_HOMES = {
    "errors": ("InputError", "SolverError"),
    "market": ("Links", "Market"),
    "radio.channels": ("generate",),
    "solver": ("Certificate", "Equilibrium", "certify", "solve"),
    "utilities": ("Utility",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"bandmarket.{module}"), name)
    raise AttributeError(f"module 'bandmarket' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
