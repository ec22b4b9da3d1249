"""The one import: the mathematics, which has no I/O, and the door to runs, sweeps and stress.

Names load on first use, so a node process that imports `bandmarket.utilities` gets neither the
solver nor SciPy. No other module of this package imports from the packages above it.
"""

from typing import TYPE_CHECKING

from bandmarket.lazy import lazy_names

if TYPE_CHECKING:
    from bandmarket import rules as rules
    from bandmarket.comparison import Comparison, compare
    from bandmarket.errors import InputError, SolverError
    from bandmarket.game.bgr import Bgr
    from bandmarket.game.deviation import Deviations, RiskAversion, deviation_check, risk_aversion
    from bandmarket.game.responses import Response, best_response, preference_sets
    from bandmarket.market import Links, Market
    from bandmarket.radio.channels import generate
    from bandmarket.rounding import Rounding, best_single, round_to_single
    from bandmarket.solver import Certificate, Equilibrium, certify, solve
    from bandmarket.utilities import Utility
    from nodes.rules import Heard, Providers, Rule, RuleError, State, Users
    from orchestrator import Observer, Result, Scenario, TestbedError, load_scenario, run
    from orchestrator.agents import gym_env, parallel_env
    from orchestrator.simulation import Simulation
    from orchestrator.stress import stress
    from orchestrator.sweep import read_sweep, resume, sweep
    from orchestrator.world.export import record_channels

__all__ = [
    "Bgr",
    "Certificate",
    "Comparison",
    "Deviations",
    "Equilibrium",
    "Heard",
    "InputError",
    "Links",
    "Market",
    "Observer",
    "Providers",
    "Response",
    "Result",
    "RiskAversion",
    "Rounding",
    "Rule",
    "RuleError",
    "Scenario",
    "Simulation",
    "SolverError",
    "State",
    "TestbedError",
    "Users",
    "Utility",
    "best_response",
    "best_single",
    "certify",
    "compare",
    "deviation_check",
    "generate",
    "gym_env",
    "load_scenario",
    "parallel_env",
    "preference_sets",
    "read_sweep",
    "record_channels",
    "resume",
    "risk_aversion",
    "round_to_single",
    "run",
    "solve",
    "stress",
    "sweep",
]

__getattr__, __dir__ = lazy_names(
    __name__,
    {
        ".comparison": "Comparison compare",
        ".errors": "InputError SolverError",
        ".game.bgr": "Bgr",
        ".game.deviation": "Deviations RiskAversion deviation_check risk_aversion",
        ".game.responses": "Response best_response preference_sets",
        ".market": "Links Market",
        ".radio.channels": "generate",
        ".rounding": "Rounding best_single round_to_single",
        ".rules": "rules",
        ".solver": "Certificate Equilibrium certify solve",
        ".utilities": "Utility",
        "nodes.rules": "Heard Providers Rule RuleError State Users",
        "orchestrator": "Observer Result Scenario TestbedError load_scenario run",
        "orchestrator.agents": "gym_env parallel_env",
        "orchestrator.simulation": "Simulation",
        "orchestrator.stress": "stress",
        "orchestrator.sweep": "read_sweep resume sweep",
        "orchestrator.world.export": "record_channels",
    },
)
