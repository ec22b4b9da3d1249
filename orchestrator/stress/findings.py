"""What a stress test found, as fields and in words."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bandmarket.errors import InputError
from orchestrator.results.wording import counted
from orchestrator.stress.counterexample import WITNESS, Counterexample
from orchestrator.stress.failure import ALLOWANCE, Harm
from orchestrator.stress.scorecard import HARM_HEADINGS, HEADINGS, Estimate, Score

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULT, REPORT, EXAMPLES = "stress.json", "report.html", "counterexamples"
_PLAIN = ("algorithm", "seed", "runs", "failures")
_MORE = (
    "kinds",
    "late",
    "presumed",
    "errors",
    "interrupted",
    "code",
    "warnings",
    "harm",
    "started_in",
)


@dataclass(frozen=True)
class StressFindings:
    """`runs` have a verdict, and `failures` of them failed. `examples` come smallest first.

    `late` runs passed, but only when they were played to the end. `presumed` failures were given
    up early, after a sample of their kind had all failed to the end. `errors` are the testbed's.

    With cheats, `harm` has their number as `cheats`, and the `harm` and `paid` of the `worst_drawn`
    case and of the `worst_found` among so many `variants`, as shares of the honest users' optimum.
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
    harm: dict[str, Any] | None = None
    started_in: str | None = None  # the working folder, from which the user's code was found

    @classmethod
    def of(cls, fields: dict[str, Any]) -> "StressFindings":
        """From `stress.json`, but without the examples."""
        scores = [Score.of(row) for row in fields["scorecard"]]
        kept = {key: fields[key] for key in (*_PLAIN, *_MORE) if key in fields}
        return cls(**kept, examples=[], scorecard=scores, folder=None)

    @property
    def failed(self) -> bool:
        """Whether a drawn case failed, or one that the search for harm went on to."""
        found = self.harm and _harm(self.harm["worst_found"]).excess > ALLOWANCE
        return bool(self.failures or found)

    @property
    def headings(self) -> tuple[str, ...]:
        """Of the scorecard."""
        return HARM_HEADINGS if any(one.harm for one in self.scorecard) else HEADINGS

    @property
    def counterexamples(self) -> list[str]:
        """The scenario files, relative to `folder`. With no folder none is written."""
        return [f"{EXAMPLES}/{one.name}.toml" for one in self.examples if self.folder]

    @property
    def headline(self) -> str:
        how = f"failed {self.failures:,} of" if self.failures else "passed"
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in self.kinds.items())
        text = f"{self.algorithm} {how} {counted(self.runs, 'run')}"
        text += f" with {counted(self.harm['cheats'], 'cheat')}" if self.harm else ""
        if self.failed and not self.failures:
            return f"{text}, but a variant of one failed"
        return text + f": {kinds}" * bool(kinds)

    @property
    def remarks(self) -> list[str]:
        remarks = ["interrupted: this is what was known by then"] * self.interrupted
        if self.harm:
            drawn, found = (_harm(self.harm[key]) for key in ("worst_drawn", "worst_found"))
            remarks.append(f"in the worst case drawn, the cheats {drawn}")
            if found != drawn:
                remarks.append(f"in the worst of {self.harm['variants']:,} variants, they {found}")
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
        table = page.table(self.headings, rows) if rows else ""
        return "".join([*map(page.paragraph, texts), table])

    def fields(self) -> dict[str, Any]:
        """The object that `--json` prints and `stress.json` holds."""
        return {
            "format": 1,
            **{key: getattr(self, key) for key in (*_PLAIN, "counterexamples", *_MORE)},
            "examples": [_example_fields(one) for one in self.examples],
            "scorecard": [
                {key: one._asdict() if isinstance(one, Estimate) else one for key, one in row}
                for row in (vars(score).items() for score in self.scorecard)
            ],
            "folder": self.folder and str(self.folder),
        }


def origin(example: dict[str, Any]) -> str:
    """How common its failure is, how far it was cut down, and whether a sound rule survives it.

    It takes one of the `examples` of `stress.json`.
    """
    way = ", ".join(filter(None, (example["kind"], example["detail"])))
    text = f"{way}: {counted(example['runs'], 'run') if example['runs'] else 'no drawn run'}"
    now = [example["users"] + example["providers"], example["events"]]
    nodes, events = before = example.get("cut_from", now)
    if before != now:
        text += f"; cut down from {nodes:,} nodes and {counted(events, 'event')}"
    if example["witness"] is not None:
        text += f"; {WITNESS} converges on it at round {example['witness']:,}"
    return text + "; its run alone does not fail" * (example["fails"] is False)


def _harm(fields: dict[str, Any]) -> Harm:
    return Harm(math.inf if fields["harm"] is None else fields["harm"], fields["paid"])


def _example_fields(example: Counterexample) -> dict[str, Any]:
    own = ("name", "kind", "detail", "sentence", "runs", "fails", "witness")
    case, found = example.case, example.found
    sizes = {"users": case.users, "providers": case.providers, "events": len(case.events)}
    cut_from = [found.nodes, len(found.events)]
    return {key: getattr(example, key) for key in own} | sizes | {"cut_from": cut_from}
