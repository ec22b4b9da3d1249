"""The error of a rule that failed in a tick, with fields for those who sort such failures."""

from nodes.code import RuleError, describe, place_of


class TickError(RuleError):
    """`__cause__` is what the rule raised, at `place`, as it played a `role`."""

    role: str
    place: str


def rule_fault(algorithm: str, role: str, error: BaseException) -> TickError:
    place = place_of(error)
    fault = TickError(f"the rule {algorithm} failed for a {role}: {describe(error)} ({place})")
    fault.role, fault.place, fault.__cause__ = role, place, error
    return fault
