"""The search among cases with cheats, which looks for the most harm beyond what the cheats pay."""

import math
from random import Random
from typing import Any

from orchestrator.stress.case import Case
from orchestrator.stress.failure import ALLOWANCE, Flaw
from orchestrator.stress.playing import Attempt, CaseEnd, Length, play_for_harm
from orchestrator.stress.search import FailureGroup, FailureSearch

WAVES, VARIANTS, PARENTS = 6, 40, 4  # each wave plays variants of the worst cases so far
KEPT = 0.8  # the share of the harm beyond payment that a smaller case must keep

Played = tuple[Case, CaseEnd]


class HarmSearch(FailureSearch):
    task = staticmethod(play_for_harm)
    _drawn: Played | None = None  # the worst of the drawn cases
    _found: Played | None = None  # and of all that were played
    _variants = 0

    def worsen(self) -> None:
        """Climb from the worst cases drawn. No variant counts among the runs or their failures."""
        measured = sorted(number for number, one in self.outcomes.items() if one.harm)
        measured.sort(key=lambda number: -_excess(self.outcomes[number]))
        worst = [(self._drawing.case(k), self.outcomes[k]) for k in measured[:PARENTS]]
        if not worst:
            return
        self._drawn = self._found = worst[0]
        draw = Random(0)
        for wave in range(1, WAVES + 1):
            if _excess(worst[0][1]) == math.inf:
                return
            cases = [self._drawing.varied(worst[k % len(worst)][0], draw) for k in range(VARIANTS)]
            attempts = [Attempt(case, Length(), k) for k, case in enumerate(cases)]
            self._progress.began(f"seeking more harm, wave {wave}", len(attempts))
            ends = sorted(self._play(self._batches(attempts)), key=lambda end: end[0].label)
            self._variants += len(ends)
            worst += [(one.case, outcome) for one, outcome in ends if outcome.harm]
            worst = sorted(worst, key=lambda played: -_excess(played[1]))[:PARENTS]
            self._found = worst[0]

    def group(self) -> None:
        """The example of harm is the worst case, where that of any other flaw is the smallest."""
        super().group()
        if self._found is not None and _excess(self._found[1]) > ALLOWANCE:
            case, outcome = self._found
            drawn = [one for one in self.groups if _harms(one.outcome)]
            numbers = drawn[0].numbers if drawn else []
            others = [one for one in self.groups if not _harms(one.outcome)]
            self.groups = [FailureGroup(numbers, case, case, outcome, outcome), *others]

    def harm(self) -> dict[str, Any] | None:
        if self._drawn is None or self._found is None:
            return None
        drawn, found = (one[1].harm and one[1].harm._asdict() for one in (self._drawn, self._found))
        sizes = {"cheats": self._drawing.cheats, "variants": self._variants}
        return sizes | {"worst_drawn": drawn, "worst_found": found}

    def _alike(self, group: FailureGroup, outcome: CaseEnd) -> bool:
        enough = not _harms(outcome) or _excess(outcome) >= KEPT * _excess(group.screened)
        return super()._alike(group, outcome) and enough


def _excess(outcome: CaseEnd) -> float:
    return outcome.harm.excess if outcome.harm else -math.inf


def _harms(outcome: CaseEnd) -> bool:
    return outcome.failure is not None and outcome.failure.kind == Flaw.HARM
