"""Bisection for the value of one setting at which the success rate falls below a target.

The probes follow from the verdicts alone, so a resumed search retraces its steps. Both ends are
tried, never assumed. A probe whose verdict is unknown halts the search: it is not guessed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from bandmarket.errors import InputError
from orchestrator.sweep.values import common_scale

TARGET, STEPS, MOST_STEPS = 0.5, 6, 16
_RANGES = {"loss": "0..1", "latency": "0..64ticks", "jitter": "0..64ticks"}

Status = Literal["found", "holds throughout", "broken from the start", "unfinished"]


@dataclass(frozen=True)
class Bracket:
    """`probes` are in the order tried. `holds` and `breaks` are the closest on either side."""

    status: Status
    probes: list[str]
    holds: str | None
    breaks: str | None


class Search(BaseModel):
    """`start` is the easy end, and may be the larger. `whole` settings take only integers."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    key: str
    start: float
    end: float
    unit: str
    target: float = Field(gt=0, le=1)
    steps: int = Field(ge=1, le=MOST_STEPS)
    whole: bool = False

    def text(self, number: float) -> str:
        return f"{number:.10g}{self.unit}"

    def number(self, text: str) -> float:
        return float(text.removesuffix(self.unit))

    def bisect(self, holds_at: Callable[[str], bool | None]) -> Bracket:
        """Go as far as the known verdicts lead. The last probe is the one to run, if unfinished."""
        probes: list[str] = []
        holds = breaks = None
        probe = self.text(self.start)
        while probe not in probes and len(probes) < self.steps + 2:
            probes.append(probe)
            verdict = holds_at(probe)
            if verdict is None:
                return Bracket("unfinished", probes, holds, breaks)
            holds, breaks = (probe, breaks) if verdict else (holds, probe)
            if holds is None:
                return Bracket("broken from the start", probes, holds, breaks)
            probe = self.text(self.end) if breaks is None else self._between(holds, breaks)
        return Bracket("holds throughout" if breaks is None else "found", probes, holds, breaks)

    def _between(self, one: str, other: str) -> str:
        middle = (self.number(one) + self.number(other)) / 2
        return self.text(middle // 1 if self.whole else middle)


def parse_search(text: str, target: float | None, steps: int | None) -> Search:
    """`KEY=FROM..TO`, or only the key for loss, latency and jitter."""
    key, _, span = (part.strip() for part in str(text).partition("="))
    ends = [end.strip() for end in (span or _RANGES.get(key.split(".")[-1], "")).split("..")]
    scaled = common_scale(ends)
    if not key or len(ends) != 2 or scaled is None or scaled[0][0] == scaled[0][1]:
        raise InputError(
            f"search is {text!r}; expected KEY=FROM..TO with two different quantities, "
            "such as loss=0..0.9 or latency=0..2s"
        )
    target, steps = TARGET if target is None else target, STEPS if steps is None else steps
    if not (isinstance(target, Real) and 0 < float(target) <= 1):
        raise InputError(f"target is {target}; expected a success rate above 0 and at most 1")
    if steps not in range(1, MOST_STEPS + 1):
        raise InputError(f"steps is {steps}; expected a whole number from 1 to {MOST_STEPS}")
    (start, end), unit = scaled
    return Search(
        key=key.replace("-", "_"), start=start, end=end, unit=unit, target=target, steps=steps
    )
