"""The sizes of a sweep's figures, which are those of a two-column paper, and text that fits."""

from collections.abc import Sequence
from textwrap import fill

from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.text import Text

from orchestrator.pages.fonts import make_legible
from orchestrator.sweep.measures import Measure

COLUMN_IN, WIDE_IN, FONT = 3.5, 7.0, 9
_LETTERS_IN = 13  # to an inch, in that font


def wrapped(text: str, width_in: float) -> str:
    """Letters that no font has are spelt out here, since a tick's label is set anew when drawn."""
    if not text.isascii():
        make_legible(spelt := Text(text=text))
        text = spelt.get_text()
    return fill(text, max(int(_LETTERS_IN * width_in), 6), break_on_hyphens=False)


def tick_labels(texts: Sequence[str], each_in: float) -> tuple[list[str], bool]:
    """For a horizontal axis, and whether they must stand upright to fit."""
    upright = each_in < 0.8 and max(map(len, texts)) + 1 > _LETTERS_IN * each_in
    return [wrapped(text, 1.2 if upright else each_in) for text in texts], upright


def title_of(measure: Measure | None) -> str:
    """None stands for the success rate."""
    return measure.title if measure else "runs that converged"


def add_legend(figure: Figure, marks: Sequence[Artist], labels: Sequence[str]) -> float:
    """Above the plots, with every label whole. The figure grows by the inches that are returned."""
    width_in = room_in = figure.get_figwidth() - 0.1
    longest_in = max(map(len, labels)) / _LETTERS_IN + 0.4
    columns = max(min(len(labels), int(width_in / longest_in)), 1)
    while True:
        legend = figure.legend(
            marks,
            [wrapped(label, room_in - 0.5) for label in labels],
            loc="outside upper center",
            ncols=columns,
            frameon=False,
            fontsize=FONT - 1,
            columnspacing=1.2,
        )
        for text in legend.get_texts():
            text.set(parse_math=False, usetex=False)
            make_legible(text)
        box = legend.get_window_extent()
        wide_in, high_in = box.width / figure.dpi, box.height / figure.dpi
        if wide_in <= width_in or room_in < 1:
            figure.set_figheight(figure.get_figheight() + high_in)
            return float(high_in)
        legend.remove()
        columns, room_in = max(columns - 1, 1), room_in * (0.8 if columns == 1 else 1)
