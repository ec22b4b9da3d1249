"""The reference: the exact equilibrium of a market, with a certificate."""

from bandmarket.solver.certificate import Certificate, certify
from bandmarket.solver.equilibrium import Equilibrium
from bandmarket.solver.search import solve

__all__ = ["Certificate", "Equilibrium", "certify", "solve"]
