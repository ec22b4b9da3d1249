"""Update rules, one a file, and the interface for writing another."""

from nodes.rules.interface import Heard, Providers, Rule, State, Users
from nodes.rules.loading import BUILT_IN, RuleError, load_rule

__all__ = ["BUILT_IN", "Heard", "Providers", "Rule", "RuleError", "State", "Users", "load_rule"]
