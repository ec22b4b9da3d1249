"""The shell of a report: one HTML file that opens offline and runs no script.

Every helper escapes what it is given, unless that is `Markup`, which is what the helpers return.
Figures are embedded as PNG, so their size does not grow with their data, and no text in them is
read as mathtext or TeX.
"""

import shlex
from base64 import b64encode
from collections.abc import Iterable, Sequence
from functools import partial
from importlib.resources import files
from io import BytesIO
from numbers import Integral, Real
from typing import Any

from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogFormatter, NullFormatter
from PIL import Image

from orchestrator.pages.fonts import make_legible
from orchestrator.results.wording import Tone, figure_text

COLOURS = (
    *("#2563eb", "#ea580c", "#16a34a", "#db2777", "#7c3aed"),
    *("#0891b2", "#ca8a04", "#92400e", "#1e3a8a", "#84cc16"),
)
INK, FAINT, GRID = "#1e293b", "#64748b", "#e2e8f0"
WIDTH_IN, DPI = 9.6, 150
_FULL_COLOUR_BYTES = 1_000_000
# For each kind of picture, the metadata that would make two drawings of one figure differ.
KINDS: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "pdf": {"Creator": None, "Producer": None, "CreationDate": None},
    "svg": {"Creator": None, "Date": None},
}

_PAGE = Markup("""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>{style}</style>
</head>
<body><main>
<h1>{title}</h1>
{body}
</main></body>
</html>
""")


def page(title: str, *parts: str) -> str:
    """The whole document. Write it with `write_whole`."""
    style = Markup(files(__package__).joinpath("page.css").read_text(encoding="utf-8"))
    text = _PAGE.format(title=title, style=style, body=_joined(parts))
    return str(text).encode(errors="replace").decode()  # a file's name may hold lone surrogates


def verdict(tone: Tone, headline: str, *lines: str) -> Markup:
    """The banner that a report opens with."""
    return Markup('<div id="verdict" class="{}"><strong>{}</strong>{}</div>').format(
        tone, headline, _joined(map(paragraph, lines))
    )


def section(heading: str, *parts: str) -> Markup:
    """Nothing, if every part is empty."""
    if not any(parts):
        return Markup()
    return Markup("<section><h2>{}</h2>\n{}</section>").format(heading, _joined(parts))


def paragraph(text: str) -> Markup:
    return Markup("<p>{}</p>").format(text)


def note(text: str) -> Markup:
    """A warning, set off from the text."""
    return Markup('<p class="note">{}</p>').format(text)


def link(text: str, relative_url: str) -> Markup:
    return Markup('<a href="./{}">{}</a>').format(relative_url, text)


def facts(pairs: Iterable[tuple[str, object]]) -> Markup:
    """Labelled values, side by side."""
    one = Markup("<div><dt>{}</dt><dd>{}</dd></div>")
    return Markup("<dl>{}</dl>").format(_joined(one.format(k, shown(v)) for k, v in pairs))


def table(headings: Sequence[str], rows: Sequence[Sequence[object]], most: int = 200) -> Markup:
    """The first `most` rows, and a count of the rest. A column of numbers is set to the right."""
    kept, sides, letters = rows[:most], [], 0
    for k, heading in enumerate(headings):
        texts = [shown(row[k]) for row in kept]
        long = any(len(text) > 20 for text in texts)
        numbers = any(_is_number(row[k]) for row in kept)
        sides.append("number" if numbers else "text long" if long else "text")
        words = " ".join([heading, *([] if long and not numbers else texts)]).split()
        letters += max([12 * long, *map(len, words)]) + 1

    def line(tag: str, cells: Sequence[object]) -> Markup:
        cell = Markup('<{0} class="{1}">{2}</{0}>')
        inner = (cell.format(tag, side, shown(v)) for side, v in zip(sides, cells, strict=True))
        return Markup("<tr>{}</tr>").format(Markup().join(inner))

    # On paper nothing scrolls, so the type shrinks until a row of so many `letters` fits.
    whole = Markup(
        '<div class="table"><table style="--letters: {}"><thead>{}</thead><tbody>{}</tbody>'
        "</table></div>"
    )
    rest = paragraph(f"And {len(rows) - most:,} more rows.") if len(rows) > most else ""
    body = _joined(line("td", row) for row in kept)
    return whole.format(letters, line("th", headings), body) + rest


def command(*words: object) -> Markup:
    """A shell command, each word quoted as the shell needs it."""
    return Markup('<pre class="command">{}</pre>').format(shlex.join(map(str, words)))


def listing(summary: str, text: str) -> Markup:
    """A file's text, folded away under `summary`."""
    return Markup("<details><summary>{}</summary><pre>{}</pre></details>").format(summary, text)


def shown(value: object) -> str:
    """A value as tables show it. None and NaN are a dash."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        return figure_text(float(value))
    return "–" if value is None else value if isinstance(value, str) else str(value)


def new_figure(height_in: float = 3.2, width_in: float = WIDTH_IN) -> Figure:
    """An empty figure, by default as wide as the page."""
    return Figure((width_in, height_in), dpi=DPI, layout="constrained", facecolor="white")


def picture(figure: Figure, caption: str) -> Markup:
    """`figure` in the page's style, embedded above its caption."""
    return embedded(png(figure), caption, figure.get_figwidth())


def embedded(drawn: bytes, caption: str, width_in: float = WIDTH_IN) -> Markup:
    """A PNG above its caption. On a narrow screen it scrolls, since its text must stay legible."""
    return Markup(
        '<figure><div tabindex="0"><img src="data:image/png;base64,{0}" alt="{1}" width="{2}" '
        'style="--width: {2}px"></div><figcaption>{1}</figcaption></figure>'
    ).format(b64encode(drawn).decode(), caption, round(100 * width_in))


def png(figure: Figure) -> bytes:
    return rendered(figure, "png")


def rendered(figure: Figure, kind: str) -> bytes:
    """`figure` in the page's style, as a file of one of `KINDS`, with its text taken literally."""
    for_display(figure)
    file = BytesIO()
    # Publishers refuse the Type 3 fonts that Matplotlib would put in a PDF.
    with rc_context({"pdf.fonttype": 42, "svg.hashsalt": "bandmarket"}):
        # Left to `savefig`, the layout would cost a whole rehearsal of the drawing.
        if layout := figure.get_layout_engine():
            layout.execute(figure)
            figure.set_layout_engine(None)
        quickly: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
        figure.savefig(file, format=kind, dpi=DPI, metadata=KINDS[kind], **quickly)
        figure.set_layout_engine(layout)
    too_large = kind == "png" and file.tell() > _FULL_COLOUR_BYTES
    return _in_a_palette(file) if too_large else file.getvalue()


def for_display(figure: Figure) -> Figure:
    """`figure` in the page's style, which a notebook shows even if it has not loaded pyplot."""
    for axes in figure.axes:
        _restyle(axes)
    for text in figure.findobj(Text):
        text.set(parse_math=False, usetex=False)
        make_legible(text)
    vars(figure)["_repr_png_"] = partial(png, figure)
    return figure


def _in_a_palette(drawn: BytesIO) -> bytes:
    """At most a byte a pixel, for a picture too busy to compress."""
    file = BytesIO()
    Image.open(drawn).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(file, "png")
    return file.getvalue()


def _restyle(axes: Axes) -> None:
    axes.spines[[side for side in ("top", "right") if side in axes.spines]].set_visible(False)
    axes.spines[:].set_color(FAINT)
    axes.tick_params(which="both", color=FAINT, labelcolor=INK, labelsize=9)
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(axis.get_major_formatter(), LogFormatter):  # it would write mathtext
            low, high = sorted(axis.get_view_interval())
            axis.set_major_formatter(FuncFormatter(_plain_tick))
            narrow = high < 12 * low
            axis.set_minor_formatter(FuncFormatter(_plain_tick) if narrow else NullFormatter())
        axis.get_ticklabels()  # tick labels are made on demand, and must exist to be made literal


def _plain_tick(value: float, _: object) -> str:
    return f"{value:g}" if 0.01 <= value < 1e5 else f"{value:.0e}".replace("e-0", "e-")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _joined(parts: Iterable[str]) -> Markup:
    return Markup("\n").join(part for part in parts if part)
