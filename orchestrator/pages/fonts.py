"""Which installed fonts can draw a text. Matplotlib's own has no Chinese, Japanese or Korean."""

from contextlib import suppress
from functools import cache, lru_cache

from matplotlib import rcParams
from matplotlib.font_manager import FontProperties, findfont, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from bandmarket.market import Market
from orchestrator.pages.labels import node_label

_ROOM_PT, _SIZE_PT = 108, 8.5  # for a name in a legend


def name_in_figure(market: Market, role: str, index: int) -> str:
    """The node's label, as long as a legend has room for; `user:3` if no font has its letters."""
    for most in range(26, 8, -2):
        label = legible(node_label(market, role, index, most), f"{role}:{index}")
        families = [*rcParams["font.family"], *filter(None, map(_family_with, label))]
        font = FontProperties(family=list(dict.fromkeys(families)), size=_SIZE_PT)
        if text_to_path.get_text_width_height_descent(label, font, False)[0] <= _ROOM_PT:
            break
    return label


def lacks_fonts(market: Market) -> bool:
    """Whether a provider goes by its index in figures, though it has a name."""
    return not all(legible(name, "") == name for name in market.provider_names or ())


def legible(text: str, otherwise: str) -> str:
    """`text` if a figure can show all of it."""
    return text if all(_family_with(letter) is not None for letter in text) else otherwise


def make_legible(text: Text) -> None:
    """Give `text` the fonts that it needs. A letter that none has is written as its code point."""
    if text.get_text().isascii():
        return
    found = {letter: _family_with(letter) for letter in text.get_text()}
    if None in found.values():
        spelt = {ord(k): f"<{ord(k):04X}>" for k, family in found.items() if family is None}
        text.set_text(text.get_text().translate(spelt))
    if more := [family for family in found.values() if family]:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *more])))


@lru_cache(maxsize=4096)
def _family_with(letter: str) -> str | None:
    """Empty for the usual font, and None if no font has the letter."""
    if letter.isascii() or FT2Font(findfont(FontProperties())).get_char_index(ord(letter)):
        return ""
    return next((name for name, letters in _installed().items() if ord(letter) in letters), None)


@cache
def _installed() -> dict[str, set[int]]:
    """The letters of each upright family. Last Resort has a box for every letter."""
    letters: dict[str, set[int]] = {}
    for font in sorted(fontManager.ttflist, key=lambda font: font.name):
        plain = font.style == "normal" and font.weight in (400, "normal")
        if plain and font.name not in letters and not font.name.startswith(("Last", ".Last")):
            with suppress(OSError, RuntimeError):  # Matplotlib's list outlives a font's file
                letters[font.name] = set(FT2Font(font.fname).get_charmap())
    return letters
