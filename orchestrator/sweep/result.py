"""What `sweep` returns: its tables, with their figures and their look in a notebook."""

from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from bandmarket.errors import InputError
from orchestrator.results.folder import write_whole
from orchestrator.sweep import leaders
from orchestrator.sweep.findings import SweepTables
from orchestrator.sweep.latex import latex_tables
from orchestrator.sweep.tables import headline, headline_measures, summary_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN_VARIANTS = 20


class SweepFindings(SweepTables):
    """`runs`, `summary`, `pairs`, `events` and `limits` are lists of dicts, for `pandas.DataFrame`.

    `warnings` is what a reader must know before quoting a number, and `warning_codes` has a code
    for each. `folder` is None without `out`.
    """

    def plot(self, name: str | None = None) -> "Figure":
        """A Matplotlib figure, in the size for a two-column paper.

        Args:
            name: "curves", "map", "events", "pairs" or "rates"; by default the report's first. A
                measure's column, such as "rounds" or "success_rate", gives that measure alone.
        """
        from orchestrator.pages.page import for_display  # loads Matplotlib
        from orchestrator.sweep.figures import measure_sheets, sheets

        measures = {"success_rate": None} if self.has_verdicts else {}
        known = measures | {measure.name: measure for measure in self.measures}
        alone = measure_sheets(self, known[name], name) if name in known else iter(())
        names = []
        for sheet in chain(alone, sheets(self)):
            if name in (None, sheet.name):
                return for_display(sheet.figure)
            names.append(sheet.name)
        more = f", and where a setting is varied one for each of {', '.join(known)}" * bool(known)
        raise InputError(f"this sweep has no figure {name or 'yet'}; it has {names}{more}")

    def latex(self, name: str | None = None) -> str:
        """A table of the main measures, as a LaTeX `tabular`.

        Args:
            name: "summary", which is the default, or "pairs".
        """
        tables = latex_tables(self)
        if (name := name or "summary") not in tables:
            hint = ". Pairs need a baseline" * (name == "pairs")
            raise InputError(f"this sweep has no table {name}; it has {list(tables)}{hint}")
        return tables[name]

    def save(self, path: Path | str, name: str | None = None) -> Path:
        """Write a figure or a table for a paper. A PDF has TrueType fonts, as publishers ask.

        Args:
            path: It ends in .pdf, .svg or .png for a figure, and in .tex for a table.
            name: As for `plot`, or for `latex`.
        """
        from orchestrator.pages import page

        path = Path(path)
        if (kind := path.suffix.lower()[1:]) not in (*page.KINDS, "tex"):
            raise InputError(f"cannot save {path}; expected a name in .pdf, .svg, .png or .tex")
        content = self.latex(name) if kind == "tex" else page.rendered(self.plot(name), kind)
        try:
            write_whole(path, content)
        except OSError as error:
            raise InputError(str(error)) from None
        return path

    def _repr_html_(self) -> str:
        from orchestrator.pages import page

        measures = headline_measures(self)
        parts = [page.paragraph(headline(self))]
        parts.append(page.table(*summary_table(self, measures, False), SHOWN_VARIANTS))
        if said := list(leaders.sentences(self)):
            parts += map(page.paragraph, [*said, f"{leaders.title(self)}:"])
            parts.append(page.table(*leaders.pairs_table(self, measures), SHOWN_VARIANTS))
            parts.append(page.paragraph(leaders.reading(self)))
        return "".join([*parts, *map(page.note, self.warnings)])
