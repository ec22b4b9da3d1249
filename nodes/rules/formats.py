"""Which rules can share a market: those whose messages mean the same."""

from collections.abc import Mapping

from nodes.code import RuleError
from nodes.rules.interface import Rule
from nodes.rules.loading import BUILT_IN, load_rule

# The options with which a built-in rule has another format than by default.
_VARIANTS: dict[str, dict[str, object]] = {
    "primal-dual": {"rates": "fixed"},
    "dual": {"average": True},
}


class MixError(RuleError):
    """Two rules of one market cannot read each other's messages."""


def mixes(first: Rule, second: Rule) -> bool:
    """Whether nodes that play these two rules can trade with each other."""
    return _traits(first) == _traits(second)


def check_mix(rules: Mapping[str, Rule]) -> None:
    """Raise `MixError`, with what would work, unless all of `rules` mix with the first.

    The keys are what the message calls them.
    """
    (name, first), *others = rules.items()
    for other_name, other in others:
        ours, theirs = _traits(first), _traits(other)
        for trait in (trait for trait in ours if ours[trait] != theirs[trait]):
            raise MixError(
                f"{other_name} cannot share a market with {name}: its {trait} is "
                f"{theirs[trait]!r}, and that of {name} is {ours[trait]!r}; "
                f"expected {', '.join(_partners(first))}"
            )


def _traits(rule: Rule) -> dict[str, object]:
    """What must agree. A subclass may keep its parent's format by name, and yet change the rest."""
    names = ("format", "price_extras", "demand_extras", "one_radio", "seeks_equilibrium")
    return {name: getattr(rule, name) for name in names}


def _partners(rule: Rule) -> list[str]:
    found = [name for name in BUILT_IN if mixes(rule, load_rule(name))]
    for name, options in _VARIANTS.items():
        if mixes(rule, load_rule(name, options)):
            given = (f"{key} = {str(value).lower()}" for key, value in options.items())
            found.append(f"{name} with the option {', '.join(given)}")
    own = f"a rule of your own with format = {rule.format!r} and the same extras"
    return [*found, f"or {own}"] if found else [f"the same rule, a subclass of it, or {own}"]
