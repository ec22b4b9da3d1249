"""Before new runs join a folder's, some of its finished runs must come out the same again.

Digests cover the files that are known. Only an outcome shows a file that is read from elsewhere, a
module imported in mid-run, or randomness that has no seed.
"""

import math
from collections.abc import Iterable
from typing import Any

from orchestrator.sweep.plan import Plan
from orchestrator.sweep.record import OF_THE_MACHINE, Record, Variant

RELATIVE, ABSOLUTE = 1e-6, 1e-9  # room for the last digits of another processor


def sample(plan: Plan, records: Iterable[Record]) -> list[Record]:
    """Runs that repeat exactly, among them one of each value of each varied setting.

    Those that converged come first, since an oscillation may magnify a last digit.
    """
    chosen, covered, repeats = list[Record](), set[tuple[int, str]](), dict[Variant, bool]()
    for record in sorted(records, key=lambda one: (not one.converged, one.seed, one.variant)):
        values = {(-1, ""), *enumerate(record.variant[: len(plan.vary)])}
        if record.judged and not record.machine_shaped and values - covered:
            if record.variant not in repeats:
                repeats[record.variant] = plan.scenario(record.variant).whole_ticks
            if repeats[record.variant]:
                chosen.append(record)
                covered |= values
    return chosen


def difference(kept: Record, again: Record) -> str | None:
    """The first thing in which a run that was played `again` differs from the `kept` one."""
    if not again.judged:
        return f"now fails: {again.error}"
    if again.machine_shaped:  # it was cut short, which says nothing of the code
        return None
    then, now = _columns(kept), _columns(again)
    for name in then | now:
        if name not in OF_THE_MACHINE and not _same(then.get(name), now.get(name)):
            return f"had {name} {then.get(name)}, and now has {now.get(name)}"
    return None


def _columns(record: Record) -> dict[str, Any]:
    events = enumerate(record.events)
    each = {f"event {k}'s {name}": value for k, event in events for name, value in event.items()}
    return {"the outcome": record.outcome, **record.measures, **each}


def _same(then: Any, now: Any) -> bool:
    if not (isinstance(then, float) and isinstance(now, float)):
        return bool(then == now)
    both_nan = math.isnan(then) and math.isnan(now)
    return both_nan or math.isclose(then, now, rel_tol=RELATIVE, abs_tol=ABSOLUTE)
