"""A user's own code: rules, utilities and channel models.

Settings and briefs name such code by a reference, MODULE:NAME. `refer` makes one and `find` follows
it. A `Code` holds all that the references of one run lead to, read once, so that every process
plays the same text and a folder can keep it. A `Watch` ends a call that does not return.
"""

from nodes.code.faults import FAULTS, RuleError, Stuck, Watch, describe, place_of
from nodes.code.references import refer
from nodes.code.snapshot import Code, code_in_use, find, in_one_code

__all__ = [
    "FAULTS",
    "Code",
    "RuleError",
    "Stuck",
    "Watch",
    "code_in_use",
    "describe",
    "find",
    "in_one_code",
    "place_of",
    "refer",
]
