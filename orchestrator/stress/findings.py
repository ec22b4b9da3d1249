"""What a stress test found, as fields and in words."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bandmarket.errors import InputError
from orchestrator.results.wording import counted
from orchestrator.stress.counterexample import WITNESS, Counterexample
from orchestrator.stress.scorecard import HEADINGS, Estimate, Score

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULT, REPORT, EXAMPLES = "stress.json", "report.html", "counterexamples"


@dataclass(frozen=True)
class StressFindings:
    """`runs` have a verdict, and `failures` of them failed. `examples` come smallest first.

    `late` runs passed, but only when they were played to the end. `presumed` failures were given
    up early, after a sample of their kind had all failed to the end. `errors` are the testbed's.
    """

    algorithm: str
    seed: int
    runs: int
    failures: int
    kinds: dict[str, int]
    late: int
    presumed: int
    errors: list[str]
    examples: list[Counterexample] = field(repr=False)
    scorecard: list[Score] = field(repr=False)
    interrupted: bool
    folder: Path | None
    code: dict[str, str | None] | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def counterexamples(self) -> list[str]:
        """The scenario files, relative to `folder`. With no folder none is written."""
        return [f"{EXAMPLES}/{one.name}.toml" for one in self.examples if self.folder]

    @property
    def headline(self) -> str:
        how = f"failed {self.failures:,} of" if self.failures else "passed"
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in self.kinds.items())
        return f"{self.algorithm} {how} {counted(self.runs, 'run')}" + f": {kinds}" * bool(kinds)

    @property
    def remarks(self) -> list[str]:
        remarks = ["interrupted: this is what was known by then"] * self.interrupted
        if self.late:
            remarks.append(f"{counted(self.late, 'run')} passed, but only after a long time")
        if self.presumed:
            remarks.append(
                f"{self.presumed:,} of the failures were given up early, not played to the end"
            )
        if self.errors:
            lost = counted(len(self.errors), "run")
            remarks.append(f"the testbed failed in {lost}, first in {self.errors[0]}")
        return remarks + self.warnings

    @property
    def table(self) -> list[dict[str, Any]]:
        """The scorecard, as `pandas.DataFrame` takes it: a row a rule, with 95% intervals."""
        return [score.row() for score in self.scorecard]

    def plot(self, example: int | None = None) -> "Figure":
        """A Matplotlib figure of the scorecard, or of a counterexample.

        Args:
            example: A place in `examples`, from 0.
        """
        from orchestrator.pages.page import for_display  # loads Matplotlib
        from orchestrator.stress.picture import scorecard_figure, shown

        if example is None:
            if not self.scorecard:
                raise InputError("this search has no scorecard; plot(0) draws a counterexample")
            return for_display(scorecard_figure(self.headline, self.scorecard))
        pictures = [one.picture for one in self.examples]
        if example not in range(len(pictures)) or not (picture := pictures[example]):
            raise InputError(f"there is no picture of example {example}, of {len(pictures)}")
        return for_display(shown(picture))

    def _repr_html_(self) -> str:
        from orchestrator.pages import page

        rows = [score.cells() for score in self.scorecard]
        texts = [self.headline, *self.remarks, *(one.sentence for one in self.examples)]
        return "".join([*map(page.paragraph, texts), page.table(HEADINGS, rows) if rows else ""])

    def fields(self) -> dict[str, Any]:
        """The object that `--json` prints and `stress.json` holds."""
        plain = ("algorithm", "seed", "runs", "failures", "counterexamples", "kinds")
        more = ("late", "presumed", "errors", "interrupted", "code", "warnings")
        return {
            "format": 1,
            **{key: getattr(self, key) for key in (*plain, *more)},
            "examples": [_example_fields(one) for one in self.examples],
            "scorecard": [
                {key: one._asdict() if isinstance(one, Estimate) else one for key, one in row}
                for row in (vars(score).items() for score in self.scorecard)
            ],
            "folder": self.folder and str(self.folder),
        }


def origin(example: Counterexample) -> str:
    """How common its failure is, how far it was cut down, and whether a sound rule survives it."""
    found, way = example.found, ", ".join(filter(None, (example.kind, example.detail)))
    text = f"{way}: {counted(example.runs, 'run')}"
    if (found.nodes, len(found.events)) != (example.case.nodes, len(example.case.events)):
        text += f"; cut down from {found.nodes:,} nodes and {counted(len(found.events), 'event')}"
    if example.witness is not None:
        text += f"; {WITNESS} converges on it at round {example.witness:,}"
    return text + "; its run alone ends converged" * (example.fails is False)


def _example_fields(example: Counterexample) -> dict[str, Any]:
    own = ("name", "kind", "detail", "sentence", "runs", "fails", "witness")
    case = example.case
    sizes = {"users": case.users, "providers": case.providers, "events": len(case.events)}
    return {key: getattr(example, key) for key in own} | sizes
