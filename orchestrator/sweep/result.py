"""What `sweep` returns: its tables, with their figures and their look in a notebook."""

from typing import TYPE_CHECKING

from bandmarket.errors import InputError
from orchestrator.sweep.findings import SweepTables
from orchestrator.sweep.tables import headline, headline_measures, summary_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN_VARIANTS = 20


class SweepFindings(SweepTables):
    """`runs`, `summary`, `events` and `limits` are lists of dicts, which `pandas.DataFrame` takes.

    `warnings` is what a reader must know before quoting a number. `folder` is None without `out`.
    """

    def plot(self, name: str | None = None) -> "Figure":
        """A Matplotlib figure.

        Args:
            name: That of its file in `figures/`: "curves", "map" or "rates". By default the first.
        """
        from orchestrator.pages.page import for_display  # loads Matplotlib
        from orchestrator.sweep.figures import sheets

        names = []
        for sheet in sheets(self):
            if name in (None, sheet.name):
                return for_display(sheet.figure)
            names.append(sheet.name)
        raise InputError(f"this sweep has no figure {name or 'yet'}; it has {names}")

    def _repr_html_(self) -> str:
        from orchestrator.pages import page

        table = page.table(*summary_table(self, headline_measures(self), False), SHOWN_VARIANTS)
        return "".join([page.paragraph(headline(self)), table, *map(page.note, self.warnings)])
