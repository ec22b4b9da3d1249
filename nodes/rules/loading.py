"""Finds a rule by its name: a built-in one, or MODULE:NAME from outside the project."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from importlib import import_module
from inspect import signature
from typing import Any

from nodes.code import FAULTS, RuleError, Stuck, describe, find, place_of, refer
from nodes.rules.interface import Rule
from nodes.rules.locality import CheckedLocal

__all__ = ["BUILT_IN", "RuleError", "describe", "load_rule", "name_of"]

BUILT_IN = {
    "primal-dual": "nodes.rules.primal_dual:PrimalDual",
    "proximal": "nodes.rules.proximal:Proximal",
    "guarded": "nodes.rules.guarded:Guarded",
    "bids": "nodes.rules.bids:Bids",
    "dual": "nodes.rules.dual:Dual",
    "admm": "nodes.rules.admm:Admm",
    "attach": "nodes.rules.attach:Attach",
    "strongest": "nodes.rules.strongest:Strongest",
}
MOST_EXTRAS = 8


def load_rule(algorithm: str, options: Mapping[str, Any] | None = None) -> Rule:
    """The rule `algorithm`, made with `options` as keyword arguments, except for `check_local`."""
    module_name, _, name = BUILT_IN.get(algorithm, algorithm).partition(":")
    if not (module_name and name):
        raise RuleError(
            f"algorithm is {algorithm!r}; expected {', '.join(BUILT_IN)} or MODULE:NAME"
            + _hint(algorithm, BUILT_IN)
        )
    if algorithm in BUILT_IN:
        found = getattr(import_module(module_name), name)
    else:
        try:
            found = find(algorithm)
        except RuleError as error:
            raise RuleError(str(error).replace("load", "load the rule", 1)) from error.__cause__
    if not (isinstance(found, type) and issubclass(found, Rule)):
        raise RuleError(f"{algorithm} is not a subclass of nodes.rules.Rule")
    options = dict(options or {})
    if not isinstance(checked := options.pop("check_local", False), bool):
        raise RuleError(f"the option check_local is {checked!r}; expected true or false")
    if options and algorithm in BUILT_IN:
        known = signature(found).parameters
        for key in sorted(options.keys() - known):
            raise RuleError(
                f"{algorithm} has no option {key!r}; expected {', '.join(known) or 'none'}"
                + _hint(key, known)
            )
    try:
        rule = found(**options)
    except FAULTS as error:
        where = f" ({place_of(error)})" if isinstance(error, SystemExit | Stuck) else ""
        raise RuleError(f"cannot make the rule {algorithm}: {describe(error)}{where}") from error
    if max(rule.price_extras, rule.demand_extras) > MOST_EXTRAS:
        raise RuleError(f"{algorithm} asks for more than {MOST_EXTRAS} extras in a message")
    return CheckedLocal(rule) if checked else rule


def name_of(rule: Any) -> Any:
    """What `load_rule` takes for a class. Text is returned as it is."""
    if isinstance(rule, Rule):
        raise RuleError(
            f"algorithm is an instance; expected the class {type(rule).__name__}, "
            "with its arguments in options"
        )
    if not isinstance(rule, type):
        return rule
    reference = refer(rule)
    return next((name for name, own in BUILT_IN.items() if own == reference), reference)


def _hint(word: str, known: Iterable[str]) -> str:
    return "".join(f". Did you mean {close}?" for close in get_close_matches(word, known, n=1))
